"""A table of forecasts by issue time, as one file gives it, whatever its layout."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.reading.containers import check_series
from dfenv.data.reading.context import Context, Series
from dfenv.data.reading.numbers import Numbers
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.timing import Timing
from dfenv.data.reading.vocabulary import unit_of, words
from dfenv.data.reading.weather import names_weather

_COORDINATE = re.compile(r"(lat|latitude|lon|lng|longitude)( (°|deg\w*)( \w+)?)?")
_PLACE = re.compile(r"(point|location|station|site|place|city)( id| name)?")
_MEMBER = re.compile(r"(ens |ensemble )?(member|number|reali[sz]ation)( id)?|ensemble")
_NO_MEASURE = re.compile(
    r"elevation( m)?|altitude( m)?|surface|height above ground|index|(column|unnamed) \d+"
)
_GRIB_NAME = re.compile(r"[td] 2 m|[uv] 100?|ssrd|tcc|tp")


class Moments(NamedTuple):
    """A time for each row: one that the file writes, and the seconds to add once that is in UTC."""

    written: Series
    later: np.ndarray | int = 0


@dataclass(frozen=True)
class RunTable:
    """A row for each issue time, target, place and ensemble member. Rows may repeat."""

    context: Context
    issued: Moments
    targets: Moments
    columns: dict[str, np.ndarray]
    """By their names in the file."""
    places: np.ndarray
    members: np.ndarray
    """A label for each row, which is empty where the file has none."""
    unused: list[str]
    whole_runs: bool = True
    """Whether issue times are those of a model's runs, and not only a fixed time before each target."""


class Cells:
    """The columns of a sheet that tell no time: measures, places and ensemble members."""

    def __init__(self, sheet: Sheet, times: set[int], rows: np.ndarray) -> None:
        check_series(len(sheet.names), sheet.context)
        self._names = [words(name) for name in sheet.names]
        self._rows = int(rows.sum())
        self._columns = {
            place: column if rows.all() else column[rows]
            for place, column in enumerate(sheet.columns)
            if place not in times
        }
        self._numbers = Numbers(self._columns, sheet.names, sheet.separator, sheet.context)
        labels = self._named(_COORDINATE, _PLACE, _MEMBER)
        self.measures = [
            place
            for place in self._columns
            if place not in (*labels, *self._named(_NO_MEASURE)) and self._numbers.is_numeric(place)
        ]
        self.unused = [sheet.names[p] for p in self._columns if p not in (*labels, *self.measures)]

    def values(self, place: int) -> np.ndarray:
        values = self._numbers.read(place)[0]
        return np.where(np.isin(values, (-999, -9999)), np.nan, values)

    def places(self) -> np.ndarray:
        return self._labels(self._named(_COORDINATE) or self._named(_PLACE))

    def members(self) -> np.ndarray:
        return self._labels(self._named(_MEMBER))

    def _named(self, *patterns: re.Pattern[str]) -> list[int]:
        found = [p for p in self._columns if any(each.fullmatch(self._names[p]) for each in patterns)]
        return sorted(found, key=lambda place: self._names[place])

    def _labels(self, places: list[int]) -> np.ndarray:
        labels = pd.Series("", range(self._rows), dtype="string[pyarrow]")
        for place in places:
            numeric = self._numbers.is_numeric(place)
            # Rounded, so that a place is the same in single precision and in text.
            cells = self.values(place).round(4) if numeric else self._columns[place]
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            texts = [f"{each:.10g}" if numeric else str(each).strip() for each in distinct]
            labels = labels + " " + pd.array(texts, dtype="string[pyarrow]").take(codes)
        codes, distinct = pd.factorize(labels)
        return np.array([each.strip() for each in distinct], object)[codes]


def written_times(name: str, timing: Timing, rows: np.ndarray, context: Context) -> Series:
    """The times of some `rows`, as a series whose values mean nothing."""
    offsets, lengths = (None if each is None else each[rows] for each in (timing.offsets, timing.lengths))
    stamps = timing.stamps[rows].astype(np.int64)
    return Series(name, stamps, np.ones(len(stamps)), context, offsets, lengths, timing.ends, timing.zone)


def holds_weather(names: list[str], context: Context) -> bool:
    """Whether columns were given as weather, or are named so. A wind farm's megawatts are none."""
    if context.kind == "weather":
        return True
    if any(unit_of(name) and not re.search(r"\bm 2\b", words(name)) for name in names):
        return False
    return names_weather(names) or any(_GRIB_NAME.fullmatch(words(name)) for name in names)


def refuse_as_other_data(context: Context) -> None:
    """For weather forecasts, wherever a meter's values or prices are expected."""
    if context.kind in ("meter", "prices"):
        expected = "meter data" if context.kind == "meter" else "prices"
        raise context.error(
            f"it holds weather forecasts by issue time, and not {expected}. Pass it with --weather."
        )
