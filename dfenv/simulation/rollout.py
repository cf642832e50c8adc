"""Opening an episode, committing a schedule, and running until a decision is due.

The benchmark, the environments and every look ahead move through these, so they cannot disagree.
"""

import numpy as np

from dfenv.compiled import Record, inlined, where
from dfenv.data.calendar import DAY_AHEAD, Calendar
from dfenv.intrinsics import local
from dfenv.model.battery import allowed, operate
from dfenv.model.curtailment import curtailment_level
from dfenv.model.feeder import run_stores, settle
from dfenv.model.markets import book, hold_back, move_markets_to, settle_markets
from dfenv.model.outcome import ENERGY_KWH, GRID_KW, WIDENED_KW
from dfenv.model.schedule import as_scheduled, hold_over_products
from dfenv.simulation.case import Case
from dfenv.simulation.episode import EPISODE, Simulation, filled, schedule_room, scheduled_now
from dfenv.simulation.orders import (
    CURTAIL_BELOW_KW,
    battery_order,
    direct_stores,
    move_stores_to,
    setpoint_of,
)


def open_episodes(calendar: Calendar, first_days: np.ndarray, stop_days: np.ndarray) -> np.ndarray:
    """Records of episodes over these days, each at its first decision, with no energy stored yet."""
    episodes = np.zeros(len(first_days), EPISODE)
    episodes["first"], episodes["stop"] = calendar.starts[first_days], calendar.starts[stop_days]
    episodes["decision"] = calendar.first_decision(episodes["first"])
    episodes["due"] = np.minimum(calendar.decisions["due"][episodes["decision"]], episodes["stop"])
    episodes["now"] = episodes["origin"] = episodes["committed"] = np.minimum(
        episodes["due"], episodes["first"]
    )
    return episodes


def set_first_energy(episodes: np.ndarray, plants: np.ndarray, energy_kwh: np.ndarray | float) -> None:
    """As near to `energy_kwh` as each battery can hold."""
    least_kwh = plants["minimum_fraction"] * plants["capacity_kwh"]
    episodes["energy_kwh"] = episodes["first_energy_kwh"] = np.minimum(
        np.maximum(energy_kwh, least_kwh), plants["capacity_kwh"]
    )


def open_simulation(case: Case, days: range, energy_kwh: float) -> Simulation:
    """One episode over `days`, at its first decision."""
    episodes = open_episodes(case.calendar, np.array([days.start]), np.array([days.stop]))
    set_first_energy(episodes, case.plants, energy_kwh)
    stores = filled(case.store_records, case.store_columns[episodes["first"][0] - 1])
    return Simulation(
        episodes[0],
        np.zeros(schedule_room(case.steps_per_day)),
        stores if len(stores) else None,
        case.plant,
        case.series,
        case.store_columns,
        case.calendar.decisions,
        case.market_records.copy() if len(case.market_records) else None,
    )


@inlined
def commit(simulation: Simulation, wanted_kw: np.ndarray) -> None:
    """Fix what is due at a gate, within what is allowed there, and turn to the next decision."""
    episode, decisions = simulation.episode, simulation.decisions
    if not _booked(simulation.markets, simulation, wanted_kw):
        _schedule(simulation, wanted_kw)
    row = episode.decision + 1  # pass over those for after the episode, such as its last day's at noon
    while decisions[row].due < episode.stop and not episode.first <= decisions[row].first < episode.stop:
        row += 1
    episode.decision, episode.due = row, min(decisions[row].due, episode.stop)
    episode.now = max(episode.now, min(episode.first, episode.due))  # nothing runs before the first day


@inlined
def _booked(markets: np.ndarray | None, simulation: Simulation, wanted_kw: np.ndarray) -> bool:
    """If the gate is that of a further market, trade or sell there."""
    if markets is None:
        return False
    episode, decision = simulation.episode, simulation.decisions[simulation.episode.decision]
    if decision.market == DAY_AHEAD:
        return False
    schedule_kw, own_kw = (
        simulation.schedule_kw[decision.first - episode.origin :],
        wanted_kw[: decision.stop - decision.first],
    )
    book(
        markets[decision.market],
        own_kw,
        decision.first,
        schedule_kw,
        simulation.series,
        simulation.columns,
        simulation.plant,
    )
    return True


