"""The first run on a machine: saying that it compiles, and letting a second core help."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from numba.core import event

from dfenv.plugins import registered

_HELPER = """
import sys, dfenv
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import Controller, fit, simulate

case = Case(dfenv.load_scenario("household", {"time.test_start": "2010-08-01"}))
for controller in map(Controller, sys.argv[1:]):
    fit(controller, case)
    simulate(controller, case, case.splits.test[:2])
"""


class _FirstCompile(event.Listener):
    def __init__(self, agents: Sequence[str], say: Callable[[str], None]) -> None:
        self._agents, self._say, self._seen = agents, say, False
        self.helper: subprocess.Popen | None = None

    def on_start(self, happening: Any) -> None:
        if self._seen or not happening.data["dispatcher"].py_func.__module__.startswith("dfenv."):
            return
        self._seen = True
        self._say("Compiling for this machine, which takes up to a minute. Later runs reuse the code.")
        own = [name for name, point in registered("agent").items() if point.value.startswith("dfenv.")]
        later = [
            name for name in self._agents[len(self._agents) // 2 + 1 :] if name in own and name != "perfect"
        ]
        if later and (os.cpu_count() or 1) > 1:  # it fills the same cache
            quiet = subprocess.DEVNULL
            self.helper = subprocess.Popen(
                [sys.executable, "-c", _HELPER, *later], stdout=quiet, stderr=quiet
            )

    def on_end(self, happening: Any) -> None:
        pass


@contextmanager
def watching_the_compiler(agents: Sequence[str], say: Callable[[str], None]) -> Iterator[None]:
    """Once compiling begins, another process compiles the later half of the built-in `agents`."""
    listener = _FirstCompile(agents, say)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.helper:
            listener.helper.terminate()
            listener.helper.wait()
