"""What an exchange costs when the whole future is known, compiled.

A schedule need not equal the exchange: where the tariff is steeper than the imbalance price, it pays to
deviate on purpose. So an exchange costs the tariff convolved with the imbalance cost.
"""

import numpy as np

from dfenv.baselines.solver.costs import (
    ROWS,
    deviation_curve,
    on_the_line,
    penalise_outside,
    reach,
    tariff_curve,
)
from dfenv.baselines.solver.curves import Curves, best_split, empty_curves, restrict
from dfenv.baselines.solver.nonconvex import convolve
from dfenv.compiled import Record, compiled
from dfenv.model.line import curtailment


@compiled
def exchange_costs(intervals: np.ndarray, band_kw: np.ndarray, band_price: float, plant: Record) -> Curves:
    """Each interval's least bill and overload penalty per hour, over its prosumption plus battery power.

    Grid power outside the two rows of `band_kw` costs `band_price` for each kWh.
    """
    spare, wide, costs = np.empty((ROWS, 3)), np.empty((4, 4 * ROWS, 3)), empty_curves(len(intervals), ROWS)
    for step in range(len(intervals)):
        interval, cost = intervals[step], costs.points[costs.starts[step] :]
        low, high = reach(interval.prosumption_kw, interval.pv_kw, interval, plant)
        if plant.day_ahead:
            tariff, imbalance = _settlement(interval, plant)
            size = restrict(wide[0, : convolve(tariff, imbalance, wide[0], wide[1:])], low, high, cost, 0)
        else:
            size = tariff_curve(low, high, interval, plant, cost)
        size = penalise_outside(cost, size, band_kw[0, step], band_kw[1, step], band_price, spare)
        size = on_the_line(cost, size, interval.prosumption_kw, interval.pv_kw, interval, plant, spare)
        costs.starts[step + 1] = costs.starts[step] + size
    return costs


@compiled
def best_schedule(intervals: np.ndarray, battery_kw: np.ndarray, plant: Record) -> np.ndarray:
    """The cheapest schedule for these battery powers; without a day-ahead market, the exchange."""
    schedule_kw = np.empty(len(intervals))
    for step in range(len(intervals)):
        interval = intervals[step]
        grid_kw = interval.prosumption_kw + battery_kw[step]
        schedule_kw[step] = grid_kw = grid_kw + curtailment(grid_kw, interval.pv_kw, interval, plant)
        if plant.day_ahead:
            tariff, imbalance = _settlement(interval, plant)
            schedule_kw[step] -= best_split(imbalance, tariff, grid_kw)
    return schedule_kw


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
