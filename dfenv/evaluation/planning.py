"""Tomorrow's schedule, from the data so far."""

import datetime as dt
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dfenv.data.assembly import open_site
from dfenv.data.calendar import Calendar
from dfenv.data.knowledge import settled_columns
from dfenv.data.site import Site
from dfenv.data.weather import reached
from dfenv.errors import InputError, UnsuitableError, suggest
from dfenv.evaluation.gates import at_gate, daily_gate, decided_by
from dfenv.evaluation.schedule_file import Schedule, read_schedule
from dfenv.forecasts.forecaster import Forecaster
from dfenv.model.store import MIN
from dfenv.plugins import number
from dfenv.recipes.car import Car
from dfenv.schema.loading import ScenarioLike, load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.agent import Clairvoyant
from dfenv.simulation.case import Case
from dfenv.simulation.caveats import ignored_terms
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import AgentLike, Controller
from dfenv.simulation.episode import filled
from dfenv.simulation.positions import auction_follows
from dfenv.simulation.projection import tomorrows_outcomes
from dfenv.simulation.trajectory import named
from dfenv.simulation.view import View

MOST_BRIDGED_HOURS = 24
MOST_OVERFULL = 1.25
"""A measured charge may pass the capacity by this factor. Beyond it, its unit is probably wrong."""
NOTED_IMBALANCE = 0.02
"""As a share of the energy exchanged."""
_DAYS_AHEAD = 4
"""The episode that a plan is made in runs on this long, so that no agent plans for its end."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Tomorrow's schedule."""

    table: pd.DataFrame
    """By the start of each interval: `schedule_kw`; and as expected, `prosumption_kw`, `battery_kw`,
    `energy_kwh` at its end, `import_price`, `cost`, `grid_kw`, `imbalance_kw` and each store's power.
    Each trade or reserve whose gate has come adds `NAME_kw` and `NAME_price`."""
    notes: tuple[str, ...]
    source: str

    @property
    def schedule_kw(self) -> pd.Series:
        return self.table["schedule_kw"]

    @property
    def cost(self) -> float:
        """Of the day, if the forecasts come true."""
        return float(self.table["cost"].sum())


ScheduleLike: TypeAlias = Plan | pd.Series | pd.DataFrame | np.ndarray | str | os.PathLike[str]


def plan(
    agent: AgentLike,
    scenario: ScenarioLike,
    energy_kwh: float,
    schedule: ScheduleLike | None = None,
    *,
    today: dt.date | str | None = None,
    stores_kwh: Mapping[str, float] | None = None,
    peak_kw: float = 0.0,
    forecaster: Forecaster | str | None = None,
    gate: str | None = None,
    tomorrow: ScheduleLike | None = None,
) -> Plan:
    """What `agent` commits at today's gate, with `energy_kwh` stored then and today's `schedule` to keep.

    Today is the day of that schedule, or else that of the first gate at or after the end of the data.
    With no schedule, the battery is taken to rest until midnight.

    `gate` names a trade or a reserve in place of the day-ahead market, and `tomorrow` is the plan that was
    made at the gate before.
    """
    scenario, controller = load_scenario(scenario), Controller(agent)
    if not scenario.market.day_ahead:
        raise UnsuitableError("There is no schedule to plan, as market.day_ahead is false.")
    place, closure = daily_gate(scenario, gate)
    given, so_far = (None if each is None else as_schedule(each, scenario) for each in (schedule, tomorrow))
    eve = so_far.date - dt.timedelta(1) if so_far and so_far.date else None
    site, day, notes = _site_today(scenario, _date(today) or (given and given.date) or eve, closure)
    if eve and eve != (date := site.start.date() + dt.timedelta(day)):
        raise InputError(
            f"Today is {date}, and the plan so far is for {eve + dt.timedelta(1)}. Give tomorrow's."
        )
    case = controller.case_for(_bridged_case(scenario, site, day, closure, forecaster, notes))
    refuse_foresight(controller, case, "A plan")
    energy_kwh = measured_charge(energy_kwh, case, notes)
    simulation = at_gate(case, day, place, given, so_far, notes)
    episode = simulation.episode
    episode["energy_kwh"] = episode["first_energy_kwh"] = energy_kwh
    episode["peak_kw"] = peak_at(case, episode["now"], peak_kw, notes)
    stores = filled(
        case.store_records, case.store_columns[(start := max(episode["now"], episode["first"])) - 1]
    )
    stores["energy_kwh"] = [*stores_at(case, start, stores_kwh or {}, notes).values()]

    fit(controller, case)
    controller.reset(None, 0)
    if given and not all(store.balances for store in case.stores.values()):
        notes.append(
            "The plan does not know what was planned for the stores today. An agent that would keep to that, "
            "such as point-mpc, takes them to follow their rules until midnight."
        )
    return plan_at(controller, View(case, case.scenario, simulation._replace(stores=stores)), notes)


