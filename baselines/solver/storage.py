"""The cheapest course of one battery.

Backwards in time, the cost to go is a curve over the stored energy: the next one, convolved with the
interval's cost over the energy drawn, and stretched by self-discharge. Forwards, each interval draws the
energy that attains it. A step is one signed amount, so no plan can charge and discharge at once, whatever
stored energy is worth.
"""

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
    restrict,
    segment_after,
    vee,
)
from dfenv.baselines.solver.lattice import cheapest_on_lattice
from dfenv.baselines.solver.nonconvex import NO_ROOM, convolve
from dfenv.compiled import Record, compiled, in_place, inlined
from dfenv.model.battery import operate, power_for

MOST_ROWS = 2**16
BLOCK = 2**15
"""The hourly intervals whose cost to go is held at once. A longer plan works it out twice instead."""


@inlined
def over_energy_drawn(cost: np.ndarray, prosumption_kw: float, plant: Record, out: np.ndarray) -> int:
    """A cost per hour over the exchange, as a cost per interval over the kWh drawn. Needs 2 more rows."""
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


@compiled
def cheapest_powers(
    exchange_costs: Curves,
    prosumption_kw: np.ndarray,
    penalties: Curves,
    plant: Record,
    energy_kwh: float,
    end_price: float,
) -> np.ndarray:
    """The battery powers with the least sum of costs and penalties, from `energy_kwh`.

    `exchange_costs` are per hour, over each interval's prosumption plus battery power. `penalties` are
    over the energy stored at its end, and may be empty. Each kWh left at the end earns `end_price`.
    If the curves outgrow all reasonable room, the powers are NaN.
    """
    if plant.inverter:
        return cheapest_on_lattice(exchange_costs, prosumption_kw, penalties, plant, energy_kwh, end_price)
    steps = len(prosumption_kw)
    costs = Curves(np.empty((exchange_costs.starts[steps] + 2 * steps, 3)), np.zeros(steps + 1, np.int64))
    _convert(exchange_costs, prosumption_kw, plant, costs)
    # Shorter intervals make for curves with more points.
    block, rows = min(steps, int(BLOCK * plant.hours**2)), int((64 if steps < 256 else 256) / plant.hours)
    powers_kw = np.empty(steps)
    while rows <= MOST_ROWS:
        to_go = Curves(np.empty((block * rows, 3)), np.empty(block + 1, np.int64))
        ends = Curves(np.empty(((steps // block + 1) * rows, 3)), np.empty(steps // block + 2, np.int64))
        if _solve(
            costs, penalties, plant, energy_kwh, end_price, to_go, ends, np.empty((5, 8 * rows, 3)), powers_kw
        ):
            return powers_kw
        rows *= 4
    return np.full(steps, np.nan)


@in_place
def _convert(costs: Curves, prosumption_kw: np.ndarray, plant: Record, out: Curves) -> None:
    for step in range(len(prosumption_kw)):
        cost = costs.points[costs.starts[step] : costs.starts[step + 1]]
        size = over_energy_drawn(cost, prosumption_kw[step], plant, out.points[out.starts[step] :])
        out.starts[step + 1] = out.starts[step] + size


@in_place
def _solve(
    costs: Curves,
    penalties: Curves,
    plant: Record,
    energy_kwh: float,
    end_price: float,
    to_go: Curves,
    ends: Curves,
    spare: np.ndarray,
    powers_kw: np.ndarray,
) -> bool:
    """Fill in `powers_kw`, unless the curves outgrow their room.

    `to_go` holds the cost to go after each interval of a block, and `ends` after each block, last first.
    """
    steps, block = len(powers_kw), len(to_go.starts) - 1
    blocks, rows = (steps - 1) // block + 1, len(to_go.points) // block
    ends.starts[0] = 0
    ends.starts[1] = at_the_end(end_price, plant, ends.points)
    for turn in range(2 * blocks - 1):
        number = abs(blocks - 1 - turn)  # back to the first block, then forth again
        first, stop, end = number * block, min((number + 1) * block, steps), blocks - 1 - number
        size = copy_points(ends.points[ends.starts[end] : ends.starts[end + 1]], spare[0])
        size = work_back(costs, penalties, first, stop, plant, spare, size, to_go)
        if size == NO_ROOM:
            return False
        if turn < blocks - 1:
            if size > rows:
                return False
            ends.starts[end + 2] = ends.starts[end + 1] + copy_points(
                spare[0, :size], ends.points[ends.starts[end + 1] :]
            )
            continue
        for step in range(first, stop):
            cost = costs.points[costs.starts[step] : costs.starts[step + 1]]
            after = to_go.points[to_go.starts[stop - 1 - step] : to_go.starts[stop - step]]
            wanted_kw = power_for(-best_split(cost, after, energy_kwh * (1.0 - plant.self_discharge)), plant)
            powers_kw[step], energy_kwh = operate(wanted_kw, energy_kwh, plant)
    return True


@inlined
def at_the_end(end_price: float, plant: Record, out: np.ndarray) -> int:
    """The cost to go where each kWh left earns `end_price`."""
    least_kwh = plant.minimum_fraction * plant.capacity_kwh
    return vee(least_kwh, plant.capacity_kwh, 0.0, (0.0, 0.0), (-end_price, 0.0), out)


@in_place
def work_back(
    costs: Curves,
    penalties: Curves,
    first: int,
    stop: int,
    plant: Record,
    spare: np.ndarray,
    size: int,
    to_go: Curves,
) -> int:
    """Take the `size` points of the cost to go in `spare[0]` from `stop` back to `first`.

    `to_go` gets that after each interval, last first. Returns the new size, or `NO_ROOM`.
    """
    rows = len(to_go.points) // (len(to_go.starts) - 1)
    to_go.starts[0] = 0
    for step in range(stop - 1, first - 1, -1):
        if size == NO_ROOM or size + penalties.starts[step + 1] - penalties.starts[step] > rows:
            return NO_ROOM
        size = _step_back(costs, penalties, step, plant, spare, size, to_go, stop - 1 - step)
    return size


@inlined
def _step_back(
    costs: Curves,
    penalties: Curves,
    step: int,
    plant: Record,
    spare: np.ndarray,
    size: int,
    to_go: Curves,
    place: int,
) -> int:
    """Keep the cost to go in `spare[0]`, with its penalty, at `place`; then take it a step back."""
    curve, after = spare[0, :size], to_go.points[to_go.starts[place] :]
    offset = curve[size // 2, VALUE]  # only differences matter, and small values round less
    for point in range(size):
        curve[point, VALUE] -= offset
    penalty = penalties.points[penalties.starts[step] : penalties.starts[step + 1]]
    least_kwh, keep = plant.minimum_fraction * plant.capacity_kwh, 1.0 - plant.self_discharge
    if len(penalty) and least_kwh > 0.0:
        penalty = spare[1, : restrict(penalty, least_kwh, plant.capacity_kwh, spare[1], 0)]
    kept = add(curve, penalty, after) if len(penalty) else copy_points(curve, after)
    to_go.starts[place + 1] = to_go.starts[place] + kept
    wide = convolve(
        after[:kept], costs.points[costs.starts[step] : costs.starts[step + 1]], spare[1], spare[2:]
    )
    if wide == NO_ROOM:
        return NO_ROOM
    before = spare[0]
    size = restrict(spare[1, :wide], keep * least_kwh, keep * plant.capacity_kwh, before, 0)
    for point in range(size if keep < 1.0 else 0):
        before[point, X] = min(max(before[point, X] / keep, least_kwh), plant.capacity_kwh)
        before[point, SLOPE] *= keep
    return size
