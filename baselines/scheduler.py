"""What the day-ahead optimisers share."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dfenv.errors import UnsuitableError
from dfenv.forecasts.issued import Forecast
from dfenv.plugins import choice, number
from dfenv.simulation.agent import Agent
from dfenv.simulation.training import Training
from dfenv.simulation.view import View

if TYPE_CHECKING:
    from dfenv.baselines.reference.schedule import ScheduleProblems


class Scheduler(Agent):
    """Plans the battery from the coming midnight over `horizon_hours`, and commits the first day.

    `solver` is "compiled", or "cvxpy" for the reference formulation.
    """

    def __init__(self, horizon_hours: float = 30, solver: str = "compiled") -> None:
        self.horizon_hours = number("horizon_hours", horizon_hours, 24, 60)
        self.solver = choice("solver", solver, "compiled", "cvxpy")

    def fit(self, training: Training) -> None:
        training.require_day_ahead()
        gate = training.scenario.market.gate_closure
        if self.horizon_hours > (most := 48 + gate.hour + gate.minute / 60):
            raise UnsuitableError(f"forecasts reach 72 hours, so horizon_hours can be at most {most:g}")

    def commit(self, view: View) -> np.ndarray:
        lead = view.tomorrow.start
        hours = lead * view.step_hours + self.horizon_hours
        forecast = view.forecast(hours)
        mean_kw = forecast.mean_kw[lead:]
        battery_kw = self.plan(view, forecast, mean_kw, view.price_table(hours)[:, lead:])
        return (mean_kw + battery_kw)[: view.steps_per_day]

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The battery powers over the horizon. `mean_kw` and `prices` start at midnight, `forecast` now."""
        raise NotImplementedError

    @cached_property
    def reference(self) -> "ScheduleProblems":
        from dfenv.baselines.reference.schedule import ScheduleProblems  # cvxpy takes a second to load

        return ScheduleProblems()
