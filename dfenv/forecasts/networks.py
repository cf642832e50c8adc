"""Werling's two networks, which give a whole horizon at once."""

from typing import Any

import numpy as np

from dfenv.data.site import Site
from dfenv.forecasts import features, layers
from dfenv.forecasts.features import HORIZON_HOURS
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.layers import forward, pinball
from dfenv.forecasts.quantiles import LEVELS, at_levels
from dfenv.plugins import choice, number

HIDDEN = (20, 50)
MEDIAN = len(LEVELS) // 2


class _WholeHorizon(Forecaster):
    """Learns hour by hour. At a shorter step, each hour's value is held."""

    def __init__(self, updates: int) -> None:
        self.updates = int(number("updates", updates, 20, 1e6))

    def _examples(self, site: Site, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        origins = features.learnable_origins(site, targets, "a network", site.steps_per_day // 24)
        rows = features.origin_rows(site, origins)
        actual_kw = features.hourly_ahead(site, site.prosumption_kw, origins)
        self._inputs = layers.standardiser(rows)
        self._centre_kw, self._scale_kw = float(actual_kw.mean()), float(actual_kw.std()) or 1e-9
        scaled = (actual_kw - self._centre_kw) / self._scale_kw
        return layers.standardised(rows, self._inputs), scaled, features.validation_flags(site, origins)

    def _rows(self, site: Site, origins: np.ndarray) -> np.ndarray:
        return layers.standardised(features.origin_rows(site, origins), self._inputs)

    def _in_kw(self, site: Site, scaled: np.ndarray, steps: int) -> np.ndarray:
        return np.asarray(self._centre_kw + self._scale_kw * scaled[..., features.hour_of(site, steps)])


class MLP(_WholeHorizon):
    """Werling's network (4.2.1), on the loss "mse", "mae", "huber" or "pinball" at a `quantile`."""

    def __init__(self, loss: str = "mse", quantile: float = 0.5, updates: int = 500) -> None:
        super().__init__(updates)
        self.loss = choice("loss", loss, "mse", "mae", "huber", "pinball")
        self.quantile = number("quantile", quantile, 0.01, 0.99)

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        rows, actual, held_out = self._examples(site, targets)
        options: dict[str, Any] = {
            "updates": self.updates,
            "batch": 256,
            "rate": 0.004,
            "decay": 1.0,
            "seed": seed,
        }
        (self._layers,) = layers.train(
            [layers.initial((rows.shape[1], *HIDDEN, HORIZON_HOURS), np.random.default_rng(seed))],
            self._loss,
            (rows, actual),
            held_out,
            **options,
        )

    def _loss(self, stacks: list[Any], rows: Any, actual: Any) -> Any:
        errors = actual - forward(stacks[0], rows)
        if self.loss == "mse":
            return (errors**2).mean()
        if self.loss == "huber":  # δ is 1 kW
            within = errors.clip(-1 / self._scale_kw, 1 / self._scale_kw)
            return (within * (errors - within / 2)).mean()
        return pinball(errors, self.quantile if self.loss == "pinball" else 0.5)

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return self._in_kw(site, forward(self._layers, self._rows(site, origins)), steps)


class QuantileNet(_WholeHorizon):
    """Werling's nested network (6.2.1): quantiles of power, an encoder of them, and quantiles of energy.

    Its point forecast is the median.
    """

    def __init__(self, updates: int = 1200) -> None:
        super().__init__(updates)

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        rows, actual, held_out = self._examples(site, targets)
        # Energy is learnt as the mean power so far, which has about the same size at every lead.
        so_far = np.cumsum(actual, axis=1) / np.arange(1, HORIZON_HOURS + 1)
        outputs = len(LEVELS) * HORIZON_HOURS
        sizes = [(rows.shape[1], *HIDDEN, outputs), (outputs, *HIDDEN, 50), (50, *HIDDEN, outputs)]

        def loss(stacks: list[Any], rows: Any, *actual: Any) -> Any:
            pairs = zip(actual, _nested(stacks, rows), strict=True)
            return sum(
                pinball(values[:, None] - quantiles, rows.new_tensor(LEVELS)[:, None])
                for values, quantiles in pairs
            )

        random = np.random.default_rng(seed)
        self._stacks = layers.train(
            [layers.initial(each, random) for each in sizes],
            loss,
            (rows, actual, so_far),
            held_out,
            updates=self.updates,
            batch=96,
            rate=0.004,
            decay=0.3,
            seed=seed,
        )

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        median = np.array([0.5])
        return features.in_batches(
            lambda part: self.predict_quantiles(site, part, steps, median)[:, 0], origins, 1024
        )

    def predict_quantiles(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray:
        power, _ = _nested(self._stacks, self._rows(site, origins))
        return self._in_kw(site, at_levels(power, LEVELS, levels), steps)

    def predict_energy_errors(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray:
        so_far = np.sort(_nested(self._stacks, self._rows(site, origins))[1], axis=1)
        errors_kw = (
            self._in_kw(site, at_levels(so_far - so_far[:, MEDIAN, None], LEVELS, levels), steps)
            - self._centre_kw
        )
        return np.asarray(errors_kw * np.arange(1, steps + 1) * site.hours)


def _nested(stacks: list[Any], rows: Any) -> tuple[Any, Any]:
    power = forward(stacks[0], rows)
    energy = forward(stacks[2], forward(stacks[1], power))
    return power.reshape(len(rows), len(LEVELS), -1), energy.reshape(len(rows), len(LEVELS), -1)
