"""Pictures of a typical week, and of a plan."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dfenv.simulation.drawing import ENERGY, GRID, IMBALANCE, PROSUMPTION, SCHEDULE, draw_trajectory
from dfenv.simulation.trajectory import typical_week

MARKETS = ("#8456b8", "#1b9aaa", "#c2457a", "#7a8b1e")


def draw_week(trajectories: Mapping[str, pd.DataFrame], source: str) -> Figure:
    """One panel for each agent: schedule, actual exchange and prosumption, above the stored energy."""
    tables = list(trajectories.values())
    (first, last), step = typical_week(tables), tables[0].index[1] - tables[0].index[0]
    # An automatic layout would draw everything three times.
    most_kwh = max(each["energy_kwh"].max() for each in tables)
    height = 1.2 + 2.15 * len(tables)
    panels = ((1.25, 1.25), (1.75, 0.42)) if most_kwh else ((1.74, 1.74), (1.75, 0.01))
    figure, axes = Figure(figsize=(11, height), dpi=110), []
    for place in range(len(tables)):
        top = height - 0.8 - 2.15 * place
        axes += [figure.add_axes((0.07, (top - low) / height, 0.89, tall / height)) for low, tall in panels]
    for (agent, table), power, energy in zip(trajectories.items(), axes[::2], axes[1::2], strict=True):
        week = table.loc[first:last]
        power.sharex(energy)
        draw_trajectory(power, energy, week, step, most_kwh)
        energy.tick_params(labelsize="small")
        energy.xaxis.set_visible(energy is axes[-1])
        if power is not axes[0]:
            power.sharey(axes[0])
        per_day = week["total_cost"].mean() * (pd.Timedelta(days=1) / step)
        title = f"{agent}: {per_day:,.2f} a day in this week"
        power.set_title(title, loc="left", fontsize="medium", fontweight="bold", y=1, parse_math=False)
    handles = [handle for each in axes[:2] for handle in each.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="lower center", ncols=len(handles), frameon=False)
    day = first + pd.Timedelta(hours=12)  # a market's day may begin in the evening before
    figure.suptitle(f"A typical week of {source}, from {day:%d %B %Y}", y=1 - 0.12 / height, parse_math=False)
    return figure


def draw_plan(table: pd.DataFrame, title: str) -> Figure:
    """Tomorrow's schedule beside the forecast, above the expected charge and price."""
    figure = Figure(figsize=(9, 5.5), dpi=110, layout="constrained")
    power, energy, price = figure.subplots(3, sharex=True, height_ratios=[3, 1, 1])
    hours = np.arange(len(table) + 1) * ((table.index[1] - table.index[0]) / pd.Timedelta(hours=1))
    power.axhline(0, color="#dddddd", linewidth=0.8)
    power.stairs(table["prosumption_kw"], hours, baseline=None, color=PROSUMPTION, label="forecast load − PV")
    if table["schedule_kw"].notna().all():
        power.stairs(table["schedule_kw"], hours, baseline=None, color=GRID, linewidth=2, label="schedule")
    markets = [str(each).removesuffix("_price") for each in table.filter(regex="_price$")][1:]
    for name, color in zip(markets, cycle(MARKETS)):
        power.stairs(table[f"{name}_kw"], hours, baseline=None, color=color, linestyle="--", label=name)
    if table["imbalance_kw"].abs().max() > 1e-6 and table["schedule_kw"].notna().all():
        shading = {"fill": True, "color": IMBALANCE, "alpha": 0.5, "label": "expected imbalance"}
        power.stairs(table["grid_kw"], hours, baseline=table["schedule_kw"], **shading)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    energy.fill_between(hours[1:], table["energy_kwh"], color=ENERGY, alpha=0.45, linewidth=0)
    price.stairs(table["import_price"], hours, baseline=None, color=SCHEDULE)
    for axes, label in ((power, "kW"), (energy, "stored, kWh"), (price, "price a kWh")):
        axes.set_ylabel(label)
        axes.spines[["top", "right"]].set_visible(False)
    price.set(xlabel="hours from the day's start", xlim=(0, hours[-1]), xticks=range(0, 25, 3))
    figure.suptitle(title, fontsize="medium", parse_math=False)
    return figure
