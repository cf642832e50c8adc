"""What an action means, compiled: first what zero would do is proposed, and then the entries move that."""

import numpy as np

from dfenv.compiled import Record, in_place, inlined
from dfenv.envs.interface import SETPOINT_REACH, SMOOTH_DEAD_BAND, beyond_dead_band, offset_kw
from dfenv.envs.state import State
from dfenv.envs.tables import Tables
from dfenv.model.store import CHARGE, DISCHARGE, LEAST, MOST, NO_ORDER, move_to
from dfenv.simulation.orders import FREE


@inlined
def set_free(lane: Record, stores: np.ndarray) -> None:
    lane.band_kw[0], lane.band_kw[1] = FREE
    for place in range(len(stores)):
        stores[place].order[0], stores[place].order[1], stores[place].order[2] = NO_ORDER


@inlined
def propose(index: int, rules: Record, tables: Tables, state: State) -> None:
    """Set what an action of zero does with no agent: commit the forecast, or track the schedule."""
    lane, episode = state.lanes[index], state.episodes[index]
    if episode.committing:
        forecast_kw = tables.gate_forecasts_kw[lane.day_shift + episode.day, episode.today :]
        schedule_kw = state.schedules[index, episode.today :]
        for slot in range(episode.tomorrow):
            schedule_kw[slot] = 0.0 if rules.absolute and rules.commits else forecast_kw[slot]
    else:
        lane.by_grid = rules.by_grid
        if state.stores.shape[1]:
            set_free(lane, state.stores[index])
        tracks = rules.by_grid and not (rules.absolute and rules.dispatches)
        lane.setpoint_kw = state.schedules[index, episode.slot] if tracks else 0.0


@inlined
def act(index: int, rules: Record, tables: Tables, state: State, action: np.ndarray) -> None:
    """Turn what an action of zero would do into what `action` does."""
    lane, episode = state.lanes[index], state.episodes[index]
    if episode.committing:
        _move_schedule(index, rules, tables, state, action[len(action) - rules.steps_per_day :])
        return
    entry = beyond_dead_band(_clipped(action[0]), rules.dead_band)
    if not rules.by_grid:
        lane.setpoint_kw = entry * state.plants[index].power_kw
    elif rules.smooth:
        lane.setpoint_kw += entry * lane.nudge_kw
    else:
        lane.setpoint_kw = _moved(lane.setpoint_kw, entry, SETPOINT_REACH * lane.reach_kw, rules, lane)
    if state.stores.shape[1] and rules.dispatches:
        row = tables.columns[lane.series_start + episode.now]
        move_orders(state.stores[index], row, action[1:], SMOOTH_DEAD_BAND * rules.smooth)


@inlined
def _move_schedule(index: int, rules: Record, tables: Tables, state: State, entries: np.ndarray) -> None:
    lane, episode = state.lanes[index], state.episodes[index]
    schedule_kw = state.schedules[index, episode.today :]
    if episode.tomorrow == len(entries) and not rules.smooth:  # a loop that vector instructions can run
        for step in range(len(entries)):
            schedule_kw[step] = _moved(schedule_kw[step], _clipped(entries[step]), lane.reach_kw, rules, lane)
        return
    midnight = lane.series_start + episode.now + episode.today - episode.slot
    for step in range(episode.tomorrow):
        slot = step if episode.tomorrow == len(entries) else tables.series[midnight + step].slot
        if rules.smooth:
            offset = 0.0
            for wave in range(len(entries)):
                offset += _clipped(entries[wave]) * tables.shapes[wave, slot]
            schedule_kw[step] += offset * lane.shape_kw
        else:
            schedule_kw[step] = _moved(schedule_kw[step], _clipped(entries[slot]), lane.reach_kw, rules, lane)


@in_place
def move_orders(stores: np.ndarray, row: np.ndarray, entries: np.ndarray, dead_band: float) -> None:
    """A positive entry raises a store's least power, and a negative one lowers its most."""
    for place in range(len(stores)):
        store, entry = stores[place], beyond_dead_band(_clipped(entries[place]), dead_band)
        move_to(store, row)
        order, lowest_kw, highest_kw = store.order, -store.now[DISCHARGE], store.now[CHARGE]
        if entry < 0.0:
            order[MOST] = max(min(order[MOST], highest_kw) + entry * (highest_kw - lowest_kw), lowest_kw)
            order[LEAST] = min(order[LEAST], order[MOST])
        else:
            order[LEAST] = max(order[LEAST], lowest_kw) + entry * (highest_kw - lowest_kw)
            order[MOST] = max(order[LEAST], order[MOST])


@inlined
def _clipped(entry: float) -> float:
    return min(max(float(np.float64(entry)), -1.0), 1.0)


@inlined
def _moved(proposal_kw: float, action: float, reach_kw: float, rules: Record, lane: Record) -> float:
    if rules.absolute:
        return action * reach_kw
    return proposal_kw + offset_kw(action, lane.scale_kw, reach_kw)
