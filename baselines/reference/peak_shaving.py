"""The controller inside Houben's Net Load Error (eq. 3.22), in cvxpy."""

import cvxpy as cp
import numpy as np

TERMINAL_WEIGHT = 100.0


def shave_peaks(forecasts: np.ndarray, hours: float) -> np.ndarray:
    """The battery's power at each step. Of the plans with the best peak, it follows the soonest to charge."""
    forecast, start = cp.Parameter(forecasts.shape[1]), cp.Parameter()
    power, peak = cp.Variable(forecasts.shape[1], bounds=[-1, 1]), cp.Variable()
    energy = start + hours * cp.cumsum(power)
    cost = peak + TERMINAL_WEIGHT * cp.square(hours * cp.sum(power))
    problem = cp.Problem(cp.Minimize(cost), [forecast + power <= peak, energy >= 0, energy <= 1])
    powers, stored = np.empty(len(forecasts)), 0.5
    for step, row in enumerate(forecasts):
        forecast.value, start.value = row, stored
        problem.solve(cp.CLARABEL)
        powers[step] = np.clip(peak.value - row[0], max(-1, -stored / hours), min(1, (1 - stored) / hours))
        stored += powers[step] * hours
    return powers
