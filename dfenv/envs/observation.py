"""Writing an observation, compiled, in the order of `layout`."""

import numpy as np

from dfenv.compiled import Record, in_place, inlined
from dfenv.envs.layout import BOUND, CONSTANTS, FEATURES, SCALARS, STATE
from dfenv.envs.machine import WIDTH, copy, prefetch, scale
from dfenv.envs.state import State
from dfenv.envs.tables import Tables
from dfenv.model.feeder import energy_after
from dfenv.model.store import DRAIN, MAX, MIN
from dfenv.simulation.episode import last_day

ENERGY_HOURS = 12.0
"""Energies are observed in units of this many hours at the site's scale."""

_CONSTANTS, _FEATURES = len(CONSTANTS), len(FEATURES)
_CONSTANTS_AT = len(STATE)
_FEATURES_AT = len(STATE) + len(CONSTANTS)
_WINDOWS_AT = len(SCALARS)
_BOUND = np.float32(BOUND)


@inlined
def write_constants(plant: Record, site: Record, out: np.ndarray) -> None:
    scale_kw = site.scale_kw
    out[0] = np.log1p(plant.capacity_kwh / (ENERGY_HOURS * scale_kw))
    out[1] = np.log1p(plant.power_kw / scale_kw)
    out[2] = scale_kw / (plant.power_kw + site.peak_kw)
    out[3] = scale_kw / (scale_kw + plant.import_limit_kw)
    out[4] = scale_kw / (scale_kw + plant.export_limit_kw)
    out[5] = np.log1p(plant.imbalance_factor)
    out[6] = np.log1p(plant.import_quadratic * scale_kw / site.price_scale)
    out[7] = np.log1p(plant.export_quadratic * scale_kw / site.price_scale)
    out[8] = np.log1p(plant.imbalance_quadratic * scale_kw / site.price_scale)
    for entry in range(len(out)):
        out[entry] = _clip(out[entry])


@inlined
def observe(index: int, rules: Record, tables: Tables, state: State, out: np.ndarray) -> None:
    """Write the observation of lane `index` into `out`."""
    lane, episode, plant = state.lanes[index], state.episodes[index], state.plants[index]
    steps, slot, schedule_kw = rules.steps_per_day, episode.slot, state.schedules[index]
    row, per_kw = lane.row_shift + episode.now, 1.0 / lane.scale_kw
    own_schedule, schedule_at, today = index * len(schedule_kw), _WINDOWS_AT + steps, episode.today

    energy_kwh = episode.energy_kwh
    if episode.committing:
        day = lane.day_shift + episode.day
        if episode.now >= episode.first:
            energy_kwh = energy_after(
                schedule_kw[slot:today], tables.gate_forecasts_kw[day, slot:], energy_kwh, plant
            )
        _scale(tables.gate_forecasts_kw, day * len(schedule_kw) + today, out, _WINDOWS_AT, steps, per_kw)
        _scale(state.schedules, own_schedule + today, out, schedule_at, steps, per_kw)
    else:
        latest, left = _forecast_at(row, steps), today - slot
        for hours in range(0, steps, 24):
            copy(tables.forecasts, latest + hours, out, _WINDOWS_AT + hours, 24)
        if plant.day_ahead:
            _scale(state.schedules, own_schedule + slot, out, schedule_at, steps, per_kw)
            if left < steps and (slot < episode.gate or last_day(episode)):  # tomorrow is not committed
                copy(tables.forecasts, latest + left, out, schedule_at + left, steps - left)

    out[0] = episode.committing
    out[1] = episode.energy_kwh / plant.capacity_kwh if plant.capacity_kwh > 0.0 else 0.0
    out[2] = _clip(energy_kwh * per_kw * (1 / ENERGY_HOURS))
    out[3] = _clip((plant.capacity_kwh - energy_kwh) * per_kw * (1 / ENERGY_HOURS))
    out[4] = (
        1.0
        if rules.endless
        else min((episode.stop + episode.later - episode.now) * plant.hours * (1 / 48), 1.0)
    )
    out[5] = 0.0 if episode.committing or lane.over else _clip(lane.setpoint_kw * per_kw)
    copy(state.constants, index * _CONSTANTS, out, _CONSTANTS_AT, _CONSTANTS)
    copy(tables.features, row * _FEATURES, out, _FEATURES_AT, _FEATURES)

    if plant.by_bandwidth:
        out[-2], out[-1] = _clip(episode.lowest_kw * per_kw), _clip(episode.highest_kw * per_kw)
    if rules.items_at:
        _observe_items(index, rules, tables, state, out)
    if rules.extras_at:
        copy(tables.extras, row * tables.extras.shape[1], out, rules.extras_at, tables.extras.shape[1])
    if rules.shows_prices:
        _observe_prices(index, rules, tables, state, out[_WINDOWS_AT + (1 + plant.day_ahead) * steps :])


