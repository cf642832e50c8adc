"""Filling gaps from the past, and keeping track of what was made up."""

from typing import NamedTuple

import numpy as np
import pandas as pd

MOST_FILLED_SHARE = 0.25
"""A day with more of it filled than this is invented, however short its gaps."""


class Filled(NamedTuple):
    values: np.ndarray
    short: np.ndarray
    long: np.ndarray
    """Flags for the values in gaps too long to count as measured."""


def fill_gaps(values: np.ndarray, steps_per_day: int, longest: int) -> Filled:
    """Fill each NaN with the latest value at that time of day; failing that, with the latest of any."""
    missing = np.isnan(values)
    if not missing.any():
        return Filled(values, missing, missing)
    by_day = np.append(values, np.full(-len(values) % steps_per_day, np.nan)).reshape(-1, steps_per_day)
    filled = pd.Series(np.ravel(pd.DataFrame(by_day).ffill())[: len(values)]).ffill()
    run = np.cumsum(~missing)
    long = missing & (
        (np.bincount(run[missing], minlength=run[-1] + 1)[run] > longest) | filled.isna().to_numpy()
    )
    return Filled(filled.fillna(0).to_numpy(), missing & ~long, long)


def describe_gaps(table: pd.DataFrame, step: int, longest_hours: float) -> list[str]:
    """What a run does about the gaps in `table`, whose rows are `step` seconds apart."""
    known = table.notna().all(axis=1).to_numpy()
    inside = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    edges = np.flatnonzero(np.diff(inside & ~known, prepend=False, append=False))
    hours, notes = (edges[1::2] - edges[::2]) * step / 3600, []
    if (short := hours <= longest_hours).any():
        notes.append(
            f"{short.sum()} short gaps, {hours[short].sum():g} hours in all, are filled from earlier days."
        )
    if not short.all():
        count = f"{np.sum(~short)} gaps are" if np.sum(~short) > 1 else "1 gap is"
        longest = f"{hours.max():g} hours" if hours.max() < 48 else f"{hours.max() / 24:.1f} days"
        notes.append(
            f"{count} longer than {longest_hours:g} hours; the longest is {longest}, "
            f"from {table.index[edges[::2][hours.argmax()]]:%Y-%m-%d %H:%M}."
        )
    return notes
