"""Laying data on days of equal length."""

import datetime as dt

import numpy as np
import pandas as pd


def standard_zone(moment: pd.Timestamp) -> dt.tzinfo | None:
    """The zone of `moment` without daylight saving, or None if it has no zone."""
    if moment.tz is None:
        return None
    offsets = [pd.Timestamp(moment.year, month, 1, 12).tz_localize(moment.tz).utcoffset() for month in (1, 7)]
    return dt.timezone(min(offsets))


def seconds(time: pd.DatetimeIndex) -> np.ndarray:
    """Seconds since 1970: in UTC for times with a zone, and as they are written for those without."""
    return np.asarray(time.as_unit("s").asi8)


def resample(values: np.ndarray, starts: np.ndarray, ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean between `edges` of a quantity that is `values` from each start to its end. Keeps the energy.

    The intervals are in order and do not overlap. Where they cover less than nine tenths, the mean is NaN.
    """
    if np.array_equal(starts, edges[:-1]) and np.array_equal(ends, edges[1:]):
        return values
    cuts = np.sort(np.clip(np.concatenate([starts, ends, edges]), edges[0], edges[-1]), kind="stable")
    cuts = cuts[np.append(True, np.diff(cuts) > 0)]
    old = np.maximum(np.searchsorted(starts, cuts[:-1], side="right") - 1, 0)
    new = np.searchsorted(edges, cuts[:-1], side="right") - 1
    known = (starts[old] <= cuts[:-1]) & (cuts[:-1] < ends[old]) & ~np.isnan(values[old])
    share = np.diff(cuts) / np.diff(edges)[new] * known
    total, covered = (
        np.bincount(new, weights, len(edges) - 1) for weights in (np.nan_to_num(values[old]) * share, share)
    )
    return np.where(
        covered > 1 - 1e-9, total, np.where(covered >= 0.9, total / np.maximum(covered, 0.9), np.nan)
    )
