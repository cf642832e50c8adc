"""Summing up a task's runs, and ranking them beside the reference agents."""

import json
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfenv.evaluation.statistics import half_width
from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.task import Task

REFERENCES = Path(__file__).with_name("references.json")
_BY_SITE = ("task_score", "total_cost_per_day", "tracking_ratio")


@cache
def references() -> dict[str, Any]:
    """By task, what `summary` records of its reference agents."""
    return dict(json.loads(REFERENCES.read_text(encoding="utf-8")))


def summary(task: Task, runs: Mapping[str, Mapping[str, Any]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """From each agent's record on each site: its metrics, as means over the sites; and all else to keep."""
    metrics = {}
    for label, sites in runs.items():
        table = pd.DataFrame({site: run["metrics"] for site, run in sites.items()})
        metrics[label] = table.mean(axis=1).to_dict() | {"sites": table.filter(_BY_SITE, axis=0).to_dict()}
    record = {
        "data": sorted({run["data"] for sites in runs.values() for run in sites.values()}),
        "daily": {label: _daily(list(sites.values())) for label, sites in runs.items()},
        "see_future": [
            label for label, sites in runs.items() if any(run["sees_future"] for run in sites.values())
        ],
        "notes": list(
            dict.fromkeys(note for sites in runs.values() for run in sites.values() for note in run["notes"])
        )[:100],
    }
    known = _comparable(task, record)
    if {task.agents[0], task.agents[-1]} <= (daily := record["daily"] | known.get("daily", {})).keys():
        idle, best = (np.mean(daily[task.agents[end]]) for end in (0, -1))
        for own in metrics.values():
            own["score"] = float((own["task_score"] - idle) / (best - idle))
    return metrics, record


def _daily(runs: list[Any]) -> list[float]:
    """One series whose mean is the task's score. Sites that are tested on the same days are averaged."""
    calendars = defaultdict(list)
    for run in runs:
        calendars[run["first_day"], len(run["daily"])].append(run["daily"])
    days = sum(length for _, length in calendars)
    parts = [np.sum(group, axis=0) * days / length / len(runs) for (_, length), group in calendars.items()]
    return [float(f"{value:.8g}") for value in np.concatenate(parts)]


def _comparable(task: Task, record: Mapping[str, Any]) -> dict[str, Any]:
    """The shipped record, if it was made on the same data."""
    known = references().get(task.name, {})
    return known if known.get("data") == record["data"] else {}


def boards(document: Mapping[str, Any]) -> tuple[dict[str, pd.DataFrame], pd.DataFrame, list[str]]:
    """Each task's leaderboard; each agent's score on each task and overall; and any caveats."""
    tables, notes = {}, []
    for name, record in document["records"].items():
        if not record["daily"]:
            continue
        if not (known := _comparable(TASKS[name], record)):
            notes.append(
                f"The data of {name} differs from the references', so they are left out. Fetch it into an "
                "empty folder."
            )
        notes += TASKS[name].notes
        tables[name] = _board(TASKS[name], record, known)
    scores = pd.DataFrame({name: table["Score"] for name, table in tables.items()})
    # An agent's mean must not depend on which tasks it happens to lack.
    replaced = [name for name in tables if TASKS[name].replaced_by in tables]
    notes += [f"{name} does not count in the overall score, as its successor does." for name in replaced]
    scores = scores.assign(Overall=scores.drop(columns=replaced).mean(axis=1, skipna=False)).rename_axis(
        "Agent"
    )
    ours = list(dict.fromkeys(label for agents in document["tasks"].values() for label in agents))
    return (
        tables,
        scores[scores["Overall"].notna() | scores.index.isin(ours)].sort_values("Overall", ascending=False),
        notes,
    )


def _board(task: Task, record: Mapping[str, Any], known: Mapping[str, Any]) -> pd.DataFrame:
    daily = {label: np.array(values) for label, values in (known.get("daily", {}) | record["daily"]).items()}
    means = pd.Series({label: values.mean() for label, values in daily.items()})
    means = means.sort_values(ascending=not task.higher_is_better, kind="stable")
    told = {*record["see_future"], *known.get("see_future", ())}
    leader = next((label for label in means.index if label not in told), means.index[0])
    idle, best = (means.get(task.agents[end], np.nan) for end in (0, -1))
    columns = {
        "Task score": means,
        "Against the leader": means - means[leader],
        "± 95%": {
            label: half_width(values - daily[leader]) for label, values in daily.items() if label != leader
        },
        "Score": (means - idle) / (best - idle),
        "Source": {
            label: ("this run" if label in record["daily"] else "reference")
            + ", with hindsight" * (label in told)
            for label in daily
        },
    }
    return pd.DataFrame(columns, means.index).rename_axis("Agent")
