"""A suite's figures for papers."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dfenv.reports.figures import blank_figure
from dfenv.reports.standings import Standings, kinds_of

_KINDS = {
    "this run": "#d9541e",
    "learnt reference": "#2a9d6f",
    "reference": "#1f6fb2",
    "hindsight": "#777777",
}
_COLOURS = ["#d9541e", "#2a9d6f", "#1f6fb2", "#8e5bb5", "#d6a21e", "#c2417c", "#35b0c9", "#7a5a3a"]
_COLOURS += ["#222222", "#93b83a", "#f08fa8", "#1b3a6b"]
_MARKERS = "osD^vPXp<>h"
_GRID, _LONGEST_NAME = "#e3e8ee", 38


def suite_figures(standings: Standings) -> Iterator[tuple[str, Figure]]:
    """Each figure with the stem of its files. Those over tasks need several."""
    yield "rankings", draw_rankings(standings)
    if len(standings.counted) > 1:
        yield "overview", draw_overview(standings)
        yield "interquartile-mean", draw_interquartile_means(standings)
        yield "profile", draw_profiles(standings)
    if len(standings.overall) > 1:
        yield "probability", draw_probabilities(standings)


def draw_overview(standings: Standings) -> Figure:
    """Every task on a line, with each agent at its score."""
    table = standings.table[standings.table["task"].isin(standings.counted)].dropna(subset="score")
    fair = table[~table["hindsight"] & (table["agent"] != "no-battery")]
    # References that serve one or two tasks would crowd the legend.
    counts = fair["agent"].value_counts()
    named = fair[~fair["reference"] | fair["learnt"] | (fair["agent"].map(counts) > 2) | (len(counts) < 9)]
    # This run's agents lead, then the learnt references, then those on the most tasks.
    order = named.assign(count=named["agent"].map(counts)).sort_values(
        ["reference", "learnt", "count", "agent"], ascending=[True, False, False, True]
    )
    tasks, agents = standings.counted, list(order["agent"].unique())
    figure = blank_figure(9.5, 1.6 + 0.36 * len(tasks) + 0.22 * (len(agents) // 5))
    axes = figure.subplots()
    left, right = max(min(fair["score"].min(), 0), -0.5), min(max(1, fair["score"].max()), 2)

    heights = table["task"].map(tasks.index).astype(float)
    for _, scores in fair["score"].clip(left, right).groupby(fair["task"]):
        heights[scores.index] += _dodged(scores, 0.016 * (right - left))

    def mark(rows: pd.DataFrame, **style: Any) -> Line2D:
        places = heights[rows.index]
        options: dict[str, Any] = {
            "linestyle": "",
            "markersize": 7.5,
            "markeredgecolor": "white",
            "markeredgewidth": 0.6,
        }
        for score, place in zip(rows["score"], places, strict=True):
            if not left <= score <= right:
                edge = (np.clip(score, left, right), place)
                axes.annotate(f"{score:.2f}", edge, (0, 5), textcoords="offset points", ha="center", size=7)
        return axes.plot(rows["score"].clip(left, right), places, **options | style)[0]

    handles = {}
    for place, (agent, colour, marker) in enumerate(zip(agents, cycle(_COLOURS), cycle(_MARKERS))):
        own = named[named["agent"] == agent]
        name = _short(agent) + " (learnt)" * bool(own["learnt"].any() and agent != "learnt")
        handles[name] = mark(own, color=colour, marker=marker, zorder=4 - place / len(agents))
    if len(others := fair.drop(named.index)):
        handles["other references"] = mark(others, color="#9aa5b1", marker="o", markersize=6)
    hollow = {"markerfacecolor": "white", "markeredgecolor": "#777777", "markeredgewidth": 1.1}
    handles["with hindsight"] = mark(table[table["hindsight"]], marker="o", **hollow)
    for end in (0, 1):
        axes.axvline(end, color="#888888", linestyle=":", zorder=1)
    axes.set(xlim=(left - 0.03, right + 0.04), ylim=(len(tasks) - 0.4, -0.7))
    beyond = "\nWhere the yardstick keeps its schedule, an agent that leaves its own can pass 1." * bool(
        right > 1
    )
    axes.set_xlabel(
        f"Score: 0 without a battery, and 1 at the task's yardstick with hindsight.{beyond}", size="small"
    )
    axes.set_yticks(range(len(tasks)), tasks, parse_math=False)
    leaders = axes.secondary_yaxis("right")
    names = [_short(standings.rows[task]["leader"].iloc[0] or "") for task in tasks]
    leaders.set_yticks(range(len(tasks)), names, parse_math=False, size="small", color="#5b6876")
    leaders.tick_params(length=0)
    leaders.spines["right"].set_visible(False)
    axes.text(1.008, 1.01, "best without hindsight", transform=axes.transAxes, size="small", weight="bold")
    _tidy(axes, f"Scores on the {standings.split} days")
    _legend(figure, handles, "outside lower center", 5)
    return figure


def _dodged(scores: pd.Series, width: float) -> pd.Series:
    """Vertical offsets that part the marks within `width` of each other."""
    scores = scores.sort_values()
    crowds = scores.groupby((scores.diff() > width).cumsum())
    lanes = crowds.transform("size").clip(upper=3)
    return (crowds.cumcount() % 3 - (lanes - 1) / 2) * 0.26


def draw_rankings(standings: Standings) -> Figure:
    """For each task, every agent's difference to the baseline, with its paired interval."""
    tasks, columns = list(standings.rows), min(len(standings.rows), 2)
    lines = [tasks[start : start + columns] for start in range(0, len(tasks), columns)]
    heights = [1 + 0.24 * max(len(standings.rows[task]) for task in line) for line in lines]
    figure = blank_figure(2 + 5.4 * columns, 0.6 + sum(heights))
    ratios = [height - 0.7 for height in heights]
    panels = figure.subplots(len(lines), columns, squeeze=False, height_ratios=ratios).ravel()
    figure.set_layout_engine("constrained", h_pad=0.1)
    handles = {}
    for axes, (task, rows) in zip(panels, standings.rows.items(), strict=False):
        baseline = rows["baseline"].iloc[0]
        keys = ["vs_baseline", "vs_baseline_low", "vs_baseline_high"]
        values = rows[keys if baseline else ["task_score", "low", "high"]].to_numpy()
        for place, kind in enumerate(kinds_of(rows)):
            handles[kind] = _interval(axes, place, values[place], kind)
        if baseline:
            axes.axvline(0, color="#888888", linestyle=":", zorder=1)
        names = [
            _marked(agent, row["hindsight"])
            + " (baseline)" * (agent == baseline)
            + f", {row['seeds']} seeds" * (row["seeds"] > 1)
            for agent, row in rows.iterrows()
        ]
        axes.set_yticks(range(len(rows)), names, parse_math=False, size="small")
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        what = "difference to the baseline" if baseline else "task score"
        axes.set_xlabel(f"{what}, with its 95% interval", size="small", parse_math=False)
        _tidy(axes, standings.heading(task) + f" ({standings.split})" * (standings.split != "test"))
    for axes in panels[len(tasks) :]:
        axes.set_visible(False)
    _legend_of_kinds(figure, handles)
    return figure


