"""Stepping a batch of environments, compiled.

A lane runs until its policy has to decide. Where an agent in Python has to propose something first, the
lane is left `waiting`; the caller asks the agent and then calls `resume`.
"""

import numpy as np

from dfenv.compiled import Record, in_place, inlined
from dfenv.envs.interface import SETPOINT_REACH, beyond_dead_band, offset_kw
from dfenv.envs.observation import observe, prefetch_interval, prefetch_rows, write_constants
from dfenv.envs.state import State
from dfenv.envs.tables import Tables
from dfenv.model import outcome as at
from dfenv.model.store import CHARGE, DISCHARGE, LEAST, MOST, NO_ORDER, move_to
from dfenv.simulation.episode import advance, begin, commit, fill, gained_kwh
from dfenv.simulation.orders import FREE

NOT_FINITE = -1
AHEAD = 12
"""How many lanes in advance their data is fetched."""


@in_place
def step(
    rulebook: np.ndarray,
    tables: Tables,
    state: State,
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
) -> int:
    """Apply one action to each lane, or restart it if it was over.

    Returns the number of lanes left waiting, or `NOT_FINITE` with nothing changed.
    """
    rules, finite = rulebook[0], True
    for entry in range(len(actions)):
        finite &= abs(actions[entry]) < np.float32(np.inf)
    if not finite:
        return NOT_FINITE
    # Several short loops are faster than one long one: the processor overlaps more lanes.
    _act_all(rules, tables, state, actions)
    _carry_out_all(rules, tables, state)
    return _proceed_all(rules, tables, state, observations, rewards)


@in_place
def resume(
    rules: Record,
    tables: Tables,
    state: State,
    restarts: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
) -> int:
    """Restart the flagged lanes, and go on in those that were waiting. Returns how many wait."""
    for index in range(len(state.lanes)):
        if restarts[index]:
            restart(index, rules, tables, state)
    return _proceed_all(rules, tables, state, observations, rewards)


@in_place
def restart(index: int, rules: Record, tables: Tables, state: State) -> None:
    """Begin a new episode in one lane, with its next random numbers."""
    lane, steps = state.lanes[index], rules.steps_per_day
    draw = state.draws[index, lane.draws_used]
    lane.site = int(draw[0] * len(tables.sites))
    site = tables.sites[lane.site]
    state.plants[index] = tables.plants[lane.site]
    plant = state.plants[index]
    plant.capacity_kwh = _drawn(rules.ranges[0], draw[2], plant.capacity_kwh)
    plant.power_kw = _drawn(rules.ranges[1], draw[3], plant.power_kw)
    plant.imbalance_factor = _drawn(rules.ranges[3], draw[5], plant.imbalance_factor)
    energy_kwh = lane.chosen_energy_kwh
    if np.isnan(energy_kwh):
        energy_kwh = plant.capacity_kwh * _drawn(rules.ranges[2], draw[4], site.initial_fraction)

    day = lane.chosen_day
    if day < 0:
        day = tables.starts[site.first_start + int(draw[1] * site.start_count)]
    days = tables.stops[site.day_shift + day] - day
    days = min(days, rules.days) if rules.days else days
    episode = state.episodes[index]
    first, stop = tables.firsts[site.day_shift + day], tables.firsts[site.day_shift + day + days]
    series, energy_kwh = tables.series[site.series_start :], min(energy_kwh, plant.capacity_kwh)
    begin(episode, state.schedules[index], series, plant, day, first, stop, energy_kwh)

    lane.series_start, lane.day_shift, lane.row_shift = (
        site.series_start,
        site.day_shift,
        site.day_shift * steps,
    )
    lane.scale_kw, lane.reach_kw = site.scale_kw, plant.power_kw + site.peak_kw
    lane.reward_scale = 1.0 / (site.scale_kw * (1.0 if plant.by_bandwidth else site.price_scale))
    lane.episodes += 1
    lane.draws_used += 1
    lane.seed = int(draw[1] * 2**31)
    lane.logged, lane.chosen_day, lane.chosen_energy_kwh = 0, -1, np.nan
    lane.proposed = lane.waiting = lane.over = lane.reported = False
    write_constants(plant, site, state.constants[index])
    stores, report = state.stores[index], state.reports[index]
    for column in range(len(report)):
        report[column] = 0.0
    for place in range(len(stores)):
        stores[place] = tables.stores[lane.site, place]
    fill(stores, tables.columns[lane.series_start + episode.first - 1])
    report[at.ENERGY_KWH] = episode.energy_kwh
    for place in range(len(stores)):
        report[at.FIRST_STORE + place * at.STORE_WIDTH + at.STORE_KWH] = stores[place].energy_kwh
    _free(lane, stores)


