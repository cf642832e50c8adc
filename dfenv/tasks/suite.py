"""Running agents on tasks, into a folder."""

import hashlib
import json
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from joblib import Parallel, cpu_count, delayed

import dfenv
from dfenv.errors import InputError, UnsuitableError
from dfenv.plugins import choice
from dfenv.reports.standings import Standings
from dfenv.reports.suite_folder import DOCUMENT, FORMAT, drawing_hash, save_suite
from dfenv.reports.suite_page import SuiteTable
from dfenv.schema.scenario import Scenario
from dfenv.storage import make_folder
from dfenv.sweeps.packing import code_hash
from dfenv.tasks.catalogue import TASKS, task_named
from dfenv.tasks.entrants import Entrant, entrants, listed, named_agents
from dfenv.tasks.learning import LearningTask
from dfenv.tasks.ranking import data_hashes, described, shipped_rows, summary
from dfenv.tasks.runs import Run, run_site, stored_decisions
from dfenv.tasks.task import Task

_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "highspy", "clarabel", "matplotlib")
Problems = dict[tuple[str, str], Exception]
"""By task and agent."""
NamedTask = str | Task | LearningTask


class Outcome(NamedTuple):
    """What came of a suite."""

    document: dict[str, Any]
    problems: Problems
    any_ran: bool
    """Whether any agent that was asked for ran on any task."""

    @property
    def failures(self) -> list[Exception]:
        """The problems other than an agent that does not suit a task."""
        return [each for each in self.problems.values() if not isinstance(each, UnsuitableError)]


def suite(
    tasks: NamedTask | Iterable[NamedTask] | None = None,
    agents: Any = None,
    *,
    split: str = "test",
    out: str | os.PathLike[str] | None = None,
    seeds: Iterable[int] = (0,),
    workers: int | None = None,
) -> pd.DataFrame:
    """Run agents on every site of `tasks` (by default, of all), and rank them beside the references.

    An agent is a spec, a policy's path, an `Agent`, the result of `train`, or a Stable-Baselines3 model.
    `agents` is a list of those, a row each; or a mapping from a row's name to an agent, to a list that holds
    one learner's seeds, or to either of those by task: `{"mine": {"line-v1": [a, b, c]}}`. A path may be a
    pattern, and hold `{task}`. Without `agents`, the reference agents run.

    `split` is "test" or "validation". A single agent runs once with each of `seeds`. With `out`, that folder
    gets the decisions, the tables and the report.

    The table has a row for each task and agent. `low` and `high` bound the 95% interval of `task_score` over
    seeds and days. `vs_baseline` and `vs_leader` are paired differences, each with its `_low` and `_high`.
    An agent that fails on a task, or does not suit it, causes a warning and has no row there.
    """
    given = TASKS if tasks is None else [tasks] if isinstance(tasks, Scenario) else listed(tasks)
    chosen = list({task.name: task for task in map(task_named, given)}.values())
    with tempfile.TemporaryDirectory() as scratch:
        outcome = run_suite(chosen, agents, Path(out or scratch), seeds, workers, split=split)
    if not outcome.any_ran:
        raise next(iter([*outcome.failures, *outcome.problems.values()]))
    for (name, _), problem in outcome.problems.items():
        warnings.warn(f"{name}: {problem}", stacklevel=2)
    if out and not save_unless_failed(outcome, Path(out)):
        warnings.warn(f"Not every agent ran, so {out} keeps its earlier result.", stacklevel=2)
    return SuiteTable.of(Standings(outcome.document))


def save_unless_failed(outcome: Outcome, out: Path) -> bool:
    """Write the document and its report, unless they would replace a result with a failed one."""
    if not outcome.any_ran or (outcome.failures and (out / DOCUMENT).exists()):
        return False
    save_suite(outcome.document, out)
    return True


