"""An agent that plans and dispatches as measurements come."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from dfenv.errors import InputError, UnsuitableError
from dfenv.evaluation.planning import Plan, as_schedule, refuse_foresight
from dfenv.forecasts.forecaster import Forecaster
from dfenv.live import saving
from dfenv.live.duty import Dispatch, Duty
from dfenv.live.intake import rows_of
from dfenv.live.opening import Opening, Told, open_feed
from dfenv.live.saving import UNNAMED, Memory
from dfenv.live.site import LiveSite
from dfenv.schema.loading import ScenarioLike, load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.caveats import ignored_terms
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import AgentLike, Controller


class Operator:
    """An agent at work. It is fitted on the scenario's data, and then takes measurements as they come.

    It starts at the end of that data, or at `now`, with `energy_kwh` stored and today's `schedule` to keep.
    The agent is asked what a run would ask it, and sees what a run would show it.
    """

    notes: tuple[str, ...]
    """What holds for all of its answers, such as what was inferred of the files."""

    def __init__(
        self,
        agent: AgentLike,
        scenario: ScenarioLike,
        energy_kwh: float,
        schedule: Any = None,
        *,
        now: Any = None,
        stores_kwh: Mapping[str, float] | None = None,
        peak_kw: float = 0.0,
        forecaster: Forecaster | str | None = None,
    ) -> None:
        scenario, notes = load_scenario(scenario), list[str]()
        self._open(agent, scenario, forecaster, open_feed(scenario, now))
        self._site.begin_with(energy_kwh, stores_kwh or {}, peak_kw, notes)
        if schedule is not None:
            self.keep(schedule)
        if scenario.markets:
            notes.append(
                "At the gates before its start, only what a schedule's columns say counts as traded or sold."
            )
        self._fit(notes)

    @property
    def time(self) -> pd.Timestamp:
        """The start of the interval that `dispatch` would be for."""
        return self._site.clock.time(self._site.next)

    def measure(self, time: Any, **values: float | None) -> None:
        """Take the values of the interval that began at `time`, by their columns' names.

        `load_kw` and `pv_kw` are means over it. `energy_kwh`, and `NAME_kwh` for a store, hold at its end.
        """
        self._site.take([(time, values)])

    def receive(self, table: pd.DataFrame | pd.Series) -> None:
        """The same for many intervals, with their times as the index: tomorrow's prices, or a backlog."""
        self._site.take(rows_of(table, self._scenario.time.step_minutes))

    def plug_in(self, time: Any, departure: Any, kwh: float, store: str | None = None) -> None:
        """A car arrived at `time`, and needs `kwh` by its `departure`. Tell it again to change those."""
        self._site.plug_in(store, time, departure, kwh)

    def keep(self, schedule: Any) -> None:
        """Take this as what is committed for its day, today or tomorrow, in place of any plan of its own."""
        self._require_market()
        self._duty.overruled(self._site.keep(as_schedule(schedule, self._scenario)))

    def dispatch(self, time: Any = None) -> Dispatch:
        """What to do in the interval that begins at `time`; by default, after the latest measurement."""
        self._site.advance(time)
        return self._duty.dispatch()

    def plan(self, time: Any = None, gate: str | None = None) -> Plan:
        """Tomorrow's schedule, which it then keeps. Before the gate, the forecast bridges the time left.

        `gate` names a trade or a reserve in place of the day-ahead market.
        """
        self._require_market()
        self._site.advance(time)
        return self._duty.plan(gate)

    def refit(self) -> None:
        """Read the scenario's files again, add all that it was told, and fit forecasters and agent."""
        agent = self._spec or copy.deepcopy(self._duty.controller.agent)
        fitted = self._from_memory(self._memory(), agent, self._forecaster)
        fitted._duty.take_plans(self._duty)
        vars(self).update(vars(fitted))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, whole or not at all."""
        saving.save(self, self._memory(), Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str], agent: AgentLike | None = None) -> "Operator":
        """The operator as it was saved. Load only your own: the file holds a pickle, which can run code.

        One that another version saved is fitted again, and then needs `agent` if that had no name.
        """
        if isinstance(memory := saving.load(Path(path)), Operator):
            return memory
        if not (agent := agent or memory.agent):
            raise InputError(f"{path} must be fitted again, and its agent had no name. Pass it as agent=.")
        if memory.forecaster == UNNAMED:
            raise InputError(f"{path} must be fitted again, and its forecaster had no name. Make a new one.")
        operator = cls._from_memory(memory, agent, memory.forecaster)
        operator._site.note(["Another version saved this operator, so it was fitted again."])
        return operator

    def _open(
        self, agent: AgentLike, scenario: Scenario, forecaster: Forecaster | str | None, opening: Opening
    ) -> None:
        controller = Controller(agent)
        if controller.agent.runs_homes_apart:
            raise UnsuitableError(
                f'"{controller.name}" runs each home\'s battery, and an operator pools them.'
            )
        self._spec, self._scenario, self._forecaster = (
            agent if isinstance(agent, str) else None,
            scenario,
            forecaster,
        )
        self._site = LiveSite(opening, forecaster)
        refuse_foresight(controller, self._site.case, "An operator")
        self._duty = Duty(controller, self._site)

    def _fit(self, notes: list[str]) -> None:
        case, controller = self._site.case, self._duty.controller
        fit(controller, case)
        controller.reset(None, 0)
        self.notes = (
            *notes,
            *ignored_terms(controller.name, controller.agent.plans_for, case.scenario),
            *case.notes,
        )
        self._site.go_live()

    def _require_market(self) -> None:
        if not self._scenario.market.day_ahead:
            raise UnsuitableError("There is no schedule, as market.day_ahead is false.")

    def _memory(self) -> Memory:
        site, now = self._site, self._site.next
        return Memory(
            self._scenario,
            self._spec,
            self._forecaster if isinstance(self._forecaster, str | None) else UNNAMED,
            site.clock.time(now),
            Told.of(site.feed, site.case.scenario),
            {day - site.day_of(now): own for day, own in site.course.schedules_kw.items()},
            site.course.state(now),
            now >= site.course.first,
            site.course.bids_from(now),
        )

    @classmethod
    def _from_memory(
        cls, memory: Memory, agent: AgentLike, forecaster: Forecaster | str | None
    ) -> "Operator":
        operator = cls.__new__(cls)
        operator._open(
            agent, memory.scenario, forecaster, open_feed(memory.scenario, memory.now, memory.told)
        )
        (site := operator._site).begin(memory.state, memory.state.held_kwh)
        if memory.begun:
            site.course.first = min(site.course.first, site.now)
        for days, schedule_kw in memory.schedules_kw.items():
            site.course.keep(site.day_of(site.now) + days, schedule_kw)
        site.course.take_bids(site.now, memory.bids_kw)
        operator._fit([])
        return operator
