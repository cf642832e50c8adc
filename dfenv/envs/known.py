"""What is known of a site at each moment, whatever the actions: the stuff of an observation."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.calendar import DAY_AHEAD
from dfenv.forecasts.issued import Forecast
from dfenv.forecasts.smoothing import trailing_mean
from dfenv.simulation.case import Case, Scaling
from dfenv.simulation.episode import longest_day

SPREAD_HALF_LIFE_DAYS = 14
QUANTILES, QUANTILE_HOURS = (0.1, 0.9), 6
_DAYS_AT_ONCE = 100
NO_GATE = DAY_AHEAD - 1


class Windows(NamedTuple):
    """Entries that many moments share: those of moment m begin at `values[starts[m]]`."""

    values: np.ndarray
    starts: np.ndarray


class Known:
    """For episodes within `days`. A moment is the start of an interval, or a decision of the calendar.

    Methods give a value for each of `intervals`, which also serves a decision that is due then; or `Windows`.
    """

    since = 0
    """The interval at which its histories begin, such as `actual_kw`."""

    def __init__(self, case: Case, days: range, scaling: Scaling, by_day_kw: np.ndarray) -> None:
        self.case, self.scaling, self._by_day_kw = case, scaling, by_day_kw
        self.steps, self._hour = case.steps_per_day, case.steps_per_day // 24
        self.intervals, self.decisions = self._moments(days)
        self._stop, decisions = self.intervals[-1] + 1, case.calendar.decisions[self.decisions]
        self.now = np.append(self.intervals, decisions["due"])
        """For each moment, its interval."""
        self._lead = np.append(0 * self.intervals, decisions["first"] - decisions["due"])
        """For each moment, the intervals until the span that its windows show."""
        self._market = np.append(np.full(len(self.intervals), NO_GATE), decisions["market"])

    def _moments(self, days: range) -> tuple[np.ndarray, range]:
        """The intervals, from a full hour on; and the decisions' rows in the calendar."""
        calendar = self.case.calendar
        # An episode opens on the day before its first, and its last observation is from the day after.
        intervals = np.arange((days.start - 1) * self.steps, (days.stop + 1) * self.steps)
        return intervals, range(*calendar.first_decision(calendar.starts[[days.start, days.stop + 1]]))

    def angle(self, cycle: str) -> np.ndarray:
        """Of the "day" or of the "year"."""
        if cycle == "day":
            return np.asarray(2 * np.pi * self.case.calendar.slots[self.intervals] / self.steps)
        return np.asarray(2 * np.pi * self.case.site.wall_clock[self.intervals].day_of_year / 365.25)

    def quarter_hour(self) -> np.ndarray:
        return np.asarray(np.eye(4)[self.case.calendar.slots[self.intervals] % self._hour * 4 // self._hour])

    def weekday_in(self, *days: int) -> np.ndarray:
        return np.isin(self.case.site.wall_clock[self.intervals].day_of_week, days)

    def measured(self, values_kw: np.ndarray) -> np.ndarray:
        """Of a history, the latest value that is measured."""
        latest = np.maximum(self.case.site.measured_until[self.intervals] - 1 - self.since, 0)
        return np.asarray(values_kw[latest] / self.scaling.scale_kw)

    @property
    def actual_kw(self) -> np.ndarray:
        return self.case.site.prosumption_kw[self.since : self._stop]

    def current(self) -> np.ndarray:
        return np.asarray(
            self.actual_kw[self.intervals - self.since]
            / self.scaling.scale_kw
            * self.case.scenario.control.observe_current
        )

    @cached_property
    def hourly_error_kw(self) -> np.ndarray:
        """The error of the latest forecast."""
        error_kw, own = np.zeros(self._stop - self.since), self.intervals - self.since
        error_kw[own] = self.actual_kw[own] - self._hourly_kw[:, : self._hour].ravel()[: len(own)]
        return error_kw

    @cached_property
    def day_ahead_error_kw(self) -> np.ndarray:
        """The error of the forecast on which each day was committed. The first two days had none."""
        calendar, later = self.case.calendar, np.arange(max(2 * self.steps, self.since), self._stop)
        before, error_kw, own = (
            calendar.days[later] - 1,
            np.zeros(self._stop - self.since),
            later - self.since,
        )
        error_kw[own] = self.actual_kw[own] - self._by_day_kw[before, later - calendar.starts[before]]
        return error_kw

    def mean_error_kw(self, hours: int) -> np.ndarray:
        """Over the last `hours`; with none, in each interval."""
        return (
            trailing_mean(self.day_ahead_error_kw, hours * self._hour) if hours else self.day_ahead_error_kw
        )

    def spread(self, hours: int) -> np.ndarray:
        """The root mean square of `mean_error_kw` over the last weeks."""
        return self.measured(np.sqrt(self.mean_squares(hours)))

    def mean_squares(self, hours: int) -> np.ndarray:
        first = 2 * self.steps
        squares = pd.Series(self.mean_error_kw(hours)[first:] ** 2)
        return np.append(np.zeros(first), squares.ewm(halflife=SPREAD_HALF_LIFE_DAYS * self.steps).mean())

    def forecast(self) -> Windows:
        """The latest hour's; for the day-ahead gate, that which is issued then."""
        calendar, own = self.case.calendar, self._market == DAY_AHEAD
        windows = self._by_hour(self._hourly_kw / self.scaling.scale_kw, self._lead * ~own)
        days = calendar.days[self.now[own]]
        columns = (self.now + self._lead)[own] - calendar.starts[days]
        windows.starts[own] = len(windows.values) + np.arange(len(days)) * self._by_day_kw.shape[1] + columns
        return Windows(
            np.append(windows.values, self._by_day_kw[days] / self.scaling.scale_kw), windows.starts
        )

    def quantile(self, place: int) -> Windows:
        """One of `QUANTILES` of the forecast, as issued at the latest multiple of `QUANTILE_HOURS`."""
        values = self._quantiles_kw[:, place] / self.scaling.scale_kw
        return self._by_hour(values, self._lead, QUANTILE_HOURS)

    def price(self, key: str) -> np.ndarray:
        """That of the coming interval, as known or forecast."""
        return np.asarray(self._coming_prices[key] / self.scaling.price_scale)

    def last_price(self, key: str, count: int = 1) -> np.ndarray:
        """The latest `count` that are known of intervals that are over, the oldest first."""
        known = self.case.prices.known_until(key)
        stops = self.intervals if known is None else np.minimum(known[self.intervals], self.intervals)
        latest = np.maximum(stops[:, None] + np.arange(-count, 0), 0)
        return np.asarray(self.case.series[key][latest] / self.scaling.price_scale)

    def prices(self, key: str, from_now: bool = False) -> Windows:
        """As known or forecast at the last full hour."""
        if key not in self.case.prices.rows:
            return self.ahead(
                self.case.series[key], lambda prices: prices / self.scaling.price_scale, from_now
            )
        return self._by_hour(self._hourly_prices[key], 0 if from_now else self._lead)

    def is_due(self, market: str) -> Windows:
        return Windows(
            1.0 * (self._market == list(self.case.scenario.markets).index(market)), np.arange(len(self.now))
        )

    def market_prices(self, market: str) -> Windows:
        """As known or forecast at the last full hour."""
        price, steps = self.case.scenario.markets[market].price, self.steps + longest_day(self.steps)
        origins = self._origins(steps)
        parts = np.array_split(origins, 1 + len(origins) // (24 * _DAYS_AT_ONCE))
        table = np.concatenate([self.case.prices.of_market(price, part, steps) for part in parts])
        return self._by_hour(table / self.scaling.price_scale, self._lead)

    def hours_known(self, key: str) -> np.ndarray:
        """How far from now the price was known at the last full hour."""
        if (known := self.case.prices.known_until(key)) is None:
            return np.full(len(self.intervals), np.inf)
        return np.asarray((known[self.intervals - self.intervals % self._hour] - self.intervals) / self._hour)

    def ahead(
        self, values: np.ndarray, scaled: Callable[[Any], np.ndarray], from_now: bool = False
    ) -> Windows:
        """Of values by interval that count as known in advance."""
        first = self.intervals[0]
        return Windows(
            scaled(values[first : self._stop + 3 * self.steps]),
            self.now - first + self._lead * (not from_now),
        )

    def weather(self, name: str) -> Windows:
        """In standard deviations from its mean on the training days."""
        site, runs = self.case.site, self.case.site.weather_runs
        forecast = runs is not None and name in runs.names
        values = runs.at_gates[name] if runs and forecast else site.weather[name]
        training = values[: self.case.splits.train.stop * self.steps]
        mean, deviation = training.mean(), training.std() or 1.0
        if not forecast:
            return self.ahead(values, lambda own: (own - mean) / deviation)
        tables, starts = self._weather_by_update
        return Windows(((tables[name] - mean) / deviation).ravel(), starts)

    def battery_limit(self, key: str) -> Windows:
        """Not as a share of the rating, which each episode may draw anew."""
        return self.ahead(
            self.case.series[key], lambda limit_kw: self.scaling.scale_kw / (self.scaling.scale_kw + limit_kw)
        )

    def six_hours(self, values: np.ndarray, days_ago: int = 0) -> np.ndarray:
        """The mean of values by interval over the next six hours, or over those hours of an earlier day."""
        windows = np.lib.stride_tricks.sliding_window_view(values, 6 * self._hour)
        return np.asarray(windows[self.intervals - days_ago * self.steps].mean(axis=1))

    def drain(self, store: str) -> np.ndarray:
        """Over the next six hours, as it was yesterday. A site may lack a store that others have."""
        drain_kw = self.case.stores[store].drain_kw if store in self.case.stores else 0.0
        return np.asarray(
            self.six_hours(np.broadcast_to(drain_kw, len(self.case.series)), 1) / self.scaling.scale_kw
        )

    def lowered(self, place: int) -> np.ndarray:
        assert self.case.lowering is not None
        return self.case.lowering.flags(self.intervals)[:, place]

    def _by_hour(self, table: np.ndarray, lead: np.ndarray | int, hours: int = 1) -> Windows:
        """Of a table with a row for what is known at every `hours`th hour."""
        rows, into_row = np.divmod(self.now - self._every(hours)[0], hours * self._hour)
        return Windows(table.ravel(), rows * table.shape[1] + into_row + lead)

    def _every(self, hours: int) -> np.ndarray:
        """The intervals at each multiple of `hours`, from the last one that is not after the first moment."""
        steps = hours * self._hour
        return np.arange(self.intervals[0] // steps * steps, self._stop, steps)

    def _origins(self, steps: int) -> np.ndarray:
        """Each full hour. Past the data's end, they stop where the site has no `steps` left."""
        return np.asarray(np.minimum(self._every(1), len(self.case.site.time) - steps))

    @cached_property
    def _hourly_kw(self) -> np.ndarray:
        steps = longest_day(self.steps) + (self.steps + self._hour) * bool(self.case.scenario.markets)
        return self.case.forecasts.predict(self._origins(steps), steps)

    @cached_property
    def _quantiles_kw(self) -> np.ndarray:
        width = 2 * self.steps + (QUANTILE_HOURS + 1) * self._hour
        origins = np.maximum(self._every(QUANTILE_HOURS), self.steps).tolist()
        return np.array(
            [Forecast(self.case.forecasts, origin, width).quantiles_kw(QUANTILES) for origin in origins]
        )

    @cached_property
    def _weather_by_update(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Tables with a row for each time at which runs become known; and each moment's start in them."""
        runs = self.case.site.weather_runs
        assert runs is not None
        updates, rows = np.unique(runs.updated(self.now), return_inverse=True)
        columns = self.now + self._lead - updates[rows]
        width = columns.max() + self.steps
        targets = np.clip(updates[:, None] + np.arange(width), 0, len(runs.gates) - 1)
        return runs.as_known(updates[:, None], targets), rows * width + columns

    @cached_property
    def _coming_prices(self) -> dict[str, np.ndarray]:
        keys = list(self.case.scenario.prices)
        prices = self.case.prices.ahead(self.case.series, self.intervals, 1, *keys)
        return {key: values[:, 0] for key, values in zip(keys, prices, strict=True)}

    @cached_property
    def _hourly_prices(self) -> dict[str, np.ndarray]:
        keys, origins = ("import_price", "export_price"), self._every(1)
        parts = [
            np.array(
                self.case.prices.ahead(self.case.series, part, self.steps + longest_day(self.steps), *keys)
            )
            for part in np.array_split(origins, 1 + len(origins) // (24 * _DAYS_AT_ONCE))
        ]
        scaled = [(part / self.scaling.price_scale).astype(np.float32) for part in parts]
        return dict(zip(keys, np.concatenate(scaled, axis=1), strict=True))