def plan_at(controller: Controller, view: View, notes: list[str]) -> Plan:
    """What a fitted agent commits at the gate of `view`. It adds to `notes`."""
    case, site, now = view._case, view._case.site, view._now
    table, tomorrow = (
        _expected(controller, view, case, notes),
        slice(now + view.tomorrow.start, now + view.tomorrow.stop),
    )
    notes += ignored_terms(controller.name, controller.agent.plans_for, case.scenario)
    for name, share in case.prices.source.given_shares(now, tomorrow).items():
        notes.append(
            f'Your forecast of "{name}" gives {share:.0%} of tomorrow.'
            + " Only what was issued by the gate counts." * (share < 1)
        )
    table = table.set_axis(site.time[tomorrow])
    if site.zone and site.start.tz and case.scenario.time.days == "wall":
        table = table.tz_convert(site.zone)
    return Plan(table, (*notes, *case.notes), site.source)


def as_schedule(given: Any, scenario: Scenario) -> Schedule:
    return read_schedule(given.table if isinstance(given, Plan) else given, scenario)


def refuse_foresight(controller: Controller, case: Case, subject: str) -> None:
    sources = (case.forecasts.forecaster, case.midnight_forecasts.forecaster, case.prices.source)
    if isinstance(controller.agent, Clairvoyant) or any(each.sees_future for each in sources):
        raise InputError(
            f"{subject} cannot be given the future. Choose an agent and forecasters other than perfect."
        )


def measured_charge(energy_kwh: float, case: Case, notes: list[str]) -> float:
    """Within the battery's range, which a measurement may pass a little."""
    battery = case.scenario.battery
    given_kwh = number("energy_kwh", energy_kwh, 0, MOST_OVERFULL * battery.capacity_kwh)
    held_kwh = min(max(given_kwh, battery.minimum_fraction * battery.capacity_kwh), battery.capacity_kwh)
    if held_kwh != given_kwh:
        notes.append(
            f"The charge of {given_kwh:g} kWh is outside the battery's range, and counts as {held_kwh:g}."
        )
    return held_kwh


