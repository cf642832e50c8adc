"""From a file's own clock to moments in time: offsets, zones, clock changes and interval ends."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from dfenv.data.clock import seconds, standard_zone
from dfenv.data.reading.context import DAY, HOUR, PER_ROW, Context, Series, show_time

RULES = {
    "Europe/Berlin": "central Europe",
    "Europe/London": "Britain, Ireland and Portugal",
    "Europe/Helsinki": "eastern Europe",
    "America/New_York": "North America",
    "Australia/Sydney": "south-east Australia",
    "Pacific/Auckland": "New Zealand",
}
"""One zone for each set of dates and hours at which clocks change."""
_SAME_RULES = (
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Halifax",
    "America/Anchorage",
    "Australia/Adelaide",
)
MARKET_TIME = "market"
"""As a series' zone: that of Australia's eastern market, UTC+10, where the site lies in it."""
_OUTSIDE_MARKET = ("Australia/Perth", "Australia/West", "Australia/Darwin", "Australia/North", "Pacific/")
_UNNAMED = (None, "UTC", "standard", MARKET_TIME)
_NOWHERE = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Clock:
    """The zone of some data, if any."""

    zone: dt.tzinfo | None = None
    floating: bool = False
    """Whether only the dates of its clock changes are known, and not its offset from UTC."""

    @property
    def local(self) -> bool:
        return self.zone is not None and str(self.zone) != "UTC"


def skips_an_hour(day: float) -> bool:
    """Whether clocks go forward under any of the `RULES` on this day since 1970."""
    opens = dt.datetime(1970, 1, 1) + dt.timedelta(days=day)
    return any(
        opens.replace(tzinfo=zone).timestamp() + DAY > opens.replace(hour=23, tzinfo=zone).timestamp() + HOUR
        for zone in map(ZoneInfo, RULES)
    )


def find_clock(series: list[Series], context: Context, fallback: Clock) -> Clock:
    """The zone that the options give, the file names or its times reveal; or else `fallback`."""
    if name := context.options.timezone:
        return Clock(ZoneInfo(name))
    for each in series:
        if each.zone not in _UNNAMED:
            return Clock(ZoneInfo(str(each.zone)))
    for each in series:
        if each.offsets is not None and each.offsets.any():
            return Clock(_zone_of_offsets(each))
    plain = [each for each in series if not _is_absolute(each)]
    if not plain:
        return fallback if fallback.local and not fallback.floating else Clock(ZoneInfo("UTC"))
    longest = max(plain, key=lambda each: len(each.stamps))
    if fallback.local and not fallback.floating:
        context.note(
            f"its times name no zone, so they are taken to be in {fallback.zone}, like those of the other "
            "files."
        )
        return fallback
    if longest.zone not in ("standard", MARKET_TIME) and (name := _zone_of_changes(longest)):
        # Numbered periods show the day of a change, but not its hour.
        unsure = longest.elapsed is not None and name.startswith("Europe")
        (context.warn if unsure else context.note)(
            f"its clock changes as in {RULES[name]}{', or elsewhere in Europe' * unsure}; the data is laid "
            "on "
            f"standard time. To change: {context.flag('timezone', 'ZONE')}."
        )
        return Clock(ZoneInfo(name), floating=not name.startswith("Europe"))
    return fallback if fallback.floating else Clock()


def on_one_clock(series: list[Series], clock: Clock) -> list[Series]:
    """Where one column fills the skipped hour with zeros, its whole file is on the wall clock.

    PV, which is zero on every night, cannot tell by itself.
    """

    def zero_filled(each: Series) -> bool:
        if clock.zone is None or each.zone or _is_absolute(each) or len(each.stamps) < 2:
            return False
        step = int(np.median(np.abs(np.diff(each.stamps))))
        for shift in {True: [step], False: [0], None: [0, step]}[each.ends]:
            skipped = _both_ways((each.stamps - shift).tobytes(), clock.zone)[0] == _NOWHERE
            if skipped.any() and not _keeps_running(each.values, skipped):
                return True
        return False

    places = {each.context.place for each in series if zero_filled(each)}
    return [
        replace(each, zone=each.zone or str(clock.zone)) if each.context.place in places else each
        for each in series
    ]


def place_in_time(series: Series, clock: Clock, step: int, back: bool) -> Series:
    """The series with stamps in UTC, where there is a zone. With `back`, they move a `step` earlier."""
    context, stamps, shift = series.context, series.stamps, _own_steps(series, step) if back else 0
    if _is_absolute(series):
        if clock.zone is None or clock.floating:
            raise context.error(
                "its times are in UTC or have offsets, and those of another file have no zone. Pass "
                f"{context.flag('timezone', 'ZONE')}."
            )
        return replace(
            series, stamps=stamps - shift - (0 if series.offsets is None else series.offsets.astype(np.int64))
        )
    if clock.zone is None:
        return replace(series, stamps=stamps - shift)

    outside = clock.floating or str(clock.zone).startswith(_OUTSIDE_MARKET)
    if series.zone == MARKET_TIME and not (outside or context.options.clock):
        return replace(series, stamps=stamps - shift - 10 * HOUR)

    # A file that names its zone is in that, wherever the site is.
    zone = clock.zone if series.zone in _UNNAMED else ZoneInfo(str(series.zone))
    if (counted := _counted_from_midnight(series, zone)) is not None:
        return replace(series, stamps=counted - shift)
    # An interval's end may be written on the clock of its start, or on that of its end.
    options = [_to_utc(stamps - shift, series.values, zone)]
    if back:
        options.append(
            np.where((moved := _to_utc(stamps, series.values, zone)) == _NOWHERE, _NOWHERE, moved - shift)
        )
    utc = min(options, key=lambda each: _flaws(each, step))
    skipped = utc == _NOWHERE
    kind = context.options.clock or (
        "standard" if series.zone in ("standard", MARKET_TIME) else "wall" if series.zone else None
    )
    if kind is None and skipped.any() and _keeps_running(series.values, skipped):
        kind = "standard"
        context.note(
            f"it has values at {show_time(stamps[skipped][0])}, an hour that the wall clock skips, so it is "
            f"taken to be on standard time. To change: {context.flag('clock', 'wall')}."
        )
    if kind == "standard":
        standard = standard_zone(pd.Timestamp(int(np.median(stamps)), unit="s", tz=zone))
        return replace(
            series, stamps=stamps - shift - int(pd.Timestamp(0, tz=standard).utcoffset().total_seconds())
        )
    if skipped.any():
        context.note(
            f"left out {skipped.sum()} rows in an hour that the clock skips, such as "
            f"{show_time(stamps[skipped][0])}."
        )
    return pick(replace(series, stamps=utc), ~skipped)


def _own_steps(series: Series, usual: int) -> np.ndarray | int:
    """The length of the interval that each stamp ends. Another step counts once it has held for six rows."""
    gaps = np.diff(series.stamps - (0 if series.offsets is None else series.offsets)).astype(np.int64)
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    runs = np.diff(firsts, append=len(gaps))
    held = (runs >= 6) & (gaps[firsts] > 0) & (gaps[firsts] <= HOUR)
    if len(np.unique(gaps[firsts][held])) < 2 or runs[held].sum() < len(gaps) / 2:
        return usual
    steps = pd.Series(np.append(np.nan, np.where(np.repeat(held, runs), gaps, np.nan)))
    return np.asarray(steps.bfill(limit=1).ffill().bfill(), np.int64)


def pick(series: Series, rows: np.ndarray) -> Series:
    """The series with only `rows`: flags or places."""
    own: dict[str, Any] = {
        name: values[rows] for name in PER_ROW if (values := getattr(series, name)) is not None
    }
    return replace(series, **own)


def _counted_from_midnight(series: Series, zone: dt.tzinfo) -> np.ndarray | None:
    """The stamps in UTC, if its periods count the elapsed time and fit into the zone's days."""
    if series.elapsed is None or series.context.options.clock == "standard":
        return None
    days = pd.DatetimeIndex((series.stamps // DAY).astype("datetime64[D]")).as_unit("s")
    opens, closes = (
        seconds(each.tz_localize(zone, np.ones(len(days), bool), "shift_forward"))
        for each in (days, days + pd.Timedelta(days=1))
    )
    stamps = opens + series.elapsed.astype(np.int64)
    return stamps if (stamps < closes).all() else None


def _is_absolute(series: Series) -> bool:
    return (
        series.offsets is not None
        or series.context.options.clock == "utc"
        or (series.zone == "UTC" and not series.context.options.clock)
    )


def _keeps_running(values: np.ndarray, skipped: np.ndarray) -> bool:
    """Whether the rows in a skipped hour are like any others, and not zeros that fill a grid."""
    return bool(np.nan_to_num(values[skipped]).any()) or np.mean(np.nan_to_num(values) == 0) > 0.2


@lru_cache(maxsize=16)
def _both_ways(stamps: bytes, zone: dt.tzinfo) -> tuple[np.ndarray, np.ndarray]:
    wall = pd.DatetimeIndex(np.frombuffer(stamps, "datetime64[s]"))
    first, second = (
        seconds(wall.tz_localize(zone, np.full(len(wall), summer), "NaT")) for summer in (True, False)
    )
    return np.minimum(first, second), np.maximum(first, second)


def _to_utc(stamps: np.ndarray, values: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    """Wall-clock `stamps` in UTC. In a repeated hour, the file's order tells the two apart."""
    early, late = _both_ways(stamps.tobytes(), zone)
    utc, doubtful = early.copy(), np.flatnonzero(early != late)
    for stamp in np.unique(stamps[doubtful]):
        rows = doubtful[stamps[doubtful] == stamp]
        if len(rows) > 1:  # there may be more than two, where exports overlap
            second = next((row for row in rows if values[row] != values[rows[0]]), rows[1])
            later = [
                row for row in rows if row == second or (values[row] == values[second] != values[rows[0]])
            ]
            utc[later] = late[later]
    for day in np.unique(stamps[doubtful] // DAY):  # irregular readings repeat no stamp, but step back once
        rows = doubtful[stamps[doubtful] // DAY == day]
        if (
            len(np.unique(stamps[rows])) == len(rows)
            and len(back := np.flatnonzero(np.diff(stamps[rows]) < 0)) == 1
        ):
            utc[rows[back[0] + 1 :]] = late[rows[back[0] + 1 :]]
    return utc


def _flaws(stamps: np.ndarray, step: int) -> int:
    """How far from evenly spaced some stamps are."""
    return int(np.sum(stamps == _NOWHERE) + np.sum(np.diff(np.sort(stamps[stamps != _NOWHERE])) != step))


def _zone_of_changes(series: Series) -> str | None:
    """The zone whose clock changes explain a missing or repeated hour, if any does."""
    if (blank := np.isnan(series.values)).any() and blank.mean() < 0.01:  # as the skipped hour may be
        series = pick(series, ~blank)
    gaps = np.diff(np.sort(series.stamps))
    step = int(np.median(gaps[gaps > 0])) if gaps.any() else 0
    if (
        not 0 < step <= HOUR
        or not (least := _flaws(series.stamps, step))
        or np.mean(gaps[gaps > 0] == step) < 0.5
    ):
        return None
    best = None
    for shift in (0, step) if series.ends is not False else (0,):
        for name in RULES:
            utc = _to_utc(series.stamps - shift, series.values, ZoneInfo(name))
            if (flaws := _flaws(utc, step)) < least and not (utc == _NOWHERE).any():
                best, least = name, flaws
        if best and not series.ends:
            break
    return best


def _zone_of_offsets(series: Series) -> dt.tzinfo:
    assert series.offsets is not None
    offsets = series.offsets.astype(np.int64)
    if np.ptp(offsets):
        utc = pd.DatetimeIndex((series.stamps - offsets).astype("datetime64[s]"), tz="UTC")
        for name in (*RULES, *_SAME_RULES):
            if np.mean(seconds(utc.tz_convert(name).tz_localize(None)) == series.stamps) > 0.999:
                return ZoneInfo(name)
        series.context.note(
            "its offsets fit no zone known here, so the wall clock is lost. Pass "
            f"{series.context.flag('timezone', 'ZONE')}."
        )
    return dt.timezone(dt.timedelta(seconds=int(offsets.min())))
