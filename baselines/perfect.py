"""The floor."""

import numpy as np

from dfenv.baselines.solver.floor import plan_floor
from dfenv.errors import UnsuitableError
from dfenv.plugins import choice
from dfenv.simulation.agent import Clairvoyant, Future, OpenLoopAgent
from dfenv.simulation.view import View


class Perfect(OpenLoopAgent, Clairvoyant):
    """Is given the future, and finds the least cost that any agent could have: the floor.

    It plans the whole episode at once, and misses its own schedule on purpose where that is cheaper.
    """

    by_grid = False

    def __init__(self, solver: str = "compiled") -> None:
        self.solver = choice("solver", solver, "compiled", "cvxpy")

    def foresee(self, future: Future) -> None:
        _refuse_endless_profit(future)
        if self.solver == "cvxpy":
            from dfenv.baselines.reference.floor import plan_floor as plan  # cvxpy takes a second to load

            self._schedule_kw, self._battery_kw = plan(future.intervals, future.plant, future.energy_kwh)
        else:
            self._schedule_kw, self._battery_kw = plan_floor(
                future.intervals, future.plant, future.energy_kwh
            )

    def commit(self, view: View) -> np.ndarray:
        midnight = len(self._schedule_kw) - view.steps_left + view.tomorrow.start
        return self._schedule_kw[midnight : midnight + view.steps_per_day]

    def setpoints_kw(self, view: View, steps: int) -> np.ndarray:
        return self._battery_kw[-view.steps_left :][:steps]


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
