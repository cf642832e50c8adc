"""The interface of a price forecaster."""

from dataclasses import dataclass

import numpy as np

from dfenv.data.site import Site


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """One column of prices to forecast. Arrays have a value for each interval of `site.time`."""

    name: str
    site: Site
    values: np.ndarray
    """Per kWh. For a long, a short or a trade's price, what it adds to that of the market before."""
    known: np.ndarray
    """For each origin, the first interval whose value is not yet known there."""
    day_ahead: "PriceSeries | None" = None
    """For such a spread, the price that it is added to."""
    others: tuple[np.ndarray, ...] = ()
    """The other spreads, which become known at the same time."""
    by_day: bool = False
    """For a spread, whether it becomes known a day at a time, as an auction's does."""

    @property
    def has_news(self) -> bool:
        """Whether it is a spread whose latest values say more of the next than yesterday's do."""
        return self.day_ahead is not None and not self.by_day

    def past(self, origins: np.ndarray, steps: int) -> np.ndarray:
        """For each origin, the last `steps` values that are known there, oldest first."""
        return self.site.past(self.values, self.known[origins], steps)

    def repeated(self, origins: np.ndarray, steps: int, days: int = 1) -> np.ndarray:
        """From each origin on, the mean of the last `days` known values at that time of day."""
        day = self.site.steps_per_day
        usual = self.past(origins, days * day).reshape(len(origins), days, day).mean(axis=1)
        return np.take_along_axis(
            usual, ((origins - self.known[origins])[:, None] + np.arange(steps)) % day, axis=1
        )


class PriceForecaster:
    """Predicts prices for many origins at once. Each column of prices gets a copy of its own."""

    sees_future = False
    """Whether it reads prices before they are known. Every result that used it then says so."""
    notes: tuple[str, ...] = ()

    def fit(self, series: PriceSeries, stop: int) -> None:
        """Learn from the intervals before `stop`. Later ones are hidden."""

    def predict(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray:
        """The expected value from each origin on, of shape (origins, steps).

        Read only what is known there, as `series.past` gives it. Known values replace their forecasts.
        """
        raise NotImplementedError(f"{type(self).__name__} must define predict(series, origins, steps).")

    def given(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray | None:
        """Whole prices that replace those of `predict` wherever they are not NaN."""
        return None
