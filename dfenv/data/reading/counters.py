"""Columns of whole numbers that tell the time, known by how they count and not by their headers."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR
from dfenv.data.reading.naming import find_column
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.vocabulary import ENDS, PERIOD, STARTS, TIME, role_of, words
from dfenv.data.reading.zones import skips_an_hour

PER_DAY = np.array([24, 48, 96, 144, 288, 1440])
MOST_IN_AN_HOUR = 12
ROWS = "rows"
"""As a period's column: the rows of each date count its periods."""


class Counted(NamedTuple):
    """The time of day of each row."""

    seconds: np.ndarray
    """On the wall. Where periods count through a change of the clocks, that is put at 02:00."""
    ends: bool | None
    lengths: np.ndarray | None = None
    elapsed: np.ndarray | None = None
    """Since midnight, if some day has an hour more or less."""


def whole_numbers(column: pd.Series) -> np.ndarray | None:
    """Also with a word beside them, as in "Hour 7" or "H07". None unless most cells are such."""
    if isinstance(column.dtype, pd.StringDtype):
        if 2 * column.head(40).str.contains(r"\d[.,:]\d*[1-9]").sum() > len(column.head(40)):
            return None
        column = column.str.replace(r"^[^\d-]*(\d+)(?:[.,]0+)?[\sA-Za-z*]*$", r"\1", regex=True)
    elif not pd.api.types.is_numeric_dtype(column):
        return None
    values = np.asarray(pd.to_numeric(column, errors="coerce").astype(float))
    return values if np.isnan(values).mean() <= 0.5 and not np.nanmax(values % 1) else None


def calendar_days(sheet: Sheet, places: list[int], used: set[int]) -> np.ndarray | None:
    """Dates from a year with a month and a day beside it. Of those two, the day changes more often."""
    numbers = {
        place: values for place in places if (values := whole_numbers(sheet.columns[place])) is not None
    }

    def within(place: int, least: int, most: int) -> bool:
        return place in numbers and least <= np.nanmin(numbers[place]) <= np.nanmax(numbers[place]) <= most

    found = [
        (place, *pair)
        for rank, place in enumerate(places)
        for pair in (places[rank + 1 : rank + 3], places[max(rank - 2, 0) : rank][::-1])
        if within(place, 1900, 2100) and len(pair) == 2 and all(within(each, 1, 31) for each in pair)
    ]
    if not found:
        return None
    year, *pair = min(found, key=lambda own: sum(_changes(numbers[place]) for place in own))
    pair = sorted(pair) if sheet.context.options.date_order == "mdy" else pair
    month, day = sorted(pair, key=lambda place: (not within(place, 1, 12), _changes(numbers[place])))
    parts = pd.DataFrame({"year": numbers[year], "month": numbers[month], "day": numbers[day]})
    used.update((year, month, day))
    return np.asarray((pd.to_datetime(parts, errors="coerce") - pd.Timestamp(0)).dt.days, float)


def _changes(values: np.ndarray) -> int:
    return int(np.count_nonzero(np.nan_to_num(np.diff(values))))


def time_of_day(sheet: Sheet, days: np.ndarray, used: set[int]) -> Counted | None:
    """From a column that counts through each day: its periods from 0 or 1, or times such as 2345."""
    options = sheet.context.options
    if ROWS in options.period_column and ROWS not in sheet.names:
        return periods(pd.Series(days).groupby(days).cumcount().to_numpy(float), days)
    found, named = (
        [],
        [place for place in _named(sheet, used) if sheet.columns[place].nunique() > MOST_IN_AN_HOUR][:1],
    )
    for place in named or range(len(sheet.names)):
        if place in used or (counts := whole_numbers(sheet.columns[place])) is None:
            continue
        counts, name = np.where(np.isnan(days), np.nan, counts), words(sheet.names[place])
        if np.isnan(counts).all():
            continue
        told = bool(named) or (not role_of(name) and bool(PERIOD.search(name) or TIME.search(name)))
        seconds = _unseparated(counts)
        if not (told or _runs_through(counts if seconds is None else seconds, days)):
            continue
        if seconds is not None:
            ends = bool(ENDS.search(name))
            found.append((place, Counted(seconds, ends if ends or STARTS.search(name) else None)))
            continue
        first, last = np.nanmin(counts), np.nanmax(counts)
        if first >= 0 and last <= 1500 and (named or (first <= 1 and last >= 22)):
            counts = _in_turn(counts - min(first, 1), days, bool(options.timezone))
            # Period 1 begins at midnight, whichever end it is named by. A length keeps it there.
            counted = periods(counts, days, with_lengths=first > 0 and options.stamps == "end")
            if first > 1:
                sheet.context.warn(
                    f'"{sheet.names[place]}" runs from {first:g} to {last:g}, so it is taken to count from 1 '
                    "through days of the fewest periods that hold those."
                )
            found.append((place, counted))
    if not found:
        for place in named:
            raise sheet.context.error(f'"{sheet.names[place]}" does not count the periods of a day.')
        return None
    place, counted = max(found, key=lambda each: len(pd.unique(each[1].seconds)))
    used.add(place)
    return counted


def _named(sheet: Sheet, used: set[int]) -> list[int]:
    """The columns of periods that the options name, and that are not used yet."""
    names = [name for name in sheet.context.options.period_column if name != ROWS or ROWS in sheet.names]
    places = [find_column(sheet.names, name, sheet.context) for name in names]
    return [place for place in places if place not in used]


