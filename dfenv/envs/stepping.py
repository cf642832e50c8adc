"""Stepping a batch of environments, compiled.

A lane runs until its policy has to decide. Where an agent in Python has to propose something first, the
lane is left `waiting`; the caller asks the agent and then calls `step` with no actions.
"""

import numpy as np

from dfenv.compiled import Record, in_place, inlined
from dfenv.envs.actions import act, propose, set_free
from dfenv.envs.interface import SHAPE_HOURS
from dfenv.envs.observation import observe, prefetch_interval, prefetch_rows, write_constants
from dfenv.envs.rewards import prepaid_worth, worth
from dfenv.envs.state import State, copy_lane
from dfenv.envs.tables import Tables
from dfenv.model import outcome as at
from dfenv.simulation.episode import advance, begin, commit, fill, gained_kwh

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

    With no actions, restart the lanes that are `restarting`, and go on in those that were waiting.
    Returns the number of lanes left waiting, or `NOT_FINITE` with nothing changed.
    """
    rules, finite = rulebook[0], True
    for entry in range(len(actions)):
        finite &= abs(actions[entry]) < np.float32(np.inf)
    if not finite:
        return NOT_FINITE
    # Several short loops are faster than one long one: the processor overlaps more lanes.
    if len(actions):
        _act_all(len(rewards), rules, tables, state, actions)
        _carry_out_all(len(rewards), rules, tables, state)
    for index in range(0 if len(actions) else len(rewards)):
        if state.lanes[index].restarting:
            restart(index, rules, tables, state)
            if rules.twins:
                _begin_twin(index, index + rules.twins, state)
    return _proceed_all(rules, tables, state, observations, rewards)


@in_place
def observe_all(rulebook: np.ndarray, tables: Tables, state: State, observations: np.ndarray) -> None:
    """Write each lane's observation again."""
    for index in range(len(observations)):
        observe(_shown(index, rulebook[0], tables, state), rulebook[0], tables, state, observations[index])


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
    lane.shape_kw = min(max(plant.capacity_kwh / SHAPE_HOURS, 0.25 * site.scale_kw), site.scale_kw)
    fine = plant.imbalance_factor * site.fine * plant.day_ahead
    lane.nudge_kw = site.scale_kw * site.price_scale / (fine + 0.5 * site.price_scale)
    lane.reward_scale = 1.0 / (site.scale_kw * (1.0 if plant.by_bandwidth else site.price_scale))
    lane.reward_scale /= rules.reward_hours
    lane.prepaid, lane.on_course = 0.0, False
    lane.episodes += 1
    lane.draws_used += 1
    lane.seed = int(draw[1] * 2**31)
    lane.logged, lane.chosen_day, lane.chosen_energy_kwh = 0, -1, np.nan
    lane.proposed = lane.waiting = lane.over = lane.reported = lane.restarting = False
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
    set_free(lane, stores)


@in_place
def _act_all(count: int, rules: Record, tables: Tables, state: State, actions: np.ndarray) -> None:
    size = len(actions) // count
    for index in range(count + rules.twins):
        state.lanes[index].reported = False
        if state.episodes[index].committing or not _in_place(rules, state):
            _clear(state.reports[index], state.stores.shape[1])
        if index < count:
            act(index, rules, tables, state, actions[index * size : (index + 1) * size])


@in_place
def _carry_out_all(count: int, rules: Record, tables: Tables, state: State) -> None:
    for index in range(count + rules.twins):
        prefetch_interval(min(index + AHEAD, count - 1), tables, state)
        if not state.lanes[index].over:
            _carry_out(index, rules, tables, state)
        elif index < count:
            restart(index, rules, tables, state)
        else:
            _begin_twin(index - count, index, state)


@in_place
def _proceed_all(
    rules: Record, tables: Tables, state: State, observations: np.ndarray, rewards: np.ndarray
) -> int:
    """Run each lane to its policy's next decision, and report on its step. Returns how many wait instead."""
    waiting, count = 0, len(rewards)
    for index in range(count + rules.twins):
        lane, episode = state.lanes[index], state.episodes[index]
        if lane.reported:
            continue
        if episode.committing or episode.now == episode.stop or rules.asks_dispatcher or not rules.dispatches:
            waiting += _proceed(index, rules, tables, state)
        else:  # most steps, without the call
            lane.proposed = True
            propose(index, rules, tables, state)
    for index in range(count):
        lane, twin = state.lanes[index], state.lanes[index + rules.twins]
        prefetch_rows(min(index + AHEAD, count - 1), rules, tables, state)
        if not (lane.reported or lane.waiting or twin.waiting):
            lane.reported = twin.reported = True
            earned = (
                _close_step(index, rules, tables, state)
                if rules.endless
                else worth(state.reports[index], rules)
            )
            rewards[index] = earned * lane.reward_scale
            observe(_shown(index, rules, tables, state), rules, tables, state, observations[index])
    return waiting


