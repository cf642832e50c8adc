"""A record of the days that a policy learnt from, by which they are known again under any file name."""

import datetime as dt
import string
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dfenv.data.site import Site

LEAST_SHARE, FEWEST_MATCHES = 0.25, 5
"""Of the days in common, for a site to be the same. Another reading of daylight saving shifts half a year."""
_MARKS = string.ascii_letters + string.digits + "+/"
_INVENTED = "-"


class LearntDays(NamedTuple):
    """Consecutive days of one site."""

    first_day: str
    marks: str
    """For each day, one character: a checksum of the load's shape, whatever its scale and step."""

    @classmethod
    def of(cls, site: Site, days: range) -> "LearntDays":
        return cls(str(site.start.date() + dt.timedelta(days.start)), _marks(site, days))

    def on(self, site: Site) -> list[int]:
        """Which days of `site` these are: none, if it is another site."""
        first = (dt.date.fromisoformat(self.first_day) - site.start.date()).days
        if not (days := range(max(first, 0), min(first + len(self.marks), site.days))):
            return []
        matches = {
            day: mark == self.marks[day - first]
            for day, mark in zip(days, _marks(site, days), strict=True)
            if _INVENTED not in (mark, self.marks[day - first])
        }
        needed = max(LEAST_SHARE * len(matches), min(FEWEST_MATCHES, len(matches)))
        return list(matches) if sum(matches.values()) >= needed else []


def in_sample_notes(learnt: Iterable[LearntDays], site: Site, days: range) -> tuple[str, ...]:
    """What to say of a result on `days` of `site`, if the policy learnt from any of them."""
    seen = sorted({day for each in set(learnt) for day in each.on(site) if day in days})
    if not seen:
        return ()
    first, last = (site.start.date() + dt.timedelta(day) for day in (seen[0], seen[-1]))
    return (
        f"The policy learnt from {len(seen)} of the {np.sum(~site.invented[days.start : days.stop])} days "
        f"that it is tested on ({first} to {last}), which flatters it. Test it on other days.",
    )


def _marks(site: Site, days: range) -> str:
    load_kw = site.load_kw[days.start * site.steps_per_day : days.stop * site.steps_per_day]
    hourly_kw = load_kw.reshape(len(days), 24, site.steps_per_day // 24).mean(axis=2)
    # With an irrational factor no reading lies midway, where rescaling could tip the rounding.
    shapes = np.rint(10 * np.pi * hourly_kw / (np.abs(hourly_kw).mean(axis=1, keepdims=True) + 1e-300))
    return "".join(
        _INVENTED if site.invented[day] else _MARKS[zlib.crc32(shape.tobytes()) % len(_MARKS)]
        for day, shape in zip(days, shapes.astype("<i4"), strict=True)
    )
