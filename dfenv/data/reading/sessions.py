"""Files of charging sessions: a row for each, with its plug-in, its plug-out and its energy."""

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from dfenv.data.reading.containers import contents
from dfenv.data.reading.context import DAY, HOUR, Context, listed
from dfenv.data.reading.dates import kind_of, read_times
from dfenv.data.reading.numbers import Numbers
from dfenv.data.reading.sheet import Sheet, from_frame, from_text
from dfenv.data.reading.vocabulary import UNITS, price_factor, unit_of, words

_DRIVERS = (r"driver|user|fahrer|nutzer|benutzer", r"vehicle|car|ev|fahrzeug", r"rfid|card|tag|karte")
_ENERGY = re.compile(r"\b(energ\w*|charged|delivered|geladen\w*|lademenge|consum\w*|verbrauch)\b")
_DURATION = re.compile(r"\b(duration|dauer|connect\w*)\b")
USUAL_KWH = (0.5, 100.0)


def read_sessions(paths: Sequence[Path], context: Context, zone: dt.tzinfo | None) -> dict[str, np.ndarray]:
    """By driver, three rows in order of arrival: plug-in and plug-out in seconds on the wall, and kWh."""
    tables = [
        _table(
            from_frame(content, inner) if isinstance(content, pd.DataFrame) else from_text(content, inner),
            zone,
        )
        for path in paths
        for inner, content in contents(path, context)
    ]
    every = pd.concat(tables).sort_values("arrives")
    if twice := every.duplicated().sum():
        context.at(paths[0].name).note(f"{twice} sessions stand twice, and count once.")
    groups = every.drop_duplicates().groupby("driver")
    return {str(driver): rows[["arrives", "leaves", "kwh"]].to_numpy().T for driver, rows in groups}


def _table(sheet: Sheet, zone: dt.tzinfo | None) -> pd.DataFrame:
    context, kinds = sheet.context, list(map(kind_of, sheet.columns))
    others = {place: column for place, column in enumerate(sheet.columns) if kinds[place] != "date"}
    numbers = Numbers(others, sheet.names, sheet.separator, context)
    moments = _moments(sheet, kinds, zone)
    if len(moments) == 1:
        moments += [moments[0] + length for length in _durations(sheet, kinds, numbers)]
    if len(moments) != 2:
        raise context.error(
            f"a session needs its plug-in and its plug-out, and {len(moments)} such times are among "
            f"{listed(sheet.names)}. Name the two with {context.flag('time_column', '[IN,OUT]')}."
        )
    arrives, leaves = moments if np.nanmedian(moments[1] - moments[0]) >= 0 else moments[::-1]
    kwh = _energy(
        sheet, [place for place in others if not kinds[place] and numbers.is_numeric(place)], numbers
    )
    sound = (leaves > arrives) & (kwh >= 0)
    if sound.mean() <= 0.5:
        raise context.error(
            f"only {sound.sum()} of {len(sound)} rows have a plug-in, a later plug-out and an energy."
        )
    if not sound.all():
        context.note(
            f"{np.sum(~sound)} sessions lack an energy, or a plug-out after their plug-in, and are left out."
        )
    return pd.DataFrame({"driver": _drivers(sheet), "arrives": arrives, "leaves": leaves, "kwh": kwh})[sound]


def _moments(sheet: Sheet, kinds: list[str | None], zone: dt.tzinfo | None) -> list[np.ndarray]:
    """Each column of times, in seconds on the wall. A date alone serves the clock times that follow it."""
    context, moments, days = sheet.context, list[np.ndarray](), np.empty(0)
    for name, column, kind in zip(sheet.names, sheet.columns, kinds, strict=True):
        chosen = context.options.time_column
        if kind not in ("date", "clock") or (
            name not in chosen if chosen else kind == "clock" and _DURATION.search(words(name))
        ):
            continue
        times = read_times(column, name, context)
        if kind == "date" and not np.nan_to_num(times.seconds).any():
            days = times.days
        elif kind == "date" or len(days):
            seconds = DAY * (times.days if kind == "date" else days) + np.nan_to_num(times.seconds)
            seconds += DAY * (seconds < moments[-1]) if moments and kind == "clock" else 0  # past midnight
            moments.append(_on_the_wall(seconds, times.offsets, zone, context))
    return moments


def _on_the_wall(
    seconds: np.ndarray, offsets: np.ndarray, zone: dt.tzinfo | None, context: Context
) -> np.ndarray:
    offsets = np.zeros(len(seconds)) if context.options.clock == "utc" else offsets
    if np.isnan(offsets).all() or (zone is None and np.nan_to_num(offsets).any()):
        return seconds
    if zone is None:
        raise context.error(
            "its times are in UTC, and the site has no zone. Pass --timezone ZONE, the site's own."
        )
    wall = pd.to_datetime(seconds - offsets, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return np.asarray((wall - pd.Timestamp(0)).total_seconds())


def _durations(sheet: Sheet, kinds: list[str | None], numbers: Numbers) -> list[np.ndarray]:
    """In seconds. A number needs its unit in its name."""
    found = []
    for place, name in enumerate(map(words, sheet.names)):
        unit = re.search(r"\b(?:(h|hours?|std)|(min|minutes?)|(s|sec|seconds?))\b", name)
        if _DURATION.search(name) and kinds[place] != "date":
            if (cells := sheet.columns[place].astype(str)).str.contains(":").mean() > 0.5:
                parts = cells.str.extract(r"(\d+):(\d\d)(?::(\d\d))?").astype(float).fillna({2: 0})
                found.append(parts.to_numpy() @ [HOUR, 60, 1])
            elif unit:
                found.append(numbers.read(place)[0] * (HOUR if unit[1] else 60 if unit[2] else 1))
    return found


def _energy(sheet: Sheet, places: list[int], numbers: Numbers) -> np.ndarray:
    context, names = sheet.context, sheet.names
    units = {place: unit_of(names[place]) or unit_of(numbers.read(place)[1]) for place in places}
    priced = [
        place
        for place in places
        if price_factor(names[place]) or re.search(r"cost|price", words(names[place]))
    ]
    with_unit = [place for place, unit in units.items() if unit and unit.energy and place not in priced]
    named = [place for place in places if _ENERGY.search(words(names[place])) and place not in priced]
    found = with_unit or named or places
    if context.options.load_column:
        found = [place for place in places if names[place] in context.options.load_column]
    if len(found) != 1:
        raise context.error(
            f"which of {listed([names[place] for place in found or places])} is a session's energy? "
            f"Pass {context.flag('load_column', 'NAME')}."
        )
    values, unit = numbers.read(found[0])[0], UNITS.get(context.options.unit or "") or units[found[0]]
    usual = np.nanmedian(values)
    if not (unit.energy if unit else USUAL_KWH[0] <= usual <= USUAL_KWH[1]):
        raise context.error(
            f'"{names[found[0]]}" has no unit of energy, and is {usual:.4g} in a usual session. '
            f"Pass {context.flag('unit', 'Wh', 'kWh')}."
        )
    if not unit:
        context.note(f'"{names[found[0]]}" is taken as the energy in kWh.')
    return np.asarray(values * (unit.kilo if unit else 1.0))


def _drivers(sheet: Sheet) -> np.ndarray | str:
    for pattern in _DRIVERS:
        for name, column in zip(sheet.names, sheet.columns, strict=True):
            if re.fullmatch(rf"({pattern})( id| name)?", words(name)):
                return np.asarray(column.astype(str).str.strip(' "'))
    return ""
