"""The compiled logistic fits beside SciPy's least squares."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit
from scipy.stats import gamma

from benchmarks.measuring import side_by_side
from dfenv.baselines.solver.logistic import fit

LEVELS = np.linspace(0, 1, 51)[1:-1]


def residuals(parameters: np.ndarray, quantiles: np.ndarray, weighted: bool) -> np.ndarray:
    first, second = (
        expit(np.exp(slope) * (quantiles - centre)) for centre, slope in parameters[:4].reshape(2, 2)
    )
    share = expit(parameters[4])
    return np.asarray((share * first + (1 - share) * second - LEVELS) * np.sqrt(LEVELS if weighted else 1))


def scipy_fit(quantiles: np.ndarray, mixture: bool, weighted: bool) -> Any:
    if mixture:
        return least_squares(residuals, [-0.15, 1.1, 0.3, 0.4, 0.3], args=(quantiles, weighted), method="lm")
    return least_squares(
        lambda slope: residuals(np.array([0, slope[0], 0, 0, 40]), quantiles, False), [0.8], method="lm"
    )


if __name__ == "__main__":
    skewed = (gamma(3).ppf(LEVELS) - gamma(3).median()) / 2.2
    ours, theirs = side_by_side(
        lambda: fit(skewed, True, True), lambda: scipy_fit(skewed, True, True), rounds=50
    )
    print(f"One weighted two-logistic fit: {1e6 * ours:.0f} µs, and {theirs / ours:.0f} times that in SciPy")
