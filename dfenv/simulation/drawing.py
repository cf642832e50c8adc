"""An episode as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID, SCHEDULE, PROSUMPTION, IMBALANCE, ENERGY = "#1f6fb2", "#222222", "#b0b0b0", "#d6452f", "#2f9e6e"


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
    _label(power, "W", table[["prosumption_kw", "grid_kw"]].abs().max(axis=None))
    if capacity_kwh:
        energy.fill_between(
            edges[1:], table["energy_kwh"], color=ENERGY, alpha=0.45, linewidth=0, label="stored energy"
        )
        _label(energy, "Wh", capacity_kwh)
    energy.set(ylim=(0, capacity_kwh or 1), xlim=(edges[0], edges[-1]))
    energy.xaxis.set(major_locator=DayLocator(), major_formatter=DateFormatter("%a %d %b"))
    power.xaxis.set_visible(False)  # ticks take most of the time to draw
    midnights = edges[edges == edges.normalize()]
    for axes in (power, energy):
        axes.spines[["top", "right"]].set_visible(False)
        axes.vlines(
            midnights, 0, 1, transform=axes.get_xaxis_transform(), color="#eeeeee", linewidth=0.8, zorder=0
        )
        axes.locator_params(axis="y", nbins=3 if axes is power else 2)
    if not capacity_kwh:
        energy.yaxis.set_visible(False)
        energy.spines["left"].set_visible(False)


def _label(axes: "Axes", unit: str, most_kilo: float) -> None:
    """With a prefix that keeps the ticks to three digits."""
    prefix, size = ("G", 1e6) if most_kilo >= 1e6 else ("M", 1e3) if most_kilo >= 1e3 else ("k", 1)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value / size:g}".replace("-", "−"))
    axes.set_ylabel(prefix + unit)
