"""The forecast that is issued at each gate, as a table."""

from collections.abc import Sequence

import numpy as np

from dfenv.data.calendar import DAY_AHEAD
from dfenv.simulation.case import Case
from dfenv.simulation.episode import longest_day


class GateForecasts:
    """For the gates of each case up to the end of its `days`. Later ones get zeros."""

    def __init__(self, cases: Sequence[Case], days: Sequence[range]) -> None:
        self.by_day_kw = list(map(_by_day, cases, days))
        """For each case, a row a day, laid over that day and the next."""
        waiting, covered = zip(*map(_by_decision, cases, self.by_day_kw), strict=True)
        self.waiting_kw = np.concatenate(waiting)
        """For each decision of one case after another, from when it is due. Further markets get zeros."""
        self.covered_kw = np.concatenate(covered)
        """The same from the first interval that it covers."""


def _by_day(case: Case, days: range) -> np.ndarray:
    calendar, steps, count = case.calendar, case.steps_per_day, days.stop + 1
    gate_kw = np.zeros((count, steps + longest_day(steps)))
    gates, starts = calendar.gates[:count], calendar.starts[:count]
    for gate in np.unique((gates - starts)[1:]):  # the first day has no history
        own = 1 + np.flatnonzero((gates - starts)[1:] == gate)
        width = (calendar.starts[own + 2] - starts[own]).max()
        gate_kw[own, gate:width] = case.forecasts.predict(gates[own], width - gate)
    return gate_kw


def _by_decision(case: Case, by_day_kw: np.ndarray) -> list[np.ndarray]:
    calendar, steps = case.calendar, np.arange(longest_day(case.steps_per_day))
    own = (calendar.decisions["due"] < calendar.starts[len(by_day_kw)]) & (
        calendar.decisions["market"] == DAY_AHEAD
    )
    decisions = calendar.decisions[own]
    days, tables = calendar.days[decisions["due"]], []
    for name in ("due", "first"):
        columns = np.minimum(
            (decisions[name] - calendar.starts[days])[:, None] + steps, by_day_kw.shape[1] - 1
        )
        tables.append(np.zeros((len(calendar.decisions), len(steps))))
        tables[-1][own] = by_day_kw[days[:, None], columns]
    return tables
