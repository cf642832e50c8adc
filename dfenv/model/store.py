"""Every store beside the battery. Its flow is what its power leaves over after the drain."""

import numpy as np

from dfenv.compiled import Record, inlined, where
from dfenv.model.records import VARYING

CHARGE, DISCHARGE, CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, LEAK, DRAIN, MIN, MAX, TARGET = range(
    len(VARYING)
)
FIXED = (
    "initial_kwh",
    "shortfall_price",
    "wear_price",
    "worth",
    "fill_kw",
    "draw_kw",
    "fill_efficiency",
    "draw_efficiency",
)

STORE = np.dtype(
    [
        ("now", np.float64, len(VARYING)),
        ("columns", np.int64, len(VARYING)),  # where a table of series has each of those; -1 if it is fixed
        *((name, np.float64) for name in FIXED),
        ("energy_kwh", np.float64),
        ("first_kwh", np.float64),
        ("power_kw", np.float64),
        ("least_kw", np.float64),  # how far that power may go in order to balance
        ("most_kw", np.float64),
        ("balances", np.bool_),
    ],
    align=True,
)
"""The fields of `dfenv.Store`, and its state."""


@inlined
def move_to(store: Record, row: np.ndarray) -> None:
    """Take the numbers of one interval from its `row` of the table of series."""
    for term in range(len(store.columns)):
        if store.columns[term] >= 0:
            store.now[term] = row[store.columns[term]]


@inlined
def power_range(store: Record, hours: float) -> tuple[float, float]:
    """The least and the most power. It feeds nothing back that it lacks, and takes nothing that it loses."""
    least_kw = max(power_to_reach(store.now[MIN], store, hours), -store.now[DISCHARGE])
    most_kw = min(power_to_reach(store.now[MAX], store, hours), store.now[CHARGE])
    return min(least_kw, 0.0), max(most_kw, 0.0)


@inlined
def power_to_reach(energy_kwh: float, store: Record, hours: float) -> float:
    """The power that brings it as near to `energy_kwh` as its flow can."""
    now = store.now
    offered_kw = now[DRAIN] + min(max(_flow_to(energy_kwh, store, hours), -store.draw_kw), store.fill_kw)
    return max(offered_kw, 0.0) / now[CHARGE_EFFICIENCY] + min(offered_kw, 0.0) * now[DISCHARGE_EFFICIENCY]


@inlined
def run(store: Record, hours: float) -> float:
    """Hold its power for one interval. Returns the kW that were lacking: it never ends below its minimum."""
    now, power_kw = store.now, store.power_kw
    offered_kw = max(power_kw, 0.0) * now[CHARGE_EFFICIENCY] + min(power_kw, 0.0) / now[DISCHARGE_EFFICIENCY]
    offered_kw = offered_kw - now[DRAIN]
    flow_kw = max(offered_kw, _flow_to(now[MIN], store, hours), -store.draw_kw)
    stored_kw = (
        min(max(flow_kw, 0.0), store.fill_kw) * store.fill_efficiency
        + min(flow_kw, 0.0) / store.draw_efficiency
    )
    store.energy_kwh = min(
        max(store.energy_kwh * (1.0 - now[LEAK] * hours) + stored_kw * hours, now[MIN]), now[MAX]
    )
    return where(flow_kw - offered_kw > 1e-9, flow_kw - offered_kw, 0.0)


@inlined
def _flow_to(energy_kwh: float, store: Record, hours: float) -> float:
    change_kwh = energy_kwh - store.energy_kwh * (1.0 - store.now[LEAK] * hours)
    return (
        max(change_kwh, 0.0) / store.fill_efficiency + min(change_kwh, 0.0) * store.draw_efficiency
    ) / hours
