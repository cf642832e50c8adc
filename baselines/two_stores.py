"""Receding-horizon control of an extended plant: heat, a demand charge, wear or self-discharge."""

from typing import Any, NamedTuple

import numpy as np

from dfenv.baselines.solver.peak_guard import best_cap, energy_needed, lowest_cap
from dfenv.simulation.agent import Setpoint
from dfenv.simulation.view import View

PATHS, MOST_PERIODS = 100, 5
END_SHARE = 0.5
"""Of a kWh's usual price, what one left at the horizon's end is worth. At more, it would be hoarded."""
RESERVE_SHARE = 0.1
"""Of that price, what a kWh short of the reserve costs an hour: enough to keep it, not to raise a peak."""
SURPLUS_LEVEL = 0.25
"""The quantile of prosumption that is planned on wherever it is a surplus."""
HEAT_RESERVE_HOURS = 8
MARGIN = 0.3
"""The reserve is sized for a cap this much lower: a month's peak lies further out than a forecast's paths."""
NEAR_ZERO_KW = 1e-4


class Outlook(NamedTuple):
    """The inputs of one programme."""

    edges: np.ndarray
    """Where its blocks start and end, in intervals from now."""
    given: dict[str, Any]
    cap_kw: float


def outlook(view: View, horizon_hours: float, fine_hours: float, reserve: float) -> Outlook:
    """The next `fine_hours` interval by interval, and the rest in means of an hour."""
    from dfenv.baselines.reference.microgrid import (
        largest_power_kw,
        period_marks,
    )  # cvxpy takes a second to load

    plant, hour = view.plant, view.steps_per_day // 24
    # Nothing runs before the first day, so the opening commitment is planned from its midnight.
    first = view.tomorrow.start if view.committing and not len(view.schedule_kw) else 0
    stop = min(max(round(horizon_hours * hour), view.tomorrow.stop * view.committing, 1), view.steps_left)
    fine = first + max(round(fine_hours * hour), 1)
    edges = np.array(
        [step for step in range(first, stop) if step <= fine or (view.step_of_day + step) % hour == 0]
        + [stop]
    )
    hours = stop * view.step_hours

    def means(values: Any) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges))

    mean_kw = view.forecast(hours).mean_kw
    heat_kw = view.heat_forecast_kw(hours)
    schedule_kw = view.schedule_kw[:stop]
    if reserve and not plant["day_ahead"]:
        # A surplus that finds no room loses far more than a store gains by being filled cheaply beforehand.
        sunny_kw = view.forecast(hours).quantiles_kw([SURPLUS_LEVEL])[0]
        mean_kw = np.where((sunny_kw < 0) & (np.arange(stop) >= hour), np.minimum(sunny_kw, mean_kw), mean_kw)
    by_interval = {
        **view.prices(hours)._asdict(),
        "prosumption_kw": mean_kw,
        "pv_kw": np.maximum(-mean_kw, 0),
        "heat_kw": heat_kw,
        "co2_kg_per_kwh": view.co2_kg_per_kwh(hours),
        "committed": 1.0 * (np.arange(stop) < len(schedule_kw)),
        "schedule_kw": np.pad(schedule_kw, (0, stop - len(schedule_kw))),
    }
    given: dict[str, Any] = {name: means(values) for name, values in by_interval.items()}
    given["stored_kwh"] = np.array([view.energy_kwh, view.heat_kwh])
    given["largest_kw"] = np.array(largest_power_kw(plant, np.append(mean_kw, schedule_kw)))
    given["end_price"] = np.array(END_SHARE * max(plant["stored_energy_price"], 0) * (stop < view.steps_left))
    if not plant["demand_charge"] or plant["by_co2"]:
        return Outlook(edges, given, np.inf)

    left = view.period_steps_left(hours)
    given["periods"] = period_marks(left[first:], MOST_PERIODS)[edges[:-1] - first].toarray()
    given["peaks_kw"] = np.eye(1, MOST_PERIODS)[0] * view.peak_kw
    if not reserve:
        return Outlook(edges, given, view.peak_kw)
    paths_kw = view.forecast(hours).paths_kw()
    paths_kw = np.ascontiguousarray(paths_kw[:: -(-len(paths_kw) // PATHS)])
    period = int(min(left[first], view.steps_left))
    # The last days are a sample of the period's remaining ones.
    past_kw = view.past(max(period - view.steps_per_day, 0) * view.step_hours).prosumption_kw
    least_kw = max(view.peak_kw, lowest_cap(past_kw, plant) if len(past_kw) else 0.0)
    cap_kw = best_cap(
        paths_kw[:, first : first + min(period, view.steps_per_day)].copy(), least_kw, view.energy_kwh, plant
    )
    given["peaks_kw"][0] = cap_kw
    needed_kwh = np.quantile(
        energy_needed(paths_kw, (1 - MARGIN) * cap_kw, plant)[:, edges[1:] - 1], reserve, axis=0
    )
    # Hot water leaks, so it is kept only for the hours in which the heater might raise the peak.
    at_risk = np.quantile(paths_kw, 0.9, axis=0) + heat_kw / plant["heater_efficiency"] > cap_kw
    ahead = np.cumsum(np.pad(heat_kw * at_risk, (1, HEAT_RESERVE_HOURS * hour))) * view.step_hours
    given["reserve_kwh"] = np.array(
        [needed_kwh, ahead[edges[1:] + HEAT_RESERVE_HOURS * hour] - ahead[edges[1:]]]
    )
    given["reserve_price"] = np.array(RESERVE_SHARE * max(plant["stored_energy_price"], 1e-3))
    return Outlook(edges, given, cap_kw)


def absorbing_setpoint(
    view: View, battery_kw: float, heater_kw: float, grid_kw: float, cap_kw: float
) -> Setpoint:
    """The planned battery power, within the band of exchange over which the price stays as planned."""
    plant = view.plant
    if len(view.schedule_kw) and not plant["by_co2"]:
        return Setpoint(grid_kw=grid_kw, min_heater_kw=heater_kw)
    most_kw = (
        max(min(max(cap_kw, view.peak_kw), plant["import_limit_kw"]), grid_kw)
        if grid_kw > NEAR_ZERO_KW
        else 0.0
    )
    # At a flat export price, a surplus is best stored now: a later one may not come.
    timed = (
        np.isfinite(plant["export_limit_kw"])
        or plant["export_quadratic"]
        or not isinstance(view.scenario.tariff.export_price, float)
    )
    least_kw = (
        -plant["export_limit_kw"]
        if grid_kw < -NEAR_ZERO_KW and (timed or battery_kw < -NEAR_ZERO_KW)
        else 0.0
    )
    return Setpoint(
        battery_kw=battery_kw,
        min_grid_kw=least_kw if np.isfinite(least_kw) else None,
        max_grid_kw=most_kw if np.isfinite(most_kw) else None,
        min_heater_kw=heater_kw,
    )
