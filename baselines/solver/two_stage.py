"""Two-stage problems over weighted paths, compiled. After the first decision, each path knows its future."""

import numpy as np

from dfenv.baselines.solver.costs import ROWS, on_the_line, reach, visible_pv
from dfenv.baselines.solver.curves import Curves, append, empty_curves, restrict
from dfenv.baselines.solver.descent import descend
from dfenv.baselines.solver.lattice import Lattice, costs_to_go
from dfenv.baselines.solver.receding import can_keep, forecast_costs
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.compiled import Record, compiled, in_place, inlined
from dfenv.model.curtailment import curtailment, level_moves, planned_level


@compiled
def mean_costs_to_go(
    paths_kw: np.ndarray,
    weights: np.ndarray,
    schedule_kw: np.ndarray,
    intervals: np.ndarray,
    lattice: Lattice,
    plant: Record,
    end_price: float,
) -> np.ndarray:
    """Groß's eq. 16 and 17: the mean of each path's own cost to go, after each interval."""
    steps = paths_kw.shape[1]
    mean, no_penalties = np.zeros((steps, 1, lattice.levels)), empty_curves(steps, 0)
    for path in range(len(paths_kw)):
        costs = forecast_costs(paths_kw[path], schedule_kw, intervals, plant)
        to_go = costs_to_go(costs, paths_kw[path], no_penalties, lattice, plant, end_price)
        for step in range(steps):
            for level in range(lattice.levels):
                mean[step, 0, level] += weights[path] * to_go[step + 1, level]
    return mean


def plan_scenarios(
    start_kw: np.ndarray,
    paths_kw: np.ndarray,
    weights: np.ndarray,
    energies_kwh: np.ndarray,
    intervals: np.ndarray,
    plant: Record,
    iterations: int,
    first_step_kw: float,
) -> np.ndarray:
    """Appino's eq. 26: improve `start_kw` for the tariff plus each path's least imbalance cost.

    The kink of the imbalance cost is rounded over a fraction of the step. A path's gradient is then just
    the slope of that cost at its best dispatch.
    """
    schedule_kw, moments, rounding_kw = start_kw.copy(), np.zeros((2, len(start_kw))), 0.1 * first_step_kw
    # With a fine alone, a path that can keep the schedule has no gradient.
    only_fined = not (plant["settles"] or intervals["meter_fee"][: len(start_kw)].any())
    for iteration in range(iterations):
        own = ~(only_fined & _kept(schedule_kw, paths_kw, intervals, plant, energies_kwh))
        own_kw, gradient = paths_kw[own], np.zeros(len(start_kw))
        if len(own_kw):
            costs = _rounded_costs(own_kw, schedule_kw, intervals, rounding_kw, plant)
            battery_kw = cheapest_powers(costs, own_kw, None, plant, energies_kwh[own], 0.0)
            _add_gradient(
                own_kw, battery_kw, weights[own], schedule_kw, intervals, rounding_kw, plant, gradient
            )
        descend(schedule_kw, gradient, moments, iteration, iterations, first_step_kw, intervals, plant, False)
    return schedule_kw


@compiled
def _kept(
    schedule_kw: np.ndarray,
    paths_kw: np.ndarray,
    intervals: np.ndarray,
    plant: Record,
    energies_kwh: np.ndarray,
) -> np.ndarray:
    """For each path, whether the battery can hold the schedule through it."""
    kept = np.empty(len(paths_kw), np.bool_)
    for path in range(len(kept)):
        kept[path] = can_keep(schedule_kw, paths_kw[path], intervals, plant, energies_kwh[path])
    return kept


@in_place
def _add_gradient(
    paths_kw: np.ndarray,
    battery_kw: np.ndarray,
    weights: np.ndarray,
    schedule_kw: np.ndarray,
    intervals: np.ndarray,
    rounding_kw: float,
    plant: Record,
    gradient: np.ndarray,
) -> None:
    for path in range(len(paths_kw)):
        for step in range(len(schedule_kw)):
            grid_kw = paths_kw[path, step] + battery_kw[path, step]
            level_kw = planned_level(schedule_kw[step], intervals[step], plant)
            curtailed_kw = curtailment(grid_kw, visible_pv(paths_kw[path, step]), level_kw, plant)
            if curtailed_kw > 0.0 and level_moves(level_kw, schedule_kw[step], intervals[step]):
                continue
            missed_kw = grid_kw + curtailed_kw - schedule_kw[step]
            slope = _rounded(missed_kw, intervals[step], rounding_kw, plant)[0]
            gradient[step] -= weights[path] * slope * plant.hours


@inlined
def _rounded(missed_kw: float, interval: Record, rounding_kw: float, plant: Record) -> tuple[float, float]:
    """The slope and the value per hour of what a deviation costs, with Huber's function in place of |x|."""
    fine, middle = (
        plant.imbalance_factor * interval.imbalance_price,
        0.5 * (interval.short_price + interval.long_price),
    )
    quadratic, band_kw = plant.imbalance_factor * plant.imbalance_quadratic, plant.tolerance_kw
    slope, value = middle + 2 * quadratic * missed_kw, (middle + quadratic * missed_kw) * missed_kw
    for kink_kw, price in (
        (-band_kw, 0.5 * fine),
        (0.0, interval.short_price - middle),
        (band_kw, 0.5 * fine),
    ):
        inner_kw = min(max(missed_kw - kink_kw, -rounding_kw), rounding_kw)
        slope += price * inner_kw / rounding_kw
        value += price * inner_kw / rounding_kw * (missed_kw - kink_kw - 0.5 * inner_kw)
    return slope, value


@compiled
def _rounded_costs(
    paths_kw: np.ndarray, schedule_kw: np.ndarray, intervals: np.ndarray, rounding_kw: float, plant: Record
) -> Curves:
    """The cost of each interval, one path after another."""
    costs, spare = empty_curves(paths_kw.size, ROWS), np.empty((ROWS, 3))
    for path in range(len(paths_kw)):
        own = Curves(costs.points, costs.starts[path * len(schedule_kw) :])
        _fill_rounded(paths_kw[path], schedule_kw, intervals, rounding_kw, plant, spare, own)
    return costs


@in_place
def _fill_rounded(
    path_kw: np.ndarray,
    schedule_kw: np.ndarray,
    intervals: np.ndarray,
    rounding_kw: float,
    plant: Record,
    spare: np.ndarray,
    out: Curves,
) -> None:
    for step in range(len(path_kw)):
        pv_kw, cost, size = visible_pv(path_kw[step]), out.points[out.starts[step] :], 0
        low, high = reach(path_kw[step], pv_kw, intervals[step], plant)
        widest_kw = 2 * rounding_kw + max(abs(low - schedule_kw[step]), abs(high - schedule_kw[step]))
        outer_kw, inner_kw = plant.tolerance_kw + rounding_kw, abs(plant.tolerance_kw - rounding_kw)
        near_kw, far_kw, widest_kw = (
            min(inner_kw, rounding_kw),
            max(inner_kw, rounding_kw),
            widest_kw + outer_kw,
        )
        for missed_kw in (-widest_kw, -outer_kw, -far_kw, -near_kw, near_kw, far_kw, outer_kw, widest_kw):
            slope, value = _rounded(missed_kw, intervals[step], rounding_kw, plant)
            size = append(spare, size, schedule_kw[step] + missed_kw, slope, value)
        size = restrict(spare[:size], low, high, cost, 0)
        size = on_the_line(cost, size, path_kw[step], schedule_kw[step], intervals[step], plant, spare)
        out.starts[step + 1] = out.starts[step] + size
