"""Asking an agent on a live site what a run would ask it, and standing in when it fails."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dfenv.data.calendar import DAY_AHEAD
from dfenv.errors import InputError
from dfenv.evaluation.gates import daily_gate
from dfenv.evaluation.planning import Plan, plan_at
from dfenv.live.shortcomings import shortcomings, weather_notes
from dfenv.live.site import LiveSite
from dfenv.model.outcome import column_names
from dfenv.recipes.car import Car
from dfenv.recipes.recipe import Store
from dfenv.simulation.agent import Agent, Setpoint, as_setpoint
from dfenv.simulation.controller import Controller
from dfenv.simulation.projection import coming_outcome
from dfenv.simulation.view import StoreView, View


@dataclass(frozen=True)
class Dispatch:
    """One interval: what to hold through it, and the powers that follow if the forecast comes true."""

    time: pd.Timestamp
    setpoint: Setpoint
    """The agent's own words. They say who takes up an error of the forecast."""
    grid_kw: float
    battery_kw: float
    stores_kw: dict[str, float]
    curtailed_kw: float
    """The PV to give up."""
    notes: tuple[str, ...]
    bids_kw: dict[str, pd.Series] = field(default_factory=dict)
    """For each further market whose gate is now: the reserve to sell, or the power to buy, by interval."""


