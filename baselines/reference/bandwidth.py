"""Knops's programmes for the bounds on the exchange (eq. 3.10 to 3.17)."""

import cvxpy as cp
import numpy as np

from dfenv.baselines.reference.feeder import BatteryModel
from dfenv.compiled import Record


def bounds(demand_kw: np.ndarray, energy_kwh: float, plant: Record) -> tuple[float, float]:
    """The highest trough and the least peak.

    The trough needs the mixed-integer form: his linear one would raise it by burning energy.
    """
    found = []
    for sign in (-1, 1):
        battery = BatteryModel(len(demand_kw), plant, exact=sign < 0)
        problem = cp.Problem(cp.Minimize(cp.max(sign * (demand_kw + battery.power_kw))), battery.constraints)
        battery.solve(problem, energy_kwh, once=True)
        found.append(sign * problem.value)
    return found[0], found[1]
