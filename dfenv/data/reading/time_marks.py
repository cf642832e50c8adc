"""What the times of a sheet mark: starts or ends, on which day, and in which zone."""

import re
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, listed
from dfenv.data.reading.dates import Times, offset_of
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.vocabulary import words

_READING = re.compile(r"\b(read|reading|ablese\w*|messzeit\w*|horodate|releve|lectura|lettura|aflees\w*)\b")
_ZONE_HEADER = re.compile(
    r"\b(time ?zone|tz|zeitzone|tijdzone|tids?zone?|tidssone|fuseau|zona horaria|fuso)\b"
    r"|\b(utc|gmt) offset\b|^offset$"
)
_SURE_ZONES = {"utc", "gmt", "cet", "cest", "mez", "mesz", "eet", "eest", "aest", "aedt"}
_SUMMERS = {
    "Europe/Berlin": ("cet", "mez"),
    "Europe/Helsinki": ("eet",),
    "America/New_York": ("est",),
    "America/Chicago": ("cst",),
    "America/Denver": ("mst",),
    "America/Los_Angeles": ("pst",),
}
_PAIRS = {"cet/cest": "Europe/Berlin", "mez/mesz": "Europe/Berlin", "eet/eest": "Europe/Helsinki"}
_IN_HEADER = {
    r"\b(cet cest|mez mesz|cest|mesz)\b": "Europe/Berlin",
    r"\b(eet eest|eest)\b": "Europe/Helsinki",
    r"\b(wet west|gmt bst|bst)\b": "Europe/London",
    r"\b(utc|gmt)\b(?! \d)": "UTC",
}


class ZoneColumn(NamedTuple):
    place: int
    offsets: np.ndarray
    """NaN where it gives none."""
    zone: str | None


def marks_ends(stamps: np.ndarray, label: str) -> bool:
    """Whether times are ends, though their header has no word for that.

    So they are if they run to midnight from a first step of another length than the usual one; or if they
    are called reading times, and begin or stop as a day of ends does.
    """
    if len(stamps) < 3 or not (stamps.max() % DAY == 0 or _READING.search(words(label))):
        return False
    ordered = np.unique(stamps)
    if len(ordered) < 3:
        return False
    gaps = np.diff(ordered)
    opens, closes = ordered[0] % DAY == gaps[0] <= HOUR, ordered[-1] % DAY == 0
    if _READING.search(words(label)):
        return bool(opens or (closes and ordered[0] % DAY > 0))
    return bool(opens and closes and gaps[0] != np.median(gaps))


def closing_midnights(times: Times) -> Times:
    """Where a date's rows run to 23:45 and then 00:00, that is its 24:00."""
    midnights = np.flatnonzero(times.seconds[1:] == 0) + 1
    closing = (times.days[midnights] == times.days[midnights - 1]) & (
        times.seconds[midnights - 1] >= DAY - HOUR
    )
    # A day's total may follow its rows in the same way, but then the day has its own 00:00 too.
    opened = np.isin(times.days[midnights[closing]], times.days[midnights[~closing]]).any()
    if not closing.any() or opened or times.seconds[0] == 0 or not np.isnan(times.lengths).all():
        return times
    seconds = times.seconds.copy()
    seconds[midnights[closing]] = DAY
    return times._replace(seconds=seconds)


def across_clock_changes(times: Times) -> Times:
    """Mend the rows whose start and end are written on different sides of a clock change."""
    if np.isnan(times.lengths).all() or not np.isnan(times.offsets).all():
        return times
    rows = np.flatnonzero(
        (times.days % 7 == 3) & (times.seconds > 0) & (times.seconds <= 4 * HOUR)
    )  # Sundays
    rows = rows[(rows > 0) & (rows < len(times.days) - 1)]
    usual = times.lengths[rows - 1]
    jump = (times.lengths[rows] - usual + DAY / 2) % DAY - DAY / 2
    changed = (np.abs(jump) == HOUR) & (usual <= HOUR) & (usual == times.lengths[rows + 1])
    rows, usual, jump = rows[changed], usual[changed], jump[changed]
    seconds, lengths = times.seconds.copy(), times.lengths.copy()
    # "02:00 to 01:15" starts at the moment of the change, which is 01:00 on the new clock.
    seconds[rows] += jump * ((seconds[rows] % HOUR == 0) & (usual < HOUR))
    lengths[rows] = usual
    return times._replace(seconds=seconds, lengths=lengths)


