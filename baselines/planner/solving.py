"""From a programme to a plan in which no opposed flows run at once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from dfenv.baselines.planner.algebra import Model, WarmStart
from dfenv.baselines.planner.programme import Problem, Programme
from dfenv.errors import SolverError

CLASH_KW = 1e-4
RECEDING_GAP = 1e-2
"""How near to the best an integer plan on a forecast must be."""
MOST_BINARIES, MOST_HARD_BLOCKS = 3000, 300
"""Beyond these, branching would take long and prove little. A hard programme has squares or a bandwidth,
and its blocks count once for each store."""


class Plan(NamedTuple):
    powers_kw: np.ndarray
    """A row for each block of time. The battery has the first column, and each store one more."""
    stored_kwh: np.ndarray
    grid_kw: np.ndarray
    schedule_kw: np.ndarray
    bound: float
    """No plan costs less."""
    repaired: bool
    """Whether flows that clashed had their direction fixed, so that a better plan may exist."""


def priced_by_objective(problem: Problem) -> Problem:
    """The same problem, with nothing on its bill but what the objective counts. CO₂ is a price on imports."""
    if not (problem.plant["by_co2"] or problem.plant["by_bandwidth"]):
        return problem
    plant, intervals = problem.plant.copy(), problem.intervals.copy()
    for term in ("day_ahead", "import_quadratic", "export_quadratic", "demand_charge", "wear_price"):
        plant[term] = 0
    intervals["import_price"], intervals["export_price"] = intervals["co2_kg_per_kwh"] * plant["by_co2"], 0.0
    intervals["meter_fee"], intervals["product_left"], plant["has_products"] = 0.0, 1, False
    plant["overload_price"] *= plant["by_co2"]
    stores = [replace(store, wear_price=0.0) for store in problem.stores]
    return problem._replace(plant=plant, intervals=intervals, stores=stores)


def best_plan(problem: Problem, seconds: float, gap: float = 1e-6, warm: WarmStart | None = None) -> Plan:
    """Add binaries where flows clash, until none do. A relaxation's feasible optimum is the optimum.

    With too many binaries or no time left, the flows' directions are fixed instead. So they are with squares
    in the cost, where branching on their tangents only serves to choose the directions and raise the bound.
    """
    programme, deadline = Programme(problem), monotonic() + seconds
    values, bound = programme.model.solve(seconds, warm=warm)
    everywhere, clashes = np.arange(len(problem.hours)), _clashes(programme, values)
    # Where energy has a negative price, a store that may not waste it in one block would in the next.
    negative = np.flatnonzero(
        np.minimum(problem.intervals["import_price"], problem.intervals["export_price"]) < 0
    )
    blocks = [negative if pair.wastes else negative[:0] for pair in programme.opposed]
    hard, squares = problem.plant["by_bandwidth"], not programme.model.linear
    branches = not (hard or squares) or (
        len(everywhere) * len(programme.powers_kw) <= MOST_HARD_BLOCKS and gap < RECEDING_GAP
    )
    repaired = any(map(len, clashes))
    for attempt in range(5 * (repaired and branches)):
        blocks = [
            everywhere if attempt > 3 else np.union1d(*pair) for pair in zip(blocks, clashes, strict=True)
        ]
        if not any(map(len, clashes)) or sum(map(len, blocks)) > MOST_BINARIES:
            break
        model = exclusive(programme, blocks)
        try:
            if squares:
                model, gap = model.linearised(programme.largest_kw / 4), max(gap, RECEDING_GAP / 2)
            found = model.solve(max(deadline - monotonic(), 0), gap)
        except SolverError:
            break
        values, bound, clashes = found.values, max(found.bound, bound), _clashes(programme, found.values)
        repaired = squares or any(map(len, clashes))
    on_tangents = squares and repaired and branches
    for blocks in [[everywhere] * len(clashes)] if on_tangents else [clashes, [everywhere] * len(clashes)]:
        if on_tangents or any(map(len, _clashes(programme, values))):
            with suppress(
                SolverError
            ):  # directions may contradict each other; the feeder then limits the plan
                values = exclusive(programme, blocks, values).solve(seconds).values
    return Plan(
        np.transpose([each.at(values) for each in programme.powers_kw]),
        np.transpose([each.at(values) for each in programme.stored_kwh]),
        programme.grid_kw.at(values),
        programme.schedule_kw.at(values),
        bound,
        repaired,
    )


def _clashes(programme: Programme, values: np.ndarray) -> list[np.ndarray]:
    """For each pair of flows, the blocks in which both run."""
    return [
        np.flatnonzero(np.minimum(pair.first.at(values), pair.second.at(values)) > CLASH_KW)
        for pair in programme.opposed
    ]


def exclusive(programme: Programme, blocks: Sequence[np.ndarray], values: np.ndarray | None = None) -> Model:
    """The model with one flow of each pair in its `blocks`: by a binary, or as `values` lean."""
    model = programme.model.copy()
    for pair, own in zip(programme.opposed, blocks, strict=True):
        most_first, most_second = (
            np.broadcast_to(most, programme.problem.hours.shape)[own] for most in pair.most
        )
        first = (
            model.variable(len(own), 0, 1, whole=True)
            if values is None
            else 1.0 * (pair.leaning.at(values)[own] > 0)
        )
        model.require(pair.first[own] - first * most_first, high=0)
        model.require(pair.second[own] + first * most_second, high=most_second)
    return model
