"""Running summaries of a series.

A live site needs only their ends, from some value `first` on. Those go on from what the values before gave,
and so are the same to the last bit: a solver's choice between near equals can turn on that.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

_FEW_PERIODS, _KEPT = 64, 256
_carried: OrderedDict[Hashable, Any] = OrderedDict()


def delay(values: np.ndarray, steps: int, period: int = 1) -> np.ndarray:
    """`values` as they were `steps` earlier. Before the start, the first `period` values repeat."""
    return np.concatenate([np.resize(values[:period], steps), values])[: len(values)]


def trailing_mean(values: np.ndarray, steps: int, first: int = 0) -> np.ndarray:
    """The mean of each value and the `steps` - 1 before it."""
    begin = max(first - steps, 0)
    before = carried(total, values[:begin]) if begin else 0.0
    return trailing_mean_after(values[begin:], steps, begin, before)[first - begin :]


def trailing_mean_after(values: np.ndarray, steps: int, count: int, before: float) -> np.ndarray:
    """The same after `count` others, whose `total` is `before`. Then the first `steps` are of no use."""
    sums = np.cumsum(np.append(before, values))[1:] if count else np.cumsum(values)
    sums[steps:] -= sums[:-steps].copy()
    return np.asarray(sums / np.minimum(np.arange(count + 1, count + len(values) + 1), steps))


def total(values: np.ndarray) -> float:
    """Added up one by one."""
    return float(np.cumsum(values)[-1])


def same_time_mean(values: np.ndarray, period: int, memory: float, first: int = 0) -> np.ndarray:
    """The mean of each value and those whole periods before it, fading over `memory` periods."""
    before, count = first // period, -(-len(values) // period)
    if not before or count - before > _FEW_PERIODS:
        by_period = pd.DataFrame(np.resize(values, (count, period)))
        return np.ravel(by_period.ewm(alpha=1 / memory).mean())[first : len(values)]
    mean = carried(_last_means, values[: before * period], period, memory)
    rows = np.resize(values[before * period :], (count - before, period))
    for row, weight in zip(rows, _weights(memory, count)[before:], strict=True):  # as pandas does it
        row[:] = mean = np.where(mean == row, row, (weight * mean + row) / (weight + 1))
    return rows.ravel()[first - before * period : len(values) - before * period]


def _last_means(values: np.ndarray, period: int, memory: float) -> np.ndarray:
    return same_time_mean(values, period, memory)[-period:].copy()


@lru_cache(maxsize=32)
def _weights(memory: float, count: int) -> list[float]:
    """For each period, the weight of all those before it."""
    alpha, weights = 1 / memory, [0.0]
    fading = 1 - 1 / (1 + (1 - alpha) / alpha)
    while len(weights) < count:
        weights.append((weights[-1] + 1) * fading)
    return weights


def carried(work_out: Callable[..., Any], values: np.ndarray, *arguments: Hashable) -> Any:
    """`work_out(values, *arguments)`, kept for other arrays of the same values."""
    key = (work_out, signature(values), arguments)
    _carried[key] = result = _carried.pop(key) if key in _carried else work_out(values, *arguments)
    if len(_carried) > _KEPT:
        _carried.popitem(last=False)
    return result


def signature(values: np.ndarray) -> tuple[int, int, int]:
    """It tells series of floats apart, far more quickly than a hash."""
    bits = np.ascontiguousarray(values, float).view(np.uint64)
    return len(bits), int(bits.sum()), int(bits[::3].sum())


def hourly_means(values: np.ndarray, hour: int) -> np.ndarray:
    """The mean of the `hour` values from each one on, along the last axis. This alone looks ahead."""
    padded = np.concatenate([values, np.repeat(values[..., -1:], hour - 1, axis=-1)], axis=-1)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, hour, axis=-1).mean(axis=-1))
