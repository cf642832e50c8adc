"""An episode as a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfenv.data.scenario import Scenario
from dfenv.data.site import Site
from dfenv.model.records import EXTENDED

if TYPE_CHECKING:
    pass


def trajectory(site: Site, intervals: np.ndarray, log: np.ndarray, scenario: Scenario) -> pd.DataFrame:
    """The outcomes in `log`, of the site's `intervals`, beside its load and PV."""
    table = site.frame(intervals[0], intervals[-1] + 1).iloc[intervals - intervals[0], :3]
    table = table.assign(
        **{name: log[name] for name in log.dtype.names or () if scenario.extended or name not in EXTENDED}
    )
    table = table.assign(**{name: values[intervals] for name, values in site.extras.items()})
    return table if scenario.market.day_ahead else table.assign(schedule_kw=np.nan)


def typical_week(trajectories: Sequence[pd.DataFrame]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last interval of the week whose cost, summed over the trajectories, is the median."""
    time = trajectories[0].index
    steps = (week := pd.Timedelta(days=7)) // (time[1] - time[0])
    cost = np.sum([table["total_cost"] for table in trajectories], axis=0)
    firsts = [
        first
        for first in range(0, len(time) - steps + 1, steps)
        if time[first + steps - 1] - time[first] < week
    ]
    if not firsts:
        return time[0], time[time.searchsorted(time[0] + week) - 1]
    first = sorted(firsts, key=lambda first: cost[first : first + steps].sum())[len(firsts) // 2]
    return time[first], time[first + steps - 1]


def imbalance_by_hour(trajectory: pd.DataFrame) -> pd.DataFrame:
    """The mean size of the imbalance in kW, for each hour of the day (a row) and month (a column)."""
    missed_kw, time = (trajectory["grid_kw"] - trajectory["schedule_kw"]).abs(), trajectory.index
    return (
        missed_kw.groupby([time.hour, time.year * 100 + time.month])
        .mean()
        .unstack()
        .rename(columns=lambda month: f"{month // 100}-{month % 100:02}")
    )