def zone_in_header(label: str) -> str | None:
    if named := [each for each in re.findall(r"[A-Z]\w+(?:/[A-Z][\w-]+)+", label) if each in _zones()]:
        return named[0]
    text = words(re.sub(r"(?<=UTC|GMT)(?=[A-Z])", " ", label))
    return next((name for pattern, name in _IN_HEADER.items() if re.search(pattern, text)), None)


def zone_column(sheet: Sheet, stamps: np.ndarray, used: set[int]) -> ZoneColumn | None:
    """The column that gives each row's zone or offset, if there is one."""
    dated = ~np.isnan(stamps)
    if not dated.any():
        return None
    for place, (name, column) in enumerate(zip(sheet.names, sheet.columns, strict=True)):
        headed = _ZONE_HEADER.search(words(name))
        if place in used or not (headed or str(column.iloc[dated.argmax()]).strip().lower() in _SURE_ZONES):
            continue
        codes, distinct = pd.factorize(column.astype(str).where(dated, str(column.iloc[dated.argmax()])))
        cells, none = [str(cell).strip(" .") for cell in distinct], np.full(len(stamps), np.nan)
        offsets = np.array([_offset(cell.lower()) for cell in cells[:10]])
        if len(cells) == 1 and (zone := _named(cells[0])):
            return ZoneColumn(place, none, zone)
        if len(cells) == 1 and _is_loose(cells[0].lower(), stamps[dated]):
            sheet.context.note(
                f'"{name}" says {cells[0]} in summer too, which may mean standard time or the wall clock. To '
                f"settle it: {sheet.context.flag('timezone', 'ZONE')} with "
                f"{sheet.context.flag('clock', 'standard', 'wall')}."
            )
            return ZoneColumn(place, none, None)
        if 0 < len(cells) <= 10 and not np.isnan(offsets).any():
            return ZoneColumn(place, np.where(codes < 0, np.nan, offsets[codes]), None)
        if headed and any(cells):
            if not sheet.context.options.timezone:
                sheet.context.note(
                    f'"{name}" holds {listed(cells, 3)}, which is no zone known here. To give it: '
                    f"{sheet.context.flag('timezone', 'ZONE')}."
                )
            return ZoneColumn(place, none, None)
    return None


def _offset(cell: str) -> float:
    if re.fullmatch(r"[-+]?(?:1[0-4]|0?\d)(?:\.\d+)?", cell):
        return float(cell) * HOUR
    # Minutes, as in -60, are counted from either side.
    return (
        offset_of(cell)
        if re.fullmatch(r"[a-z]+|(?:utc|gmt) ?[-+]\d\d?|(?:utc|gmt)? ?[-+]\d\d:?\d\d", cell)
        else np.nan
    )


def _named(cell: str) -> str | None:
    if cell.lower() in ("utc", "z", "etc/utc"):
        return "UTC"
    return _PAIRS.get(cell.lower()) or (cell if "/" in cell and cell in _zones() else None)


@cache
def _zones() -> set[str]:
    return available_timezones()


def _is_loose(cell: str, stamps: np.ndarray) -> bool:
    """Whether a name of standard time stands beside times in summer. Many write CET and mean the zone."""
    zone = next((zone for zone, names in _SUMMERS.items() if cell in names), None)
    days = np.unique(stamps[np.abs(stamps) < 7e9] // DAY)[::7]
    return bool(zone) and any(pd.Timestamp(day * DAY + DAY / 2, unit="s", tz=zone).dst() for day in days)
