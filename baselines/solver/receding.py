"""Plans that are made again in every interval, compiled: rescheduling and economic MPC."""

import numpy as np

from dfenv.baselines.solver.costs import ROWS, forecast_cost
from dfenv.baselines.solver.curves import Curves, empty_curves
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.compiled import Record, compiled, in_place, inlined
from dfenv.model.battery import allowed, operate


@inlined
def scheduled(schedule_kw: np.ndarray, step: int) -> float:
    """The committed power of `step`, or NaN where there is none."""
    return float(schedule_kw[step]) if step < len(schedule_kw) else np.nan


@compiled
def forecast_costs(
    prosumption_kw: np.ndarray, schedule_kw: np.ndarray, intervals: np.ndarray, plant: Record
) -> Curves:
    """Each interval's imbalance as far as `schedule_kw` goes, and its tariff beyond."""
    costs = empty_curves(len(prosumption_kw), ROWS)
    _fill(prosumption_kw, schedule_kw, intervals, plant, np.empty((ROWS, 3)), costs)
    return costs


def plan_ahead(
    mean_kw: np.ndarray,
    schedule_kw: np.ndarray,
    intervals: np.ndarray,
    plant: Record,
    energy_kwh: float,
    end_price: float,
) -> np.ndarray:
    """The battery powers with the least `forecast_costs`, less the worth of the energy left."""
    costs = forecast_costs(mean_kw, schedule_kw, intervals, plant)
    return cheapest_powers(costs, mean_kw, None, plant, energy_kwh, end_price)


@in_place
def can_keep(
    schedule_kw: np.ndarray, mean_kw: np.ndarray, intervals: np.ndarray, plant: Record, energy_kwh: float
) -> bool:
    """Whether the battery can hold the schedule through `mean_kw`, so that there is nothing to plan."""
    for step in range(len(mean_kw)):
        wanted_kw = schedule_kw[step] - mean_kw[step]
        power_kw, energy_kwh = operate(
            allowed(wanted_kw, mean_kw[step], intervals[step], plant), energy_kwh, plant
        )
        if power_kw != wanted_kw:
            return False
    return True


@in_place
def _fill(
    prosumption_kw: np.ndarray,
    schedule_kw: np.ndarray,
    intervals: np.ndarray,
    plant: Record,
    spare: np.ndarray,
    out: Curves,
) -> None:
    for step in range(len(prosumption_kw)):
        cost = out.points[out.starts[step] :]
        size = forecast_cost(
            prosumption_kw[step], scheduled(schedule_kw, step), intervals[step], plant, cost, spare
        )
        out.starts[step + 1] = out.starts[step] + size
