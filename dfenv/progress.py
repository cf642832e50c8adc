"""Showing how far a long step has come, from anywhere in the package."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import Progress

Advance = Callable[[float], None]
"""Takes the share that is done."""


@contextmanager
def _own_bar(description: str) -> Iterator[Advance]:
    screen = Console(stderr=True)
    if not (screen.is_terminal or screen.is_jupyter) or multiprocessing.parent_process():
        yield lambda share: None
        return
    with Progress(console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)


display: ContextVar[Callable[[str], AbstractContextManager[Advance]]] = ContextVar(
    "display", default=_own_bar
)
"""The command line puts its own here."""


def progress(description: str) -> AbstractContextManager[Advance]:
    """A bar on the terminal or in a notebook while the block runs. Workers and logs get none."""
    return display.get()(description)


def part(advance: Advance, first: float, length: float) -> Advance:
    """For a step that takes the share `length` of the whole, from `first` on."""
    return lambda share: advance(first + share * length)
