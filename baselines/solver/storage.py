"""The cheapest course of one battery.

Backwards in time, the cost to go is a curve over the stored energy: the next one, convolved with the
interval's cost over the energy drawn, and stretched by self-discharge. Forwards, each interval draws the
energy that attains it. A step is one signed amount, so no plan can charge and discharge at once, whatever
stored energy is worth.

Each pass is compiled once, and takes a batch of plans.
"""

from typing import Any

import numpy as np

from dfenv.baselines.solver.curves import (
    SLOPE,
    VALUE,
    Curves,
    X,
    add,
    append,
    at,
    best_split,
    copy_points,
    curve_of,
    empty_curves,
    restrict,
    segment_after,
)
from dfenv.baselines.solver.lattice import cheapest_on_lattice
from dfenv.baselines.solver.nonconvex import NO_ROOM, convolve
from dfenv.compiled import Record, as_array, in_place, inlined, threaded
from dfenv.errors import SolverError
from dfenv.model.battery import operate, power_for

MOST_ROWS = 2**16
BLOCK = 2**15
"""The hourly intervals whose cost to go is held at once. A longer plan works it out twice instead."""


def cheapest_powers(
    exchange_costs: Curves,
    prosumption_kw: np.ndarray,
    penalties: Curves | None,
    plant: Record,
    energy_kwh: Any,
    end_price: float,
) -> np.ndarray:
    """The battery powers with the least sum of costs and penalties, from `energy_kwh`.

    `exchange_costs` are per hour, over each interval's prosumption plus battery power. `penalties` are
    over the energy stored at its end. Each kWh left at the end earns `end_price`. If the curves outgrow
    all reasonable room, the powers are NaN.

    For several plans at once, `prosumption_kw` has a row each, `energy_kwh` a value each, and the curves of
    one plan follow those of another.
    """
    given_kw = np.array(prosumption_kw, float, order="C", ndmin=2)
    (count, steps), plants = given_kw.shape, as_array(plant)
    penalties = penalties or empty_curves(given_kw.size, 0)
    energies_kwh, powers_kw = energy_kwh + np.zeros(count), np.empty(given_kw.shape)
    if plant["inverter"]:
        for plan, first in enumerate(range(0, given_kw.size, steps)):
            costs, own = exchange_costs.after(first), penalties.after(first)
            powers_kw[plan] = cheapest_on_lattice(
                costs, given_kw[plan], own, plant, energies_kwh[plan], end_price
            )
        return powers_kw.reshape(prosumption_kw.shape)

    drawn = over_energy_drawn(exchange_costs, given_kw, plants)
    # Shorter intervals make for curves with more points.
    block = steps if count > 1 else int(BLOCK * plant["hours"] ** 2)

    def solved(first: int, end: np.ndarray) -> Curves:
        return work_back(drawn.after(first), penalties.after(first), min(block, steps - first), end, plants)

    firsts, ends = range(0, steps, block), [at_the_end(end_price, plants).repeat(count, axis=0)]
    try:
        for first in firsts[:0:-1]:
            ends.append(before_all(solved(first, ends[-1])))
        for first in firsts:
            own_kw = powers_kw[:, first : first + block]
            _follow(drawn.after(first), solved(first, ends.pop()), plants, energies_kwh, own_kw.reshape(-1))
    except SolverError:
        powers_kw[:] = np.nan
    return powers_kw.reshape(prosumption_kw.shape)


def over_energy_drawn(costs: Curves, prosumption_kw: np.ndarray, plants: np.ndarray) -> Curves:
    """Costs per hour over the exchange, as costs per interval over the kWh drawn from the battery.

    `prosumption_kw` has a row for each plan. `plants` has one record for each plan, or one for all.
    """
    count = prosumption_kw.size
    drawn = Curves(
        np.empty((costs.starts[count] - costs.starts[0] + 2 * count, 3)), np.zeros(count + 1, np.int64)
    )
    _convert(costs, prosumption_kw, plants, drawn)
    return drawn


def at_the_end(end_price: float, plants: np.ndarray) -> np.ndarray:
    """For each plant, the cost to go where each kWh left earns `end_price`."""
    ends = np.full((len(plants), 2, 3), -end_price, float)
    ends[:, 0, X], ends[:, 1, X] = plants["minimum_fraction"] * plants["capacity_kwh"], plants["capacity_kwh"]
    ends[..., VALUE] *= ends[..., X]
    return ends


def work_back(drawn: Curves, penalties: Curves, steps: int, ends: np.ndarray, plants: np.ndarray) -> Curves:
    """The costs to go of a plan of `steps` for each of `ends`, which is its cost to go at its end.

    A plan gets `steps` + 1 curves: that after each interval, the last first, and then that before them all.
    """
    rows = max(int((64 if steps < 256 else 256) / plants["hours"][0]), ends.shape[1])
    while rows <= MOST_ROWS:
        to_go = empty_curves(len(ends) * (steps + 1), rows)
        if _work_back(drawn, penalties, ends, plants, np.empty((5, 8 * rows, 3)), to_go):
            return to_go
        rows *= 4
    raise SolverError("the cost to go outgrew its room")


