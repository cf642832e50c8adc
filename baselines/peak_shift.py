"""Peak shifting: keeping the exchange within the narrowest band."""

import numpy as np

from dfenv.baselines.solver.bandwidth import lower_bound, request_scheme, upper_bound
from dfenv.plugins import choice, number
from dfenv.simulation.agent import Agent, Setpoint
from dfenv.simulation.view import View


class PeakShift(Agent):
    """Keeps the exchange within the narrowest band that the battery allows; ignores prices (Knops, 3.2).

    With a day-ahead market it commits the request scheme for tomorrow's forecast, and tracks it.
    Without one it plans `horizon_hours` ahead in every interval, and requests the first value.
    """

    def __init__(self, horizon_hours: float = 24, solver: str = "compiled") -> None:
        self.horizon_hours = number("horizon_hours", horizon_hours, 1, 72)
        self.solver = choice("solver", solver, "compiled", "cvxpy")

    def commit(self, view: View) -> np.ndarray:
        lead, steps = (
            view.tomorrow.start,
            max(round(self.horizon_hours / view.step_hours), view.steps_per_day),
        )
        demand_kw = view.forecast(72).mean_kw[lead : lead + steps]
        return self._requests(view, demand_kw, view.midnight_energy_kwh)[: view.steps_per_day]

    def dispatch(self, view: View) -> Setpoint:
        if view.scenario.market.day_ahead:
            return super().dispatch(view)
        return Setpoint(
            grid_kw=self._requests(view, view.forecast(self.horizon_hours).mean_kw, view.energy_kwh)[0]
        )

    def _requests(self, view: View, demand_kw: np.ndarray, energy_kwh: float) -> np.ndarray:
        plant = view.plant
        if self.solver == "cvxpy":
            from dfenv.baselines.reference.bandwidth import bounds  # cvxpy takes a second to load

            lower_kw, upper_kw = bounds(demand_kw, energy_kwh, plant)
        else:
            lower_kw, upper_kw = (
                lower_bound(demand_kw, energy_kwh, plant),
                upper_bound(demand_kw, energy_kwh, plant),
            )
        return request_scheme(demand_kw, lower_kw, upper_kw, energy_kwh, plant)
