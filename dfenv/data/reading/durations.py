"""A column that says how long each row lasts."""

import re

import numpy as np

from dfenv.data.reading.context import DAY, HOUR, MINUTE
from dfenv.data.reading.numbers import Numbers
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.vocabulary import words

_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": 1}
_IN_HEADER = re.compile(r"\b(?:(?P<h>h|hrs?|hours?|std)|(?P<m>mins?|minutes?)|(?P<s>s|secs?|seconds?))\b")


def read_durations(sheet: Sheet, place: int) -> np.ndarray | None:
    """In seconds, from 2:30:00, PT15M or "2h 30m"; or from numbers with a unit in their header."""
    cells = sheet.columns[place].astype(str).str.lower()
    if cells.str.contains(":").mean() > 0.5:
        parts = cells.str.extract(r"(?:(\d+)(?: ?d\w*,? ?|\.))?(\d+):(\d\d)(?::(\d\d))?").astype(float)
        return np.asarray(parts.fillna({0: 0, 3: 0}).to_numpy() @ list(_UNITS.values()))
    if cells.str.contains(r"\d ?[dhms]").mean() > 0.5:
        parts = [
            cells.str.extract(rf"([\d.]*\d) ?{unit}")[0].astype(float) * size for unit, size in _UNITS.items()
        ]
        return np.asarray(np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0)))
    if not (unit := _IN_HEADER.search(words(sheet.names[place]))):
        return None
    numbers = Numbers({place: sheet.columns[place]}, sheet.names, sheet.separator, sheet.context)
    return np.asarray(numbers.read(place)[0] * _UNITS[str(unit.lastgroup)])


def named_durations(sheet: Sheet, place: int) -> np.ndarray:
    """Of a column that an option names. Bare numbers have the option `duration_unit`."""
    context = sheet.context
    if unit := context.options.duration_unit:
        numbers = Numbers({place: sheet.columns[place]}, sheet.names, sheet.separator, context)
        return np.asarray(numbers.read(place)[0] * _UNITS[unit[0]])
    if (seconds := read_durations(sheet, place)) is None:
        flags = context.flag("duration_unit", "seconds", "minutes", "hours", "days")
        raise context.error(f'"{sheet.names[place]}" has no unit of time. Pass {flags}.')
    return seconds
