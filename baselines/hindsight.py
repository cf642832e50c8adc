"""The best plan for a whole episode when all of it is known, by the quickest method that fits it."""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.planner.products import held_schedule
from dfenv.baselines.planner.programme import UNEVEN_FACTOR, Problem
from dfenv.baselines.planner.solving import best_plan
from dfenv.baselines.solver.floor import best_schedule, exchange_costs, total_cost
from dfenv.baselines.solver.inverter import plan_with_inverter
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.errors import SolverError
from dfenv.model.records import firsts_of
from dfenv.model.schedule import hold_over_products

NO_POWERS = np.empty((0, 0))
_LIMITS = ("charge_kw", "discharge_kw", "import_limit_kw", "export_limit_kw")


class Hindsight(NamedTuple):
    battery_kw: np.ndarray
    stores_kw: np.ndarray
    grid_kw: np.ndarray
    schedule_kw: np.ndarray
    bound: float | None
    """No plan does better. None where this one is taken to be the best."""


def needs_programme(problem: Problem) -> bool:
    """Whether it has more state than one battery's charge, or curtails at will on a cost that bends back."""
    plant, intervals = problem.plant, problem.intervals
    bends_back = plant["curtails_freely"] and (intervals["export_price"] > intervals["import_price"]).any()
    return bool(problem.stores or plant["demand_charge"] or plant["by_bandwidth"] or bends_back)


def plan_with_hindsight(problem: Problem, seconds: float) -> Hindsight:
    """Without `day_ahead`, the exchange is its own schedule."""
    if needs_programme(problem):
        return _several_states(problem, seconds)
    left = problem.intervals["product_left"]
    if (steps := int(left.max())) == 1:
        plan = _one_battery(problem)
        return plan if problem.plant["inverter"] else plan._replace(bound=None)
    if problem.plant["day_ahead"]:
        return _on_products(problem, seconds)
    if np.array_equal(left, steps - np.arange(len(left)) % steps):
        return _on_product_means(problem, steps)
    return _on_products(_with_dear_imbalance(problem), seconds)._replace(bound=None)


def _several_states(problem: Problem, seconds: float) -> Hindsight:
    """The programme's plan. Where the battery could not follow that exactly, it is planned again."""
    problem = problem._replace(overshoot_kw=_overshoot_kw(problem))
    plan, plant = best_plan(problem, seconds), problem.plant
    battery_kw, stores_kw = plan.powers_kw[:, 0].copy(), plan.powers_kw[:, 1:].copy()
    if not (plant["inverter"] or (plan.repaired and not plant["by_bandwidth"])):
        return Hindsight(battery_kw, stores_kw, plan.grid_kw, plan.schedule_kw, plan.bound)
    intervals = problem.intervals.copy()
    intervals["prosumption_kw"] += stores_kw.sum(axis=1)
    if plant["has_products"]:
        intervals["least_schedule_kw"] = intervals["most_schedule_kw"] = plan.schedule_kw
    mended = _one_battery(problem._replace(intervals=intervals), *_held_to(plan.grid_kw, problem))
    mended = mended._replace(stores_kw=stores_kw, bound=plan.bound)
    return _stores_again(mended, problem, seconds) if plant["dead_band"] and problem.stores else mended


def _stores_again(plan: Hindsight, problem: Problem, seconds: float) -> Hindsight:
    """The stores take over the small powers that were meant for the battery, and lie in its dead band."""
    intervals = problem.intervals.copy()
    intervals["prosumption_kw"] += plan.battery_kw
    intervals["charge_kw"] = intervals["discharge_kw"] = 0
    rest = best_plan(problem._replace(intervals=intervals), seconds)
    stores_kw = rest.powers_kw[:, 1:].copy()
    return plan._replace(stores_kw=stores_kw, grid_kw=rest.grid_kw, schedule_kw=rest.schedule_kw)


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
    bound = total_cost(costs, exchange_kw, plant["hours"]) if bound is None else bound
    grid_kw = np.clip(levels_kw, exchange_kw, exchange_kw + intervals["pv_kw"])
    return Hindsight(battery_kw, NO_POWERS, grid_kw, best_schedule(intervals, grid_kw, plant), bound)


