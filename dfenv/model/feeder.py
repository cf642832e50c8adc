"""One interval of the feeder: the battery, the line and the bill together."""

import numpy as np

from dfenv.compiled import Record, inlined
from dfenv.model.battery import operate
from dfenv.model.line import curtailment, overload
from dfenv.model.tariff import energy_cost, imbalance_cost


@inlined
def settle(
    wanted_kw: float, schedule_kw: float, energy_kwh: float, interval: Record, plant: Record, outcome: Record
) -> None:
    """Run one interval with the battery asked for `wanted_kw`, and fill in `outcome` (Werling, eq. 4.2)."""
    battery_kw, outcome.energy_kwh = operate(wanted_kw, energy_kwh, plant)
    curtailed_kw = curtailment(interval.prosumption_kw + battery_kw, interval.pv_kw, plant)
    grid_kw = interval.prosumption_kw + battery_kw + curtailed_kw
    outcome.schedule_kw = schedule_kw
    outcome.grid_kw = grid_kw
    outcome.battery_kw = battery_kw
    outcome.curtailed_kw = curtailed_kw
    outcome.overload_kw = overload(grid_kw, plant)
    if plant.day_ahead:
        outcome.schedule_cost = energy_cost(schedule_kw, interval, plant)
        outcome.imbalance_cost = imbalance_cost(grid_kw - schedule_kw, interval, plant)
    else:
        outcome.schedule_cost = energy_cost(grid_kw, interval, plant)
        outcome.imbalance_cost = 0.0
    outcome.total_cost = outcome.schedule_cost + plant.imbalance_factor * outcome.imbalance_cost
    outcome.overload_cost = plant.overload_price * outcome.overload_kw * plant.hours


@inlined
def energy_after(
    schedule_kw: np.ndarray, prosumption_kw: np.ndarray, energy_kwh: float, plant: Record
) -> float:
    """The energy left after tracking `schedule_kw` through `prosumption_kw` (Werling, appendix A.3)."""
    for step in range(len(schedule_kw)):
        energy_kwh = operate(schedule_kw[step] - prosumption_kw[step], energy_kwh, plant)[1]
    return energy_kwh
