"""Reading tidy CSV and Parquet files: a `time` column and columns of numbers."""

from pathlib import Path

import numpy as np
import pandas as pd

from dfenv.errors import InputError


def read_tidy(path: Path, timezone: str | None) -> pd.DataFrame:
    """The file's columns by the start of each interval, which must follow one another without a gap."""
    table = _load(path)
    table.columns = [str(name).strip().lower() for name in table.columns]
    if "time" not in table:
        raise InputError(f'{path}: no "time" column among {list(table.columns)}. Name the stamps "time".')
    if len(table) < 2:
        raise InputError(f"{path}: too little data, {len(table)} rows. Give a month or more.")
    time = _stamps(table.pop("time"), path, timezone)
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float).set_axis(time)
    if not (finite := np.isfinite(numbers.to_numpy())).all():
        row, column = np.argwhere(~finite)[0]
        raise InputError(
            f'{path}: "{table.columns[column]}" at {time[row]} is {table.iat[row, column]!r}. '
            "Give a number in every row."
        )
    numbers = numbers.sort_index()
    steps = numbers.index[1:] - numbers.index[:-1]
    if len(odd := np.flatnonzero((steps != steps.median()) | (steps == pd.Timedelta(0)))):
        raise InputError(
            f"{path}: the row after {numbers.index[odd[0]]} is {numbers.index[odd[0] + 1]}. "
            "Give evenly spaced rows; if the clock changed there, set data.timezone."
        )
    return numbers


def _load(path: Path) -> pd.DataFrame:
    try:
        if path.suffix.lower() != ".parquet":
            return pd.read_csv(path)
        table = pd.read_parquet(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from error
    except ValueError as error:
        raise InputError(f"{path}: not a table that can be read ({error}).") from error
    return table.rename_axis("time").reset_index() if isinstance(table.index, pd.DatetimeIndex) else table


def _stamps(column: pd.Series, path: Path, timezone: str | None) -> pd.DatetimeIndex:
    try:
        time = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601"))
        if time.tz is None and timezone:
            time = time.tz_localize(timezone, ambiguous="infer")
    except ValueError as error:
        raise InputError(f"{path}: cannot read the times ({str(error).splitlines()[0]}).") from error
    if time.hasnans:
        raise InputError(f"{path}: row {np.flatnonzero(time.isna())[0] + 1} has no time. Give it one.")
    return time.tz_convert(timezone) if timezone else time
