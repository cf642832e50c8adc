"""Knops's bounds on the exchange, and a request scheme that keeps them (his section 3.2), compiled.

Two things differ from his model: the battery loses energy both ways, as everywhere in dfenv, and its
power limit is on the grid's side. With a discharge efficiency of 1 the losses are his.
"""

import numpy as np

from dfenv.compiled import Record, compiled, inlined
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
def upper_bound(demand_kw: np.ndarray, energy_kwh: float, plant: Record) -> float:
    """The least peak that the battery can keep: case IV."""
    return _bound(demand_kw, 1.0, energy_kwh, plant)


@inlined
def lower_bound(demand_kw: np.ndarray, energy_kwh: float, plant: Record) -> float:
    """The highest trough that the battery can keep without charging and discharging at once: case IV."""
    return -_bound(demand_kw, -1.0, plant.capacity_kwh - energy_kwh, plant)


@inlined
def _bound(demand_kw: np.ndarray, sign: float, margin_kwh: float, plant: Record) -> float:
    """Knops's algorithms 2 and 3, which mirror each other: `margin_kwh` is the energy or the room left."""
    peak_kw = -np.inf
    for step in range(len(demand_kw)):
        peak_kw = max(peak_kw, sign * demand_kw[step])
    # A charged battery can put the bound below the least demand, but never by more than its power.
    failing, holding = peak_kw - plant.power_kw, peak_kw
    if _holds(failing, demand_kw, sign, margin_kwh, plant):
        return failing
    for _ in range(40):
        middle = 0.5 * (failing + holding)
        if _holds(middle, demand_kw, sign, margin_kwh, plant):
            holding = middle
        else:
            failing = middle
    return holding


@inlined
def _holds(bound_kw: float, demand_kw: np.ndarray, sign: float, margin_kwh: float, plant: Record) -> bool:
    for step in range(len(demand_kw)):
        spare_kw = min(bound_kw - sign * demand_kw[step], plant.power_kw)
        margin_kwh = min(margin_kwh + sign * stored_change(sign * spare_kw, plant), plant.capacity_kwh)
        if margin_kwh < 0.0:
            return False
    return True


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
        gain_kwh = stored_change(min(upper_kw - demand_kw[step], plant.power_kw), plant)
        loss_kwh = stored_change(max(lower_kw - demand_kw[step], -plant.power_kw), plant)
        least_kwh[step] = max(least_kwh[step + 1] - gain_kwh, 0.0)
        most_kwh[step] = min(most_kwh[step + 1] - loss_kwh, plant.capacity_kwh)
    request_kw = np.empty(steps)
    for step in range(steps):
        least_kw = max(
            lower_kw - demand_kw[step], -plant.power_kw, power_for(least_kwh[step + 1] - energy_kwh, plant)
        )
        most_kw = min(
            upper_kw - demand_kw[step], plant.power_kw, power_for(most_kwh[step + 1] - energy_kwh, plant)
        )
        battery_kw, energy_kwh = operate(0.5 * (least_kw + most_kw), energy_kwh, plant)
        request_kw[step] = demand_kw[step] + battery_kw
    return request_kw