def _expected(controller: Controller, view: View, case: Case, notes: list[str]) -> pd.DataFrame:
    """The agent's answer, and the course that goes with it if the forecasts come true."""
    wanted_kw, tomorrow = controller.decide(view), view.tomorrow
    orders = controller.intended(view, tomorrow.stop) if view.committing else None
    if orders is None and (view.committing or case.stores):
        notes.append(
            f'"{controller.name}" does not say what it will do. The expected course is that of tracking the '
            f"schedule{', with each store on its rule' * bool(case.stores)}."
        )
    rows = tomorrows_outcomes(view, wanted_kw, orders)
    outcomes = named(np.pad(rows, ((0, 0), (0, len(case.own_terms.names)))), case)
    columns = {"schedule_kw": outcomes["schedule_kw"], "prosumption_kw": view.forecast(50).mean_kw[tomorrow]}
    columns |= {name: outcomes[name] for name in ("battery_kw", "energy_kwh")}
    columns |= {"import_price": view.prices(50).import_price[tomorrow], "cost": outcomes["total_cost"]}
    missed_kw = outcomes["grid_kw"] - outcomes["schedule_kw"]
    columns |= {"grid_kw": outcomes["grid_kw"], "imbalance_kw": missed_kw}
    columns |= {f"{name}_kw": outcomes[f"{name}_kw"] for name in case.stores}
    for name in decided_by(case, view._decision):
        columns |= {
            f"{name}_kw": outcomes[f"{name}_kw"],
            f"{name}_price": view.market_prices(name, 50)[tomorrow],
        }
    if not view.committing and len(view.schedule_kw) < tomorrow.stop:
        columns["schedule_kw"] = np.full(len(rows), np.nan)
        notes.append(
            "Tomorrow has no schedule yet. The expected course and cost are those of a battery that rests."
        )
    elif np.abs(missed_kw).sum() > NOTED_IMBALANCE * np.abs(outcomes["grid_kw"]).sum() + 1e-6:
        notes.insert(0, _imbalance_note(missed_kw, controller.name, view))
    notes += ["The expected cost leaves out the terms of your own."] * bool(case.own_terms.names)
    return pd.DataFrame(columns)


def _imbalance_note(missed_kw: np.ndarray, agent: str, view: View) -> str:
    note = (
        f"The plan expects an imbalance of {np.abs(missed_kw).sum() * view.step_hours:,.1f} kWh, with up to "
        f"{np.abs(missed_kw).max():,.1f} kW."
    )
    if auction_follows(view):
        return f'{note} That holds only if "{view.scenario.last_auction}" leaves the schedule as it is.'
    return note + " expected-cost:deviate=false commits only what it expects to keep." * (
        "deviate=false" not in agent
    )


def _date(today: dt.date | str | None) -> dt.date | None:
    try:
        return None if today is None else pd.Timestamp(today).date()
    except ValueError:
        raise InputError(f"today must be a date such as 2024-07-01, not {today!r}.") from None


def _site_today(scenario: Scenario, today: Any, closure: dt.time) -> tuple[Site, int, list[str]]:
    """The site, filled in to some days after today; today's number; and what is to be said of that."""
    site, notes = open_site(scenario, _DAYS_AHEAD + 3), []
    calendar = Calendar(site, scenario)
    gates, stop = calendar.first_at(closure), site.stops["load_kw"]
    day = (today - site.start.date()).days if today else int(np.searchsorted(gates, stop))
    date, ended = site.start.date() + dt.timedelta(day), f"{site.wall_clock[stop]:%Y-%m-%d %H:%M}"
    if day < 2:
        raise InputError(
            f"Too little data: today is {date}, and {site.source} starts on {site.start.date()}."
        )
    if day + _DAYS_AHEAD > site.days or (gates[day] - stop) * site.hours > MOST_BRIDGED_HOURS:
        raise InputError(
            f"{site.source} ends at {ended}, more than {MOST_BRIDGED_HOURS} hours before the gate on {date}. "
            "Export the data again, up to today."
        )
    if not today and abs(date - dt.date.today()).days > 1:
        notes.append(
            f"The data ends at {ended}, so today is taken to be {date}. Give the date if it is another."
        )
    if stop > gates[day]:
        notes.append(f"The data after the gate on {date} is not used.")
    notes += check_weather(site, calendar.span(range(day + 1, day + 2)), date)
    for name, stop in site.stops.items():
        if name in settled_columns(scenario) and stop < gates[day - 2]:
            notes.append(
                f'The prices "{name}" end on {site.wall_clock[stop - 1]:%F}. Later ones are forecast.'
            )
        elif name in site.prices and stop < gates[day - 2]:
            raise InputError(
                f'The prices ("{name}") end more than two days before the gate on {date}. Export them again.'
            )
    return site, day, notes


