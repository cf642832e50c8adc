"""Letting a second core compile, into the same cache, what will be needed next."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core import event


class _FirstCompile(event.Listener):
    def __init__(self, script: str, arguments: Sequence[str], tell: Callable[[], None]) -> None:
        self._command, self._tell, self._seen = [sys.executable, "-c", script, *arguments], tell, False
        self._helps = (
            bool(script) and numba.config.NUMBA_NUM_THREADS > 1 and not getattr(sys, "frozen", False)
        )
        self.helper: subprocess.Popen | None = None

    def on_start(self, happening: Any) -> None:
        if self._seen or not happening.data["dispatcher"].py_func.__module__.startswith("dfenv."):
            return
        self._seen, quiet = True, subprocess.DEVNULL
        self._tell()
        with suppress(OSError):
            if self._helps:
                self.helper = subprocess.Popen(self._command, stdin=quiet, stdout=quiet, stderr=quiet)

    def on_end(self, happening: Any) -> None:
        pass


@contextmanager
def helped_by(
    script: str, arguments: Sequence[str] = (), waits: bool = False, tell: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """If anything has to be compiled in this block, `tell` is called, and another process runs `script`.

    At the block's end that process is stopped, or with `waits` it may finish.
    """
    listener = _FirstCompile(script, arguments, tell)
    try:
        with event.install_listener("numba:compile", listener):
            yield
        if waits and listener.helper:
            listener.helper.wait()
    finally:
        if listener.helper:
            listener.helper.terminate()
            listener.helper.wait()
