"""NEM12, the Australian standard for interval meter data (AEMO, Meter Data File Format Specification)."""

import csv
import datetime as dt
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dfenv.data.reading.containers import check_series
from dfenv.data.reading.context import DAY, HOUR, Context, Series, listed, show_time
from dfenv.data.reading.zones import MARKET_TIME
from dfenv.errors import InputError

_CHANNELS = {"E": "import", "B": "export"}
_UNITS = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_COUNTS = (24, 48, 96, 144, 288)
_START = re.compile(rb'(?im)^ *"?(?:100"?([,;\t])"?NEM1[23]|200"?([,;\t]).*\n[\s,;"]*300"?[,;\t]"?\d{8}\b)')
_QUALITY = re.compile(r"[AEFNSV](?:\d\d)?")


class _Channel(NamedTuple):
    meter: str
    suffix: str


class _Day(NamedTuple):
    energy_kwh: np.ndarray
    quality: np.ndarray
    """For each interval: Actual, Estimated ahead, Substituted, Final substitute, or Null."""
    updated: str


def is_nem12(text: bytes) -> bool:
    return bool(_START.search(text[:5000]))


def read_nem12(text: bytes, context: Context) -> list[Series]:
    """The active import and export channels. Times are market time, which has no daylight saving."""
    channels = _records(text, context)
    meters, wanted = sorted({each.meter for each in channels}), context.options.home
    chosen = [meter for meter in meters if not wanted or meter in wanted or "all" in wanted]
    if not chosen or (len(chosen) > 1 and not wanted):
        raise context.error(
            f"it has active energy for {len(meters)} meters: {listed(meters)}. Choose with "
            f"{context.flag('home', 'NMI')}."
        )
    channels = {channel: days for channel, days in channels.items() if channel.meter in chosen}
    check_series(len(channels), context)
    _start_exports_with_imports(channels, context)
    found = [_series(channel, days, context) for channel, days in channels.items()]
    if all(np.isnan(each.values).all() for each in found):
        raise context.error("all its values are estimates or null. Ask for the meter's actual readings.")
    return [each for each in found if not np.isnan(each.values).all()]


