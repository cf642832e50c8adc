"""Forecasts that were made elsewhere."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from dfenv.data.reading.containers import check_size
from dfenv.data.reading.context import Context
from dfenv.data.scenario import Data
from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.errors import InputError
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.quantiles import at_levels

_COLUMNS = "issue_time, target_time, and mean_kw, quantiles such as q10, or members such as member_1"


class FromFile(Forecaster):
    """Forecasts from a CSV or Parquet file at `path`. Each interval gets the latest that was issued in time.

    Where the file has none, and no schedule depends on it, the last week's mean day stands in.
    """

    uses_seed = False
    notes = (
        "Where the file of forecasts has none, as before it starts, the last week's mean day stands in.",
    )

    def __init__(self, path: str | Path = "") -> None:
        if not str(path):
            raise InputError("Name the file, as in file:path=forecasts.csv.")
        self.name, table = Path(path).name, _read(Path(path))
        levels = {name: float(match[1]) for name in table if (match := re.fullmatch(r"q(\d*\.?\d+)", name))}
        levels = {name: level if "." in name and level < 1 else level / 100 for name, level in levels.items()}
        members = [name for name in table if re.fullmatch(r"member_?\d+", name)]
        spread = members or sorted(levels, key=levels.__getitem__)
        if (
            not {"issue_time", "target_time"} <= set(table)
            or not (spread or "mean_kw" in table)
            or table.empty
        ):
            raise InputError(f"{path} needs rows with the columns {_COLUMNS}. It has {', '.join(table)}.")
        if not members and not all(0 < level < 1 for level in levels.values()):
            raise InputError(f"{path}: a quantile's level must lie between 0 and 100, as in q10.")
        values = (
            table[["mean_kw"] * ("mean_kw" in table) + spread]
            .apply(pd.to_numeric, errors="coerce")
            .to_numpy(float)
        )
        (self._issued, self._utc), (self._target, utc) = (
            _seconds(table[name], path) for name in ("issue_time", "target_time")
        )
        if utc != self._utc:
            raise InputError(f"{path}: give both issue_time and target_time an offset from UTC, or neither.")
        _refuse(path, ~np.isfinite(values).all(axis=1), "has a forecast that is no number")
        _refuse(path, self._issued > self._target, "was issued after its target_time")
        _refuse(
            path,
            pd.MultiIndex.from_arrays([self._issued, self._target]).duplicated(),
            "repeats an issue_time and target_time",
        )
        self._levels = None if members or not spread else np.array([levels[name] for name in spread])
        if "mean_kw" not in table:
            centre = (
                values.mean(axis=1)
                if self._levels is None
                else at_levels(values.T[None], self._levels, np.array([0.5]))[0, 0]
            )
            values = np.column_stack([centre, values])
        self._values = values
        gaps = np.diff(np.unique(self._target))
        self._step = int(min(gaps.min(initial=3600), 3600))

    def _looked_up(self, site: Site, origins: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        """The rows for `intervals`, of shape (origins, columns, steps); NaN where there is none."""
        keys, rows, parts = _index(self, site)
        pieces = intervals[:, :, None] * parts + np.arange(parts)
        places = np.maximum(
            np.searchsorted(keys, (pieces << 32) + origins[:, None, None], side="right") - 1, 0
        )
        found = (keys[places] >> 32 == pieces) & (keys[places] & 0xFFFFFFFF <= origins[:, None, None])
        return np.asarray(
            np.where(found[..., None], self._values[rows[places]], np.nan).mean(axis=2).swapaxes(1, 2)
        )

    def _filled(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        values, day = self._looked_up(site, origins, origins[:, None] + np.arange(steps)), site.steps_per_day
        week_kw = site.past(site.prosumption_kw, origins, 7 * day).reshape(-1, 7, day)[
            ..., np.arange(steps) % day
        ]
        spread_kw = (
            week_kw[:, np.arange(values.shape[1] - 1) % 7]
            if self._levels is None
            else np.quantile(week_kw, self._levels, axis=1).swapaxes(0, 1)
        )
        return np.where(
            np.isnan(values), np.concatenate([week_kw.mean(axis=1, keepdims=True), spread_kw], axis=1), values
        )

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        parts = np.array_split(origins, 1 + len(origins) // 256)
        return np.concatenate([self._filled(site, part, steps)[:, 0].copy() for part in parts])

    def predict_quantiles(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray | None:
        return (
            None
            if self._levels is None
            else at_levels(self._filled(site, origins, steps)[:, 1:], self._levels, levels)
        )

    def predict_paths(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray | None:
        return (
            self._filled(site, origins, steps)[:, 1:]
            if self._levels is None and self._values.shape[1] > 1
            else None
        )

    def check(self, site: Site, origins: np.ndarray, intervals: np.ndarray) -> None:
        for row, lead in np.argwhere(np.isnan(self._looked_up(site, origins, intervals)[:, 0]))[:1]:
            ever = not np.isnan(
                self._looked_up(site, intervals[row, [lead]], intervals[row, [lead], None])
            ).any()
            raise InputError(
                f"{self.name}: the forecast for {site.time[intervals[row, lead]]:%Y-%m-%d %H:%M} is needed "
                "at "
                f"{site.time[origins[row]]:%Y-%m-%d %H:%M}, and "
                + (
                    "was issued too late."
                    if ever
                    else "is missing. Set time.test_start and time.test_end to the file's days."
                )
            )


@lru_cache(maxsize=8)
def _index(file: FromFile, site: Site) -> tuple[np.ndarray, np.ndarray, int]:
    """Sorted keys of target and first origin, the row of each, and the targets in an interval of the site."""
    if file._utc and site.start.tz is None:
        raise InputError(
            f"{file.name} has times with an offset, but the site's zone is unknown. Pass --timezone."
        )
    start, step = (
        int((site.start if file._utc else site.start.tz_localize(None)).timestamp()),
        60 * site.step_minutes,
    )
    piece = int(np.gcd(step, file._step))
    rows = np.repeat(np.argsort(file._issued, kind="stable"), held := file._step // piece)
    pieces = (file._target[rows] - start) // piece + np.arange(len(rows)) % held
    first = np.clip(
        -((start - file._issued[rows]) // step), 0, (site.days + HORIZON_DAYS) * site.steps_per_day
    )
    order = np.argsort(keys := (pieces << 32) + first, kind="stable")
    return keys[order], rows[order], step // piece


def _read(path: Path) -> pd.DataFrame:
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
    return table.rename(columns=lambda name: str(name).strip().lower().replace(" ", "_")).rename(
        columns={"mean": "mean_kw"}
    )


def _seconds(column: pd.Series, path: str | Path) -> tuple[np.ndarray, bool]:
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
