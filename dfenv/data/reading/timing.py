"""Which columns of a sheet tell the time, and what they say together."""

import re
from typing import NamedTuple
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, Context, listed
from dfenv.data.reading.dates import Times, kind_of, lengths_between, read_times
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.time_marks import across_clock_changes, closing_midnights, marks_ends, zone_column
from dfenv.data.reading.vocabulary import ENDS, PERIOD, STARTS, TIME, role_of, words
from dfenv.errors import suggest

FEWEST_SLOTS = 23
_CALENDAR = (
    "year|jahr|annee|jaar|ano|anno|yr",
    "month|monat|mois|maand|mes|mese|mo",
    "day|tag|jour|dag|dia|giorno|dy",
)
_NAMED_ZONES = {
    r"\b(cet cest|mez mesz|cest|mesz)\b": "Europe/Berlin",
    r"\b(eet eest|eest)\b": "Europe/Helsinki",
    r"\b(wet west|gmt bst|bst)\b": "Europe/London",
    r"\b(utc|gmt)\b(?! \d)": "UTC",
}
_OFFSET_AND_ZONE = re.compile(r"(?i)(?<!\S)([-+−]?\d[\d.,]*) (?!nan\b)([a-z]\S*)")


class Timing(NamedTuple):
    """When each row is. In a sheet with one row a day, `slots` gives each column's time of day."""

    stamps: np.ndarray
    """NaN for a row without a time, such as a footer."""
    offsets: np.ndarray | None
    lengths: np.ndarray | None
    ends: bool | None
    zone: str | None
    used: set[int]
    slots: dict[int, int]


def find_column(names: list[str], wanted: str, context: Context) -> int:
    """The place of the column with this name, or else of the only one whose name contains it."""
    exact = [place for place, name in enumerate(names) if name.strip() == wanted.strip()][:1] or [
        place for place, name in enumerate(names) if words(name) == words(wanted)
    ]
    if len(exact) > 1:  # such as A+ and A-
        exact = [place for place in exact if _signs(names[place]) == _signs(wanted)] or exact
    whole = [place for place, name in enumerate(names) if f" {words(wanted)} " in f" {words(name)} "]
    if len(found := exact or whole) != 1:
        hint = f"It fits {listed([names[place] for place in found])}." if found else suggest(wanted, names)
        raise context.error(f'there is no single column "{wanted}". {hint}')
    return found[0]


def _signs(name: str) -> list[str]:
    return re.findall("[+-]", name.replace("−", "-"))


def read_timing(sheet: Sheet) -> Timing:
    return _with_stated_offset(_timing_of_columns(sheet), sheet)


def _with_stated_offset(timing: Timing, sheet: Sheet) -> Timing:
    """Open-Meteo writes all times with the one offset of its preamble, also across a clock change."""
    context = sheet.context
    preamble = re.search(r"(?i)utc.?offset.?seconds(.*)", sheet.title)
    if not preamble or context.options.clock:
        return timing
    stated = _OFFSET_AND_ZONE.findall(preamble[1])
    offsets = {int(re.sub(r"[.,]0{1,2}$|[.,]", "", offset).replace("−", "-")) for offset, _ in stated}
    if len(offsets) != 1 or any(offset % 900 for offset in offsets):
        raise context.error(
            "its first rows give no single utc_offset_seconds for all its places. Download it again, with "
            "the time zone GMT."
        )
    zone = stated[0][1] if "/" in stated[0][1] and stated[0][1] in available_timezones() else None
    if timing.offsets is not None:  # Unix time is in UTC, whatever the preamble says
        return timing._replace(zone=zone)
    return timing._replace(offsets=np.full(len(timing.stamps), float(offsets.pop())), zone=zone)


