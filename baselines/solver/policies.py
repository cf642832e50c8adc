"""A plan for every charge at once: for each interval, the energy to draw as a function of that stored.

The backward pass of `storage` does not depend on the charge. So where many episodes meet the same day,
it is done once, and following its result from any charge is one look-up an interval.
"""

import numpy as np

from dfenv.baselines.solver.curves import (
    SLOPE,
    TINY,
    Curves,
    X,
    append,
    at,
    best_split,
    copy_points,
    curve_of,
    empty_curves,
    segment_after,
    where_slope,
)
from dfenv.baselines.solver.nonconvex import convex_run
from dfenv.baselines.solver.schedule import energy_costs
from dfenv.baselines.solver.storage import at_the_end, over_energy_drawn, work_back
from dfenv.compiled import Record, as_array, inlined, record, threaded
from dfenv.model.battery import operate, power_for
from dfenv.model.records import PLANT, unlimited_intervals


def point_policies(mean_kw: np.ndarray, intervals: np.ndarray, plants: np.ndarray, kept: int) -> Curves:
    """For each row and its plant, the policy of `plan_point` in the first `kept` intervals.

    An interval gets two curves. Where its cost and the cost to go are convex, the first has the energy to
    draw in place of a slope, and the second is empty. Elsewhere they are those two costs.
    """
    drawn = over_energy_drawn(energy_costs(mean_kw, intervals, plants), mean_kw, plants)
    to_go = work_back(drawn, empty_curves(mean_kw.size, 0), mean_kw.shape[1], at_the_end(0.0, plants), plants)
    room = np.empty((4 * (drawn.starts[-1] + to_go.starts[-1]), 3))
    policies = Curves(room, np.zeros(2 * kept * len(plants) + 1, np.int64))
    _fill(drawn, to_go, plants, policies)
    return Curves(room[: policies.starts[-1]], policies.starts)


def compile_policies() -> None:
    """Have all that `point_policies` needs compiled, by running it on a day of nothing."""
    plant = record(PLANT, hours=1.0, charge_efficiency=1.0, discharge_efficiency=1.0)
    point_policies(np.zeros((1, 24)), unlimited_intervals((1, 24)), as_array(plant), 24)


@inlined
def follow(policies: Curves, step: int, energy_kwh: float, plant: Record) -> tuple[float, float]:
    """The battery's power in one interval of a plan, and the energy after it."""
    first, second = curve_of(policies, 2 * step), curve_of(policies, 2 * step + 1)
    kept_kwh = energy_kwh * (1.0 - plant.self_discharge)
    if len(second):
        drawn_kwh = best_split(first, second, kept_kwh)
    else:
        drawn_kwh = at(first, segment_after(first, 0, kept_kwh), kept_kwh)[0]
    return operate(power_for(-drawn_kwh, plant), energy_kwh, plant)


@threaded
def _fill(drawn: Curves, to_go: Curves, plants: np.ndarray, out: Curves) -> None:
    steps, kept = (len(drawn.starts) - 1) // len(plants), len(out.starts) // 2 // len(plants)
    for place in range(kept * len(plants)):
        plan, step = place // kept, place % kept
        cost, after = (
            curve_of(drawn, plan * steps + step),
            curve_of(to_go, plan * (steps + 1) + steps - 1 - step),
        )
        start = out.starts[2 * place]
        if convex_run(cost, 0) == len(cost) and convex_run(after, 0) == len(after):
            middle = stop = start + _convex_policy(cost, after, plants[plan].capacity_kwh, out.points[start:])
        else:
            middle = start + copy_points(cost, out.points[start:])
            stop = middle + copy_points(after, out.points[middle:])
        out.starts[2 * place + 1], out.starts[2 * place + 2] = middle, stop


@inlined
def _convex_policy(cost: np.ndarray, after: np.ndarray, capacity_kwh: float, out: np.ndarray) -> int:
    """`best_split` for every total at once: what is drawn and what is left lie at equal slopes.

    Where both curves are straight at one slope, the battery stays as near to idle as it can.
    """
    i = j = size = 0
    while (i < len(cost) or j < len(after)) and (size == 0 or out[size - 1, X] < capacity_kwh):
        slope = min(
            cost[i, SLOPE] if i < len(cost) else np.inf, after[j, SLOPE] if j < len(after) else np.inf
        )
        least_drawn, most_drawn, i = _stretch(cost, i, slope)
        least_left, most_left, j = _stretch(after, j, slope)
        idlest = min(max(0.0, least_drawn), most_drawn)
        for drawn, left in (
            (least_drawn, least_left),
            (idlest, least_left),
            (idlest, most_left),
            (most_drawn, most_left),
        ):
            size = append(out, size if drawn + left > 0.0 else 0, drawn + left, drawn, 0.0)
    return size


@inlined
def _stretch(curve: np.ndarray, point: int, slope: float) -> tuple[float, float, int]:
    """From where to where a convex curve has `slope`, searching on from `point`; and the point after that."""
    stop = point
    while stop < len(curve) and curve[stop, SLOPE] <= slope + TINY:
        stop += 1
    if stop > point:
        return curve[point, X], curve[stop - 1, X], stop
    x = where_slope(curve, point, slope)[0]
    return x, x, point
