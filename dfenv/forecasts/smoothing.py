"""Running summaries of a series."""

import numpy as np
import pandas as pd


def delay(values: np.ndarray, steps: int, period: int = 1) -> np.ndarray:
    """`values` as they were `steps` earlier. Before the start, the first `period` values repeat."""
    return np.concatenate([np.resize(values[:period], steps), values])[: len(values)]


def trailing_mean(values: np.ndarray, steps: int) -> np.ndarray:
    """The mean of each value and the `steps` - 1 before it."""
    total = np.cumsum(values)
    total[steps:] -= total[:-steps].copy()
    return np.asarray(total / np.minimum(np.arange(1, len(values) + 1), steps))


def same_time_mean(values: np.ndarray, period: int, memory: float) -> np.ndarray:
    """The mean of each value and those whole periods before it, fading over `memory` periods."""
    by_period = np.resize(values, (-(-len(values) // period), period))
    return np.ravel(pd.DataFrame(by_period).ewm(alpha=1 / memory).mean())[: len(values)]


def hourly_means(values: np.ndarray, hour: int) -> np.ndarray:
    """The mean of the `hour` values from each one on, along the last axis. This alone looks ahead."""
    padded = np.concatenate([values, np.repeat(values[..., -1:], hour - 1, axis=-1)], axis=-1)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, hour, axis=-1).mean(axis=-1))
