"""Which columns of a sheet tell the time, and what they say together."""

import re
from typing import NamedTuple
from zoneinfo import available_timezones

import numpy as np

from dfenv.data.reading.context import DAY, HOUR, listed
from dfenv.data.reading.counters import calendar_days, time_of_day, within_the_hour
from dfenv.data.reading.dates import Times, formatted_times, kind_of, lengths_between, read_times
from dfenv.data.reading.durations import named_durations
from dfenv.data.reading.naming import find_column
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.slots import FEWEST_SLOTS, find_slots
from dfenv.data.reading.time_marks import (
    across_clock_changes,
    closing_midnights,
    marks_ends,
    zone_column,
    zone_in_header,
)
from dfenv.data.reading.vocabulary import ENDS, STARTS, TIME, words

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
    elapsed: np.ndarray | None = None
    """As a series has them."""


class _Written(NamedTuple):
    """What the columns of dates and clock times say."""

    times: Times
    label: str = ""
    ends: bool | None = None
    zone: str | None = None
    """That of a table's own type of times."""


def read_timing(sheet: Sheet) -> Timing:
    """Dates and clock times; then what counts through each day, and through each hour; then the zone."""
    context, slots = sheet.context, find_slots(sheet)
    used, elapsed = set(slots), None
    times, label, ends, own_zone = _written(sheet, used)
    if (
        slots and len(np.unique(times.seconds[times.seconds >= 0])) >= FEWEST_SLOTS
    ):  # such as 24 numbered homes
        used, slots = used - set(slots), {}
    if (
        not slots
        and not np.nan_to_num(times.seconds).any()
        and (counted := time_of_day(sheet, times.days, used))
    ):
        times, ends, elapsed = times._replace(seconds=counted.seconds), counted.ends, counted.elapsed
        times = times if counted.lengths is None else times._replace(lengths=counted.lengths)
        times = times._replace(days=np.where(np.isnan(times.seconds), np.nan, times.days))
    times = across_clock_changes(closing_midnights(times)) if elapsed is None else times
    if ends is None and np.any(times.seconds == DAY):
        ends = True
    stamps = times.days * DAY + np.nan_to_num(times.seconds)
    if not slots and (finer := within_the_hour(sheet, stamps, used)):
        stamps, ends = stamps + finer[0] - HOUR * bool(ends), False if ends is not None else None
        times, elapsed = (
            times._replace(lengths=times.lengths * 0 + finer[1]),
            None if elapsed is None else elapsed + finer[0],
        )
    if name := context.options.duration_column:
        used.add(place := find_column(sheet.names, name, context))
        times = times._replace(lengths=named_durations(sheet, place))
        stamps = stamps - times.lengths * (
            context.options.stamps == "end" if context.options.stamps else bool(ends)
        )
        ends = False
    known = ~np.isnan(stamps)
    if ends is None and not slots and marks_ends(stamps[known], label):
        ends = True
    offsets, zone = placed(sheet, times.offsets, stamps, label, used)
    lengths = None if np.isnan(times.lengths).all() else times.lengths
    timing = Timing(
        stamps, offsets, lengths, False if slots else ends, own_zone or zone, used, slots, elapsed
    )
    return _with_stated_offset(timing, sheet)


def placed(
    sheet: Sheet, offsets: np.ndarray, stamps: np.ndarray, label: str, used: set[int]
) -> tuple[np.ndarray | None, str | None]:
    """The offsets from UTC and the zone of some times: by their cells, their header or another column."""
    known, zone = ~np.isnan(stamps), zone_in_header(label)
    if column := zone_column(sheet, stamps, used):
        used.add(column.place)
        if np.isnan(offsets[known]).all() and zone is None and not sheet.context.options.clock:
            offsets, zone = column.offsets, column.zone
    with_offset = ~np.isnan(offsets[known])
    if with_offset.any() and not with_offset.all():
        raise sheet.context.error(
            f'in "{label}", some times have an offset from UTC and some have none. Export them alike.'
        )
    return offsets if with_offset.any() else None, zone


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


