"""The tariff and the line as curves: cost per hour over the exchange in kW, before any curtailment."""

import numpy as np

from dfenv.baselines.solver.curves import X, add, append, copy_points, restrict, value_at, vee
from dfenv.compiled import Record, in_place, inlined
from dfenv.model import curtailment
from dfenv.model.battery import power_limits
from dfenv.model.curtailment import planned_level

ROWS = 64
"""Enough rows for any one interval's cost."""

visible_pv = inlined(curtailment.visible_pv)


@inlined
def tariff_curve(low: float, high: float, interval: Record, plant: Record, out: np.ndarray) -> int:
    """Werling's eq. 2.17 from `low` to `high`."""
    selling, buying = (
        (interval.export_price, plant.export_quadratic),
        (interval.import_price, plant.import_quadratic),
    )
    return vee(low, high, 0.0, selling, buying, out)


@in_place
def penalise_outside(
    cost: np.ndarray, size: int, low: float, high: float, price: float, spare: np.ndarray
) -> int:
    """Add `price` for each kW below `low` or above `high` to the `size` points in `cost`."""
    first, last = cost[0, X], cost[size - 1, X]
    for edge, left, right in ((low, -price, 0.0), (high, 0.0, price)):
        if (first < edge and left != 0.0) or (last > edge and right != 0.0):
            hinge = vee(first, last, edge, (left, 0.0), (right, 0.0), spare)
            size = copy_points(spare[4 : 4 + add(cost[:size], spare[:hinge], spare[4:])], cost)
    return size


@in_place
def deviation_curve(
    low: float,
    high: float,
    schedule_kw: float,
    interval: Record,
    plant: Record,
    out: np.ndarray,
    spare: np.ndarray,
) -> int:
    """What an exchange from `low` to `high` costs beyond its schedule: the fine, and the energy off it."""
    fine, band_kw = plant.imbalance_factor * interval.imbalance_price, plant.tolerance_kw
    quadratic, at_once = plant.imbalance_factor * plant.imbalance_quadratic, 0.0 if band_kw else fine
    below, above = (interval.long_price - at_once, quadratic), (interval.short_price + at_once, quadratic)
    size = vee(low, high, schedule_kw, below, above, out)
    return penalise_outside(out, size, schedule_kw - band_kw, schedule_kw + band_kw, fine - at_once, spare)


@inlined
def reach(prosumption_kw: float, pv_kw: float, interval: Record, plant: Record) -> tuple[float, float]:
    """The range of grid power over which `on_the_line` needs a cost."""
    least_kw, most_kw = power_limits(prosumption_kw, interval, plant)
    high_kw = prosumption_kw + most_kw
    return prosumption_kw + least_kw, high_kw + pv_kw if plant.curtail_pv else high_kw


@inlined
def within_reach(wanted_kw: float, cost: np.ndarray, prosumption_kw: float) -> float:
    """The battery power nearest to `wanted_kw` that `cost` covers. So a cost carries the limits."""
    return min(max(wanted_kw, cost[0, X] - prosumption_kw - 1e-9), cost[-1, X] - prosumption_kw + 1e-9)


@in_place
def on_the_line(
    cost: np.ndarray,
    size: int,
    prosumption_kw: float,
    schedule_kw: float,
    interval: Record,
    plant: Record,
    spare: np.ndarray,
) -> int:
    """Turn a cost over grid power into one over the exchange before curtailment, for a forecast.

    That adds the meter fee, overload and the battery's wear. `schedule_kw` is NaN if it is still open.
    """
    size = with_meter_and_limits(cost, size, interval, plant, spare)
    pv_kw, level_kw = visible_pv(prosumption_kw), planned_level(schedule_kw, interval, plant)
    return behind_the_pv(cost, size, prosumption_kw, pv_kw, level_kw, interval, plant, spare)


@in_place
def with_meter_and_limits(
    cost: np.ndarray, size: int, interval: Record, plant: Record, spare: np.ndarray
) -> int:
    size = penalise_outside(cost, size, -np.inf, 0.0, interval.meter_fee, spare)
    return penalise_outside(
        cost, size, -interval.export_limit_kw, interval.import_limit_kw, plant.overload_price, spare
    )


@in_place
def behind_the_pv(
    cost: np.ndarray,
    size: int,
    prosumption_kw: float,
    pv_kw: float,
    level_kw: float,
    interval: Record,
    plant: Record,
    spare: np.ndarray,
) -> int:
    """The cost over the exchange before curtailment, with the battery's wear."""
    if plant.curtail_pv:
        least_kw, most_kw = power_limits(prosumption_kw, interval, plant)
        stretched = spare[: _before_curtailment(cost[:size], pv_kw, level_kw, spare)]
        size = restrict(stretched, prosumption_kw + least_kw, prosumption_kw + most_kw, cost, 0)
    return penalise_outside(cost, size, prosumption_kw, np.inf, plant.wear_price, spare)


@in_place
def _before_curtailment(curve: np.ndarray, pv_kw: float, level_kw: float, spare: np.ndarray) -> int:
    """Curtailment holds the grid at its level while PV lasts: a flat stretch, `pv_kw` long."""
    stretched = 0
    if curve[0, X] < level_kw:
        stretched = restrict(curve, -np.inf, level_kw, spare, 0)
        for point in range(stretched):
            spare[point, X] -= pv_kw
    if curve[0, X] < level_kw <= curve[-1, X]:
        value = value_at(curve, level_kw)
        stretched = append(spare, stretched, level_kw - pv_kw, 0.0, value)
        stretched = append(spare, stretched, level_kw, 0.0, value)
    if level_kw <= curve[-1, X]:
        stretched = restrict(curve, level_kw, np.inf, spare, stretched)
    return stretched


@in_place
def forecast_cost(
    prosumption_kw: float,
    schedule_kw: float,
    interval: Record,
    plant: Record,
    cost: np.ndarray,
    spare: np.ndarray,
) -> int:
    """What is still to be paid in an interval: its imbalance, or the tariff if `schedule_kw` is NaN."""
    pv_kw = visible_pv(prosumption_kw)
    low, high = reach(prosumption_kw, pv_kw, interval, plant)
    if np.isnan(schedule_kw):
        size = tariff_curve(low, high, interval, plant, cost)
    else:
        size = deviation_curve(low, high, schedule_kw, interval, plant, cost, spare)
    return on_the_line(cost, size, prosumption_kw, schedule_kw, interval, plant, spare)
