"""The floor of a battery behind an inverter: a lower bound, and a plan that comes near it.

Losses bend an interval's cost over the energy drawn, and the dead band cuts a hole into it. A curve from
below stands in for that cost, so the exact solver gives a lower bound on every cost to go. A beam search
on the true moves then follows those bounds.
"""

from collections.abc import Iterator

import numpy as np

from dfenv.baselines.solver.costs import within_reach
from dfenv.baselines.solver.curves import (
    SLOPE,
    VALUE,
    Curves,
    X,
    append,
    at,
    best_split,
    empty_curves,
    restrict,
    segment_after,
    value_at,
)
from dfenv.baselines.solver.storage import at_the_end, before_all, work_back
from dfenv.compiled import Record, as_array, compiled, in_place, inlined
from dfenv.model.battery import lowest_kwh, operate, power_for, stored_change

CELLS = 6
"""The pieces of the stand-in from no power to full power, where the loss is quadratic."""
LEAST_WIDTH, MOST_WIDTH, EFFORT = 24, 512, 30_000
"""The search keeps as many courses as `EFFORT` allows over all its intervals."""
BLOCK = 512
_ROWS = 256


def plan_with_inverter(
    costs: Curves, prosumption_kw: np.ndarray, plant: Record, energy_kwh: float
) -> tuple[np.ndarray, float]:
    """Battery powers for the `costs` of `cheapest_powers`, and a lower bound on the sum of those."""
    steps, relaxed = len(prosumption_kw), plant.copy()
    relaxed["minimum_fraction"] = lowest_kwh(plant) / (plant["capacity_kwh"] or 1.0)
    width = min(max(EFFORT // steps, LEAST_WIDTH), MOST_WIDTH)
    powers_kw, parents = np.zeros((steps, width)), np.zeros((steps, width), np.int16)
    beam, least = np.full((width, 3), np.inf), np.array([energy_kwh, 0.0])
    beam[0] = energy_kwh, 0.0, 0.0
    # The bound allows for leaking below the minimum, which a plan must not count on.
    leaks = relaxed["minimum_fraction"] < plant["minimum_fraction"] - 1e-12
    guides = _blocks(costs, prosumption_kw, plant) if leaks else None
    for block, drawn, excess, to_go in _blocks(costs, prosumption_kw, relaxed):
        least[1] -= excess
        _follow(drawn, to_go, plant, least)
        own, guide = costs.after(block.start), next(guides)[3] if guides else to_go
        _search(own, prosumption_kw[block], drawn, guide, plant, beam, powers_kw[block], parents[block])
    return _trace(powers_kw, parents, int(beam[:, 1].argmin())), float(least[1])


def _blocks(
    costs: Curves, prosumption_kw: np.ndarray, plant: Record
) -> Iterator[tuple[slice, Curves, float, Curves]]:
    """In the order of time: each block, its stand-ins with their excess, and its costs to go, last first."""
    blocks = [slice(first, first + BLOCK) for first in range(0, len(prosumption_kw), BLOCK)]
    plants = as_array(plant)

    def solved(block: slice, end: np.ndarray) -> tuple[Curves, float, Curves]:
        drawn, excess = stand_ins(costs.after(block.start), prosumption_kw[block], plant)
        steps = len(drawn.starts) - 1
        return drawn, excess, work_back(drawn, empty_curves(steps, 0), steps, end, plants)

    ends = [at_the_end(0.0, plants)]
    for block in blocks[:0:-1]:
        ends.append(before_all(solved(block, ends[-1])[2]))
    for block in blocks:
        yield block, *solved(block, ends.pop())


@compiled
def stand_ins(costs: Curves, prosumption_kw: np.ndarray, plant: Record) -> tuple[Curves, float]:
    """Each interval's cost over the energy drawn, from below; and the most by which all may exceed it."""
    drawn, excess = empty_curves(len(prosumption_kw), _ROWS), 0.0
    spline, side = np.empty((_ROWS, 3)), np.empty((_ROWS, 3))
    for step in range(len(prosumption_kw)):
        cost = costs.points[costs.starts[step] : costs.starts[step + 1]]
        out, size, worst = drawn.points[drawn.starts[step] :], 0, 0.0
        idle = value_at(cost, prosumption_kw[step]) * plant.hours
        for sign in (1.0, -1.0):
            points, above = _spline(cost, prosumption_kw[step], sign, plant, spline)
            points, worst = _from_idle(spline[:points], idle, side), max(worst, above)
            for place in range(points):
                x, slope, value = side[points - 1 - place if sign > 0.0 else place]
                size = append(out, size, -sign * x, -sign * slope, value)
        drawn.starts[step + 1], excess = drawn.starts[step] + size, excess + worst
    return drawn, excess


@in_place
def _spline(
    cost: np.ndarray, prosumption_kw: float, sign: float, plant: Record, out: np.ndarray
) -> tuple[int, float]:
    """The cost of charging (`sign` 1) or discharging over the kWh moved, and how far it may lie too high.

    Where the cost is convex, two parabolas match its values and slopes. Elsewhere its chord lies below it.
    """
    low_kw, size, above = plant.dead_band * plant.power_kw, 0, 0.0
    most_kw = max(sign * within_reach(sign * plant.power_kw, cost, prosumption_kw), low_kw)
    while size == 0 or low_kw < most_kw:
        high_kw = min(low_kw + plant.power_kw / (CELLS if plant.quadratic_loss else 1), most_kw)
        for point in range(len(cost)):
            if low_kw + 1e-9 < sign * (cost[point, X] - prosumption_kw) < high_kw:
                high_kw = sign * (cost[point, X] - prosumption_kw)
        end = segment_after(cost, 0, prosumption_kw + sign * 0.5 * (low_kw + high_kw))
        x0, slope0, value0 = _point(cost, end, prosumption_kw, sign, low_kw, plant)
        x1, slope1, value1 = _point(cost, end, prosumption_kw, sign, high_kw, plant)
        chord = (value1 - value0) / (x1 - x0) if x1 - x0 > 1e-7 else slope0
        if slope0 + 1e-9 < chord < slope1 - 1e-9:
            knot = (x1 - x0) * (slope1 - chord) / (slope1 - slope0)
            size = append(out, size, x0, slope0, value0)
            size = append(out, size, x0 + knot, chord, value0 + 0.5 * knot * (slope0 + chord))
            size = append(out, size, x1, slope1, value1)
        else:
            size = append(out, append(out, size, x0, chord, value0), x1, chord, value1)
        for share in (0.25, 0.5, 0.75):
            x, _, value = _point(cost, end, prosumption_kw, sign, low_kw + share * (high_kw - low_kw), plant)
            above = max(above, 2 * (value_at(out[:size], x) - value))
        low_kw = high_kw
    return size, above


@inlined
def _point(
    cost: np.ndarray, end: int, prosumption_kw: float, sign: float, power_kw: float, plant: Record
) -> tuple[float, float, float]:
    """The kWh moved at `power_kw`, and the slope and the value of the cost over those."""
    slope, value = at(cost, end, prosumption_kw + sign * power_kw)
    loss = plant.linear_loss + 2 * plant.quadratic_loss * power_kw / max(plant.power_kw, 1e-9)
    rate = (1.0 - sign * loss) * (plant.charge_efficiency if sign > 0.0 else 1 / plant.discharge_efficiency)
    return sign * stored_change(sign * power_kw, plant), sign * slope / rate, value * plant.hours


@in_place
def _from_idle(curve: np.ndarray, idle: float, out: np.ndarray) -> int:
    """`curve`, with the dead band before it bridged by its lowest tangent from the cost of idling."""
    if curve[0, X] <= 0.0:
        return restrict(curve, 0.0, np.inf, out, 0)
    touch, least = curve[0, X], (curve[0, VALUE] - idle) / curve[0, X]
    for end in range(1, len(curve)):
        x0, x1, slope = curve[end - 1, X], curve[end, X], curve[end - 1, SLOPE]
        bend = 0.5 * (curve[end, SLOPE] - slope) / (x1 - x0) if x1 > x0 else 0.0
        square = (curve[end - 1, VALUE] - idle - slope * x0) / bend + x0 * x0 if bend > 0.0 else 0.0
        for x in (min(max(np.sqrt(max(square, 0.0)), x0), x1), x1):
            ratio = (at(curve, end, x)[1] - idle) / x
            if ratio < least:
                touch, least = x, ratio
    size = append(out, append(out, 0, 0.0, least, idle), touch, least, idle + least * touch)
    return restrict(curve, touch, np.inf, out, size) if touch < curve[-1, X] else size


@inlined
def _near(curve: np.ndarray, low: float, high: float) -> tuple[int, int]:
    """The first and the stop of those points of a long curve that span `low` to `high`."""
    return max(_rank(curve, low) - 1, 0), _rank(curve, high) + 2


@inlined
def _rank(curve: np.ndarray, x: float) -> int:
    low, high = 0, len(curve) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if curve[middle, X] < x else (low, middle)
    return low


@compiled
def _follow(drawn: Curves, to_go: Curves, plant: Record, least: np.ndarray) -> None:
    """Take the relaxed optimum, its energy and its cost in `least`, through a block."""
    steps = len(drawn.starts) - 1
    for step in range(steps):
        cost = drawn.points[drawn.starts[step] : drawn.starts[step + 1]]
        after = to_go.points[to_go.starts[steps - 1 - step] : to_go.starts[steps - step]]
        kept_kwh = least[0] * (1.0 - plant.self_discharge)
        drawn_kwh = best_split(cost, after, kept_kwh)
        least[0], least[1] = kept_kwh - drawn_kwh, least[1] + value_at(cost, drawn_kwh)


@compiled
def _search(
    costs: Curves,
    prosumption_kw: np.ndarray,
    drawn: Curves,
    to_go: Curves,
    plant: Record,
    beam: np.ndarray,
    powers_kw: np.ndarray,
    parents: np.ndarray,
) -> None:
    """Take `beam` through a block. Its rows, the best first, are energy, cost, and that with the bound."""
    steps, edge_kw = len(prosumption_kw), plant.dead_band * plant.power_kw
    for step in range(steps):
        cost = costs.points[costs.starts[step] : costs.starts[step + 1]]
        relaxed = drawn.points[drawn.starts[step] : drawn.starts[step + 1]]
        after = to_go.points[to_go.starts[steps - 1 - step] : to_go.starts[steps - step]]
        before = beam.copy()
        beam[:] = np.inf
        for parent in range(len(beam)):
            energy_kwh, paid, _ = before[parent]
            if paid == np.inf:
                break
            kept_kwh = energy_kwh * (1.0 - plant.self_discharge)
            first, stop = _near(after, kept_kwh - relaxed[-1, X], kept_kwh - relaxed[0, X])
            reached = after[first:stop]
            moves_kw = (power_for(-best_split(relaxed, reached, kept_kwh), plant), 0.0, edge_kw, -edge_kw)
            for move in range(4 + len(cost) if edge_kw > 0.0 else 1):
                wanted_kw = moves_kw[move] if move < 4 else cost[move - 4, X] - prosumption_kw[step]
                power_kw, left_kwh = operate(
                    within_reach(wanted_kw, cost, prosumption_kw[step]), energy_kwh, plant
                )
                total = paid + value_at(cost, prosumption_kw[step] + power_kw) * plant.hours
                promise = (
                    total + at(reached, max(_rank(reached, left_kwh), min(len(reached) - 1, 1)), left_kwh)[1]
                )
                _offer(left_kwh, total, promise, power_kw, parent, beam, powers_kw[step], parents[step])


@inlined
def _offer(
    energy_kwh: float,
    paid: float,
    promise: float,
    power_kw: float,
    parent: int,
    beam: np.ndarray,
    powers_kw: np.ndarray,
    parents: np.ndarray,
) -> None:
    """Sort a course into `beam`, in place of the one with the same energy or else of the worst."""
    if promise >= beam[-1, 2]:
        return
    place = 0
    while place < len(beam) - 1 and abs(beam[place, 0] - energy_kwh) > 1e-7:
        place += 1
    if promise >= beam[place, 2]:
        return
    while place > 0 and beam[place - 1, 2] > promise:
        for column in range(3):
            beam[place, column] = beam[place - 1, column]
        powers_kw[place], parents[place] = powers_kw[place - 1], parents[place - 1]
        place -= 1
    beam[place, 0], beam[place, 1], beam[place, 2] = energy_kwh, paid, promise
    powers_kw[place], parents[place] = power_kw, parent


@compiled
def _trace(powers_kw: np.ndarray, parents: np.ndarray, course: int) -> np.ndarray:
    chosen_kw = np.empty(len(powers_kw))
    for step in range(len(powers_kw) - 1, -1, -1):
        chosen_kw[step], course = powers_kw[step, course], parents[step, course]
    return chosen_kw
