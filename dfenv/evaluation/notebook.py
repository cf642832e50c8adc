"""Results as HTML for a notebook. Every text is escaped, as names and notes may come from anyone."""

import base64
import io
from collections.abc import Sequence
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

HEADINGS = {
    "scenario": "Scenario",
    "site": "Site",
    "agent": "Agent",
    "objective_per_day": "Objective a day",
    "total_cost_per_day": "Cost a day",
    "score": "Score",
    "tracking_ratio": "Tracking",
    "peak_kw": "Peak, kW",
    "days": "Days",
}
MOST_NOTES_OPEN = 8


def objective_is_cost(rows: pd.DataFrame) -> bool:
    """Whether both are columns, and differ only by rounding."""
    names = ("objective_per_day", "total_cost_per_day")
    return set(names) <= set(rows) and np.allclose(rows[names[0]], rows[names[1]], 1e-9, equal_nan=True)


def table_html(rows: pd.DataFrame) -> str:
    """Those columns of `rows` that have a heading and any value. `sees_future` marks an agent."""
    shown = rows[[name for name in HEADINGS if name in rows]].dropna(axis="columns", how="all")
    if objective_is_cost(shown):
        shown = shown.drop(columns="objective_per_day")
    hindsight = rows["sees_future"].eq(True) if "sees_future" in rows else [False] * len(rows)
    sides = {name: "right" if values.dtype.kind in "if" else "left" for name, values in shown.items()}

    def line(tag: str, cells: dict[Any, str]) -> str:
        return "".join(
            f'<{tag} style="text-align:{sides[name]};padding:0.2em 0.7em">{cell}</{tag}>'
            for name, cell in cells.items()
        )

    lines = []
    for row, marked in zip(shown.to_dict("records"), hindsight, strict=True):
        cells = {name: _cell(value, 0 if name == "days" else 3) for name, value in row.items()}
        if marked:
            cells["agent"] += " <em>(hindsight)</em>"
        lines.append(f"<tr>{line('td', cells)}</tr>")
    head = line("th", {name: HEADINGS[str(name)] for name in shown})
    return (
        f'<div style="max-height:32em;overflow:auto"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(lines)}</tbody></table></div>"
    )


def notes_html(notes: Sequence[str], title: str = "Notes") -> str:
    """A list, which is folded if it is long."""
    if not notes:
        return ""
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    state = " open" * (len(notes) <= MOST_NOTES_OPEN)
    return f"<details{state}><summary>{escape(title)} ({len(notes)})</summary><ul>{items}</ul></details>"


def week_html(agent: str, trajectory: pd.DataFrame, source: str) -> str:
    """A typical week, as an embedded picture."""
    from dfenv.evaluation.week import draw_week  # matplotlib is slow to load

    draw_week({agent: trajectory}, source).savefig(picture := io.BytesIO(), format="png")
    return (
        f'<img alt="A typical week of {escape(agent)}" style="max-width:100%" '
        f'src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    )


def output_html(*parts: str) -> str:
    """The classes keep a notebook from reading text between two dollar signs as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cell(value: Any, decimals: int) -> str:
    if pd.isna(value):
        return ""
    return f"{value:z,.{decimals}f}" if isinstance(value, Real) else escape(str(value))
