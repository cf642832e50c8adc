"""Scheduling on a point forecast."""

import numpy as np

from dfenv.baselines.scheduler import Scheduler
from dfenv.baselines.solver.schedule import no_reserves, plan_point
from dfenv.forecasts.issued import Forecast
from dfenv.simulation.view import View


class PointMPC(Scheduler):
    """Commits the schedule that is cheapest if the forecast comes true, and tracks it (Werling, eq. 2.23)."""

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, prices: np.ndarray) -> np.ndarray:
        plant, energy_kwh = view.plant, view.midnight_energy_kwh
        if self.solver == "cvxpy":
            return self.reference.plan(mean_kw, prices, plant, energy_kwh, no_reserves(len(mean_kw), plant))
        return plan_point(mean_kw, prices, plant, energy_kwh)
