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


def resample(values: np.ndarray, edges: np.ndarray, new_edges: np.ndarray) -> np.ndarray:
    """The mean over each new interval of a quantity that is `values` between `edges`. Keeps the energy."""
    cuts = np.union1d(edges[(edges > new_edges[0]) & (edges < new_edges[-1])], new_edges)
    old = np.searchsorted(edges, cuts[:-1], side="right") - 1
    new = np.searchsorted(new_edges, cuts[:-1], side="right") - 1
    share = np.diff(cuts) / np.diff(new_edges)[new]
    return np.bincount(new, values[old] * share, len(new_edges) - 1)
