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
    """The forecasts for `days`, each as issued at its gate. Arrays have a value for each of `intervals`."""

    def __init__(self, case: Case, days: Sequence[int] | np.ndarray) -> None:
        self._source, self.days, starts = case.forecasts, np.array(days), case.calendar.starts
        self.origins = case.calendar.gates[self.days - 1]
        """For each day."""
        self.intervals = case.calendar.intervals([range(day, day + 1) for day in self.days])
        self._rows = np.searchsorted(starts[self.days], self.intervals, side="right") - 1
        self.issued = self.origins[self._rows]
        self._leads = self.intervals - self.issued
        self.steps = int(self._leads.max()) + 1

    @classmethod
    def of(cls, case: Case, days: range) -> "DayAhead":
        """For those of `days` that were measured."""
        return cls(case, np.concatenate(measured_runs(case.site, days)))

    def mean_kw(self) -> np.ndarray:
        return self.delivered(np.array([forecast.mean_kw for forecast in self._forecasts()]))

    def quantiles_kw(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """With a last axis over `levels`."""
        return self.delivered(np.array([forecast.quantiles_kw(levels).T for forecast in self._forecasts()]))

    def delivered(self, values: np.ndarray) -> np.ndarray:
        """Of `steps` values from each origin, those of its day."""
        return np.asarray(values[self._rows, self._leads])

    def parts(self) -> dict[str, np.ndarray]:
        parts = self._source.parts(self.origins, self.steps)
        return {name: self.delivered(values) for name, values in parts.items()}

    def _forecasts(self) -> list[Forecast]:
        return [Forecast(self._source, origin, self.steps) for origin in self.origins.tolist()]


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
    table = pd.DataFrame(columns | ahead.parts(), site.time[ahead.intervals].rename("target_time"))
    table.insert(0, "issue_time", site.time[ahead.issued])
    table.attrs = {"notes": list(case.notes)}
    return table