def draw_interquartile_means(standings: Standings) -> Figure:
    means = standings.interquartile_means.sort_values("IQM score", ascending=False, kind="stable")
    figure = blank_figure(7.5, 1.5 + 0.3 * len(means))
    axes, names, tasks = figure.subplots(), [], len(standings.counted)
    handles = {}
    for place, (agent, row) in enumerate(means.iterrows()):
        kind = standings.kinds[agent]
        handles[kind] = _interval(axes, place, row.to_numpy(), kind)
        ran = standings.overall.loc[agent, "Tasks"]
        names.append(_marked(agent, kind == "hindsight") + f", on {ran} of {tasks}" * int(ran < tasks))
    axes.set_yticks(range(len(means)), names, parse_math=False)
    axes.set(xlim=(-0.03, 1.03), ylim=(len(means) - 0.4, -0.6))
    axes.set_xlabel("score, held between 0 and 1" + ", with its 95% interval" * (tasks > 2))
    # Of fewer than four scores, a quarter is less than one, and none is left out.
    _tidy(axes, f"{'Interquartile mean' if tasks > 3 else 'Mean'} over {tasks} tasks, {standings.split} days")
    _legend_of_kinds(figure, handles)
    return figure


def draw_profiles(standings: Standings) -> Figure:
    profiles = standings.profiles(np.linspace(0, 1, 201)[1:])
    figure = blank_figure(8.5, 4.2)
    axes, handles = figure.subplots(), {}
    colours = cycle(_COLOURS)
    for agent in sorted(profiles, key=lambda agent: standings.kinds[agent] != "this run"):
        own, hindsight = (standings.kinds[agent] == kind for kind in ("this run", "hindsight"))
        (handles[_marked(agent, hindsight)],) = axes.step(
            profiles.index,
            profiles[agent],
            color=_KINDS["hindsight"] if hindsight else next(colours),
            linestyle="--" if hindsight else "-",
            linewidth=2.6 if own else 1.2,
            zorder=2 + own,
            alpha=0.85,
        )
    axes.set(xlabel="score", ylabel="share of tasks and seeds that reach it", xlim=(0, 1), ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _tidy(axes, f"Performance profile over {len(standings.counted)} tasks, {standings.split} days")
    _legend(figure, handles, "outside right upper", 1)
    return figure


def draw_probabilities(standings: Standings) -> Figure:
    chances = standings.probabilities
    names = [_marked(agent, agent in standings.hindsight) for agent in chances.index]
    figure = blank_figure(4.6 + 0.5 * len(names), 2.2 + 0.36 * len(names))
    axes = figure.subplots()
    axes.imshow(chances, cmap="RdBu", vmin=-0.15, vmax=1.15, aspect="auto")
    for (row, column), chance in np.ndenumerate(chances.to_numpy()):
        if not np.isnan(chance):
            colour = "white" if abs(chance - 0.5) > 0.35 else "#222222"
            axes.text(column, row, f"{chance:.0%}", ha="center", va="center", size="small", color=colour)
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(names)), names, parse_math=False, size="small", **slanted)
    axes.set_yticks(range(len(names)), names, parse_math=False, size="small")
    _tidy(axes, f"Probability that the row beats the column, {standings.split} days")
    axes.grid(False)
    axes.spines["bottom"].set_visible(False)
    return figure


