"""Today's schedule, as `dfenv plan` wrote it yesterday or as a user gives it."""

import datetime as dt
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.clock import seconds
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.forecasts.forecast_file import read_seconds, read_table


class Schedule(NamedTuple):
    powers_kw: np.ndarray
    stamps: np.ndarray | None
    """In seconds since 1970."""
    zoned: bool
    date: dt.date | None

    def on(self, site: Site, day: slice, slots: np.ndarray, gate: int) -> np.ndarray:
        """The power in each interval of `day`. Those before its `gate` are over, and may be missing."""
        if self.stamps is None:
            if len(self.powers_kw) not in (len(slots), site.steps_per_day):
                raise InputError(f"The schedule needs {len(slots)} values, and has {len(self.powers_kw)}.")
            return self.powers_kw if len(self.powers_kw) == len(slots) else self.powers_kw[slots]
        time = site.time[day] if self.zoned else site.time[day].tz_localize(None)
        given, step = pd.Series(self.powers_kw, self.stamps).groupby(level=0).first(), 60 * site.step_minutes
        own = int(np.diff(given.index).min()) if len(given) > 1 else step  # an hour's value holds through it
        found = given.reindex(seconds(time), method="ffill", tolerance=own - 1 if own <= 3600 else 0)
        for missing in site.wall_clock[day][gate:][found.iloc[gate:].isna()][:1]:
            raise InputError(
                f"The schedule has no value for {missing:%Y-%m-%d %H:%M}. Give one for each interval of "
                f"{site.step_minutes} minutes."
            )
        if np.any(np.diff(np.unique(self.stamps)) < 60 * site.step_minutes):
            raise InputError(
                f"The schedule has a step below {site.step_minutes} minutes. Set time.step_minutes."
            )
        return np.asarray(found.fillna(0))


def read_schedule(given: Any) -> Schedule:
    """From a file, a table or a series with `time` and `schedule_kw`; or from bare numbers."""
    place = str(given) if isinstance(given, str | os.PathLike) else "Today's schedule"
    table = _table(given, place)
    if "schedule_kw" not in table or table.empty:
        raise InputError(
            f"{place} needs rows with the columns time and schedule_kw, as dfenv plan writes them."
        )
    powers_kw = pd.to_numeric(table["schedule_kw"], errors="coerce").to_numpy(float)
    for row in np.flatnonzero(~np.isfinite(powers_kw))[:1]:
        raise InputError(f"{place}: data row {row + 1} has a schedule_kw that is no number.")
    if "time" not in table:
        return Schedule(powers_kw, None, False, None)
    stamps, zoned = read_seconds(table["time"], place)
    return Schedule(powers_kw, stamps, zoned, pd.Timestamp(str(table["time"].iloc[len(table) // 2])).date())


def _table(given: Any, place: str) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        if Path(given).suffix.lower() != ".json":
            return read_table(Path(given))
        try:
            document = json.loads(Path(given).read_bytes())
            return pd.DataFrame({name: document[name] for name in ("time", "schedule_kw")})
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{place} is not what dfenv plan --json prints ({error}).") from error
    table = given if isinstance(given, pd.DataFrame) else pd.Series(given).rename("schedule_kw").to_frame()
    return table.rename_axis("time").reset_index() if isinstance(table.index, pd.DatetimeIndex) else table
