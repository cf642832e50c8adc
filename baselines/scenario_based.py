"""Scheduling and dispatch on a few weighted paths."""

from typing import Any

import numpy as np

from dfenv.baselines.economic import end_price
from dfenv.baselines.expected_cost import descent_plans_for, first_step_kw
from dfenv.baselines.scheduler import Scheduler
from dfenv.baselines.solver.expectation import midnight_energies, plan_expected
from dfenv.baselines.solver.schedule import point_schedule
from dfenv.baselines.solver.stochastic import ErrorModel, Outlook
from dfenv.baselines.solver.two_stage import mean_costs_to_go, plan_scenarios
from dfenv.baselines.value_function import ValueDispatcher
from dfenv.errors import UnsuitableError
from dfenv.forecasts.issued import Forecast
from dfenv.plugins import number
from dfenv.simulation.agent import Setpoint
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, known_intervals


class ScenarioMPC(ValueDispatcher):
    """Optimises over `paths` weighted forecast paths, each of which is then dispatched with hindsight.

    With a day-ahead market that gives the schedule (Appino's SFS, eq. 26), which is then tracked. Without
    one it gives each interval's power (Groß's two-stage MPC, eq. 16).
    """

    def __init__(
        self, paths: int = 30, iterations: int = 16, update_hours: float = 6, levels: int = 41, **options: Any
    ) -> None:
        super().__init__(update_hours, levels, **options)
        self.paths = int(number("paths", paths, 1, 1e4))
        self.iterations = int(number("iterations", iterations, 1, 1e6))

    def fit(self, training: Training) -> None:
        super().fit(training)
        self.plans_for = descent_plans_for(training)
        if self.solver == "cvxpy" and not training.scenario.market.day_ahead:
            raise UnsuitableError("only its day-ahead form has a cvxpy reference")

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        plant, (paths_kw, weights) = view.plant, reduce_paths(every_kw := forecast.paths_kw(), self.paths)
        lead, today = view.tomorrow.start, known_intervals(view, 25)
        energies_kwh = midnight_energies(view.schedule_kw, paths_kw, today, view.energy_kwh, plant)
        paths_kw = paths_kw[:, lead:].copy()
        if self.solver == "cvxpy":
            from dfenv.baselines.reference.scenarios import ScenarioProblem  # cvxpy takes a second to load

            return np.asarray(
                self.problem(ScenarioProblem, plant, *paths_kw.shape).plan(
                    paths_kw, weights, energies_kwh, intervals
                )
            )
        # The best schedule without hindsight is cheap to find, and near.
        start_kw = point_schedule(mean_kw, intervals, plant, view.midnight_energy_kwh)
        step_kw = first_step_kw(paths_kw, start_kw)
        every_kwh = midnight_energies(view.schedule_kw, every_kw, today, view.energy_kwh, plant)
        start_kw = plan_expected(
            start_kw, every_kw[:, lead:].T.copy(), every_kwh, intervals, np.zeros(2), plant, 60, step_kw
        )
        return plan_scenarios(
            start_kw, paths_kw, weights, energies_kwh, intervals, plant, self.iterations, 0.25 * step_kw
        )

    def dispatch(self, view: View) -> Setpoint:
        return Scheduler.dispatch(self, view) if view.scenario.market.day_ahead else super().dispatch(view)

    def values(self, view: View, hours: float) -> tuple[Outlook, np.ndarray]:
        forecast = view.forecast(hours)
        paths_kw, weights = reduce_paths(forecast.paths_kw(), self.paths)
        errors_kw = (paths_kw - forecast.mean_kw).T.copy()
        outlook = self.outlook(
            view, hours, ErrorModel(0.0, np.zeros((len(errors_kw), 1)), errors_kw, weights)
        )
        price = end_price(view, len(errors_kw))
        return outlook, mean_costs_to_go(
            paths_kw, weights, outlook.schedule_kw, outlook.intervals, outlook.lattice, view.plant, price
        )


def reduce_paths(paths_kw: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`count` of some equally likely paths, each with the weight of those nearest to it.

    This is fast forward selection. Distances are between cumulated energies, which is what a battery feels.
    """
    if count >= len(paths_kw):
        return paths_kw, np.full(len(paths_kw), 1 / len(paths_kw))
    energies = np.cumsum(paths_kw - paths_kw.mean(axis=0), axis=1)
    squares = np.sum(energies**2, axis=1)
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * energies @ energies.T, 0)).astype(
        np.float32
    )
    chosen, nearest = [], np.full(len(paths_kw), np.inf, np.float32)
    for _ in range(count):
        chosen.append(np.minimum(distances, nearest).sum(axis=1).argmin())
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return paths_kw[chosen], np.bincount(distances[chosen].argmin(axis=0), minlength=count) / len(paths_kw)
