"""Grouping meters by the shape of their demand (Knops, 2.1.1)."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from dfenv.errors import extra

REPRESENTATIVE_DAYS = 3
WEIGHTS = {"days": 0.2, "week": 0.5, "months": 0.3}
"""His best, from section 2.2.1."""


def cluster(hourly_kw: np.ndarray, dates: pd.DatetimeIndex, count: int, seed: int) -> np.ndarray:
    """A cluster for each meter, numbered from 0 without holes. `hourly_kw` is by meter, date and hour."""
    if min(count, len(hourly_kw)) == 1:
        return np.zeros(len(hourly_kw), int)
    # Each kind of feature gets its share of the variance, however many columns it has.
    blocks = [
        block * np.sqrt(WEIGHTS[kind] / (block.var(axis=0).sum() or 1.0))
        for kind, block in shapes(hourly_kw, dates, seed).items()
    ]
    return np.unique(_k_means(np.hstack(blocks), count, 20, seed).labels_, return_inverse=True)[1]


def shapes(hourly_kw: np.ndarray, dates: pd.DatetimeIndex, seed: int) -> dict[str, np.ndarray]:
    """A row a meter: its typical days, the commonest first; its week by three hours; its months."""

    def means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.hstack([values[:, labels == each].mean(axis=1) for each in np.unique(labels)])

    days = []
    for each in _relative(hourly_kw, (2,)):
        found = _k_means(each, REPRESENTATIVE_DAYS, 3, seed)
        sizes = np.bincount(found.labels_, minlength=found.n_clusters)
        days.append(found.cluster_centers_[np.argsort(-sizes, kind="stable")].ravel())
    weeks, thirds = dates.to_period("W").asi8, hourly_kw.reshape(*hourly_kw.shape[:2], 8, 3).mean(axis=3)
    for week in np.unique(weeks):
        thirds[:, weeks == week] = _relative(thirds[:, weeks == week], (1, 2))
    return {
        "days": np.array(days),
        "week": means(thirds, dates.day_of_week),
        "months": means(_relative(hourly_kw, (1, 2)).mean(axis=2, keepdims=True), dates.month),
    }


def _relative(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Over their mean size: with PV, the mean itself can be zero."""
    return np.asarray(values / (np.abs(values).mean(axis=axes, keepdims=True) + 1e-9))


def _k_means(rows: np.ndarray, count: int, starts: int, seed: int) -> Any:
    with extra("forecast", "Clustering meters"):
        from sklearn.cluster import KMeans
        from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # rows that are alike make fewer clusters
        return KMeans(min(count, len(rows)), n_init=starts, random_state=seed).fit(rows)
