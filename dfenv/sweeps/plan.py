"""What a sweep consists of, and how its runs are told apart."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from dfenv.data.assembly import file_hashes
from dfenv.errors import InputError
from dfenv.evaluation.runs import DEFAULT_AGENTS
from dfenv.fields import Names
from dfenv.forecasts.forecaster import Forecaster
from dfenv.schema.loading import (
    built_in_scenarios,
    is_task,
    load_scenario,
    load_scenarios,
    read_toml,
    validated,
    with_absolute_paths,
)
from dfenv.schema.scenario import PATH_KEYS, Scenario, Section
from dfenv.simulation.agent import Agent
from dfenv.simulation.case import data_identity
from dfenv.storage import matching_files
from dfenv.sweeps.packing import carrying, code_hash, packed

MOST_RUNS = 10_000_000
"""The parent process keeps an index entry and a row of metrics for each."""


def _dotted(table: Any, *, prefix: str = "") -> Any:
    """TOML reads an unquoted dotted key as nested tables."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _dotted(value, prefix=f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
        )
    return flat


class Plan(Section):
    """The keys of a sweep's file."""

    format: Literal[1] = 1
    scenario: Any = "household"
    sites: tuple[Any, ...] = ()
    agents: Names = ()
    forecasters: Names = ()
    seeds: tuple[Annotated[int, Field(ge=0)], ...] = (0,)
    split: Literal["train", "validation", "test"] = "test"
    set: Annotated[dict[str, Any], BeforeValidator(_dotted)] = Field(default_factory=dict)
    vary: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)] = Field(
        default_factory=dict
    )


class SweptSite(NamedTuple):
    scenario: Scenario
    files: Sequence[Any]
    """In place of the scenario's `data.files`."""


class Run(NamedTuple):
    key: str
    """A hash of all that the result depends on."""
    labels: dict[str, Any]
    """The site, forecaster, varied values, seed and agent."""
    scenario: Scenario
    agent: bytes
    """Pickled, with any code that a worker cannot import."""
    drawn: bool
    """Whether its trajectory is kept for the report."""


@dataclass(frozen=True)
class Group:
    """The runs that share their data and a fitted forecaster."""

    forecaster: bytes
    hashes: dict[str, str]
    split: str
    runs: list[Run]


def read_plan(path: Path) -> dict[str, Any]:
    """A sweep's file, with its paths made relative to it."""
    table, folder = read_toml(path), path.resolve().parent
    plan = validated(Plan, table, f"{path}: ")
    table["sites"] = [
        [str(folder / str(each)) for each in site] if isinstance(site, list) else str(folder / str(site))
        for site in plan.sites
    ]
    table["set"] = {
        key: _dotted(with_absolute_paths({"data": {key[5:]: value}}, folder))[key]
        if key.startswith("data.")
        else value
        for key, value in plan.set.items()
    }
    named = is_task(plan.scenario) and not (folder / plan.scenario).is_file()
    if not named and str(plan.scenario) not in built_in_scenarios():
        table["scenario"] = folder / str(plan.scenario)
    return table


def within_limit(
    axes: Mapping[str, Iterable[Any]], vary: Mapping[str, Iterable[Any]]
) -> tuple[dict[str, list[Any]], dict[str, list[Any]]]:
    """Both with their values as lists, unless those multiply to too many runs. They may be endless."""
    taken: list[Sequence[Any]] = []
    factors: list[str] = []
    runs = 1
    for name, values in [*axes.items(), *((f"values of {key}", each) for key, each in vary.items())]:
        enough = MOST_RUNS // runs + 1
        taken.append(values[:enough] if isinstance(values, range) else list(islice(values, enough)))
        count = len(taken[-1])
        runs *= count or 1
        if runs > MOST_RUNS:
            raise InputError(
                f"A sweep may have at most {MOST_RUNS:,} runs, and this one has "
                f"{' × '.join([*factors, f'over {count - 1:,} {name}'])}. Take fewer, or split it up."
            )
        if count > 1:
            factors.append(f"{count:,} {name}")
    lists = iter(taken)
    return {name: list(next(lists)) for name in axes}, {key: list(next(lists)) for key in vary}


