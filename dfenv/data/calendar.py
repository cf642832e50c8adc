"""Delivery days and their gates, in standard time or on the wall clock."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.schema.scenario import Scenario


def day_numbers(clock: pd.DatetimeIndex) -> np.ndarray:
    """Each time's day, counted from the first. A clock that goes back at midnight reopens no day."""
    dates = np.maximum.accumulate(clock.tz_localize(None).to_numpy().astype("datetime64[D]"))
    return np.asarray((dates - dates[0]).astype(np.int64))


class Calendar:
    """On the wall clock, a day has 23 or 25 hours when the clocks change."""

    def __init__(self, site: Site, scenario: Scenario) -> None:
        clock = site.wall_clock if scenario.time.days == "wall" else site.time
        self._step_minutes, self.days = site.step_minutes, day_numbers(clock)
        """For each interval."""
        self.slots = np.asarray((60 * clock.hour + clock.minute) // site.step_minutes)
        """For each interval, its entry in a schedule."""
        self.starts = np.searchsorted(self.days, np.arange(site.days + HORIZON_DAYS + 2))
        """For each day, its first interval."""
        self.gates = self.first_at(scenario.market.gate_closure)

    def first_at(self, moment: dt.time) -> np.ndarray:
        """For each day, the first interval at or after a time of day."""
        reached = self.slots >= (60 * moment.hour + moment.minute) // self._step_minutes
        return np.searchsorted(
            np.maximum.accumulate(2 * self.days + reached), 2 * np.arange(len(self.starts)) + 1
        )

    def span(self, days: range) -> slice:
        return slice(int(self.starts[days.start]), int(self.starts[days.stop]))

    def intervals(self, runs: Sequence[range]) -> np.ndarray:
        """Those of some runs of days."""
        return np.concatenate([np.arange(self.starts[run.start], self.starts[run.stop]) for run in runs])
