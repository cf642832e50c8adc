"""Delivery days, in standard time or on the wall clock, and the decisions that are due for them."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.schema.markets import FurtherMarket, Reserve
from dfenv.schema.scenario import Scenario

DISPATCH, SCHEDULE, END = range(3)
"""What may be due. The calendar lists no `DISPATCH`: one is due before every interval, after all else."""

DECISION = np.dtype(
    [
        ("kind", np.int64),
        ("due", np.int64),  # it is made at the start of this interval
        ("first", np.int64),  # the intervals that it covers
        ("stop", np.int64),
        ("market", np.int64),  # its place among the scenario's further markets, or `DAY_AHEAD`
    ]
)
DAY_AHEAD = -1
_NEVER = np.iinfo(np.int64).max


def day_numbers(clock: pd.DatetimeIndex) -> np.ndarray:
    """Each time's day, counted from the first. A clock that goes back at midnight reopens no day."""
    dates = np.maximum.accumulate(clock.tz_localize(None).to_numpy().astype("datetime64[D]"))
    return np.asarray((dates - dates[0]).astype(np.int64))


class Calendar:
    """A day begins at `market.day_start`. On the wall clock, it has 23 or 25 hours when the clocks change."""

    def __init__(self, site: Site, scenario: Scenario) -> None:
        self._lead = scenario.market.day_lead
        clock = (site.wall_clock if scenario.time.days == "wall" else site.time) + self._lead
        self._step_minutes, self.days = site.step_minutes, day_numbers(clock)
        """For each interval."""
        self.slots = np.asarray((60 * clock.hour + clock.minute) // site.step_minutes)
        """For each interval, its entry in a schedule."""
        self.starts = np.searchsorted(self.days, np.arange(site.days + HORIZON_DAYS + 2))
        """For each day, its first interval."""
        self.gates = self.first_at(scenario.market.gate_closure)
        """For each day, the interval at whose start the next day's schedule is due."""
        days = np.arange(site.days + HORIZON_DAYS - 1 if scenario.market.day_ahead else 0)
        tomorrows = self.starts[days + 1], self.starts[days + 2]
        gates = [(self.gates[days], *tomorrows, DAY_AHEAD)]
        for place, market in enumerate(scenario.markets.values()):
            if market.gate:
                gates.append((self.first_at(market.gate)[days], *tomorrows, place))
            else:
                every = np.arange(tomorrows[0][0], tomorrows[1][-1])
                gates.append((every - lead_steps(market, site), every, every + 1, place))
        self.decisions = _in_order(*((SCHEDULE, *gate) for gate in gates))
        """In the order in which they are due. The last row is an `END` that never comes."""

    def row_of(self, day: int, market: int) -> int:
        """That of the decision in that market which covers the start of `day`."""
        own = (self.decisions["market"] == market) & (self.decisions["first"] == self.starts[day])
        return int(np.flatnonzero(own)[0])

    def first_decision(self, first: Any) -> Any:
        """The row of the earliest decision for the interval `first` or a later one."""
        return np.searchsorted(np.maximum.accumulate(self.decisions["first"]), first)

    def first_at(self, moment: dt.time) -> np.ndarray:
        """For each day, the first interval at or after a time of day."""
        minutes = 60 * moment.hour + moment.minute + self._lead // dt.timedelta(minutes=1)
        reached = self.slots >= minutes // self._step_minutes
        return np.searchsorted(
            np.maximum.accumulate(2 * self.days + reached), 2 * np.arange(len(self.starts)) + 1
        )

    def span(self, days: range) -> slice:
        return slice(int(self.starts[days.start]), int(self.starts[days.stop]))

    def intervals(self, runs: Sequence[range]) -> np.ndarray:
        """Those of some runs of days."""
        return np.concatenate([np.arange(self.starts[run.start], self.starts[run.stop]) for run in runs])


def product_stops(site: Site, scenario: Scenario, calendar: Calendar) -> np.ndarray:
    """For each interval, the first after its product: the period for which a schedule holds one value.

    That is `market.product_minutes`, or else the period of the day-ahead prices, up to an hour.
    """
    market, tariff, now = scenario.market, scenario.tariff, np.arange(len(site.time))
    if not market.day_ahead:
        return now + 1
    if market.product_minutes:
        steps = max(market.product_minutes // site.step_minutes, 1)
        return np.asarray(now + steps - now % steps)
    prices = [price for price in (tariff.import_price, tariff.export_price) if price in site.period_stops]
    stops = np.max([now + 1, *(site.period_stops[str(price)] for price in prices)], axis=0)
    # A product ends where the next interval lies in another period, or in another day.
    hour, firsts = site.steps_per_day // 24, np.searchsorted(stops, stops)
    ends = (np.diff(stops, append=0) != 0) | ((now + 1 - firsts) % hour == 0)
    ends[calendar.starts[1:] - 1] = True
    return np.asarray(np.minimum.accumulate(np.where(ends, now + 1, len(now))[::-1])[::-1])


def lead_steps(market: FurtherMarket, site: Site) -> int:
    return int(getattr(market, "lead_minutes", 0) or 0) // site.step_minutes


def market_product_stops(market: FurtherMarket, site: Site, calendar: Calendar) -> np.ndarray:
    """The same for a further market: a reserve's blocks, or the periods of an auction's prices."""
    now = np.arange(len(site.time))
    if isinstance(market, Reserve):
        blocks = np.maximum.accumulate(
            calendar.days * site.steps_per_day + calendar.slots // round(market.block_hours / site.hours)
        )
        return np.searchsorted(blocks, blocks, side="right")
    return np.asarray(site.period_stops.get(str(market.price), now + 1) if market.gate else now + 1)


def _in_order(*kinds: tuple[Any, ...]) -> np.ndarray:
    """One table from the fields of `DECISION` for each kind."""
    rows = np.vstack(
        [np.column_stack(np.broadcast_arrays(*each)) for each in (*kinds, (END, *[[_NEVER]] * 3, DAY_AHEAD))]
    )
    return rows[np.argsort(rows[:, 1], kind="stable")].astype(np.int64).view(DECISION)[:, 0]
