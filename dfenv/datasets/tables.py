"""The form of a tidy table: a column `time` with each interval's start, and power in kW."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

Originals = Mapping[str, Path]
Tables = Iterator[pd.DataFrame]


def timed(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(table.index.as_unit("us")).rename_axis(index="time", columns=None).reset_index()
