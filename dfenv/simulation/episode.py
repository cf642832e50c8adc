"""The clock of an episode, compiled. Every environment and the benchmark advance through these.

An episode's schedule is an array of today's intervals and then tomorrow's. While the episode is `committing`,
tomorrow's part holds the schedule that is about to be committed.
"""

import numpy as np

from dfenv.compiled import Record, inlined
from dfenv.model.battery import operate
from dfenv.model.feeder import run_stores, settle
from dfenv.model.line import as_scheduled
from dfenv.model.outcome import ENERGY_KWH, GRID_KW, WIDENED_KW
from dfenv.model.store import MAX, MIN, move_to
from dfenv.simulation.orders import battery_order, direct_stores

EPISODE = np.dtype(
    [
        ("now", np.int64),  # the interval about to run, as an index into the series
        ("slot", np.int64),  # its place in the day
        ("first", np.int64),
        ("stop", np.int64),
        ("later", np.int64),  # the intervals that follow after gaps in the data
        ("gate", np.int64),  # the slot of gate closure
        ("today", np.int64),  # the length of the day
        ("tomorrow", np.int64),
        ("day", np.int64),  # counted from the site's first
        ("energy_kwh", np.float64),
        ("first_energy_kwh", np.float64),
        ("lowest_kw", np.float64),  # of today's exchange so far
        ("highest_kw", np.float64),
        ("peak_kw", np.float64),  # of the demand charge's period so far
        ("committing", np.bool_),
        ("bounded", np.bool_),  # whether anything limits a schedule
    ],
    align=True,
)


def empty_schedules(steps_per_day: int, *shape: int) -> np.ndarray:
    """With room for a day of 25 hours."""
    return np.zeros((*shape, 2 * steps_per_day + steps_per_day // 24))


@inlined
def begin(
    episode: Record,
    schedule: np.ndarray,
    series: np.ndarray,
    plant: Record,
    day: int,
    first: int,
    stop: int,
    energy_kwh: float,
) -> None:
    """Open an episode at `first`, where `day` starts; with a day-ahead market, at the gate before it."""
    episode.first, episode.stop, episode.day = first, stop, day - plant.day_ahead
    episode.now = first - series[first - 1].day_steps if plant.day_ahead else first
    _open_day(episode, series)
    episode.later = 0
    episode.energy_kwh = episode.first_energy_kwh = max(
        energy_kwh, plant.minimum_fraction * plant.capacity_kwh
    )
    episode.peak_kw = 0.0
    episode.committing = plant.day_ahead
    episode.bounded = plant.settles or min(plant.import_limit_kw, plant.export_limit_kw) < np.inf
    if plant.day_ahead:
        episode.slot, episode.now = episode.gate, episode.now + episode.gate
    for slot in range(len(schedule)):
        schedule[slot] = 0.0


@inlined
def fill(stores: np.ndarray, row: np.ndarray) -> None:
    """Give each store its initial energy, within the bounds of `row`: the interval before the first."""
    for place in range(len(stores)):
        store = stores[place]
        move_to(store, row)
        store.energy_kwh = store.first_kwh = min(max(store.initial_kwh, store.now[MIN]), store.now[MAX])


@inlined
def commit(episode: Record, schedule: np.ndarray, series: np.ndarray) -> None:
    """Fix tomorrow's part of `schedule`, within what may be scheduled."""
    for slot in range(episode.today, episode.today + episode.tomorrow * episode.bounded):
        schedule[slot] = as_scheduled(schedule[slot], series[episode.now - episode.slot + slot])
    episode.committing = False
    if episode.now < episode.first:
        episode.now = episode.first
        _turn_day(episode, schedule, series)


@inlined
def advance(
    episode: Record,
    schedule: np.ndarray,
    series: np.ndarray,
    columns: np.ndarray,
    plant: Record,
    stores: np.ndarray,
    by_grid: bool,
    setpoint_kw: float,
    band_kw: np.ndarray,
    outcome: np.ndarray,
) -> None:
    """Run one interval, holding the grid or else the battery at `setpoint_kw` as far as that can be done.

    `columns` has a row an interval, like `series`, with those numbers of the stores that vary.
    """
    interval = series[episode.now]
    others_kw = interval.prosumption_kw
    if len(stores):
        others_kw += direct_stores(
            by_grid, setpoint_kw, band_kw, others_kw, episode.energy_kwh, plant, stores, columns[episode.now]
        )
    run_stores(stores, plant.hours, outcome)
    wanted_kw = battery_order(by_grid, setpoint_kw, band_kw, others_kw)
    battery_kw, episode.energy_kwh = operate(wanted_kw, episode.energy_kwh, plant)
    settle(battery_kw, others_kw, schedule[episode.slot], episode.peak_kw, interval, plant, outcome)
    outcome[ENERGY_KWH], grid_kw = episode.energy_kwh, outcome[GRID_KW]
    if plant.demand_charge:
        closes = interval.period_left <= 1 and not _last_hours(episode)
        episode.peak_kw = 0.0 if closes else max(episode.peak_kw, grid_kw)
    if episode.slot == 0:
        episode.lowest_kw = episode.highest_kw = grid_kw
    outcome[WIDENED_KW] = max(grid_kw - episode.highest_kw, episode.lowest_kw - grid_kw, 0.0)
    episode.lowest_kw, episode.highest_kw = min(episode.lowest_kw, grid_kw), max(episode.highest_kw, grid_kw)
    episode.now += 1
    episode.slot += 1
    if episode.slot == episode.today:
        _turn_day(episode, schedule, series)
    elif episode.slot == episode.gate:
        episode.committing = plant.day_ahead and not last_day(episode)


@inlined
def last_day(episode: Record) -> bool:
    return bool(episode.stop - episode.now <= episode.today - episode.slot)


@inlined
def _last_hours(episode: Record) -> bool:
    """Whether only the rest of this day follows, which summer time must not make a period of its own."""
    return bool(last_day(episode) and episode.slot < episode.today - 1)


@inlined
def gained_kwh(episode: Record, stores: np.ndarray) -> float:
    """The change in stored energy so far, each store's as the electricity that it stands for."""
    total_kwh = episode.energy_kwh - episode.first_energy_kwh
    for place in range(len(stores)):
        total_kwh += (stores[place].energy_kwh - stores[place].first_kwh) * stores[place].worth
    return total_kwh


@inlined
def steps_to_gate(episode: Record, series: np.ndarray) -> int:
    """The intervals from now to the next gate closure, or to the end if that comes first."""
    steps, left = episode.gate - episode.slot, episode.today - episode.slot
    return min(steps if steps > 0 else left + series[episode.now + left].day_gate, episode.stop - episode.now)


@inlined
def _turn_day(episode: Record, schedule: np.ndarray, series: np.ndarray) -> None:
    for slot in range(len(schedule)):
        schedule[slot] = schedule[episode.today + slot] if slot < episode.tomorrow else 0.0
    episode.day += 1
    _open_day(episode, series)


@inlined
def _open_day(episode: Record, series: np.ndarray) -> None:
    episode.slot, episode.gate, episode.today = 0, series[episode.now].day_gate, series[episode.now].day_steps
    episode.tomorrow = series[episode.now + episode.today].day_steps
    episode.lowest_kw = episode.highest_kw = 0.0
