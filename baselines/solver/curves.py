"""Continuous piecewise-quadratic functions of one variable.

A curve is an array with one row a point: its position, the slope there and the value there. Between two
points the slope changes linearly. Two points in one place are a kink. Outside its points a curve is
infinite.

An operation writes its curve into `out` and returns the number of points, since allocating would cost
more than the work. Each says how many rows it may need.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from dfenv.compiled import in_place, inlined, substituted

X, SLOPE, VALUE = 0, 1, 2
TINY = 1e-11
"""Differences of position, slope or value below this are rounding."""


class Curves(NamedTuple):
    """One curve for each interval: that of interval t is `points[starts[t] : starts[t + 1]]`."""

    points: np.ndarray
    starts: np.ndarray

    def after(self, count: int) -> "Curves":
        """All but the first `count`."""
        return Curves(self.points, self.starts[count:]) if count else self


@register_jitable
def empty_curves(steps: int, rows: int) -> Curves:
    """`steps` curves with no points, and room for `rows` each."""
    return Curves(np.empty((steps * rows, 3)), np.zeros(steps + 1, np.int64))


@substituted
def curve_of(curves: Curves, place: int) -> np.ndarray:
    return curves.points[curves.starts[place] : curves.starts[place + 1]]


@inlined
def append(out: np.ndarray, size: int, x: float, slope: float, value: float) -> int:
    """Add a point to the `size` points in `out`, unless it says nothing new."""
    if size > 0 and x - out[size - 1, X] <= TINY:
        x = out[size - 1, X]
        if size > 1 and x == out[size - 2, X]:
            size -= 1
        if size == 1 or abs(slope - out[size - 1, SLOPE]) <= TINY:
            size -= 1
    elif size > 1 and slope == out[size - 1, SLOPE] and slope == out[size - 2, SLOPE]:
        size -= 1
    out[size, X], out[size, SLOPE], out[size, VALUE] = x, slope, value
    return size + 1


@inlined
def at(curve: np.ndarray, end: int, x: float) -> tuple[float, float]:
    """The slope and the value at `x`, on the segment that ends at point `end`."""
    start = max(end - 1, 0)
    width, offset = curve[end, X] - curve[start, X], x - curve[start, X]
    slope = curve[start, SLOPE]
    if width > 0.0:
        slope += (curve[end, SLOPE] - slope) * min(max(offset / width, 0.0), 1.0)
    return slope, curve[start, VALUE] + 0.5 * offset * (curve[start, SLOPE] + slope)


@inlined
def segment_after(curve: np.ndarray, end: int, x: float) -> int:
    """The end of the segment that starts at or runs through `x`, searching on from `end`."""
    while end < len(curve) - 1 and curve[end, X] <= x:
        end += 1
    return end


@inlined
def value_at(curve: np.ndarray, x: float) -> float:
    return at(curve, segment_after(curve, 0, x), x)[1]


@in_place
def vee(
    low: float,
    high: float,
    centre: float,
    left: tuple[float, float],
    right: tuple[float, float],
    out: np.ndarray,
) -> int:
    """From `low` to `high`, a·d + b·d² with d = x − `centre`; (a, b) is `left` or `right`. Needs 4 rows."""
    size = 0
    if low < centre:
        for x in (low, min(centre, high)):
            d = x - centre
            size = append(out, size, x, left[0] + 2 * left[1] * d, (left[0] + left[1] * d) * d)
    if high > centre or size == 0:
        for x in (max(centre, low), high):
            d = x - centre
            size = append(out, size, x, right[0] + 2 * right[1] * d, (right[0] + right[1] * d) * d)
    return size


@inlined
def copy_points(curve: np.ndarray, out: np.ndarray) -> int:
    for point in range(len(curve)):
        for column in range(3):
            out[point, column] = curve[point, column]
    return len(curve)


@in_place
def restrict(curve: np.ndarray, low: float, high: float, out: np.ndarray, size: int) -> int:
    """Append the part of `curve` from `low` to `high` to the `size` points in `out`. Adds no points."""
    low, high = max(low, curve[0, X]), min(high, curve[-1, X])
    first = segment_after(curve, 0, low + TINY)
    slope, value = at(curve, first, low)
    size = append(out, size, low, slope, value)
    last = len(curve) - 1
    while last > first and curve[last - 1, X] >= high - TINY:
        last -= 1
    size += copy_points(curve[first:last], out[size:])
    slope, value = at(curve, last, high)
    return append(out, size, high, slope, value)


@in_place
def add(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> int:
    """a + b, for curves over the same range. Needs both's rows."""
    i = j = size = 0
    while i < len(a) and j < len(b):
        if a[i, X] < b[j, X]:
            slope, value = at(b, j, a[i, X])
            size = append(out, size, a[i, X], a[i, SLOPE] + slope, a[i, VALUE] + value)
            i += 1
        elif b[j, X] < a[i, X]:
            slope, value = at(a, i, b[j, X])
            size = append(out, size, b[j, X], b[j, SLOPE] + slope, b[j, VALUE] + value)
            j += 1
        else:
            size = append(out, size, a[i, X], a[i, SLOPE] + b[j, SLOPE], a[i, VALUE] + b[j, VALUE])
            i, j = i + 1, j + 1
    return size


