"""What reading some files gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfenv.data.reading.zones import Clock


@dataclass(frozen=True)
class Reading:
    """What some files hold."""

    table: pd.DataFrame
    """Evenly spaced, by the start of each interval, and NaN where nothing was measured."""
    step: int
    clock: Clock
    totals: dict[str, float]
    columns: dict[str, str]
    """For each column of the table, where it came from."""
    unused: list[str]
    notes: list[str]
    longest_gap_hours: float = 3.0

    @property
    def edges(self) -> np.ndarray:
        """Of the intervals, in seconds."""
        return int(self.table.index[:1].as_unit("s").asi8[0]) + self.step * np.arange(len(self.table) + 1)

    def shown(self) -> pd.DataFrame:
        """The table with no zone where only its clock changes are known."""
        return self.table.tz_localize(None) if self.clock.floating else self.table
