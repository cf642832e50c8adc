"""Figures for papers."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from dfenv.simulation.trajectory import imbalance_by_hour


def blank_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def draw_leaderboard(board: pd.DataFrame, title: str) -> Figure:
    figure = blank_figure(7, 1.1 + 0.35 * len(board))
    axes = figure.subplots()
    axes.barh(range(len(board)), board.iloc[:, 0], xerr=board.get("± 95%"), color="#1f6fb2", height=0.6)
    axes.set_yticks(range(len(board)), board.index, parse_math=False)
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.set_xlabel(f"{board.columns[0]}, with its 95% interval")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def draw_trade_off(board: pd.DataFrame, title: str) -> Figure:
    figure = blank_figure(8, 4.2)
    axes = figure.subplots()
    points = [axes.scatter(row["Schedule"], row["Imbalance"], s=60) for _, row in board.iterrows()]
    for label in figure.legend(
        points, list(board.index), loc="outside right upper", frameon=False
    ).get_texts():
        label.set_parse_math(False)
    axes.set(xlabel="schedule cost a day", ylabel="imbalance cost a day, before the factor")
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def draw_imbalance(trajectories: Mapping[str, pd.DataFrame], title: str) -> Figure:
    tables = {name: imbalance_by_hour(trajectory) for name, trajectory in trajectories.items()}
    columns = min(len(tables), 3)
    figure = blank_figure(1 + 3.2 * columns, 0.6 + 2.7 * -(-len(tables) // columns))
    panels = figure.subplots(-(-len(tables) // columns), columns, squeeze=False, sharey=True).ravel()
    most_kw = max(table.max(axis=None) for table in tables.values()) or 1
    for axes, (name, table) in zip(panels, tables.items(), strict=False):
        image = axes.imshow(table, aspect="auto", origin="lower", cmap="Reds", vmin=0, vmax=most_kw)
        axes.set_xticks(
            range(0, table.shape[1], 1 + table.shape[1] // 4),
            table.columns[:: 1 + table.shape[1] // 4],
            fontsize="small",
        )
        axes.set_title(name, loc="left", fontsize="medium", parse_math=False)
    for axes in panels[len(tables) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=panels, label="mean imbalance, kW", shrink=0.6)
    figure.supylabel("hour of the day", fontsize="medium")
    figure.suptitle(title, parse_math=False)
    return figure


def draw_curves(panels: Mapping[str, pd.DataFrame], title: str, marked: float | None = None) -> Figure:
    """For each table, its columns over its index, side by side. Each key labels its panel's axis."""
    figure = blank_figure(1.5 + 4.5 * len(panels), 4)
    for axes, (label, table) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        lines = axes.plot(table.index, table, marker="o")
        for text in axes.legend(lines, list(table.columns), frameon=False).get_texts():
            text.set_parse_math(False)
        if marked is not None:
            axes.axvline(marked, color="#888888", linestyle=":")
        axes.set(xlabel=table.index.name, ylabel=label)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, parse_math=False)
    return figure


def draw_present_values(table: pd.DataFrame, title: str) -> Figure:
    """A bar for each size, with its interval. The best is darker, if it is worth anything."""
    values, figure = table["net present value"], blank_figure(7, 1.3 + 0.35 * len(table))
    axes, colours = (
        figure.subplots(),
        ["#1f6fb2" if 0 < each == values.max() else "#9fc0dd" for each in values],
    )
    axes.barh(range(len(table)), values, xerr=table["± 95%"], color=colours, height=0.6)
    axes.set_yticks(range(len(table)), [f"{kwh:g} kWh, {kw:g} kW" for kwh, kw in table.index])
    axes.axvline(0, color="#888888", linewidth=0.8)
    axes.set_xlabel("net present value, with its 95% interval")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, fontsize="medium", parse_math=False)
    return figure


def draw_forecasts(board: pd.DataFrame, forecasts: Mapping[str, Any], title: str) -> Figure:
    """The cheapest forecaster's fan chart, above every forecaster's calibration and quality against value."""
    figure = blank_figure(10, 7)
    axes = figure.subplot_mosaic([["fan", "fan"], ["calibration", "value"]])
    best = forecasts[board.index[0]]
    time, fan_kw = pd.to_datetime(best["time"]), best["fan_kw"]
    for low, label in enumerate(("90%", "50%")):
        axes["fan"].fill_between(
            time,
            fan_kw[low],
            fan_kw[-1 - low],
            color="#1f6fb2",
            alpha=0.2 + 0.2 * low,
            linewidth=0,
            label=label,
        )
    axes["fan"].plot(time, best["actual_kw"], color="#222222", linewidth=1, label="actual")
    axes["fan"].set_title(board.index[0], loc="left", fontsize="medium", parse_math=False)
    axes["fan"].set_ylabel("prosumption, kW")
    axes["fan"].legend(frameon=False, ncols=3)
    lines = []
    for name, row in board.iterrows():
        lines += axes["calibration"].plot(
            [level / 100 for level in range(1, 100)], forecasts[name]["calibration"]
        )
        axes["value"].scatter(row["CRPS"], row.iloc[0], s=60)
    axes["calibration"].axline((0, 0), slope=1, color="#888888", linestyle=":")
    axes["calibration"].set(xlabel="quantile level", ylabel="share of values below it")
    axes["value"].set(xlabel="CRPS, kW", ylabel=board.columns[0])
    for text in axes["calibration"].legend(lines, list(board.index), frameon=False).get_texts():
        text.set_parse_math(False)
    figure.suptitle(title, parse_math=False)
    return figure
