"""Houben's Net Load Error (3.2.1): the daily peak that a forecast's errors add to peak shaving."""

from collections.abc import Callable

import numpy as np

from dfenv.compiled import compiled

TERMINAL_WEIGHT = 100.0
HORIZON_HOURS = 48

Shaver = Callable[[np.ndarray, float], np.ndarray]


def net_load_error(
    actual: np.ndarray, forecasts: np.ndarray, hours: float, shave: Shaver | None = None
) -> float:
    """The mean extra daily peak, as a share of the load's range.

    Row t of `forecasts` is issued at interval t. The rows cover whole days, and `actual` runs on to the
    end of the last one's horizon.
    """
    lowest, extent = actual.min(), np.ptp(actual) or 1.0
    load, steps = (actual - lowest) / extent, len(forecasts)
    ideal = np.lib.stride_tricks.sliding_window_view(load, forecasts.shape[1])[:steps]
    grids = [
        load[:steps] + (shave or shave_peaks)(np.array(each), hours)
        for each in ((forecasts - lowest) / extent, ideal)
    ]
    real, perfect = (grid.reshape(-1, round(24 / hours)).max(axis=1).mean() for grid in grids)
    return float(real - perfect)


@compiled
def shave_peaks(forecasts: np.ndarray, hours: float) -> np.ndarray:
    """The power of a lossless battery of 1 kWh and 1 kW, half full at first, under his eq. 3.22."""
    powers, energy = np.empty(len(forecasts)), 0.5
    for step in range(len(forecasts)):
        powers[step] = _first_power(
            _best_peak(forecasts[step], energy, hours), forecasts[step, 0], energy, hours
        )
        energy += powers[step] * hours
    return powers


@compiled
def _first_power(peak: float, forecast: float, energy: float, hours: float) -> float:
    """Many plans share the best peak. This is the first step of the one that charges soonest."""
    return max(min(peak - forecast, 1.0, (1.0 - energy) / hours), -1.0, -energy / hours)


@compiled
def _best_peak(forecast: np.ndarray, start: float, hours: float) -> float:
    """Under any peak, charging as soon as possible ends the fullest. The cost is then convex in the peak."""
    low, high = forecast.max() - 1.0, forecast.max()
    for _ in range(36):
        peak, energy, gain = (low + high) / 2, start, 0.0  # gain is the slope of the energy over the peak
        for load in forecast:
            energy += min(peak - load, 1.0) * hours
            gain = 0.0 if energy >= 1.0 else gain + hours * (peak - load < 1.0)
            energy = min(energy, 1.0)
            if energy < 0.0:
                break
        if energy < 0.0 or 2 * TERMINAL_WEIGHT * (start - energy) * gain > 1.0:
            low = peak
        else:
            high = peak
    return high
