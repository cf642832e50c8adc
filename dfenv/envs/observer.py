"""Writing observations, compiled: what no action changes is copied, and the rest follows from the state."""

from typing import NamedTuple

import numpy as np

from dfenv.compiled import Record, inlined, where
from dfenv.data.calendar import DAY_AHEAD
from dfenv.envs.observation import BOUND, ENERGY_HOURS
from dfenv.envs.state import State, Tables, order_row, row_of
from dfenv.intrinsics import AHEAD, copy, local, prefetch, scale
from dfenv.model.markets import ROOM
from dfenv.model.store import MAX, MIN
from dfenv.simulation.episode import commits_now, energy_when_delivered, scheduled_now
from dfenv.simulation.orders import setpoint_of

_FETCHED = 32
"""So many entries of a run are asked for in advance. The processor follows a longer one by itself."""


class Sight(NamedTuple):
    """All of the observations that no action changes. A run is a stretch that is copied at once."""

    places: np.ndarray
    """One record: where each part begins that depends on the state, or 0 if there is none."""
    values: np.ndarray
    runs: np.ndarray
    """For each run, where it begins in an observation, and its length."""
    starts: np.ndarray
    """For each moment and run, where its entries begin in `values`."""
    moments: np.ndarray
    """For each site, what to add to an interval, and what to a decision, to get its moment."""
    waiting_kw: np.ndarray
    """For each decision, the forecast from when it is due."""
    fixed: np.ndarray
    """For each lane, the entries that stay the same through its episode."""
    own_starts: np.ndarray
    """Room for each lane's row of `starts`."""


@inlined
def observe(
    indices: np.ndarray, observations: np.ndarray, sight: Sight, state: State, tables: Tables
) -> None:
    """Those of these lanes, each into its row."""
    places, starts = local(sight.places[0]), sight.own_starts
    for index in indices:
        lane, episode = state.lanes[index], state.episodes[index]
        committing = commits_now(episode)
        moment = sight.moments[lane.site, int(committing)] + (episode.decision if committing else episode.now)
        for run in range(len(sight.runs)):
            starts[index, run] = sight.starts[moment, run]
    for place in range(len(indices)):
        index, later = indices[place], indices[min(place + AHEAD, len(indices) - 1)]
        prefetch(tables.series, state.lanes[later].series_start + state.episodes[later].now + 1)
        for run in range(len(sight.runs)):
            at, count = sight.runs[run, 0], sight.runs[run, 1]
            prefetch(sight.values, starts[later, run])
            prefetch(sight.values, starts[later, run] + min(count, _FETCHED) - 1)
            copy(sight.values, starts[index, run], observations[index], at, count)
        copy(sight.fixed[index], 0, observations[index], places.fixed, sight.fixed.shape[1])
        _write_state(index, observations[index], places, sight.waiting_kw, state, tables)


@inlined
def _write_state(
    index: int, out: np.ndarray, places: Record, waiting_kw: np.ndarray, state: State, tables: Tables
) -> None:
    lane, episode, plant = state.lanes[index], state.episodes[index], state.plants[index]
    schedule_kw, per_kw, steps = state.schedules_kw[index], 1.0 / lane.scale_kw, places.steps
    energy_kwh, setpoint_kw, committing = episode.energy_kwh, 0.0, commits_now(episode)
    if committing:
        row, series = lane.decisions_start + episode.decision, tables.series[lane.series_start :]
        scale(state.proposals_kw[index], 0, out, places.schedule, steps, per_kw, BOUND)
        if tables.decisions[row].market == DAY_AHEAD:
            energy_kwh = energy_when_delivered(episode, schedule_kw, waiting_kw[row], series, plant)
            for step in range(tables.decisions[row].stop - tables.decisions[row].first, steps):
                out[places.schedule + step] = 0.0
    elif plant.day_ahead:
        scale(schedule_kw, episode.now - episode.origin, out, places.schedule, steps, per_kw, BOUND)
        known = episode.committed - episode.now
        if known < steps:  # the forecast stands in for a day that is not committed yet
            today = tables.series[lane.series_start + episode.now].day_left
            first = min(today, steps) if known <= today else steps
            for step in range(known, first):
                out[places.schedule + step] = 0.0
            copy(out, places.forecast + first, out, places.schedule + first, steps - first)
    if episode.now < min(episode.due, lane.orders_stop):  # a lane that lacks an order is observed again
        setpoint_kw = setpoint_of(
            state.orders[index, order_row(lane, episode)], scheduled_now(episode, schedule_kw)
        )

    hours_left = (episode.stop + episode.later - episode.now) * plant.hours
    out[places.committing] = committing
    out[places.charge] = episode.energy_kwh / plant.capacity_kwh if plant.capacity_kwh > 0.0 else 0.0
    out[places.stored] = _clip(energy_kwh * per_kw * (1 / ENERGY_HOURS))
    out[places.headroom] = _clip((plant.capacity_kwh - energy_kwh) * per_kw * (1 / ENERGY_HOURS))
    out[places.time_left] = 1.0 if places.endless else min(hours_left * (1 / 48), 1.0)
    out[places.setpoint] = _clip(setpoint_kw * per_kw)
    if places.peak:
        out[places.peak] = _clip(episode.peak_kw * per_kw)
    if places.lowest:
        out[places.lowest] = _clip(episode.lowest_kw * per_kw)
        out[places.highest] = _clip(episode.highest_kw * per_kw)
    _write_stores(row_of(state.stores, index), out[places.first_store :])
    _write_reserves(row_of(state.markets, index), index, out, places, state, tables)


@inlined
def _write_reserves(
    markets: np.ndarray | None, index: int, out: np.ndarray, places: Record, state: State, tables: Tables
) -> None:
    if markets is None:
        return
    lane, episode = state.lanes[index], state.episodes[index]
    first = (
        tables.decisions[lane.decisions_start + episode.decision].first
        if commits_now(episode)
        else episode.now
    )
    for step in range(places.steps if places.reserved else 0):
        total_kw = 0.0
        for place in range(len(markets)):
            if not markets[place].trades and first + step < markets[place].decided:
                total_kw += markets[place].sold_kw[(first + step) % ROOM]
        out[places.reserved + step] = _clip(total_kw / lane.scale_kw)


@inlined
def _write_stores(stores: np.ndarray | None, out: np.ndarray) -> None:
    """Each store's share stands before its drain."""
    if stores is not None:
        for place in range(len(stores)):
            out[2 * place] = usable_share(stores[place])


@inlined
def usable_share(store: Record) -> float:
    usable_kwh = store.now[MAX] - store.now[MIN]
    return where(usable_kwh > 0.0, (store.energy_kwh - store.now[MIN]) / max(usable_kwh, 1e-30), 0.0)


@inlined
def _clip(value: float) -> float:
    value = value if value < BOUND else BOUND
    return value if value > -BOUND else -BOUND
