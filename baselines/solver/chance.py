"""Werling's chance constraints (eq. 2.24) as reserves for the day-ahead problem.

The energy constraint asks that S(e) = F(e) − F(e − capacity) is at least 1 − ε, where F is the
distribution of the cumulated forecast error and e the planned charge. Any shortfall is priced. That
penalty is zero on an interval where the level can be attained, least at the most secure charge where it
cannot, and convex near there. We take its convex hull, which changes it only where it flattens out.
"""

import numpy as np

from dfenv.baselines.solver.costs import ROWS, penalise_outside
from dfenv.baselines.solver.curves import SLOPE, VALUE, Curves, X, append, empty_curves, vee
from dfenv.compiled import Record, compiled, in_place, inlined
from dfenv.model.battery import stored_change

LEVELS = tuple(np.linspace(0, 1, 51).tolist())
"""The quantiles that stand for F. Between them it is linear."""
CELLS = 12
"""The pieces into which the range of the charge is cut."""
TANGENTS = CELLS + 2


@compiled
def shortfall_penalties(
    errors_kwh: np.ndarray, weights: np.ndarray, level: float, capacity_kwh: float
) -> Curves:
    """For each interval, its weight times the shortfall of S below `level`, over the planned charge.

    `errors_kwh` holds the error's quantiles at `LEVELS`, one column an interval.
    """
    steps = len(weights)
    points, starts = np.empty((4 * CELLS * steps, 3)), np.zeros(steps + 1, np.int64)
    gaps, hull = np.empty(CELLS + 1), np.empty((2 * CELLS + 2, 2))
    if capacity_kwh > 0.0:
        _fill_penalties(errors_kwh, weights, level, capacity_kwh, gaps, hull, Curves(points, starts))
    return Curves(points, starts)


@in_place
def _fill_penalties(
    errors_kwh: np.ndarray,
    weights: np.ndarray,
    level: float,
    capacity_kwh: float,
    gaps: np.ndarray,
    hull: np.ndarray,
    out: Curves,
) -> None:
    width = capacity_kwh / CELLS
    for step in range(len(weights)):
        _security_gaps(errors_kwh[:, step], level, capacity_kwh, gaps)
        corners = _add_corner(hull, 0, 0.0, max(gaps[0], 0.0))
        for cell in range(1, CELLS + 1):
            before, after = gaps[cell - 1], gaps[cell]
            if min(before, after) < -1e-6 and max(before, after) > 1e-6:
                corners = _add_corner(hull, corners, (cell - after / (after - before)) * width, 0.0)
            corners = _add_corner(
                hull, corners, cell * width if cell < CELLS else capacity_kwh, max(after, 0.0)
            )
        points, size = out.points[out.starts[step] :], 0
        for corner in range(1, corners):
            slope = (hull[corner, 1] - hull[corner - 1, 1]) / (hull[corner, 0] - hull[corner - 1, 0])
            for end in (corner - 1, corner):
                size = append(points, size, hull[end, 0], weights[step] * slope, weights[step] * hull[end, 1])
        out.starts[step + 1] = out.starts[step] + size


@compiled
def interval_penalties(
    errors_kwh: np.ndarray, weights: np.ndarray, level: float, capacity_kwh: float
) -> Curves:
    """Appino's eq. 21, softened: the charge and the room cover the error's central interval at `level`.

    Missing by the whole capacity costs an interval's weight.
    """
    curves, spare = empty_curves(len(weights), 8), np.empty((ROWS, 3))
    for step in range(len(weights) if capacity_kwh > 0.0 else 0):
        points = curves.points[curves.starts[step] :]
        size = vee(0.0, capacity_kwh, 0.0, (0.0, 0.0), (0.0, 0.0), points)
        low = _quantile(errors_kwh[:, step], 0.5 + 0.5 * level)
        high = capacity_kwh + _quantile(errors_kwh[:, step], 0.5 - 0.5 * level)
        size = penalise_outside(points, size, low, high, weights[step] / capacity_kwh, spare)
        curves.starts[step + 1] = curves.starts[step] + size
    return curves


def tangents(penalties: Curves) -> np.ndarray:
    """Intercepts and then slopes of the pieces of each interval's penalty, one column an interval."""
    lines = np.zeros((2, TANGENTS, len(penalties.starts) - 1))
    for step, curve in enumerate(np.split(penalties.points, penalties.starts[1:])[:-1]):
        if len(segments := curve[1:]):
            points = segments[np.unique(segments[:, SLOPE], return_index=True)[1]]
            lines[0, :, step] = np.resize(points[:, VALUE] - points[:, SLOPE] * points[:, X], TANGENTS)
            lines[1, :, step] = np.resize(points[:, SLOPE], TANGENTS)
    return lines


@in_place
def count_relaxed(
    battery_kw: np.ndarray,
    mean_kw: np.ndarray,
    band_kw: np.ndarray,
    errors_kwh: np.ndarray,
    level: float,
    plant: Record,
    energy_kwh: float,
) -> tuple[int, int]:
    """In how many intervals of a plan the power constraint gave way, and in how many the energy one."""
    power = energy = 0
    for step in range(len(battery_kw)):
        grid_kw = mean_kw[step] + battery_kw[step]
        power += not band_kw[0, step] - 1e-6 <= grid_kw <= band_kw[1, step] + 1e-6
        energy_kwh += stored_change(battery_kw[step], plant)
        quantiles = errors_kwh[:, step]
        covered = _distribution(quantiles, 0, energy_kwh + 1e-9)[1]
        covered -= _distribution(quantiles, 0, energy_kwh - plant.capacity_kwh - 1e-9)[1]
        energy += covered < level - 1 / (len(quantiles) - 1)  # F is known no more finely than this
    return power, energy


@inlined
def _security_gaps(quantiles: np.ndarray, level: float, capacity_kwh: float, gaps: np.ndarray) -> None:
    """`level` − S at each edge of a cell. The margins count an error of exactly zero as covered."""
    upper = lower = 0
    for edge in range(CELLS + 1):
        charge_kwh = edge * capacity_kwh / CELLS
        upper, not_empty = _distribution(quantiles, upper, charge_kwh + 1e-9)
        lower, overfull = _distribution(quantiles, lower, charge_kwh - capacity_kwh - 1e-9)
        gaps[edge] = level - (not_empty - overfull)


@inlined
def _distribution(quantiles: np.ndarray, rank: int, x: float) -> tuple[int, float]:
    """The number of evenly spaced quantiles up to `x`, searching on from `rank`, and F(`x`)."""
    while rank < len(quantiles) and quantiles[rank] <= x:
        rank += 1
    if rank == 0 or rank == len(quantiles):
        return rank, 1.0 if rank else 0.0
    share = (x - quantiles[rank - 1]) / (quantiles[rank] - quantiles[rank - 1])
    return rank, (rank - 1 + share) / (len(quantiles) - 1)


@inlined
def _quantile(quantiles: np.ndarray, level: float) -> float:
    position = level * (len(quantiles) - 1)
    below = min(int(position), len(quantiles) - 2)
    return float(quantiles[below] + (position - below) * (quantiles[below + 1] - quantiles[below]))


@inlined
def _add_corner(hull: np.ndarray, size: int, x: float, y: float) -> int:
    """Extend a lower convex hull to the right."""
    while size > 1:
        run, rise = hull[size - 1, 0] - hull[size - 2, 0], hull[size - 1, 1] - hull[size - 2, 1]
        if run * (y - hull[size - 2, 1]) > rise * (x - hull[size - 2, 0]):
            break
        size -= 1
    hull[size, 0], hull[size, 1] = x, y
    return size + 1
