"""The day-ahead problem, compiled: Werling's eq. 2.23, and with reserves her eq. 2.24."""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.solver.costs import ROWS, on_the_line, penalise_outside, reach, tariff_curve
from dfenv.baselines.solver.storage import Curves, cheapest_powers, no_curves, over_energy_drawn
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
    return Reserves(band_kw, 0.0, plant.overload_price, no_curves(steps))


@compiled
def plan_point(mean_kw: np.ndarray, prices: np.ndarray, plant: Record, energy_kwh: float) -> np.ndarray:
    """The battery powers with the least energy cost if the prosumption is `mean_kw`."""
    return plan_with_reserves(mean_kw, prices, plant, energy_kwh, no_reserves(len(mean_kw), plant))


@compiled
def plan_with_reserves(
    mean_kw: np.ndarray, prices: np.ndarray, plant: Record, energy_kwh: float, reserves: Reserves
) -> np.ndarray:
    """The battery powers with the least energy cost plus the price of the reserves that they give up."""
    costs = Curves(np.empty((ROWS * len(mean_kw), 3)), np.zeros(len(mean_kw) + 1, np.int64))
    _fill_costs(mean_kw, prices, plant, reserves, np.empty((ROWS, 3)), np.empty((ROWS, 3)), costs)
    return cheapest_powers(costs, reserves.penalties, plant, energy_kwh)


@in_place
def _fill_costs(
    mean_kw: np.ndarray,
    prices: np.ndarray,
    plant: Record,
    reserves: Reserves,
    cost: np.ndarray,
    spare: np.ndarray,
    out: Curves,
) -> None:
    points, starts, band_kw = out.points, out.starts, reserves.band_kw
    for step in range(len(mean_kw)):
        # A forecast of prosumption shows PV only where it exceeds the load.
        prosumption_kw, pv_kw = mean_kw[step], max(-mean_kw[step], 0.0)
        low, high = reach(prosumption_kw, pv_kw, plant)
        size = tariff_curve(low, high, prices[0, step], prices[1, step], plant, cost)
        size = penalise_outside(cost, size, band_kw[0, step], band_kw[1, step], reserves.band_price, spare)
        size = on_the_line(cost, size, prosumption_kw, pv_kw, reserves.overload_price, plant, spare)
        starts[step + 1] = starts[step] + over_energy_drawn(
            cost[:size], prosumption_kw, plant, points[starts[step] :]
        )
