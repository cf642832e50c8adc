"""Running tasks into a folder, and checking such a folder."""

import hashlib
import json
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed

import dfenv
from dfenv.datasets.catalogue import located
from dfenv.errors import InputError
from dfenv.evaluation.runs import Trial
from dfenv.simulation.agent import Agent
from dfenv.simulation.case import Case
from dfenv.storage import check_format, content_hash, make_folder, written_whole
from dfenv.sweeps.packing import code_hash, packed
from dfenv.tasks.catalogue import task_named
from dfenv.tasks.ranking import summary
from dfenv.tasks.runs import record_of, replayed, run_site
from dfenv.tasks.task import Task

FORMAT, DOCUMENT = 1, "suite.json"
_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "highspy", "clarabel")
Problems = dict[tuple[str, str], Exception]
"""By task and agent."""


def run_suite(
    tasks: Sequence[Task],
    specs: Sequence[str],
    out: Path,
    seed: int,
    workers: int | None,
    on_progress: Callable[[float], None],
) -> tuple[dict[str, Any], Problems]:
    """Run what `out` does not hold yet, and write its document. With no `specs`, the reference agents run."""
    agents = {
        spec: packed(spec, "agent", Agent)
        for spec in {*specs} or {spec for task in tasks for spec in task.agents}
    }
    labels = _labels(list(dict.fromkeys([*specs, *agents])))
    make_folder(out)
    jobs, files, hashes = [], dict[tuple[str, str], dict[str, str]](), {}
    for task in tasks:
        scenarios = task.scenarios()
        hashes[task.name] = {path: content_hash(located(path)) for path in task.files}
        for site, scenario in scenarios.items():
            missing = {}
            for spec in specs or task.agents:
                inputs = [
                    code_hash(),
                    task.definition,
                    site,
                    hashes[task.name],
                    spec,
                    agents[spec].source,
                    seed,
                ]
                key = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:24]
                name = f"decisions/{task.name}/{key}.parquet"
                files.setdefault((task.name, labels[spec]), {})[site] = name
                if _stored(out / name) is None:
                    missing[labels[spec]] = agents[spec].pickled, out / name
            if missing:
                jobs.append((task, scenario, missing, seed))

    problems: Problems = {}
    warnings.filterwarnings(
        "ignore", "A worker stopped"
    )  # joblib replaces one that has grown, and loses nothing
    pool = Parallel(max(min(workers or cpu_count(), len(jobs)), 1), return_as="generator", batch_size=1)
    for done, errors in enumerate(pool(delayed(run_site)(*job) for job in jobs)):
        problems |= {(jobs[done][0].name, label): error for label, error in errors.items()}
        on_progress((done + 1) / len(jobs))

    document: dict[str, Any] = {"format": FORMAT, "seed": seed, "tasks": {}, "records": {}}
    document["versions"] = {"dfenv": dfenv.__version__, **{name: version(name) for name in _LIBRARIES}}
    for task in tasks:
        own = {
            label: sites
            for (name, label), sites in files.items()
            if name == task.name and (name, label) not in problems
        }
        runs = {
            label: {site: pd.read_parquet(out / name).attrs for site, name in sites.items()}
            for label, sites in own.items()
        }
        document["tasks"][task.name], record = summary(task, runs)
        about = {
            "definition": task.definition,
            "data_sha256": hashes[task.name],
            "citations": task.citations,
            "caveats": task.notes,
        }
        document["records"][task.name] = about | record | {"decisions": own}
    with written_whole(out / DOCUMENT) as scratch:
        scratch.write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    return document, problems


def verify(folder: Path) -> int:
    """Replay every stored decision, and refuse figures that differ. Returns the number of runs."""
    try:
        document = json.loads((folder / DOCUMENT).read_text(encoding="utf-8"))
        check_format(document["format"], FORMAT, folder / DOCUMENT)
        return sum(_verified(task_named(name), document, folder) for name in document["tasks"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder} holds no whole result of dfenv suite ({type(error).__name__}: {error})."
        ) from error


def _verified(task: Task, document: Mapping[str, Any], folder: Path) -> int:
    record, claimed = document["records"][task.name], document["tasks"][task.name]
    if record["definition"] != task.definition:
        raise InputError(f"The result is of a task that differs from {task.name}.")
    runs: dict[str, dict[str, Any]] = {label: {} for label in claimed}
    for site, scenario in task.scenarios().items():
        trial = Trial(Case(scenario), "test", document["seed"], scored=False)
        for label in claimed:
            path = (folder / record["decisions"][label][site]).resolve()
            if not path.is_relative_to(folder.resolve()) or (decisions := _stored(path)) is None:
                raise InputError(f'{task.name}, "{label}": the decisions for {site} are missing or damaged.')
            runs[label][site] = decisions.attrs | record_of(task, replayed(decisions, trial))
    metrics, again = summary(task, runs)
    if claimed and again["data"] != record["data"]:
        raise InputError(
            f"{task.name}: the data here is not what the result was made on. Fetch it into an empty folder."
        )
    for label in claimed:
        _compare(
            f'{task.name}, "{label}"',
            claimed[label] | {"daily": record["daily"][label]},
            metrics[label] | {"daily": again["daily"][label]},
        )
    return len(claimed) * len(task.sites)


def _compare(place: str, claimed: Mapping[str, Any], true: Mapping[str, Any]) -> None:
    for name, value in true.items():
        if isinstance(value, dict):
            _compare(f"{place}, {name}", claimed[name], value)
        elif name != "seconds" and not np.allclose(claimed[name], value, rtol=1e-6, atol=1e-4):
            differs = (
                f"{claimed[name]:.6g}, and its decisions give {value:.6g}"
                if np.ndim(value) == 0
                else "not what its decisions give"
            )
            raise InputError(f"{place}: {name} is {differs}.")


def _stored(path: Path) -> pd.DataFrame | None:
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError):
        return None


def _labels(specs: Sequence[str]) -> dict[str, str]:
    """Each spec without the folders of any absolute path, and numbered if it then equals another."""
    labels: dict[str, str] = {}
    for spec in specs:
        label = re.sub(r"(^|[=:])(?:[A-Za-z]:[\\/]|~?/)[^,=:]*?([^,=:\\/]+)(?=$|[,:])", r"\1\2", spec)
        labels[spec] = label if label not in labels.values() else f"{label} ({len(labels) + 1})"
    return labels
