"""Knops's bounds on the exchange, and a request scheme that keeps them (his section 3.2), compiled.

Two things differ from his model: the battery loses energy both ways, as everywhere in dfenv, and its
power limit is on the grid's side. With a discharge efficiency of 1 the losses are his.
"""

import numpy as np

from dfenv.compiled import Record, compiled, in_place, inlined
from dfenv.model.battery import operate, power_for, stored_change


@inlined
def lossless_upper_bound(
    demand_kw: np.ndarray, energy_kwh: float, capacity_kwh: float, hours: float
) -> float:
    """The least peak with no losses and no power limit: cases I to III, eq. 3.3.

    Case II has an infinite capacity, and case I also starts empty.
    """
    return _steepest_stretch(demand_kw, 1.0, energy_kwh / hours, capacity_kwh / hours)


@inlined
def lossless_lower_bound(
    demand_kw: np.ndarray, energy_kwh: float, capacity_kwh: float, hours: float
) -> float:
    """The highest trough with no losses and no power limit: case III, eq. 3.4."""
    return -_steepest_stretch(demand_kw, -1.0, (capacity_kwh - energy_kwh) / hours, capacity_kwh / hours)


@inlined
def _steepest_stretch(demand_kw: np.ndarray, sign: float, at_first: float, at_most: float) -> float:
    bound = -np.inf
    for first in range(len(demand_kw)):
        total = -at_first if first == 0 else -at_most
        for last in range(first, len(demand_kw)):
            total += sign * demand_kw[last]
            bound = max(bound, total / (last - first + 1))
    return bound


@inlined
def upper_bound(demand_kw: np.ndarray, energy_kwh: float, plant: Record, stretch_kw: float) -> float:
    """The least peak that the battery can keep: case IV.

    Where power and not energy sets it, it may go `stretch_kw` further, with the battery at full power.
    """
    return _bound(demand_kw, 1.0, energy_kwh, plant, stretch_kw)


@inlined
def lower_bound(demand_kw: np.ndarray, energy_kwh: float, plant: Record, stretch_kw: float) -> float:
    """The highest trough that the battery can keep without charging and discharging at once: case IV."""
    return -_bound(demand_kw, -1.0, plant.capacity_kwh - energy_kwh, plant, stretch_kw)


@inlined
def _bound(demand_kw: np.ndarray, sign: float, margin_kwh: float, plant: Record, stretch_kw: float) -> float:
    """Knops's algorithms 2 and 3, which mirror each other: `margin_kwh` is the energy or the room left."""
    peak_kw = -np.inf
    for step in range(len(demand_kw)):
        peak_kw = max(peak_kw, sign * demand_kw[step])
    # A charged battery can put the bound below the least demand, but never by more than its power.
    failing, holding = peak_kw - plant.power_kw - stretch_kw, peak_kw
    if _holds(failing, demand_kw, sign, margin_kwh, plant):
        return failing
    for _ in range(36):
        middle = 0.5 * (failing + holding)
        if _holds(middle, demand_kw, sign, margin_kwh, plant):
            holding = middle
        else:
            failing = middle
    return holding


@inlined
def _holds(bound_kw: float, demand_kw: np.ndarray, sign: float, margin_kwh: float, plant: Record) -> bool:
    for step in range(len(demand_kw)):
        spare_kw = _within_power(bound_kw - sign * demand_kw[step], plant)
        margin_kwh = min(margin_kwh + sign * stored_change(sign * spare_kw, plant), plant.capacity_kwh)
        if margin_kwh < 0.0:
            return False
    return True


@in_place
def best_expected_bound(
    paths_kw: np.ndarray, sign: float, so_far_kw: float, energy_kwh: float, plant: Record
) -> float:
    """The upper bound (`sign` 1) or the lower one (-1) that gives the best extreme, on average over paths.

    On a path where the battery cannot hold the bound, the extreme is what it leaves over. Nothing better
    than `so_far_kw` counts.
    """
    low_kw, high_kw = np.inf, -np.inf
    for path_kw in paths_kw:
        peak_kw = -np.inf
        for demand_kw in path_kw:
            peak_kw = max(peak_kw, sign * demand_kw)
        low_kw, high_kw = min(low_kw, peak_kw - plant.power_kw), max(high_kw, peak_kw)
    low_kw, high_kw = max(low_kw, sign * so_far_kw), max(high_kw, sign * so_far_kw)
    best_kw = low_kw
    for _ in range(2):  # the mean has several dips, so this scans ever more finely
        step_kw, least = (high_kw - low_kw) / 12, np.inf
        for rung in range(13):
            mean_kw = _mean_extreme(
                low_kw + rung * step_kw, paths_kw, sign, sign * so_far_kw, energy_kwh, plant
            )
            if mean_kw <= least + 1e-9:
                best_kw, least = low_kw + rung * step_kw, mean_kw
        low_kw, high_kw = max(best_kw - step_kw, low_kw), best_kw + step_kw
    return sign * best_kw


