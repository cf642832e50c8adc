"""The floor: Werling's total cost (eq. 4.2), minimised with the whole future known."""

import cvxpy as cp
import numpy as np

from dfenv.baselines.reference.feeder import (
    BatteryModel,
    energy_cost,
    imbalance_cost,
    schedule_limits,
    through_the_line,
)
from dfenv.compiled import Record


def plan_floor(
    intervals: np.ndarray,
    plant: Record,
    energy_kwh: float,
    largest_kw: float | None = None,
    time_limit: float = 60.0,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The schedule, the battery powers and a lower bound. With `largest_kw`, the exact mixed-integer form."""
    steps = len(intervals)
    battery = BatteryModel(steps, plant, time_limit, exact=largest_kw is not None)
    exchange_kw = intervals["prosumption_kw"] + battery.power_kw
    grid_kw, overload_kwh, line = through_the_line(exchange_kw, intervals["pv_kw"], plant, largest_kw)
    schedule_kw = cp.Variable(steps) if plant["day_ahead"] else grid_kw
    cost, tariff = energy_cost(
        schedule_kw, intervals["import_price"], intervals["export_price"], plant, largest_kw
    )
    constraints = battery.constraints + line + tariff
    if plant["day_ahead"]:
        imbalance, deviation = imbalance_cost(grid_kw - schedule_kw, intervals["imbalance_price"], plant)
        cost, constraints = cost + imbalance, constraints + deviation + schedule_limits(schedule_kw, plant)
    problem = cp.Problem(
        cp.Minimize(cost + battery.wear_cost + plant["overload_price"] * overload_kwh), constraints
    )
    battery_kw = battery.solve(problem, energy_kwh, once=True)
    return np.asarray(schedule_kw.value), battery_kw, battery.bound