@inlined
def act(index: int, rules: Record, tables: Tables, state: State, action: np.ndarray) -> None:
    """Turn what an action of zero would do into what `action` does."""
    lane, steps = state.lanes[index], rules.steps_per_day
    if state.episodes[index].committing:
        episode = state.episodes[index]
        entries, schedule_kw = action[len(action) - steps :], state.schedules[index, episode.today :]
        midnight = lane.series_start + episode.now + episode.today - episode.slot
        for step in range(episode.tomorrow):
            slot = step if episode.tomorrow == steps else tables.series[midnight + step].slot
            schedule_kw[step] = _moved(schedule_kw[step], _clipped(entries[slot]), lane.reach_kw, rules, lane)
    elif rules.by_grid:
        entry = _clipped(action[0])
        if state.plants[index].day_ahead and not rules.absolute:
            entry = beyond_dead_band(entry)
        lane.setpoint_kw = _moved(lane.setpoint_kw, entry, SETPOINT_REACH * lane.reach_kw, rules, lane)
    else:
        lane.setpoint_kw = _clipped(action[0]) * state.plants[index].power_kw
    if state.stores.shape[1] and rules.dispatches and not state.episodes[index].committing:
        _move_orders(
            state.stores[index], tables.columns[lane.series_start + state.episodes[index].now], action[1:]
        )


@in_place
def _move_orders(stores: np.ndarray, row: np.ndarray, entries: np.ndarray) -> None:
    """A positive entry raises a store's least power, and a negative one lowers its most."""
    for place in range(len(stores)):
        store, entry = stores[place], _clipped(entries[place])
        move_to(store, row)
        order, lowest_kw, highest_kw = store.order, -store.now[DISCHARGE], store.now[CHARGE]
        if entry < 0.0:
            order[MOST] = max(min(order[MOST], highest_kw) + entry * (highest_kw - lowest_kw), lowest_kw)
            order[LEAST] = min(order[LEAST], order[MOST])
        else:
            order[LEAST] = max(order[LEAST], lowest_kw) + entry * (highest_kw - lowest_kw)
            order[MOST] = max(order[LEAST], order[MOST])


@inlined
def _free(lane: Record, stores: np.ndarray) -> None:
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
            _free(lane, state.stores[index])
        tracks = rules.by_grid and not (rules.absolute and rules.dispatches)
        lane.setpoint_kw = state.schedules[index, episode.slot] if tracks else 0.0


@in_place
def _act_all(rules: Record, tables: Tables, state: State, actions: np.ndarray) -> None:
    size = len(actions) // len(state.lanes)
    for index in range(len(state.lanes)):
        state.lanes[index].reported = False
        _clear(state.reports[index], state.stores.shape[1])
        act(index, rules, tables, state, actions[index * size : (index + 1) * size])


@in_place
def _carry_out_all(rules: Record, tables: Tables, state: State) -> None:
    for index in range(len(state.lanes)):
        prefetch_interval(min(index + AHEAD, len(state.lanes) - 1), tables, state)
        if state.lanes[index].over:
            restart(index, rules, tables, state)
        else:
            _carry_out(index, tables, state)


