"""What the day-ahead optimisers share: the commitment, and Werling's rescheduling."""

from collections.abc import Collection
from typing import Any

import numpy as np

from dfenv.baselines.optimiser import Optimiser
from dfenv.baselines.solver.receding import can_keep, plan_ahead
from dfenv.baselines.solver.schedule import Reserves, no_reserves, point_schedule
from dfenv.compiled import frozen
from dfenv.errors import UnsuitableError
from dfenv.forecasts.issued import Forecast
from dfenv.model.line import within_limits
from dfenv.plugins import flag, number
from dfenv.simulation.agent import Setpoint
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, known_intervals

ON_SCHEDULE_KW = 1e-6
"""A plan this near to the schedule is the schedule, and only a solver's rounding says otherwise."""


class Scheduler(Optimiser):
    """Plans from the coming midnight over `horizon_hours`, commits the first day, and tracks it.

    With `reschedule`, each interval's setpoint comes from the plan with the least squared deviation over
    that interval and `reschedule_hours` more, within the line's limits (Werling, eq. 2.25 and 8.1).
    If a solver fails, the agent commits the forecast, or tracks the schedule.
    """

    needs_market = True
    plans_for: Collection[str] = ("prices", "overload", "meter_fee", "wear", "battery_limits")

    def __init__(
        self,
        horizon_hours: float = 30,
        reschedule: bool = False,
        reschedule_hours: float = 6,
        solver: str = "compiled",
        time_limit: float = 60.0,
    ) -> None:
        super().__init__(solver, time_limit)
        self.horizon_hours = number("horizon_hours", horizon_hours, 1, 60)
        self.reschedule = flag("reschedule", reschedule)
        self.reschedule_hours = number("reschedule_hours", reschedule_hours, 0, 48)

    @property
    def only_tracks(self) -> bool:
        return not self.reschedule

    def fit(self, training: Training) -> None:
        super().fit(training)
        scenario = training.scenario
        if self.needs_market:
            training.require_day_ahead()
        gate = scenario.market.gate_closure
        if scenario.market.day_ahead and self.horizon_hours > (most := 48 + gate.hour + gate.minute / 60):
            raise UnsuitableError(f"forecasts reach 72 hours, so horizon_hours can be at most {most:g}")

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._squares: Any = None

    def commit(self, view: View) -> np.ndarray:
        lead, stop = view.tomorrow.start, view.tomorrow.stop
        hours = min(max(lead * view.step_hours + self.horizon_hours, stop * view.step_hours), 72)
        forecast = view.forecast(hours)
        mean_kw = forecast.mean_kw[lead:]
        grid_kw = self.attempt(self.plan, view, forecast, mean_kw, known_intervals(view, hours)[lead:])
        return (mean_kw if grid_kw is None else grid_kw)[: stop - lead]

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        """The grid powers from midnight on, where `mean_kw` and `intervals` start; `forecast` starts now.

        By default, the cheapest if the forecast comes true (Werling, eq. 2.23).
        """
        if self.solver == "cvxpy":
            return mean_kw + self.plan_in_cvxpy(
                view, mean_kw, intervals, no_reserves(len(mean_kw), view.plant)
            )
        return point_schedule(mean_kw, intervals, view.plant, view.midnight_energy_kwh)

    def plan_in_cvxpy(
        self, view: View, mean_kw: np.ndarray, intervals: np.ndarray, reserves: Reserves
    ) -> np.ndarray:
        from dfenv.baselines.reference.schedule import ScheduleProblem  # cvxpy takes a second to load

        problem = self.problem(
            ScheduleProblem, view.plant, len(mean_kw), reserves.band_price, reserves.overload_price
        )
        return np.asarray(problem.plan(mean_kw, intervals, view.midnight_energy_kwh, reserves))

    def dispatch(self, view: View) -> Setpoint:
        schedule_kw = view.schedule_kw
        if not (self.reschedule and len(schedule_kw)):
            return super().dispatch(view)
        mean_kw = self.expected_kw(view, self.reschedule_hours + view.step_hours)[: len(schedule_kw)]
        intervals = known_intervals(view, len(mean_kw) * view.step_hours)
        if self.solver == "compiled" and can_keep(
            schedule_kw, mean_kw, intervals, view.plant, view.energy_kwh
        ):
            return Setpoint(grid_kw=schedule_kw[0])
        if self._squares is None:  # the same problem as paying for imbalance, with a square as its only price
            plant = view.plant.copy()
            plant["imbalance_factor"] = plant["imbalance_quadratic"] = 1.0
            plant["wear_price"] = plant["tolerance_kw"] = 0.0
            plant["overload_price"] = 1e3 * max(plant["power_kw"], 1.0)
            self._squares = frozen(np.array([plant]))[0]
        for key in ("imbalance_price", "long_price", "short_price", "meter_fee"):
            intervals[key] = 0.0
        battery_kw = self.attempt(self.plan_ahead, view, mean_kw, schedule_kw, self._squares, intervals, 0.0)
        return grid_setpoint(view, schedule_kw[0] if battery_kw is None else mean_kw[0] + battery_kw[0])

    def expected_kw(self, view: View, hours: float) -> np.ndarray:
        """What all but the battery is expected to draw."""
        return view.forecast(hours).mean_kw

    def plan_ahead(
        self,
        view: View,
        mean_kw: np.ndarray,
        schedule_kw: np.ndarray,
        plant: Any,
        intervals: np.ndarray,
        end_price: float,
    ) -> np.ndarray:
        """The battery powers from now on with the least imbalance, and energy cost past the schedule."""
        if self.solver == "compiled":
            return plan_ahead(mean_kw, schedule_kw, intervals, plant, view.energy_kwh, end_price)
        from dfenv.baselines.reference.receding import RecedingProblem

        problem = self.problem(
            RecedingProblem, plant, len(mean_kw), min(len(schedule_kw), len(mean_kw)), end_price
        )
        return np.asarray(problem.plan(mean_kw, schedule_kw, intervals, view.energy_kwh))


def grid_setpoint(view: View, grid_kw: float) -> Setpoint:
    """A setpoint for the planned exchange: the schedule itself if it is that near, and within the line."""
    schedule_kw = view.schedule_kw
    if len(schedule_kw) and abs(grid_kw - schedule_kw[0]) < ON_SCHEDULE_KW:
        grid_kw = schedule_kw[0]
    if not (view.grid.import_limit_kw is view.grid.export_limit_kw is None):
        grid_kw = within_limits(grid_kw, known_intervals(view, view.step_hours)[0])
    return Setpoint(grid_kw=grid_kw)
