"""What a task's ranking rests on: the summary of its runs, and the shipped results of its references."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfenv.datasets.catalogue import located
from dfenv.errors import InputError
from dfenv.storage import content_hash, written_whole
from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.task import Task

REFERENCES = Path(__file__).with_name("references.json")
_PRETRAINED = ("pretrained", "pretrained-v2")
_BY_SITE = ("task_score", "total_cost_per_day", "tracking_ratio")
Runs = Mapping[str, Mapping[str, Sequence[Any]]]
"""By agent and site, the record of each seed's run."""


@cache
def references() -> dict[str, Any]:
    """By task, the shipped rows. In `daily`, a row is one series, or a list with one for each seed."""
    return dict(json.loads(REFERENCES.read_text(encoding="utf-8")))


def shipped_rows(task: Task, data: Sequence[str], split: str) -> dict[str, Any]:
    """The shipped rows of `task`; none if any run was on other days or other data."""
    known = references().get(task.name, {})
    known = known if split == "test" and data in ([], known.get("data")) else {}
    daily = known.get("daily", {})
    return {
        "daily": daily,
        "see_future": known.get("see_future", []),
        "learnt": [label for label in daily if label in (*_PRETRAINED, *known.get("learnt", ()))],
        "commands": {label: _command(task, label) for label in daily} | known.get("commands", {}),
    }


def _command(task: Task, spec: str) -> str:
    return f"dfenv suite {task.name} --agent {spec}"


def add_references(
    document: Mapping[str, Any], commands: Mapping[str, str] | None = None, learnt: bool = True
) -> None:
    """Put the rows of a finished suite's document among the shipped ones, and keep all others.

    A row that is not one of its task's own agents needs its entry in `commands`: the command that made it, in
    which `{task}` stands for the task's name. `learnt` says whether those rows come from learning.
    """
    if document["split"] != "test":
        raise InputError("References are results on the test days. Run the suite without --split.")
    records: dict[str, Any] = dict(references())
    commands = commands or {}
    for name, record in document["records"].items():
        if not (rows := record["daily"]):
            continue
        task, old = TASKS[name], records.get(name, {})
        added = [label for label in rows if label not in task.agents]
        if lacking := [label for label in added if label not in commands]:
            raise InputError(f'{name}: the row "{lacking[0]}" has no command. Give the one that made it.')
        kept = [label for label in old.get("daily", ()) if label not in rows]
        if kept and (old["definition"], old["data"]) != (record["definition"], record["data"]):
            raise InputError(
                f'{name}: the row "{kept[0]}" was made on other data. Fetch the data into an empty folder, '
                "or make every row again."
            )
        daily = old.get("daily", {}) | rows
        marks = {"see_future": record["see_future"], "learnt": added if learnt else []}
        marks = {key: [*(each for each in old.get(key, ()) if each in kept), *marks[key]] for key in marks}
        records[name] = {
            "definition": record["definition"],
            "data": record["data"],
            **marks,
            "commands": old.get("commands", {})
            | {label: commands[label].replace("{task}", name) for label in added},
            "daily": {label: daily[label] for label in (*task.agents, *daily) if label in daily},
        }
    lines = [
        f"{json.dumps(name)}: {json.dumps(records[name], separators=(',', ':'))}"
        for name in TASKS
        if name in records
    ]
    with written_whole(REFERENCES) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    references.cache_clear()


def shipped_document() -> dict[str, Any]:
    """A suite's document for every current task, with no rows but the shipped ones. It needs no data."""
    records: dict[str, Any] = {
        name: described(task)
        | {"daily": {}, "see_future": [], "notes": []}
        | {"references": shipped_rows(task, references()[name]["data"], "test")}
        for name, task in TASKS.items()
        if name in references() and not task.replaced_by
    }
    return {"split": "test", "records": records}


def described(task: Task) -> dict[str, Any]:
    """What a report needs to know of a task."""
    return {
        "definition": task.definition,
        "description": task.description,
        "unit": task.unit,
        "higher_is_better": task.higher_is_better,
        "agents": list(task.agents),
        "learnt": list(_PRETRAINED),
        "replaced_by": task.replaced_by,
        "citations": task.citations,
        "caveats": list(task.notes),
    }


def data_hashes(task: Task) -> dict[str, str]:
    return {path: content_hash(located(path)) for path in task.files}


def summary(task: Task, runs: Runs, split: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each agent's metrics, as means over seeds and sites; and all else that is kept of the runs."""
    metrics, daily, seeds = {}, {}, {}
    for label, sites in runs.items():
        table = pd.DataFrame(
            {site: pd.DataFrame([run["metrics"] for run in own]).mean() for site, own in sites.items()}
        )
        by_seed = list(zip(*sites.values(), strict=True))
        metrics[label] = table.mean(axis=1).to_dict() | {
            "seeds": len(by_seed),
            "sites": table.filter(_BY_SITE, axis=0).to_dict(),
        }
        daily[label] = [_daily(own) for own in by_seed] if len(by_seed) > 1 else _daily(by_seed[0])
        seeds[label] = [own[0].get("seed") for own in by_seed]
    every = [(label, run) for label, sites in runs.items() for own in sites.values() for run in own]
    record: dict[str, Any] = {
        "data": sorted({run["data"] for _, run in every}),
        "daily": daily,
        "seeds": seeds,
        "see_future": list(dict.fromkeys(label for label, run in every if run["sees_future"])),
        "notes": list(dict.fromkeys(note for _, run in every for note in run["notes"])),
    }
    known = daily | shipped_rows(task, record["data"], split)["daily"]
    if {task.agents[0], task.agents[-1]} <= known.keys():
        idle, best = (np.mean(known[task.agents[end]]) for end in (0, -1))
        for own in metrics.values() if best != idle else ():
            own["score"] = float((own["task_score"] - idle) / (best - idle))
    return metrics, record


def _daily(runs: Sequence[Any]) -> list[float]:
    """One series whose mean is the task's score. Sites that are tested on the same days are averaged."""
    calendars = defaultdict(list)
    for run in runs:
        calendars[run["first_day"], len(run["daily"])].append(run["daily"])
    days = sum(length for _, length in calendars)
    parts = [np.sum(group, axis=0) * days / length / len(runs) for (_, length), group in calendars.items()]
    return [float(f"{value:.8g}") for value in np.concatenate(parts)]
