"""Files of charging sessions: a row for each, with its plug-in, its plug-out and its energy.

Their times, durations and columns are found by the code that finds a meter's.
"""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from dfenv.data.reading.containers import contents
from dfenv.data.reading.context import DAY, HOUR, Context, listed, show_time
from dfenv.data.reading.dates import Times, formatted_times, kind_of, read_times
from dfenv.data.reading.durations import named_durations, read_durations
from dfenv.data.reading.naming import check_ignored, find_column
from dfenv.data.reading.numbers import Numbers
from dfenv.data.reading.sheet import Sheet, from_frame, from_text
from dfenv.data.reading.timing import placed
from dfenv.data.reading.vocabulary import ENDS, HOME, STARTS, TIME, UNITS, price_factor, unit_of, words

_DRIVERS = (r"driver|user|fahrer|nutzer|benutzer", r"vehicle|car|ev|fahrzeug", r"rfid|card|tag|karte")
_ENERGY = re.compile(r"\b(energ\w*|charged|delivered|geladen\w*|lademenge|consum\w*|verbrauch)\b")
_DURATION = re.compile(r"\b(duration|dauer|connect\w*)\b")
USUAL_KWH = (0.5, 100.0)
MOST_A_DAY = 1.5
"""One car has no more sessions than this, on the days that it has any."""


def read_sessions(paths: Sequence[Path], context: Context, zone: dt.tzinfo | None) -> dict[str, np.ndarray]:
    """By driver, three rows in order of arrival: plug-in and plug-out in seconds on the wall, and kWh."""
    sheets = [
        (
            from_frame(content, inner) if isinstance(content, pd.DataFrame) else from_text(content, inner)
        ).without_ignored()
        for path in paths
        for inner, content in contents(path, context)
    ]
    check_ignored(sheets[0].names, sheets[0].context)
    every = pd.concat([_table(sheet, zone) for sheet in sheets]).sort_values("arrives")
    if twice := every.duplicated().sum():
        context.at(paths[0].name).note(f"{twice} sessions stand twice, and count once.")
    groups = every.drop_duplicates().groupby("driver")
    return {str(driver): rows[["arrives", "leaves", "kwh"]].to_numpy().T for driver, rows in groups}


def summarise_sessions(sessions: dict[str, np.ndarray]) -> dict[str, dict[str, Any]]:
    return {
        driver: {
            "sessions": len(kwh),
            "first": show_time(arrives[0]),
            "last": show_time(leaves[-1]),
            "kwh": float(kwh.sum()),
            "median_hours": float(np.median(leaves - arrives) / HOUR),
        }
        for driver, (arrives, leaves, kwh) in sessions.items()
    }


def _table(sheet: Sheet, zone: dt.tzinfo | None) -> pd.DataFrame:
    context, used = sheet.context, set[int]()
    arrives, leaves = _stays(sheet, zone, used)
    kwh = _energy(sheet, used)
    sound = (leaves > arrives) & (kwh >= 0)
    if sound.mean() <= 0.5:
        raise context.error(
            f"only {sound.sum()} of {len(sound)} rows have a plug-in, a later plug-out and an energy."
        )
    if not sound.all():
        context.note(
            f"{np.sum(~sound)} sessions lack an energy, or a plug-out after their plug-in, and are left out."
        )
    table = pd.DataFrame({"arrives": arrives, "leaves": leaves, "kwh": kwh})
    return table.assign(driver=_drivers(sheet, table[sound], used))[sound]


def _stays(sheet: Sheet, zone: dt.tzinfo | None, used: set[int]) -> list[np.ndarray]:
    """The plug-ins and the plug-outs: from two times, or from one and a duration."""
    context, names, lasting = sheet.context, sheet.names, {}
    if name := context.options.duration_column:
        used.add(place := find_column(names, name, context))
        lasting[name] = named_durations(sheet, place)
    moments = _moments(sheet, zone, used)
    if len(moments) == 1 and not lasting:
        chosen = [find_column(names, each, context) for each in context.options.time_column]
        for place in set(chosen if len(chosen) > 1 else range(len(names))) - used:
            likely = (
                place in chosen or _DURATION.search(words(names[place])) or TIME.search(words(names[place]))
            )
            if not likely and kind_of(sheet.columns[place]) != "clock":
                continue
            found = read_durations(sheet, place)
            if found is None and _DURATION.search(words(names[place])) and context.options.duration_unit:
                found = named_durations(sheet, place)
            if found is not None:
                lasting[names[place]] = found
                used.add(place)
        if lasting:  # a car stays longer than it charges
            name = max(lasting, key=lambda name: np.nanmedian(lasting[name]))
            context.note(
                f'"{name}" is taken as how long each session lasts. To change: '
                f"{context.flag('duration_column', 'NAME')}."
            )
    if name and len(moments) == 1:
        ((label, moment),) = moments.items()
        return (
            [moment - lasting[name], moment] if _is_end(label, context) else [moment, moment + lasting[name]]
        )
    if len(moments) != 2:
        raise context.error(
            "a session needs its plug-in and its plug-out, and it has the times "
            f"{listed([*moments]) or 'of no column'} "
            f"among {listed(names)}. Name the two with {context.flags('time_column', 'IN', 'OUT')} or, for "
            "one "
            f"time and a duration, {context.flag('duration_column', 'NAME')}."
        )
    first, second = moments.values()
    return [first, second] if np.nanmedian(second - first) >= 0 else [second, first]


