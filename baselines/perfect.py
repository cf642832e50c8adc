"""The floor."""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.optimiser import Optimiser
from dfenv.baselines.planner.programme import Problem
from dfenv.baselines.planner.solving import best_plan, priced_by_objective
from dfenv.baselines.solver.floor import best_schedule, exchange_costs
from dfenv.baselines.solver.inverter import plan_with_inverter
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.errors import SolverError, UnsuitableError
from dfenv.plugins import flag
from dfenv.simulation.agent import Clairvoyant, Future, OpenLoopAgent, Setpoints, powers_ahead
from dfenv.simulation.caveats import TERMS
from dfenv.simulation.view import View

NO_POWERS = np.empty((0, 0))
LIMITS = ("charge_kw", "discharge_kw", "import_limit_kw", "export_limit_kw")


class Hindsight(NamedTuple):
    battery_kw: np.ndarray
    stores_kw: np.ndarray
    grid_kw: np.ndarray
    schedule_kw: np.ndarray
    bound: float | None
    """No plan does better. None where this one is exact."""


class Perfect(OpenLoopAgent, Clairvoyant, Optimiser):
    """Is given the future, and finds the best that any agent could do: the floor.

    It plans the whole episode at once, and misses its own schedule on purpose where that is cheaper.
    Where its plan may not be the best, it also proves a lower bound. If its solver fails, the battery idles.
    With `deviate` off, it is the best of all that keep their schedule.
    """

    plans_for = tuple(term for term in TERMS if term != "own")

    def __init__(self, solver: str = "compiled", time_limit: float = 60.0, deviate: bool = True) -> None:
        super().__init__(solver, time_limit)
        self.deviate = flag("deviate", deviate)

    def foresee(self, future: Future) -> None:
        plant, intervals, energy_kwh, stores = future
        plant = plant.copy()
        plant["day_ahead"] &= self.deviate
        problem = Problem(plant, np.full(len(intervals), plant["hours"]), intervals, energy_kwh, stores)
        problem = priced_by_objective(problem)
        _refuse_endless_profit(problem)
        try:
            plan = self._plan(problem)
        except SolverError:
            self._failures += 1
            idle_kw = intervals["prosumption_kw"]
            plan = Hindsight(np.zeros(len(intervals)), NO_POWERS, idle_kw, idle_kw, -np.inf)
        self._battery_kw, self._stores_kw, self._grid_kw, self._schedule_kw, self.bound = plan

    def _plan(self, problem: Problem) -> Hindsight:
        plant, seconds = problem.plant, self.time_limit * max(len(problem.hours) / 3000, 1)
        intervals = problem.intervals
        bends_back = (
            plant["curtails_freely"] and (intervals["export_price"] > intervals["import_price"]).any()
        )
        if problem.stores or plant["demand_charge"] or plant["by_bandwidth"] or bends_back:
            return _several_states(problem, seconds)
        if (steps := int(intervals["product_left"].max())) > 1:
            even = np.array_equal(intervals["product_left"], steps - np.arange(len(intervals)) % steps)
            return (
                _by_products(problem, steps)
                if even and not plant["day_ahead"]
                else _several_states(problem, seconds)
            )
        if self.solver == "compiled":
            return _one_battery(problem)
        from dfenv.baselines.reference.floor import plan_floor  # cvxpy takes a second to load

        schedule_kw, battery_kw, bound = plan_floor(
            problem.intervals, plant, problem.energy_kwh, None, seconds
        )
        return Hindsight(battery_kw, NO_POWERS, intervals["prosumption_kw"] + battery_kw, schedule_kw, bound)

    def commit(self, view: View) -> np.ndarray:
        midnight = len(self._schedule_kw) - view.steps_left + view.tomorrow.start
        return self._schedule_kw[midnight:][: view.tomorrow.stop - view.tomorrow.start]

    def dispatch_ahead(self, view: View, steps: int) -> Setpoints:
        return powers_ahead(view, steps, self._battery_kw, self._stores_kw, self._grid_kw)


def _several_states(problem: Problem, seconds: float) -> Hindsight:
    """The programme's plan. Where the battery could not follow that exactly, it is planned again."""
    plan, plant = best_plan(problem._replace(overshoot_kw=_overshoot_kw(problem)), seconds), problem.plant
    battery_kw, stores_kw = plan.powers_kw[:, 0].copy(), plan.powers_kw[:, 1:].copy()
    if not (plant["inverter"] or (plan.repaired and not plant["by_bandwidth"])):
        return Hindsight(battery_kw, stores_kw, plan.grid_kw, plan.schedule_kw, plan.bound)
    intervals = problem.intervals.copy()
    intervals["prosumption_kw"] += stores_kw.sum(axis=1)
    if plant["has_products"]:
        intervals["least_schedule_kw"] = intervals["most_schedule_kw"] = plan.schedule_kw
    mended = _one_battery(problem._replace(intervals=intervals), *_held_to(plan.grid_kw, problem))
    return mended._replace(stores_kw=stores_kw, bound=plan.bound)


