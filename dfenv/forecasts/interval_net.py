"""A network that has learnt from many homes, and is fine-tuned on one site."""

from pathlib import Path
from typing import Any

import numpy as np

from dfenv.data.site import Site
from dfenv.forecasts import features, layers
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.layers import Layers, forward, pinball
from dfenv.forecasts.quantiles import LEVELS, at_levels
from dfenv.plugins import number

SHIPPED = Path(__file__).with_suffix(".npz")
LAST_DAY_SEEN = "2012-06-30"


class IntervalNet(Forecaster):
    """The mean and quantiles of one interval from summaries of the past, with one network for every lead.

    It starts from weights learnt on Ausgrid's homes, and takes `updates` steps on the site. Weather is new
    to it, so with weather it takes three times as many. Without, the two networks are averaged.
    """

    def __init__(self, updates: int = 250) -> None:
        self.updates = int(number("updates", updates, 20, 1e6))

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        rows, actual, self._scale_kw = examples(site, targets, 60_000, seed)
        with np.load(SHIPPED) as saved:
            general = [
                [saved[f"{part}{place}"].astype(float) for part in ("weights", "bias")] for place in range(3)
            ]
        shared = len(general[0][0])
        general[0][0] = np.pad(general[0][0], ((0, rows.shape[1] - shared), (0, 0)))
        self._inputs = layers.standardiser(rows)
        self._inputs[:, :shared] = [[0], [1]]
        self._inputs[1, shared : shared + 2] = np.inf  # the season would only let it memorise days
        effort = 3 if site.weather else 1
        data = layers.standardised(rows, self._inputs), actual
        tuned = layers.train(
            [general],
            loss,
            data,
            None,
            updates=effort * self.updates,
            batch=384,
            rate=0.0015,
            decay=0,
            seed=seed,
        )
        self._stacks: list[Layers] = tuned if site.weather else [*tuned, general]
        if not site.synthetic and f"{site.time[site.days * site.steps_per_day]:%Y-%m-%d}" < LAST_DAY_SEEN:
            self.notes = (
                f"interval-net has seen Ausgrid's homes up to {LAST_DAY_SEEN}, which flatters it on them.",
            )

    def _outputs_kw(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        rows = features.interval_rows(site, *features.every_pair(origins, steps), self._scale_kw)
        scaled = np.mean(
            [forward(stack, layers.standardised(rows, self._inputs)) for stack in self._stacks], axis=0
        )
        return np.asarray(self._scale_kw * scaled.reshape(len(origins), steps, -1).swapaxes(1, 2))

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return features.in_batches(
            lambda part: self._outputs_kw(site, part, steps)[:, 0], origins, 5000 / steps
        )

    def predict_quantiles(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray:
        return at_levels(self._outputs_kw(site, origins, steps)[:, 1:], LEVELS, levels)


def examples(site: Site, targets: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Rows, their outcomes, and the power by which both are scaled."""
    origins, leads = features.sample_pairs(site, targets, count, seed, "a network")
    actual_kw = site.prosumption_kw[origins + leads, None]
    scale_kw = float(max(actual_kw.std(), 0.4 * abs(actual_kw.mean()), 1e-9))
    return features.interval_rows(site, origins, leads, scale_kw), actual_kw / scale_kw, scale_kw


def loss(stacks: list[Any], rows: Any, actual: Any) -> Any:
    errors = actual - forward(stacks[0], rows)
    return pinball(errors[:, 1:], rows.new_tensor(LEVELS)) + 0.02 * (errors[:, 0] ** 2).mean()
