"""Forecasts in a long table: a row for each issue time and target."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, MINUTE, Context, Series, listed, show_time
from dfenv.data.reading.dates import kind_of
from dfenv.data.reading.layout import dated_rows
from dfenv.data.reading.naming import find_column
from dfenv.data.reading.numbers import Numbers
from dfenv.data.reading.run_table import (
    Cells,
    Moments,
    RunTable,
    holds_weather,
    refuse_as_other_data,
    written_times,
)
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.timing import Timing, read_timing
from dfenv.data.reading.vocabulary import ENDS, TIME, words

_ISSUE = re.compile(r"\b(issued?|ref|reference|init|initiali[sz]\w+|run|base|origin)(date)?(time)?\b")
_TARGET = re.compile(r"\b(target|valid|validity)(date)?(time)?\b")
_LEAD = re.compile(r"\b(lead(time)?|horizon|forecast (hours?|period|step))\b|^step\b")
_ISSUE_BESIDE_TARGET = re.compile(r"(time|forecast (date|time|datetime))( utc)?")
_ZONE = re.compile(r"time ?zone|tz|utc offset")
_LEAD_UNITS = {"h|hours?": HOUR, "min|minutes?": MINUTE, "s|seconds?": 1, "days?": DAY}


class _TimeColumns(NamedTuple):
    """The places of the columns that tell a row's times. Two of the three are enough."""

    issue: int | None
    target: int | None
    lead: int | None


def read_long_runs(sheet: Sheet) -> list[RunTable]:
    """The sheet's weather forecasts, or nothing if it has no issue times."""
    context, names = sheet.context, sheet.names
    if not (found := _time_columns(sheet)):
        _note_second_times(sheet)
        return []
    measures = [name for place, name in enumerate(names) if place not in found]
    if not holds_weather(measures, context):
        # A meter's file may have the issue date of its bill, and options may pick from any file.
        labels = [words(names[place]) for place in found if place is not None]
        if any(_TARGET.search(each) and TIME.search(each) for each in labels) and not _picks_columns(context):
            raise context.error(
                f"it holds forecasts by issue time, of {listed(measures, 6)}. Pass forecasts of load with "
                "--forecast file:path=FILE, those of prices with --set forecast.prices=file:path=FILE, "
                "and those of weather with --weather."
            )
        return []
    refuse_as_other_data(context)

    issue, target = (None if p is None else _timing(sheet, p, found) for p in (found.issue, found.target))
    timings = [each for each in (issue, target) if each]
    leads = np.zeros(len(timings[0].stamps)) if found.lead is None else _leads(sheet, found.lead)
    rows = dated_rows(sheet, timings[0]._replace(stamps=timings[0].stamps + 0 * (timings[-1].stamps + leads)))
    if not rows.any():
        raise context.error("no row has an issue time and a target that can be read. Give both in each row.")
    dates = [place for place in (found.issue, found.target) if place is not None]
    written = [written_times(names[p], each, rows, context) for p, each in zip(dates, timings, strict=True)]
    first, last = written[0], written[-1]
    leads = leads[rows].round().astype(np.int64)
    issued, targets = Moments(first, 0 if issue else -leads), Moments(last, 0 if target else leads)
    _check_offsets(first, last)
    _check_order(issued, targets, np.flatnonzero(rows))

    times = {place for place, name in enumerate(names) if place == found.lead or _LEAD.search(words(name))}
    cells = Cells(sheet, times.union(*(each.used for each in timings)), rows)
    columns = {
        names[p] + f" ({names[:p].count(names[p]) + 1})" * (names[p] in names[:p]): cells.values(p)
        for p in cells.measures
    }
    if not columns:
        raise context.error(f"found no column of numbers among {listed(measures)}.")
    return [RunTable(context, issued, targets, columns, cells.places(), cells.members(), cells.unused)]


def _note_second_times(sheet: Sheet) -> None:
    """They may be issue times under a name that says too little."""
    if sheet.context.kind != "weather":
        return
    dated = [
        name for name, column in zip(sheet.names, sheet.columns, strict=True) if kind_of(column) == "date"
    ]
    if len(dated) > 1 and not any(ENDS.search(words(name)) for name in dated):
        sheet.context.note(
            f"none of {listed(dated)} is taken as the time at which a forecast was issued. If one is, name "
            'it "issue_time".'
        )


def _picks_columns(context: Context) -> bool:
    return any(value for key, value in context.options if key.endswith("_column"))


