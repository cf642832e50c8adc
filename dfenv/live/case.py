"""A case that follows a live site. It stays one object, as agents and their environments hold on to it."""

import copy

import numpy as np

from dfenv.data.site import Site
from dfenv.forecasts.modified import modified
from dfenv.live.feed import POWERS, Change
from dfenv.live.sources import LiveForecasts, LivePrices
from dfenv.schema.scenario import CO2_COLUMN, LOWERED_COLUMN
from dfenv.simulation.case import Case
from dfenv.simulation.plant import check_settlement, put_data


class LiveCase(Case):
    """Until `go_live` it is like any other, so that an agent is fitted exactly as for a run."""

    def _check_forecasts(self) -> None:
        """Those for the days to come need not be there yet."""

    def go_live(self, site: Site) -> None:
        live = {id(each): LiveForecasts(each) for each in (self.fitted_forecasts, self.midnight_forecasts)}
        self.fitted_forecasts, self.midnight_forecasts = (
            live[id(self.fitted_forecasts)],
            live[id(self.midnight_forecasts)],
        )
        self._sources, self.live_prices = list(live.values()), LivePrices(self.prices.source, self.scenario)
        self.prices.source = self.live_prices
        self._turn_to(site, 0)

    def follow(self, site: Site, change: Change) -> None:
        """Take the site that differs by `change`; or refuse it, and stay as it is."""
        scenario, own = self.scenario, slice(change.first, change.stop)
        others = change.names - {*POWERS, *(site.prices.keys() - site.extras.keys())}
        if others & {*scenario.limits.values(), CO2_COLUMN, LOWERED_COLUMN}:
            self.lay_out_anew(site)
        else:
            rows, trial = self.series[own].copy(), copy.copy(self)
            put_data(rows, scenario, site, own)
            check_settlement(rows, scenario, site.time[own])
            if others or any(
                not type(each).__module__.startswith("dfenv.") for each in scenario.recipes.values()
            ):
                trial._lay_out_stores(site)
            vars(self).update(vars(trial))
            self.series[own] = rows
        self._turn_to(site, change.first)

    def lay_out_anew(self, site: Site) -> None:
        """With all that follows from more than an interval's own data, such as the bounds on a schedule."""
        trial = copy.copy(self)
        trial._lay_out_stores(site)
        trial._lay_out_series(site)
        vars(self).update(vars(trial))
        self._turn_to(site, len(site.load_kw))

    def needs_meters(self) -> bool:
        """Whether its forecasts change without the site's single meters."""
        if not self.site.meters:
            return False
        origin, bare = np.array([self.site.stops["load_kw"]]), self.site.changed(meters={}, meters_pv={})
        try:
            answers = [
                each.fitted.predict(site, origin, 1) for each in self._sources for site in (self.site, bare)
            ]
        except Exception:
            return True
        return not np.allclose(answers[::2], answers[1::2])

    def _turn_to(self, site: Site, first: int) -> None:
        self.site = site
        for source in self._sources:
            source.follow(site, first)
        self.live_prices.follow(site)
        self.forecasts = modified(self.fitted_forecasts, self.scenario.forecast)
