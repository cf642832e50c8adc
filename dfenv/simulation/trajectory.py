"""An episode as a table, and as a picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfenv.data.scenario import Scenario
from dfenv.data.site import Site
from dfenv.model.records import EXTENDED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID, SCHEDULE, PROSUMPTION, IMBALANCE, ENERGY = "#1f6fb2", "#222222", "#b0b0b0", "#d6452f", "#2f9e6e"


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


def draw_trajectory(
    power: "Axes", energy: "Axes", table: pd.DataFrame, step: pd.Timedelta, capacity_kwh: float
) -> None:
    """Draw the schedule, the exchange and the prosumption on `power`, and the stored energy on `energy`."""
    from matplotlib.dates import DateFormatter, DayLocator

    table = table.asfreq(step)  # days that were left out stay blank
    starts = table.index.tz_localize(None)
    edges = starts.append(starts[-1:] + step)

    def held(column: str) -> np.ndarray:
        return np.append(table[column], table[column].iloc[-1])

    steps: dict[str, Any] = {"drawstyle": "steps-post"}
    power.axhline(0, color="#dddddd", linewidth=0.8)
    power.plot(
        edges,
        held("prosumption_kw"),
        color=PROSUMPTION,
        linewidth=1,
        label="prosumption (load − PV)",
        **steps,
    )
    power.plot(edges, held("grid_kw"), color=GRID, linewidth=1.8, label="actual exchange", **steps)
    if table["schedule_kw"].notna().any():
        schedule_kw = held("schedule_kw")
        power.plot(edges, schedule_kw, color=SCHEDULE, linewidth=1, linestyle="--", label="schedule", **steps)
        power.fill_between(
            edges,
            schedule_kw,
            held("grid_kw"),
            step="post",
            color=IMBALANCE,
            alpha=0.55,
            linewidth=0,
            label="imbalance",
        )
    power.set_ylabel("kW")
    energy.fill_between(
        edges[1:], table["energy_kwh"], color=ENERGY, alpha=0.45, linewidth=0, label="stored energy"
    )
    energy.set(ylim=(0, capacity_kwh or 1), ylabel="kWh", xlim=(edges[0], edges[-1]))
    energy.xaxis.set(major_locator=DayLocator(), major_formatter=DateFormatter("%a %d %b"))
    power.tick_params(labelbottom=False)
    for axes in (power, energy):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="x", color="#eeeeee")
        axes.set_axisbelow(True)


def imbalance_by_hour(trajectory: pd.DataFrame) -> pd.DataFrame:
    """The mean size of the imbalance in kW, for each hour of the day (a row) and month (a column)."""
    missed_kw, time = (trajectory["grid_kw"] - trajectory["schedule_kw"]).abs(), trajectory.index
    return (
        missed_kw.groupby([time.hour, time.year * 100 + time.month])
        .mean()
        .unstack()
        .rename(columns=lambda month: f"{month // 100}-{month % 100:02}")
    )
