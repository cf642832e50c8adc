"""From a programme to a plan in which no opposed flows run at once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from dfenv.baselines.planner.algebra import Linear, Model, WarmStart
from dfenv.baselines.planner.cuts import add_cuts, pin_spilling_stores
from dfenv.baselines.planner.programme import Opposed, Problem, Programme
from dfenv.errors import SolverError

CLASH_KW = 1e-4
RECEDING_GAP = 1e-2
"""How near to the best an integer plan on a forecast must be."""
MOST_BINARIES, MOST_HARD_BLOCKS = 3000, 300
"""Beyond these, branching would take long and prove little. A hard programme has squares or a bandwidth,
and its blocks count once for each store."""
MOST_BRANCHED_BLOCKS = 150
"""Between this and `MOST_HARD_BLOCKS`, a hard programme is rounded in steps. Branching took a minute."""
FEW_BINARIES = 24
"""Up to here branching is quick. With more, it is tried only if rounding leaves too wide a gap."""
ROUNDED_GAP = 1e-2
"""How near to the bound a rounded plan must be, as a share of all that it pays and earns. The net cost is
no measure, as it may be zero."""
DIVES = 2
"""How often half of the clashes are rounded before all are."""
ROUNDS = 5
"""Of adding binaries. The last puts them everywhere."""

Blocks = Sequence[np.ndarray]
"""For each pair of opposed flows, some blocks of time."""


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
    reserves_kw: Sequence[np.ndarray] = ()


class _Candidate(NamedTuple):
    """The values of a programme's variables, with `bound` and `repaired` as in a plan."""

    values: np.ndarray
    bound: float
    repaired: bool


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
    """The best plan, or one near it, and a bound on the cost of any.

    The programme lets opposed flows run at once. If none do, its optimum is the optimum. Otherwise they are
    parted by rounding or by branching, with an effort that the size of the problem limits.
    """
    programme, deadline = Programme(problem), monotonic() + seconds
    relaxed = programme.model.solve(seconds, warm=warm)
    best = _Candidate(relaxed.values, relaxed.bound, repaired=False)
    if _count(_clashes(programme, best.values)):
        best = _parted(programme, best, seconds, deadline, gap)
    return Plan(
        np.transpose([each.at(best.values) for each in programme.powers_kw]),
        np.transpose([each.at(best.values) for each in programme.stored_kwh]),
        programme.grid_kw.at(best.values),
        programme.schedule_kw.at(best.values),
        best.bound,
        best.repaired,
        [each.at(best.values) for each in programme.reserves_kw],
    )


def _parted(
    programme: Programme, relaxed: _Candidate, seconds: float, deadline: float, gap: float
) -> _Candidate:
    """A solution without the clashes of `relaxed`, by the cheapest method that is good enough."""
    problem, receding = programme.problem, gap >= RECEDING_GAP
    hard = problem.plant["by_bandwidth"] or not programme.model.linear
    size = len(problem.hours) * len(programme.powers_kw)
    if hard and (receding or size > MOST_HARD_BLOCKS):
        return _rounded(programme, programme.model, relaxed, seconds)
    blocks = _united(_rewarding_waste(programme), _clashes(programme, relaxed.values))
    if hard and size > MOST_BRANCHED_BLOCKS:
        return _dived(programme, relaxed, blocks, seconds)
    if receding or _count(blocks) <= FEW_BINARIES:
        return _branched(programme, relaxed, blocks, seconds, deadline, gap)

    rounded = _dived(programme, relaxed, blocks, seconds)
    turnover = np.abs(programme.model.payments(rounded.values)).sum()
    if _cost(programme, rounded) - rounded.bound <= ROUNDED_GAP * turnover or _count(blocks) > MOST_BINARIES:
        return rounded
    branched = _branched(programme, relaxed, blocks, seconds, deadline, gap)
    cheaper = min(branched, rounded, key=lambda each: _cost(programme, each))
    return cheaper._replace(bound=max(branched.bound, rounded.bound))


def _dived(programme: Programme, best: _Candidate, blocks: Blocks, seconds: float) -> _Candidate:
    """Raise the bound by letting opposed flows only take turns within `blocks`, and round in steps.

    A full store earns by wasting if it charges and discharges in turns. Rounding all clashes at once would
    give them one direction. So every other is rounded, and the rest adapt.
    """
    model = exclusive(programme, blocks, whole=False)
    add_cuts(model, programme)
    with suppress(SolverError):
        found = model.solve(seconds)
        best = _Candidate(found.values, found.bound, repaired=False)
        if pin_spilling_stores(model, programme, best.values):
            best = _Candidate(model.solve(seconds).values, best.bound, repaired=True)
        for _ in range(DIVES):
            if not _count(clashes := _clashes(programme, best.values)):
                break
            narrower = _as_they_lean(programme, model, [own[::2] for own in clashes], best.values)
            best, model = _Candidate(narrower.solve(seconds).values, best.bound, repaired=True), narrower
    return _rounded(programme, model, best, seconds)