def _timing_of_columns(sheet: Sheet) -> Timing:
    context, names = sheet.context, sheet.names
    slots = _slots(names, context)
    places = [find_column(names, each, context) for each in context.options.time_column] or [
        p for p in range(len(names)) if p not in slots
    ]
    kinds = {place: kind_of(sheet.columns[place]) for place in places}
    dates = [place for place in places if kinds[place] == "date"]
    dates = (
        dates
        or [p for p in places if kinds[p] == "count" and (TIME.search(words(names[p])) or p == places[0])][:2]
    )
    clocks = [place for place in places if kinds[place] == "clock"]
    used = {*dates, *clocks, *slots}

    def ending(place: int) -> bool:
        return bool(ENDS.search(words(names[place]))) and not STARTS.search(words(names[place]))

    def joined(date: int, clock: int | None) -> Times:
        times = read_times(sheet.columns[date], names[date], context)
        if clock is None:
            return times
        of_day = read_times(sheet.columns[clock], names[clock], context)
        return of_day._replace(days=times.days)

    if dates:
        # Of several, a start is better than an end, and one in UTC leaves no doubt.
        date = min(dates, key=lambda place: (ending(place), "utc" not in words(names[place])))
        times = joined(date, None)
        # A spreadsheet writes a time of day as one on its day zero.
        clocks += [p for p in dates if p != date and re.match("1899|1900", str(sheet.columns[p].iloc[0]))]
        if (
            np.nanmax(np.append(times.seconds, 0)) == 0
            and (clock := min(clocks, key=ending, default=None)) is not None
        ):
            times = joined(date, clock)
        else:
            clock = None
        label = names[date] if clock is None else f"{names[date]} {names[clock]}"
        starts = bool(STARTS.search(words(label))) or not np.isnan(times.lengths).all()
        last = date if clock is None else clock
        # The cells themselves may say "bis 00:15", or "hour ending 01:00".
        worded = not starts and ENDS.search(
            words(str(sheet.columns[last].iloc[len(sheet.columns[last]) // 2]))
        )
        ends = True if ending(last) or worded else False if starts else None
        end_date, end_clock = (
            next((p for p in group if ending(p) and p not in (date, clock)), None)
            for group in (dates, clocks)
        )
        if not ends and (end_date is not None or end_clock is not None):
            end = joined(date if end_date is None else end_date, end_clock)
            end = end._replace(days=end.days * np.nan) if end_date is None else end
            times = times._replace(
                lengths=lengths_between(
                    times._replace(seconds=np.nan_to_num(times.seconds)),
                    end._replace(seconds=np.nan_to_num(end.seconds)),
                )
            )
            ends = False
    else:
        times, label, ends = _calendar_days(sheet, used), "", None

    if (
        not slots
        and np.nanmax(np.append(times.seconds, 0)) == 0
        and (counted := _counted_periods(sheet, times.days, used)) is not None
    ):
        times, ends = times._replace(seconds=counted[0]), counted[1]
    times = across_clock_changes(closing_midnights(times))
    if ends is None and np.any(times.seconds == DAY):
        ends = True
    stamps = times.days * DAY + np.nan_to_num(times.seconds)
    if clocks and not np.isnan(times.seconds).all() and dates and clock is not None:
        stamps[np.isnan(times.seconds)] = np.nan
    known = ~np.isnan(stamps)
    if ends is None and not slots and marks_ends(stamps[known], label):
        ends = True
    zone = next((name for pattern, name in _NAMED_ZONES.items() if re.search(pattern, words(label))), None)
    if column := zone_column(sheet, stamps, used):
        used.add(column.place)
        if np.isnan(times.offsets[known]).all() and zone is None and not context.options.clock:
            times, zone = times._replace(offsets=column.offsets), column.zone
    with_offset = ~np.isnan(times.offsets[known])
    if with_offset.any() and not with_offset.all():
        raise context.error(
            f'in "{label}", some times have an offset from UTC and some have none. Export them alike.'
        )
    own = getattr(sheet.columns[dates[0]].dtype, "tz", None) if dates else None
    lengths = None if np.isnan(times.lengths).all() else times.lengths
    return Timing(
        stamps,
        times.offsets if with_offset.any() else None,
        lengths,
        False if slots else ends,
        getattr(own, "key", zone),
        used,
        slots,
    )


def _slots(names: list[str], context: Context) -> dict[int, int]:
    """For a sheet with one row a day, the second at which each column's interval starts."""
    clocks = {
        p: m
        for p, name in enumerate(names)
        if (m := re.match(r"\D{0,12}?(\d\d?):(\d\d)(?::00)?\s*([ap](?=m))?(.*\d:\d\d)?", name.lower()))
    }
    if len(clocks) >= FEWEST_SLOTS:
        hours = np.array(
            [int(m[1]) % 12 + 12 * (m[3] == "p") if m[3] else int(m[1]) for m in clocks.values()]
        )
        seconds = hours * HOUR + np.array([60 * int(m[2]) for m in clocks.values()])
        if context.options.stamps == "end" or (
            context.options.stamps is None and seconds[0] > 0 and seconds[-1] % DAY == 0
        ):
            context.note("one row a day; the columns are named by the end of their interval.")
            seconds = np.where(seconds == 0, DAY, seconds) - (seconds[1] - seconds[0])
        return dict(zip(clocks, seconds.tolist(), strict=True))
    counted = {
        p: m
        for p, name in enumerate(names)
        if (m := re.fullmatch(r"([a-z ]*?) ?(\d{1,3})(?: [a-z]+)?", words(name)))
    }
    stem = max((m[1] for m in counted.values()), key=[m[1] for m in counted.values()].count, default="")
    places = [place for place, match in counted.items() if match[1] == stem]
    if len(places) in (24, 48, 96, 144, 288) and (
        not stem or PERIOD.search(stem) or stem in ("h", "hh", "q", "p", "kwh", "value")
    ):
        return {place: rank * DAY // len(places) for rank, place in enumerate(places)}
    return {}


def _integers(column: pd.Series) -> np.ndarray:
    return np.asarray(pd.to_numeric(column, errors="coerce").astype(float))


def _counts(column: pd.Series) -> np.ndarray:
    """Whole numbers, also with a word beside them, as in "Hour 7" or "H07"."""
    if isinstance(column.dtype, pd.StringDtype):
        column = column.str.replace(r"^[\sA-Za-z]*(\d+)[\sA-Za-z*]*$", r"\1", regex=True)
    return _integers(column)


def _unseparated(counts: np.ndarray) -> np.ndarray | None:
    """Seconds since midnight, if the numbers are times such as 15, 2345 or 234500."""
    if np.nanmax(counts) >= 230_000 and not np.nanmax(counts % 100):
        counts = counts // 100
    if 2300 <= np.nanmax(counts) <= 2400 and np.nanmax(counts % 100) < 60 and np.nanmin(counts) >= 0:
        return np.asarray(counts // 100 * HOUR + counts % 100 * 60)
    return None


def _calendar_days(sheet: Sheet, used: set[int]) -> Times:
    """Dates from a column each for the year, the month and the day."""
    places = [
        next((p for p, name in enumerate(sheet.names) if re.fullmatch(pattern, words(name))), None)
        for pattern in _CALENDAR
    ]
    if None in places:
        flag = sheet.context.flag("time_column", "NAME")
        raise sheet.context.error(f"found no column of dates among {listed(sheet.names)}. Pass {flag}.")
    parts = {
        part: _integers(sheet.columns[place or 0])
        for part, place in zip(("year", "month", "day"), places, strict=True)
    }
    days = np.asarray((pd.to_datetime(pd.DataFrame(parts), errors="coerce") - pd.Timestamp(0)).dt.days, float)
    used.update(place or 0 for place in places)
    return Times(days, *np.full((3, len(days)), np.nan))


def _counted_periods(sheet: Sheet, days: np.ndarray, used: set[int]) -> tuple[np.ndarray, bool | None] | None:
    """Seconds since midnight, and whether they are ends, from a column of whole numbers.

    They are times without a separator, or count the day's hours or periods from 0 or from 1.
    """
    for place, name in enumerate(sheet.names):
        if place in used or role_of(name) or not (PERIOD.search(words(name)) or TIME.search(words(name))):
            continue
        counts = _counts(sheet.columns[place])
        if np.isnan(counts).mean() > 0.5 or np.nanmax(counts % 1):
            continue
        if (seconds := _unseparated(counts)) is not None:
            used.add(place)
            ends = bool(ENDS.search(words(name)))
            return seconds, ends if ends or STARTS.search(words(name)) else None
        if np.nanmin(counts) > 1 or not FEWEST_SLOTS - 1 <= np.nanmax(counts) <= 300:
            continue
        counts = counts - np.nanmin(counts)
        per_day = min((24, 48, 96, 144, 288), key=lambda usual: abs(usual - np.nanmax(counts)))
        seconds = counts * DAY / per_day
        # On a day of 23 or 25 hours the count runs on, while the wall clock jumps at 02:00.
        by_day = pd.Series(seconds).groupby(days)
        extra = np.round((by_day.transform("max").to_numpy() + DAY / per_day - DAY) / HOUR)
        months = pd.to_datetime(days, unit="D")
        short = (extra == -1) & (months.day_of_week == 6) & (months.month == 3)
        seconds += HOUR * (short & (seconds >= 2 * HOUR)) - HOUR * ((extra == 1) & (seconds >= 3 * HOUR))
        used.add(place)
        for other, label in enumerate(sheet.names):
            if re.fullmatch("minutes?|min", words(label)):
                seconds += 60 * _integers(sheet.columns[other])
                used.add(other)
        return np.asarray(seconds), False
    return None
