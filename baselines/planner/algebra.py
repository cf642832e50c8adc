"""Just enough algebra to write a programme, and to hand it to HiGHS or Clarabel.

A receding horizon solves thousands of small programmes, and cvxpy would take longer than the solver.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from dfenv.errors import SolverError

MOST_NODES = 50
"""Where branching stops. Unlike a limit on time, it gives the same solution on a slow machine."""


class Linear:
    """A vector: a constant, plus terms that are each coefficients times the variables at some places."""

    __array_ufunc__ = None

    def __init__(self, terms: list[tuple[Any, np.ndarray]], constant: np.ndarray) -> None:
        self.terms, self.constant = terms, constant

    def __add__(self, other: Any) -> "Linear":
        if isinstance(other, Linear):
            return Linear(self.terms + other.terms, self.constant + other.constant)
        return Linear(self.terms, self.constant + other)

    def __mul__(self, factor: Any) -> "Linear":
        return Linear([(weights * factor, places) for weights, places in self.terms], self.constant * factor)

    def __sub__(self, other: Any) -> "Linear":
        return self + other * -1.0

    def __getitem__(self, rows: Any) -> "Linear":
        terms = [
            (weights[rows] if np.ndim(weights) else weights, places[rows]) for weights, places in self.terms
        ]
        return Linear(terms, self.constant[rows])

    __radd__, __rmul__ = __add__, __mul__

    def at(self, values: np.ndarray) -> np.ndarray:
        """Its value, where the variables have `values`."""
        return np.asarray(sum((weights * values[places] for weights, places in self.terms), self.constant))


class Entries(NamedTuple):
    """Those of a sparse matrix. Two in one place add up."""

    weights: np.ndarray
    rows: np.ndarray
    places: np.ndarray

    def matrix(self, *shape: int) -> Any:
        from scipy import sparse  # slow to load, and a battery alone needs no programme

        matrix = sparse.csc_matrix((self.weights, (self.rows, self.places)), shape)
        matrix.eliminate_zeros()
        return matrix


class Solution(NamedTuple):
    values: np.ndarray
    bound: float
    """No solution costs less. It is the cost of this one, unless branching stopped short."""
    duals: np.ndarray
    """For each row that is an equation, what the cost would gain by each unit more on its right side."""
    stopped_short: bool = False


class WarmStart:
    """The basis of the last linear programme. The next is much like it, and takes a tenth of the steps."""

    def __init__(self) -> None:
        self.shape: tuple[int, ...] = ()
        self.basis: Any = None

    def __getstate__(self) -> tuple:
        """A basis cannot be pickled as it is."""
        parts = (self.basis.col_status, self.basis.row_status) if self.shape else ()
        return self.shape, [list(map(int, part)) for part in parts]

    def __setstate__(self, state: tuple) -> None:
        import highspy

        (self.shape, parts), self.basis = state, highspy.HighsBasis()
        if parts:
            self.basis.col_status, self.basis.row_status = (
                list(map(highspy.HighsBasisStatus, part)) for part in parts
            )
            self.basis.valid, self.basis.alien = True, False


class Model:
    """Variables, constraints and a cost to minimise."""

    def __init__(self) -> None:
        self._size = self._rows = 0
        self._variables: list[np.ndarray] = []
        """Rows of the least, the most, the weight of the square, and 1 for a whole number."""
        self._constraints: list[tuple[Linear, Any, Any]] = []
        self._costs: list[Linear] = []

    def copy(self) -> "Model":
        other = copy.copy(self)
        other._variables, other._constraints = list(self._variables), list(self._constraints)
        return other

    @property
    def linear(self) -> bool:
        return not any(each[2].any() for each in self._variables)

    def linearised(self, largest: float) -> "Model":
        """The same, with each square bounded from below by its tangents up to `largest`."""
        other, squares = self.copy(), np.hstack(self._variables)[2]
        other._variables = [np.array([*each[:2], 0 * each[2], each[3]]) for each in self._variables]
        other._costs, places = list(self._costs), np.flatnonzero(squares)
        roots = Linear([(1.0, places)], np.zeros(len(places)))
        other.pay((below := other.variable(len(places))) * squares[places])
        for point in np.geomspace(largest / 100, largest, 24):
            other.require(below - roots * (2 * point), -(point**2))
        return other

    def variable(
        self, size: int, low: Any = 0.0, high: Any = np.inf, square: Any = 0.0, whole: bool = False
    ) -> Linear:
        """New variables. Each costs `square` times its square."""
        self._variables.append(own := np.empty((4, size)))
        own[0], own[1], own[2], own[3] = low, high, square, whole
        self._size += size
        return Linear([(1.0, np.arange(self._size - size, self._size))], np.zeros(size))

    def require(self, vector: Linear, low: Any = -np.inf, high: Any = np.inf) -> slice:
        """Returns the rows that this adds."""
        self._constraints.append((vector, low, high))
        self._rows += len(vector.constant)
        return slice(self._rows - len(vector.constant), self._rows)

    def pay(self, vector: Linear) -> None:
        """Add the sum of `vector` to the cost."""
        self._costs.append(vector)

    def payments(self, values: np.ndarray) -> np.ndarray:
        """The terms of the cost, where the variables have `values`."""
        squares = np.hstack(self._variables)[2] * values[: self._size] ** 2
        return np.concatenate([squares, *(vector.at(values) for vector in self._costs)])

    def solve(self, seconds: float, gap: float = 1e-6, warm: WarmStart | None = None) -> Solution:
        """The best solution; or, where branching runs out of nodes or of time, the best so far."""
        variables, cost = np.hstack(self._variables), np.zeros(self._size)
        for weights, places in (term for vector in self._costs for term in vector.terms):
            np.add.at(cost, places, weights)
        first, entries, spans = 0, [], []
        for vector, low, high in self._constraints:
            rows = np.arange(first, first := first + len(vector.constant))
            entries += [(weights + np.zeros(len(rows)), rows, places) for weights, places in vector.terms]
            spans.append([low - vector.constant, high - vector.constant])
        weights, rows, places = map(np.concatenate, zip(*entries, strict=True))
        given = cost, variables, Entries(weights, rows, places), np.hstack(spans), seconds
        found = _clarabel(*given) if variables[2].any() else _highs(*given, gap, warm)
        return found._replace(bound=found.bound + sum(float(vector.constant.sum()) for vector in self._costs))


def _highs(
    cost: np.ndarray,
    variables: np.ndarray,
    entries: Entries,
    spans: np.ndarray,
    seconds: float,
    gap: float,
    warm: WarmStart | None,
) -> Solution:
    import highspy

    solver, branches = highspy.Highs(), variables[3].any()
    matrix = entries.matrix(spans.shape[1], len(cost))
    options = {
        "output_flag": False,
        "time_limit": seconds,
        "mip_rel_gap": gap,
        "mip_feasibility_tolerance": 1e-9,
        "mip_max_nodes": MOST_NODES,
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    shape = (
        len(cost),
        spans.shape[1],
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
    )
    columns = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
    solver.passModel(*shape, 0.0, cost, *variables[:2], *spans, *columns, variables[3].astype(np.int32))
    if warm and warm.shape == matrix.shape:
        solver.setBasis(warm.basis)
    solver.run()
    status, info = solver.getModelStatus(), solver.getInfo()
    stopped_short = status != highspy.HighsModelStatus.kOptimal
    if stopped_short and not (branches and info.primal_solution_status == 2):
        raise SolverError(f"the solver ended with the status {solver.modelStatusToString(status)}")
    if warm:
        warm.shape, warm.basis = matrix.shape, solver.getBasis()
    bound = info.mip_dual_bound if branches else info.objective_function_value
    found = solver.getSolution()
    return Solution(np.array(found.col_value), bound, np.array(found.row_dual), stopped_short)


def _clarabel(
    cost: np.ndarray, variables: np.ndarray, entries: Entries, spans: np.ndarray, seconds: float
) -> Solution:
    import clarabel

    size, every = len(cost), np.arange(len(cost))
    bounds = Entries(np.ones(size), spans.shape[1] + every, every)
    weights, rows, places = map(np.concatenate, zip(entries, bounds, strict=True))
    low, high = np.hstack([spans, variables[:2]])
    equal = low == high
    below, above = ~equal & (high < np.inf), ~equal & (low > -np.inf)
    # Stacking SciPy's matrices would take longer than solving, so the rows are picked from the entries.
    parts, first = [], 0
    for flags, sign in ((equal, 1.0), (below, 1.0), (above, -1.0)):
        own = flags[rows]
        parts.append(Entries(sign * weights[own], first + np.cumsum(flags)[rows[own]] - 1, places[own]))
        first += int(flags.sum())
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    found = clarabel.DefaultSolver(
        Entries(2 * variables[2], every, every).matrix(size, size),
        cost,
        Entries(*map(np.concatenate, zip(*parts, strict=True))).matrix(first, size),
        np.concatenate([high[equal], high[below], -low[above]]),
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))],
        settings,
    ).solve()
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise SolverError(f"the solver ended with the status {found.status}")
    duals = np.zeros(len(equal))
    duals[equal] = -np.array(found.z[: equal.sum()])
    return Solution(np.array(found.x), found.obj_val, duals)