class Sweep:
    """A plan, checked: every agent, forecaster and value has been tried before any run starts."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.sites = plan, _sites(plan)
        self.base = next(iter(self.sites.values())).scenario
        specs = dict.fromkeys(plan.agents or self.base.agents or DEFAULT_AGENTS)
        methods = dict.fromkeys(
            plan.forecasters or plan.vary.get("forecast.method") or [self.base.forecast.method]
        )
        varied = {key: values for key, values in plan.vary.items() if key != "forecast.method"}
        self.seeds = list(dict.fromkeys(plan.seeds)) or [0]
        within_limit(
            {"sites": self.sites, "agents": specs, "forecasters": methods, "seeds": self.seeds}, varied
        )
        self.agents = {spec: packed(spec, "agent", Agent) for spec in specs}
        self.forecasters = {spec: packed(spec, "forecaster", Forecaster) for spec in methods}
        self.variants = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
        for variant in self.variants:
            carrying(load_scenario(self.base, variant))

    @property
    def description(self) -> str:
        """For the report, which shows the terms of one scenario."""
        base = self.base
        if all(site.scenario is base for site in self.sites.values()):
            return base.description
        return f"{base.description.removesuffix(f': {base.site}')}. The terms shown are those of {base.site}."

    def __len__(self) -> int:
        return (
            len(self.sites) * len(self.forecasters) * len(self.variants) * len(self.seeds) * len(self.agents)
        )

    def groups(self) -> Iterator[Group]:
        """One site at a time, so that a large sweep is never held whole."""
        first = True
        for (site, (base, files)), (method, forecaster) in product(
            self.sites.items(), self.forecasters.items()
        ):
            groups: dict[tuple, Group] = {}
            for variant, seed in product(self.variants, self.seeds):
                seeded = {"forecast.seed": seed} if forecaster.plugin.uses_seed else {}
                scenario = load_scenario(
                    base, {"data.files": files, "forecast.method": method, **seeded, **variant}
                )
                scenario, own_code = carrying(scenario)
                identity = (scenario,) if forecaster.plugin.uses_scenario else data_identity(scenario)
                if identity not in groups:
                    groups[identity] = Group(
                        forecaster.pickled, file_hashes(scenario.data), self.plan.split, []
                    )
                group = groups[identity]
                inputs = scenario.model_dump(
                    mode="json",
                    exclude={
                        "name": True,
                        "description": True,
                        "agents": True,
                        "data": set(PATH_KEYS),
                    },
                )
                # A file's name can give a column its role, so it counts beside its content.
                named = [
                    [(path.name, group.hashes[str(path)]) for path in paths]
                    for paths in scenario.data.paths.values()
                ]
                shared = json.dumps(
                    [code_hash() + own_code, inputs, named, forecaster.source, self.plan.split, seed]
                )
                for spec, agent in self.agents.items():
                    key = hashlib.sha256(f"{shared}{spec}{agent.source}".encode()).hexdigest()[:32]
                    labels = {"site": site, "forecaster": method, **variant, "seed": seed, "agent": spec}
                    group.runs.append(Run(key, labels, scenario, agent.pickled, first))
                first = False
            yield from groups.values()


def _sites(plan: Plan) -> dict[str, SweptSite]:
    """By name: the plan's own files on its one scenario, or else all that the scenario's name stands for."""
    if given := _site_files(plan.sites):
        scenario = load_scenario(plan.scenario, plan.set)
        return {name: SweptSite(scenario, files) for name, files in given.items()}
    scenarios = load_scenarios(plan.scenario, plan.set, plan.split)
    return {each.site or each.name: SweptSite(each, each.data.files) for each in scenarios}


def _site_files(entries: Sequence[Any]) -> dict[str, Any]:
    """Each site's files by its name. An entry is a file, a pattern, a folder, or one site's files."""
    sites: list[list[str]] = []
    for entry in entries:
        if isinstance(entry, list | tuple):
            sites.append(list(map(str, entry)))
        else:
            sites += [[str(path)] for path in matching_files(Path(entry))]
    distinct = len({Path(files[0]).stem for files in sites}) == len(sites)
    return {Path(files[0]).stem if distinct else files[0]: files for files in sites}
