"""The figures that sum up an episode."""

import numpy as np

from dfenv import released
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import Episodes, objective
from dfenv.simulation.trajectory import ITEMS

TRACKING_TOLERANCE_KW = 1e-4


def summarise(episodes: Episodes, case: Case) -> dict[str, float]:
    """Every metric that follows from the outcomes alone."""
    log, span, gained_kwh = episodes.log, episodes.intervals, episodes.gained_kwh
    days, hours = len(episodes.day_starts), case.site.hours
    grid_kw = log["grid_kw"]
    on_schedule = np.abs(log["grid_kw"] - log["schedule_kw"]) <= TRACKING_TOLERANCE_KW
    # A store that is drained, or never feeds back, is load.
    taken_kw = sum(
        log[f"{name}_kw"].sum()
        for name, store in case.stores.items()
        if np.any(store.drain_kw) or not np.any(store.discharge_kw)
    )
    load_kw, pv_kw = case.site.load_kw[span].sum() + taken_kw, case.site.pv_kw[span].sum()
    metrics = {
        "objective_per_day": objective(episodes, case),
        "total_cost_per_day": log["total_cost"].sum() / days,
        "schedule_cost_per_day": log["schedule_cost"].sum() / days,
        "imbalance_cost_per_day": log["imbalance_cost"].sum() / days,
        "imbalance_energy_cost_per_day": log["imbalance_energy_cost"].sum() / days,
        "meter_cost_per_day": log["meter_cost"].sum() / days,
        "overload_cost_per_day": log["overload_cost"].sum() / days,
        "stored_value_per_day": case.plant["stored_energy_price"] * gained_kwh / days,
        "tracking_ratio": on_schedule.mean() if case.scenario.market.day_ahead else np.nan,
        "peak_kw": np.abs(grid_kw).max(),
        "bandwidth_kw": log["widened_kw"].sum() / days,
        "overload_kwh": log["overload_kw"].sum() * hours,
        "curtailed_kwh": log["curtailed_kw"].sum() * hours,
        "curtailment_ratio": log["curtailed_kw"].sum() / pv_kw if pv_kw > 0 else np.nan,
        "self_sufficiency": 1 - np.maximum(grid_kw, 0).sum() / load_kw if pv_kw > 0 < load_kw else np.nan,
    }
    items = (
        *ITEMS * released.itemised(case.scenario),
        *(f"{name}_cost" for name in case.scenario.markets),
        *case.own_terms.charges,
    )
    metrics |= {f"{name}_mean_kw": log[f"{name}_kw"].mean() for name in case.scenario.reserves}
    metrics |= {f"{name}_per_day": log[name].sum() / days for name in items}
    metrics |= {f"{name}_shortfall_kwh": log[f"{name}_shortfall_kw"].sum() * hours for name in case.stores}
    for name, recipe in case.scenario.stores.items():
        metrics |= {
            f"{name}_{key}": value for key, value in recipe.metrics(metrics[f"{name}_shortfall_kwh"]).items()
        }
    general = {**{name: float(value) for name, value in metrics.items()}, "days": days}
    return general | released.metrics(general, log, case.scenario)
