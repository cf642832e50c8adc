"""The gates at which a plan for tomorrow is made, and the state at one of them from what a user tells."""

import datetime as dt

import numpy as np

from dfenv.data.calendar import DAY_AHEAD
from dfenv.errors import InputError, suggest
from dfenv.evaluation.schedule_file import Schedule
from dfenv.model.markets import ROOM
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.episode import Simulation
from dfenv.simulation.rollout import open_simulation


def daily_gate(scenario: Scenario, market: str | None) -> tuple[int, dt.time]:
    """The market's place in the calendar, and its gate. None is the day-ahead market."""
    if market is None:
        return DAY_AHEAD, scenario.market.gate_closure
    if market not in scenario.markets:
        raise InputError(
            f'There is no trade or reserve "{market}". {suggest(market, scenario.markets)}'.strip()
        )
    if not (closure := scenario.markets[market].gate):
        raise InputError(
            f'"{market}" has a gate for each interval, and none for a day. Its bids come with each dispatch.'
        )
    return list(scenario.markets).index(market), closure


def decided_by(case: Case, row: int) -> list[str]:
    """The further markets whose gate for a whole day is that row of the calendar, or came before it."""
    day = int(case.calendar.days[case.calendar.decisions["first"][row]])
    markets = enumerate(case.scenario.markets.items())
    return [name for place, (name, each) in markets if each.gate and case.calendar.row_of(day, place) <= row]


def at_gate(
    case: Case, day: int, place: int, today: Schedule | None, tomorrow: Schedule | None, notes: list[str]
) -> Simulation:
    """At the gate of that market on `day`, with what is committed for today and so far for tomorrow."""
    calendar, simulation = case.calendar, open_simulation(case, range(day + 1, case.site.days), 0.0)
    episode, row = simulation.episode, calendar.row_of(day + 1, place)
    episode["decision"], now = row, calendar.decisions["due"][row]
    episode["now"] = episode["due"] = episode["origin"] = episode["committed"] = now
    if today:
        position = today.position(case, day, now)
        if position.day_ahead_kw is None:
            raise InputError("Today's schedule_kw is blank. Give the plan of yesterday's last gate.")
        episode["first"] = episode["origin"] = calendar.starts[day]
        _enter(simulation, case, day, position.day_ahead_kw, position.markets_kw)
        notes += untold(
            case.scenario,
            [name for name in case.scenario.reserves if name not in position.markets_kw],
            "today",
        )
    else:
        notes.append("With no schedule for today, the battery is taken to rest until midnight.")

    earlier = [name for name in decided_by(case, row) if list(case.scenario.markets).index(name) != place]
    day_ahead_kw, markets_kw = tomorrow.position(case, day + 1, now) if tomorrow else (None, {})
    is_scheduled = calendar.row_of(day + 1, DAY_AHEAD) < row
    if is_scheduled and day_ahead_kw is None:
        raise InputError(
            "This gate comes after the day-ahead one. Give the plan of the gate before it as tomorrow."
        )
    if tomorrow and not (earlier or is_scheduled):
        notes.append("No gate comes before this one, so the plan that was given for tomorrow is not used.")
    told_kw = {name: markets_kw[name] for name in earlier if name in markets_kw}
    _enter(simulation, case, day + 1, day_ahead_kw if is_scheduled else None, told_kw)
    notes += untold(case.scenario, [name for name in earlier if name not in told_kw], "tomorrow")
    return simulation


def untold(scenario: Scenario, markets: list[str], day: str) -> list[str]:
    return [
        f"No {name}_kw is given for {day}, so nothing counts as "
        f"{'traded' if name in scenario.trades else 'sold'} there."
        for name in markets
    ]


def _enter(
    simulation: Simulation,
    case: Case,
    day: int,
    day_ahead_kw: np.ndarray | None,
    markets_kw: dict[str, np.ndarray],
) -> None:
    episode, intervals = simulation.episode, np.arange(*case.calendar.starts[day : day + 2])
    if day_ahead_kw is not None:
        bought_kw = sum(own for name, own in markets_kw.items() if name in case.scenario.trades)
        simulation.schedule_kw[intervals - episode["origin"]] = day_ahead_kw + bought_kw
        episode["committed"] = intervals[-1] + 1
    for name, own_kw in markets_kw.items():
        assert simulation.markets is not None
        market = simulation.markets[list(case.scenario.markets).index(name)]
        market["sold_kw"][intervals % ROOM], market["decided"] = own_kw, intervals[-1] + 1
