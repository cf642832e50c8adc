"""Leaving the schedule when the latest imbalance price makes that pay."""

import numpy as np

from dfenv.baselines.solver.reaction import News
from dfenv.simulation.training import Training

AGE_HOURS = 3
"""News is what a forecast of the coming interval knows beyond one that is this old."""
EDGES = np.array([0.005, 0.02, 0.06, 0.14, 0.28, 0.43, 0.57, 0.72, 0.86, 0.94, 0.98, 0.995])
"""The quantiles between the states. The tails earn most, so theirs are narrow."""
MOST_DAYS = 365
NO_NEWS = News(np.zeros((1, 2)), np.ones((1, 1)))


def fit_news(training: Training) -> News:
    """From the price forecaster's own forecasts on the training days."""
    day, days = training.site.steps_per_day, training.site.days
    origins, age = np.arange(max(days - MOST_DAYS, 1) * day, days * day), AGE_HOURS * day // 24
    if not len(origins):
        return NO_NEWS
    keys = ("long_price", "short_price", "import_price")
    fresh = training.prices(origins, 1, *keys)[..., 0]
    stale = training.prices(origins - age, age + 1, *keys)[..., -1]
    added = (fresh[:2] - fresh[2]) - (stale[:2] - stale[2])
    middle = added.mean(axis=0)
    if middle.std() < 1e-9:
        return NO_NEWS
    states = np.unique(np.searchsorted(np.quantile(middle, EDGES), middle), return_inverse=True)[1]
    visits = np.bincount(states)
    counts = np.tile(visits / len(states), (len(visits), 1))  # one more visit, which leads anywhere
    np.add.at(counts, (states[:-1], states[1:]), 1)
    means = np.transpose([np.bincount(states, each) / visits for each in added])
    return News(np.ascontiguousarray(means), counts / counts.sum(axis=1, keepdims=True))


def given_news(values: np.ndarray, news: News, added: float) -> np.ndarray:
    """The cost to go by level, between the rows of `values` for the two nearest states."""
    position = np.interp(added, news.added.mean(axis=1), np.arange(len(values)))
    below = int(position)
    return np.asarray(
        values[below] + (position - below) * (values[min(below + 1, len(values) - 1)] - values[below])
    )