@in_place
def _observe_prices(index: int, rules: Record, tables: Tables, state: State, out: np.ndarray) -> None:
    lane, episode, steps = state.lanes[index], state.episodes[index], rules.steps_per_day
    lead, per_price = (
        episode.today - episode.slot if episode.committing else 0,
        1.0 / tables.sites[lane.site].price_scale,
    )
    if len(tables.prices):
        hour, into_hour = divmod(lane.row_shift + episode.now, steps // 24)
        for side in range(2):
            copy(
                tables.prices,
                (2 * hour + side) * tables.prices.shape[2] + into_hour + lead,
                out,
                side * steps,
                steps,
            )
        return
    for step in range(steps):
        interval = tables.series[lane.series_start + episode.now + lead + step]
        out[step], out[steps + step] = (
            _clip(interval.import_price * per_price),
            _clip(interval.export_price * per_price),
        )


@in_place
def _observe_items(index: int, rules: Record, tables: Tables, state: State, out: np.ndarray) -> None:
    lane, episode, stores = state.lanes[index], state.episodes[index], state.stores[index]
    steps, at = rules.steps_per_day, rules.items_at
    now, quarter, co2 = lane.series_start + episode.now, steps // 4, 0.0
    for entry in range(rules.stores_at, at):
        out[entry] = 0.0
    for place in range(len(stores)):
        store, own, drain_kw = stores[place], at - 2 * (len(stores) - place), 0.0
        column, usable_kwh = store.columns[DRAIN], store.now[MAX] - store.now[MIN]
        for step in range(quarter):
            drain_kw += (
                tables.columns[now - steps + step, column] if column >= 0 else store.now[DRAIN]
            ) / quarter
        out[own] = (store.energy_kwh - store.now[MIN]) / usable_kwh if usable_kwh > 0.0 else 0.0
        out[own + 1] = _clip(drain_kw / lane.scale_kw)
    for step in range(quarter):
        co2 += tables.series[now + step].co2_kg_per_kwh / quarter
    out[at], out[at + 1] = (
        _clip(episode.peak_kw / lane.scale_kw),
        tables.series[now].period_left / (31 * steps),
    )
    out[at + 2], out[at + 3] = _clip(tables.series[now].co2_kg_per_kwh), _clip(co2)


@inlined
def _clip(value: float) -> np.float32:
    rounded = np.float32(value)
    rounded = rounded if rounded < _BOUND else _BOUND
    return rounded if rounded > -_BOUND else -_BOUND


@inlined
def prefetch_interval(index: int, tables: Tables, state: State) -> None:
    for later in (0, 1):  # a record may lie across two lines of the cache
        prefetch(tables.series, state.lanes[index].series_start + state.episodes[index].now + later)


@inlined
def prefetch_rows(index: int, rules: Record, tables: Tables, state: State) -> None:
    """Lanes lie scattered over the tables, so waiting for their rows would take longer than the step."""
    lane, now = state.lanes[index], state.episodes[index].now
    latest = _forecast_at(lane.row_shift + now, rules.steps_per_day)
    for entry in (0, _FEATURES - 1):
        prefetch(tables.features, (lane.row_shift + now) * _FEATURES + entry)
    for entry in (0, 12, 23):
        prefetch(tables.forecasts, latest + entry)


@inlined
def _forecast_at(row: int, steps: int) -> int:
    """Where an interval's latest forecast begins, counting through the table as flat."""
    hour, into_hour = (row, 0) if steps == 24 else divmod(row, steps // 24)
    return hour * (steps + steps // 24) + into_hour


@inlined
def _scale(source: np.ndarray, start: int, out: np.ndarray, at: int, count: int, factor: float) -> None:
    for entry in range(0, count, WIDTH):
        scale(source, start + entry, out, at + entry, factor, BOUND)
