"""Hindsight in further markets: one gate at a time, each with a schedule that the site could keep.

With every price known, buying in one market to sell in the next would earn far more than any battery does.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfenv.baselines.economic import with_deterrent
from dfenv.baselines.hindsight import Hindsight, plan_with_hindsight
from dfenv.baselines.planner.programme import Problem
from dfenv.baselines.planner.solving import best_plan
from dfenv.baselines.trading import at_price
from dfenv.model.schedule import held_over_products
from dfenv.simulation.markets import MarketCourse


class Stages(NamedTuple):
    by_market_kw: dict[str, np.ndarray]
    """The schedule after each trade, and what is sold of each reserve."""
    plan: Hindsight
    """The course under the last schedule, with the day-ahead one as its `schedule_kw`."""


def plan_gate_by_gate(problem: Problem, markets: Mapping[str, MarketCourse], seconds: float) -> Stages:
    """Reserves are chosen together with the last schedule that is made for a whole day."""
    trades = {name: each for name, each in markets.items() if each.terms["trades"]}
    reserves = {name: each for name, each in markets.items() if name not in trades}
    auctions = [name for name, each in trades.items() if not each.by_lead]
    found: dict[str, np.ndarray] = {}

    def solved(own: Problem, with_reserves: bool) -> Hindsight:
        if not (reserves and with_reserves):
            return plan_with_hindsight(own, seconds)
        courses = [each._replace(sold_kw=found.get(name, each.sold_kw)) for name, each in reserves.items()]
        plan = best_plan(own._replace(reserves=tuple(courses)), seconds)
        found.update(zip(reserves, plan.reserves_kw, strict=True))
        return Hindsight(
            plan.powers_kw[:, 0].copy(), plan.powers_kw[:, 1:].copy(), plan.grid_kw, plan.schedule_kw, None
        )

    (plant := problem.plant.copy())["day_ahead"] = False
    plan = solved(problem._replace(plant=plant), not auctions)
    day_ahead_kw = schedule_kw = held_over_products(
        _bounded(plan.schedule_kw, problem), problem.intervals["product_left"]
    )
    for name, trade in trades.items():
        own = _under(schedule_kw, problem)
        own = own._replace(plant=at_price(own.intervals, own.plant, trade.price, trade.terms["fee"]))
        plan = solved(own, name not in auctions[:-1])
        found[name] = schedule_kw = schedule_kw + held_over_products(
            _bounded(plan.grid_kw, problem) - schedule_kw, trade.product_left
        )
    if not np.allclose(plan.grid_kw, schedule_kw, atol=1e-6 * (1 + np.abs(schedule_kw).max())):
        own = _under(schedule_kw, problem)
        plan = solved(own._replace(plant=with_deterrent(own.intervals, own.plant)), True)
    return Stages(found, plan._replace(schedule_kw=day_ahead_kw, bound=None))


def _under(schedule_kw: np.ndarray, problem: Problem) -> Problem:
    intervals = problem.intervals.copy()
    intervals["least_schedule_kw"] = intervals["most_schedule_kw"] = schedule_kw
    intervals["product_left"], (plant := problem.plant.copy())["has_products"] = 1, False
    return problem._replace(plant=plant, intervals=intervals, overshoot_kw=float(np.abs(schedule_kw).max()))


def _bounded(power_kw: np.ndarray, problem: Problem) -> np.ndarray:
    return np.clip(power_kw, problem.intervals["least_schedule_kw"], problem.intervals["most_schedule_kw"])
