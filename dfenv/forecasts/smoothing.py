"""Running summaries of a series."""

import numpy as np
import pandas as pd

_FEW_PERIODS = 64
_MEMORIES = 40
"""What lies so many memories back has a weight below the precision of a float."""


def delay(values: np.ndarray, steps: int, period: int = 1) -> np.ndarray:
    """`values` as they were `steps` earlier. Before the start, the first `period` values repeat."""
    return np.concatenate([np.resize(values[:period], steps), values])[: len(values)]


def trailing_mean(values: np.ndarray, steps: int, first: int = 0) -> np.ndarray:
    """The mean of each value and the `steps` - 1 before it, for the values from `first` on."""
    begin = max(first - steps + 1, 0)
    total = np.cumsum(values[begin:])
    total[steps:] -= total[:-steps].copy()
    return np.asarray(total[first - begin :] / np.minimum(np.arange(first + 1, len(values) + 1), steps))


def same_time_mean(values: np.ndarray, period: int, memory: float, first: int = 0) -> np.ndarray:
    """The mean of each value and those whole periods before it, fading over `memory` periods.

    It is given for the values from `first` on. For a few periods, weighing them directly is far quicker.
    """
    before, count = first // period, -(-len(values) // period)
    if not first or count - before > _FEW_PERIODS:
        by_period = pd.DataFrame(np.resize(values, (count, period)))
        return np.ravel(by_period.ewm(alpha=1 / memory).mean())[first : len(values)]
    oldest, fading, ages = (
        max(before - round(_MEMORIES * memory), 0),
        1 - 1 / memory,
        np.arange(count - before),
    )
    earlier = fading ** np.arange(before - oldest, 0, -1) @ values[oldest * period : before * period].reshape(
        -1, period
    )
    sums = np.tril(fading ** np.abs(ages[:, None] - ages)) @ np.resize(
        values[before * period :], (len(ages), period)
    )
    sums += fading ** ages[:, None] * earlier
    means = sums / (memory * (1 - fading ** (before + ages + 1)))[:, None]
    return np.asarray(means.ravel()[first - before * period : len(values) - before * period])


def hourly_means(values: np.ndarray, hour: int) -> np.ndarray:
    """The mean of the `hour` values from each one on, along the last axis. This alone looks ahead."""
    padded = np.concatenate([values, np.repeat(values[..., -1:], hour - 1, axis=-1)], axis=-1)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, hour, axis=-1).mean(axis=-1))