def _is_end(label: str, context: Context) -> bool:
    if stamps := context.options.stamps:
        return stamps == "end"
    return bool(
        ENDS.search(words(label)) or re.search(r"out\b|stop|depart|unplug", words(label))
    ) and not STARTS.search(words(label))


def _moments(sheet: Sheet, zone: dt.tzinfo | None, used: set[int]) -> dict[str, np.ndarray]:
    """Each time by its header, in seconds on the wall. A date alone serves the clock times after it."""
    context, found, dated = sheet.context, dict[str, np.ndarray](), dict[int, Times]()
    chosen = [find_column(sheet.names, each, context) for each in context.options.time_column]
    days, date, latest = np.empty(0), "", np.empty(0)
    told = chosen and context.options.time_format
    places = [place for place in sorted(chosen) or range(len(sheet.names)) if place not in used]
    kinds = {place: "date" if told else kind_of(sheet.columns[place]) for place in places}
    if [*kinds.values()].count("date") == 1:  # it serves them all, and an end follows its start
        places.sort(key=lambda place: (kinds[place] != "date", _is_end(sheet.names[place], context)))
    for place in places:
        name, column = sheet.names[place], sheet.columns[place]
        kind, text = kinds[place], words(name)
        if kind == "count" and (chosen or not unit_of(name)):
            kind = "date" if chosen or not (HOME.search(text) or _ENERGY.search(text)) else None
        # Beside a whole time, a clock time is a duration, unless it is called an end.
        if kind not in ("date", "clock") or (
            kind == "clock" and (_DURATION.search(text) or not (date or (found and _is_end(name, context))))
        ):
            continue
        times = formatted_times([column], name, context) if told else read_times(column, name, context)
        if kind == "date" and np.isnan(times.days).all():  # such as "0 days 08:10:00"
            continue
        used.add(place)
        dated[place] = times
        if kind == "date":
            days, date = times.days, name * (not np.nan_to_num(times.seconds).any())
        if kind == "clock" or not date:
            stamps = DAY * days + np.nan_to_num(times.seconds)
            latest = stamps + (DAY * (stamps < latest) if found and kind == "clock" else 0)  # past midnight
            label = f"{date} {name}".strip()
            found[label] = _on_the_wall(
                latest, *placed(sheet, times.offsets, latest, label, set(dated)), zone, context
            )
    return found


def _on_the_wall(
    stamps: np.ndarray, offsets: np.ndarray | None, own: str | None, zone: dt.tzinfo | None, context: Context
) -> np.ndarray:
    """From times with `offsets`, or in their `own` zone, to the wall clock of the site's."""
    clock = context.options.clock
    own = "UTC" if clock == "utc" else None if clock else own
    if offsets is None and own is None:
        return stamps
    if zone is None:
        if (own != "UTC") if offsets is None else np.nan_to_num(offsets).any():
            return stamps
        raise context.error(
            "its times are in UTC, and the site has no zone. Pass --timezone ZONE, the site's own."
        )
    if offsets is None:
        moments = pd.to_datetime(stamps, unit="s").tz_localize(
            ZoneInfo(str(own)), np.ones(len(stamps), bool), "shift_forward"
        )
    else:
        moments = pd.to_datetime(stamps - offsets, unit="s", utc=True)
    return np.asarray((moments.tz_convert(zone).tz_localize(None) - pd.Timestamp(0)).total_seconds())


