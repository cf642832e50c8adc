"""The day-ahead problem: Werling's eq. 2.23, and with reserves her eq. 2.24."""

import cvxpy as cp
import numpy as np

from dfenv.baselines.reference.feeder import BatteryModel, energy_cost, through_the_line
from dfenv.baselines.solver.chance import TANGENTS, tangents
from dfenv.baselines.solver.schedule import Reserves
from dfenv.compiled import Record
from dfenv.model.curtailment import visible_pv


class ScheduleProblem:
    """The problem with cvxpy Parameters, built once and solved for each day.

    Given `largest_kw`, a bound on any exchange, it is the exact mixed-integer form.
    """

    def __init__(
        self,
        plant: Record,
        steps: int,
        band_price: float,
        overload_price: float,
        largest_kw: float | None = None,
        time_limit: float = 60.0,
    ) -> None:
        self.mean_kw, self.pv_kw = cp.Parameter(steps), cp.Parameter(steps)
        self.import_price, self.export_price = cp.Parameter(steps), cp.Parameter(steps)
        self.battery = BatteryModel(steps, plant, time_limit, exact=largest_kw is not None)
        grid_kw, overload_kwh, line = through_the_line(
            self.mean_kw + self.battery.power_kw, self.pv_kw, plant, largest_kw
        )
        cost, tariff = energy_cost(grid_kw, self.import_price, self.export_price, plant, largest_kw)
        cost += overload_price * overload_kwh + self.battery.wear_cost
        constraints = self.battery.constraints + line + tariff

        self.band_kw = cp.Parameter((2, steps))
        self.slopes, self.intercepts = cp.Parameter((TANGENTS, steps)), cp.Parameter((TANGENTS, steps))
        if band_price:
            # The power constraint, softened: q(1 − ε/2) − p_max ≤ schedule ≤ q(ε/2) + p_max.
            outside_kw = cp.pos(self.band_kw[0] - grid_kw) + cp.pos(grid_kw - self.band_kw[1])
            # The energy constraint: the priced slack is at least each tangent of 1 − ε − S(charge).
            slack = cp.Variable(steps)
            constraints += [
                slack >= self.intercepts[k] + cp.multiply(self.slopes[k], self.battery.energy_kwh)
                for k in range(TANGENTS)
            ]
            cost += band_price * plant["hours"] * cp.sum(outside_kw) + cp.sum(slack)
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def plan(
        self, mean_kw: np.ndarray, intervals: np.ndarray, energy_kwh: float, reserves: Reserves
    ) -> np.ndarray:
        """The battery powers. `problem.value` then holds their cost."""
        self.mean_kw.value, self.pv_kw.value = mean_kw, visible_pv(mean_kw)
        self.import_price.value, self.export_price.value = (
            intervals["import_price"],
            intervals["export_price"],
        )
        if reserves.band_price:
            self.band_kw.value = reserves.band_kw
            self.intercepts.value, self.slopes.value = tangents(reserves.penalties)
        return self.battery.solve(self.problem, energy_kwh)