def _interval(axes: Axes, place: int, values: np.ndarray, kind: str) -> Line2D:
    (middle, low, high), colour = values, _KINDS[kind]
    axes.plot([low, high], [place, place], color=colour, linewidth=1.8)
    face = "white" if kind == "hindsight" else colour
    return axes.plot(middle, place, "o", color=colour, markerfacecolor=face, markersize=5.5)[0]


def _tidy(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.set_axisbelow(True)
    axes.yaxis.grid(color=_GRID)


def _legend(figure: Figure, handles: dict[str, Line2D], place: Any, columns: int) -> None:
    legend = figure.legend(
        list(handles.values()), list(handles), loc=place, ncols=columns, frameon=False, fontsize="small"
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _legend_of_kinds(figure: Figure, handles: dict[str, Line2D]) -> None:
    _legend(figure, {kind: handles[kind] for kind in _KINDS if kind in handles}, "outside lower center", 4)


def _short(agent: str) -> str:
    """A name that leaves room for the data: dfenv's own classes without their modules, and none too long."""
    name = " ".join((agent.rpartition(".")[2] if agent.startswith("dfenv.tasks.") else agent).split())
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 13]}…{name[-12:]}"


def _marked(agent: str, hindsight: bool) -> str:
    return _short(agent) + " (hindsight)" * bool(hindsight)
