"""What an agent knows when it decides."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfenv.compiled import Record, compiled, frozen
from dfenv.data.site import HORIZON_DAYS
from dfenv.errors import InputError, suggest
from dfenv.forecasts.issued import Forecast
from dfenv.model.feeder import energy_after
from dfenv.model.records import VARYING
from dfenv.recipes.recipe import Store
from dfenv.released import ViewNames
from dfenv.schema.scenario import Battery, Grid, Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.episode import EPISODE
from dfenv.simulation.prices import Prices

_LATER, _GATE, _TODAY, _TOMORROW, _ENERGY, _LOWEST, _HIGHEST, _PEAK, _COMMITTING = map(
    list(EPISODE.names or ()).index,
    ("later", "gate", "today", "tomorrow", "energy_kwh", "lowest_kw", "highest_kw", "peak_kw", "committing"),
)
"""Places in an episode as a tuple, which is quicker to read than the record."""
_NO_LIMITS = np.empty(0)


class Measurements(NamedTuple):
    load_kw: np.ndarray
    pv_kw: np.ndarray
    prosumption_kw: np.ndarray


class Limits(NamedTuple):
    import_limit_kw: np.ndarray
    export_limit_kw: np.ndarray


class View(ViewNames):
    """What an agent knows when it decides: read-only, in physical units, with nothing from the future.

    Every array that looks ahead starts now, so `view.tomorrow` picks the day to commit from any of them.
    """

    __slots__ = (
        "_case",
        "_committing",
        "_energy_kwh",
        "_episode",
        "_first",
        "_now",
        "_plant",
        "_scenario",
        "_schedule",
        "_slot",
        "_stop",
        "_stored_kwh",
    )

    def __init__(
        self,
        case: Case,
        scenario: Scenario,
        plant: Record,
        episode: Record,
        schedule: np.ndarray,
        stores: np.ndarray,
    ) -> None:
        self._case, self._scenario, self._plant, self._schedule = case, scenario, plant, schedule.copy()
        self._stored_kwh = stores["energy_kwh"].tolist() if len(stores) else ()
        self._episode = fields = episode.item()
        self._now, self._slot, self._first, self._stop = fields[:4]
        self._energy_kwh, self._committing = fields[_ENERGY], fields[_COMMITTING]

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
        return int(self._slot)

    @property
    def steps_left(self) -> int:
        """The intervals from now to the end of the episode, less any that gaps in the data leave out."""
        return int(self._stop + self._episode[_LATER] - self._now)

    @property
    def tomorrow(self) -> slice:
        """Where tomorrow lies in an array that starts now. It has 23 or 25 hours when wall clocks change."""
        start = self._episode[_TODAY] - self._slot
        return slice(start, start + self._episode[_TOMORROW])

    @property
    def committing(self) -> bool:
        """Whether tomorrow's schedule is due now."""
        return bool(self._committing)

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
        today = self._schedule[self._slot : self._episode[_TODAY]]
        return energy_after(
            today, self._case.midnight_forecasts.mean_kw(self._now), self._energy_kwh, self._plant
        )

    @property
    def schedule_kw(self) -> np.ndarray:
        """The committed grid power from now on. Empty before the first commitment, and with no market."""
        if self._now < self._first or not self._scenario.market.day_ahead:
            return frozen(np.empty(0))
        today, tomorrow = self._episode[_TODAY], self._episode[_TOMORROW]
        decided = self._slot >= self._episode[_GATE] and not self._committing
        return frozen(
            self._schedule[
                self._slot : today + tomorrow * (decided and self._stop - self._now > today - self._slot)
            ]
        )

    @property
    def today_kw(self) -> tuple[float, float] | None:
        """The lowest and the highest exchange of the day so far; None before its first interval has run."""
        begun = self._slot and self._now > self._first
        return (self._episode[_LOWEST], self._episode[_HIGHEST]) if begun else None

    @property
    def current(self) -> Measurements | None:
        """The coming interval's load and PV, where `control.observe_current` is set."""
        if not self._scenario.control.observe_current:
            return None
        site = self._case.site
        return Measurements(site.load_kw[self._now], site.pv_kw[self._now], site.prosumption_kw[self._now])

    def past(self, hours: float = 24) -> Measurements:
        """The measurements of the last `hours`, oldest first; fewer where the data begins later."""
        site = self._case.site
        span = slice(max(self._now - round(hours / self.step_hours), 0), self._now)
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
        """Each column of the weather over the coming `hours`, as the forecaster has it."""
        span = slice(self._now, self._now + self._steps(hours))
        return {name: frozen(values[span]) for name, values in self._case.site.weather.items()}

    def co2_kg_per_kwh(self, hours: float = 48) -> np.ndarray:
        """The grid's carbon intensity over the coming `hours`, which counts as known."""
        return self._ahead("co2_kg_per_kwh", hours)

    def period_steps_left(self, hours: float = 48) -> np.ndarray:
        """For each coming interval, how many remain in its period of the demand charge, itself included."""
        return self._ahead("period_left", hours)

    def _ahead(self, name: str, hours: float) -> np.ndarray:
        return np.array(self._case.series[name][self._now : self._now + self._steps(hours)])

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


def tomorrows_slots(view: View) -> np.ndarray:
    """For each of tomorrow's real intervals, its entry in a schedule by time of day."""
    return np.asarray(view._case.series["slot"][view._now :][view.tomorrow])


def known_intervals(view: View, hours: float, age: int = 0) -> np.ndarray:
    """The coming intervals as records for the solvers: as known now, and with no load or PV.

    With `age`, long and short prices are as they were forecast that many intervals ago.
    """
    case, now, steps = view._case, view._now, view._steps(hours)
    intervals = _without_measurements(
        case.series,
        now,
        steps,
        view.tomorrow.stop if view._slot >= view._episode[_GATE] else view.tomorrow.start,
        (case.lowering.usual_kw if case.lowering else _NO_LIMITS)[now : now + steps],
    )
    if case.lowering:
        intervals["import_limit_kw"] = case.lowering.known_kw(now, steps)
    if (book := case.prices).rows:
        book.fill(intervals, book.source.at(now)[:, :steps])
    if age and book.source.reacts:
        earlier = intervals.copy()
        book.fill(earlier, book.source.at(now - age)[:, age : age + steps])
        for key in ("long_price", "short_price"):
            intervals[key] = earlier[key] + intervals["import_price"] - earlier["import_price"]
    return intervals


@compiled
def _without_measurements(
    series: np.ndarray, now: int, steps: int, bounded: int, usual_kw: np.ndarray
) -> np.ndarray:
    """The bounds on a schedule rest on measurements up to its gate, so from `bounded` on they are hidden."""
    intervals = series[now : now + steps].copy()
    for lead in range(steps):
        own = intervals[lead]
        own.prosumption_kw = own.pv_kw = 0.0
        if len(usual_kw):
            own.import_limit_kw = usual_kw[lead]
        if lead >= bounded:
            own.least_schedule_kw, own.most_schedule_kw = -own.export_limit_kw, own.import_limit_kw
    return intervals
