"""Checking all that a suite's folder claims against the decisions that it holds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dfenv
from dfenv.errors import InputError
from dfenv.evaluation.runs import Trial
from dfenv.reports import suite_folder
from dfenv.simulation.case import Case
from dfenv.tasks.catalogue import task_named
from dfenv.tasks.ranking import Runs, data_hashes, described, references, shipped_rows, summary
from dfenv.tasks.runs import record_of, replayed, stored_decisions
from dfenv.tasks.task import Task

_MOST_NOTES_OF_FORMAT_1 = 100


class Verdict(NamedTuple):
    """What `verify` found in a folder that it did not refuse."""

    runs: int
    unconfirmed: list[str]
    """What differs here, as it may where another release made it."""


def verify(folder: Path) -> Verdict:
    """Replay every stored decision, and refuse a folder that says anything else than they do."""
    with suite_folder.reading(folder):
        document = suite_folder.read_document(folder)
        first_format = document["format"] == 1
        _compare("The document", "its list of tasks", list(document["records"]), list(document["tasks"]))
        if not first_format:
            _compare("The document", "seed", document["seed"], document["seeds"][0])
        runs, unconfirmed = 0, []
        for name in document["tasks"]:
            task = task_named(name)
            replays, site_notes = _replays(task, document, folder)
            _check_results(task, document, replays)
            runs += sum(len(own) for sites in replays.values() for own in sites.values())
            for what in _changed_statements(task, document, site_notes):
                if document["versions"]["dfenv"] == dfenv.__version__ and not first_format:
                    raise InputError(f'{name}: "{what}" in suite.json is not what this task has.')
                unconfirmed.append(f"the {what} of {name}")
            if document["records"][name]["data_sha256"] != data_hashes(task):
                unconfirmed.append(f"the hashes of the files of {name}, though their numbers are the same")
        return Verdict(runs, unconfirmed + suite_folder.check_report(document, folder))


def _replays(task: Task, document: Mapping[str, Any], folder: Path) -> tuple[Runs, list[str]]:
    """The stored runs with the figures that their decisions give, and the notes on the task's sites."""
    record, split = document["records"][task.name], document.get("split", "test")
    if record["definition"] != task.definition:
        raise InputError(f"The result is of a task that differs from {task.name}.")
    if task.shown and split != "test":
        raise InputError(f"{task.name} has no {split} split.")
    runs: dict[str, dict[str, list[Any]]] = {label: {} for label in document["tasks"][task.name]}
    notes, seen = list[str](), set()
    for site, scenario in task.scenarios().items() if runs else ():
        trial = Trial(Case(scenario), split, scored=False)
        notes += trial.case.notes
        for label, sites in runs.items():
            place = f'{task.name}, "{label}"'
            for name in np.atleast_1d(record["decisions"][label][site]):
                path = (folder / name).resolve()
                if not path.is_relative_to(folder.resolve()) or (decisions := stored_decisions(path)) is None:
                    raise InputError(f"{place}: the decisions for {site} are missing or damaged.")
                if document["format"] > 1:
                    _check_origin(place, decisions, {"agent": label, "split": split}, document["seeds"])
                    if decisions.attrs["run"] in seen:
                        raise InputError(f"{place}: one run on {site} is counted as several seeds.")
                    seen.add(decisions.attrs["run"])
                again = record_of(task, replayed(decisions, trial))
                # Only the agent could count its solver's failures, or time itself.
                again["metrics"] = decisions.attrs["metrics"] | again["metrics"]
                again["metrics"]["seconds"] = decisions.attrs["metrics"]["seconds"]
                sites.setdefault(site, []).append(decisions.attrs | again)
    return runs, notes


def _check_origin(place: str, decisions: pd.DataFrame, claimed: Mapping[str, str], seeds: list[int]) -> None:
    for key, value in claimed.items():
        _compare(place, f"the {key}", value, decisions.attrs[key])
    if decisions.attrs["seed"] not in seeds:
        raise InputError(f"{place}: it ran with the seed {decisions.attrs['seed']}, which is not listed.")


def _check_results(task: Task, document: Mapping[str, Any], runs: Runs) -> None:
    record, claimed = document["records"][task.name], document["tasks"][task.name]
    metrics, again = summary(task, runs, document.get("split", "test"))
    if again["data"] != record["data"]:
        raise InputError(
            f"{task.name}: the data here is not what the result was made on. Fetch it into an empty folder."
        )
    if document["format"] == 1:
        del again["seeds"]
        again["notes"] = again["notes"][:_MOST_NOTES_OF_FORMAT_1]
    for label, own in metrics.items():
        # A later release may measure more than the stored one did.
        for name, value in claimed[label].items():
            _compare(f'{task.name}, "{label}"', name, value, own.get(name))
        if len(document.get("seeds", ())) > 1 and label not in (task.agents[0], task.agents[-1]):
            _compare(f'{task.name}, "{label}"', "the list of seeds", document["seeds"], again["seeds"][label])
    for name, value in again.items():
        _compare(task.name, name, record[name], value)
    for label in set(references().get(task.name, {}).get("see_future", ())) & set(task.agents) & set(claimed):
        if label not in record["see_future"]:
            raise InputError(f'{task.name}: "{label}" has hindsight, and is not marked so.')


def _changed_statements(task: Task, document: Mapping[str, Any], site_notes: list[str]) -> list[str]:
    """The keys of a record that depend on the release, and are not what this one would write."""
    record = document["records"][task.name]
    today = described(task)
    if document["format"] == 1:
        return [key for key in ("citations", "caveats") if record.get(key, today[key]) != today[key]]
    changed = [key for key, value in today.items() if record[key] != value]
    if not set(site_notes) <= set(record["notes"]):
        changed.append("notes")
    if record["references"] != shipped_rows(task, record["data"], document["split"]):
        changed.append("references")
    return changed


def _compare(place: str, name: str, claimed: Any, true: Any) -> None:
    """Refuse `claimed` unless it is `true`, but for rounding."""
    if isinstance(true, dict) and claimed.keys() == true.keys():
        for key, value in true.items():
            _compare(f"{place}, {name}", key, claimed[key], value)
        return
    numbers = np.asarray(true).dtype.kind == "f" and np.shape(claimed) == np.shape(true)
    if not (np.allclose(claimed, true, rtol=1e-6, atol=1e-4) if numbers else claimed == true):
        differs = (
            f"{claimed:.6g}, and its decisions give {true:.6g}"
            if isinstance(true, float | int)
            else "not what its decisions give"
        )
        raise InputError(f"{place}: {name} is {differs}.")
