"""Writing an observation, compiled, in the order of `layout`."""

import numpy as np

from dfenv.compiled import Record, inlined
from dfenv.envs.layout import BOUND, CONSTANTS, SCALARS, STATE
from dfenv.envs.state import State
from dfenv.envs.tables import Tables
from dfenv.model.feeder import energy_after
from dfenv.simulation.view import priced_as

ENERGY_HOURS = 12.0
"""Energies are observed in units of this many hours at the site's scale."""

_CONSTANTS_AT = len(STATE)
_FEATURES_AT = len(STATE) + len(CONSTANTS)
_WINDOWS_AT = len(SCALARS)
_BOUND = np.float32(BOUND)


@inlined
def write_constants(plant: Record, site: Record, out: np.ndarray) -> None:
    scale_kw = site.scale_kw
    out[0] = np.log1p(plant.capacity_kwh / (ENERGY_HOURS * scale_kw))
    out[1] = np.log1p(plant.power_kw / scale_kw)
    out[2] = scale_kw / (scale_kw + plant.import_limit_kw)
    out[3] = scale_kw / (scale_kw + plant.export_limit_kw)
    out[4] = np.log1p(plant.imbalance_factor)
    out[5] = np.log1p(plant.import_quadratic * scale_kw / site.price_scale)
    out[6] = np.log1p(plant.export_quadratic * scale_kw / site.price_scale)
    out[7] = np.log1p(plant.imbalance_quadratic * scale_kw / site.price_scale)
    for entry in range(len(out)):
        out[entry] = _clip(out[entry])


@inlined
def observe(index: int, rules: Record, tables: Tables, state: State, out: np.ndarray) -> None:
    """Write the observation of lane `index` into `out`."""
    lane, episode, plant = state.lanes[index], state.episodes[index], state.plants[index]
    steps, slot, schedule_kw = rules.steps_per_day, episode.slot, state.schedules[index]
    row, per_kw = lane.row_shift + episode.now, 1.0 / lane.scale_kw
    forecast, schedule = out[_WINDOWS_AT : _WINDOWS_AT + steps], out[_WINDOWS_AT + steps :]

    energy_kwh = episode.energy_kwh
    if episode.committing:
        forecast_kw = tables.gate_forecasts_kw[row // steps]
        if episode.now >= episode.first:
            energy_kwh = energy_after(schedule_kw[slot:steps], forecast_kw[slot:], energy_kwh, plant)
        _scale(forecast_kw[steps:], per_kw, forecast)
        _scale(schedule_kw[steps:], per_kw, schedule)
    else:
        hour, into_hour = (row, 0) if steps == 24 else divmod(row, steps // 24)
        latest = tables.forecasts[hour, into_hour : into_hour + steps]
        _copy(latest, forecast)
        if plant.day_ahead:
            has_tomorrow = slot >= episode.gate and episode.stop - episode.now > steps
            _copy(latest, schedule)
            _scale(schedule_kw[slot : slot + steps if has_tomorrow else steps], per_kw, schedule)

    out[0] = episode.committing
    out[1] = episode.energy_kwh / plant.capacity_kwh if plant.capacity_kwh > 0.0 else 0.0
    out[2] = _clip(energy_kwh * per_kw * (1 / ENERGY_HOURS))
    out[3] = _clip((plant.capacity_kwh - energy_kwh) * per_kw * (1 / ENERGY_HOURS))
    out[4] = min((episode.stop - episode.now) * plant.hours * (1 / 48), 1.0)
    out[5] = 0.0 if episode.committing or lane.over else _clip(lane.setpoint_kw * per_kw)
    _copy(state.constants[index], out[_CONSTANTS_AT:])
    _copy(tables.features[row], out[_FEATURES_AT:])

    if rules.shows_prices:
        site, prices = tables.sites[lane.site], out[len(out) - 2 * steps :]
        lead, per_price = steps - slot if episode.committing else 0, 1.0 / site.price_scale
        for step in range(steps):
            interval = tables.series[
                lane.series_start + priced_as(episode.now, lead + step, steps, site.published)
            ]
            prices[step] = _clip(interval.import_price * per_price)
            prices[steps + step] = _clip(interval.export_price * per_price)


@inlined
def _clip(value: float) -> np.float32:
    rounded = np.float32(value)
    rounded = rounded if rounded < _BOUND else _BOUND
    return rounded if rounded > -_BOUND else -_BOUND


@inlined
def _copy(values: np.ndarray, out: np.ndarray) -> None:
    for entry in range(len(values)):
        out[entry] = values[entry]


@inlined
def _scale(values: np.ndarray, factor: float, out: np.ndarray) -> None:
    for entry in range(len(values)):
        out[entry] = _clip(values[entry] * factor)