@inlined
def _schedule(simulation: Simulation, wanted_kw: np.ndarray) -> None:
    episode, schedule_kw = simulation.episode, simulation.schedule_kw
    decision = simulation.decisions[episode.decision]
    for step in range(episode.committed - episode.now):  # what was delivered makes room
        schedule_kw[step] = schedule_kw[episode.now - episode.origin + step]
    episode.origin, episode.committed = episode.now, decision.stop
    # A schedule has bounds always or never, and loading them is slow.
    first = simulation.series[decision.first]
    bounded = min(-first.least_schedule_kw, first.most_schedule_kw) < np.inf
    for now in range(decision.first, decision.stop):
        power_kw = wanted_kw[now - decision.first]
        schedule_kw[now - episode.origin] = (
            as_scheduled(power_kw, simulation.series[now]) if bounded else power_kw
        )
    if simulation.plant.has_products:
        covered_kw = schedule_kw[decision.first - episode.origin : decision.stop - episode.origin]
        hold_over_products(covered_kw, simulation.series[decision.first :])


@inlined
def roll_out(simulation: Simulation, orders: np.ndarray, outcomes: np.ndarray) -> int:
    """Run an interval for each row of `orders`, or until a decision is due. Returns how many ran."""
    steps = min(len(orders), simulation.episode.due - simulation.episode.now)
    for step in range(steps):
        advance(simulation, orders[step], outcomes[step])
    return int(steps)


@inlined
def advance(simulation: Simulation, order: np.ndarray, outcome: np.ndarray) -> None:
    """Run one interval, holding the grid or else the battery at the setpoint as far as that can be done."""
    episode, schedule_kw, stores, plant, series, columns, _, markets = simulation
    interval = series[episode.now]
    move_stores_to(stores, columns[episode.now])
    _run_in_markets(markets, order, scheduled_now(episode, schedule_kw), simulation, outcome)
    if plant.demand_charge:
        # Periods end at midnight on the wall, which in summer time is an hour before a day of the data ends.
        # On the episode's last day, that hour stays in the old period and does not pay for a new one.
        episode_left = episode.stop - episode.now
        ends_later_today = 1 < episode_left <= interval.day_left
        closes = interval.period_left <= 1 and not ends_later_today
        episode.peak_kw = 0.0 if closes else max(episode.peak_kw, outcome[GRID_KW])
    episode.now += 1


@inlined
def _run_in_markets(
    markets: np.ndarray | None,
    order: np.ndarray,
    scheduled_kw: float,
    simulation: Simulation,
    outcome: np.ndarray,
) -> None:
    """Reserves narrow the battery's limits beforehand, and all further markets add to the bill afterwards."""
    episode, stores, plant = simulation.episode, simulation.stores, simulation.plant
    if markets is None:
        run_interval(order, scheduled_kw, simulation.series[episode.now], episode, stores, plant, outcome)
        return
    interval = local(simulation.series[episode.now])
    move_markets_to(markets, episode.now, simulation.columns[episode.now])
    hold_back(markets, interval, episode.energy_kwh, plant)
    run_interval(order, scheduled_kw, interval, episode, stores, plant, outcome)
    settle_markets(markets, scheduled_kw, interval, plant, outcome)


@inlined
def run_interval(
    order: np.ndarray,
    scheduled_kw: float,
    interval: Record,
    episode: Record,
    stores: np.ndarray | None,
    plant: Record,
    outcome: np.ndarray,
) -> None:
    """The physics and the bill of `advance`, without its clock. It serves torch too."""
    setpoint_kw = setpoint_of(order, scheduled_kw)
    others_kw = direct_stores(order, setpoint_kw, interval, episode.energy_kwh, plant, stores)
    run_stores(stores, plant.hours, outcome)
    wanted_kw = allowed(
        battery_order(order, setpoint_kw, others_kw), interval.prosumption_kw, interval, plant
    )
    battery_kw, episode.energy_kwh = operate(wanted_kw, episode.energy_kwh, plant)
    level_kw = curtailment_level(order[CURTAIL_BELOW_KW], scheduled_kw, interval, plant)
    settle(battery_kw, others_kw, level_kw, scheduled_kw, episode.peak_kw, interval, plant, outcome)
    outcome[ENERGY_KWH], outcome[WIDENED_KW] = episode.energy_kwh, _widen(episode, outcome[GRID_KW], interval)


@inlined
def _widen(episode: Record, grid_kw: float, interval: Record) -> float:
    """Take `grid_kw` into the day's band of exchange, and return how much wider that has become."""
    opens, closes = interval.opens_day, interval.day_left == 1
    lowest_kw, highest_kw = (
        where(opens, grid_kw, episode.lowest_kw),
        where(opens, grid_kw, episode.highest_kw),
    )
    episode.lowest_kw = where(closes, 0.0, min(lowest_kw, grid_kw))
    episode.highest_kw = where(closes, 0.0, max(highest_kw, grid_kw))
    return max(grid_kw - highest_kw, lowest_kw - grid_kw, 0.0)
