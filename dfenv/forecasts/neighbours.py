"""Appino's forecasts from nearest neighbours."""

import numpy as np
from scipy.spatial import KDTree

from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.forecasts.features import in_batches, learnable_origins
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import number

LAGS = 3


class Neighbours(Forecaster):
    """Quantiles of what followed the `neighbours` most similar pasts at the same time of day.

    Its `members` paths grow step by step: each draws a value from the quantiles for one interval ahead,
    which then becomes an input. Like Appino's, it uses no weather.
    """

    def __init__(self, neighbours: int = 50, members: int = 50) -> None:
        self.neighbours = int(number("neighbours", neighbours, 2, 1000))
        self.members = int(number("members", members, 2, 1000))

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        self._origins, self._seed = learnable_origins(site, targets, "knn"), seed
        self._known_kw, self._pasts = site.prosumption_kw.copy(), _pasts(site, self._origins)

    def _followers_kw(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        """What followed each origin's neighbours, of shape (origins, neighbours, steps)."""
        day = site.steps_per_day
        count = min(self.neighbours, np.bincount(self._origins % day, minlength=day).min())
        nearest = np.empty((len(origins), count), int)
        for slot in np.unique(origins % day):
            asked, offered = origins % day == slot, self._origins % day == slot
            _, places = KDTree(self._pasts[offered]).query(_pasts(site, origins[asked]), range(1, count + 1))
            nearest[asked] = self._origins[offered][places]
        return site.ahead(self._known_kw, nearest, steps)

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return in_batches(
            lambda part: self._followers_kw(site, part, steps).mean(axis=1), origins, 50_000 / steps
        )

    def predict_quantiles(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray:
        return np.asarray(
            np.quantile(self._followers_kw(site, origins, steps), levels, axis=1).swapaxes(0, 1)
        )

    def predict_energy_errors(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray:
        energy_kwh = np.cumsum(self._followers_kw(site, origins, steps), axis=2) * site.hours
        return np.asarray(
            np.quantile(energy_kwh - energy_kwh.mean(axis=1, keepdims=True), levels, axis=1).swapaxes(0, 1)
        )

    def predict_paths(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        day = site.steps_per_day
        lags = np.append(np.arange(1, LAGS + 1), day)
        offered = [self._origins[self._origins % day == slot] for slot in range(day)]
        trees = [KDTree(self._known_kw[each[:, None] - lags]) for each in offered]
        count = min(self.neighbours, *map(len, offered))
        paths_kw = np.empty((len(origins), self.members, day + steps))
        paths_kw[:, :, :day] = site.past(site.prosumption_kw, origins, day)[:, None]
        for origin, grown_kw in zip(origins, paths_kw, strict=True):
            ranks = np.random.default_rng((self._seed, origin)).integers(
                count, size=(HORIZON_DAYS * day, self.members)
            )
            for lead in range(steps):
                slot = (origin + lead) % day
                _, places = trees[slot].query(grown_kw[:, day + lead - lags], range(1, count + 1))
                grown_kw[:, day + lead] = self._known_kw[
                    offered[slot][places[np.arange(self.members), ranks[lead]]]
                ]
        return paths_kw[:, :, day:]


def _pasts(site: Site, origins: np.ndarray) -> np.ndarray:
    """The last day and the last week's mean day, in blocks of three hours, and the latest interval."""
    week_kw = site.past(site.prosumption_kw, origins, 7 * site.steps_per_day)
    blocks_kw = week_kw.reshape(len(origins), 7, 8, -1).mean(axis=3)
    return np.column_stack([blocks_kw[:, -1], 2 * blocks_kw.mean(axis=1), week_kw[:, -1]])
