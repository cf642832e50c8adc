"""What a setpoint asks of the stores and the battery, once the interval's real load is in."""

import numpy as np

from dfenv.compiled import Record, in_place, inlined
from dfenv.model.battery import operate
from dfenv.model.store import LEAST, MAX, MIN, MOST, TARGET, WANTED, move_to, power_range, power_to_reach

FREE = (-np.inf, np.inf)
"""The band of exchange of a setpoint that has none."""


@inlined
def battery_order(by_grid: bool, setpoint_kw: float, band_kw: np.ndarray, others_kw: float) -> float:
    """The power asked of the battery, when everything else at the site draws `others_kw`."""
    if by_grid:
        return setpoint_kw - others_kw
    return min(max(setpoint_kw, band_kw[0] - others_kw), band_kw[1] - others_kw)


@in_place
def direct_stores(
    by_grid: bool,
    setpoint_kw: float,
    band_kw: np.ndarray,
    prosumption_kw: float,
    energy_kwh: float,
    plant: Record,
    stores: np.ndarray,
    row: np.ndarray,
) -> float:
    """Set each store's power for the interval of `row`, and return their sum.

    First each follows its order or its rule. Then those that balance take, in turn, what the battery cannot.
    """
    total_kw = 0.0
    for place in range(len(stores)):
        move_to(stores[place], row)
        room_kw = np.inf if by_grid else band_kw[1] - prosumption_kw - min(setpoint_kw, 0.0) - total_kw
        total_kw += _follow(stores[place], max(room_kw, 0.0), plant.hours)
    least_kw, most_kw = (setpoint_kw, setpoint_kw) if by_grid else (band_kw[0], band_kw[1])
    others_kw = prosumption_kw + total_kw
    left_kw = max(least_kw - others_kw - operate(plant.power_kw, energy_kwh, plant)[0], 0.0)
    left_kw += min(most_kw - others_kw - operate(-plant.power_kw, energy_kwh, plant)[0], 0.0)
    for place in range(len(stores)):
        store = stores[place]
        taken_kw = min(max(left_kw, store.spare_kw[0]), store.spare_kw[1]) if store.balances else 0.0
        store.power_kw += taken_kw
        left_kw, total_kw = left_kw - taken_kw, total_kw + taken_kw
    return total_kw


@inlined
def _follow(store: Record, room_kw: float, hours: float) -> float:
    """Charging ahead of need gives way to a cap on the grid, which leaves `room_kw`."""
    order, now = store.order, store.now
    lowest_kw, highest_kw = power_range(store, hours)
    by_rule = np.isnan(order[WANTED])
    needed_kw = power_to_reach(
        min(max(now[TARGET], now[MIN]), now[MAX]) if by_rule else now[MIN], store, hours
    )
    least_kw = min(order[LEAST], room_kw) if order[LEAST] < order[MOST] else order[LEAST]
    most_kw = max(min(order[MOST], highest_kw), lowest_kw)
    least_kw = min(max(needed_kw, least_kw, lowest_kw), most_kw)
    store.power_kw = min(max(0.0 if by_rule else min(order[WANTED], room_kw), least_kw), most_kw)
    store.spare_kw[0], store.spare_kw[1] = least_kw - store.power_kw, most_kw - store.power_kw
    return float(store.power_kw)
