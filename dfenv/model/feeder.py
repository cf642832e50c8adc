"""One interval of the feeder: the battery, the line and the bill together."""

import numpy as np

from dfenv.compiled import Record, inlined
from dfenv.model.battery import operate
from dfenv.model.heat import supply
from dfenv.model.line import curtailment, overload
from dfenv.model.tariff import energy_cost, imbalance_cost


@inlined
def settle(
    wanted_kw: float,
    schedule_kw: float,
    energy_kwh: float,
    interval: Record,
    plant: Record,
    outcome: Record,
    heater_kw: float,
) -> None:
    """Run one interval with the battery asked for `wanted_kw`, and fill in `outcome` (Werling, eq. 4.2)."""
    battery_kw, outcome.energy_kwh = operate(wanted_kw, energy_kwh, plant)
    curtailed_kw = curtailment(interval.prosumption_kw + heater_kw + battery_kw, interval.pv_kw, plant)
    grid_kw = interval.prosumption_kw + heater_kw + battery_kw + curtailed_kw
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
def settle_extended(
    heater_kw: float, heat_kwh: float, peak_kw: float, interval: Record, plant: Record, outcome: Record
) -> None:
    """Add heat, wear, CO₂ and the demand charge to a settled `outcome` (Houben, eq. 4.6 to 4.8).

    The charge is paid as the period's peak rises above `peak_kw`, so its parts add up to the bill.
    """
    outcome.heater_kw = heater_kw
    outcome.heat_kwh, outcome.unmet_heat_kw = supply(heater_kw, heat_kwh, interval.heat_kw, plant)
    outcome.unmet_heat_cost = plant.unmet_heat_price * outcome.unmet_heat_kw * plant.hours
    outcome.demand_cost = plant.demand_charge * max(outcome.grid_kw - peak_kw, 0.0)
    outcome.wear_cost = plant.wear_price * max(-outcome.battery_kw, 0.0) * plant.hours
    outcome.total_cost += outcome.unmet_heat_cost + outcome.demand_cost + outcome.wear_cost
    outcome.co2_kg = interval.co2_kg_per_kwh * max(outcome.grid_kw, 0.0) * plant.hours


@inlined
def energy_after(
    schedule_kw: np.ndarray, prosumption_kw: np.ndarray, energy_kwh: float, plant: Record
) -> float:
    """The energy left after tracking `schedule_kw` through `prosumption_kw` (Werling, appendix A.3)."""
    for step in range(len(schedule_kw)):
        energy_kwh = operate(schedule_kw[step] - prosumption_kw[step], energy_kwh, plant)[1]
    return energy_kwh
