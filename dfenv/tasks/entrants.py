"""From the agents that a user names to the runs behind each row of a suite's leaderboard."""

import copy
import os
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dfenv
from dfenv import plugins
from dfenv.adapters.policies import PolicyAgent
from dfenv.errors import InputError
from dfenv.reports.standings import BASELINES, RIVAL
from dfenv.simulation.agent import Agent
from dfenv.simulation.controller import Controller
from dfenv.storage import matching_files
from dfenv.sweeps.packing import packed
from dfenv.tasks.catalogue import task_named
from dfenv.tasks.task import Task

_TASK = "{task}"


class Entrant(NamedTuple):
    """One of a row's seeds: an agent, and the seed that its `reset` gets."""

    pickled: bytes
    identity: str
    """Equal only where the agent is, so that a stored run may stand in for a new one."""
    seed: int


def named_agents(agents: Any) -> dict[str, Any]:
    """By the name of its row, what was given. Specs that share a `name=` are that row's seeds."""
    if isinstance(agents, Mapping):
        return {str(name): given for name, given in agents.items()}
    rows: dict[str, list[Any]] = {}
    unnamed: list[Any] = []
    for given in listed(agents):
        given = os.fspath(given) if isinstance(given, os.PathLike) else given
        named = isinstance(given, str) and re.fullmatch(r"([^=:/\\]+)=(.+)", given)
        if named and not Path(plugins.split_spec(given)[0]).is_file():
            rows.setdefault(named[1].strip(), []).append(named[2])
        elif isinstance(given, list | tuple | Mapping):
            raise InputError('Several seeds need a name for their row, as in agents={"mine": [a, b, c]}.')
        elif not (isinstance(given, str) and given in unnamed):
            unnamed.append(given)
            label = _without_folders(given) if isinstance(given, str) else _class_name(given)
            rows[f"{label} ({len(rows) + 1})" if label in rows else label] = [given]
    return rows


def entrants(task: Task, label: str, given: Any, seeds: Sequence[int]) -> list[Entrant]:
    """The runs of the row `label` on `task`; none if it has no agent for that task."""
    by_task = given if isinstance(given, Mapping) else {task.name: given}
    specs = {task_named(name).name: listed(own) for name, own in by_task.items()}
    # The overall score joins rows by name, so a name is taken even on a task where this row does not run.
    if label in task.agents and any(agent != label for own in specs.values() for agent in own):
        raise InputError(f'"{label}" is a reference agent of {task.name}. Give your agent another name.')
    if label == BASELINES or label.endswith(RIVAL):
        raise InputError(f'"{label}" names a row of the references. Give your agent another name.')
    agents = [each for entry in specs.get(task.name, ()) for each in _expanded(entry, task)]
    if len(agents) > 1 and len(seeds) not in (1, len(agents)):
        raise InputError(
            f'"{label}" has {len(agents)} agents on {task.name}, and there are {len(seeds)} seeds. '
            "Give one seed for all of them, or one for each."
        )
    runs = [_pickled(agent, label) for agent in agents]
    count = max(len(runs), len(seeds)) if runs else 0
    return [Entrant(*runs[place % len(runs)], seeds[place % len(seeds)]) for place in range(count)]


def listed(given: Any) -> list[Any]:
    """One thing, or several, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _expanded(given: Any, task: Task) -> list[Any]:
    """A pattern as its files. One with `{task}` need not match on every task."""
    if not isinstance(given, str | os.PathLike):
        return [given]
    spec = os.fspath(given).replace(_TASK, task.name)
    name, *options = re.split(r":(?=\w+=)", spec, maxsplit=1)
    by_task = _TASK in os.fspath(given) and not os.fspath(given).startswith(name)
    if not (by_task or re.search(r"[*?[]", name)):
        return [spec]
    try:
        return [":".join([str(path), *options]) for path in matching_files(Path(name))]
    except InputError:
        if by_task:
            return []
        raise InputError(f'No file matches "{name}". Name saved policies, as in "mine=runs/*.zip".') from None


def _pickled(given: Any, label: str) -> tuple[bytes, str]:
    if isinstance(given, str):
        _, pickled, source = packed(given, "agent", Agent)
        return pickled, f"{given} {source}"
    agent = _as_agent(given)
    try:
        carried = plugins.Carried.of(agent)
    except Exception as error:
        raise InputError(
            f'Agent "{label}" cannot be sent to a worker ({error}). Save it and give its path, or open its '
            "resources in fit."
        ) from error
    # An object may call code that has changed since it last ran, so no stored run stands in for it.
    return packed(carried, "agent", Agent).pickled, uuid.uuid4().hex


def _as_agent(given: Any) -> Agent:
    if isinstance(given, PolicyAgent):
        # One that has run holds that episode's copies of its wrappers, which may not be sent.
        (fresh := copy.copy(given)).reset()
        return fresh
    if isinstance(given, Agent | type) or not (hasattr(given, "predict") or callable(given)):
        trained = getattr(given, "agent", None) if not isinstance(given, Agent) else None
        return Controller(trained if isinstance(trained, Agent) else given).agent
    return dfenv.from_policy(given)


def _class_name(given: Any) -> str:
    return str(getattr(given, "__name__", type(given).__name__))


def _without_folders(spec: str) -> str:
    """A spec without the folders of any absolute path."""
    return re.sub(r"(^|[=:])(?:[A-Za-z]:[\\/]|~?/)[^,=:]*?([^,=:\\/]+)(?=$|[,:])", r"\1\2", spec)
