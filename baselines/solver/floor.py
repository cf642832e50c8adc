"""What an exchange costs when the whole future is known, compiled.

A schedule need not equal the exchange: where the tariff is steeper than the imbalance price, it pays to
deviate on purpose. So an exchange costs the tariff convolved with the imbalance cost.
"""

import numpy as np

from dfenv.baselines.solver.costs import (
    ROWS,
    behind_the_pv,
    deviation_curve,
    penalise_outside,
    reach,
    tariff_curve,
    with_meter_and_limits,
)
from dfenv.baselines.solver.curves import (
    SLOPE,
    TINY,
    Curves,
    X,
    best_split,
    curve_of,
    empty_curves,
    restrict,
    value_at,
    where_slope,
)
from dfenv.baselines.solver.nonconvex import convolve
from dfenv.compiled import Record, compiled, inlined
from dfenv.model.curtailment import curtailment_level


@compiled
def exchange_costs(
    intervals: np.ndarray, band_kw: np.ndarray, band_price: float, plant: Record
) -> tuple[Curves, np.ndarray]:
    """Each interval's least bill and overload penalty per hour, over its prosumption plus battery power;
    and its best level of curtailment, which is exact where that cost is convex.

    Grid power outside the two rows of `band_kw` costs `band_price` for each kWh.
    """
    spare, wide, costs = np.empty((ROWS, 3)), np.empty((4, 4 * ROWS, 3)), empty_curves(len(intervals), ROWS)
    levels_kw = np.empty(len(intervals))
    for step in range(len(intervals)):
        interval, cost = intervals[step], costs.points[costs.starts[step] :]
        prosumption_kw, pv_kw = interval.prosumption_kw, interval.pv_kw
        low, high = reach(prosumption_kw, pv_kw, interval, plant)
        if plant.day_ahead:
            tariff, imbalance = _settlement(interval, plant)
            size = restrict(wide[0, : convolve(tariff, imbalance, wide[0], wide[1:])], low, high, cost, 0)
        else:
            size = tariff_curve(low, high, interval, plant, cost)
        size = penalise_outside(cost, size, band_kw[0, step], band_kw[1, step], band_price, spare)
        size = with_meter_and_limits(cost, size, interval, plant, spare)
        levels_kw[step] = curtailment_level(_turning_point(cost[:size]), 0.0, interval, plant)
        size = behind_the_pv(cost, size, prosumption_kw, pv_kw, levels_kw[step], interval, plant, spare)
        costs.starts[step + 1] = costs.starts[step] + size
    return costs, levels_kw


@compiled
def best_schedule(intervals: np.ndarray, grid_kw: np.ndarray, plant: Record) -> np.ndarray:
    """The cheapest schedule for this exchange; without a day-ahead market, the exchange itself."""
    schedule_kw = grid_kw.copy()
    for step in range(len(intervals) if plant.day_ahead else 0):
        tariff, imbalance = _settlement(intervals[step], plant)
        schedule_kw[step] -= best_split(imbalance, tariff, grid_kw[step])
    return schedule_kw


@compiled
def total_cost(costs: Curves, exchange_kw: np.ndarray, hours: float) -> float:
    total = 0.0
    for step in range(len(exchange_kw)):
        total += value_at(curve_of(costs, step), exchange_kw[step]) * hours
    return total


@inlined
def _turning_point(curve: np.ndarray) -> float:
    """Where the curve first stops falling."""
    for end in range(len(curve)):
        if curve[end, SLOPE] >= -TINY:
            return where_slope(curve, end, min(curve[end, SLOPE], 0.0))[0]
    return float(curve[-1, X])


@compiled
def _settlement(interval: Record, plant: Record) -> tuple[np.ndarray, np.ndarray]:
    """The cost per hour over the scheduled power, and over the deviation from it."""
    price = plant.imbalance_factor * interval.imbalance_price
    quadratic = plant.imbalance_factor * plant.imbalance_quadratic
    exchange_kw = abs(interval.prosumption_kw) + interval.pv_kw + plant.power_kw + plant.tolerance_kw + 1.0
    most_kw, least_kw = interval.most_schedule_kw, interval.least_schedule_kw
    if not plant.settles:
        gains = -interval.import_price - price, interval.export_price - price
        most_kw = min(
            most_kw, exchange_kw + _overshoot(gains[0], plant.import_quadratic + quadratic, most_kw)
        )
        least_kw = max(
            least_kw, -exchange_kw - _overshoot(gains[1], plant.export_quadratic + quadratic, -least_kw)
        )
    if interval.least_schedule_kw == interval.most_schedule_kw:  # a schedule that is given may lie anywhere
        least_kw = most_kw = interval.most_schedule_kw
    curves, widest_kw = np.empty((3, 24, 3)), exchange_kw + max(most_kw, -least_kw)
    tariff = tariff_curve(least_kw, most_kw, interval, plant, curves[0])
    imbalance = deviation_curve(-widest_kw, widest_kw, 0.0, interval, plant, curves[1], curves[2])
    return curves[0, :tariff], curves[1, :imbalance]


@compiled
def _overshoot(gain: float, quadratic: float, limit_kw: float) -> float:
    """How far past any real exchange a schedule can still pay, if its first kW there earns `gain`."""
    if gain <= 0.0:
        return 0.0
    return gain / (2 * quadratic) if quadratic > 0.0 else limit_kw