def before_all(to_go: Curves) -> np.ndarray:
    """The last curve of one plan's `work_back`, as the end of the block before it."""
    return to_go.points[None, to_go.starts[-2] : to_go.starts[-1]].copy()


@threaded
def _convert(costs: Curves, prosumption_kw: np.ndarray, plants: np.ndarray, out: Curves) -> None:
    place = 0
    for plan in range(len(prosumption_kw)):
        for own_kw in prosumption_kw[plan]:
            room = out.points[out.starts[place] :]
            size = _converted(curve_of(costs, place), own_kw, plants[plan % len(plants)], room)
            out.starts[place + 1] = out.starts[place] + size
            place += 1


@inlined
def _converted(cost: np.ndarray, prosumption_kw: float, plant: Record, out: np.ndarray) -> int:
    """One interval's curve for `over_energy_drawn`. Needs 2 more rows."""
    size, hours = 0, plant.hours
    charging = -1 / plant.charge_efficiency
    discharging = -plant.discharge_efficiency
    idle_done = False
    for point in range(len(cost) - 1, -1, -1):
        battery_kw = cost[point, X] - prosumption_kw
        if battery_kw <= 0.0 and not idle_done:
            above = segment_after(cost, point, prosumption_kw)
            slope, value = at(cost, above, prosumption_kw)
            size = append(out, size, 0.0, slope * charging, value * hours)
            if battery_kw < 0.0:
                size = append(out, size, 0.0, slope * discharging, value * hours)
            idle_done = True
        rate = charging if battery_kw > 0.0 else discharging
        size = append(
            out, size, battery_kw * hours / rate, cost[point, SLOPE] * rate, cost[point, VALUE] * hours
        )
    return size


@threaded
def _work_back(
    drawn: Curves, penalties: Curves, ends: np.ndarray, plants: np.ndarray, spare: np.ndarray, to_go: Curves
) -> bool:
    """Fill in `to_go`, unless a curve outgrows its room. `spare[0]` holds the latest cost to go."""
    curves = len(to_go.starts) - 1
    steps, rows, place = curves // len(ends) - 1, len(to_go.points) // curves, 0
    for plan in range(len(ends)):
        plant, size = plants[plan % len(plants)], 0
        for point in ends[plan]:
            size = append(spare[0], size, point[X], point[SLOPE], point[VALUE])
        for step in range((plan + 1) * steps - 1, plan * steps - 1, -1):
            penalty, after = curve_of(penalties, step), to_go.points[to_go.starts[place] :]
            if size == NO_ROOM or size + len(penalty) > rows:
                return False
            kept = _penalised(spare[0, :size], penalty, plant, spare[1], after)
            to_go.starts[place + 1] = to_go.starts[place] + kept
            size, place = _step_back(curve_of(drawn, step), after[:kept], plant, spare), place + 1
        if size == NO_ROOM or size > rows:
            return False
        to_go.starts[place + 1] = to_go.starts[place] + copy_points(
            spare[0, :size], to_go.points[to_go.starts[place] :]
        )
        place += 1
    return True


@inlined
def _penalised(
    curve: np.ndarray, penalty: np.ndarray, plant: Record, spare: np.ndarray, out: np.ndarray
) -> int:
    """A cost to go plus its penalty, which may have no points."""
    offset = curve[len(curve) // 2, VALUE]  # only differences matter, and small values round less
    for point in range(len(curve)):
        curve[point, VALUE] -= offset
    if not len(penalty):
        return copy_points(curve, out)
    least_kwh = plant.minimum_fraction * plant.capacity_kwh
    if least_kwh > 0.0:
        penalty = spare[: restrict(penalty, least_kwh, plant.capacity_kwh, spare, 0)]
    return add(curve, penalty, out)


@inlined
def _step_back(cost: np.ndarray, after: np.ndarray, plant: Record, spare: np.ndarray) -> int:
    """Write the cost to go before an interval into `spare[0]`. Returns its size, or `NO_ROOM`."""
    wide = convolve(after, cost, spare[1], spare[2:])
    if wide == NO_ROOM:
        return NO_ROOM
    before, least_kwh, keep = (
        spare[0],
        plant.minimum_fraction * plant.capacity_kwh,
        1.0 - plant.self_discharge,
    )
    size = restrict(spare[1, :wide], keep * least_kwh, keep * plant.capacity_kwh, before, 0)
    for point in range(size if keep < 1.0 else 0):
        before[point, X] = min(max(before[point, X] / keep, least_kwh), plant.capacity_kwh)
        before[point, SLOPE] *= keep
    return size


@in_place
def _follow(
    drawn: Curves, to_go: Curves, plants: np.ndarray, energies_kwh: np.ndarray, powers_kw: np.ndarray
) -> None:
    """Take each plan's energy through `to_go`, and write the powers one plan after another."""
    steps, plant = len(powers_kw) // len(energies_kwh), plants[0]
    for place in range(len(powers_kw)):
        plan = place // steps
        after = curve_of(to_go, plan * (steps + 1) + steps - 1 - place % steps)
        drawn_kwh = best_split(
            curve_of(drawn, place), after, energies_kwh[plan] * (1.0 - plant.self_discharge)
        )
        powers_kw[place], energies_kwh[plan] = operate(
            power_for(-drawn_kwh, plant), energies_kwh[plan], plant
        )
