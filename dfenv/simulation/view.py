"""What an agent knows when it decides."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfenv.compiled import Record, as_bytes, frozen
from dfenv.data.calendar import DAY_AHEAD
from dfenv.data.site import HORIZON_DAYS
from dfenv.errors import InputError, suggest
from dfenv.forecasts.issued import Forecast
from dfenv.model.feeder import energy_after
from dfenv.model.markets import ROOM
from dfenv.model.records import VARYING
from dfenv.plugins import choice
from dfenv.recipes.recipe import Store
from dfenv.released import ViewNames
from dfenv.schema.scenario import Battery, Grid, Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.episode import EPISODE, Simulation, longest_day
from dfenv.simulation.prices import Prices

_LATER, _DECISION, _DUE, _ORIGIN, _COMMITTED, _ENERGY, _LOWEST, _HIGHEST, _PEAK = map(
    list(EPISODE.names or ()).index,
    ("later", "decision", "due", "origin", "committed", "energy_kwh", "lowest_kw", "highest_kw", "peak_kw"),
)
"""Places in an episode as a tuple, which is quicker to read than the record."""


class Measurements(NamedTuple):
    load_kw: np.ndarray
    pv_kw: np.ndarray
    prosumption_kw: np.ndarray


class Limits(NamedTuple):
    import_limit_kw: np.ndarray
    export_limit_kw: np.ndarray


class Gate(NamedTuple):
    """A decision in a further market."""

    market: str
    """The name of the trade or the reserve."""
    span: slice
    """The intervals that it covers, in an array that starts now."""
    blocks: np.ndarray
    """For each of those, the number of its block or product."""

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of those intervals, the first of each block."""
        return values[np.unique(self.blocks, return_index=True)[1]]