def check_weather(site: Site, tomorrow: slice, today: dt.date) -> list[str]:
    """Refuse weather that says nothing of tomorrow. Returns a note if its runs cover only part of that."""
    runs = site.weather_runs
    for name in (name for name in site.weather if not (runs and name in runs.names)):
        if site.stops.get(name, np.inf) < tomorrow.stop:
            raise InputError(
                f'The weather ("{name}") ends before tomorrow does. Add its forecast to the file, or leave '
                "it out."
            )
    if runs is None:
        return []
    by_columns = reached(runs, np.arange(tomorrow.start, tomorrow.stop))
    if not np.any(list(by_columns.values())):
        raise InputError(
            f"No run of the weather that is known at the gate on {today} reaches tomorrow. Add today's run "
            "to the file."
        )
    return [
        f"No run covers {np.sum(~flags) * site.hours:g} hours of tomorrow{which}; they get the usual weather."
        for which, flags in by_columns.items()
        if not flags.all()
    ]


def _bridged_case(
    scenario: Scenario,
    site: Site,
    day: int,
    closure: dt.time,
    forecaster: Forecaster | str | None,
    notes: list[str],
) -> Case:
    """It learns from the days before today, or before `time.test_start` as a run would."""
    tomorrow = site.start.date() + dt.timedelta(day + 1)
    days = {"test_start": min(scenario.time.test_start or tomorrow, tomorrow), "test_end": tomorrow}
    scenario = load_scenario(scenario, {"time": days})
    case = Case(scenario, forecaster, site)
    if (missing := case.calendar.first_at(closure)[day] - (stop := site.stops["load_kw"])) > 0:
        load_kw = site.load_kw.copy()
        load_kw[stop : stop + missing] = (
            case.forecasts.mean_kw(stop)[:missing] + site.pv_kw[stop : stop + missing]
        )
        notes.append(
            f"The data ends {missing * site.hours:g} hours before the gate. The forecast bridges them."
        )
        case = Case(scenario, forecaster, replace(site, load_kw=load_kw))
    return case


def stores_at(case: Case, now: int, given_kwh: Mapping[str, float], notes: list[str]) -> dict[str, float]:
    """What each store holds at the start of `now`. A car that is not measured still needs all its session."""
    for name in given_kwh.keys() - case.stores.keys():
        raise InputError(f'There is no store "{name}". {suggest(name, case.stores)}')
    held_kwh = {}
    for record, (name, store) in zip(
        filled(case.store_records, case.store_columns[now - 1]), case.stores.items(), strict=True
    ):
        usual_kwh, recipe = float(record["energy_kwh"]), case.scenario.recipes[name]
        needed_kwh = recipe.needed_kwh(case.site, now) if isinstance(recipe, Car) else 0.0
        usual_kwh = max(usual_kwh - needed_kwh, float(record["now"][MIN]))
        held_kwh[name] = number(name, given_kwh.get(name, usual_kwh), 0, store.capacity_kwh * (1 + 1e-9))
        if name not in given_kwh and needed_kwh:
            notes.append(
                f'The car "{name}" is plugged in, and is taken to need {store.capacity_kwh - usual_kwh:.3g} '
                "kWh still. "
                f"If it needs less, give what it holds: {store.capacity_kwh:g} kWh less that need."
            )
        elif name not in given_kwh:
            notes.append(f'The store "{name}" is taken to hold its initial energy.')
    return held_kwh


def peak_at(case: Case, now: int, peak_kw: float, notes: list[str]) -> float:
    peak_kw = number("peak_kw", peak_kw, 0, np.inf)
    if peak_kw and not case.plant["demand_charge"]:
        notes.append("The peak that was given changes nothing, as the scenario has no demand charge.")
    elif case.plant["demand_charge"] and not peak_kw and case.series["period_left"][now - 1] > 1:
        notes.append("No peak is given for the demand charge's period so far, so it counts as zero.")
    return peak_kw
