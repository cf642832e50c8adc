"""Holding the import under a cap with a battery, on courses of the load that may come."""

import numpy as np

from dfenv.compiled import Record, compiled
from dfenv.model.battery import operate, stored_change

CAPS = 24


@compiled
def peak_under(cap_kw: float, load_kw: np.ndarray, energy_kwh: float, plant: Record) -> float:
    """The highest import if the battery charges below the cap and discharges above it, while it can."""
    peak_kw = cap_kw
    for value_kw in load_kw:
        battery_kw, energy_kwh = operate(cap_kw - value_kw, energy_kwh, plant)
        peak_kw = max(peak_kw, value_kw + battery_kw)
    return peak_kw


@compiled
def lowest_cap(load_kw: np.ndarray, plant: Record) -> float:
    """The lowest cap that a battery which starts full holds through `load_kw`."""
    low_kw, high_kw = max(load_kw.max() - plant.power_kw, 0.0), max(load_kw.max(), 0.0)
    for _ in range(12):
        cap_kw = (low_kw + high_kw) / 2
        if peak_under(cap_kw, load_kw, plant.capacity_kwh, plant) > cap_kw + 1e-9:
            low_kw = cap_kw
        else:
            high_kw = cap_kw
    return high_kw


@compiled
def best_cap(paths_kw: np.ndarray, least_kw: float, energy_kwh: float, plant: Record) -> float:
    """The cap of at least `least_kw` with the lowest expected peak. A lower one empties the battery."""
    best_kw, lowest = least_kw, np.inf
    for cap_kw in least_kw + max(paths_kw.max() - least_kw, 0.0) * np.linspace(0, 1, CAPS) ** 1.5:
        total = 0.0
        for path_kw in paths_kw:
            total += peak_under(cap_kw, path_kw, energy_kwh, plant)
        if total < lowest - 1e-9:
            best_kw, lowest = cap_kw, total
    return best_kw


@compiled
def energy_needed(paths_kw: np.ndarray, cap_kw: float, plant: Record) -> np.ndarray:
    """For each path and interval, the usable kWh at its end with which the cap holds from there on."""
    needed_kwh, usable_kwh = np.zeros(paths_kw.shape), plant.capacity_kwh * (1.0 - plant.minimum_fraction)
    for path in range(len(paths_kw)):
        for step in range(paths_kw.shape[1] - 1, 0, -1):
            battery_kw = min(max(cap_kw - paths_kw[path, step], -plant.power_kw), plant.power_kw)
            needed_kwh[path, step - 1] = min(
                max(needed_kwh[path, step] - stored_change(battery_kw, plant), 0.0), usable_kwh
            )
    return needed_kwh
