"""Model predictive control on the cost itself."""

from typing import Any

from dfenv.baselines.scheduler import ON_SCHEDULE_KW, Scheduler, grid_setpoint
from dfenv.simulation.agent import Agent, Setpoint
from dfenv.simulation.view import View


class EconomicMPC(Scheduler):
    """Plans the cheapest next `horizon_hours` on the mean forecast, in every interval and for any tariff.

    With a day-ahead market it commits like `point-mpc`, and weighs imbalance now against imbalance later.
    """

    needs_market = False

    def __init__(self, horizon_hours: float = 24, **options: Any) -> None:
        super().__init__(horizon_hours, **options)

    def dispatch(self, view: View) -> Setpoint:
        if self.reschedule and len(view.schedule_kw):
            return super().dispatch(view)
        plant, hours = view.plant, min(self.horizon_hours, view.steps_left * view.step_hours)
        mean_kw, schedule_kw = view.forecast(hours).mean_kw, view.schedule_kw
        battery_kw = self.attempt(
            self.plan_ahead,
            view,
            mean_kw,
            schedule_kw,
            plant,
            view.price_table(hours),
            end_price(view, len(mean_kw)),
        )
        if battery_kw is None:
            return Agent.dispatch(self, view)
        grid_kw = mean_kw[0] + battery_kw[0]
        # The battery should absorb the forecast's error wherever the cost bends at the planned exchange.
        kinks_kw = (0.0, plant["import_limit_kw"], -plant["export_limit_kw"])
        bends = len(schedule_kw) or plant["import_quadratic" if grid_kw > 0 else "export_quadratic"]
        if view.current is None and (bends or any(abs(grid_kw - kink) < ON_SCHEDULE_KW for kink in kinks_kw)):
            return grid_setpoint(view, grid_kw)
        return Setpoint(battery_kw=battery_kw[0])


def end_price(view: View, steps: int) -> float:
    """What a kWh is worth `steps` from now. The bill that is scored ends with the episode."""
    return float(view.plant["stored_energy_price"]) if steps < view.steps_left else 0.0
