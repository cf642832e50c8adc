"""One forecast, as an agent gets it."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from dfenv.compiled import frozen
from dfenv.errors import InputError
from dfenv.forecasts.source import ForecastSource


class Forecast:
    """The prosumption of the coming intervals, as forecast now. Time runs along the last axis."""

    __slots__ = ("_origin", "_source", "_steps")

    def __init__(self, source: ForecastSource, origin: int, steps: int) -> None:
        self._source, self._origin, self._steps = source, origin, steps

    @property
    def time(self) -> pd.DatetimeIndex:
        """The start of each interval."""
        return self._source.site.time[self._origin : self._origin + self._steps]

    @property
    def mean_kw(self) -> np.ndarray:
        """The point forecast."""
        return frozen(self._source.mean_kw(self._origin)[: self._steps])

    def quantiles_kw(self, levels: Iterable[float]) -> np.ndarray:
        """The prosumption that is not exceeded with each probability in `levels`; one row a level."""
        errors_kw = self._source.power_error_kw(self._origin, self._steps, _checked(tuple(levels)))
        return np.asarray(self._source.mean_kw(self._origin)[: self._steps] + errors_kw)

    def energy_error_kwh(self, levels: Iterable[float]) -> np.ndarray:
        """Quantiles of actual minus mean, cumulated from now to each interval's end; one row a level."""
        return self._source.energy_error_kwh(self._origin, self._steps, _checked(tuple(levels)))

    def paths_kw(self, count: int | None = None, seed: int | None = 0) -> np.ndarray:
        """Equally likely courses of the prosumption, one a row: `count` of them, or all that there are."""
        errors_kw = self._source.errors_kw(self._origin, self._steps)
        if count is not None:
            random = np.random.default_rng(None if seed is None else (seed, self._origin))
            errors_kw = errors_kw[random.choice(len(errors_kw), count, replace=count > len(errors_kw))]
        return np.asarray(self.mean_kw + errors_kw)


@lru_cache(maxsize=64)
def _checked(levels: tuple[float, ...]) -> tuple[float, ...]:
    if not levels or not all(0 <= level <= 1 for level in levels):
        raise InputError(f"Quantile levels are probabilities from 0 to 1, such as [0.1, 0.9], not {levels}.")
    return levels
