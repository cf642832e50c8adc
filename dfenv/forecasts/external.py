"""Forecasts that were made elsewhere."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.errors import InputError
from dfenv.forecasts.features import in_batches
from dfenv.forecasts.forecast_file import read_forecasts
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.quantiles import at_levels


class FromFile(Forecaster):
    """Forecasts from a CSV or Parquet file at `path`. Each interval gets the latest that was issued in time.

    Where the file has none, and no schedule depends on it, the last week's mean day stands in.
    """

    uses_seed = False
    notes = (
        "Where the file of forecasts has none, as before it starts, the last week's mean day stands in.",
    )

    def __init__(self, path: str | Path = "", column: str | None = None) -> None:
        if not str(path):
            raise InputError("Name the file, as in file:path=forecasts.csv.")
        self.name = Path(path).name
        self._issued, self._target, self._utc, self._levels, self._values = read_forecasts(Path(path), column)
        gaps = np.diff(np.unique(self._target))
        self._step = int(min(gaps.min(initial=3600), 3600))

    def looked_up(self, site: Site, origins: np.ndarray, intervals: np.ndarray) -> np.ndarray:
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
        values, day = self.looked_up(site, origins, origins[:, None] + np.arange(steps)), site.steps_per_day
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
        return in_batches(lambda part: self._filled(site, part, steps)[:, 0], origins, 256)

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
        for row, lead in np.argwhere(np.isnan(self.looked_up(site, origins, intervals)[:, 0]))[:1]:
            ever = not np.isnan(
                self.looked_up(site, intervals[row, [lead]], intervals[row, [lead], None])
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
    start = int((site.start if file._utc else site.start.tz_localize(None)).timestamp())
    step = 60 * site.step_minutes
    piece = int(np.gcd(step, file._step))
    rows = np.repeat(np.argsort(file._issued, kind="stable"), held := file._step // piece)
    pieces = (file._target[rows] - start) // piece + np.arange(len(rows)) % held
    first = np.clip(
        -((start - file._issued[rows]) // step), 0, (site.days + HORIZON_DAYS) * site.steps_per_day
    )
    order = np.argsort(keys := (pieces << 32) + first, kind="stable")
    return keys[order], rows[order], step // piece
