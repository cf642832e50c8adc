"""Gradient descent on a schedule, for expected costs that are neither smooth nor convex.

The cost is nearly flat around its minimum, so Adam with a step that shrinks to nothing is accurate enough,
and needs no line search.
"""

import numpy as np

from dfenv.compiled import Record, in_place
from dfenv.model.schedule import as_scheduled, hold_over_products


@in_place
def descend(
    schedule_kw: np.ndarray,
    gradient: np.ndarray,
    moments: np.ndarray,
    iteration: int,
    iterations: int,
    first_step_kw: float,
    intervals: np.ndarray,
    plant: Record,
    fees: bool,
) -> None:
    """One step on the tariff and on `gradient`, that of all else. `moments` has two rows, at first zero.

    With `fees`, the meter fee counts as if the schedule were kept.
    """
    if plant.has_products:  # the intervals of one then move alike
        hold_over_products(schedule_kw, intervals)
        hold_over_products(gradient, intervals)
    step_kw = first_step_kw * (1 - iteration / iterations) ** 2
    for slot in range(len(schedule_kw)):
        power_kw, interval = schedule_kw[slot], intervals[slot]
        importing = (
            gradient[slot]
            + (interval.import_price + fees * interval.meter_fee + 2 * plant.import_quadratic * power_kw)
            * plant.hours
        )
        exporting = (
            gradient[slot] + (interval.export_price + 2 * plant.export_quadratic * power_kw) * plant.hours
        )
        if power_kw == 0.0 and exporting <= 0.0 <= importing:
            moments[0, slot] = 0.0  # at rest in the tariff's kink
            continue
        slope = importing if power_kw > 0.0 or (power_kw == 0.0 and importing < 0.0) else exporting
        moments[0, slot] += 0.25 * (slope - moments[0, slot])
        moments[1, slot] += max(0.05, 1 / (iteration + 1)) * (slope * slope - moments[1, slot])
        moved_kw = power_kw - step_kw * moments[0, slot] / (np.sqrt(moments[1, slot]) + 1e-12)
        schedule_kw[slot] = as_scheduled(moved_kw if moved_kw * power_kw >= 0.0 else 0.0, interval)