def _written(sheet: Sheet, used: set[int]) -> _Written:
    context, names = sheet.context, sheet.names
    chosen = [find_column(names, each, context) for each in context.options.time_column]
    places = chosen or [place for place in range(len(names)) if place not in used]
    if context.options.time_format:
        used.update(own := chosen or places[:1])
        label = " ".join(names[place] for place in own)
        times = formatted_times([sheet.columns[place] for place in own], label, context)
        return _Written(times, label, _ending(label) or None)
    kinds = {place: kind_of(sheet.columns[place]) for place in places}
    dates = [place for place in places if kinds[place] == "date"]
    dates = (
        dates
        or [p for p in places if kinds[p] == "count" and (TIME.search(words(names[p])) or p == places[0])][:2]
    )
    clocks = [
        place
        for place in places
        if kinds[place] == "clock" and names[place] != context.options.duration_column
    ]
    used.update(dates, clocks)
    if dates:
        return _from_dates(sheet, dates, clocks)
    if (days := calendar_days(sheet, places, used)) is None:
        raise context.error(
            f"found no dates among {listed([names[place] for place in places])}. Name the columns that make "
            "up "
            f"a time with {context.flags('time_column', 'NAME')}, and give their spelling as in "
            f"{context.flag('time_format', '%d.%m.%Y %H:%M')}."
        )
    if not clocks:
        return _Written(Times(days, *np.full((3, len(days)), np.nan)))
    label = names[clock := min(clocks, key=lambda place: _ending(names[place]))]
    return _Written(
        _on_days(days, read_times(sheet.columns[clock], label, context)), label, _ending(label) or None
    )


def _ending(name: str) -> bool:
    return bool(ENDS.search(words(name))) and not STARTS.search(words(name))


def _on_days(days: np.ndarray, of_day: Times) -> Times:
    """A row without a time of day, such as a day's total, has no time."""
    return of_day._replace(days=days if np.isnan(of_day.seconds).all() else days + 0 * of_day.seconds)


def _from_dates(sheet: Sheet, dates: list[int], clocks: list[int]) -> _Written:
    names = sheet.names

    def ending(place: int) -> bool:
        return _ending(names[place])

    def read(place: int) -> Times:
        return read_times(sheet.columns[place], names[place], sheet.context)

    # Of several, a start is better than an end, and one in UTC leaves no doubt.
    date = min(dates, key=lambda place: (ending(place), "utc" not in words(names[place])))
    # A spreadsheet writes a time of day as one on its day zero.
    clocks += [p for p in dates if p != date and re.match("1899|1900", str(sheet.columns[p].iloc[0]))]
    times = read(date)
    clock = None if np.nan_to_num(times.seconds).any() else min(clocks, key=ending, default=None)
    last, label = (date, names[date]) if clock is None else (clock, f"{names[date]} {names[clock]}")
    times = times if clock is None else _on_days(times.days, read(clock))
    starts = bool(STARTS.search(words(label))) or not np.isnan(times.lengths).all()
    # The cells themselves may say "bis 00:15", or "hour ending 01:00".
    worded = not starts and ENDS.search(words(str(sheet.columns[last].iloc[len(times.days) // 2])))
    ends = True if ending(last) or worded else False if starts else None
    end_date, end_clock = (
        next((p for p in group if ending(p) and p not in (date, clock)), None) for group in (dates, clocks)
    )
    if not ends and (end_date is not None or end_clock is not None):
        days = times.days * np.nan if end_date is None else read(end_date).days
        end = read(end_date or 0 if end_clock is None else end_clock)._replace(days=days)
        start, end = (each._replace(seconds=np.nan_to_num(each.seconds)) for each in (times, end))
        times, ends = times._replace(lengths=lengths_between(start, end)), False
    return _Written(
        times, label, ends, getattr(getattr(sheet.columns[dates[0]].dtype, "tz", None), "key", None)
    )
