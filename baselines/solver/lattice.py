"""Dynamic programming on evenly spaced levels of the charge, as in Groß.

It serves where curves cannot: for an inverter's losses and dead band, and for expectations over errors.
A move leads from level to level, or is the power at a kink of the cost, such as the one that holds the
grid at zero. Those land between levels, where the cost to go is interpolated.
"""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.solver.costs import within_reach
from dfenv.baselines.solver.curves import Curves, X, value_at
from dfenv.compiled import Record, compiled, in_place, inlined
from dfenv.model.battery import operate, power_for, stored_change

PLAN_LEVELS, EPISODE_LEVELS = 41, 201
"""For a plan of a few days that is soon made again, and for one of a whole episode."""


class Lattice(NamedTuple):
    levels: int
    spacing_kwh: float
    shifts: np.ndarray
    """The moves from level to level that the battery can make in one interval."""
    powers_kw: np.ndarray


@compiled
def make_lattice(levels: int, plant: Record) -> Lattice:
    spacing_kwh = max(plant.capacity_kwh, 1e-9) / (levels - 1)
    shifts, powers_kw, size = np.empty(2 * levels, np.int64), np.empty(2 * levels), 0
    for shift in range(1 - levels, levels):
        shifts[size], powers_kw[size] = shift, power_for(shift * spacing_kwh, plant)
        size += shift == 0 or _within_range(powers_kw[size], plant)
    return Lattice(levels, spacing_kwh, shifts[:size], powers_kw[:size])


@inlined
def interpolate(values: np.ndarray, energy_kwh: float, lattice: Lattice) -> float:
    position = energy_kwh / lattice.spacing_kwh
    below = min(int(position), lattice.levels - 2)
    return float(values[below] + (position - below) * (values[below + 1] - values[below]))


@in_place
def back_up(
    cost: np.ndarray,
    prosumption_kw: float,
    after: np.ndarray,
    lattice: Lattice,
    plant: Record,
    out: np.ndarray,
) -> None:
    """The least cost to go before an interval, from the cost to go `after` it."""
    levels = lattice.levels
    for level in range(levels):
        out[level] = np.inf
    for move in range(len(lattice.shifts)):
        shift, power_kw = lattice.shifts[move], lattice.powers_kw[move]
        if within_reach(power_kw, cost, prosumption_kw) != power_kw:
            continue
        paid = value_at(cost, prosumption_kw + power_kw) * plant.hours
        ahead, here = after[max(shift, 0) : levels + min(shift, 0)], out[max(-shift, 0) :]
        for level in range(len(ahead)):
            here[level] = min(here[level], paid + ahead[level])
    for point in range(len(cost)):
        power_kw = min(max(cost[point, X] - prosumption_kw, -plant.power_kw), plant.power_kw)
        if _within_range(power_kw, plant) and (point == 0 or cost[point, X] != cost[point - 1, X]):
            position = stored_change(power_kw, plant) / lattice.spacing_kwh
            shift, paid = int(np.floor(position)), value_at(cost, prosumption_kw + power_kw) * plant.hours
            if -levels < shift < levels - 1:
                share, here = position - shift, out[max(-shift, 0) :]
                below = after[max(shift, 0) : min(levels + shift, levels - 1)]
                above = after[max(shift, 0) + 1 :]
                for level in range(len(below)):
                    here[level] = min(
                        here[level], paid + below[level] + share * (above[level] - below[level])
                    )


@in_place
def best_power(
    cost: np.ndarray,
    prosumption_kw: float,
    after: np.ndarray,
    energy_kwh: float,
    lattice: Lattice,
    plant: Record,
) -> float:
    """The power with the least cost now and `after`, from any charge. Ties go to idling, then to a kink."""
    best_kw, least = 0.0, np.inf
    for option in range(-1, len(cost) + lattice.levels):
        if option < len(cost):
            wanted_kw = cost[option, X] - prosumption_kw if option >= 0 else 0.0
        else:
            wanted_kw = power_for((option - len(cost)) * lattice.spacing_kwh - energy_kwh, plant)
            if abs(wanted_kw) > plant.power_kw:
                continue
        power_kw, left_kwh = operate(within_reach(wanted_kw, cost, prosumption_kw), energy_kwh, plant)
        total = value_at(cost, prosumption_kw + power_kw) * plant.hours + interpolate(
            after, left_kwh, lattice
        )
        if total < least - 1e-10:
            best_kw, least = power_kw, total
    return best_kw


@compiled
def costs_to_go(
    costs: Curves,
    prosumption_kw: np.ndarray,
    penalties: Curves,
    lattice: Lattice,
    plant: Record,
    end_price: float,
) -> np.ndarray:
    """Row t is the cost to go before interval t; the last row is that at the end."""
    steps = len(prosumption_kw)
    to_go = np.empty((steps + 1, lattice.levels))
    for level in range(lattice.levels):
        to_go[steps, level] = -end_price * level * lattice.spacing_kwh
    for step in range(steps - 1, -1, -1):
        penalty = penalties.points[penalties.starts[step] : penalties.starts[step + 1]]
        for level in range(lattice.levels if len(penalty) else 0):
            to_go[step + 1, level] += value_at(penalty, level * lattice.spacing_kwh)
        cost = costs.points[costs.starts[step] : costs.starts[step + 1]]
        back_up(cost, prosumption_kw[step], to_go[step + 1], lattice, plant, to_go[step])
    return to_go


@compiled
def cheapest_on_lattice(
    costs: Curves,
    prosumption_kw: np.ndarray,
    penalties: Curves,
    plant: Record,
    energy_kwh: float,
    end_price: float,
) -> np.ndarray:
    """Like `cheapest_powers`, for any battery, and exact only as the levels get finer."""
    steps = len(prosumption_kw)
    lattice = make_lattice(PLAN_LEVELS if steps * plant.hours < 73 else EPISODE_LEVELS, plant)
    to_go = costs_to_go(costs, prosumption_kw, penalties, lattice, plant, end_price)
    powers_kw = np.empty(steps)
    for step in range(steps):
        cost = costs.points[costs.starts[step] : costs.starts[step + 1]]
        wanted_kw = best_power(cost, prosumption_kw[step], to_go[step + 1], energy_kwh, lattice, plant)
        powers_kw[step], energy_kwh = operate(wanted_kw, energy_kwh, plant)
    return powers_kw


@inlined
def _within_range(power_kw: float, plant: Record) -> bool:
    return bool(power_kw != 0.0 and plant.dead_band * plant.power_kw <= abs(power_kw) <= plant.power_kw)
