"""One HTML file that holds its data, its script and plotly, and so works offline."""

import base64
import json
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfenv.fields import STEPS_MINUTES
from dfenv.released import power_column
from dfenv.reports import tables
from dfenv.reports.content import Content, read_content
from dfenv.reports.files import save_all
from dfenv.reports.suite_folder import DOCUMENT, report_suite
from dfenv.simulation.trajectory import MOST_PANELS, imbalance_by_hour, stores_in, typical_week
from dfenv.storage import written_whole

MOST_POINTS, MOST_SITES = 366 * 24, 300
_SERIES = ("schedule_kw", "grid_kw", "prosumption_kw", "energy_kwh", "battery_kw")
_PRICES = ("import_price", "export_price", "long_price", "short_price")


def report(folder: str | os.PathLike[str], exports: bool = True) -> Path:
    """Write `report.html` into the folder of a run, a sweep or a suite, and return its path.

    With `exports`, its tables go to the folder `exports` as CSV, Markdown and LaTeX, and its figures as
    PNG and PDF. A suite's tables lie beside its page.
    """
    stored = [Path(folder, name) for name in (DOCUMENT, "results.json", "results.parquet")]
    newest = max(filter(Path.exists, stored), key=lambda path: path.stat().st_mtime_ns, default=None)
    if newest == stored[0]:
        return report_suite(Path(folder), exports)
    content = read_content(Path(folder))
    if exports:
        save_all(content, Path(folder, "exports"))
    return write_page(content, Path(folder))


def write_page(content: Content, folder: Path) -> Path:
    # Inside a script element, "<" could end it.
    data = json.dumps(_page_data(content), allow_nan=False).replace("<", "\\u003c")
    parts = {
        "DATA": data.encode(),
        "PLOTLY": files("plotly").joinpath("package_data/plotly.min.js").read_bytes(),
        "SCRIPT": files("dfenv.reports").joinpath("page.js").read_bytes(),
    }
    pieces = files("dfenv.reports").joinpath("page.html").read_bytes().split(b"@@")
    with written_whole(folder / "report.html") as path, path.open("wb") as page:
        page.writelines(parts[piece.decode()] if place % 2 else piece for place, piece in enumerate(pieces))
    return folder / "report.html"


def _page_data(content: Content) -> dict[str, Any]:
    week = typical_week(list(content.trajectories.values())) if content.trajectories else None
    markets = [*content.scenario.get("reserves", ()), *content.scenario.get("trades", ())]
    return {
        "title": content.title,
        "description": ""
        if content.curves
        else content.scenario["description"],  # it may name a varied value
        "notes": content.notes,
        "curves": [{"key": key, **_split(table)} for key, table in content.curves.items()],
        "prices": _prices(next(iter(content.trajectories.values()), pd.DataFrame())),
        "provenance": list(content.provenance.items()),
        "scenario": json.dumps(content.scenario, indent=2, ensure_ascii=False),
        "meanings": tables.MEANINGS,
        "boards": [
            {
                "label": label,
                "terms": content.terms[label][0].upper() + content.terms[label][1:] + ".",
                "sites": _split(_spread(content.sites[label])) if content.sites else None,
                "cells": tables.as_cells(board),
                "bill": tables.as_cells(content.bills[label]),
                "exports": {suffix: write(board) for suffix, write in tables.FORMATS.items()},
                "costs": board[["Schedule", "Imbalance"]].to_numpy().tolist()
                if "Schedule" in board
                else None,
            }
            for label, board in content.boards.items()
        ],
        "forecasts": [
            {
                "name": name,
                **each,
                "point": content.boards[""].loc[name, ["CRPS", content.boards[""].columns[0]]].tolist(),
            }
            for name, each in content.forecasts.items()
        ],
        "drawnFrom": content.drawn_from,
        "week": week and [f"{moment:%Y-%m-%d %H:%M}" for moment in week],
        "timelines": [
            {"agent": name, **_timeline(table, markets)} for name, table in content.trajectories.items()
        ],
    }


def _split(table: pd.DataFrame) -> dict[str, Any]:
    return dict(json.loads(table.T.to_json(orient="split", double_precision=4)))


def _spread(by_site: pd.DataFrame) -> pd.DataFrame:
    """From the cheapest site to the dearest; of very many, evenly spaced ones."""
    order = np.argsort(by_site.mean(axis=1).to_numpy())
    return by_site.iloc[order[np.unique(np.linspace(0, len(order) - 1, MOST_SITES).round().astype(int))]]


def _drawn(trajectory: pd.DataFrame) -> pd.DataFrame:
    """Evenly spaced; and in means over up to an hour, where the page would otherwise grow too large."""
    step, span = trajectory.index[1] - trajectory.index[0], trajectory.index[-1] - trajectory.index[0]
    longer = [each for each in pd.to_timedelta(STEPS_MINUTES, "min") if not each % step]
    return trajectory.resample(
        next((each for each in longer if span / each < MOST_POINTS), longer[-1])
    ).mean()


def _timeline(trajectory: pd.DataFrame, markets: list[str]) -> dict[str, Any]:
    table = _drawn(trajectory)
    step = table.index[1] - table.index[0]
    timeline: dict[str, Any] = {
        "start": f"{table.index[0]:%Y-%m-%d %H:%M}",
        "stepMs": step.total_seconds() * 1000,
        "imbalance": None,
        "stores": [
            {
                "name": name,
                "kw": _packed(table[power_column(name, table)]),
                "kwh": _packed(table[f"{name}_kwh"]),
            }
            for name in stores_in(table)[:MOST_PANELS]
        ],
        "markets": [
            {"name": name, "kw": _packed(table[f"{name}_kw"])} for name in markets if f"{name}_kw" in table
        ],
    }
    if trajectory["schedule_kw"].notna().any():
        by_hour = imbalance_by_hour(trajectory)
        timeline["imbalance"] = {
            "months": list(by_hour.columns),
            "kw": json.loads(by_hour.to_json(orient="values")),
        }
    return timeline | {name: _packed(table[name]) for name in _SERIES}


def _prices(trajectory: pd.DataFrame) -> list[dict[str, str]]:
    """Those that vary. Equal ones are drawn once, under both names."""
    names: dict[str, list[str]] = {}
    for name in (name for name in _PRICES if name in trajectory):
        values = _drawn(trajectory[[name]])[name]
        names.setdefault(_packed(values), []).append(name.removesuffix("_price"))
    return [{"name": f"{' and '.join(each)} price", "values": values} for values, each in names.items()]


def _packed(values: pd.Series) -> str:
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()