@in_place
def _proceed_all(
    rules: Record, tables: Tables, state: State, observations: np.ndarray, rewards: np.ndarray
) -> int:
    """Run each lane to its policy's next decision, and report on its step. Returns how many wait instead."""
    waiting = 0
    for index in range(len(state.lanes)):
        lane, episode = state.lanes[index], state.episodes[index]
        if lane.reported:
            continue
        if episode.committing or episode.now == episode.stop or rules.asks_dispatcher or not rules.dispatches:
            waiting += _proceed(index, rules, tables, state)
        else:  # most steps, without the call
            lane.proposed = True
            propose(index, rules, tables, state)
    for index in range(len(state.lanes)):
        lane, report = state.lanes[index], state.reports[index]
        prefetch_rows(min(index + AHEAD, len(state.lanes) - 1), rules, tables, state)
        if not (lane.reported or lane.waiting):
            lane.reported = True
            reward = 0.0
            for column in range(at.FIRST_STORE - at.FIRST_AMOUNT):
                reward += rules.weights[column] * report[at.FIRST_AMOUNT + column]
            rewards[index] = reward * lane.reward_scale
            observe(index, rules, tables, state, observations[index])
    return waiting


@in_place
def _proceed(index: int, rules: Record, tables: Tables, state: State) -> bool:
    lane, episode = state.lanes[index], state.episodes[index]
    lane.waiting = False
    while episode.now < episode.stop:
        if not lane.proposed:
            lane.proposed = True
            lane.waiting = rules.asks_scheduler if episode.committing else rules.asks_dispatcher
            if lane.waiting:
                return True
            propose(index, rules, tables, state)
        if rules.commits if episode.committing else rules.dispatches:
            return False
        _carry_out(index, tables, state)
    lane.over = True
    plant = state.plants[index]
    state.reports[index, at.STORED_VALUE] = plant.stored_energy_price * gained_kwh(
        episode, state.stores[index]
    )
    return False


@inlined
def _carry_out(index: int, tables: Tables, state: State) -> None:
    lane, episode, plant = state.lanes[index], state.episodes[index], state.plants[index]
    lane.proposed, series = False, tables.series[lane.series_start :]
    if episode.committing:
        commit(episode, state.schedules[index], series)
        return
    outcome, report, stores = state.log[index, lane.logged], state.reports[index], state.stores[index]
    columns = tables.columns[lane.series_start :]
    advance(
        episode,
        state.schedules[index],
        series,
        columns,
        plant,
        stores,
        lane.by_grid,
        lane.setpoint_kw,
        lane.band_kw,
        outcome,
    )
    lane.logged = lane.logged + 1 if lane.logged + 1 < state.log.shape[1] else 0
    for column in range(at.FIRST_AMOUNT):
        report[column] = outcome[column]
    for column in range(at.FIRST_AMOUNT, at.FIRST_STORE):
        report[column] += outcome[column]
    for own in range(at.FIRST_STORE, at.FIRST_STORE + len(stores) * at.STORE_WIDTH, at.STORE_WIDTH):
        for column in range(own, own + at.STORE_SHORTFALL_COST):
            report[column] = outcome[column]
        report[own + at.STORE_SHORTFALL_COST] += outcome[own + at.STORE_SHORTFALL_COST]


@inlined
def _clipped(entry: float) -> float:
    return min(max(float(np.float64(entry)), -1.0), 1.0)


@inlined
def _moved(proposal_kw: float, action: float, reach_kw: float, rules: Record, lane: Record) -> float:
    if rules.absolute:
        return action * reach_kw
    return proposal_kw + offset_kw(action, lane.scale_kw, reach_kw)


@inlined
def _drawn(span: np.ndarray, uniform: float, fixed: float) -> float:
    return fixed if np.isnan(span[0]) else span[0] + uniform * (span[1] - span[0])


@inlined
def _clear(report: np.ndarray, stores: int) -> None:
    for column in range(at.FIRST_AMOUNT, at.FIRST_STORE):
        report[column] = 0.0
    for place in range(stores):
        report[at.FIRST_STORE + place * at.STORE_WIDTH + at.STORE_SHORTFALL_COST] = 0.0
