"""What a setpoint asks of the stores and the battery, once the interval's real load is in.

An order is a `Setpoint` as a row of floats: `BY_GRID`, `SETPOINT_KW`, the band of exchange and the level of
curtailment; and then the `LEAST`, the `WANTED` and the `MOST` power for each store. NaN as the setpoint means
the schedule, and as the level or a wanted power the rule. The setpoint is the grid's power if `BY_GRID`, else
the battery's.
"""

from math import isnan

import numpy as np

from dfenv.compiled import Record, in_place, inlined, where
from dfenv.model.battery import operate, power_limits
from dfenv.model.store import MAX, MIN, TARGET, move_to, power_range, power_to_reach

BY_GRID, SETPOINT_KW, MIN_GRID_KW, MAX_GRID_KW, CURTAIL_BELOW_KW, FIRST_STORE_ORDER = range(6)
LEAST, WANTED, MOST, STORE_ORDER_WIDTH = range(4)
FREE = (-np.inf, np.inf)
"""The band of exchange of a setpoint that has none."""
NO_ORDER = (-np.inf, np.nan, np.inf)
"""That of a store which follows its rule."""


def tracking_orders(steps: int, stores: int) -> np.ndarray:
    """Orders to track the schedule, with every store on its rule."""
    return np.array([[1.0, np.nan, *FREE, np.nan, *NO_ORDER * stores]]).repeat(steps, axis=0)


def store_orders(orders: np.ndarray) -> np.ndarray:
    """The stores' part of an order, or of several, in the same memory and with a row a store."""
    stores = (orders.shape[-1] - FIRST_STORE_ORDER) // STORE_ORDER_WIDTH
    return orders[..., FIRST_STORE_ORDER:].reshape(*orders.shape[:-1], stores, STORE_ORDER_WIDTH)


@inlined
def setpoint_of(order: np.ndarray, scheduled_kw: float) -> float:
    return where(isnan(order[SETPOINT_KW]), scheduled_kw, order[SETPOINT_KW])


@inlined
def battery_order(order: np.ndarray, setpoint_kw: float, others_kw: float) -> float:
    """The power asked of the battery, when everything else at the site draws `others_kw`."""
    within_band_kw = min(max(setpoint_kw, order[MIN_GRID_KW] - others_kw), order[MAX_GRID_KW] - others_kw)
    return where(order[BY_GRID] > 0.0, setpoint_kw - others_kw, within_band_kw)


@inlined
def move_stores_to(stores: np.ndarray | None, row: np.ndarray) -> None:
    """Give each store the numbers of one interval, from its `row` of the table of series."""
    if stores is not None:
        for place in range(len(stores)):
            move_to(stores[place], row)


@inlined
def direct_stores(
    order: np.ndarray,
    setpoint_kw: float,
    interval: Record,
    energy_kwh: float,
    plant: Record,
    stores: np.ndarray | None,
) -> float:
    """Set each store's power for `interval`, and return what all but the battery then draws.

    First each follows its order or its rule. Then those that balance take, in turn, what the battery cannot.
    """
    if stores is None:
        return float(interval.prosumption_kw)
    by_grid, total_kw = order[BY_GRID] > 0.0, 0.0 * setpoint_kw  # a zero that is a tensor in torch
    for place in range(len(stores)):
        # Under a cap on the grid, a battery that is told to discharge makes room.
        room_kw = order[MAX_GRID_KW] - interval.prosumption_kw - min(setpoint_kw, 0.0) - total_kw
        own = order[FIRST_STORE_ORDER + place * STORE_ORDER_WIDTH :]
        _follow(stores[place], own, where(by_grid, np.inf, max(room_kw, 0.0)), plant.hours)
        total_kw = total_kw + stores[place].power_kw
    least_kw = where(by_grid, setpoint_kw, order[MIN_GRID_KW])
    most_kw = where(by_grid, setpoint_kw, order[MAX_GRID_KW])
    others_kw = interval.prosumption_kw + total_kw
    lowest_kw, highest_kw = power_limits(interval.prosumption_kw, interval, plant)
    # What the battery leaves to the stores: positive if they should draw more, and negative if less.
    surplus_kw = max(least_kw - others_kw - operate(highest_kw, energy_kwh, plant)[0], 0.0)
    left_kw = surplus_kw + min(most_kw - others_kw - operate(lowest_kw, energy_kwh, plant)[0], 0.0)
    for place in range(len(stores)):
        store = stores[place]
        spare_kw = min(max(left_kw, store.least_kw - store.power_kw), store.most_kw - store.power_kw)
        taken_kw = where(store.balances, spare_kw, 0.0)
        store.power_kw, left_kw, total_kw = store.power_kw + taken_kw, left_kw - taken_kw, total_kw + taken_kw
    return interval.prosumption_kw + total_kw


@in_place
def _follow(store: Record, order: np.ndarray, room_kw: float, hours: float) -> None:
    """Charging ahead of need gives way to a cap on the grid, which leaves `room_kw`."""
    now, by_rule = store.now, isnan(order[WANTED])
    lowest_kw, highest_kw = power_range(store, hours)
    needed_kw = power_to_reach(
        where(by_rule, min(max(now[TARGET], now[MIN]), now[MAX]), now[MIN]), store, hours
    )
    least_kw = where(order[LEAST] < order[MOST], min(order[LEAST], room_kw), order[LEAST])
    store.most_kw = max(min(order[MOST], highest_kw), lowest_kw)
    store.least_kw = min(max(least_kw, needed_kw, lowest_kw), store.most_kw)
    wanted_kw = min(where(by_rule, 0.0, order[WANTED]), room_kw)
    store.power_kw = min(max(wanted_kw, store.least_kw), store.most_kw)
