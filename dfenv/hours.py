"""Values by the hour of the wall clock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def by_hour(hourly: Sequence[float], clock: pd.DatetimeIndex) -> np.ndarray:
    """The value for each time in `clock`, of 24 for a day or 168 for a week from Monday on."""
    return np.asarray(np.asarray(hourly, float)[(24 * clock.day_of_week + clock.hour) % len(hourly)])


def whole_hours(clock: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Each time's hour, counted from the first midnight; and the middle of that hour in its day."""
    return np.asarray((clock - clock[0].normalize()) // pd.Timedelta(hours=1)), clock.hour.to_numpy() + 0.5