def _rounded(programme: Programme, model: Model, start: _Candidate, seconds: float) -> _Candidate:
    """Fix the flows' directions as they lean: where they clash, and everywhere if that moves the clashes."""
    if _count(clashes := _clashes(programme, start.values)):
        start = _directed(programme, model, start, clashes, seconds)
        if _count(_clashes(programme, start.values)):
            start = _directed(programme, model, start, _everywhere(programme), seconds)
    return start


def _directed(
    programme: Programme, model: Model, start: _Candidate, blocks: Blocks, seconds: float
) -> _Candidate:
    """The optimum with the directions of `start` in `blocks`."""
    values = start.values
    with suppress(SolverError):  # directions may contradict each other; the feeder then limits the plan
        values = _as_they_lean(programme, model, blocks, values).solve(seconds).values
    return _Candidate(values, start.bound, repaired=True)


def _branched(
    programme: Programme, best: _Candidate, blocks: Blocks, seconds: float, deadline: float, gap: float
) -> _Candidate:
    """Put binaries in `blocks`, and add more where flows still clash. Round what is left when that stops.

    Squares are replaced by their tangents, so there it only chooses the directions and raises the bound.
    """
    squares = not programme.model.linear
    for rounds_left in reversed(range(ROUNDS)):
        if _count(blocks := blocks if rounds_left else _everywhere(programme)) > MOST_BINARIES:
            break
        model = exclusive(programme, blocks)
        if squares:
            model, gap = model.linearised(programme.largest_kw / 4), max(gap, RECEDING_GAP / 2)
        try:
            found = model.solve(max(deadline - monotonic(), 0), gap)
        except SolverError:
            break
        best = _Candidate(found.values, max(found.bound, best.bound), repaired=found.stopped_short)
        if found.stopped_short or not _count(clashes := _clashes(programme, best.values)):
            break
        blocks = _united(blocks, clashes)
    if squares:
        return _directed(programme, programme.model, best, _everywhere(programme), seconds)
    return _rounded(programme, programme.model, best, seconds)


def _cost(programme: Programme, candidate: _Candidate) -> float:
    """Infinite where flows clash, as the feeder could not follow."""
    if _count(_clashes(programme, candidate.values)):
        return np.inf
    return float(programme.model.payments(candidate.values).sum())


def _clashes(programme: Programme, values: np.ndarray) -> Blocks:
    """Where both flows run."""
    return [
        np.flatnonzero(np.minimum(pair.first.at(values), pair.second.at(values)) > CLASH_KW)
        for pair in programme.opposed
    ]


def _rewarding_waste(programme: Programme) -> Blocks:
    """Where energy has a negative price. There, a store that may not waste in one block would in the next."""
    intervals = programme.problem.intervals
    negative = np.flatnonzero(np.minimum(intervals["import_price"], intervals["export_price"]) < 0)
    return [negative if pair.wastes else negative[:0] for pair in programme.opposed]


def _everywhere(programme: Programme) -> Blocks:
    return [np.arange(len(programme.problem.hours))] * len(programme.opposed)


def _united(first: Blocks, second: Blocks) -> Blocks:
    return [np.union1d(*pair) for pair in zip(first, second, strict=True)]


def _count(blocks: Blocks) -> int:
    return sum(map(len, blocks))


def exclusive(programme: Programme, blocks: Blocks, whole: bool = True) -> Model:
    """The model with a binary for each pair in its `blocks`, which chooses the flow that may run.

    Without `whole` it may be a fraction: the share of the block that the first flow has.
    """
    model = programme.model.copy()
    for pair, own in zip(programme.opposed, blocks, strict=True):
        _share(model, pair, own, model.variable(len(own), 0, 1, whole=whole))
    return model


def _as_they_lean(programme: Programme, model: Model, blocks: Blocks, values: np.ndarray) -> Model:
    """`model` with only that flow of each pair in its `blocks` which is the greater in `values`."""
    model = model.copy()
    for pair, own in zip(programme.opposed, blocks, strict=True):
        _share(model, pair, own, 1.0 * (pair.leaning.at(values)[own] > 0))
    return model


def _share(model: Model, pair: Opposed, own: np.ndarray, first: Linear | np.ndarray) -> None:
    """Give the share `first` of the blocks `own` to the first flow, and the rest to the second."""
    most_first, most_second = (np.broadcast_to(most, pair.first.constant.shape)[own] for most in pair.most)
    model.require(pair.first[own] - first * most_first, high=0)
    model.require(pair.second[own] + first * most_second, high=most_second)
