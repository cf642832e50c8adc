"""Price forecasts that were made elsewhere."""

from pathlib import Path

import numpy as np

from dfenv.errors import InputError
from dfenv.forecasts import external
from dfenv.forecasts.features import in_batches
from dfenv.forecasts.forecast_file import read_table
from dfenv.forecasts.prices.forecaster import PriceSeries
from dfenv.forecasts.prices.linear import Linear


class FromFile(Linear):
    """Forecasts from a CSV or Parquet file at `path`. Each interval gets the latest that was issued in time.

    The file has `issue_time`, `target_time`, and whole prices under the names of the scenario's columns.
    """

    def __init__(self, path: str | Path = "") -> None:
        if not str(path):
            raise InputError("Name the file, as in file:path=price_forecasts.csv.")
        self._path = Path(path)
        self._columns = list(read_table(self._path))
        if not {"issue_time", "target_time"} < set(self._columns):
            raise InputError(
                f"{path} needs issue_time, target_time and a column of prices. It has "
                f"{', '.join(self._columns)}."
            )

    def fit(self, series: PriceSeries, stop: int) -> None:
        super().fit(series, stop)
        names = [series.name.lower().replace(" ", "_")]
        names += [] if series.day_ahead else ["day_ahead", "price_per_kwh", "mean_kw"]
        column = next((name for name in names if name in self._columns), None)
        self._file = column and external.FromFile(self._path, column)
        if (
            self._file
            and np.median(np.abs(self._file._values))
            > 20 * np.abs(series.site.prices[series.name][:stop]).mean()
        ):
            raise InputError(f'{self._path}: "{column}" looks like a price per MWh. Divide it by 1,000.')
        if not self._file and not series.day_ahead:
            raise InputError(f'{self._path} has no forecast of "{series.name}". Give a column of that name.')
        self.notes = (
            f'Where {self._path.name} has no forecast of "{series.name}", that of "linear" stands in.',
        )

    def given(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray | None:
        if not (file := self._file):
            return None
        return in_batches(
            lambda part: file.looked_up(series.site, part, part[:, None] + np.arange(steps))[:, 0],
            origins,
            256,
        )
