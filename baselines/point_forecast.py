"""Scheduling on a point forecast."""

from dataclasses import replace

import numpy as np

from dfenv.baselines.planner.programme import Margins, Problem
from dfenv.baselines.planner.solving import RECEDING_GAP, best_plan
from dfenv.baselines.scheduler import Scheduler
from dfenv.forecasts.issued import Forecast
from dfenv.model.curtailment import visible_pv
from dfenv.simulation.agent import Setpoint, Setpoints
from dfenv.simulation.projection import at_midnight
from dfenv.simulation.training import Training
from dfenv.simulation.view import View


class PointMPC(Scheduler):
    """Commits the schedule that is cheapest if the forecast comes true, and tracks it (Werling, eq. 2.23).

    Further stores are planned with the battery. Those that balance then help to track the schedule, and the
    others are asked for their planned power.
    """

    plans_for = (*Scheduler.plans_for, "stores")
    _gives_orders = False

    @property
    def only_tracks(self) -> bool:
        return not (self.reschedule or self._gives_orders)

    def fit(self, training: Training) -> None:
        super().fit(training)
        self._gives_orders = not all(store.balances for store in training.stores.values())

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._stores_kw, self._planned_with_left = np.empty((0, 0)), 0

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        if view.stores:
            return self.plan_stores(view, mean_kw, intervals, Margins())
        return super().plan(view, forecast, mean_kw, intervals)

    def plan_stores(
        self, view: View, mean_kw: np.ndarray, intervals: np.ndarray, margins: Margins
    ) -> np.ndarray:
        """Like `plan`, for the battery and every store."""
        lead, plant = view.tomorrow.start, view.plant.copy()
        stores = [store.ahead((lead + len(mean_kw)) * view.step_hours) for store in view.stores.values()]
        today_kw = self._planned_kw(view, lead)
        energy_kwh, stored_kwh = at_midnight(
            view, stores, np.where([each.balances for each in stores], np.nan, today_kw)
        )
        stores = [
            replace(store.mapped(lambda values: values[lead:]), initial_kwh=own_kwh)
            for store, own_kwh in zip(stores, stored_kwh, strict=True)
        ]
        intervals = intervals.copy()
        intervals["prosumption_kw"], intervals["pv_kw"] = mean_kw, visible_pv(mean_kw)
        plant["day_ahead"] = plant["demand_charge"] = plant["by_bandwidth"] = 0  # the plan is the schedule
        problem = Problem(
            plant, np.full(len(mean_kw), view.step_hours), intervals, energy_kwh, stores, margins=margins
        )
        plan = best_plan(problem, self.time_limit, RECEDING_GAP)
        self._stores_kw, self._planned_with_left = (
            np.vstack([today_kw, plan.powers_kw[:, 1:]]),
            view.steps_left,
        )
        return plan.grid_kw

    def dispatch(self, view: View) -> Setpoint:
        setpoint = super().dispatch(view)
        if not self._gives_orders:
            return setpoint
        planned = zip(view.stores.values(), self._planned_kw(view, 1)[0], strict=True)
        orders = {
            store.name: (-np.inf, power_kw, np.inf) for store, power_kw in planned if not store.balances
        }
        return replace(setpoint, stores_kw=orders)

    def dispatch_ahead(self, view: View, steps: int) -> Setpoints | None:
        return None if self.reschedule else self.planned_ahead(view, steps)

    def planned_ahead(self, view: View, steps: int) -> Setpoints:
        orders = np.full((len(view.stores), steps, 3), [-np.inf, np.nan, np.inf])
        orders[..., 1] = self._planned_kw(view, steps).T
        stores = zip(view.stores.values(), orders, strict=True)
        return Setpoints(stores_kw={store.name: own for store, own in stores if not store.balances})

    def expected_kw(self, view: View, hours: float) -> np.ndarray:
        mean_kw = super().expected_kw(view, hours)
        return (
            mean_kw + np.nansum(self._planned_kw(view, len(mean_kw)), axis=1)
            if self._stores_kw.size
            else mean_kw
        )

    def _planned_kw(self, view: View, steps: int) -> np.ndarray:
        """Each store's power in the coming intervals; NaN where there is no plan."""
        planned_kw, rows = (
            np.full((steps, len(view.stores)), np.nan),
            self._stores_kw[self._planned_with_left - view.steps_left :],
        )
        if rows.size:
            planned_kw[: len(rows)] = rows[:steps]
        return planned_kw
