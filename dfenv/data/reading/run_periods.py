"""The periods that the rows of forecast runs stand for, and the latest value for each time."""

import numpy as np
import pandas as pd

from dfenv.data.reading.channels import Channel, grid_step, usual_step
from dfenv.data.reading.context import HOUR
from dfenv.data.reading.result import Runs

LONGEST_STEP = 12 * HOUR
"""Targets further apart in a run have a hole between them, unless no run has targets in between."""


def period_lengths(issued: np.ndarray, targets: np.ndarray, back: np.ndarray | bool = False) -> np.ndarray:
    """The seconds to the run's next target, or with `back` from its previous one, but never across a hole.

    Rows are in order of issue time and target. A model's steps grow with the lead, so a longer gap is a hole
    if shorter ones follow it, or if it stands alone and most other runs do not have it.
    """
    finest = usual_step(targets)
    gaps = pd.Series(targets).groupby(issued).diff(-1).abs()
    repeats = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    leads = targets - issued
    alike, at_lead = (gaps.groupby(keys).transform("size") for keys in ([leads, gaps.fillna(0)], leads))
    shortest_ahead = gaps[::-1].groupby(issued[::-1]).cummin()[::-1]
    steps = gaps.where(
        ((gaps <= shortest_ahead) | (repeats >= 6))
        & ((repeats > 1) | (alike > np.maximum(at_lead / 2, 1)))
        & (gaps <= max(LONGEST_STEP, finest))
    )
    usual = steps.quantile(0.5, interpolation="lower") if steps.notna().any() else finest
    forward = np.fmin(steps.groupby(issued).ffill().groupby(issued).bfill().fillna(usual), gaps)
    return np.where(back, forward.groupby(issued).shift().fillna(forward), forward).astype(np.int64)


def on_common_periods(parts: list[Runs]) -> Runs:
    """The columns of all parts, each in order of issue time and start, with rows split where steps differ."""
    if len(parts) == 1:
        return parts[0]
    runs = np.unique(np.concatenate([part.issued for part in parts]))
    first = min(part.starts.min() for part in parts)
    span = max(part.ends.max() for part in parts) - first + 1
    # The runs lie one after another on a single line of time.
    bounds = [
        np.searchsorted(runs, part.issued) * span + [part.starts - first, part.ends - first] for part in parts
    ]
    cuts = np.unique(np.concatenate(bounds, axis=1))
    columns, covered = dict[str, np.ndarray](), np.zeros(len(cuts) - 1, bool)
    for part, (starts, ends) in zip(parts, bounds, strict=True):
        rows = np.searchsorted(starts, cuts[:-1], side="right") - 1
        inside = (rows >= 0) & (cuts[:-1] < ends[rows])
        columns |= {name: np.where(inside, values[rows], np.nan) for name, values in part.columns.items()}
        covered |= inside
    starts, ends = cuts[:-1][covered], cuts[1:][covered]
    columns = {name: values[covered] for name, values in columns.items()}
    return Runs(runs[starts // span], starts % span + first, ends % span + first, columns, frozenset())


def latest_channels(runs: Runs, origins: dict[str, str]) -> dict[str, list[Channel]]:
    """For each column in `origins`, which has its name in the file, the latest run's value at each time."""
    edges = np.unique(np.concatenate([runs.starts, runs.ends]))
    order = np.argsort(runs.issued, kind="stable")
    firsts, stops = np.searchsorted(edges, runs.starts[order]), np.searchsorted(edges, runs.ends[order])
    counts = stops - firsts
    ranks = np.repeat(np.arange(len(order)), counts)
    slots = np.arange(len(ranks)) + np.repeat(stops - np.cumsum(counts), counts)
    step = min(grid_step(int(np.percentile(runs.ends - runs.starts, 1, method="higher"))), HOUR)
    channels = {}
    for name, origin in origins.items():
        by_rank, latest = np.append(runs.columns[name][order], np.nan), np.full(len(edges) - 1, -1)
        np.maximum.at(latest, slots, np.where(np.isnan(by_rank[ranks]), -1, ranks))
        values = by_rank[latest]
        mean = np.average(values[latest >= 0], weights=np.diff(edges)[latest >= 0])
        channels[name] = [Channel(origin, edges[:-1], edges[1:], values, step, mean, "the latest run")]
    return channels
