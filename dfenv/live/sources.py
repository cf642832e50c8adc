"""Fitted forecasters that follow a live site."""

from collections import OrderedDict

import numpy as np

from dfenv.data.knowledge import known_until
from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.forecasts.prices.source import PriceSource
from dfenv.forecasts.source import ForecastSource
from dfenv.schema.scenario import Scenario


class LiveForecasts(ForecastSource):
    """It forecasts from one origin at a time, and keeps only those forecasts that new data leaves true."""

    def __init__(self, fitted: ForecastSource) -> None:
        vars(self).update(vars(fitted), _cache=OrderedDict(), _cached_bytes=0, _by_layer={}, _batch_days=1)
        self._daily_kw: dict[int, np.ndarray] = {}
        self._true_days: dict[int, int] = {}
        """For each time of day, how many rows of `_daily_kw` are up to date."""

    def __getstate__(self) -> dict:
        return super().__getstate__() | {"_daily_kw": {}, "_true_days": {}}

    def follow(self, site: Site, first: int) -> None:
        """Turn to a site whose data differs from the interval `first` on."""
        self.site, day = site, max(first // site.steps_per_day - HORIZON_DAYS, 0)  # weather is read ahead
        self._true_days = {slot: min(days, day) for slot, days in self._true_days.items()}
        self.empty_cache()

    def _daily_means(self, slot: int, steps: int) -> np.ndarray:
        site, first = self.site, self._true_days.get(slot, 0)
        if slot not in self._daily_kw:
            self._daily_kw[slot] = np.full((site.days, self.steps), 0.0)
        if first < (stop := min(site.stops["load_kw"] // site.steps_per_day + HORIZON_DAYS, site.days)):
            self._daily_kw[slot][first:stop] = self.predict(self._origins(slot)[first:stop], self.steps)
            self._true_days[slot] = stop
        return self._daily_kw[slot][:, :steps]


class LivePrices(PriceSource):
    """A price is known once it is due and has come."""

    def __init__(self, fitted: PriceSource, scenario: Scenario) -> None:
        vars(self).update(vars(fitted), _batches={})
        self.due = known_until(scenario, fitted.site.changed(stops={}))
        """As `known`, if all came on time."""
        self._latest: dict[tuple, np.ndarray] = {}

    def follow(self, site: Site) -> None:
        if runs := site.weather_runs:
            site = site.with_weather({name: self.site.weather[name] for name in runs.names})
        self.known = {
            name: known
            if site.stops.get(name) == self.site.stops.get(name)
            else np.minimum(self.due[name], site.stops[name])
            for name, known in self.known.items()
        }
        self.site, self._series, self._latest = site, self._all_series(site), {}

    def at(self, origin: int, steps: int) -> np.ndarray:
        return np.asarray(self.predict(np.array([origin]), steps)[0])

    def predict(self, origins: np.ndarray, steps: int, spreads: bool = True) -> np.ndarray:
        if len(origins) > 1:
            return super().predict(origins, steps, spreads)
        if (key := (origins.item(), steps, spreads)) not in self._latest:
            self._latest[key] = super().predict(origins, steps, spreads)
        return self._latest[key]
