"""Forecasters that learn nothing."""

import numpy as np

from dfenv.data.site import Site
from dfenv.forecasts.forecaster import Forecaster


class Persistence(Forecaster):
    """The last 24 hours, repeated."""

    uses_seed = False

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        day = site.steps_per_day
        return site.past(site.prosumption_kw, origins, day)[:, np.arange(steps) % day]


class PerfectForecast(Forecaster):
    """What will really happen: a yardstick, not a forecast."""

    sees_future = True
    uses_seed = False

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return site.ahead(site.prosumption_kw, origins, steps)
