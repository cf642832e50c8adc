"""The cheapest schedule and dispatch with the whole future known, compiled.

A schedule need not equal the exchange: where the tariff is steeper than the imbalance price, it pays to
deviate on purpose. So an exchange costs the tariff convolved with the imbalance cost.
"""

import numpy as np

from dfenv.baselines.solver.costs import ROWS, on_the_line, reach, tariff_curve
from dfenv.baselines.solver.curves import best_split, empty_curves, restrict, vee
from dfenv.baselines.solver.nonconvex import convolve
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.compiled import Record, compiled
from dfenv.model.line import curtailment


@compiled
def plan_floor(intervals: np.ndarray, plant: Record, energy_kwh: float) -> tuple[np.ndarray, np.ndarray]:
    """The schedule and the battery powers with the least bill plus overload penalty."""
    steps = len(intervals)
    spare, wide, costs = np.empty((ROWS, 3)), np.empty((4, 4 * ROWS, 3)), empty_curves(steps, ROWS)
    prosumption_kw = np.empty(steps)
    for step in range(steps):
        interval, cost = intervals[step], costs.points[costs.starts[step] :]
        prosumption_kw[step] = interval.prosumption_kw
        low, high = reach(interval.prosumption_kw, interval.pv_kw, plant)
        if plant.day_ahead:
            tariff, imbalance = _settlement(interval, plant)
            size = restrict(wide[0, : convolve(tariff, imbalance, wide[0], wide[1:])], low, high, cost, 0)
        else:
            size = tariff_curve(low, high, interval.import_price, interval.export_price, plant, cost)
        size = on_the_line(
            cost, size, interval.prosumption_kw, interval.pv_kw, plant.overload_price, plant, spare
        )
        costs.starts[step + 1] = costs.starts[step] + size

    battery_kw = cheapest_powers(costs, prosumption_kw, empty_curves(steps, 0), plant, energy_kwh, 0.0)
    schedule_kw = np.zeros(steps)
    for step in range(steps if plant.day_ahead and not np.isnan(battery_kw[0]) else 0):
        interval = intervals[step]
        grid_kw = interval.prosumption_kw + battery_kw[step]
        grid_kw += curtailment(grid_kw, interval.pv_kw, plant)
        tariff, imbalance = _settlement(interval, plant)
        schedule_kw[step] = grid_kw - best_split(imbalance, tariff, grid_kw)
    return schedule_kw, battery_kw


@compiled
def _settlement(interval: Record, plant: Record) -> tuple[np.ndarray, np.ndarray]:
    """The cost per hour over the scheduled power, and over the deviation from it."""
    price = plant.imbalance_factor * interval.imbalance_price
    quadratic = plant.imbalance_factor * plant.imbalance_quadratic
    exchange_kw = abs(interval.prosumption_kw) + interval.pv_kw + plant.power_kw + 1.0
    most_import_kw = min(
        plant.import_limit_kw,
        exchange_kw
        + _overshoot(
            -interval.import_price - price, plant.import_quadratic + quadratic, plant.import_limit_kw
        ),
    )
    most_export_kw = min(
        plant.export_limit_kw,
        exchange_kw
        + _overshoot(
            interval.export_price - price, plant.export_quadratic + quadratic, plant.export_limit_kw
        ),
    )
    tariff, imbalance = np.empty((4, 3)), np.empty((4, 3))
    size = tariff_curve(
        -most_export_kw, most_import_kw, interval.import_price, interval.export_price, plant, tariff
    )
    widest_kw = exchange_kw + max(most_import_kw, most_export_kw)
    return tariff[:size], imbalance[
        : vee(-widest_kw, widest_kw, 0.0, (-price, quadratic), (price, quadratic), imbalance)
    ]


@compiled
def _overshoot(gain: float, quadratic: float, limit_kw: float) -> float:
    """How far past any real exchange a schedule can still pay, if its first kW there earns `gain`."""
    if gain <= 0.0:
        return 0.0
    return gain / (2 * quadratic) if quadratic > 0.0 else limit_kw