class Duty:
    """`controller` is fitted on the site's case."""

    def __init__(self, controller: Controller, site: LiveSite) -> None:
        self.controller, self._site = controller, site
        self._dispatched, self._asked_for = site.now - 1, -1
        """The last interval that got a setpoint, and the last day for which the agent made a schedule."""
        self._ahead: dict[int, np.ndarray] = {}
        self._answer: tuple[tuple[int, int], Dispatch] | None = None
        self._plans: dict[int, Plan] = {}
        """The day-ahead ones by their day; and those of further markets, by their row in the calendar."""
        self._market_plans: dict[int, Plan] = {}

    def overruled(self, day: int) -> None:
        """Another schedule holds for that day than its own."""
        self._plans.pop(day, None)
        self._ahead, days = {}, self._site.case.calendar.days
        firsts = self._site.case.calendar.decisions["first"]
        self._market_plans = {row: own for row, own in self._market_plans.items() if days[firsts[row]] != day}

    def take_plans(self, earlier: "Duty") -> None:
        """Those for tomorrow, from the duty before a refit, whose calendar may count from another day."""
        calendar, old_calendar = self._site.case.calendar, earlier._site.case.calendar
        day, old_day = self._tomorrow()[0], earlier._site.day_of(earlier._site.next) + 1
        if old_day in earlier._plans:
            self._plans[day] = earlier._plans[old_day]
        for row, own in earlier._market_plans.items():
            _, _, first, _, place = old_calendar.decisions[row].item()
            if old_calendar.days[first] == old_day:
                self._market_plans[calendar.row_of(day, place)] = own

    def dispatch(self) -> Dispatch:
        """Asked again with no news in between, it gives the same."""
        site = self._site
        if self._answer and self._answer[0] == (site.now, site.revision):
            return self._answer[1]
        notes = self._pass_gate()
        bids_kw = self._bid(notes)
        view = site.course.view(site.now)
        site.course.order(site.now, order := self._order(view, notes))
        grid_kw, battery_kw, curtailed_kw, *stores_kw = self._expected_kw(view, order, notes)
        made = Dispatch(
            site.clock.time(site.now),
            as_setpoint(order, view),
            grid_kw,
            battery_kw,
            dict(zip(site.case.stores, stores_kw, strict=True)),
            curtailed_kw,
            tuple(dict.fromkeys([*notes, *site.waiting, *shortcomings(site)])),
            bids_kw,
        )
        site.waiting, self._dispatched, self._answer = [], site.now, ((site.now, site.revision), made)
        return made

    def plan(self, market: str | None) -> Plan:
        site, course = self._site, self._site.course
        day, gate = self._tomorrow()
        if site.case.calendar.starts[day] >= course.stop:
            raise InputError("There is no tomorrow to plan, as today is time.test_end. Leave that key out.")
        if market is not None:
            return self._plan_in(market, day)
        if gate > site.now or (day not in course.schedules_kw and gate >= course.oldest):
            self._require_gates_before(site.case.calendar.row_of(day, DAY_AHEAD))
            self._commit()
        if day not in self._plans:
            raise InputError(
                f"The gate passed at {site.clock.text(gate)}, "
                + (
                    "and tomorrow's schedule is the one that keep() was given, or that another version "
                    "saved. There is nothing to plan until tomorrow."
                    if day in course.schedules_kw
                    else "before the operator began. Give tomorrow's schedule to keep(), or plan again "
                    "tomorrow."
                )
            )
        return self._plans[day]

    def _tomorrow(self) -> tuple[int, int]:
        """That day, and the gate before it."""
        today = self._site.day_of(self._site.now)
        return today + 1, int(self._site.case.calendar.gates[today])

    def _pass_gate(self) -> list[str]:
        site, course, (day, gate) = self._site, self._site.course, self._tomorrow()
        due = course.oldest <= gate <= site.now and site.case.calendar.starts[day] < course.stop
        if not (due and site.case.scenario.market.day_ahead) or self._asked_for == day:
            return []
        if day in course.schedules_kw:
            # An agent may keep what it plans for its stores.
            self._asked(site.case.calendar.row_of(day, DAY_AHEAD), [])
            return []
        troubles = self._commit()
        return [
            *troubles,
            "The gate has come, and tomorrow's schedule is made. plan() gives it, for the market.",
        ]

    def _plan_in(self, market: str, day: int) -> Plan:
        site, course, calendar = self._site, self._site.course, self._site.case.calendar
        row = calendar.row_of(day, daily_gate(site.case.scenario, market)[0])
        due = calendar.decisions["due"][row]
        if due == site.now:
            site.note(self._pass_gate())
        if due > site.now or (due == site.now and row not in course.bids_kw):
            if calendar.row_of(day, DAY_AHEAD) < row and day not in course.schedules_kw:
                raise InputError(
                    f'"{market}" comes after the day-ahead gate. Call plan() first, or give '
                    "tomorrow's schedule to keep()."
                )
            self._require_gates_before(row)
            self._bid_at(row)
        if row not in self._market_plans or row not in course.bids_kw:
            raise InputError(
                f'The gate of "{market}" passed at {site.clock.text(due)}, and no plan of its own '
                "stands there. Give what the market holds to keep(), unless you have."
            )
        return self._market_plans[row]

    def _require_gates_before(self, row: int) -> None:
        """An answer rests on all gates before it. Out of turn, it could sell the same battery twice."""
        site, calendar, day = self._site, self._site.case.calendar, self._tomorrow()[0]
        for place, (name, market) in enumerate(site.case.scenario.markets.items()):
            if not market.gate or (earlier := calendar.row_of(day, place)) >= row:
                continue
            if calendar.decisions["due"][earlier] >= site.now and earlier not in site.course.bids_kw:
                raise InputError(
                    f'"{name}" is decided before this gate, and has no bid yet. Call plan(gate="{name}") '
                    f"first, or give its {name}_kw to keep()."
                )

    def _withdraw_after(self, row: int) -> list[str]:
        """Withdraw the early bids that rested on that gate. Returns a note for each answer that did."""
        site, calendar, day = self._site, self._site.case.calendar, self._tomorrow()[0]
        places = calendar.decisions["market"][site.course.withdraw_after(row, site.now)]
        names = [name for place, name in enumerate(site.case.scenario.markets) if place in places]
        notes = [f'The bid in "{name}" rested on this gate, and lapses. Plan it again.' for name in names]
        if day in self._plans and row < calendar.row_of(day, DAY_AHEAD):
            notes.append("Tomorrow's schedule was planned before this bid. Call plan() again.")
        return notes

    def _bid(self, notes: list[str]) -> dict[str, pd.Series]:
        """Answer the further gates that are due now, once each. One that has passed cannot be made up."""
        site, course, bids_kw = self._site, self._site.course, {}
        for row in course.gates_between(min(self._dispatched + 1, site.now), site.now + 1):
            _, due, first, stop, place = site.case.calendar.decisions[row].item()
            name = list(site.case.scenario.markets)[place]
            if name in site.case.scenario.trades and site.day_of(first) not in course.schedules_kw:
                notes.append(
                    f'Nothing is bid in "{name}", as the schedule that it would change is not known.'
                )
            elif due == site.now:
                notes[:0] = self._bid_at(row) if row not in course.bids_kw else []
                times = pd.DatetimeIndex([site.clock.time(each) for each in range(first, stop)], name="time")
                bids_kw[name] = pd.Series(course.bids_kw[row], times, name=f"{name}_kw", copy=True)
            elif row not in course.bids_kw:
                notes.append(f'No setpoint was asked for at a gate of "{name}", so nothing was bid there.')
        return bids_kw

    def _bid_at(self, row: int) -> list[str]:
        """Ask the agent, and keep its bid. Returns notes on how that came about."""
        site, course, notes = self._site, self._site.course, list[str]()
        _, due, first, stop, place = site.case.calendar.decisions[row].item()
        name, self._ahead = list(site.case.scenario.markets)[place], {}
        if stop - first > 1:
            plan = self._asked(row, notes, f'Nothing is bid in "{name}".')
            notes += self._withdraw_after(row)
            self._market_plans = {
                each: own for each, own in self._market_plans.items() if each in course.bids_kw
            }
            self._market_plans[row] = replace(
                plan,
                notes=tuple(dict.fromkeys((*notes, *self._bridged(due), *shortcomings(site), *plan.notes))),
            )
            course.keep_bids(site.day_of(first), place, plan.table[f"{name}_kw"].to_numpy(), site.now)
            site.revision += 1
            return notes
        try:
            course.bid(row, self.controller.decide(course.view_at(row)))
        except Exception as error:
            course.bids_kw[row] = np.zeros(1)
            notes.append(f'{error} Nothing is bid in "{name}".')
        return notes

    def _bridged(self, gate: int) -> list[str]:
        hours = (gate - self._site.now) * self._site.feed.site.hours
        return [f"The forecast bridges the {hours:g} h to the gate."] * (hours > 0)

    def _commit(self) -> list[str]:
        """Make tomorrow's schedule and keep it. Returns notes on how that came about."""
        site, (day, gate) = self._site, self._tomorrow()
        row, notes = site.case.calendar.row_of(day, DAY_AHEAD), self._bridged(gate)
        if gate < site.now:
            notes.append(
                f"The gate passed at {site.clock.text(gate)}. If the market holds another schedule, give "
                "that to keep()."
            )
        if day in site.course.schedules_kw and day not in self._plans:
            notes.append("This plan replaces the schedule that keep() was given for tomorrow.")
        plan = self._asked(row, notes)
        site.course.keep(day, plan.schedule_kw.to_numpy())
        notes += self._withdraw_after(row)
        site.revision += 1
        self._plans = {
            day: replace(plan, notes=tuple(dict.fromkeys((*notes, *shortcomings(site), *plan.notes))))
        }
        return notes

    def _asked(self, row: int, notes: list[str], otherwise: str = "The schedule is the forecast.") -> Plan:
        """The agent's plan at that gate for tomorrow; if it fails, that of an agent that plans nothing."""
        site, day, gate = self._site, self._tomorrow()[0], int(self._site.case.calendar.decisions["due"][row])
        site.bridge(gate)
        site.case.lay_out_anew(site.feed.site)
        view, weather = site.course.view_at(row), weather_notes(site.case, day)
        # An agent's time must not run ahead of the clock, so a copy plans early.
        controller = copy.deepcopy(self.controller) if gate > site.now else self.controller
        if controller is self.controller and view.committing:
            self._asked_for, self._ahead = day, {}
        try:
            return plan_at(controller, view, [*weather])
        except Exception as error:
            notes.insert(0, f"{error} {otherwise}")
            return plan_at(Controller(Agent(), controller.name), view, weather)

    def _order(self, view: View, notes: list[str]) -> np.ndarray:
        now, course = self._site.now, self._site.course
        if (skipped := now - max(self._dispatched + 1, course.first)) > 0:
            notes.append(
                f"No setpoint was asked for {skipped * view.step_hours:g} h, which count as having tracked "
                "the schedule."
            )
        if now < course.first:
            return course.usual_order(now)
        if now not in self._ahead:
            try:
                orders = self.controller.dispatch(view)
            except Exception as error:
                notes.insert(0, f"{error} The schedule is tracked in its place.")
                return course.usual_order(now)
            if len(orders) == 1:
                return np.asarray(orders[0])
            self._ahead = dict(enumerate(orders, now))
        return self._ahead[now]

    def _as_known(self, store: StoreView) -> Store:
        """Through the coming interval. An agent may expect a car, but only one that has come draws power."""
        case, now = self._site.case, self._site.now
        if not isinstance(case.scenario.recipes[store.name], Car):
            return store.ahead(case.site.hours)
        return replace(
            case.stores[store.name].mapped(lambda values: values[now : now + 1]), initial_kwh=store.energy_kwh
        )

    def _expected_kw(self, view: View, order: np.ndarray, notes: list[str]) -> list[float]:
        """The exchange, the battery's power, the PV that is given up, and each store's power."""
        try:
            outcome = coming_outcome(view, order, [self._as_known(each) for each in view.stores.values()])
        except Exception as error:
            notes.append(
                f"A forecaster failed, so the expected powers rest on the last measured day: {error}"
            )
            outcome = self._site.course.outcome(self._site.now)
        names = column_names(stores := self._site.case.stores)
        return [
            float(outcome[names.index(f"{name}_kw")]) for name in ("grid", "battery", "curtailed", *stores)
        ]
