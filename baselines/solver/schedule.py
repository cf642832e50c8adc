"""The day-ahead problem, compiled: Werling's eq. 2.23, and with reserves her eq. 2.24."""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.solver.costs import ROWS, on_the_line, penalise_outside, reach, tariff_curve, visible_pv
from dfenv.baselines.solver.curves import Curves, empty_curves
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.compiled import Record, as_array, threaded
from dfenv.model.schedule import after_curtailment

_NO_BAND = np.empty((2, 0))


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


def no_reserves(steps: int, plant: Record) -> Reserves:
    return Reserves(
        np.repeat([[-np.inf], [np.inf]], steps, axis=1), 0.0, plant["overload_price"], empty_curves(steps, 0)
    )


def plan_point(mean_kw: np.ndarray, intervals: np.ndarray, plant: Record, energy_kwh: float) -> np.ndarray:
    """The battery powers with the least energy cost if the prosumption is `mean_kw`."""
    return cheapest_powers(
        energy_costs(mean_kw, intervals, as_array(plant)), mean_kw, None, plant, energy_kwh, 0.0
    )


def point_schedule(
    mean_kw: np.ndarray, intervals: np.ndarray, plant: Record, energy_kwh: float
) -> np.ndarray:
    """The grid powers of that plan."""
    exchange_kw = mean_kw + plan_point(mean_kw, intervals, plant, energy_kwh)
    return after_curtailment(exchange_kw, mean_kw, intervals, plant)


def plan_with_reserves(
    mean_kw: np.ndarray, intervals: np.ndarray, plant: Record, energy_kwh: float, reserves: Reserves
) -> np.ndarray:
    """The battery powers with the least energy cost plus the price of the reserves that they give up."""
    plants = as_array(plant)
    plants["overload_price"] = reserves.overload_price
    costs = energy_costs(mean_kw, intervals, plants, reserves.band_kw, reserves.band_price)
    return cheapest_powers(costs, mean_kw, reserves.penalties, plant, energy_kwh, 0.0)


def energy_costs(
    mean_kw: np.ndarray,
    intervals: np.ndarray,
    plants: np.ndarray,
    band_kw: np.ndarray = _NO_BAND,
    price: float = 0.0,
) -> Curves:
    """Each interval's tariff and overload, and `price` for each kWh outside the two rows of `band_kw`.

    With several plants, `mean_kw` and `intervals` have a row for each.
    """
    costs = empty_curves(mean_kw.size, ROWS)
    _fill_costs(mean_kw.flatten(), intervals.reshape(-1), plants, band_kw, price, np.empty((ROWS, 3)), costs)
    return costs


@threaded
def _fill_costs(
    mean_kw: np.ndarray,
    intervals: np.ndarray,
    plants: np.ndarray,
    band_kw: np.ndarray,
    band_price: float,
    spare: np.ndarray,
    out: Curves,
) -> None:
    for step in range(len(mean_kw)):
        interval, plant = intervals[step], plants[step * len(plants) // len(mean_kw)]
        cost, pv_kw = out.points[out.starts[step] :], visible_pv(mean_kw[step])
        low, high = reach(mean_kw[step], pv_kw, interval, plant)
        size = tariff_curve(low, high, interval, plant, cost)
        if band_price:
            size = penalise_outside(cost, size, band_kw[0, step], band_kw[1, step], band_price, spare)
        size = on_the_line(cost, size, mean_kw[step], np.nan, interval, plant, spare)
        out.starts[step + 1] = out.starts[step] + size