def _one_battery(problem: Problem, band_kw: np.ndarray | None = None, band_price: float = 0.0) -> Hindsight:
    plant, intervals, energy_kwh = problem.plant, problem.intervals, problem.energy_kwh
    steps, prosumption_kw = len(intervals), intervals["prosumption_kw"].copy()
    band_kw = np.zeros((2, steps)) if band_kw is None else band_kw
    (costs, levels_kw), bound = exchange_costs(intervals, band_kw, band_price, plant), None
    if plant["inverter"]:
        battery_kw, bound = plan_with_inverter(costs, prosumption_kw, plant, energy_kwh)
    else:
        battery_kw = cheapest_powers(costs, prosumption_kw, None, plant, energy_kwh, 0.0)
    if np.isnan(battery_kw[0]):
        raise SolverError("the cost to go outgrew its room")
    exchange_kw = prosumption_kw + battery_kw
    grid_kw = np.clip(levels_kw, exchange_kw, exchange_kw + intervals["pv_kw"])
    return Hindsight(battery_kw, NO_POWERS, grid_kw, best_schedule(intervals, grid_kw, plant), bound)


def _by_products(problem: Problem, steps: int) -> Hindsight:
    """One battery that keeps its schedule, planned on each product's means. It takes what varies within."""
    plant, fine = problem.plant.copy(), problem.intervals
    plant["hours"] *= steps
    plant["self_discharge"] = 1 - (1 - plant["self_discharge"]) ** steps
    products = fine[::steps].copy()
    for name in (name for name in fine.dtype.names or () if fine.dtype[name] == np.float64):
        by_product = fine[name].reshape(-1, steps)
        products[name] = by_product.min(axis=1) if name in LIMITS else by_product.mean(axis=1)
    plan = _one_battery(problem._replace(plant=plant, intervals=products))
    exchange_kw, grid_kw = (
        each.repeat(steps) for each in (products["prosumption_kw"] + plan.battery_kw, plan.grid_kw)
    )
    return Hindsight(exchange_kw - fine["prosumption_kw"], NO_POWERS, grid_kw, grid_kw, None)


def _held_to(grid_kw: np.ndarray, problem: Problem) -> tuple[np.ndarray, float]:
    """The band within the peaks or the daily extremes of `grid_kw`, and the price of leaving it."""
    plant, steps = problem.plant, len(grid_kw)
    ends = problem.intervals["day_left" if plant["by_bandwidth"] else "period_left"][:-1] == 1
    firsts = np.flatnonzero(np.append(True, ends))
    band_kw = np.repeat(
        [each.reduceat(grid_kw, firsts) for each in (np.minimum, np.maximum)],
        np.diff(firsts, append=steps),
        axis=1,
    )
    if plant["by_bandwidth"]:
        return band_kw, 1.0
    return np.array([np.full(steps, -np.inf), np.maximum(band_kw[1], 0)]), plant["demand_charge"] / plant[
        "hours"
    ]


def _undelivered(problem: Problem) -> list[tuple[str, float, float]]:
    """For each side: the most that a kWh earns by being scheduled and not delivered, and its quadratic."""
    plant, intervals = problem.plant, problem.intervals
    fine = plant["imbalance_factor"] * intervals["imbalance_price"]
    return [
        (
            side,
            (gain - fine).max(),
            plant[f"{side}_quadratic"] + plant["imbalance_factor"] * plant["imbalance_quadratic"],
        )
        for side, gain in (("import", -intervals["import_price"]), ("export", intervals["export_price"]))
        if plant["day_ahead"] and not plant["settles"] and (gain > fine).any()
    ]


def _overshoot_kw(problem: Problem) -> float:
    reaches_kw = [
        min(gain / (2 * quadratic) if quadratic else np.inf, problem.intervals[f"{side}_limit_kw"].max())
        for side, gain, quadratic in _undelivered(problem)
    ]
    if problem.plant["settles"]:
        reaches_kw += [
            problem.intervals["most_schedule_kw"].max(),
            -problem.intervals["least_schedule_kw"].min(),
        ]
    return float(max(reaches_kw, default=0.0) + problem.plant["tolerance_kw"])


def _refuse_endless_profit(problem: Problem) -> None:
    plant = problem.plant
    if plant["day_ahead"] and (plant["imbalance_factor"] * problem.intervals["imbalance_price"] < 0).any():
        raise UnsuitableError(
            "it needs a fine, market.imbalance_price, that is never negative. Give a market's imbalance "
            "prices "
            "as market.long_price and market.short_price"
        )
    for side, _, quadratic in _undelivered(problem):
        if quadratic == 0 and np.isinf(problem.intervals[f"{side}_limit_kw"]).any():
            raise UnsuitableError(
                f"there is no floor, as scheduling an {side} and not delivering it earns without end. "
                f"Raise market.imbalance_factor, or set grid.{side}_limit_kw"
            )
