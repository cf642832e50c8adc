"""Dispatching by a value function that is renewed every few hours."""

from typing import Any

import numpy as np

from dfenv.baselines.economic import end_price
from dfenv.baselines.scheduler import Scheduler
from dfenv.baselines.solver.lattice import make_lattice
from dfenv.baselines.solver.stochastic import ErrorModel, Outlook, decide, solve_values
from dfenv.errors import InputError
from dfenv.plugins import number
from dfenv.simulation.agent import Setpoint
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, known_intervals

DISPATCH_HOURS = 24


class ValueDispatcher(Scheduler):
    """Works out the cost to go on `levels` of charge every `update_hours`, and acts on it in between."""

    needs_market = False

    def __init__(self, update_hours: float, levels: int, **options: Any) -> None:
        super().__init__(**options)
        self.update_hours = number("update_hours", update_hours, 0, 12)
        self.levels = int(number("levels", levels, 2, 2001))

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._updated_with_left = 0  # the steps that the episode had left then

    def dispatch(self, view: View) -> Setpoint:
        if self.reschedule and view.scenario.market.day_ahead:
            return super().dispatch(view)
        step = self.renewed(view)
        outlook, current = self._outlook, view.current
        if current is not None:
            known_kw = float(current.prosumption_kw)
        else:
            known_kw = (
                view.past(view.step_hours).prosumption_kw[0] - outlook.mean_kw[step - 1] if step else 0.0
            )
        by_grid, power_kw = decide(outlook, self._values, step, known_kw, view.energy_kwh, view.plant)
        return Setpoint(grid_kw=power_kw) if by_grid else Setpoint(battery_kw=power_kw)

    def renewed(self, view: View) -> int:
        """The intervals since the values were worked out, which is now if they are due."""
        step = self._updated_with_left - view.steps_left
        period = max(round(self.update_hours / view.step_hours), 1)
        if not 0 < step < period or view.step_of_day % period == 0:
            step, self._updated_with_left = 0, view.steps_left
            self._outlook, self._values = self.values(view, self.lookahead(view))
        return step

    def lookahead(self, view: View) -> float:
        """The hours that a value function covers."""
        return min(DISPATCH_HOURS, view.steps_left * view.step_hours)

    def values(self, view: View, hours: float) -> tuple[Outlook, np.ndarray]:
        """What is known of the coming `hours`, and the expected cost to go after each of their intervals."""
        forecast = view.forecast(hours)
        outlook = self.outlook(view, hours, self.error_model(forecast.paths_kw() - forecast.mean_kw))
        return outlook, solve_values(outlook, view.plant, end_price(view, len(outlook.mean_kw)))

    def error_model(self, errors_kw: np.ndarray) -> ErrorModel:
        """The process that stands for paths of forecast errors, one a row."""
        raise NotImplementedError

    def outlook(self, view: View, hours: float, model: ErrorModel) -> Outlook:
        lattice, observed = make_lattice(self.levels, view.plant), view.current is not None
        return Outlook(
            view.forecast(hours).mean_kw,
            view.schedule_kw,
            known_intervals(view, hours),
            model,
            lattice,
            observed,
        )


def fit_persistence(training: Training) -> float:
    """Groß's τ: the regression of a forecast's error on its error one interval earlier."""
    products = squares = 0.0
    last_day = training.site.time[: training.site.days * training.site.steps_per_day][-1].normalize()
    for hour in (0, 6, 12, 18):
        try:
            forecast = training.forecast(last_day + np.timedelta64(hour, "h"), DISPATCH_HOURS)
        except InputError:  # a single day of training data has no forecasts
            break
        errors_kw = forecast.paths_kw() - forecast.mean_kw
        products += np.sum(errors_kw[:, 1:] * errors_kw[:, :-1])
        squares += np.sum(errors_kw[:, :-1] ** 2)
    return float(np.clip(products / squares, 0, 1)) if squares > 1e-18 else 0.0


def innovations(errors_kw: np.ndarray, tau: float) -> np.ndarray:
    """What each error adds to τ times the one before (Groß, eq. 31)."""
    added_kw = errors_kw.copy()
    added_kw[:, 1:] -= tau * errors_kw[:, :-1]
    return added_kw
