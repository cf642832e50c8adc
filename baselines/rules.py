"""Rules that optimise nothing."""

import numpy as np

from dfenv.compiled import Record, compiled
from dfenv.model.battery import operate
from dfenv.simulation.agent import OpenLoopAgent
from dfenv.simulation.view import View


class NoBattery(OpenLoopAgent):
    """Leaves the battery idle, and commits the forecast."""

    by_grid = False
    plans_for = ()


class SelfConsumption(OpenLoopAgent):
    """Stores all surplus and covers all demand that it can, and commits what it expects to be left."""

    plans_for = ()

    def commit(self, view: View) -> np.ndarray:
        # The opening commitment comes with the charge at midnight: nothing runs before then.
        first = 0 if len(view.schedule_kw) else view.tomorrow.start
        mean_kw = view.forecast().mean_kw[first : view.tomorrow.stop]
        return _left_over(mean_kw, view.energy_kwh, view.plant)[view.tomorrow.start - first :]


@compiled
def _left_over(prosumption_kw: np.ndarray, energy_kwh: float, plant: Record) -> np.ndarray:
    grid_kw = np.empty(len(prosumption_kw))
    for step in range(len(grid_kw)):
        battery_kw, energy_kwh = operate(-prosumption_kw[step], energy_kwh, plant)
        grid_kw[step] = prosumption_kw[step] + battery_kw
    return grid_kw
