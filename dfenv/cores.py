"""Sharing a compiled loop over independent items among the cores.

These are plain threads. numba's own would abort a forked process, or could not be cached.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np

LEAST_NANOSECONDS = 200_000
"""Less work is not worth the time that a thread takes to wake."""


def over_cores(kernel: Callable[..., Any], items: np.ndarray, nanoseconds: float, *arguments: Any) -> None:
    """Call `kernel(part, *arguments)` on parts of `items` at once. One item takes about `nanoseconds`.

    No item may depend on another, so the result is the same on any number of cores.
    """
    if len(items) * nanoseconds < 2 * LEAST_NANOSECONDS or (threads := _threads(len(items), nanoseconds)) < 2:
        kernel(items, *arguments)
        return
    size = -(-len(items) // threads)
    others = [
        _pool().submit(kernel, items[first : first + size], *arguments)
        for first in range(size, len(items), size)
    ]
    try:
        kernel(items[:size], *arguments)
    finally:
        for other in others:
            other.result()


def _threads(count: int, nanoseconds: float) -> int:
    return int(min(count, count * nanoseconds // LEAST_NANOSECONDS, numba.config.NUMBA_NUM_THREADS))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "dfenv")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
