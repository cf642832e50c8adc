"""At the gate of a further market: plan the site on that market's prices, and trade the difference."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfenv.baselines.planner.programme import Problem
from dfenv.baselines.planner.solving import RECEDING_GAP, best_plan
from dfenv.baselines.solver.receding import plan_ahead
from dfenv.compiled import Record
from dfenv.errors import SolverError
from dfenv.model.curtailment import visible_pv
from dfenv.simulation.positions import known_reserves
from dfenv.simulation.projection import state_after
from dfenv.simulation.view import View, known_intervals

TAIL_HOURS = 6
"""A plan for a day runs on this long, so that it does not empty the battery at midnight."""
LEAD_HOURS = 16
"""The horizon where each interval is traded in turn."""


class Decided(NamedTuple):
    """From the first interval that the gate covers."""

    grid_kw: np.ndarray
    offer_kw: np.ndarray


def at_price(intervals: np.ndarray, plant: Record, price: np.ndarray, fees: np.ndarray) -> Record:
    """Change `intervals` so that leaving the schedule is trading at `price`, and return their plant."""
    for key in ("import_price", "export_price", "long_price", "short_price"):
        intervals[key] = price
    intervals["imbalance_price"], intervals["product_left"] = fees, 1
    plant = plant.copy()
    plant["settles"] = plant["imbalance_factor"] = 1
    for key in (
        "tolerance_kw",
        "imbalance_quadratic",
        "import_quadratic",
        "export_quadratic",
        "has_products",
    ):
        plant[key] = 0
    return plant


def decide(view: View, seconds: float) -> Decided:
    """The cheapest course on the mean forecast, with the best offer if the gate is a reserve's."""
    gate, scenario, hour = view.gate, view.scenario, view.steps_per_day // 24
    assert gate is not None
    first, market = gate.span.start, scenario.markets[gate.market]
    stop = gate.span.stop + hour * (TAIL_HOURS if market.gate else LEAD_HOURS)
    hours = min(stop, view.steps_left, 72 * hour) * view.step_hours
    mean_kw, intervals = view.forecast(hours).mean_kw, known_intervals(view, hours)[first:]
    energy_kwh, stores = state_after(view, first, mean_kw)
    mean_kw, schedule_kw, plant = mean_kw[first:], view.schedule_kw[first:][: len(intervals)], view.plant
    priced_by = gate.market if gate.market in scenario.trades else scenario.last_auction
    if priced_by:
        fees = scenario.trades[priced_by].fee * (np.arange(len(intervals)) < len(schedule_kw))
        plant = at_price(intervals, plant, view.market_prices(priced_by, hours)[first:], fees)
    else:  # a reserve beside the day-ahead market alone, whose schedule is to be kept
        intervals["imbalance_price"] = (
            4 * np.abs(intervals["import_price"]).max() + intervals["imbalance_price"]
        )
        (plant := plant.copy())["imbalance_factor"], plant["tolerance_kw"] = (
            max(plant["imbalance_factor"], 1),
            0,
        )
    end_price = (
        float(np.median(intervals["import_price"])) * plant["discharge_efficiency"] * (stop < view.steps_left)
    )
    reserves = known_reserves(view, hours, first)
    if not (stores or reserves or plant["demand_charge"] or plant["curtail_pv"]):
        battery_kw = plan_ahead(mean_kw, schedule_kw, intervals, plant, energy_kwh, end_price)
        if np.isnan(battery_kw[0]):
            raise SolverError("the cost to go outgrew its room")
        return Decided(mean_kw + battery_kw, np.empty(0))
    intervals["prosumption_kw"], intervals["pv_kw"] = mean_kw, visible_pv(mean_kw)
    stores = [
        replace(store.mapped(lambda values: values[first:]), initial_kwh=store.initial_kwh)
        for store in stores
    ]
    problem = Problem(
        plant,
        np.full(len(mean_kw), view.step_hours),
        intervals,
        energy_kwh,
        stores,
        schedule_kw,
        view.peak_kw,
        end_price,
    )
    plan = best_plan(problem._replace(reserves=tuple(reserves.values())), seconds, RECEDING_GAP)
    offers_kw = dict(zip(reserves, plan.reserves_kw, strict=True))
    return Decided(plan.grid_kw, offers_kw.get(gate.market, np.empty(0)))