@in_place
def _mean_extreme(
    bound_kw: float, paths_kw: np.ndarray, sign: float, so_far_kw: float, energy_kwh: float, plant: Record
) -> float:
    total_kw = 0.0
    for path_kw in paths_kw:
        extreme_kw, left_kwh = so_far_kw, energy_kwh
        for demand_kw in path_kw:
            battery_kw, left_kwh = operate(sign * bound_kw - demand_kw, left_kwh, plant)
            extreme_kw = max(extreme_kw, sign * (demand_kw + battery_kw))
        total_kw += extreme_kw
    return total_kw / len(paths_kw)


@compiled
def request_scheme(
    demand_kw: np.ndarray, lower_kw: float, upper_kw: float, energy_kwh: float, plant: Record
) -> np.ndarray:
    """Grid powers between the bounds, each midway between the least and the most allowed (eq. 3.18-3.21)."""
    if lower_kw > upper_kw:  # the battery can flatten the demand completely
        lower_kw = upper_kw = 0.5 * (lower_kw + upper_kw)
    steps = len(demand_kw)
    least_kwh, most_kwh = np.zeros(steps + 1), np.full(steps + 1, plant.capacity_kwh)
    for step in range(steps - 1, -1, -1):
        gain_kwh = stored_change(_within_power(upper_kw - demand_kw[step], plant), plant)
        loss_kwh = stored_change(_within_power(lower_kw - demand_kw[step], plant), plant)
        least_kwh[step] = max(least_kwh[step + 1] - gain_kwh, 0.0)
        most_kwh[step] = min(most_kwh[step + 1] - loss_kwh, plant.capacity_kwh)
    request_kw = np.empty(steps)
    for step in range(steps):
        least_kw = max(lower_kw - demand_kw[step], power_for(least_kwh[step + 1] - energy_kwh, plant))
        most_kw = min(upper_kw - demand_kw[step], power_for(most_kwh[step + 1] - energy_kwh, plant))
        least_kw, most_kw = _within_power(least_kw, plant), _within_power(most_kw, plant)
        battery_kw, energy_kwh = operate(0.5 * (least_kw + most_kw), energy_kwh, plant)
        request_kw[step] = min(max(demand_kw[step] + battery_kw, lower_kw), upper_kw)
    return request_kw


@compiled
def daily_request(
    demand_kw: np.ndarray, today: int, lower_kw: float, upper_kw: float, energy_kwh: float, plant: Record
) -> float:
    """The next request where each day's band counts apart; the first `today` intervals have the bounds given.

    Knops requests the middle of what the bounds allow. This instead gets ready, as early as the bounds
    allow, for whichever is due first, so that the whole battery stands against the forecast's error.
    """
    if lower_kw > upper_kw:
        return 0.5 * (lower_kw + upper_kw)
    due_kw, step = 0.0, 1
    while step < today and due_kw == 0.0:
        due_kw = demand_kw[step] - min(max(demand_kw[step], lower_kw), upper_kw)
        step += 1
    if due_kw == 0.0 and today < len(demand_kw):  # tomorrow's extremes are not known, only their order
        due_kw = 1.0 if np.argmax(demand_kw[today:]) < np.argmin(demand_kw[today:]) else -1.0
    wanted_kw = demand_kw[0] + operate(np.sign(due_kw) * plant.power_kw, energy_kwh, plant)[0]
    return min(max(wanted_kw, lower_kw), upper_kw)


@inlined
def _within_power(battery_kw: float, plant: Record) -> float:
    return min(max(battery_kw, -plant.power_kw), plant.power_kw)
