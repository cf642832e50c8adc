"""The schedule of one battery that is sold in products, over a long time.

A product ties its intervals together, which the dynamic programme cannot do, and one linear programme for
a year would take many minutes. So the schedule is planned a few days at a time.
"""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.planner.programme import Problem, Programme
from dfenv.model.records import firsts_of

KEPT_DAYS, AHEAD_DAYS = 3, 1
"""Each stretch keeps so many days of its plan, and looks so many further."""


class Held(NamedTuple):
    schedule_kw: np.ndarray
    shadow_prices: np.ndarray
    """Per kWh. They add up to zero over each product, so they change no held schedule's cost. With them on
    the tariff, a schedule that may differ by interval gains next to nothing from that: its optimum is a
    close lower bound (a Lagrangian relaxation)."""


def held_schedule(problem: Problem, seconds: float) -> Held:
    """Where energy has a negative price, it may count on wasting more than a battery can."""
    steps, energy_kwh = len(problem.hours), problem.energy_kwh
    days = np.append(firsts_of(problem.intervals["day_left"]), steps)
    held = Held(np.empty(steps), np.empty(steps))
    for day in range(0, len(days) - 1, KEPT_DAYS):
        first, kept, stop = days[
            np.minimum(day + np.array([0, KEPT_DAYS, KEPT_DAYS + AHEAD_DAYS]), len(days) - 1)
        ]
        span = slice(first, stop)
        programme = Programme(
            problem._replace(
                hours=problem.hours[span], intervals=problem.intervals[span], energy_kwh=energy_kwh
            )
        )
        found = programme.model.solve(seconds)
        held.schedule_kw[span] = programme.schedule_kw.at(found.values)
        held.shadow_prices[span] = programme.shadow_prices(found)
        energy_kwh = programme.stored_kwh[0].at(found.values)[kept - first - 1]
    return held
