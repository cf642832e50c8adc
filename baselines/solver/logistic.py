"""Werling's closed forms for the distribution of the cumulated error (her section 6.1.1), compiled.

A year needs 11,000 small fits, which is why this is Levenberg-Marquardt by hand and not SciPy's.
The weights of the two logistics are shares and their slopes are positive, so every fit is a distribution.
"""

import numpy as np

from dfenv.compiled import compiled, in_place, inlined

_ITERATIONS = 30
_TAIL = 1e-3
"""A logistic has no ends, so this far into each tail stands for them."""


@compiled
def fitted_quantiles(quantiles: np.ndarray, mixture: bool, weighted: bool) -> np.ndarray:
    """Evenly spaced quantiles, a column an interval, replaced by those of their logistic fit."""
    out, count = np.empty(quantiles.shape), len(quantiles)
    for step in range(quantiles.shape[1]):
        column = quantiles[:, step]
        centre, width = column[count // 2], column[3 * count // 4] - column[count // 4]
        parameters = np.zeros(5)
        if width > 0.0:
            parameters = fit((column[1:-1] - centre) / width, mixture, weighted)
        x = -10.0
        for rank in range(count):
            x = _invert(parameters, min(max(rank / (count - 1), _TAIL), 1 - _TAIL), x)
            out[rank, step] = centre + width * x
    return out


@compiled
def fit(quantiles: np.ndarray, mixture: bool, weighted: bool) -> np.ndarray:
    """Centre and log slope of each logistic, then the logit of the first's share, for inner quantiles."""
    work, single = np.empty((8, 6)), np.array([0.0, 0.8, 0.0, 0.8, 40.0])
    _minimise(single, 1, 2, quantiles, False, work)  # her single logistic is centred on the median
    if not mixture:
        return single
    double = np.array([-0.15, single[1] + 0.3, 0.3, single[1] - 0.4, 0.3])
    _minimise(double, 0, 5, quantiles, weighted, work)
    better = _normal_equations(double, quantiles, weighted, work) < _normal_equations(
        single, quantiles, weighted, work
    )
    return double if better else single


@inlined
def distribution(parameters: np.ndarray, x: float) -> tuple[float, float, float]:
    """The share of the first logistic, and each one's value at `x`."""
    first = 1 / (1 + np.exp(-np.exp(parameters[1]) * (x - parameters[0])))
    second = 1 / (1 + np.exp(-np.exp(parameters[3]) * (x - parameters[2])))
    return 1 / (1 + np.exp(-parameters[4])), first, second


@in_place
def _normal_equations(
    parameters: np.ndarray, quantiles: np.ndarray, weighted: bool, work: np.ndarray
) -> float:
    """The sum of squares. JᵀJ goes to the first five rows of `work`, with Jᵀr as their last column."""
    for row in range(5):
        for column in range(6):
            work[row, column] = 0.0
    squares, terms = 0.0, work[5]
    slopes = np.exp(parameters[1]), np.exp(parameters[3])
    for rank in range(len(quantiles)):
        level, x = (rank + 1) / (len(quantiles) + 1), quantiles[rank]
        share, first, second = distribution(parameters, x)
        terms[0] = -share * first * (1 - first) * slopes[0]
        terms[2] = -(1 - share) * second * (1 - second) * slopes[1]
        terms[1], terms[3] = -terms[0] * (x - parameters[0]), -terms[2] * (x - parameters[2])
        terms[4] = share * (1 - share) * (first - second)
        terms[5] = level - share * first - (1 - share) * second
        weight = level if weighted else 1.0
        squares += weight * terms[5] ** 2
        for row in range(5):
            for column in range(6):
                work[row, column] += weight * terms[row] * terms[column]
    return squares


@in_place
def _minimise(
    parameters: np.ndarray, first: int, stop: int, quantiles: np.ndarray, weighted: bool, work: np.ndarray
) -> None:
    """Least squares over the parameters from `first` up to `stop`."""
    damping, trial = 1e-3, work[6]
    squares = _normal_equations(parameters, quantiles, weighted, work)
    for _ in range(_ITERATIONS):
        for pivot in range(first, stop):
            work[pivot, pivot] += damping * (work[pivot, pivot] + 1e-3)
        for pivot in range(first, stop):  # Gauss-Jordan, which is safe on a positive definite matrix
            for row in range(first, stop):
                factor = work[row, pivot] / work[pivot, pivot] if row != pivot else 0.0
                for column in range(6):
                    work[row, column] -= factor * work[pivot, column]
        for entry in range(5):
            change = work[entry, 5] / work[entry, entry] if first <= entry < stop else 0.0
            trial[entry] = parameters[entry] + min(max(change, -1.0), 1.0)
        tried = _normal_equations(trial, quantiles, weighted, work)
        if not tried < squares:
            damping *= 10
            _normal_equations(parameters, quantiles, weighted, work)
            continue
        for entry in range(5):
            parameters[entry] = trial[entry]
        if tried > squares * (1 - 1e-4):
            return
        squares, damping = tried, damping / 5


@in_place
def _invert(parameters: np.ndarray, level: float, x: float) -> float:
    """Where the distribution reaches `level`: Newton's method from `x`, kept inside a bracket."""
    low, high = -100.0, 100.0
    for _ in range(60):
        share, first, second = distribution(parameters, x)
        excess = share * first + (1 - share) * second - level
        if abs(excess) < 1e-7:
            break
        low, high = (low, x) if excess > 0.0 else (x, high)
        density = share * first * (1 - first) * np.exp(parameters[1]) + (1 - share) * second * (
            1 - second
        ) * np.exp(parameters[3])
        x = x - excess / density if low < x - excess / density < high else 0.5 * (low + high)
    return x
