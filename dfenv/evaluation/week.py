"""A picture of one week."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dfenv.evaluation.result import Result
from dfenv.simulation.trajectory import draw_trajectory


def typical_week(results: Sequence[Result]) -> slice:
    """The rows of the week whose cost, summed over the agents, is the median."""
    steps = 7 * 1440 // results[0].scenario.time.step_minutes
    cost = sum(result.trajectory["total_cost"].to_numpy() for result in results)
    time, step = results[0].trajectory.index, pd.Timedelta(minutes=results[0].scenario.time.step_minutes)
    firsts = [
        first
        for first in range(0, len(time) - steps + 1, steps)
        if time[first + steps - 1] - time[first] < steps * step
    ]
    if not firsts:
        return slice(0, time.searchsorted(time[0] + steps * step))
    first = sorted(firsts, key=lambda first: np.sum(np.ravel(cost)[first : first + steps]))[len(firsts) // 2]
    return slice(first, first + steps)


def draw_week(results: Sequence[Result], source: str) -> Figure:
    """One panel for each result: schedule, actual exchange and prosumption, above the stored energy."""
    rows, scenario = typical_week(results), results[0].scenario
    figure = Figure(figsize=(11, 1 + 2.2 * len(results)), dpi=110, layout="constrained")
    axes = figure.subplots(2 * len(results), sharex=True, height_ratios=[3, 1] * len(results))
    step = pd.Timedelta(minutes=scenario.time.step_minutes)
    for result, power, energy in zip(results, axes[::2], axes[1::2], strict=True):
        week = result.trajectory.iloc[rows]
        draw_trajectory(power, energy, week, step, scenario.battery.capacity_kwh)
        energy.tick_params(labelbottom=True, labelsize="small")
        if power is not axes[0]:
            power.sharey(axes[0])
        per_day = week["total_cost"].mean() * (pd.Timedelta(days=1) / step)
        title = f"{result.agent}: {per_day:.2f} a day in this week"
        power.set_title(title, loc="left", fontsize="medium", fontweight="bold", parse_math=False)
    handles = [handle for each in axes[:2] for handle in each.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.suptitle(f"A typical week of {source}, from {week.index[0]:%d %B %Y}", parse_math=False)
    return figure