def _on_products(problem: Problem, seconds: float) -> Hindsight:
    """The programme's schedule, the best battery for that, and a bound from its shadow prices.

    The programme curtails PV at will. Where that is not allowed, a free schedule's means may do better.
    """
    problem = problem._replace(overshoot_kw=_overshoot_kw(problem))
    plant, intervals, held = problem.plant, problem.intervals.copy(), held_schedule(problem, seconds)
    schedules_kw, bounds = [held.schedule_kw], []
    if plant["curtail_pv"] and not plant["curtails_freely"]:
        free = _one_battery(problem)
        hold_over_products(free.schedule_kw, intervals)
        schedules_kw, bounds = [held.schedule_kw, free.schedule_kw], [free.bound]
    plan = min((_under(each, problem) for each in schedules_kw), key=lambda each: float(each.bound or 0))

    # No held schedule gains by going further, and a free one must not earn without end on shadow prices.
    reach_kw = (
        problem.overshoot_kw
        + plant["power_kw"]
        + np.max(np.abs(intervals["prosumption_kw"]) + intervals["pv_kw"])
    )
    for name in ("least_schedule_kw", "most_schedule_kw"):
        intervals[name] = np.clip(intervals[name], -reach_kw, reach_kw)
    for name in ("import_price", "export_price"):
        intervals[name] += held.shadow_prices
    bounds.append(_one_battery(problem._replace(intervals=intervals)).bound)
    return plan._replace(bound=max(float(bound or 0) for bound in bounds))


def _under(schedule_kw: np.ndarray, problem: Problem) -> Hindsight:
    """The best battery for a given schedule. Its `bound` holds for that schedule alone."""
    intervals = problem.intervals.copy()
    intervals["least_schedule_kw"] = intervals["most_schedule_kw"] = schedule_kw
    return _one_battery(problem._replace(intervals=intervals))


def _on_product_means(problem: Problem, steps: int) -> Hindsight:
    """One battery that keeps its schedule, planned on each product's means. It takes what varies within."""
    plant, fine = problem.plant.copy(), problem.intervals
    plant["hours"] *= steps
    plant["self_discharge"] = 1 - (1 - plant["self_discharge"]) ** steps
    products = fine[::steps].copy()
    for name in (name for name in fine.dtype.names or () if fine.dtype[name] == np.float64):
        by_product = fine[name].reshape(-1, steps)
        products[name] = by_product.min(axis=1) if name in _LIMITS else by_product.mean(axis=1)
    plan = _one_battery(problem._replace(plant=plant, intervals=products))
    exchange_kw, grid_kw = (
        each.repeat(steps) for each in (products["prosumption_kw"] + plan.battery_kw, plan.grid_kw)
    )
    return Hindsight(exchange_kw - fine["prosumption_kw"], NO_POWERS, grid_kw, grid_kw, None)


def _with_dear_imbalance(problem: Problem) -> Problem:
    """The same with a schedule, which it pays to keep wherever that can be done."""
    plant, intervals = problem.plant.copy(), problem.intervals.copy()
    plant["day_ahead"], plant["imbalance_factor"], plant["tolerance_kw"], plant["settles"] = True, 1, 0, False
    intervals["long_price"] = intervals["short_price"] = 0
    intervals["imbalance_price"] = (
        UNEVEN_FACTOR * np.abs([intervals["import_price"], intervals["export_price"]]).max()
    )
    return problem._replace(plant=plant, intervals=intervals)


def _held_to(grid_kw: np.ndarray, problem: Problem) -> tuple[np.ndarray, float]:
    """The band within the peaks or the daily extremes of `grid_kw`, and the price of leaving it."""
    plant, steps = problem.plant, len(grid_kw)
    firsts = firsts_of(problem.intervals["day_left" if plant["by_bandwidth"] else "period_left"])
    band_kw = np.repeat(
        [each.reduceat(grid_kw, firsts) for each in (np.minimum, np.maximum)],
        np.diff(firsts, append=steps),
        axis=1,
    )
    if plant["by_bandwidth"]:
        return band_kw, 1.0
    below_peaks_kw = np.array([np.full(steps, -np.inf), np.maximum(band_kw[1], 0)])
    return below_peaks_kw, plant["demand_charge"] / plant["hours"]


def undelivered(problem: Problem) -> list[tuple[str, float, float]]:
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
        for side, gain, quadratic in undelivered(problem)
    ]
    if problem.plant["settles"]:
        reaches_kw += [
            problem.intervals["most_schedule_kw"].max(),
            -problem.intervals["least_schedule_kw"].min(),
        ]
    return float(max(reaches_kw, default=0.0) + problem.plant["tolerance_kw"])