class View(ViewNames):
    """What an agent knows when it decides: read-only, in physical units, with nothing from the future.

    Every array that looks ahead starts now, so `view.tomorrow` picks the day to commit from any of them.
    """

    __slots__ = (
        "_at_gate",
        "_case",
        "_energy_kwh",
        "_episode",
        "_first",
        "_markets",
        "_now",
        "_plant",
        "_scenario",
        "_schedule",
        "_stop",
        "_stored_kwh",
    )

    def __init__(self, case: Case, scenario: Scenario, simulation: Simulation) -> None:
        episode, schedule_kw, stores, self._plant = simulation[:4]
        self._case, self._scenario, self._schedule = case, scenario, schedule_kw.copy()
        self._stored_kwh = () if stores is None else stores["energy_kwh"].tolist()
        self._episode = fields = episode.item()
        self._now, self._first, self._stop = fields[:3]
        self._markets = None if simulation.markets is None else simulation.markets.copy()
        self._energy_kwh, self._at_gate = fields[_ENERGY], self._now == fields[_DUE] < self._stop

    def __repr__(self) -> str:
        return f"View(time={self.time}, energy_kwh={self.energy_kwh:.3f}, committing={self.committing})"

    @property
    def time(self) -> pd.Timestamp:
        """The start of the coming interval, in local standard time."""
        return self._case.site.time[self._now]

    @property
    def wall_clock(self) -> pd.Timestamp:
        """The same moment on a clock that follows daylight saving."""
        return self._case.site.wall_clock[self._now]

    @property
    def step_hours(self) -> float:
        return 24 / self._case.steps_per_day

    @property
    def steps_per_day(self) -> int:
        """The length of a schedule."""
        return self._case.steps_per_day

    @property
    def step_of_day(self) -> int:
        calendar = self._case.calendar
        return int(self._now - calendar.starts.item(calendar.days.item(self._now)))

    @property
    def steps_left(self) -> int:
        """The intervals from now to the end of the episode, less any that gaps in the data leave out."""
        return int(self._stop + self._episode[_LATER] - self._now)

    @property
    def tomorrow(self) -> slice:
        """Where tomorrow lies in an array that starts now. It has 23 or 25 hours when wall clocks change."""
        starts, today = self._case.calendar.starts, self._case.calendar.days.item(self._now)
        return slice(starts.item(today + 1) - self._now, starts.item(today + 2) - self._now)

    @property
    def committing(self) -> bool:
        """Whether tomorrow's schedule is due now."""
        return bool(self._at_gate) and self.gate is None

    @property
    def gate(self) -> Gate | None:
        """What is due now in a further market, if anything is."""
        if self._markets is None or not self._at_gate:
            return None
        _, _, first, stop, place = self._case.calendar.decisions[self._decision].item()
        if place == DAY_AHEAD:
            return None
        left = self._case.store_columns[first:stop, self._markets["price_column"][place] + 1]
        span = slice(first - self._now, stop - self._now)
        return Gate(list(self._scenario.markets)[place], span, np.append(0, np.cumsum(left[:-1] == 1)))

    def market_prices(self, name: str, hours: float = 48) -> np.ndarray:
        """Those of a trade or a reserve over the coming `hours`: as far as known, and forecast beyond."""
        price = self._scenario.markets[choice("name", name, *self._scenario.markets)].price
        return self._case.prices.of_market(price, int(self._now), self._steps(hours))

    def sold_kw(self, name: str, hours: float = 48) -> np.ndarray:
        """The reserve that is sold, or what a trade added to the schedule; 0 before its gate."""
        place = list(self._scenario.markets).index(choice("name", name, *self._scenario.markets))
        assert self._markets is not None
        market, ahead = self._markets[place], self._now + np.arange(self._steps(hours))
        return np.asarray(market["sold_kw"][ahead % ROOM] * (ahead < market["decided"]))

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def battery(self) -> Battery:
        """The capacity, power and efficiencies."""
        return self._scenario.battery

    @property
    def grid(self) -> Grid:
        """The limits of the line."""
        return self._scenario.grid

    @property
    def plant(self) -> Record:
        """The numbers of the battery, line and contract, as one record for compiled code."""
        return self._plant

    @property
    def energy_kwh(self) -> float:
        """The energy stored now."""
        return float(self._energy_kwh)

    @property
    def stores(self) -> dict[str, "StoreView"]:
        """The stores beside the battery, by their names."""
        if not self._stored_kwh:
            return {}
        return {
            name: StoreView(self, name, energy_kwh)
            for name, energy_kwh in zip(self._case.stores, self._stored_kwh, strict=True)
        }

    @property
    def peak_kw(self) -> float:
        """The highest import of the demand charge's period so far; 0 without such a charge."""
        return float(self._episode[_PEAK])

    @property
    def midnight_energy_kwh(self) -> float:
        """The energy at midnight if the schedule is tracked and the forecast comes true (Werling, A.3)."""
        if self._now < self._first:
            return self.energy_kwh
        now, left = self._now, self.tomorrow.start
        today_kw = self._committed_kw[:left] if self._scenario.market.day_ahead else np.zeros(left)
        mean_kw = self._case.midnight_forecasts.mean_kw(now)
        return energy_after(today_kw, mean_kw, self._case.series[now:], self._energy_kwh, self._plant)

    @property
    def schedule_kw(self) -> np.ndarray:
        """The committed grid power from now on. Empty before the first commitment, and with no market."""
        return frozen(self._committed_kw)

    @property
    def _decision(self) -> int:
        """The calendar's row for the next decision."""
        return int(self._episode[_DECISION])

    @property
    def _committed_kw(self) -> np.ndarray:
        origin = self._episode[_ORIGIN]
        return self._schedule[self._now - origin : self._episode[_COMMITTED] - origin]

    @property
    def today_kw(self) -> tuple[float, float] | None:
        """The lowest and the highest exchange of the day so far; None before its first interval has run."""
        begun = self.step_of_day and self._now > self._first
        return (self._episode[_LOWEST], self._episode[_HIGHEST]) if begun else None

    @property
    def current(self) -> Measurements | None:
        """The coming interval's load and PV, where `control.observe_current` is set."""
        if not self._scenario.control.observe_current:
            return None
        site = self._case.site
        return Measurements(site.load_kw[self._now], site.pv_kw[self._now], site.prosumption_kw[self._now])

    def past(self, hours: float = 24) -> Measurements:
        """The measurements of the last `hours`, oldest first; fewer where the data begins later.

        For a period of the meter that is not over yet, the one before it stands in.
        """
        site, now = self._case.site, self._now
        span: Any = slice(max(now - round(hours / self.step_hours), 0), now)
        if (stop := site.measured_until.item(now)) < now:
            span = np.minimum(np.arange(span.start, now), stop - 1)
        return Measurements(
            *(frozen(values[span]) for values in (site.load_kw, site.pv_kw, site.prosumption_kw))
        )

    def prices(self, hours: float = 48) -> Prices:
        """The prices of the coming `hours`: as far as they are known, and forecast beyond."""
        return Prices.of(known_intervals(self, hours), self._case.prices, self._now)

    def past_prices(self, hours: float = 24) -> dict[str, np.ndarray]:
        """Each price over the last `hours` for which it is known, oldest first."""
        case, prices = self._case, {}
        for key in self._scenario.prices:
            stop = (
                self._now
                if (until := case.prices.known_until(key)) is None
                else min(until[self._now], self._now)
            )
            prices[key] = frozen(case.series[key][max(stop - round(hours / self.step_hours), 0) : stop])
        return prices

    def price_table(self, hours: float = 48) -> np.ndarray:
        """`prices` as one array of three rows, for compiled code."""
        intervals = known_intervals(self, hours)
        return np.array([intervals[name] for name in Prices._fields])

    def limits(self, hours: float = 48) -> Limits:
        """The line's limits over the coming `hours`; infinite where there is none."""
        intervals = known_intervals(self, hours)
        return Limits(*(intervals[name].copy() for name in Limits._fields))

    def forecast(self, hours: float = 48) -> Forecast:
        """The forecast of the coming `hours`, at most 72."""
        return Forecast(self._case.forecasts, self._now, self._steps(hours))

    def weather(self, hours: float = 48) -> dict[str, np.ndarray]:
        """Each column of the weather over the coming `hours`, from the latest run that is known."""
        ahead = self._case.site.weather_ahead(self._now, self._steps(hours))
        return {name: frozen(values) for name, values in ahead.items()}

    def co2_kg_per_kwh(self, hours: float = 48) -> np.ndarray:
        """The grid's carbon intensity over the coming `hours`, which counts as known."""
        return self._ahead("co2_kg_per_kwh", hours)

    def period_steps_left(self, hours: float = 48) -> np.ndarray:
        """For each coming interval, how many remain in its period of the demand charge, itself included."""
        return self._ahead("period_left", hours)

    def product_steps_left(self, hours: float = 48) -> np.ndarray:
        """The same for the period that the market sells as a whole. A schedule holds its mean over each."""
        return self._ahead("product_left", hours)

    def _ahead(self, name: str, hours: float) -> np.ndarray:
        return np.array(self._case.series[name][self._now : self._now + self._steps(hours)], float)

    def _steps(self, hours: float) -> int:
        steps = round(hours * self._case.steps_per_day / 24)
        if not 0 < steps <= HORIZON_DAYS * self._case.steps_per_day:
            raise InputError(f"A view looks from one step to {24 * HORIZON_DAYS} hours ahead, not {hours}.")
        return steps