def run_suite(
    tasks: Sequence[Task],
    agents: Any,
    out: Path,
    seeds: Iterable[int] = (0,),
    workers: int | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
    split: str = "test",
) -> Outcome:
    """Make the runs whose decisions `out` does not hold yet. The arguments are those of `suite`."""
    split, seeds = choice("split", split, "test", "validation"), _checked_seeds(seeds)
    if not tasks:
        raise InputError('No task was given. Name one, such as "homes-v1".')
    if workers is not None and not (isinstance(workers, Integral) and workers > 0):
        raise InputError(f"workers must be a whole number from 1 up, not {workers!r}.")
    asked = {} if agents is None else named_agents(agents)
    if agents is not None and not asked:
        raise InputError("No agent was given. Name one, or leave agents out to run the reference agents.")
    rows, problems = _rows(tasks, asked, seeds, split)
    make_folder(out)
    tasks = [task for task in tasks if task.name in rows]
    jobs, files = [], {}
    for task in tasks:
        scenarios = task.scenarios()
        files[task.name] = _file_names(task, rows[task.name], split)
        for site, scenario in scenarios.items():
            runs = [
                Run(label, entrant.pickled, entrant.seed, out / name)
                for label, row in rows[task.name].items()
                for entrant, name in zip(row, files[task.name][label][site], strict=True)
                if stored_decisions(out / name) is None
            ]
            jobs += [(task, scenario, runs, split)] if runs else []

    # joblib replaces a worker that has grown, and loses nothing.
    warnings.filterwarnings("ignore", "A worker stopped")
    pool = Parallel(max(min(workers or cpu_count(), len(jobs)), 1), return_as="generator", batch_size=1)
    for done, errors in enumerate(pool(delayed(run_site)(*job) for job in jobs)):
        problems |= {(jobs[done][0].name, label): error for label, error in errors.items()}
        on_progress((done + 1) / len(jobs))

    document: dict[str, Any] = {"format": FORMAT, "split": split, "seed": seeds[0], "seeds": seeds}
    document |= {"tasks": {}, "records": {}}
    document["versions"] = {"dfenv": dfenv.__version__, **{name: version(name) for name in _LIBRARIES}}
    document["versions"]["drawing"] = drawing_hash()
    for task in tasks:
        whole = {label: own for label, own in files[task.name].items() if (task.name, label) not in problems}
        document["tasks"][task.name], document["records"][task.name] = _recorded(task, whole, out, split)
    ran = {label for metrics in document["tasks"].values() for label in metrics}
    return Outcome(document, problems, bool(ran & asked.keys() if asked else ran))


def _checked_seeds(seeds: Iterable[int]) -> list[int]:
    given = list(seeds) if isinstance(seeds, Iterable) else []
    if not given or not all(isinstance(seed, Integral) and seed >= 0 for seed in given):
        raise InputError(f"seeds must list whole numbers from 0 up, as in [0, 1, 2], and is {seeds!r}.")
    return list(dict.fromkeys(map(int, given)))


def _rows(
    tasks: Sequence[Task], asked: Mapping[str, Any], seeds: Sequence[int], split: str
) -> tuple[dict[str, dict[str, list[Entrant]]], Problems]:
    """By task and row, what is to run; and why anything is left out."""
    rows: dict[str, dict[str, list[Entrant]]] = {}
    problems: Problems = {}
    for task in tasks:
        if split != "test" and task.shown:
            problems[task.name, ""] = UnsuitableError(
                "The task has no validation split, as its rule for what an agent may see holds for the test "
                f'days alone. Choose settings with dfenv.evaluate(agent, "{task.name}", split="validation").'
            )
            continue
        own = rows[task.name] = {}
        for label, given in (asked or {spec: spec for spec in task.agents}).items():
            if row := entrants(task, label, given, seeds):
                own[label] = row
            else:
                problems[task.name, label] = UnsuitableError(
                    f'"{label}" has no agent for this task: none is listed, or no file matches its pattern.'
                )
        if split != "test":
            for end in (task.agents[0], task.agents[-1]):
                own.setdefault(end, entrants(task, end, end, seeds[:1]))
    return rows, problems


def _file_names(task: Task, rows: Mapping[str, list[Entrant]], split: str) -> dict[str, dict[str, list[str]]]:
    """By row and site, a file for each seed. Its name is a hash of all that the run depends on."""
    common = [code_hash(), task.definition, data_hashes(task), split]

    def name(*own: Any) -> str:
        key = hashlib.sha256(json.dumps([*common, *own]).encode()).hexdigest()[:24]
        return f"decisions/{task.name}/{key}.parquet"

    return {
        label: {
            site: [name(site, label, place, each.identity, each.seed) for place, each in enumerate(row)]
            for site in task.sites
        }
        for label, row in rows.items()
    }


def _recorded(
    task: Task, files: Mapping[str, Mapping[str, list[str]]], out: Path, split: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A task's metrics and its record, from the stored runs."""
    runs = {
        label: {site: [pd.read_parquet(out / name).attrs for name in names] for site, names in sites.items()}
        for label, sites in files.items()
    }
    metrics, record = summary(task, runs, split)
    decisions = {
        label: {site: names if len(names) > 1 else names[0] for site, names in sites.items()}
        for label, sites in files.items()
    }
    return metrics, described(task) | record | {
        "data_sha256": data_hashes(task),
        "references": shipped_rows(task, record["data"], split),
        "decisions": decisions,
    }
