"""Talking to the user. Results go to standard output; progress and errors to standard error."""

import functools
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any, ParamSpec

import typer
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table

from dfenv.errors import AgentError, InputError
from dfenv.progress import display

Parameters = ParamSpec("Parameters")

BAD_INPUT, AGENT_FAILED, INTERRUPTED = 2, 1, 130
LOG_SECONDS = 10


def console(stderr: bool = False) -> Console:
    """A console on which users' text stays text. Output to a file is not folded to a screen's width."""
    on_screen = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False, width=None if on_screen else 200
    )


def say(message: str, style: str | None = None) -> None:
    console(stderr=True).print(message, style=style, soft_wrap=True)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))


def print_table(frame: Any, title: str, form: str = ",.2f") -> None:
    """Print a DataFrame, with its index as the first column."""
    rows = ([str(label), *(cell(value, form) for value in row)] for label, *row in frame.itertuples())
    print_cells([[str(frame.index.name or ""), *map(str, frame.columns)], *rows], title)


def print_cells(cells: list[list[str]], title: str) -> None:
    """Print a header and its rows."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, name in enumerate(cells[0]):
        table.add_column(name, justify="right" if place else "left", overflow="fold")
    for row in cells[1:]:
        table.add_row(*row)
    console().print(f"\n{title}", style="bold")
    console().print(table)


def cell(value: Any, form: str) -> str:
    if value is None or value != value:
        return "-"
    return format(value, f"z{form}") if isinstance(value, float) else str(value)


class Steps(Progress):
    """A progress bar on a screen; in a log, a line for each step and every few seconds."""

    def __init__(self, agents: Sequence[str] = ()) -> None:
        from dfenv.cli.compiling import watching_the_compiler  # numba is slow to load

        self._watching = watching_the_compiler(agents, say)
        screen = console(stderr=True)
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
        super().__init__(
            SpinnerColumn(),
            *columns,
            TimeElapsedColumn(),
            console=screen,
            transient=True,
            disable=not screen.is_terminal,
        )

    def start(self) -> None:
        # What an agent prints must not end up among the results.
        self._stdout, sys.stdout = sys.stdout, sys.stderr
        self._token = display.set(self.within)
        self._watching.__enter__()
        super().start()

    def stop(self) -> None:
        super().stop()
        self._watching.__exit__(None, None, None)
        display.reset(self._token)
        sys.stdout = self._stdout

    def begin(self, description: str, measured: bool = True) -> Callable[..., None]:
        """Replace the current step. Returns a function that takes the share done, and perhaps a remark."""
        for earlier in self.task_ids:
            self.remove_task(earlier)
        if self.disable:
            say(description)
        return self._advancing(self.add_task(description, total=1 if measured else None), description)

    @contextmanager
    def within(self, description: str) -> Iterator[Callable[..., None]]:
        """A bar below the current step's, for a part of it."""
        task = self.add_task(description, total=1)
        try:
            yield self._advancing(task, description)
        finally:
            self.remove_task(task)

    def _advancing(self, task: TaskID, description: str) -> Callable[..., None]:
        logged = monotonic()

        def advance(share: float, remark: str = "") -> None:
            nonlocal logged
            text = f"{description}, {remark}" if remark else description
            if not self.disable:
                self.update(task, completed=share, description=text)
            elif monotonic() - logged > LOG_SECONDS:
                say(f"{text}: {share:.0%}")
                logged = monotonic()

        return advance


def exit_status(error: Exception) -> int:
    return BAD_INPUT if isinstance(error, InputError) else AGENT_FAILED


def reporting_bad_input(command: Callable[Parameters, None]) -> Callable[Parameters, None]:
    """`command`, ending with one message in place of a traceback where the user can mend the cause."""

    @functools.wraps(command)
    def guarded(*arguments: Parameters.args, **options: Parameters.kwargs) -> None:
        try:
            command(*arguments, **options)
        except (InputError, AgentError) as error:
            say(f"Error: {error}", "red")
            raise typer.Exit(exit_status(error)) from None

    return guarded
