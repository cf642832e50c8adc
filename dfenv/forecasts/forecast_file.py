"""Reading a file of forecasts that were made elsewhere."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.reading.containers import check_size
from dfenv.data.reading.context import Context
from dfenv.errors import InputError
from dfenv.forecasts.quantiles import at_levels
from dfenv.schema.scenario import Data

_COLUMNS = "issue_time, target_time, and mean_kw, quantiles such as q10, or members such as member_1"


class Rows(NamedTuple):
    issued: np.ndarray
    target: np.ndarray
    """Both in seconds since 1970."""
    utc: bool
    levels: np.ndarray | None
    """Those of the quantiles; None for members, or for a mean alone."""
    values: np.ndarray
    """The mean, and then the quantiles or members."""


def read_forecasts(path: Path, column: str | None = None) -> Rows:
    """With `column`, that one alone, as the mean."""
    table = read_table(path)
    if column:
        table = table.filter(["issue_time", "target_time", column]).rename(columns={column: "mean_kw"})
    levels = {name: float(match[1]) for name in table if (match := re.fullmatch(r"q(\d*\.?\d+)", name))}
    levels = {name: level if "." in name and level < 1 else level / 100 for name, level in levels.items()}
    members = [name for name in table if re.fullmatch(r"member_?\d+", name)]
    spread = members or sorted(levels, key=levels.__getitem__)
    columns = ["mean_kw"] * ("mean_kw" in table) + spread
    if not {"issue_time", "target_time"} <= set(table) or not columns or table.empty:
        raise InputError(f"{path} needs rows with the columns {_COLUMNS}. It has {', '.join(table)}.")
    if not members and not all(0 < level < 1 for level in levels.values()):
        raise InputError(f"{path}: a quantile's level must lie between 0 and 100, as in q10.")
    values = table[columns].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    issued, utc = read_seconds(table["issue_time"], path)
    target, target_in_utc = read_seconds(table["target_time"], path)
    if utc != target_in_utc:
        raise InputError(f"{path}: give both issue_time and target_time an offset from UTC, or neither.")
    _refuse(path, ~np.isfinite(values).all(axis=1), "has a forecast that is no number")
    _refuse(path, issued > target, "was issued after its target_time")
    _refuse(
        path,
        pd.MultiIndex.from_arrays([issued, target]).duplicated(),
        "repeats an issue_time and target_time",
    )
    known = None if members or not spread else np.array([levels[name] for name in spread])
    if "mean_kw" not in table:
        centre = (
            values.mean(axis=1) if known is None else at_levels(values.T[None], known, np.array([0.5]))[0, 0]
        )
        values = np.column_stack([centre, values])
    return Rows(issued, target, utc, known, values)


def read_table(path: Path) -> pd.DataFrame:
    """A CSV or Parquet file, with its columns' names in lower case."""
    check_size(path, Context(Data()))
    try:
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path)
            table = table.reset_index(drop=not any(table.index.names))
        else:
            with path.open("rb") as file:
                head = file.read(4096)
            encoding = "utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            separator = max(",;\t", key=head.decode(encoding, "ignore").strip().partition("\n")[0].count)
            table = pd.read_csv(
                path,
                sep=separator,
                dtype=str,
                encoding=encoding,
                encoding_errors="replace",
                skipinitialspace=True,
            ).dropna(how="all")
            table = table if separator == "," else table.replace(",", ".", regex=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as CSV or Parquet: {error}") from error
    return table.rename(columns=as_header).rename(columns={"mean": "mean_kw"})


def as_header(name: object) -> str:
    return str(name).strip().lower().replace(" ", "_")


def read_seconds(column: pd.Series, path: str | Path) -> tuple[np.ndarray, bool]:
    """Seconds since 1970, and whether the stamps have offsets."""
    text = column.astype(str).str.strip()
    stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    _refuse(path, stamps.isna().to_numpy(), f"has a {column.name} that is not like 2024-07-01 12:00")
    zoned = text.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$").to_numpy()
    _refuse(path, zoned != zoned[0], f"differs from the first in whether {column.name} has an offset")
    return pd.DatetimeIndex(stamps).as_unit("s").asi8, bool(zoned[0])


def _refuse(path: str | Path, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        raise InputError(f"{path}: data row {np.argmax(faulty) + 1} {fault}.")
