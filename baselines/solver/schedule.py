"""The day-ahead problem, compiled: Werling's eq. 2.23, and with reserves her eq. 2.24."""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.solver.costs import ROWS, on_the_line, penalise_outside, reach, tariff_curve, visible_pv
from dfenv.baselines.solver.curves import Curves, empty_curves
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.compiled import Record, compiled, in_place


class Reserves(NamedTuple):
    """What a schedule should leave free for forecast errors."""

    band_kw: np.ndarray
    """Two rows: the least and the most grid power to schedule in each interval."""
    band_price: float
    """Per kWh scheduled outside the band."""
    overload_price: float
    """Per kWh scheduled beyond the line's limits."""
    penalties: Curves
    """Over the planned charge at the end of each interval."""


@compiled
def no_reserves(steps: int, plant: Record) -> Reserves:
    band_kw = np.empty((2, steps))
    for step in range(steps):
        band_kw[0, step], band_kw[1, step] = -np.inf, np.inf
    return Reserves(band_kw, 0.0, plant.overload_price, empty_curves(steps, 0))


@compiled
def plan_point(mean_kw: np.ndarray, intervals: np.ndarray, plant: Record, energy_kwh: float) -> np.ndarray:
    """The battery powers with the least energy cost if the prosumption is `mean_kw`."""
    return plan_with_reserves(mean_kw, intervals, plant, energy_kwh, no_reserves(len(mean_kw), plant))


@compiled
def plan_with_reserves(
    mean_kw: np.ndarray, intervals: np.ndarray, plant: Record, energy_kwh: float, reserves: Reserves
) -> np.ndarray:
    """The battery powers with the least energy cost plus the price of the reserves that they give up."""
    costs = empty_curves(len(mean_kw), ROWS)
    _fill_costs(mean_kw, intervals, plant, reserves, np.empty((ROWS, 3)), costs)
    return cheapest_powers(costs, mean_kw.copy(), reserves.penalties, plant, energy_kwh, 0.0)


@in_place
def _fill_costs(
    mean_kw: np.ndarray,
    intervals: np.ndarray,
    plant: Record,
    reserves: Reserves,
    spare: np.ndarray,
    out: Curves,
) -> None:
    band_kw = reserves.band_kw
    for step in range(len(mean_kw)):
        cost, pv_kw = out.points[out.starts[step] :], visible_pv(mean_kw[step])
        low, high = reach(mean_kw[step], pv_kw, plant)
        size = tariff_curve(low, high, intervals[step], plant, cost)
        size = penalise_outside(cost, size, band_kw[0, step], band_kw[1, step], reserves.band_price, spare)
        size = on_the_line(
            cost, size, mean_kw[step], pv_kw, reserves.overload_price, intervals[step], plant, spare
        )
        out.starts[step + 1] = out.starts[step] + size