class StoreView:
    """One store as it is known now. It also has each field of a `Store`, for the coming interval."""

    __slots__ = ("_view", "energy_kwh", "name")

    def __init__(self, view: View, name: str, energy_kwh: float) -> None:
        self._view, self.name, self.energy_kwh = view, name, energy_kwh

    def __repr__(self) -> str:
        return f"StoreView(name={self.name!r}, energy_kwh={self.energy_kwh:.3f})"

    def __getattr__(self, name: str) -> Any:
        if name not in Store.__dataclass_fields__:
            raise AttributeError(
                f'A store has no "{name}". {suggest(name, [*Store.__dataclass_fields__, "energy_kwh"])}'
            )
        if name in VARYING:
            return float(getattr(self.ahead(self._view.step_hours), name)[0])
        own = getattr(self._view._case.stores[self.name], name)
        return (
            {key: float(values[self._view._now]) for key, values in own.items()} if name == "shown" else own
        )

    def ahead(self, hours: float = 48) -> Store:
        """The store from now on, as known or forecast, with an array for each number that may vary."""
        case, now, steps = self._view._case, self._view._now, self._view._steps(hours)
        store = case.stores[self.name]
        if case.forecasts.forecaster.sees_future:
            store = store.mapped(lambda values: values[now : now + steps])
        else:
            store = case.scenario.recipes[self.name].forecast(store, case.site, now, steps)
        numbers = {name: getattr(store, name) + np.zeros(steps) for name in VARYING}
        return replace(store, initial_kwh=self.energy_kwh, **numbers)


def covered(view: View) -> slice:
    """The intervals that the gate which is due decides on."""
    return view.tomorrow if (gate := view.gate) is None else gate.span


def covered_slots(view: View) -> np.ndarray:
    """For each of those, its entry in a schedule by time of day."""
    return np.asarray(view._case.series["slot"][view._now :][covered(view)])


def steps_to_decision(view: View) -> int:
    """The intervals until the next decision of the calendar or the end, and at most 25 hours."""
    return int(min(view._episode[_DUE] - view._now, longest_day(view._case.steps_per_day)))


def known_intervals(view: View, hours: float, age: int = 0) -> np.ndarray:
    """The coming intervals as records for the solvers: as known now, and with no load or PV.

    With `age`, long and short prices are as they were forecast that many intervals ago.
    """
    case, now, steps = view._case, view._now, view._steps(hours)
    intervals = as_bytes(case.series)[now : now + steps].copy().view(case.series.dtype)
    intervals["prosumption_kw"] = intervals["pv_kw"] = 0.0
    if case.lowering:
        intervals["import_limit_kw"] = case.lowering.usual_kw[now : now + steps]
    market = case.scenario.market
    if case.scenario.buys_off_the_schedule:  # a schedule's bounds then rest on measurements up to its gate
        hidden = intervals[view.tomorrow.stop if view.committing else len(view._committed_kw) :]
        if market.min_schedule_kw is None:
            hidden["least_schedule_kw"] = -hidden["export_limit_kw"]
        if market.max_schedule_kw is None:
            hidden["most_schedule_kw"] = hidden["import_limit_kw"]
    if case.lowering:
        intervals["import_limit_kw"] = case.lowering.known_kw(now, steps)
    if (book := case.prices).rows:
        book.fill(intervals, book.source.at(now, steps))
    if age and book.source.reacts:
        earlier = intervals.copy()
        book.fill(earlier, book.source.at(now - age, age + steps)[:, age:])
        for key in ("long_price", "short_price"):
            intervals[key] = earlier[key] + intervals["import_price"] - earlier["import_price"]
    return intervals
