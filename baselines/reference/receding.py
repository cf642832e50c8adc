"""Rescheduling (Werling, eq. 2.25) and economic MPC."""

import cvxpy as cp
import numpy as np

from dfenv.baselines.reference.feeder import BatteryModel, energy_cost, imbalance_cost, through_the_line
from dfenv.compiled import Record
from dfenv.model.curtailment import visible_pv


class RecedingProblem:
    """Imbalance for the first `committed` intervals, and the tariff for the rest."""

    def __init__(
        self, plant: Record, steps: int, committed: int, end_price: float, time_limit: float = 60.0
    ) -> None:
        self.mean_kw = cp.Parameter(steps)
        self.pv_kw = cp.Parameter(steps)
        self.schedule_kw = cp.Parameter(steps)
        self.prices, self.fines = cp.Parameter((2, steps)), cp.Parameter(steps, nonneg=True)
        self.battery = BatteryModel(steps, plant, time_limit)
        grid_kw, overload_kwh, line = through_the_line(
            self.mean_kw + self.battery.power_kw, self.pv_kw, plant, None
        )
        cost = plant["overload_price"] * overload_kwh - end_price * self.battery.energy_kwh[-1]
        cost += self.battery.wear_cost
        parts = []
        if committed:
            parts.append(
                imbalance_cost((grid_kw - self.schedule_kw)[:committed], self.fines[:committed], plant)
            )
        if committed < steps:
            parts.append(
                energy_cost(
                    grid_kw[committed:], self.prices[0, committed:], self.prices[1, committed:], plant, None
                )
            )
        constraints = [*self.battery.constraints, *line, *(each for _, more in parts for each in more)]
        self.problem = cp.Problem(cp.Minimize(cost + sum(part for part, _ in parts)), constraints)

    def plan(
        self, mean_kw: np.ndarray, schedule_kw: np.ndarray, intervals: np.ndarray, energy_kwh: float
    ) -> np.ndarray:
        steps = len(mean_kw)
        self.mean_kw.value, self.pv_kw.value = mean_kw, visible_pv(mean_kw)
        self.schedule_kw.value = np.append(schedule_kw, np.zeros(steps))[:steps]
        self.prices.value = np.array([intervals["import_price"], intervals["export_price"]])[:, :steps]
        self.fines.value = intervals["imbalance_price"][:steps]
        return self.battery.solve(self.problem, energy_kwh)
