"""The columns of a sheet with one row a day."""

import re
from dataclasses import replace

import numpy as np

from dfenv.data.reading.context import DAY, HOUR, Series
from dfenv.data.reading.counters import PER_DAY, periods
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.vocabulary import PERIOD, words
from dfenv.data.reading.zones import pick, skips_an_hour

FEWEST_SLOTS = 23


def find_slots(sheet: Sheet) -> dict[int, int]:
    """For a sheet with one row a day, the second at which each column's interval starts."""
    names, context = sheet.names, sheet.context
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
    if stem and not PERIOD.search(stem) and stem not in ("h", "hh", "q", "p", "kwh", "value"):
        return {}
    count = max((each for each in PER_DAY[:-1] if each <= len(places)), default=0)
    # The columns of a long day's extra hour are empty on other days, as those of 25 homes are not.
    spare = all(sheet.columns[p].astype(str).str.contains("[1-9]").mean() <= 0.5 for p in places[count:])
    if len(places) == count or (24 * len(places) == 25 * count and spare):
        return {place: rank * DAY // count for rank, place in enumerate(places)}
    return {}


def through_clock_changes(series: Series, times_of_day: np.ndarray) -> Series:
    """A series from rows of days. Those that end an hour early or late count their periods from midnight."""
    step = np.median(np.diff(times_of_day))
    if series.stamps[0] % DAY or (times_of_day != step * np.arange(len(times_of_day))).any():
        return series
    count, values = int(DAY // step), series.values.reshape(-1, len(times_of_day))
    ranks = np.broadcast_to(np.arange(len(times_of_day)), values.shape)
    sizes = np.where(np.isnan(values) | ((ranks >= count) & (values == 0)), 0, ranks + 1).max(axis=1)
    days = series.stamps[:: len(times_of_day)] // DAY
    short = [
        24 * size == 23 * count and skips_an_hour(int(day)) for size, day in zip(sizes, days, strict=True)
    ]
    inside = ranks < np.where(short, sizes, np.where(sizes > count, len(times_of_day), count))[:, None]
    if inside.all() or np.median(sizes) > count:  # as where a last column is 24:00
        return series
    series, days = pick(series, inside.ravel()), days.repeat(inside.sum(axis=1))
    counted = periods(ranks[inside].astype(float), days)
    return replace(series, stamps=days * DAY + counted.seconds.astype(np.int64), elapsed=counted.elapsed)
