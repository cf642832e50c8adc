"""One interval of the feeder: the stores, the line and the bill together."""

import numpy as np

from dfenv.compiled import Record, inlined
from dfenv.model import outcome as at
from dfenv.model.battery import allowed, operate
from dfenv.model.curtailment import curtailment
from dfenv.model.line import overload
from dfenv.model.store import run
from dfenv.model.tariff import energy_cost, imbalance_cost, imbalance_energy_cost, wear_cost

_bill = inlined(at.bill)


@inlined
def run_stores(stores: np.ndarray | None, hours: float, outcome: np.ndarray) -> None:
    """Hold each store's power for one interval, and begin `outcome` with what that does and costs."""
    outcome[at.WEAR_COST] = outcome[at.SHORTFALL_COST] = 0.0
    if stores is None:
        return
    for place in range(len(stores)):
        store, own = stores[place], at.FIRST_STORE + place * at.STORE_WIDTH
        lacking_kw = run(store, hours)
        outcome[own + at.STORE_KW], outcome[own + at.STORE_KWH] = store.power_kw, store.energy_kwh
        outcome[own + at.STORE_SHORTFALL_KW] = lacking_kw
        outcome[own + at.STORE_SHORTFALL_COST] = shortfall_cost = store.shortfall_price * lacking_kw * hours
        outcome[at.SHORTFALL_COST] = outcome[at.SHORTFALL_COST] + shortfall_cost
        outcome[at.WEAR_COST] = outcome[at.WEAR_COST] + wear_cost(store.power_kw, store.wear_price, hours)


@inlined
def settle(
    battery_kw: float,
    others_kw: float,
    curtailed_below_kw: float,
    schedule_kw: float,
    peak_kw: float,
    interval: Record,
    plant: Record,
    outcome: np.ndarray,
) -> None:
    """Add the exchange and the bill to `outcome`, when all but the battery draws `others_kw`.

    The demand charge is paid as the period's peak rises above `peak_kw`, so its parts add up to the bill.
    """
    curtailed_kw = curtailment(others_kw + battery_kw, interval.pv_kw, curtailed_below_kw, plant)
    grid_kw = others_kw + battery_kw + curtailed_kw
    outcome[at.SCHEDULE_KW], outcome[at.GRID_KW], outcome[at.BATTERY_KW] = schedule_kw, grid_kw, battery_kw
    outcome[at.CURTAILED_KW], outcome[at.OVERLOAD_KW] = curtailed_kw, overload(grid_kw, interval)
    if plant.day_ahead:
        outcome[at.SCHEDULE_COST] = energy_cost(schedule_kw, interval, plant)
        outcome[at.IMBALANCE_COST] = imbalance_cost(grid_kw - schedule_kw, interval, plant)
    else:
        outcome[at.SCHEDULE_COST], outcome[at.IMBALANCE_COST] = energy_cost(grid_kw, interval, plant), 0.0
    outcome[at.IMBALANCE_ENERGY_COST] = (
        imbalance_energy_cost(grid_kw - schedule_kw, interval, plant) if plant.settles else 0.0
    )
    outcome[at.METER_COST] = interval.meter_fee * max(grid_kw, 0.0) * plant.hours
    outcome[at.DEMAND_COST] = plant.demand_charge * max(grid_kw - peak_kw, 0.0)
    outcome[at.WEAR_COST] = outcome[at.WEAR_COST] + wear_cost(battery_kw, plant.wear_price, plant.hours)
    outcome[at.TOTAL_COST] = _bill(outcome, plant.imbalance_factor)
    outcome[at.OVERLOAD_COST] = plant.overload_price * outcome[at.OVERLOAD_KW] * plant.hours
    outcome[at.CO2_KG] = interval.co2_kg_per_kwh * max(grid_kw, 0.0) * plant.hours


@inlined
def energy_after(
    schedule_kw: np.ndarray,
    prosumption_kw: np.ndarray,
    intervals: np.ndarray,
    energy_kwh: float,
    plant: Record,
) -> float:
    """The energy left after tracking `schedule_kw` through `prosumption_kw` (Werling, appendix A.3)."""
    for step in range(len(schedule_kw)):
        wanted_kw = allowed(
            schedule_kw[step] - prosumption_kw[step], prosumption_kw[step], intervals[step], plant
        )
        energy_kwh = operate(wanted_kw, energy_kwh, plant)[1]
    return energy_kwh