def _energy(sheet: Sheet, used: set[int]) -> np.ndarray:
    """That of the column which is called so or has a unit of energy. If those are two columns, it asks."""
    context, names = sheet.context, sheet.names
    others = {place: column for place, column in enumerate(sheet.columns) if place not in used}
    numbers = Numbers(others, names, sheet.separator, context)
    places = [
        p
        for p in others
        if numbers.is_numeric(p) and not (price_factor(names[p]) or re.search(r"cost|price", words(names[p])))
    ]
    places = [place for place in places if others[place].nunique() > 1] or places
    units = {place: unit_of(names[place]) or unit_of(numbers.read(place)[1]) for place in places}
    with_unit = {place for place, unit in units.items() if unit and unit.energy}
    named = {p for p in places if _ENERGY.search(words(names[p])) and (p in with_unit or not units[p])}
    readings = _readings({place: numbers.read(place)[0] for place in places})
    with_unit, named = with_unit - set(readings), named - set(readings)
    found = sorted(with_unit & named or with_unit | named or readings[1:] or places)
    if wanted := context.options.load_column:
        found = sorted({find_column(names, each, context) for each in wanted})
    elif len(found) != 1:
        raise context.error(
            f"which of {listed([names[place] for place in found] or names)} is a session's energy? "
            f"Pass {context.flag('load_column', 'NAME')}."
        )
    used.update(found, readings)
    numbers = Numbers({p: sheet.columns[p] for p in found} | others, names, sheet.separator, context)
    if not set(found) & set(readings):
        return np.sum([_in_kwh(*numbers.read(place), names[place], context) for place in found], axis=0)
    (before, _), (after, in_cells) = map(numbers.read, readings)
    context.note(f'a session\'s energy is the rise from "{names[readings[0]]}" to "{names[readings[1]]}".')
    return _in_kwh(after - before, in_cells, names[readings[1]], context)


def _readings(columns: dict[int, np.ndarray]) -> list[int]:
    """The places of a register before and after each session: a session begins where another has ended."""
    for (first, before), (last, after) in permutations(columns.items(), 2):
        handed_on = np.isin(np.unique(before), after).sum()
        if np.mean(after >= before) > 0.9 and min(handed_on, np.sum(after > before)) > 0.6 * len(before):
            return [first, last]
    return []


def _in_kwh(values: np.ndarray, in_cells: str, name: str, context: Context) -> np.ndarray:
    unit, usual = (
        UNITS.get(context.options.unit or "") or unit_of(name) or unit_of(in_cells),
        np.nanmedian(values),
    )
    changes = np.sign(np.diff(values[~np.isnan(values)]))
    if context.options.cumulative is not False and abs(changes.sum()) > max(12, 0.9 * len(changes)):
        raise context.error(
            f'"{name}" counts up, as a register does. Export each session\'s energy, or the readings at both '
            f"its ends. If these are the sessions' energies, pass {context.flag('cumulative', 'false')}."
        )
    if not (unit.energy if unit else USUAL_KWH[0] <= usual <= USUAL_KWH[1]):
        raise context.error(
            f'"{name}" has no unit of energy, and is {usual:.4g} in a usual session. '
            f"Pass {context.flag('unit', 'Wh', 'kWh')}."
        )
    if not unit:
        context.note(f'"{name}" is taken as the energy in kWh.')
    return np.asarray(values * (unit.kilo if unit else 1.0))


def _drivers(sheet: Sheet, sessions: pd.DataFrame, used: set[int]) -> np.ndarray | str:
    """By the column that is told or called so. It asks about any other that may tell several cars apart."""
    context, names = sheet.context, sheet.names
    places = [find_column(names, each, context) for each in context.options.series_column] or [
        place
        for pattern in _DRIVERS
        for place, name in enumerate(names)
        if re.fullmatch(rf"({pattern})( id| name)?", words(name))
    ][:1]
    if places:
        return np.array(
            [
                " ".join(row)
                for row in zip(*(sheet.columns[p].astype(str).str.strip(' "') for p in places), strict=True)
            ]
        )
    busy = len(sessions) > MOST_A_DAY * (sessions["arrives"] // DAY).nunique()
    for place in sorted(
        set(range(len(names))) - used, key=lambda place: (not HOME.search(words(names[place])), place)
    ):
        cells = sheet.columns[place].astype(str)[sessions.index]
        groups = sessions["arrives"].groupby(cells.to_numpy())
        side_by_side = (groups.max() - groups.min()).sum() > 1.5 * np.ptp(sessions["arrives"])
        if (
            1 < len(groups) <= len(sessions) / 4
            and side_by_side
            and (busy or HOME.search(words(names[place])))
        ):
            raise context.error(
                f'its sessions may be of several cars, which "{names[place]}" tells apart: '
                f"{listed([*cells.unique()], 4)}. "
                f"If so, pass {context.flag('series_column', names[place])}. If they are one car's, pass "
                f"{context.flags('ignore_column', *context.options.ignore_column, names[place])}."
            )
    return ""
