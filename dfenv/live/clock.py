"""From the times that a user gives to a site's intervals, and back."""

from typing import Any

import numpy as np
import pandas as pd

from dfenv.data.site import Site
from dfenv.errors import InputError


class SiteClock:
    """A time without a zone is read on the site's wall clock."""

    def __init__(self, site: Site) -> None:
        self._time, self._wall, self._start = site.time, site.wall_clock.tz_localize(None), site.start
        self._zone, self._step = site.zone if site.start.tz else None, pd.Timedelta(minutes=site.step_minutes)
        self._shifts = [pd.Timedelta(each) for each in np.unique(self._wall - site.time.tz_localize(None))]
        self._stop = site.days * site.steps_per_day

    def time(self, interval: int) -> pd.Timestamp:
        """Its start, on the wall clock."""
        return self._time[interval].tz_convert(self._zone) if self._zone else self._wall[interval]

    def text(self, interval: int) -> str:
        return f"{self._wall[interval]:%Y-%m-%d %H:%M}"

    def interval(self, time: Any, near: int) -> int:
        """The one that begins at `time`. Of an hour that a wall clock shows twice, that nearer to `near`."""
        moment = self._checked(time)
        if moment.tz:
            places = [(moment - self._start) / self._step]
        else:
            places = [(moment - shift - self._start.tz_localize(None)) / self._step for shift in self._shifts]
        if not all(0 <= place < self._stop for place in places):
            raise InputError(
                f"{moment} is outside the site's time, {self.text(0)} to {self.text(self._stop)}. Check its "
                "date."
            )
        found = [int(place) for place in places if place % 1 == 0]
        if not found:
            raise InputError(
                f"No interval of {self._step.seconds // 60} minutes begins at {moment}. Give the start of "
                "one."
            )
        if not (found := [place for place in found if moment.tz or self._wall[place] == moment]):
            raise InputError(f"The site's clocks skip {moment}. Give the time with its zone or offset.")
        return min(found, key=lambda place: abs(place - near))

    def wall_seconds(self, time: Any) -> float:
        """Any moment, as a site's sessions count it."""
        moment = self._checked(time)
        return float((moment.tz_convert(self._zone).tz_localize(None) if moment.tz else moment).timestamp())

    def _checked(self, time: Any) -> pd.Timestamp:
        try:
            moment = pd.NaT if isinstance(time, int | float | np.number) else pd.Timestamp(time)
        except (TypeError, ValueError):
            moment = pd.NaT
        if moment is pd.NaT:
            raise InputError(f"A time is a timestamp, or text such as 2024-07-01 12:15, not {time!r}.")
        if moment.tz and not self._zone:
            raise InputError(f"{moment} has a zone, and the site's data has none. Set data.timezone.")
        return moment
