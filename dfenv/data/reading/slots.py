"""The columns of a sheet with one row a day."""

import re

import numpy as np

from dfenv.data.reading.context import DAY, HOUR, Context
from dfenv.data.reading.vocabulary import PERIOD, words

FEWEST_SLOTS = 23


def find_slots(names: list[str], context: Context) -> dict[int, int]:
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
