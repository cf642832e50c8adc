"""Finding the columns that options name."""

import re

from dfenv.data.reading.context import Context, listed
from dfenv.data.reading.vocabulary import words
from dfenv.errors import suggest


def matches(names: list[str], wanted: str) -> list[int]:
    """The places of the columns with this name; or else of those whose names hold its words."""
    exact = [place for place, name in enumerate(names) if name.strip() == wanted.strip()][:1] or [
        place for place, name in enumerate(names) if words(name) == words(wanted)
    ]
    if len(exact) > 1:  # such as A+ and A-
        exact = [place for place in exact if _signs(names[place]) == _signs(wanted)] or exact
    return exact or [place for place, name in enumerate(names) if f" {words(wanted)} " in f" {words(name)} "]


def find_column(names: list[str], wanted: str, context: Context) -> int:
    """The place of the only one that `matches`."""
    if len(found := matches(names, wanted)) != 1:
        hint = f"It fits {listed([names[place] for place in found])}." if found else suggest(wanted, names)
        raise context.error(f'there is no single column "{wanted}". {hint}')
    return found[0]


def kept(names: list[str], context: Context) -> list[int]:
    """The places of those that the option `ignore_column` leaves."""
    ignored = set()
    for wanted in context.options.ignore_column:
        if len(found := matches(names, wanted)) == 1:
            exact = words(names[found[0]]) == words(wanted)
            ignored |= {*found} if exact or wanted not in context.ignored else set()
            context.ignored.add(wanted)
    return [place for place in range(len(names)) if place not in ignored]


def check_ignored(names: list[str], context: Context) -> None:
    """Each name to ignore must have fitted a column of some file."""
    for wanted in set(context.options.ignore_column) - context.ignored:
        find_column(names, wanted, context)


def _signs(name: str) -> list[str]:
    return re.findall("[+-]", name.replace("−", "-"))
