"""Appino's scheduling on scenarios (his eq. 26)."""

import cvxpy as cp
import numpy as np

from dfenv.baselines.reference.feeder import (
    BatteryModel,
    energy_cost,
    imbalance_cost,
    schedule_limits,
    solve,
    through_the_line,
)
from dfenv.compiled import Record
from dfenv.model.curtailment import visible_pv


class ScenarioProblem:
    """One schedule, and a dispatch for each path. This convex form lets a path's dispatch burn energy."""

    def __init__(self, plant: Record, paths: int, steps: int, time_limit: float = 60.0) -> None:
        self.plant, self.time_limit = plant, time_limit
        self.batteries = [BatteryModel(steps, plant, time_limit) for _ in range(paths)]
        self.schedule_kw = cp.Variable(steps)

    def plan(
        self, paths_kw: np.ndarray, weights: np.ndarray, energies_kwh: np.ndarray, intervals: np.ndarray
    ) -> np.ndarray:
        """The schedule. `problem.value` then holds its expected cost."""
        plant = self.plant
        cost, constraints = energy_cost(
            self.schedule_kw, intervals["import_price"], intervals["export_price"], plant, None
        )
        constraints += schedule_limits(self.schedule_kw, plant)
        for battery, path_kw, weight, energy_kwh in zip(
            self.batteries, paths_kw, weights, energies_kwh, strict=True
        ):
            battery.start_from(energy_kwh)
            grid_kw, overload_kwh, line = through_the_line(
                path_kw + battery.power_kw, visible_pv(path_kw), plant, None
            )
            imbalance, deviation = imbalance_cost(
                grid_kw - self.schedule_kw, intervals["imbalance_price"], plant
            )
            cost += weight * (imbalance + battery.wear_cost + plant["overload_price"] * overload_kwh)
            constraints += [*battery.constraints, *line, *deviation]
        self.problem = cp.Problem(cp.Minimize(cost), constraints)
        solve(self.problem, self.time_limit, ignore_dpp=True)
        return np.asarray(self.schedule_kw.value)
