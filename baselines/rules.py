"""Rules that optimise nothing."""

import numpy as np

from dfenv.compiled import Record, compiled
from dfenv.model.battery import allowed, operate
from dfenv.model.schedule import after_curtailment
from dfenv.simulation.agent import OpenLoopAgent, Setpoints
from dfenv.simulation.view import View, known_intervals


class NoBattery(OpenLoopAgent):
    """Leaves the battery idle, and commits the forecast."""

    plans_for = ()

    def dispatch_ahead(self, view: View, steps: int) -> Setpoints:
        return Setpoints(battery_kw=np.zeros(steps))

    planned_ahead = dispatch_ahead


class SelfConsumption(OpenLoopAgent):
    """Stores all surplus and covers all demand that it can, and commits what it expects to be left."""

    plans_for = ()

    def commit(self, view: View) -> np.ndarray:
        # The opening commitment comes with the charge at midnight: nothing runs before then.
        first = 0 if len(view.schedule_kw) else view.tomorrow.start
        mean_kw = view.forecast().mean_kw[first : view.tomorrow.stop]
        intervals = known_intervals(view, view.tomorrow.stop * view.step_hours)[first:]
        left_kw = _left_over(mean_kw, intervals, view.energy_kwh, view.plant)
        return after_curtailment(left_kw, mean_kw, intervals, view.plant)[view.tomorrow.start - first :]

    def dispatch_ahead(self, view: View, steps: int) -> Setpoints:
        return Setpoints(grid_kw=np.zeros(steps))

    planned_ahead = dispatch_ahead


@compiled
def _left_over(
    prosumption_kw: np.ndarray, intervals: np.ndarray, energy_kwh: float, plant: Record
) -> np.ndarray:
    grid_kw = np.empty(len(prosumption_kw))
    for step in range(len(grid_kw)):
        battery_kw, energy_kwh = operate(
            allowed(-prosumption_kw[step], prosumption_kw[step], intervals[step], plant), energy_kwh, plant
        )
        grid_kw[step] = prosumption_kw[step] + battery_kw
    return grid_kw
