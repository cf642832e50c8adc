"""The forecaster for a site of many meters."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfenv.data.site import Site
from dfenv.errors import InputError, extra
from dfenv.forecasts import features
from dfenv.forecasts.features import HORIZON_HOURS
from dfenv.forecasts.meters.clustering import cluster
from dfenv.forecasts.meters.emg import EMG
from dfenv.forecasts.neural import Neural
from dfenv.plugins import flag, number
from dfenv.progress import part, progress

if TYPE_CHECKING:
    from dfenv.forecasts.meters.network import Inputs

PAIRS_AT_ONCE = 256
"""Of a meter and an origin. More would only fall out of the processor's cache."""
LEAD_GROUPS = np.searchsorted([1, 3, 12], np.arange(HORIZON_HOURS), side="right")
"""For each lead in hours, the group that shares a correction."""
CELLS = (LEAD_GROUPS[-1] + 1, 24)
"""Each group of leads has a correction for each hour of the day."""
SMALLEST_SIZE = 0.05
"""As a share of the mean meter's. A home that stood empty in training may be lived in later."""
TAIL = 0.1
"""The share that the correction leaves beyond either of its quantiles."""


class MeterLSTM(Neural):
    """Knops's LSTM: an exponentially modified Gaussian for each meter and hour, and their sum.

    One network learns from all meters for `updates` steps, and a copy for each of `clusters` goes on for a
    quarter as many. `recluster` is the most rounds of ReClustering.

    With `independent`, the sum is that of independent meters, as he assumes. Otherwise held-out weeks correct
    it: the mean loses its bias, and each side of the median is stretched until it covers what it should.
    """

    _kind, _rate = "lstm", 0.01

    def __init__(
        self, clusters: int = 3, recluster: int = 3, independent: bool = False, updates: int = 2000
    ) -> None:
        self.clusters = int(number("clusters", clusters, 1, 1000))
        self.recluster = int(number("recluster", recluster, 0, 100))
        self.independent = flag("independent", independent)
        self.updates = int(number("updates", updates, 20, 1e6))

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        with extra("forecast", name := f"meter-{self._kind}"):
            from dfenv.forecasts.descent import seeded, weights_of
            from dfenv.forecasts.meters.network import Trainer

        origins = features.learnable_origins(site, targets, name)
        held_out = features.validation_flags(site, origins)
        flagged = features.flagged_days(site, targets)
        hourly_kw = _by_hour(site, _meters_kw(site))[:, flagged]
        dates = pd.date_range(site.start.date(), periods=site.days)[flagged]
        sizes_kw = np.abs(hourly_kw).mean(axis=(1, 2)) + 1e-9
        self.names, self._sizes_kw = list(site.meters), np.maximum(sizes_kw, SMALLEST_SIZE * sizes_kw.mean())
        weather = [_by_hour(site, values)[flagged] for values in site.weather.values()]
        self._traits = _traits(hourly_kw, weather, self._sizes_kw)
        self._known = features.input_standardiser(site, features.known_ahead(site), targets)
        self._forget()

        trainer = Trainer(
            self._keep(self._inputs, site), origins[~held_out], origins[held_out], self._rate, seed
        )
        with progress(f"Training {name}") as advance, seeded(seed):
            shared = trainer.train(
                self._blank(), trainer.everyone, self.updates, self._rate, part(advance, 0, 0.5)
            )
            clusters = cluster(hourly_kw, dates, self.clusters, seed)
            models, self.assigned = trainer.by_cluster(
                shared, clusters, self.recluster, max(self.updates // 4, 20), part(advance, 0.5, 0.5)
            )
        self._weights = [weights_of(model) for model in models]
        self._shift, self._stretch = np.zeros(CELLS), np.ones((2, *CELLS))
        if not self.independent:
            self._calibrate(site, origins[held_out][:: 1 + held_out.sum() // 4096])

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        total = self._sum(site, origins, steps)
        return np.asarray(total.mean + self._shift[_cells(site, origins, steps)] * np.sqrt(total.variance))

    def predict_quantiles(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray:
        quantiles_kw = self._sum(site, origins, steps).quantiles(np.append(levels, 0.5))
        median_kw, (below, above) = quantiles_kw[-1], self._stretch[:, *_cells(site, origins, steps)]
        gaps_kw = quantiles_kw[:-1] - median_kw
        return np.asarray(median_kw + gaps_kw * np.where(gaps_kw < 0, below, above)).swapaxes(0, 1)

    def predict_parts(self, site: Site, origins: np.ndarray, steps: int) -> dict[str, np.ndarray]:
        """Each meter's μ, σ and τ."""
        parameters = np.concatenate(list(self._each(site, origins, steps)), axis=1)
        return {
            f"{name} {symbol}_kw".strip(): values[:, place, features.hour_of(site, steps)]
            for place, name in enumerate(self.names or [""])
            for symbol, values in zip(EMG._fields, parameters, strict=True)
        }

    def _each(self, site: Site, origins: np.ndarray, steps: int) -> Iterator[np.ndarray]:
        """For a few origins at a time: μ, σ and τ in kW, by origin, meter and hour."""
        with extra("forecast", f"meter-{self._kind}"):
            from dfenv.forecasts.meters.network import distributions

        inputs, hours = self._keep(self._inputs, site), features.hour_of(site, steps)[-1] + 1
        models = self._keep(self._models, self._weights)
        at_once = max(PAIRS_AT_ONCE * len(models) // len(self.assigned), 1)
        for first in range(0, len(origins), at_once):
            some = origins[first : first + at_once]
            yield distributions(models, self.assigned, inputs, some, hours) * self._sizes_kw[:, None]

    def _sum(self, site: Site, origins: np.ndarray, steps: int) -> EMG:
        sums = [EMG(*each).summed(axis=1) for each in self._each(site, origins, steps)]
        return EMG(*np.concatenate(sums, axis=1)[..., features.hour_of(site, steps)])

    def _calibrate(self, site: Site, origins: np.ndarray) -> None:
        steps = HORIZON_HOURS * site.steps_per_day // 24
        total, actual_kw = self._sum(site, origins, steps), site.ahead(site.prosumption_kw, origins, steps)
        low_kw, median_kw, high_kw = total.quantiles(np.array([TAIL, 0.5, 1 - TAIL]))
        needed = (actual_kw - median_kw) / (np.array([low_kw, high_kw]) - median_kw)
        errors = (actual_kw - total.mean) / np.sqrt(total.variance)
        groups, hours = _cells(site, origins, steps)
        for group, hour in np.ndindex(CELLS):
            near = (groups == group) & ((hours - hour + 1) % 24 <= 2)  # with the hours on either side
            if near.any():
                self._shift[group, hour] = errors[near].mean()
                self._stretch[:, group, hour] = np.maximum(
                    np.quantile(needed[:, near], 1 - TAIL, axis=1), 0.25
                )

    def _blank(self) -> Any:
        from dfenv.forecasts.meters.network import MODELS

        return MODELS[self._kind](self._known.shape[1], self._traits.shape[1])

    def _models(self, weights: list[Any]) -> list[Any]:
        from dfenv.forecasts.descent import restored

        return [restored(self._blank, each) for each in weights]

    def _inputs(self, site: Site) -> "Inputs":
        from dfenv.forecasts.meters.network import Inputs

        if sorted(site.meters) != sorted(self.names):
            raise InputError(
                f"The forecaster was fitted on other meters than those of {site.source}. Fit it anew."
            )
        return Inputs(site, _meters_kw(site, self.names), self._sizes_kw, self._traits, self._known)


class MeterLinear(MeterLSTM):
    """Knops's linear baseline: the same distributions from the calendar and the weather alone."""

    _kind, _rate = "linear", 0.03


def _meters_kw(site: Site, names: list[str] | None = None) -> np.ndarray:
    """A site that is not made of meters is one."""
    return np.array([site.meters[name] for name in names or site.meters] or [site.prosumption_kw])


def _by_hour(site: Site, values: np.ndarray) -> np.ndarray:
    """The last axis as days and hours."""
    days = features.by_day(site, values)
    return np.asarray(days.reshape(*days.shape[:-1], 24, -1).mean(axis=-1))


def _traits(hourly_kw: np.ndarray, weather: list[np.ndarray], sizes_kw: np.ndarray) -> np.ndarray:
    """What tells meters apart: their size, their spread, and their correlation with the weather (2.1.6)."""

    def anomalies(values: np.ndarray) -> np.ndarray:
        values = values - values.mean(axis=-2, keepdims=True)
        return np.asarray(values / (values.std(axis=(-2, -1), keepdims=True) + 1e-9))

    correlations = [(anomalies(hourly_kw) * anomalies(each)).mean(axis=(1, 2)) for each in weather]
    size = np.clip(np.log(sizes_kw / sizes_kw.mean()), -3, 3)
    return np.transpose([size, hourly_kw.std(axis=(1, 2)) / sizes_kw, *correlations])


def _cells(site: Site, origins: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """For each origin and step, its group of leads and its hour of the day."""
    hours = (origins[:, None] + np.arange(steps)) * 24 // site.steps_per_day % 24
    return np.broadcast_to(LEAD_GROUPS[features.hour_of(site, steps)], hours.shape), hours
