"""What the stages of reading share."""

import json
import re
import shlex
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from dfenv.errors import InputError
from dfenv.schema.scenario import ReadingOptions

Kind = Literal["meter", "prices", "weather"]
MINUTE, HOUR, DAY = 60, 3600, 86400
WARNING = "check this: "
"""Marks a note on data that fails a check against physics."""


@dataclass(frozen=True)
class Context:
    """The options in force, the notes so far, and the file that messages should name."""

    options: ReadingOptions
    kind: Kind | None = None
    section: str = ""
    """The scenario's table for these options, where flags do not reach them."""
    place: str = ""
    notes: list[str] = field(default_factory=list)
    ignored: set[str] = field(default_factory=set)
    """Those of the names to ignore that have fitted a column."""

    def at(self, place: str) -> "Context":
        return replace(self, place=place)

    def note(self, text: str) -> None:
        if (line := f"{self.place}: {text}") not in self.notes:
            self.notes.append(line)

    def warn(self, text: str) -> None:
        """A note that `dfenv run` shows above its table."""
        self.note(WARNING + text)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.place}: {text}")

    def flag(self, key: str, *values: str) -> str:
        """How to set the option `key` to one or another of `values`, as a shell takes it."""
        if self.section and key not in ("timezone", "price_column", "price_unit"):
            return " or ".join(f"--set {self.section}.{key}={_quoted(value)}" for value in values)
        return " or ".join(f"--{key.replace('_', '-')} {_quoted(value)}" for value in values)

    def flags(self, key: str, *values: str) -> str:
        """How to set it to all of them."""
        if self.section and len(values) > 1:
            return self.flag(key, json.dumps(values, ensure_ascii=False, separators=(",", ":")))
        return " ".join(self.flag(key, value) for value in values)


def _quoted(value: str) -> str:
    if re.fullmatch(r"[\w@%+=:./-]+", value):
        return value
    return shlex.quote(value) if set(value) & set('"$`!\\') else f'"{value}"'


PER_ROW = ("stamps", "values", "offsets", "lengths", "elapsed")
"""The fields of a series that have a value for each row, or are None."""


@dataclass(frozen=True)
class Series:
    """One quantity, as a file gives it. Times are seconds since 1970 on the file's own clock."""

    name: str
    stamps: np.ndarray
    values: np.ndarray
    context: Context
    offsets: np.ndarray | None = None
    """Seconds ahead of UTC, where the file says."""
    lengths: np.ndarray | None = None
    """Of each interval, where the file says."""
    ends: bool | None = None
    """Whether stamps mark the end of their interval, where the file says."""
    zone: str | None = None
    """A time zone that the file names."""
    surroundings: str = ""
    """The file's title rows, which may say what a column does not."""
    told_by: tuple[str, ...] = ()
    """The columns of labels that tell its rows from those of other series."""
    elapsed: np.ndarray | None = None
    """The seconds since local midnight, where numbered periods count through a change of the clocks."""
    homes: int = 1
    """How many were added up to it."""


def show_time(stamp: int) -> str:
    return str(np.datetime64(int(stamp), "s").astype("datetime64[m]")).replace("T", " ")


def listed(names: list[str], most: int = 24) -> str:
    return ", ".join(f'"{name}"' for name in names[:most]) + (", ..." if len(names) > most else "")
