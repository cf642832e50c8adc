"""Infimal convolution of curves that need not be convex.

A curve is the lower envelope of its convex runs, and convolution distributes over that. So it is exact:
convolve each pair of runs, and take the lower envelope.
"""

import numpy as np

from dfenv.baselines.solver.curves import (
    SLOPE,
    TINY,
    X,
    at,
    convolve_convex,
    copy_points,
    restrict,
    segment_after,
)
from dfenv.compiled import in_place, inlined

NO_ROOM = -1


@inlined
def convex_run(curve: np.ndarray, start: int) -> int:
    """One past the last point of the convex run that begins at point `start`."""
    stop = start + 1
    while stop < len(curve) and curve[stop, SLOPE] >= curve[stop - 1, SLOPE] - 100 * TINY:
        stop += 1
    return stop


@in_place
def convolve(a: np.ndarray, b: np.ndarray, out: np.ndarray, spare: np.ndarray) -> int:
    """The least a(u) + b(x − u). Segments must be convex; kinks may bend either way.

    `spare` holds three curves, each with the rows of `out`. Returns `NO_ROOM` if those are too few.
    """
    if len(a) + len(b) > len(out):
        return NO_ROOM
    if convex_run(b, 0) == len(b) and convex_run(a, 0) == len(a):
        return convolve_convex(a, b, out)
    b_start = size = 0
    while b_start < len(b):
        b_stop = convex_run(b, b_start)
        # Taken in this order, every partial envelope is itself a convolution, and so has no jumps.
        a_start = part = 0
        while a_start < len(a):
            a_stop = convex_run(a, a_start)
            pair = convolve_convex(a[a_start:a_stop], b[b_start:b_stop], spare[0])
            part = _lower(spare[1], part, spare[0, :pair], spare[2])
            if part == NO_ROOM:
                return NO_ROOM
            a_start = a_stop
        size = _lower(out, size, spare[1, :part], spare[2])
        if size == NO_ROOM:
            return NO_ROOM
        b_start = b_stop
    return size


@in_place
def _lower(envelope: np.ndarray, size: int, curve: np.ndarray, spare: np.ndarray) -> int:
    """Lower the `size` points of `envelope` to `curve`, which neither starts nor ends before it."""
    if size < 2:
        return copy_points(curve, envelope)
    kept = size - 1
    while kept > 0 and envelope[kept, X] >= curve[0, X]:
        kept -= 1
    # Between any two points the curves cross at most twice, and each crossing adds two points.
    if kept + 6 * (size - kept + len(curve)) > len(envelope):
        return NO_ROOM
    return kept + copy_points(spare[: _minimum(envelope[kept:size], curve, spare)], envelope[kept:])


@inlined
def _minimum(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> int:
    x, high = max(a[0, X], b[0, X]), a[-1, X]
    since, b_leads = a[0, X], False  # the curve that is lower now has been so since `since`
    i = j = size = 0
    while x < min(high, b[-1, X]):
        i, j = segment_after(a, i, x), segment_after(b, j, x)
        stop = min(a[i, X], b[j, X])
        slope_a, value_a = at(a, i, x)
        slope_b, value_b = at(b, j, x)
        # On this stretch b − a is gap + tilt·d + bend·d², with d = position − x.
        gap, tilt = value_b - value_a, slope_b - slope_a
        bend = 0.5 * (at(b, j, stop)[0] - at(a, i, stop)[0] - tilt) / (stop - x)
        margin = TINY * (1.0 + abs(value_a))
        first, second = _roots(bend, tilt, gap, stop - x)
        left = 0.0
        for right in (first, second, stop - x):
            middle = 0.5 * (left + right)
            lead = gap + (tilt + bend * middle) * middle
            if right > left and (lead > margin if b_leads else lead < -margin):
                size = restrict(b if b_leads else a, since, x + left, out, size)
                since, b_leads = x + left, not b_leads
            left = right
        x = stop
    if not b_leads:
        size = restrict(a, since, high, out, size)
        since = high
    if b[-1, X] > since:
        size = restrict(b, since, b[-1, X], out, size)
    return size


@inlined
def _roots(bend: float, tilt: float, gap: float, width: float) -> tuple[float, float]:
    """The roots of gap + tilt·d + bend·d² in order, moved into [0, width]; zero where there is none."""
    discriminant = tilt * tilt - 4 * bend * gap
    if discriminant <= 0.0:
        return 0.0, 0.0
    half = -0.5 * (tilt + np.copysign(np.sqrt(discriminant), tilt))
    one = min(max(gap / half, 0.0), width)
    other = min(max(half / bend, 0.0), width) if bend != 0.0 else 0.0
    return min(one, other), max(one, other)