@in_place
def convolve_convex(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> int:
    """The least a(u) + b(x − u) for convex curves: positions add at equal slopes. Needs both's rows."""
    i = j = size = 0
    while i < len(a) or j < len(b):
        slope_a = a[i, SLOPE] if i < len(a) else np.inf
        slope_b = b[j, SLOPE] if j < len(b) else np.inf
        if slope_a < slope_b:
            x, value = where_slope(b, j, slope_a)
            size = append(out, size, a[i, X] + x, slope_a, a[i, VALUE] + value)
            i += 1
        elif slope_b < slope_a:
            x, value = where_slope(a, i, slope_b)
            size = append(out, size, b[j, X] + x, slope_b, b[j, VALUE] + value)
            j += 1
        else:
            size = append(out, size, a[i, X] + b[j, X], slope_a, a[i, VALUE] + b[j, VALUE])
            i, j = i + 1, j + 1
    return size


@inlined
def where_slope(curve: np.ndarray, end: int, slope: float) -> tuple[float, float]:
    """The position and value at which a convex curve has `slope`, which it passes before point `end`."""
    if end == 0:
        return curve[0, X], curve[0, VALUE]
    x, before, value = curve[end - 1, X], curve[end - 1, SLOPE], curve[end - 1, VALUE]
    if end == len(curve) or slope <= before:
        return x, value
    offset = (slope - before) * ((curve[end, X] - x) / (curve[end, SLOPE] - before))
    return x + offset, value + 0.5 * offset * (before + slope)


@in_place
def best_split(a: np.ndarray, b: np.ndarray, total: float) -> float:
    """The u with the least a(u) + b(`total` − u). Of equally good ones, that nearest to zero."""
    u, high = max(a[0, X], total - b[-1, X]), min(a[-1, X], total - b[0, X])
    best, least = u, np.inf
    i, j = 0, len(b) - 1
    while True:
        i = segment_after(a, i, u)
        while j > 1 and total - b[j - 1, X] <= u:
            j -= 1
        stop = max(min(a[i, X], total - b[max(j - 1, 0), X], high), u)
        falls = at(b, j, total - u)[0] - at(a, i, u)[0]
        rises = at(a, i, stop)[0] - at(b, j, total - stop)[0]
        if falls > TINY and rises > TINY:
            candidate = u + (stop - u) * falls / (falls + rises)
        elif falls > TINY or rises > TINY:
            candidate = stop if falls > TINY else u
        else:
            candidate = min(max(0.0, u), stop)
        cost = at(a, i, candidate)[1] + at(b, j, total - candidate)[1]
        margin = 1e-13 * (1.0 + abs(cost))
        if cost < least - margin or (cost <= least + margin and abs(candidate) < abs(best)):
            best, least = candidate, min(cost, least)
        if stop >= high:
            return best
        u = stop
