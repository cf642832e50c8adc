"""Model predictive control on the cost itself."""

from typing import Any

import numpy as np

from dfenv.baselines.scheduler import ON_SCHEDULE_KW, Scheduler, grid_setpoint
from dfenv.baselines.two_stores import absorbing_setpoint, outlook
from dfenv.plugins import flag, number
from dfenv.simulation.agent import Agent, Setpoint
from dfenv.simulation.view import View


class EconomicMPC(Scheduler):
    """Plans the cheapest next `horizon_hours` on the mean forecast, in every interval and for any tariff.

    With a day-ahead market it commits like `point-mpc`, and weighs imbalance now against imbalance later.

    With a heater, a demand charge or CO₂ as the objective, it solves Houben's programme, over 48 hours by
    default, every `replan_hours`; the first `fine_hours` by interval, and the rest by hour. With `absorb`,
    the battery takes the forecast's errors wherever the price would change. Under a demand charge it keeps
    the energy that holds the peak on the share `reserve` of the forecast's paths. Unless that is 0, it also
    leaves room for a large surplus.
    """

    needs_market = False
    plans_for = ("prices", "overload", "wear", "demand_charge", "co2", "stores")

    def __init__(
        self,
        horizon_hours: float | None = None,
        replan_hours: float = 1,
        fine_hours: float = 1,
        absorb: bool = True,
        reserve: float = 1.0,
        **options: Any,
    ) -> None:
        super().__init__(24 if horizon_hours is None else horizon_hours, **options)
        self._extended_hours = 48 if horizon_hours is None else self.horizon_hours
        self.replan_hours = number("replan_hours", replan_hours, 0, 24)
        self.fine_hours = number("fine_hours", fine_hours, 0, 72)
        self.absorb, self.reserve = flag("absorb", absorb), number("reserve", reserve, 0, 1)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._planned: tuple[int, float, np.ndarray | None] | None = None

    def commit(self, view: View) -> np.ndarray:
        if _needs_programme(view):
            plan, self._planned = self._plan_stores(view)[1], None
            if plan is not None:
                return plan[3, view.tomorrow]
        return super().commit(view)

    def _plan_stores(self, view: View) -> tuple[float, np.ndarray | None]:
        """The cap on the import; and rows of battery, heater, grid and schedule, by interval from now."""
        from dfenv.baselines.reference.microgrid import Relaxation  # cvxpy takes a second to load

        edges, given, cap_kw = outlook(view, self._extended_hours, self.fine_hours, self.reserve)
        lengths, shapes = np.diff(edges), tuple((name, values.shape) for name, values in given.items())
        problem = self.problem(Relaxation, view.plant, tuple(lengths * view.step_hours), shapes)
        lengths[0] += edges[0]
        return cap_kw, self.attempt(lambda: np.repeat(np.array(problem.plan(given)[:4]), lengths, axis=1))

    def _dispatch_stores(self, view: View) -> Setpoint:
        every = max(round(min(self.replan_hours, self._extended_hours) / view.step_hours), 1)
        if self._planned is None or self._planned[0] - view.steps_left >= every:
            self._planned = view.steps_left, *self._plan_stores(view)
        made, cap_kw, plan = self._planned
        if plan is None:
            return Agent.dispatch(self, view)
        battery_kw, heater_kw, grid_kw, _ = plan[:, made - view.steps_left]
        if not self.absorb:
            return Setpoint(battery_kw=battery_kw, min_heater_kw=heater_kw)
        return absorbing_setpoint(view, battery_kw, heater_kw, grid_kw, cap_kw)

    def dispatch(self, view: View) -> Setpoint:
        if _needs_programme(view):
            return self._dispatch_stores(view)
        if self.reschedule and len(view.schedule_kw):
            return super().dispatch(view)
        plant, hours = view.plant, min(self.horizon_hours, view.steps_left * view.step_hours)
        mean_kw, schedule_kw = view.forecast(hours).mean_kw, view.schedule_kw
        prices = view.price_table(hours)
        battery_kw = self.attempt(
            self.plan_ahead, view, mean_kw, schedule_kw, plant, prices, end_price(view, len(mean_kw))
        )
        if battery_kw is None:
            return Agent.dispatch(self, view)
        grid_kw = mean_kw[0] + battery_kw[0]
        # The battery should absorb the forecast's error wherever the cost bends at the planned exchange,
        # unless its wear costs more than the error would.
        kinks_kw = (0.0, plant["import_limit_kw"], -plant["export_limit_kw"])
        bends = len(schedule_kw) or plant["import_quadratic" if grid_kw > 0 else "export_quadratic"]
        bends = bends or any(abs(grid_kw - kink) < ON_SCHEDULE_KW for kink in kinks_kw)
        at_stake = plant["imbalance_factor"] * prices[2, 0] if len(schedule_kw) else prices[0, 0]
        if view.current is None and bends and plant["wear_price"] <= abs(at_stake):
            return grid_setpoint(view, grid_kw)
        return Setpoint(battery_kw=battery_kw[0])


def _needs_programme(view: View) -> bool:
    plant = view.plant
    return bool(plant["heater_kw"] or plant["demand_charge"] or plant["by_co2"]) and not plant["by_bandwidth"]


def end_price(view: View, steps: int) -> float:
    """What a kWh is worth `steps` from now. The bill that is scored ends with the episode."""
    return float(view.plant["stored_energy_price"]) if steps < view.steps_left else 0.0