def _runs_through(counts: np.ndarray, days: np.ndarray) -> bool:
    """Whether, within each day, it nearly always moves by one and the same step; and begins anew each day."""
    rows = pd.DataFrame({"day": days, "count": counts}).dropna().drop_duplicates()
    steps = rows.groupby("day")["count"].diff().dropna().abs()
    if len(steps) < 20 or (steps == steps.median()).mean() < 0.9:
        return False
    return bool(rows.groupby("day")["count"].min().quantile(0.5, "lower") <= steps.median())


def _unseparated(counts: np.ndarray) -> np.ndarray | None:
    """Seconds since midnight, if the numbers are times such as 15, 2345 or 234500."""
    if np.nanmax(counts) >= 230_000 and not np.nanmax(counts % 100):
        counts = counts // 100
    if 2300 <= np.nanmax(counts) <= 2400 and np.nanmax(counts % 100) < 60 and np.nanmin(counts) >= 0:
        return np.asarray(counts // 100 * HOUR + counts % 100 * 60)
    return None


def _in_turn(counts: np.ndarray, days: np.ndarray, zoned: bool) -> np.ndarray:
    """Where a long day's extra hour stands in its place as 25, or as 2A, the order of the rows counts."""
    counts, by_day = counts.copy(), pd.Series(counts).dropna().groupby(days[~np.isnan(counts)])
    distinct, sizes = by_day.nunique(), by_day.size()
    for day in distinct.index[distinct.isin(PER_DAY * 25 // 24)]:
        turns, numbers = pd.factorize(own := by_day.get_group(day))
        if (np.diff(numbers[numbers < len(numbers) * 24 // 25]) > 0).all() and numbers[0] == 0:
            counts[own.index] = turns
    for day in distinct.index[distinct.isin(PER_DAY) & (24 * sizes == 25 * distinct) & zoned]:
        if (own := by_day.get_group(day)).is_monotonic_increasing and day % 7 in (1, 2, 3):
            counts[own.index] = np.arange(len(own))
    return counts


def periods(counts: np.ndarray, days: np.ndarray, with_lengths: bool = False) -> Counted:
    """`counts` begin at 0. A day has as many as its last shows; if it is cut short, as its neighbour."""
    by_day = pd.Series(counts).groupby(days)
    most, distinct = by_day.max() + 1, by_day.nunique()
    nearest = pd.Series(PER_DAY[np.searchsorted(PER_DAY[:-1] * 25 // 24, most.to_numpy())], most.index)
    extra = (most - nearest) * 24 / nearest
    # Among days of 96 rows, one of 24 is a quarter of a day.
    before, after = nearest.shift(fill_value=0), nearest.shift(-1, fill_value=PER_DAY[-1])
    whole = (extra.abs() <= 1) & (nearest >= np.minimum(before, after))
    usual = nearest.where(whole).ffill().bfill().fillna(nearest.max())
    usual = usual.mask(most > usual * 25 / 24, nearest.where(whole).bfill()).fillna(nearest.max())
    # With the hours of a wall clock, a short day skips a number and a long one repeats it.
    inner = (most.index < most.index[-1]) | (most.index % 7 == 3) | (extra > 0)
    changes = extra.where(whole & inner & (most == distinct) & (extra.abs() == 1), 0)
    lengths, change = (each.reindex(days).to_numpy() for each in (DAY / usual, changes))
    elapsed = counts * lengths
    # On any other day, the last hour is just missing.
    springs = np.isin(days, [day for day in changes.index[changes < 0] if skips_an_hour(day)])
    seconds = (
        elapsed + HOUR * (springs & (elapsed >= 2 * HOUR)) - HOUR * ((change > 0) & (elapsed >= 3 * HOUR))
    )
    with_lengths |= usual.nunique() > 1
    return Counted(seconds, False, lengths if with_lengths else None, elapsed if changes.any() else None)


def within_the_hour(sheet: Sheet, stamps: np.ndarray, used: set[int]) -> tuple[np.ndarray, int] | None:
    """The seconds into its hour at which each row begins, and their step, from a column that counts those.

    Minutes show themselves. The numbers 1 to 4 might be four meters, so those need a header or a flag.
    """
    known = stamps[~np.isnan(stamps)]
    if not len(known) or (known % HOUR).any() or 2 * len(pd.unique(known)) > 1.1 * len(known):
        return None
    named = _named(sheet, used)
    for place in named[:1] or range(len(sheet.names)):
        if place in used or (counts := whole_numbers(sheet.columns[place])) is None:
            continue
        values, name = np.unique(counts[~np.isnan(counts)]), words(sheet.names[place])
        if (
            len(values) < 2
            or 60 % len(values)
            or np.ptp(gaps := np.diff(values))
            or values[0] not in (0, gaps[0])
        ):
            continue
        if pd.Series(counts).groupby(stamps).nunique().median() < len(values):
            continue
        minutes = gaps[0] * len(values) == 60
        if minutes or (gaps[0] == 1 and (named or PERIOD.search(name) or re.search(r"\bq\w*", name))):
            used.add(place)
            return (counts - values[0]) / gaps[0] * HOUR / len(values), HOUR // len(values)
    return None
