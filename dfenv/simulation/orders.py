"""What a setpoint asks of the heater and the battery, once the interval's real load is in."""

import numpy as np

from dfenv.compiled import Record, inlined
from dfenv.model.battery import operate
from dfenv.model.heat import heater_range

LEAST_GRID, MOST_GRID, LEAST_HEATER, MOST_HEATER = range(4)
FREE = (-np.inf, np.inf, 0.0, np.inf)
"""The bounds of a setpoint that has none, in the order above."""


@inlined
def battery_order(by_grid: bool, setpoint_kw: float, bounds: np.ndarray, others_kw: float) -> float:
    """The power asked of the battery, when everything else at the site draws `others_kw`."""
    if by_grid:
        return setpoint_kw - others_kw
    return min(max(setpoint_kw, bounds[LEAST_GRID] - others_kw), bounds[MOST_GRID] - others_kw)


@inlined
def heater_order(
    by_grid: bool, setpoint_kw: float, bounds: np.ndarray, episode: Record, interval: Record, plant: Record
) -> float:
    """The heater's power. Within its bounds, it meets the demand and takes what the battery cannot."""
    needed_kw, most_kw = heater_range(episode.heat_kwh, interval.heat_kw, plant)
    surplus_kw = (setpoint_kw if by_grid else bounds[LEAST_GRID]) - interval.prosumption_kw
    surplus_kw -= operate(plant.power_kw, episode.energy_kwh, plant)[0]
    least_kw = bounds[LEAST_HEATER]
    if not by_grid and least_kw < bounds[MOST_HEATER]:  # heating ahead gives way to a cap on the grid
        least_kw = min(least_kw, bounds[MOST_GRID] - interval.prosumption_kw - min(setpoint_kw, 0.0))
    return min(max(needed_kw, surplus_kw, least_kw), bounds[MOST_HEATER], most_kw)
