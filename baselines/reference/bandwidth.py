"""Knops's programmes for the bounds on the exchange (eq. 3.10 to 3.17)."""

import cvxpy as cp
import numpy as np

from dfenv.baselines.reference.feeder import BatteryModel
from dfenv.compiled import Record


class BoundProblem:
    """The least peak for a `sign` of 1, and the highest trough for -1.

    The trough needs the mixed-integer form: his linear one would raise it by burning energy.
    """

    def __init__(self, plant: Record, steps: int, sign: int, time_limit: float = 60.0) -> None:
        self.demand_kw, self.sign = cp.Parameter(steps), sign
        self.battery = BatteryModel(steps, plant, time_limit, exact=sign < 0)
        extreme_kw = cp.max(sign * (self.demand_kw + self.battery.power_kw))
        self.problem = cp.Problem(cp.Minimize(extreme_kw), self.battery.constraints)

    def bound(self, demand_kw: np.ndarray, energy_kwh: float) -> float:
        self.demand_kw.value = demand_kw
        self.battery.solve(self.problem, energy_kwh)
        return float(self.sign * self.problem.value)
