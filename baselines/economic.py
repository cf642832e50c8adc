"""Model predictive control on the cost itself."""

from typing import Any, NamedTuple

import numpy as np

from dfenv.baselines.planner.algebra import WarmStart
from dfenv.baselines.planner.outlook import outlook
from dfenv.baselines.planner.solving import RECEDING_GAP, best_plan
from dfenv.baselines.reserving import keeping_reserves, leave_room
from dfenv.baselines.scheduler import ON_SCHEDULE_KW, Scheduler, grid_setpoint
from dfenv.baselines.trading import decide
from dfenv.compiled import Record
from dfenv.errors import SolverError
from dfenv.plugins import choice, flag, number
from dfenv.simulation.agent import Agent, Setpoint, Setpoints
from dfenv.simulation.positions import firm_schedule, known_reserves
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, known_intervals

NEAR_ZERO_KW = 1e-4
TILT = 1e-5
"""The share of the gap between buying and selling by which each hour of lead narrows it."""


class Course(NamedTuple):
    """A plan of every store, with a row for each interval from when it was made."""

    steps_left: int
    powers_kw: np.ndarray
    grid_kw: np.ndarray
    schedule_kw: np.ndarray
    cap_kw: float


class EconomicMPC(Scheduler):
    """Plans the cheapest next `horizon_hours` on the mean forecast, in every interval and for any tariff.

    With a day-ahead market it commits like `point-mpc`, and weighs imbalance now against imbalance later.

    With further stores, a demand charge or CO₂ as the objective, it solves Houben's programme, over 48 hours
    by default, every `replan_hours`; the first `fine_hours` by interval, and the rest by hour.

    Of equally cheap plans it takes the one that stores a surplus, and covers a load, soonest. With `absorb`,
    the battery takes the forecast's errors wherever the price would change. Under a demand charge it keeps
    the energy that holds the peak on the share `reserve` of the forecast's paths. Unless that is 0, it also
    leaves room for a large surplus. `form="paper"` does none of this, as in Groß and Houben.
    At the gate of a trade or a reserve, it plans on that market's prices (`baselines.trading`).
    Unless it may `deviate`, it leaves its schedule only where it must.
    """

    needs_market = False
    plans_for = (
        *Scheduler.plans_for,
        "settlement",
        "tolerance",
        "demand_charge",
        "co2",
        "stores",
        "trades",
        "reserves",
    )

    def __init__(
        self,
        horizon_hours: float | None = None,
        replan_hours: float = 1,
        fine_hours: float = 1,
        absorb: bool = True,
        reserve: float = 1.0,
        form: str = "hedged",
        deviate: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(24 if horizon_hours is None else horizon_hours, **options)
        self._programme_hours = 48 if horizon_hours is None else self.horizon_hours
        self.replan_hours = number("replan_hours", replan_hours, 0, 24)
        self.fine_hours = number("fine_hours", fine_hours, 0, 72)
        self.hedged = choice("form", form, "hedged", "paper") == "hedged"
        self.absorb = flag("absorb", absorb) and self.hedged
        self.reserve = number("reserve", reserve, 0, 1) * self.hedged
        self.deviate, self._tracks = flag("deviate", deviate), False

    @property
    def only_tracks(self) -> bool:
        return self._tracks

    def fit(self, training: Training) -> None:
        super().fit(training)
        scenario = training.scenario
        keeps = scenario.market.day_ahead and self.absorb and not (self.deviate or self.reschedule)
        self._tracks = keeps and not (scenario.recipes or scenario.reserves) and scenario.objective != "co2"

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._course: Course | None = None
        self._committed: Course | None = None
        self._warm = WarmStart()
        self._by_programme: bool | None = None

    def commit(self, view: View) -> np.ndarray:
        self._course = None
        by_programme = self._needs_programme(view) or known_reserves(view, self.horizon_hours)
        self._committed = self._plan_stores(view) if by_programme else None
        if self._committed and len(self._committed.schedule_kw):
            return self._committed.schedule_kw[view.tomorrow]
        return super().commit(view)

    def trade(self, view: View) -> np.ndarray:
        kept_kw, self._course = super().trade(view), None
        grid_kw = self.attempt(lambda: decide(view, self.time_limit).grid_kw)
        return kept_kw if grid_kw is None else grid_kw[: len(kept_kw)]

    def offer(self, view: View) -> np.ndarray:
        assert view.gate is not None
        offer_kw = self.attempt(lambda: decide(view, self.time_limit).offer_kw)
        return super().offer(view) if offer_kw is None else view.gate.by_block(offer_kw)

    def planned_ahead(self, view: View, steps: int) -> Setpoints:
        if not (self._committed and len(self._committed.grid_kw)):
            return Setpoints()
        orders = np.full((len(view.stores), steps, 3), [-np.inf, np.nan, np.inf])
        orders[..., 1] = self._committed.powers_kw[:steps, 1:].T
        return Setpoints(
            self._committed.grid_kw[:steps], stores_kw=dict(zip(view.stores, orders, strict=True))
        )

    def dispatch(self, view: View) -> Setpoint:
        if self._needs_programme(view):
            return self._dispatch_stores(view)
        return keeping_reserves(view, self._dispatch_battery(view))

    def _dispatch_battery(self, view: View) -> Setpoint:
        if (self.reschedule or not self.deviate) and len(view.schedule_kw):
            return super().dispatch(view)
        plant, hours = view.plant, min(self.horizon_hours, view.steps_left * view.step_hours)
        mean_kw, intervals = view.forecast(hours).mean_kw, known_intervals(view, hours)
        schedule_kw = firm_schedule(view, intervals)
        leave_room(view, intervals)
        worth, hedges = end_price(view, len(mean_kw)), self.hedged and not len(schedule_kw)
        if hedges:
            _prefer_now(intervals, np.arange(len(intervals)) * view.step_hours)
            if (
                worth and view.scenario.tariff.stored_energy_price is None
            ):  # at the import price, it would hoard
                worth = 0.5 * (worth + intervals["export_price"].mean())
        battery_kw = self.attempt(self.plan_ahead, view, mean_kw, schedule_kw, plant, intervals, worth)
        if battery_kw is None:
            return Agent.dispatch(self, view)
        grid_kw, now = mean_kw[0] + battery_kw[0], intervals[0]
        if view.current is not None:
            return Setpoint(battery_kw=battery_kw[0])
        # The battery should absorb the forecast's error where the cost bends: at the line, if not before.
        off_schedule = plant["settles"] and abs(grid_kw - schedule_kw[0]) > ON_SCHEDULE_KW
        if off_schedule or (view.battery.wear_price and _wear_costs_more(view, now)):
            line_kw = min(-now["export_limit_kw"], grid_kw), max(now["import_limit_kw"], grid_kw)
            return Setpoint(battery_kw=battery_kw[0], **(_as_band(*line_kw) if self.absorb else {}))
        if len(schedule_kw) or plant["import_quadratic" if grid_kw > 0 else "export_quadratic"]:
            return grid_setpoint(view, grid_kw)
        if any(
            abs(grid_kw - kink) < ON_SCHEDULE_KW
            for kink in (0.0, now["import_limit_kw"], -now["export_limit_kw"])
        ):
            return grid_setpoint(view, grid_kw)
        band = _band(view, now, battery_kw[0], grid_kw, np.inf) if self.absorb else {}
        return Setpoint(battery_kw=battery_kw[0], **band)

    def _needs_programme(self, view: View) -> bool:
        if self._by_programme is None:
            plant = view.plant
            self._by_programme = (
                bool(view.stores or plant["demand_charge"] or plant["by_co2"]) and not plant["by_bandwidth"]
            )
        return self._by_programme

    def _plan_stores(self, view: View) -> Course:
        """The course is empty if the solver fails."""
        edges, problem = outlook(view, self._programme_hours, self.fine_hours, self.reserve)
        if self.hedged and not view.plant["day_ahead"]:
            _prefer_now(problem.intervals, edges[:-1] * view.step_hours)
        if view.plant["day_ahead"] and not self.deviate:
            problem = problem._replace(plant=with_deterrent(problem.intervals, problem.plant))
        try:
            # Ties fall by where a solver starts, and a schedule must not depend on that.
            warm = self._warm if self.hedged and not view.committing else None
            plan = best_plan(problem, self.time_limit, RECEDING_GAP, warm)
        except SolverError:
            self._failures += 1
            return Course(view.steps_left, np.empty(0), np.empty(0), np.empty(0), np.inf)
        for place, store in enumerate(problem.stores if self.hedged else (), start=1):
            # A store that is planned to stay at its minimum needs what is really drained, not the forecast.
            spent = plan.stored_kwh[:, place] <= store.min_kwh + NEAR_ZERO_KW
            plan.powers_kw[spent, place] = np.minimum(plan.powers_kw[spent, place], 0)
        rows = np.repeat(np.arange(len(edges) - 1), np.diff(edges[1:], prepend=0))
        cap_kw = problem.peak_kw if problem.plant["demand_charge"] else np.inf
        return Course(
            view.steps_left, plan.powers_kw[rows], plan.grid_kw[rows], plan.schedule_kw[rows], cap_kw
        )

    def _dispatch_stores(self, view: View) -> Setpoint:
        every = max(round(min(self.replan_hours, self._programme_hours) / view.step_hours), 1)
        if self._course is None or self._course.steps_left - view.steps_left >= every:
            self._course = self._plan_stores(view)
        course, step = self._course, self._course.steps_left - view.steps_left
        if not len(course.grid_kw):
            return Agent.dispatch(self, view)
        (battery_kw, *stores_kw), grid_kw = course.powers_kw[step].tolist(), course.grid_kw[step]
        orders = {
            name: (-np.inf, power_kw, np.inf) for name, power_kw in zip(view.stores, stores_kw, strict=True)
        }
        if not self.absorb:
            return Setpoint(battery_kw=battery_kw, stores_kw=orders)
        if len(view.schedule_kw) and not view.plant["by_co2"]:
            held_kw = grid_kw if self.deviate else view.schedule_kw[0]
            return keeping_reserves(view, Setpoint(grid_kw=held_kw, stores_kw=orders), battery_kw)
        now = known_intervals(view, view.step_hours)[0]
        return Setpoint(
            battery_kw=battery_kw, stores_kw=orders, **_band(view, now, battery_kw, grid_kw, course.cap_kw)
        )


def with_deterrent(intervals: np.ndarray, plant: Record) -> Record:
    """Change `intervals` so that no deviation can pay, and return the plant that goes with them."""
    if plant["settles"]:
        intervals["short_price"] = np.maximum(intervals["short_price"], intervals["import_price"])
        intervals["long_price"] = np.minimum(intervals["long_price"], intervals["export_price"])
    prices = intervals["import_price"] + intervals["meter_fee"], intervals["export_price"]
    fines = plant["imbalance_factor"] * intervals["imbalance_price"]
    intervals["imbalance_price"] = np.maximum(fines, np.ptp([*prices, 0 * fines]))
    plant = plant.copy()
    plant["imbalance_quadratic"] *= plant["imbalance_factor"]
    plant["imbalance_factor"], plant["tolerance_kw"] = 1.0, 0.0
    return plant


def _wear_costs_more(view: View, now: Record) -> bool:
    """Whether the grid takes the forecast's error more cheaply than the battery."""
    fine = view.plant["imbalance_factor"] * now["imbalance_price"]
    return bool(view.battery.wear_price > abs(fine if len(view.schedule_kw) else now["import_price"]))


def _prefer_now(intervals: np.ndarray, lead_hours: np.ndarray) -> None:
    """Break ties, since a surplus or a load that is forecast may not come."""
    narrowing = (
        TILT
        * lead_hours
        * np.maximum(intervals["import_price"] + intervals["meter_fee"] - intervals["export_price"], 0)
    )
    intervals["import_price"] -= narrowing
    intervals["export_price"] += narrowing


def _band(view: View, now: Record, battery_kw: float, grid_kw: float, cap_kw: float) -> dict[str, Any]:
    """The band of exchange over which the price stays as planned, as keys of a `Setpoint`."""
    most_kw = (
        max(min(max(cap_kw, view.peak_kw), now["import_limit_kw"]), grid_kw)
        if grid_kw > NEAR_ZERO_KW
        else 0.0
    )
    # At a flat export price, a surplus is best stored now: a later one may not come.
    flat = isinstance(view.scenario.tariff.export_price, float) and not view.plant["export_quadratic"]
    held_back = np.isfinite(now["export_limit_kw"]) or not flat or battery_kw < -NEAR_ZERO_KW
    least_kw = -now["export_limit_kw"] if grid_kw < -NEAR_ZERO_KW and held_back else 0.0
    return _as_band(least_kw, most_kw)


def _as_band(least_kw: float, most_kw: float) -> dict[str, Any]:
    return {key: kw for key, kw in (("min_grid_kw", least_kw), ("max_grid_kw", most_kw)) if np.isfinite(kw)}


def end_price(view: View, steps: int) -> float:
    """What a kWh is worth `steps` from now. The bill that is scored ends with the episode."""
    return float(view.plant["stored_energy_price"]) if steps < view.steps_left else 0.0
