"""Houben's hybrid of two boosted models (3.2.3.2)."""

from functools import lru_cache
from typing import Any

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import extra
from dfenv.forecasts.features import known_ahead, learnable_origins, validation_flags
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import number


class Hybrid(Forecaster):
    """Boosted trees for load and for PV: recursive at short leads, and then on calendar and weather alone.

    Each switches at the first lead, within a day, at which recursion is the worse on validation weeks.
    `lags` counts intervals.
    """

    def __init__(self, lags: int = 24, trees: int = 100) -> None:
        self.lags, self.trees = int(number("lags", lags, 1, 1000)), int(number("trees", trees, 1, 10_000))

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        origins = learnable_origins(site, targets, "hybrid")
        known = known_ahead(site)
        day = site.steps_per_day
        held_out = validation_flags(site, origins)
        learnt, checked = origins[~held_out], origins[held_out][:: 1 + held_out.sum() // 512]
        self._models, self.switches = [], []
        for values in (site.load_kw, site.pv_kw):
            lagged = np.column_stack([site.past(values, learnt, self.lags), known[learnt]])
            recursive, direct = (
                self._boosted(rows, values[learnt], seed) for rows in (lagged, known[learnt])
            )
            both = (
                self._recurse(recursive, site, values, checked, day),
                site.ahead(_predicted(direct, known), checked, day),
            )
            near, far = (np.mean((each - site.ahead(values, checked, day)) ** 2, axis=0) for each in both)
            self._models.append([recursive, direct])
            self.switches.append(int(np.argmax(np.append(near >= far, True))))

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        parts = []
        for values, (recursive, direct), switch in zip(
            (site.load_kw, site.pv_kw), self._models, self.switches, strict=True
        ):
            parts.append(site.ahead(_direct(direct, site), origins, steps))
            parts[-1][:, :switch] = self._recurse(recursive, site, values, origins, min(switch, steps))
        return np.asarray(parts[0] - np.maximum(parts[1], 0))

    def _boosted(self, rows: np.ndarray, values: np.ndarray, seed: int) -> bytes:
        options = {
            "max_depth": 5,
            "eta": 0.08,
            "min_child_weight": 30,
            "subsample": 0.8,
            "max_bin": 64,
            "seed": seed,
        }
        return bytes(_xgboost().train(options, _xgboost().DMatrix(rows, values), self.trees).save_raw())

    def _recurse(
        self, model: bytes, site: Site, values: np.ndarray, origins: np.ndarray, steps: int
    ) -> np.ndarray:
        grown = np.column_stack([site.past(values, origins, self.lags), np.empty((len(origins), steps))])
        known = known_ahead(site)
        for lead in range(steps):
            grown[:, self.lags + lead] = _predicted(
                model, np.column_stack([grown[:, lead : self.lags + lead], known[origins + lead]])
            )
        return grown[:, self.lags :]


def _xgboost() -> Any:
    with extra("forecast", "The forecaster hybrid"):
        import xgboost
    return xgboost


@lru_cache(maxsize=20)
def _booster(model: bytes) -> Any:
    return _xgboost().Booster(model_file=bytearray(model))


def _predicted(model: bytes, rows: np.ndarray) -> np.ndarray:
    return np.asarray(_booster(model).inplace_predict(rows), float)


@lru_cache(maxsize=10)
def _direct(model: bytes, site: Site) -> np.ndarray:
    return _predicted(model, known_ahead(site))
