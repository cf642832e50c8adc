"""What reading some files gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.reading.context import Kind
from dfenv.data.reading.zones import Clock


class Runs(NamedTuple):
    """Forecasts by issue time: a row for each run and period. Times are seconds, as in `Reading.edges`."""

    issued: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    """Of the period that the row is for. No two rows have the same issue time and start."""
    columns: dict[str, np.ndarray]
    """By their names in `Reading.table`, and NaN where a run lacks a value."""
    observed: frozenset[str]
    """Those of the columns that a file without issue times also has."""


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
    runs: Runs | None = None
    """Weather by issue time. `table` has the latest run's values, but for the columns that are observed."""
    kind: Kind = "meter"

    @property
    def edges(self) -> np.ndarray:
        """Of the intervals, in seconds."""
        return int(self.table.index[:1].as_unit("s").asi8[0]) + self.step * np.arange(len(self.table) + 1)

    def shown(self) -> pd.DataFrame:
        """The table with no zone where only its clock changes are known."""
        return self.table.tz_localize(None) if self.clock.floating else self.table
