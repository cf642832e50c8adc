"""The first run on a machine: saying that it compiles, and letting a second core help."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from dfenv.code_helper import helped_by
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


def watching_the_compiler(agents: Sequence[str], say: Callable[[str], None]) -> AbstractContextManager[None]:
    """Once compiling begins, another process compiles the later half of the built-in `agents`."""
    own = [name for name, point in registered("agent").items() if point.value.startswith("dfenv.")]
    later = [name for name in agents[len(agents) // 2 + 1 :] if name in own and name != "perfect"]
    notice = "Compiling for this machine, which takes up to a minute. Later runs reuse the code."
    return helped_by(_HELPER if later else "", later, tell=lambda: say(notice))