def _time_columns(sheet: Sheet) -> _TimeColumns | None:
    names = [words(name) for name in sheet.names]
    if not any(_ISSUE.search(name) or _TARGET.search(name) for name in names):
        return None
    kinds = [None if _LEAD.search(name) else kind_of(c) for name, c in zip(names, sheet.columns, strict=True)]
    # A pressure in Pa may look like a spreadsheet's count of days.
    dates = [
        place
        for place, (name, kind) in enumerate(zip(names, kinds, strict=True))
        if kind == "date" or (kind == "count" and re.search(r"time|date|^(issued?|init|run|valid)$", name))
    ]
    chosen = [find_column(sheet.names, each, sheet.context) for each in sheet.context.options.time_column]
    issue = next((p for p in dates if _ISSUE.search(names[p])), None)
    targets = [p for p in dates if _TARGET.search(names[p]) and p != issue]
    leads = [p for p, name in enumerate(names) if _LEAD.search(name)]
    if issue is None and targets:
        issue = next((p for p in dates if _ISSUE_BESIDE_TARGET.fullmatch(names[p])), None)
        if issue is not None and sheet.columns[issue].equals(sheet.columns[targets[0]]):
            return None  # an analysis, which cfgrib writes in the same layout
    if issue is None:
        return _TimeColumns(None, targets[0], leads[0]) if targets and leads else None
    if chosen == [issue]:
        return None
    others = [p for p in dates if p != issue and not _ISSUE.search(names[p])]
    if targets := [p for p in chosen if p in others] or targets or others:
        return _TimeColumns(issue, min(targets, key=lambda place: bool(ENDS.search(names[place]))), None)
    leads += [p for p, name in enumerate(names) if _TARGET.search(name) and not kinds[p]]
    return _TimeColumns(issue, None, leads[0]) if leads else None


def _timing(sheet: Sheet, date: int, found: _TimeColumns) -> Timing:
    """The times in the column `date`, with those that give their hour, their end or their zone."""
    names, places, hours = [words(name) for name in sheet.names], [date], None
    for place, (name, column) in enumerate(zip(names, sheet.columns, strict=True)):
        if place in found or _LEAD.search(name):
            continue
        ending = date == found.target and ENDS.search(name) and kind_of(column) == "date"
        if ending or _ZONE.fullmatch(name) or (place == date + 1 and kind_of(column) == "clock"):
            places.append(place)
        elif place == date + 1 and re.fullmatch(r"(\w+ )?(hour|cycle)( utc)?", name):
            hours = place
    context = replace(sheet.context, options=sheet.context.options.model_copy(update={"time_column": ()}))
    timing = read_timing(Sheet([sheet.names[p] for p in places], [sheet.columns[p] for p in places], context))
    if hours is None:
        return timing._replace(used=set(places))
    if not np.nan_to_num(timing.stamps % DAY).any():
        counted = pd.to_numeric(sheet.columns[hours], errors="coerce").to_numpy(float, na_value=np.nan)
        timing = timing._replace(stamps=timing.stamps + HOUR * counted)
    return timing._replace(used={*places, hours})


def _leads(sheet: Sheet, place: int) -> np.ndarray:
    """The seconds from each row's issue time to its target."""
    name, column = sheet.names[place], sheet.columns[place]
    numbers = Numbers({place: column}, sheet.names, sheet.separator, sheet.context)
    if not numbers.is_numeric(place):  # such as "1 days 03:00:00"
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        spans = pd.to_timedelta([str(each) for each in distinct], errors="coerce")
        return np.asarray(spans.total_seconds())[codes]
    unit = next(
        (size for word, size in _LEAD_UNITS.items() if re.search(rf"\b({word})\b", words(name))), None
    )
    if unit is None:
        sheet.context.note(f'"{name}" is taken as the hours from the issue time to the target.')
    return numbers.read(place)[0] * (unit or HOUR)


def _check_offsets(issued: Series, targets: Series) -> None:
    zoned = [each for each in (issued, targets) if each.offsets is not None or each.zone]
    if len(zoned) == 1 and issued.context.options.clock != "utc":
        other = targets if zoned[0] is issued else issued
        raise issued.context.error(
            f'"{zoned[0].name}" has an offset from UTC or a zone, and "{other.name}" has none. Give both '
            f"one, or neither; or pass {issued.context.flag('clock', 'utc')} if that is in UTC."
        )


def _check_order(issued: Moments, targets: Moments, rows: np.ndarray) -> None:
    """No row may be issued after its target, or after the end of its period where the file gives one."""
    first, last = issued.written, targets.written
    shown = first.stamps + issued.later, last.stamps + targets.later
    ahead = shown[1] - shown[0] + (0 if last.lengths is None else np.nan_to_num(last.lengths))
    ahead = ahead + sum(
        sign * each.offsets for sign, each in ((1, first), (-1, last)) if each.offsets is not None
    )
    if len(late := np.flatnonzero(ahead < 0)):
        issue, target = (
            show_time(stamps[late[0]])
            + ("" if each.offsets is None else f" UTC{each.offsets[late[0]] / HOUR:+g}".removesuffix("+0"))
            for stamps, each in zip(shown, (first, last), strict=True)
        )
        advice = (
            "A lead cannot be negative."
            if first is last
            else f'Are "{first.name}" and "{last.name}" swapped, or in different time zones?'
        )
        raise first.context.error(
            f"row {rows[late[0]] + 1} below the header was issued at {issue}, after its target, {target}"
            f"{f'; so were {len(late) - 1} more' * (len(late) > 1)}. {advice} Mend that, or leave out such "
            "rows."
        )
