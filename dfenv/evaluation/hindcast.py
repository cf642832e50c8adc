"""The day-ahead forecasts of a split, beside what happened."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dfenv.data.splits import measured_runs
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.issued import Forecast
from dfenv.schema.loading import ScenarioLike
from dfenv.simulation.case import Case


class DayAhead:
    """The forecasts for `days`, each as issued at the gate before it. Arrays have a row a day."""

    def __init__(self, case: Case, days: Sequence[int] | np.ndarray) -> None:
        self._source, self._day = case.forecasts, case.steps_per_day
        self.intervals = self._day * np.array(days)[:, None] + np.arange(self._day)
        self.origins = case.calendar.gates[np.array(days) - 1]
        self._leads = self.intervals - self.origins[:, None]
        self.steps = int(self._leads.max()) + 1
        self._issued = [
            Forecast(self._source, origin, steps)
            for origin, steps in zip(self.origins.tolist(), (self._leads[:, -1] + 1).tolist(), strict=True)
        ]

    @classmethod
    def of(cls, case: Case, days: range) -> "DayAhead":
        """For those of `days` that were measured."""
        return cls(case, np.concatenate(measured_runs(case.site, days)))

    def mean_kw(self) -> np.ndarray:
        return np.array([forecast.mean_kw[-self._day :] for forecast in self._issued])

    def quantiles_kw(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """With a last axis over `levels`."""
        return np.array([forecast.quantiles_kw(levels)[:, -self._day :].T for forecast in self._issued])

    def delivered(self, values: np.ndarray) -> np.ndarray:
        """Of `steps` values from each origin, those of its day."""
        return np.take_along_axis(values, self._leads, axis=1)

    def parts(self) -> dict[str, np.ndarray]:
        parts = self._source.parts(self.origins, self.steps)
        return {name: self.delivered(values) for name, values in parts.items()}


def hindcast(
    forecaster: Forecaster | str | None = None,
    scenario: ScenarioLike = "household",
    *,
    split: str = "test",
    levels: Sequence[float] = (),
) -> pd.DataFrame:
    """Each interval of a split as it was forecast at the gate the day before, by its `target_time`.

    The columns are `issue_time`, `actual_kw`, `mean_kw`, a quantile such as `q10` for each of `levels`, and
    the estimates behind the forecast, if the forecaster shows any. `attrs` has the `notes`.
    """
    case = Case(scenario, forecaster)
    site, ahead = case.site, DayAhead.of(case, case.splits.days(split))
    columns = {"actual_kw": site.prosumption_kw[ahead.intervals], "mean_kw": ahead.mean_kw()}
    if len(levels):
        quantiles_kw = ahead.quantiles_kw(levels)
        columns |= {f"q{100 * level:g}": quantiles_kw[..., place] for place, level in enumerate(levels)}
    table = pd.DataFrame(
        {name: values.ravel() for name, values in (columns | ahead.parts()).items()},
        site.time[ahead.intervals.ravel()].rename("target_time"),
    )
    table.insert(0, "issue_time", site.time[ahead.origins].repeat(case.steps_per_day))
    table.attrs = {"notes": list(case.notes)}
    return table
