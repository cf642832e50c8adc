"""The limit on how deep settings may nest. The parser and all that walks them call themselves."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from dfenv.errors import InputError

MOST_LEVELS = 32

_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*')[ \t]*){{{MOST_LEVELS + 1}}}"""
)


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """`tomllib.loads`, within the limit."""
    if _LONG_KEY.search(text):  # the parser's time and memory grow with the square of a key's parts
        raise _too_deep(place)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(place) from None
    check_nesting(table, place)
    return table


def check_nesting(table: Mapping[str, Any], place: str) -> None:
    """Refuse a table whose tables and lists go deeper than the limit, or hold themselves."""
    level: list[Any] = [table]
    for _ in range(MOST_LEVELS + 1):
        items = (item for each in level for item in (each.values() if isinstance(each, Mapping) else each))
        level = list({id(item): item for item in items if isinstance(item, Mapping | list | tuple)}.values())
        if not level:
            return
    raise _too_deep(place)


def shortened(text: str) -> str:
    """`text` at a length that suits a message."""
    return text if len(text) <= 60 else f"{text[:57]}..."


def _too_deep(place: str) -> InputError:
    return InputError(
        f"{place}: lists, tables and dotted keys may nest at most {MOST_LEVELS} deep. Use fewer levels."
    )
