"""The errors that dfenv raises on purpose."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class UnsuitableError(InputError):
    """A sound agent cannot run on a sound scenario. The message says why, in one line."""


class MissingExtraError(InputError, ImportError):
    """An optional library is not installed. The message gives the command that installs it."""


class AgentError(RuntimeError):
    """An agent raised. The message names the agent; the original error is the `__cause__`."""


class SolverError(RuntimeError):
    """A solver ended without a plan."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or lists them all when none is near."""
    choices = sorted(known)
    if nearest := get_close_matches(word, choices, n=1):
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


@contextmanager
def extra(name: str, purpose: str) -> Iterator[None]:
    """Turn a failed import of an optional library into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {error.name}, which is not installed. "
            f'In dfenv\'s folder, run: {sys.executable} -m pip install ".[{name}]"'
        ) from None