def _records(text: bytes, context: Context) -> dict[_Channel, dict[int, _Day]]:
    start = _START.search(text[:5000])
    assert start
    if start[0].endswith(b"13"):
        raise context.error("it is NEM13, which has a reading every few months. Ask for NEM12 interval data.")
    channels: dict[_Channel, dict[int, _Day]] = defaultdict(dict)
    channel, minutes, unit, latest, ended, number, others = None, 0, "", None, False, 0, set()
    try:
        rows = csv.reader(text.decode().splitlines(), delimiter=(start[1] or start[2]).decode())
        for number, row in enumerate(rows, start=1):
            kind = row[0].strip() if row else ""
            if kind == "200":
                channel = _Channel(row[1].strip(), (row[4].strip() or row[3].strip()).upper())
                unit, minutes, latest, ended = row[7].strip().lower(), int(row[8]), None, False
            elif kind == "300" and channel and channel.suffix[:1] in _CHANNELS:
                day = (dt.datetime.strptime(row[1].strip(), "%Y%m%d") - dt.datetime(1970, 1, 1)).days
                latest = _day(row, minutes, unit, context.at(f"{context.place}, line {number}"), context)
                # A later record corrects an earlier one, unless its own date says that it is the older.
                earlier = channels[channel].get(day)
                if not (earlier and latest.updated and latest.updated < earlier.updated):
                    channels[channel][day] = latest
            elif kind == "300" and channel:
                others.add(f"{channel.suffix} in {unit}")
            elif kind == "400" and latest:
                latest.quality[int(row[1]) - 1 : int(row[2])] = row[3].strip()[0]
            elif kind == "900":
                ended = True
            elif kind not in ("100", "400", "500") and sum(map(bool, row)) > 20:
                raise IndexError  # a day's values, in a record that is damaged
    except (IndexError, ZeroDivisionError, csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise context.error(f"line {number} is not a whole NEM12 record. Download the file again.") from error
    if not channels:
        raise context.error(
            f"it has no channel of active energy, E or B, only {listed(sorted(others)) or 'headers'}. "
            "Ask for those."
        )
    if active := sorted(each for each in others if each.endswith("wh")):
        context.note(f"left out the channels {listed(active)}: only E and B are the main meter's energy.")
    if not ended:
        context.note("the closing record 900 is missing, so the file may be cut short.")
    return channels


def _day(row: list[str], minutes: int, unit: str, line: Context, context: Context) -> _Day:
    """A record 300. Its values end where the quality flag stands."""
    count = said = 1440 // minutes
    if len(row) <= 2 + said or not _QUALITY.fullmatch(row[2 + said].strip()):
        flags = [place for place, cell in enumerate(row[2:]) if _QUALITY.fullmatch(cell.strip())]
        if flags:
            count = flags[0]
        elif row[2 + said].strip() or not row[1 + said].strip():
            raise IndexError
    if count != said:
        if count not in _COUNTS:
            raise line.error(
                f"it has {count} values, where intervals of {minutes} minutes make {said}. Download the "
                "file again."
            )
        context.note(
            f"it says intervals of {minutes} minutes, but days have {count} values: read as "
            f"{1440 // count} minutes."
        )
    if (factor := _UNITS.get(unit) or _UNITS.get(f"{unit}h", 0) * DAY / count / HOUR) == 0 or DAY % count:
        raise line.error(
            f'"{unit}" every {minutes} minutes is no active energy that NEM12 knows. Ask for kWh.'
        )
    values = np.array([float(cell.replace(",", ".").strip() or "nan") for cell in row[2 : 2 + count]])
    updated = "".join(row[5 + count : 6 + count]).strip()
    quality = np.full(count, row[2 + count].strip()[:1] or "A")
    return _Day(values * factor, quality, updated if len(updated) == 14 and updated.isdigit() else "")


def _start_exports_with_imports(channels: dict[_Channel, dict[int, _Day]], context: Context) -> None:
    """A meter gets its export channel when PV is installed. Until then, nothing was exported."""
    for channel, days in channels.items():
        imports = channels.get(_Channel(channel.meter, "E1"), {})
        first = min(days)
        if channel.suffix[0] == "B" and (before := [day for day in imports if day < first]):
            count = len(days[first].energy_kwh)
            days.update(dict.fromkeys(before, _Day(np.zeros(count), np.full(count, "A"), "")))
            context.note(
                f"the export channel {channel.suffix} starts on {show_time(first * DAY)[:10]}, so it is "
                "taken as "
                f"zero on the {len(before)} days before."
            )


def _series(channel: _Channel, days: dict[int, _Day], context: Context) -> Series:
    dates = sorted(days)
    counts = np.array([len(days[date].energy_kwh) for date in dates])
    stamps = np.concatenate(
        [date * DAY + np.arange(0, DAY, DAY // n) for date, n in zip(dates, counts, strict=True)]
    )
    values = np.concatenate([days[date].energy_kwh for date in dates])
    quality, lengths = (
        np.concatenate([days[date].quality for date in dates]),
        np.repeat(DAY // counts, counts),
    )
    for flags, what in (
        (quality == "E", "forward estimates (quality E), which are taken as missing"),
        (
            (quality == "S") | (quality == "F"),
            "substitutes for lost readings (quality S or F), which are kept",
        ),
    ):
        if flags.any():
            context.note(f"channel {channel.suffix} has {lengths[flags].sum() / DAY:.3g} days of {what}.")
    values[(quality == "E") | (quality == "N") | np.isinf(values)] = np.nan
    # Further channels of a kind are controlled loads or other circuits, which may come and go.
    circuit = "general" if channel.suffix[1:] == "1" else "controlled"
    name = f"{_CHANNELS[channel.suffix[0]]} {channel.meter} {channel.suffix} {circuit} kWh"
    return Series(name, stamps, values, context, lengths=lengths, ends=False, zone=MARKET_TIME)
