"""Working with a distribution that is known at a few levels."""

import numpy as np

LEVELS = np.array([0.005, 0.02, *np.arange(1, 20) / 20, 0.98, 0.995])
"""Those that the networks learn."""


def sorted_quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`np.quantile(ordered, levels, axis=0)` for sorted columns, without partitioning once for each level."""
    position = levels * (len(ordered) - 1)
    below = position.astype(int)
    above = np.minimum(below + 1, len(ordered) - 1)
    return np.asarray(ordered[below] + (position - below)[:, None] * (ordered[above] - ordered[below]))


def at_levels(quantiles: np.ndarray, known: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Interpolate `quantiles` of shape (origins, known, steps), and hold them beyond the outermost."""
    places = np.interp(levels, known, np.linspace(0, 1, len(known)))
    return np.array([sorted_quantiles(np.sort(each, axis=0), places) for each in quantiles])


def midpoints(count: int) -> np.ndarray:
    """The levels of `count` equally likely values."""
    return (np.arange(count) + 0.5) / count
