"""Price forecasters that learn nothing."""

import numpy as np

from dfenv.forecasts.prices.forecaster import PriceForecaster, PriceSeries
from dfenv.forecasts.prices.linear import Linear
from dfenv.plugins import flag


class Persistence(PriceForecaster):
    """The last known day, repeated. A spread, which no day passes on to the next, gets its weekly mean."""

    days = 1

    def predict(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray:
        if not series.has_news:
            return series.repeated(origins, steps, self.days)
        return np.repeat(
            series.past(origins, 7 * series.site.steps_per_day).mean(axis=1)[:, None], steps, axis=1
        )


class WeekMean(Persistence):
    """The mean of the last seven known days, at each time of day."""

    days = 7


class Perfect(Linear):
    """The prices that will really come: a yardstick. With `imbalance=false`, spreads are `linear`'s."""

    sees_future = True

    def __init__(self, imbalance: bool = True) -> None:
        self.imbalance = flag("imbalance", imbalance)

    def fit(self, series: PriceSeries, stop: int) -> None:
        if series.has_news and not self.imbalance:
            super().fit(series, stop)

    def predict(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray:
        if series.has_news and not self.imbalance:
            return super().predict(series, origins, steps)
        return series.site.ahead(series.values, origins, steps)
