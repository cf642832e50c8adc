"""What a live site has done lately: its schedules and orders, and the state that follows from them."""

from typing import NamedTuple

import numpy as np

from dfenv.compiled import record
from dfenv.live.intake import BATTERY, PEAK
from dfenv.model.outcome import column_names
from dfenv.simulation.case import Case
from dfenv.simulation.episode import EPISODE, Simulation, at_rows, schedule_room
from dfenv.simulation.orders import BY_GRID, MAX_GRID_KW, MIN_GRID_KW, SETPOINT_KW, tracking_orders
from dfenv.simulation.rollout import roll_out
from dfenv.simulation.view import View

KEPT_DAYS = 3
"""A measurement that comes so much later no longer changes the state."""


class State(NamedTuple):
    """At the start of an interval."""

    held_kwh: dict[str, float]
    """By the battery and by each store, under the name of their column."""
    peak_kw: float
    lowest_kw: float
    highest_kw: float


class Course:
    """Where a charge is not measured, the model of the site carries it on from the last one that was."""

    def __init__(self, case: Case, start: int, state: State) -> None:
        self._case, self._states = case, {start: state}
        self._charges: dict[int, dict[str, float]] = {}
        self._orders: dict[int, np.ndarray] = {}
        self.schedules_kw: dict[int, np.ndarray] = {}
        """By day."""
        calendar = case.calendar
        next_day = int(np.searchsorted(calendar.gates, start)) + 1
        self.first = int(calendar.starts[next_day]) if case.scenario.market.day_ahead else start
        """Before this interval there is no schedule yet, and the battery rests."""
        self.stop = int(calendar.starts[case.splits.test.stop])

    @property
    def oldest(self) -> int:
        """The first interval whose state is kept."""
        return next(iter(self._states))

    def keep(self, day: int, schedule_kw: np.ndarray) -> None:
        start = int(self._case.calendar.starts[day])
        self.schedules_kw[day], self.first = np.array(schedule_kw, float), min(self.first, start)
        self.doubt(start)

    def order(self, now: int, order: np.ndarray) -> None:
        self._orders[now] = order
        self.doubt(now)

    def charged(self, now: int, held_kwh: dict[str, float]) -> bool:
        """Take what was measured at the start of `now`. Returns whether that is new."""
        if now < self.oldest or held_kwh.items() <= self._charges.get(now, {}).items():
            return False
        self._charges[now] = self._charges.get(now, {}) | held_kwh
        self.doubt(now)
        return True

    def assume(self, column: str, held_kwh: float) -> None:
        """What a store held in the oldest state, unless that was measured."""
        self._states[self.oldest].held_kwh[column] = held_kwh
        self.doubt(self.oldest)

    def is_charge_measured(self, now: int) -> bool:
        return BATTERY in self._charges.get(now, ())

    def doubt(self, now: int) -> None:
        """Work out again all that follows the start of this interval."""
        for later in range(max(now, self.oldest) + 1, self.oldest + len(self._states)):
            del self._states[later]

    def forget(self, now: int) -> None:
        """All that lies more than `KEPT_DAYS` before `now`."""
        oldest = max(now - KEPT_DAYS * self._case.steps_per_day, self.oldest)
        self.state(oldest)
        for table in (self._states, self._charges, self._orders):
            for interval in [each for each in table if each < oldest]:
                del table[interval]
        today = self._case.calendar.days[oldest]
        self.schedules_kw = {day: own for day, own in self.schedules_kw.items() if day >= today}

    def state(self, now: int) -> State:
        for earlier in range(self.oldest + len(self._states) - 1, now):
            self._states[earlier + 1] = self._after(earlier)
        state, measured = self._states[now], dict(self._charges.get(now, {}))
        return state._replace(peak_kw=measured.pop(PEAK, state.peak_kw), held_kwh=state.held_kwh | measured)

    def usual_order(self, now: int) -> np.ndarray:
        """To track the schedule; before the first, to let the battery rest as far as the line allows."""
        order = tracking_orders(1, len(self._case.stores))[0]
        if now < self.first:
            interval = self._case.series[now]
            order[[BY_GRID, SETPOINT_KW]] = 0.0
            order[[MIN_GRID_KW, MAX_GRID_KW]] = -interval["export_limit_kw"], interval["import_limit_kw"]
        return np.asarray(order)

    def view(self, now: int, committing: bool = False) -> View:
        return View(self._case, self._case.scenario, self._simulation(now, committing))

    def _simulation(self, now: int, committing: bool) -> Simulation:
        """As a run would have it at the start of `now`: before the decision if `committing`, else after."""
        case, calendar, state = self._case, self._case.calendar, self.state(now)
        row = int(np.searchsorted(calendar.decisions["due"], now + (not committing)))
        decision, today = calendar.decisions[row], int(calendar.days[now])
        schedule_kw, committed = np.zeros(schedule_room(case.steps_per_day)), now
        if case.scenario.market.day_ahead and now >= self.first:
            committed = calendar.starts[today + 1]  # a day that has no schedule has one of zeros
        for day in self.schedules_kw.keys() & {today, today + 1}:
            if (start := calendar.starts[day]) < decision["first"]:
                own_kw = self.schedules_kw[day][max(now - start, 0) :]
                schedule_kw[max(start - now, 0) :][: len(own_kw)] = own_kw
                committed = max(committed, calendar.starts[day + 1])
        episode = record(
            EPISODE,
            now=now,
            first=self.first,
            stop=self.stop,
            decision=row,
            due=decision["due"] if decision["first"] < self.stop else self.stop,
            origin=now,
            committed=committed,
            energy_kwh=state.held_kwh[BATTERY],
            **dict(zip(State._fields[1:], state[1:], strict=True)),
        )
        stores = None
        if case.stores:
            stores = at_rows(case.store_records, case.store_columns[now - 1])
            stores["energy_kwh"] = [state.held_kwh[f"{name}_kwh"] for name in case.stores]
        return Simulation(
            episode, schedule_kw, stores, case.plant, case.series, case.store_columns, calendar.decisions
        )

    def outcome(self, now: int) -> np.ndarray:
        """Of that interval, on the site's data or their stand-ins."""
        return self._run(now)[1]

    def _run(self, now: int) -> tuple[Simulation, np.ndarray]:
        simulation, order = self._simulation(now, False), self._orders.get(now)
        outcomes = np.zeros((1, len(column_names(self._case.stores))))
        roll_out(simulation, (self.usual_order(now) if order is None else order)[None], outcomes)
        return simulation, outcomes[0]

    def _after(self, now: int) -> State:
        simulation = self._run(now)[0]
        episode, stores = simulation.episode, simulation.stores
        held_kwh = {BATTERY: float(episode["energy_kwh"])}
        for place, name in enumerate(self._case.stores):
            held_kwh[f"{name}_kwh"] = float(stores["energy_kwh"][place])  # type: ignore[index]
        return State(held_kwh, *(float(episode[name]) for name in State._fields[1:]))
