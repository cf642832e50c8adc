"""Weather forecasts by issue time, on a site's intervals. A run is all that was issued at one time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

USUAL_DAYS = 7
"""Where no known run reaches, the mean of so many days at that time of day stands in."""
LAYER_DAYS, LAYER_PAST_DAYS = 6, 1.5
"""See `WeatherRuns.layer`. What is left ahead covers a day between runs, the horizon, and half a day."""
_SHIFT = 32


@dataclass(frozen=True, eq=False)
class WeatherRuns:
    """It has a row for each interval and each run that covers it, so it grows only with the file."""

    names: tuple[str, ...]
    keys: np.ndarray
    """In order. Each has a row's interval in its upper bits, and the first interval at whose start the row is
    known in its lower ones."""
    values: np.ndarray
    """A column for each of `names`. What a run lacks is that of the run before, or else NaN."""
    steps_per_day: int
    gates: np.ndarray
    """For each interval of the site, the interval at whose start its schedule is due."""
    observed: frozenset[str] = frozenset()
    """The names for which `Site.weather` is what was observed, and not just the last forecast."""

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        targets: np.ndarray,
        known: np.ndarray,
        steps_per_day: int,
        gates: np.ndarray,
        observed: frozenset[str],
    ) -> "WeatherRuns":
        """From rows in the order of their `targets`, and for each target in the order of their issue."""
        values = rows.groupby(targets).ffill().to_numpy()
        return cls(tuple(rows), (targets << _SHIFT) + known, values, steps_per_day, gates, observed)

    def forecast(self, origins: np.ndarray | int, targets: np.ndarray) -> np.ndarray:
        """From the latest run that is known at the origin, with a last axis over `names`; NaN for none."""
        keys = (targets << _SHIFT) + np.maximum(origins, 0)
        rows = np.searchsorted(self.keys, keys, side="right") - 1
        found = (rows >= 0) & (self.keys[rows] >> _SHIFT == targets)
        return np.where(found[..., None], self.values[rows], np.nan)

    def as_known(self, origins: np.ndarray | int, targets: np.ndarray) -> dict[str, np.ndarray]:
        """The same by name, with the usual value at that time of day wherever no known run reaches."""
        day, values = self.steps_per_day, self.forecast(origins, targets)
        latest = targets - np.maximum((targets - origins) // day + 1, 0) * day
        values = np.where(np.isnan(values), self._usual[np.maximum(latest, targets % day)], values)
        return dict(zip(self.names, np.ascontiguousarray(np.moveaxis(values, -1, 0)), strict=True))

    def updated(self, origins: np.ndarray | int) -> np.ndarray:
        """For each origin, the latest interval up to it at whose time of day runs become known."""
        days, slots = np.divmod(origins, self.steps_per_day)
        places = np.searchsorted(self._slots, slots, side="right") - 1
        return np.asarray((days - (places < 0)) * self.steps_per_day + self._slots[places])

    def layer_of(self, origins: np.ndarray | int) -> np.ndarray:
        """For each origin, the number of the layer that serves it."""
        return np.asarray(self.updated(origins) % (LAYER_DAYS * self.steps_per_day))

    def layer(self, number: int) -> dict[str, np.ndarray]:
        """One array over all time for each name, which is right for origins that are `LAYER_DAYS` apart.

        Around each of those, it has the weather as known there. So a forecaster can treat weather as one
        series and many origins at once, and a few layers serve where a copy for each run would be needed.
        """
        targets, length = np.arange(len(self.gates)), LAYER_DAYS * self.steps_per_day
        since = (targets + round(LAYER_PAST_DAYS * self.steps_per_day) - number) // length * length
        return self.as_known(number + since, targets)

    @cached_property
    def at_gates(self) -> dict[str, np.ndarray]:
        """Each interval as it was known when its schedule was due."""
        return self.as_known(self.gates, np.arange(len(self.gates)))

    @cached_property
    def at_start(self) -> dict[str, np.ndarray]:
        """Each interval as it was known at its own start."""
        return self.as_known(every := np.arange(len(self.gates)), every)

    def until(self, stop: int, length: int) -> "WeatherRuns":
        """Only what was known before the interval `stop`, and is for a time before it; for a shorter site."""
        kept = (self.keys >> _SHIFT < stop) & (self.keys % (1 << _SHIFT) < stop)
        kept[0] = True
        return replace(self, keys=self.keys[kept], values=self.values[kept], gates=self.gates[:length])

    @cached_property
    def _slots(self) -> np.ndarray:
        known = self.keys % (1 << _SHIFT)
        return np.unique(known[known >= min(known.max(), 1)] % self.steps_per_day)  # zero is any earlier time

    @cached_property
    def _usual(self) -> np.ndarray:
        """For each interval, the mean of the forecasts for it and for the days before, each at its start."""
        every = np.arange(len(self.gates))
        by_day = pd.DataFrame(self.forecast(every, every).reshape(len(every) // self.steps_per_day, -1))
        usual = by_day.rolling(USUAL_DAYS, min_periods=1).mean().ffill().bfill()
        by_interval = pd.DataFrame(usual.to_numpy().reshape(len(every), -1))
        return np.asarray(by_interval.ffill().bfill().fillna(0.0))
