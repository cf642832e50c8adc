"""A suite's standings as HTML: a page that holds its figures and has no script, and a notebook's table."""

import base64
import re
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from typing import Any

import pandas as pd

from dfenv.reports.standings import LEGEND, Standings, board
from dfenv.reports.tables import as_cells

FIGURES = {
    "overview": ("Every task at a glance", "Higher is better. A mark with a number lies beyond the axis."),
    "rankings": (
        "Each task's ranking",
        "Where an interval does not cross the dotted line, the agent differs from the baseline.",
    ),
    "interquartile-mean": (
        "Interquartile mean",
        "The mean of the scores that make the overall one, without the best and the worst quarter of the "
        "tasks, rounded down. Its interval comes from resampling the tasks, and needs three of them.",
    ),
    "profile": ("Performance profile", "Higher is better. A task on which an agent did not run counts as 0."),
    "probability": (
        "Who beats whom",
        "Draw a task on which both ran, and a seed of each. A tie counts half, and the size of a gap is not "
        "weighed.",
    ),
}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
  img { max-width: 100%; height: auto; }
  h3 { font-size: 1rem; margin: 1.8rem 0 0; }
  tr.hindsight { color: #6b7785; font-style: italic; }
  tr.own { background: #fdf1ea; }
  table { font-size: 0.9rem; }
  li, code { overflow-wrap: anywhere; }
  .caveats { background: #fff8e6; border-left: 3px solid #e0b040; padding: 0.6rem 1rem 0.6rem 2rem; }
"""
_HEADLINE = ["task", "agent", "task_score", "low", "high", "seeds", "score", "vs_baseline", "hindsight"]


class SuiteTable(pd.DataFrame):
    """A DataFrame that shows its headline columns and notes. All that is made from it is a plain one."""

    @classmethod
    def of(cls, standings: Standings) -> "SuiteTable":
        table = cls(standings.table)
        table.attrs = {
            "split": standings.split,
            "headings": {task: standings.heading(task) for task in standings.rows},
            "overall": standings.overall_scores,
            "notes": [*standings.caveats, *standings.notes],
        }
        return table

    def __repr__(self) -> str:
        if not set(_HEADLINE) <= set(self):
            return str(super().__repr__())
        more = f"[{self.shape[1] - len(_HEADLINE)} more columns: see .columns]"
        shown = self[_HEADLINE].to_string(float_format="{:.3f}".format, index=False)
        return "\n".join([shown, more, *self.attrs.get("notes", ())])

    def _repr_html_(self) -> str | None:
        try:
            parts = [
                _tag("h4", self.attrs["headings"][task]) + _ranking(rows.set_index("agent"))
                for task, rows in self.groupby("task", sort=False)
            ]
            return "".join([*parts, _list(self.attrs["notes"])])
        except KeyError:  # its owner has changed it in place
            return super()._repr_html_()


def suite_page(standings: Standings, document: Mapping[str, Any], pngs: Mapping[str, bytes]) -> str:
    """The whole page. `pngs` are the figures by their stems."""
    tasks = list(standings.rows)
    title = f"dfenv suite: {tasks[0] if len(tasks) == 1 else f'{len(tasks)} tasks'}, {standings.split} days"
    figures = {stem: _figure(stem, png) for stem, png in pngs.items()}
    key = "In the tables, the agents of this run are shaded, and those with hindsight are grey."
    body = [_tag("h1", title), _tag("p", key, "quiet")]
    if len(tasks) > 1:
        overall = standings.overall[["Overall", "Tasks"]].join(standings.interquartile_means)
        overall = overall.dropna(axis=1, how="all").join(standings.overall["Hindsight"])
        own = overall.index.isin(standings.table.loc[~standings.table["reference"], "agent"])
        body += [figures.pop("overview", ""), _tag("h2", "Overall")]
        body += [_tag("p", f"Overall is {LEGEND['Overall']}", "quiet")]
        body.append(_table(overall, overall["Hindsight"] == "yes", own))
    body += [_tag("h2", "Leaderboards"), _definitions(LEGEND)]
    for task, record in standings.records.items():
        rows = standings.rows[task]
        body += [_tag("h3", standings.heading(task)), _tag("p", f"{record['description']}.", "quiet")]
        body.append(_ranking(rows))
        body.append(_list([line for line in standings.caveats if line in record["caveats"]], "caveats"))
    told = {line for record in standings.records.values() for line in record["caveats"]}
    body.insert(2, _list([line for line in standings.caveats if line not in told], "caveats"))
    body += figures.values()
    if standings.notes:
        body += [_tag("h2", "Notes of the runs"), _list(standings.notes)]
    body += [_tag("h2", "Sources"), *_sources(standings, document)]
    shared = re.findall(
        "(?s)<style>(.*)</style>", files("dfenv.reports").joinpath("page.html").read_text("utf-8")
    )
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">\n'
        f"{_tag('title', title)}<style>{shared[0]}{_STYLE}</style>"
    )
    return "\n".join(
        ['<!DOCTYPE html>\n<html lang="en">', f"<head>{head}</head>", "<body>", *body, "</body></html>\n"]
    )


def _sources(standings: Standings, document: Mapping[str, Any]) -> list[str]:
    records = standings.records
    versions = ", ".join(
        f"{name} {value}" for name, value in document["versions"].items() if name != "drawing"
    )
    seeds = ", ".join(map(str, document["seeds"]))
    commands = {
        f"{label} on {task}": command
        for task, record in records.items()
        for label, command in record["references"]["commands"].items()
        if label not in record["agents"]
    }
    return [
        _list(dict.fromkeys(line for record in records.values() for line in record["citations"])),
        _definitions({"Seeds given to the runs": seeds, "Versions": versions} | commands),
    ]


def _ranking(rows: pd.DataFrame) -> str:
    shown = board(rows)
    for role, header in (("leader", "Against the leader"), ("baseline", "Against the baseline")):
        shown = shown.astype({header: object})
        shown.loc[rows.index == rows[role], header] = f"the {role}"
    headers = dict.fromkeys(("± own", "± 95%", "± baseline"), "±")
    return _table(shown, rows["hindsight"], ~rows["reference"], headers)


def _table(
    table: pd.DataFrame,
    hindsight: Iterable[bool],
    own: Iterable[bool],
    headers: Mapping[str, str] | None = None,
) -> str:
    header, *rows = as_cells(table)
    lines = ["<tr>" + "".join(_tag("th", (headers or {}).get(cell, cell)) for cell in header) + "</tr>"]
    for row, told, ours in zip(rows, hindsight, own, strict=True):
        kinds = " ".join(["hindsight"] * int(told) + ["own"] * int(ours))
        lines.append(f'<tr class="{kinds}">' + "".join(_tag("td", cell) for cell in row) + "</tr>")
    return '<div class="wide"><table>' + "\n".join(lines) + "</table></div>"


def _figure(stem: str, png: bytes) -> str:
    title, caption = FIGURES[stem]
    # A PNG's header holds its width. The figures have 150 dots an inch, and a page about 100.
    width = int.from_bytes(png[16:20]) * 2 // 3
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{escape(title)}" width="{width}" src="{source}">'
    return _tag("h2", title) + _tag("p", caption, "quiet") + image


def _definitions(meanings: Mapping[str, str]) -> str:
    return "<dl>" + "".join(_tag("dt", term) + _tag("dd", text) for term, text in meanings.items()) + "</dl>"


def _list(lines: Iterable[str], kind: str = "") -> str:
    items = "".join(_tag("li", line) for line in lines)
    return items and f'<ul class="{kind}">{items}</ul>'


def _tag(name: str, text: str, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(text)}</{name}>"
