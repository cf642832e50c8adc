"""What may be scheduled."""

import numpy as np

from dfenv.compiled import Record, in_place, inlined
from dfenv.model.curtailment import curtailment, planned_level, visible_pv
from dfenv.model.records import firsts_of


@inlined
def as_scheduled(power_kw: float, interval: Record) -> float:
    """The power nearest to `power_kw` that may be scheduled (Werling, eq. 8.1)."""
    return min(max(power_kw, interval.least_schedule_kw), interval.most_schedule_kw)


@in_place
def hold_over_products(values: np.ndarray, intervals: np.ndarray) -> None:
    """Replace `values` by their mean over each product: a period that the market sells as a whole."""
    first = 0
    while first < len(values):
        stop, total = min(first + intervals[first].product_left, len(values)), 0.0
        for step in range(first, stop):
            total += values[step]
        for step in range(first, stop):
            values[step] = total / (stop - first)
        first = stop


def held_over_products(values: np.ndarray, product_left: np.ndarray) -> np.ndarray:
    """The same as a new array, for any market's products."""
    lengths = np.diff(firsts := firsts_of(product_left), append=len(values))
    return np.repeat(np.add.reduceat(values, firsts) / lengths, lengths)


def after_curtailment(
    exchange_kw: np.ndarray, mean_kw: np.ndarray, intervals: np.ndarray, plant: Record
) -> np.ndarray:
    """A planned exchange without the PV that it would cost to export, where that may be curtailed freely."""
    if not plant["curtails_freely"]:
        return exchange_kw
    _curtail(schedule_kw := np.array(exchange_kw), visible_pv(mean_kw), intervals, plant)
    return schedule_kw


@in_place
def _curtail(exchange_kw: np.ndarray, pv_kw: np.ndarray, intervals: np.ndarray, plant: Record) -> None:
    for step in range(len(exchange_kw)):
        level_kw = planned_level(np.nan, intervals[step], plant)
        exchange_kw[step] += curtailment(exchange_kw[step], pv_kw[step], level_kw, plant)