@inlined
def _close_step(index: int, rules: Record, tables: Tables, state: State) -> float:
    """Add the facts of version 1 to the lane's report, and return its saving over its twin."""
    lane, episode, report = state.lanes[index], state.episodes[index], state.reports[index]
    latest = tables.series[lane.series_start + episode.now - 1]
    facts = report[rules.facts_at :]
    facts[0] = report[at.OVERLOAD_COST] + report[at.SHORTFALL_COST]
    facts[1] = tables.sites[lane.site].start_seconds + episode.now * (86400 // rules.steps_per_day)
    facts[2], facts[3] = latest.prosumption_kw + latest.pv_kw, latest.pv_kw
    if not rules.twins:
        return worth(report, rules)
    return prepaid_worth(index, rules, tables, state) - prepaid_worth(
        index + rules.twins, rules, tables, state
    )


@inlined
def _shown(index: int, rules: Record, tables: Tables, state: State) -> int:
    """The lane to observe. A policy that only commits needs its last observation to be an opening."""
    if rules.twins and state.lanes[index].over and not (rules.dispatches or state.episodes[index].committing):
        return _reopened(index, rules, tables, state)
    return index


@in_place
def _reopened(index: int, rules: Record, tables: Tables, state: State) -> int:
    """Open the day after the episode in the spare lane, and return that."""
    spare = len(state.lanes) - 1
    copy_lane(index, spare, state)
    for entry in range(state.constants.shape[1]):
        state.constants[spare, entry] = state.constants[index, entry]
    episode, series = state.episodes[spare], tables.series[state.lanes[spare].series_start :]
    stop, schedule_kw, plant = episode.stop, state.schedules[spare], state.plants[spare]
    begin(episode, schedule_kw, series, plant, episode.day, stop, stop + episode.today, episode.energy_kwh)
    propose(spare, rules, tables, state)
    if rules.asks_scheduler:
        level_kw = schedule_kw.sum() / episode.tomorrow
        for slot in range(episode.tomorrow):
            schedule_kw[episode.today + slot] = level_kw
    return spare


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
        _carry_out(index, rules, tables, state)
    lane.over, lane.on_course = True, False
    plant = state.plants[index]
    state.reports[index, at.STORED_VALUE] = plant.stored_energy_price * gained_kwh(
        episode, state.stores[index]
    )
    return False


@inlined
def _carry_out(index: int, rules: Record, tables: Tables, state: State) -> None:
    lane, episode, plant = state.lanes[index], state.episodes[index], state.plants[index]
    lane.proposed, series = False, tables.series[lane.series_start :]
    tracks = plant.day_ahead and lane.by_grid and lane.setpoint_kw == state.schedules[index, episode.slot]
    lane.on_course &= tracks and not (episode.committing or state.stores.shape[1])
    if episode.committing:
        commit(episode, state.schedules[index], series)
        return
    logged, report, stores = state.log[index, lane.logged], state.reports[index], state.stores[index]
    outcome = report if _in_place(rules, state) else logged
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
    if _in_place(rules, state):
        return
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
def _begin_twin(index: int, twin: int, state: State) -> None:
    copy_lane(index, twin, state)
    _clear(state.reports[twin], state.stores.shape[1])


@inlined
def _in_place(rules: Record, state: State) -> bool:
    """Whether an outcome goes straight into the report: it is all of a step, and no log is kept."""
    return bool(rules.dispatches and state.log.shape[1] == 1)


@inlined
def _drawn(span: np.ndarray, uniform: float, fixed: float) -> float:
    return fixed if np.isnan(span[0]) else span[0] + uniform * (span[1] - span[0])


@inlined
def _clear(report: np.ndarray, stores: int) -> None:
    for column in range(at.FIRST_AMOUNT, at.FIRST_STORE):
        report[column] = 0.0
    for place in range(stores):
        report[at.FIRST_STORE + place * at.STORE_WIDTH + at.STORE_SHORTFALL_COST] = 0.0
