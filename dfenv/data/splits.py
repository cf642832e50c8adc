"""Which days are for training, validation and testing."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.plugins import choice
from dfenv.schema.scenario import Time

FIRST_DAY = 2
"""The first day that can be delivered: its schedule is due the day before, on a full day of history."""


class Splits(NamedTuple):
    """Delivery days, counted from the site's first."""

    train: range
    validation: range
    test: range

    def days(self, split: str) -> range:
        """The days of the split with this name."""
        days: range = getattr(self, choice("split", split, *self._fields))
        if not days:
            raise InputError(f"The {split} split has no days. Give more data, or a later time.test_start.")
        return days


def split_days(site: Site, time: Time) -> Splits:
    """Test on the last year of two or more, else on the last quarter; validate on the quarter before.

    Invented days do not count towards any of these.
    """
    first, last = site.start.date(), site.start.date() + dt.timedelta(site.days - 1)
    span = f"{site.source} covers {np.sum(~site.invented)} whole days, {first} to {last}"
    span += "".join(note[note.index(" (") : -1] for note in site.notes if "that all files cover" in note)
    span += "".join(f" ({note.partition('. ')[0]})" for note in site.notes if "long gaps, mostly" in note)
    for key, day in (("test_start", time.test_start), ("test_end", time.test_end)):
        if day and not first <= day <= last:
            raise InputError(f"time.{key} is {day}, but {span}. Choose a day in between.")
    stop = (time.test_end - first).days + 1 if time.test_end else site.days
    real = np.flatnonzero(~site.invented[:stop])
    tested = 365 if len(real) >= 730 else len(real) // 4
    tested = min(time.test_days, len(real) // 2) if time.test_days else tested
    start = (time.test_start - first).days if time.test_start else int(real[-tested]) if tested else stop
    if site.invented[start:stop].all():
        raise InputError(
            f"Too little data: {span}, and none of them is left to test on. Give a month or more."
        )
    if start < FIRST_DAY:
        raise InputError(
            f"The test needs {FIRST_DAY} days of history, and {span}. "
            f"Set time.test_start to {first + dt.timedelta(FIRST_DAY)} or later."
        )
    before = real[(real >= FIRST_DAY) & (real < start)]
    validation = int(before[-(len(before) // 4)]) if len(before) >= 4 else start
    return Splits(range(FIRST_DAY, validation), range(validation, start), range(start, stop))


def measured_runs(site: Site, days: range) -> list[range]:
    """The unbroken stretches of `days` that were measured. No episode runs through any other."""
    edges = days.start + np.flatnonzero(
        np.diff(~site.invented[days.start : days.stop], prepend=False, append=False)
    )
    if not len(edges):
        raise InputError(
            f"Too little data: every one of these {len(days)} days of {site.source} has long gaps."
        )
    return [range(first, stop) for first, stop in edges.reshape(-1, 2).tolist()]
