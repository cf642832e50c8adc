"""What a live site has done lately: its schedules and orders, and the state that follows from them."""

from typing import NamedTuple

import numpy as np

from dfenv.compiled import record
from dfenv.data.calendar import DAY_AHEAD
from dfenv.live.intake import BATTERY, PEAK
from dfenv.model.markets import ROOM
from dfenv.model.outcome import column_names
from dfenv.simulation.case import Case
from dfenv.simulation.episode import EPISODE, Simulation, at_rows, schedule_room
from dfenv.simulation.orders import BY_GRID, MAX_GRID_KW, MIN_GRID_KW, SETPOINT_KW, tracking_orders
from dfenv.simulation.rollout import commit, roll_out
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
        """The day-ahead ones, by day."""
        self.bids_kw: dict[int, np.ndarray] = {}
        """What was bought or sold in further markets, by the gate's row in the calendar."""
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

    def bid(self, row: int, wanted_kw: np.ndarray) -> None:
        """Trade or sell at that gate, within what is allowed there."""
        _, due, first, stop, place = self._case.calendar.decisions[row].item()
        commit(simulation := self._simulation(due, row), wanted_kw)
        assert simulation.markets is not None
        self.bids_kw[row] = simulation.markets["sold_kw"][place, np.arange(first, stop) % ROOM]
        self.doubt(first)

    def keep_bids(self, day: int, market: int, bids_kw: np.ndarray, now: int) -> None:
        """Those of a whole day. Where each interval has a gate, a zero whose gate is to come is no bid."""
        decisions, (start, stop) = self._case.calendar.decisions, self._case.calendar.starts[day : day + 2]
        own = (decisions["market"] == market) & (start <= decisions["first"]) & (decisions["first"] < stop)
        for row in np.flatnonzero(own).tolist():
            _, due, first, end, _ = decisions[row].item()
            if len(own_kw := bids_kw[first - start : end - start]) > 1 or due < now or own_kw.any():
                self.bids_kw[row] = np.array(own_kw)
        self.doubt(start)

    def fold_in_auctions(self, day: int, now: int) -> None:
        """A schedule that is told holds all that auctions changed so far. Bids ahead of a gate lapse."""
        scenario, calendar = self._case.scenario, self._case.calendar
        for place, (name, market) in enumerate(scenario.markets.items()):
            if name in scenario.trades and market.gate:
                made_kw = self.bids_kw.pop(row := calendar.row_of(day, place), None)
                if made_kw is not None and calendar.decisions["due"][row] <= now:
                    self.bids_kw[row] = 0 * made_kw

    def withdraw_after(self, row: int, now: int) -> list[int]:
        """Bids that were made early rest on the gates before them. Returns the rows that lose theirs."""
        decisions = self._case.calendar.decisions
        lapsed = [each for each in self.bids_kw if each > row and decisions["due"][each] > now]
        for later in lapsed:
            del self.bids_kw[later]
        return lapsed

    def bids_from(self, now: int) -> list[tuple[int, int, list[float]]]:
        """As plain data, which holds in another calendar too."""
        gates = {row: self._case.calendar.decisions[row] for row in self.bids_kw}
        return [
            (int(gate["market"]), int(gate["first"] - now), self.bids_kw[row].tolist())
            for row, gate in gates.items()
        ]

    def take_bids(self, now: int, bids_kw: list[tuple[int, int, list[float]]]) -> None:
        decisions = self._case.calendar.decisions
        for place, first, own_kw in bids_kw:
            for row in np.flatnonzero((decisions["market"] == place) & (decisions["first"] == now + first)):
                self.bids_kw[int(row)] = np.array(own_kw)

    def gates_between(self, first: int, stop: int) -> list[int]:
        """The rows of further markets that are due in those intervals, and whose delivery it will see."""
        decisions = self._case.calendar.decisions
        rows = range(*np.searchsorted(decisions["due"], (first, stop)))
        return [row for row in rows if decisions["market"][row] != DAY_AHEAD and self._concerns(row)]

    def _concerns(self, row: int) -> bool:
        return bool(self.first <= self._case.calendar.decisions["first"][row] < self.stop)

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
        stops = self._case.calendar.decisions["stop"]
        self.bids_kw = {row: own for row, own in self.bids_kw.items() if stops[row] > oldest}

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

    def view(self, now: int) -> View:
        """After the gates that are due then."""
        return View(self._case, self._case.scenario, self._simulation(now, self._first_row(now + 1)))

    def view_at(self, row: int) -> View:
        due = int(self._case.calendar.decisions["due"][row])
        return View(self._case, self._case.scenario, self._simulation(due, row))

    def _first_row(self, due: int) -> int:
        return int(np.searchsorted(self._case.calendar.decisions["due"], due))

    def _schedule(self, now: int, row: int) -> tuple[np.ndarray, int]:
        """The day-ahead one from `now` on, and where it ends. A day that has none has one of zeros."""
        calendar, today = self._case.calendar, int(self._case.calendar.days[now])
        schedule_kw, committed = np.zeros(schedule_room(self._case.steps_per_day)), now
        for day in (today, today + 1) if self._case.scenario.market.day_ahead else ():
            start, stop = calendar.starts[day : day + 2]
            if start >= self.first and self._first_row(calendar.gates[day - 1]) < row:
                own_kw = self.schedules_kw.get(day, np.zeros(stop - start))[max(now - start, 0) :]
                schedule_kw[max(start - now, 0) :][: len(own_kw)] = own_kw
                committed = (
                    stop
                    if day == today or day in self.schedules_kw or self._case.scenario.markets
                    else committed
                )
        return schedule_kw, committed

    def _markets(self, now: int, row: int, schedule_kw: np.ndarray) -> np.ndarray | None:
        """With all that was bid before `row`. The trades are added to `schedule_kw`."""
        if not len(markets := self._case.market_records.copy()):
            return None
        for earlier in sorted(each for each in self.bids_kw if each < row):
            _, _, first, stop, place = self._case.calendar.decisions[earlier].item()
            if stop > now:
                intervals, own_kw = (
                    np.arange(max(first, now), stop),
                    self.bids_kw[earlier][max(now - first, 0) :],
                )
                markets["sold_kw"][place, intervals % ROOM], markets["decided"][place] = own_kw, stop
                schedule_kw[intervals - now] += own_kw * markets["trades"][place]
        return markets

    def _simulation(self, now: int, row: int) -> Simulation:
        """As a run would have it at the start of `now`, when that row of the calendar is next."""
        case, calendar, state = self._case, self._case.calendar, self.state(now)
        schedule_kw, committed = self._schedule(now, row)
        markets = self._markets(now, row, schedule_kw)
        while calendar.decisions["due"][row] < self.stop and not self._concerns(row):
            row += 1
        episode = record(
            EPISODE,
            now=now,
            first=self.first,
            stop=self.stop,
            decision=row,
            due=min(calendar.decisions["due"][row], self.stop),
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
            episode,
            schedule_kw,
            stores,
            case.plant,
            case.series,
            case.store_columns,
            calendar.decisions,
            markets,
        )

    def outcome(self, now: int) -> np.ndarray:
        """Of that interval, on the site's data or their stand-ins."""
        return self._run(now)[1]

    def _run(self, now: int) -> tuple[Simulation, np.ndarray]:
        simulation, order = self._simulation(now, self._first_row(now + 1)), self._orders.get(now)
        outcomes = np.zeros((1, len(column_names(self._case.stores, self._case.scenario.markets))))
        roll_out(simulation, (self.usual_order(now) if order is None else order)[None], outcomes)
        return simulation, outcomes[0]

    def _after(self, now: int) -> State:
        simulation = self._run(now)[0]
        episode, stores = simulation.episode, simulation.stores
        held_kwh = {BATTERY: float(episode["energy_kwh"])}
        for place, name in enumerate(self._case.stores):
            held_kwh[f"{name}_kwh"] = float(stores["energy_kwh"][place])  # type: ignore[index]
        return State(held_kwh, *(float(episode[name]) for name in State._fields[1:]))
