"""The problem that a receding horizon poses: forecasts in blocks of time, and margins for their errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from dfenv.baselines.planner.programme import Margins, Problem, pooled
from dfenv.baselines.planner.solving import priced_by_objective
from dfenv.baselines.solver.peak_guard import best_cap, energy_needed, lowest_cap
from dfenv.compiled import Record
from dfenv.model.curtailment import visible_pv
from dfenv.model.records import INTERVAL
from dfenv.recipes.recipe import Store
from dfenv.simulation.markets import MarketCourse
from dfenv.simulation.positions import firm_schedule, known_reserves
from dfenv.simulation.view import View, known_intervals

PATHS = 100
END_SHARE = 0.5
"""Of a kWh's usual price, what one left at the horizon's end is worth. At more, it would be hoarded."""
RESERVE_SHARE = 0.1
"""Of that price, what a kWh short of the reserve costs an hour: enough to keep it, not to raise a peak."""
SURPLUS_LEVEL = 0.25
"""The quantile of prosumption that is planned on wherever it is a surplus, or its mirror."""
DRAIN_RESERVE_HOURS = 8
MARGIN = 0.3
"""The reserve is sized for a cap this much lower: a month's peak lies further out than a forecast's paths."""
_AVERAGED = [name for name in INTERVAL.names or () if INTERVAL[name].kind == "f" and name != "period_left"]


def outlook(
    view: View, horizon_hours: float, fine_hours: float, reserve: float
) -> tuple[np.ndarray, Problem]:
    """The next `fine_hours` interval by interval, and the rest in means of an hour.

    Returns the edges of those blocks, in intervals from now, and the problem.
    """
    plant, hour = view.plant, view.steps_per_day // 24
    # Nothing runs before the first day, so the opening commitment is planned from its midnight.
    first = view.tomorrow.start if view.committing and not len(view.schedule_kw) else 0
    stop = min(max(round(horizon_hours * hour), view.tomorrow.stop * view.committing, 1), view.steps_left)
    hours, steps = stop * view.step_hours, np.arange(stop)
    stores = [store.ahead(hours) for store in view.stores.values()]
    starts = (steps <= first + max(round(fine_hours * hour), 1)) | ((view.step_of_day + steps) % hour == 0)
    for store in stores:  # a deadline must end a block
        starts[1:] |= np.diff(store.min_kwh) < 0
    edges = np.append(steps[starts & (steps >= first)], stop)

    firsts, lengths = edges[:-1], np.diff(edges)

    def means(values: Any) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, firsts) / lengths)

    def in_blocks(store: Store) -> Store:
        return replace(
            store.mapped(means), min_kwh=store.min_kwh[edges[1:] - 1], max_kwh=store.max_kwh[edges[1:] - 1]
        )

    intervals, mean_kw = known_intervals(view, hours), view.forecast(hours).mean_kw
    firm_kw = firm_schedule(view, intervals)
    if reserve and not plant["day_ahead"]:
        mean_kw = np.where(steps >= hour, _cautious_surplus(view, hours, intervals), mean_kw)
    intervals["prosumption_kw"], intervals["pv_kw"] = mean_kw, visible_pv(mean_kw)
    blocks = intervals[edges[1:] - 1]
    for name in _AVERAGED:
        blocks[name] = means(intervals[name])
    schedule_kw = means(np.resize(firm_kw, stop))[edges[1:] <= len(firm_kw)]
    end_price = END_SHARE * max(plant["stored_energy_price"], 0) * (stop < view.steps_left)
    problem = Problem(plant, lengths * view.step_hours, blocks, view.energy_kwh, list(map(in_blocks, stores)))
    problem = priced_by_objective(
        problem._replace(schedule_kw=schedule_kw, peak_kw=view.peak_kw, end_price=end_price)
    )
    problem = problem._replace(
        reserves=[
            MarketCourse(
                each.terms,
                means(each.price),
                each.product_left[edges[1:] - 1],
                np.maximum.reduceat(each.sold_kw, firsts),
            )
            for each in known_reserves(view, hours).values()
        ]
    )
    if reserve and problem.plant["demand_charge"]:
        problem = problem._replace(**_guarding_the_peak(view, edges, stores, reserve))
    return edges, problem


def _cautious_surplus(view: View, hours: float, intervals: np.ndarray) -> np.ndarray:
    """The prosumption to plan on, with each surplus moved to the side on which an error costs less."""
    forecast = view.forecast(hours)
    mean_kw, (sunny_kw, dull_kw) = forecast.mean_kw, forecast.quantiles_kw([SURPLUS_LEVEL, 1 - SURPLUS_LEVEL])
    if np.ptp(intervals["export_price"]) > np.ptp(intervals["import_price"]):
        # Selling now in the hope of a later surplus gains little, and leaves the stores empty if that fails.
        return np.where(mean_kw < 0, np.clip(dull_kw, mean_kw, 0), mean_kw)
    # A surplus that finds no room loses far more than a store gains by being filled cheaply beforehand.
    return np.where(sunny_kw < 0, np.minimum(sunny_kw, mean_kw), mean_kw)


def pool(plant: Record, energy_kwh: float, stores: list[Store]) -> tuple[Record, float]:
    """The battery as large as all the stores that work like it, and the energy in that."""
    plant = plant.copy()
    for store in filter(pooled, stores):
        plant["capacity_kwh"] += np.min(store.max_kwh)
        plant["power_kw"] += np.min(np.minimum(store.charge_kw, store.discharge_kw))
        energy_kwh += store.initial_kwh
    return plant, min(energy_kwh, plant["capacity_kwh"])


def _guarding_the_peak(view: View, edges: np.ndarray, stores: list[Store], reserve: float) -> dict[str, Any]:
    """The peak to concede, and the energy with which it holds on the share `reserve` of the paths."""
    first, hours, hour = edges[0], edges[-1] * view.step_hours, view.steps_per_day // 24
    plant, energy_kwh = pool(view.plant, view.energy_kwh, stores)
    paths_kw = view.forecast(hours).paths_kw()
    paths_kw = np.ascontiguousarray(paths_kw[:: -(-len(paths_kw) // PATHS)])
    period = int(min(view.period_steps_left(hours)[first], view.steps_left))
    # The last days are a sample of the period's remaining ones.
    past_kw = view.past(max(period - view.steps_per_day, 0) * view.step_hours).prosumption_kw
    least_kw = max(view.peak_kw, lowest_cap(past_kw, plant) if len(past_kw) else 0.0)
    cap_kw = best_cap(
        paths_kw[:, first : first + min(period, view.steps_per_day)].copy(), least_kw, energy_kwh, plant
    )
    needed_kwh = np.quantile(
        energy_needed(paths_kw, (1 - MARGIN) * cap_kw, plant)[:, edges[1:] - 1], reserve, axis=0
    )
    needed_kwh /= plant["capacity_kwh"] or 1.0
    # A store that is drained leaks, so it is kept only for the hours in which it might raise the peak.
    at_risk = (
        np.quantile(paths_kw, 0.9, axis=0) + sum(each.drain_kw / each.charge_efficiency for each in stores)
        > cap_kw
    )

    def kept_kwh(store: Store) -> np.ndarray:
        if pooled(store):
            return np.asarray(needed_kwh * np.min(store.max_kwh))
        ahead = np.cumsum(np.pad(store.drain_kw * at_risk, (1, DRAIN_RESERVE_HOURS * hour))) * view.step_hours
        return np.asarray(ahead[edges[1:] + DRAIN_RESERVE_HOURS * hour] - ahead[edges[1:]])

    kept = [needed_kwh * view.plant["capacity_kwh"], *map(kept_kwh, stores)]
    return {
        "peak_kw": cap_kw,
        "margins": Margins(kept, RESERVE_SHARE * max(plant["stored_energy_price"], 1e-3)),
    }
