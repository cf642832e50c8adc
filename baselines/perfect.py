"""The floor."""

import numpy as np

from dfenv.baselines.optimiser import Optimiser
from dfenv.baselines.solver.floor import plan_floor
from dfenv.errors import UnsuitableError
from dfenv.simulation.agent import Clairvoyant, Future, OpenLoopAgent
from dfenv.simulation.view import View


class Perfect(OpenLoopAgent, Clairvoyant, Optimiser):
    """Is given the future, and finds the best that any agent could do: the floor.

    It plans the whole episode at once, and misses its own schedule on purpose where that is cheaper.
    If its solver fails, the battery stays idle.
    """

    by_grid = False

    def foresee(self, future: Future) -> None:
        idle = np.array([np.zeros(len(future.intervals)), future.intervals["prosumption_kw"]])
        plan = self.attempt(self._plan, future)
        self._battery_kw, self._schedule_kw, *heater_kw = idle if plan is None else plan
        self._heater_kw = heater_kw[0] if heater_kw else np.empty(0)

    def _plan(self, future: Future) -> np.ndarray:
        """Rows of the battery's power, the schedule and, for an extended plant, the heater's power."""
        plant, intervals, energy_kwh = future
        if plant["extended"]:
            from dfenv.baselines.reference import microgrid  # cvxpy takes a second to load

            _refuse_endless_profit(future)
            plan = microgrid.plan_floor(
                intervals, plant, energy_kwh, self.time_limit * max(len(intervals) / 3000, 1)
            )
            return np.array([plan.battery_kw, plan.schedule_kw, np.maximum(plan.heater_kw, 0)])
        if plant["by_bandwidth"]:
            from dfenv.baselines.reference.bandwidth import narrowest_days  # cvxpy takes a second to load

            battery_kw = narrowest_days(intervals["prosumption_kw"], plant, energy_kwh, self.time_limit)
            return np.array([battery_kw, intervals["prosumption_kw"] + battery_kw])
        _refuse_endless_profit(future)
        if self.solver == "cvxpy":
            from dfenv.baselines.reference import floor

            return np.array(floor.plan_floor(intervals, plant, energy_kwh, time_limit=self.time_limit)[::-1])
        return np.array(plan_floor(intervals, plant, energy_kwh)[::-1])

    def commit(self, view: View) -> np.ndarray:
        midnight = len(self._schedule_kw) - view.steps_left + view.tomorrow.start
        return self._schedule_kw[midnight : midnight + view.steps_per_day]

    def setpoints_kw(self, view: View, steps: int) -> np.ndarray:
        return self._battery_kw[-view.steps_left :][:steps]

    def heater_kw(self, view: View, steps: int) -> np.ndarray:
        return self._heater_kw[-view.steps_left :][:steps]


def _refuse_endless_profit(future: Future) -> None:
    plant, intervals = future.plant, future.intervals
    fine = plant["imbalance_factor"] * intervals["imbalance_price"]
    if not plant["day_ahead"]:
        return
    if (fine < 0).any():
        raise UnsuitableError("it needs an imbalance price that is never negative")
    for side, gain in (("import", -intervals["import_price"]), ("export", intervals["export_price"])):
        quadratic = plant[f"{side}_quadratic"] + plant["imbalance_factor"] * plant["imbalance_quadratic"]
        if quadratic == 0 and np.isinf(plant[f"{side}_limit_kw"]) and (gain > fine).any():
            raise UnsuitableError(
                f"there is no floor, as scheduling an {side} and not delivering it earns without end. "
                f"Raise market.imbalance_factor, or set grid.{side}_limit_kw"
            )
