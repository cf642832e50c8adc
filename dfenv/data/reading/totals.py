"""Rows that hold the total of a day or a period, among the rows of its intervals."""

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, Series, show_time
from dfenv.data.reading.zones import pick


def without_totals(series: Series, step: int) -> Series:
    """The series of intervals, `step` seconds apart, without the rows that add others up."""
    totals = find_totals(series, step)
    if not totals.any():
        return series
    series.context.note(
        f"left out {totals.sum()} rows of totals, such as that of {show_time(series.stamps[totals][0])}."
    )
    return pick(series, ~totals)


def find_totals(series: Series, step: int) -> np.ndarray:
    """Flags for the rows that add others up."""
    if step > HOUR or len(series.stamps) < 12:
        return np.zeros(len(series.stamps), bool)
    return np.asarray(_by_length(series, step) | _by_value(series, step))


def _agree(value: np.ndarray, total: np.ndarray) -> np.ndarray:
    """A total may be rounded, even to a whole number, and so may its parts."""
    slack = 0.005 * np.abs(total) + 0.5 * ((value % 1 == 0) & (np.abs(total) > 5))
    return np.asarray((np.abs(value - total) <= slack) & (value != 0))


def _by_length(series: Series, step: int) -> np.ndarray:
    """Rows that say they last days, or that last several steps and hold the sum of the rows inside them."""
    stamps, lengths, values = series.stamps, series.lengths, np.nan_to_num(series.values)
    if lengths is None or not (long := lengths >= 2 * step).any() or long.mean() > 0.5:
        return np.zeros(len(stamps), bool)
    order = np.flatnonzero(~long)[np.argsort(stamps[~long], kind="stable")]
    sums = np.append(0, values[order].cumsum())
    first, last = (np.searchsorted(stamps[order], edge) for edge in (stamps, stamps + np.nan_to_num(lengths)))
    inside = sums[last] - sums[first]
    holds_them = (last - first > 1) & (_agree(values, inside) | ((values == 0) & (inside == 0)))
    # Where the clock goes back, an ordinary row may seem to last a day. It is neither at midnight nor large.
    for_days = (lengths >= DAY - HOUR) & (
        (stamps % DAY == 0) | (np.abs(values) > np.abs(values[order]).max())
    )
    return np.asarray(long & (holds_them | for_days))


def _by_value(series: Series, step: int) -> np.ndarray:
    """Rows out of step with the others that hold the sum of a day, a month or the whole file."""
    stamps, values = series.stamps, np.nan_to_num(series.values)
    totals = np.zeros(len(stamps), bool)
    if np.count_nonzero(values) > 12:
        totals[[0, -1]] = _agree(values[[0, -1]], values.sum() - values[[0, -1]])
    gaps = np.diff(stamps)
    if np.all(gaps >= step) or np.all(gaps <= -step):
        return totals
    off_grid = stamps % step != np.median(stamps % step)
    odd = off_grid | pd.Index(stamps).duplicated(keep=False)
    if odd.mean() > 0.25:
        return totals
    rows, sums = np.flatnonzero(odd), np.append(0, values.cumsum())
    for hours in (23, 24, 25):
        count = hours * HOUR // step
        for first, last in ((rows - count, rows), (rows + 1, rows + 1 + count)):
            first, last = np.clip([first, last], 0, len(values))
            totals[rows] |= (last - first > 3) & _agree(values[rows], sums[last] - sums[first])
    for period in ("D", "M"):
        codes = pd.factorize(stamps.astype("datetime64[s]").astype(f"datetime64[{period}]"))[0]
        kept = np.where(totals, 0, values)
        crowded = np.bincount(codes, kept != 0)[codes] > 3
        totals |= odd & crowded & _agree(values, np.bincount(codes, kept)[codes] - kept)
    # A total of nothing matches no sum, but stands where the other totals do.
    return np.asarray(totals | (off_grid & np.isin(stamps % DAY, stamps[totals] % DAY)))
