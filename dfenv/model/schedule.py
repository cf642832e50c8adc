"""What may be scheduled."""

import numpy as np

from dfenv.compiled import Record, in_place, inlined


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
