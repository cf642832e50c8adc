"""A task: frozen scenarios on data sets, with a measure."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfenv.datasets.catalogue import cache_folder, catalogue, located
from dfenv.datasets.fetching import ensure
from dfenv.datasets.tidying import TIDY
from dfenv.evaluation.result import Result
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import PATH_KEYS, Scenario
from dfenv.storage import content_hash, written_whole


def objective(result: Result) -> np.ndarray:
    return np.asarray(result.daily)


@dataclass(frozen=True, kw_only=True)
class Task:
    """It never changes. A change is a new version, under a new name."""

    name: str
    description: str
    scenario: str
    sites: Mapping[str, Mapping[str, Any]]
    """By name, the keys that each changes. Files are given within the data folder."""
    agents: tuple[str, ...]
    """Its reference agents. The score is 0 at the first and 1 at the last."""
    papers: tuple[str, ...] = ()
    unit: str = "cost a day"
    higher_is_better: bool = False
    daily: Callable[[Result], np.ndarray] = objective
    """A value for each day of the test. Their mean, over the sites too, is the task's score."""
    completed: Callable[[Scenario], Scenario] | None = None
    """Adds a file that is derived from the others."""
    shown: Callable[[Scenario], Scenario] | None = None
    """What an agent decides on, where that is not the truth on which its decisions are then replayed."""
    trained_sites: int | None = None
    """How many sites an environment may learn from, if later ones hold the test days of earlier ones."""
    caveats: tuple[str, ...] = ()
    """What a reader of its results should know. They are among the notes of each."""
    replaced_by: str | None = None
    """The version that mends its faults. Beside that one, it counts in no overall score."""
    as_released: Mapping[str, Any] = field(default_factory=dict)
    """Keys that are newer than the task, at the values that keep its numbers. They are not in its hash."""

    @property
    def notes(self) -> tuple[str, ...]:
        replaced = [f"{self.replaced_by} replaces {self.name}."] if self.replaced_by else []
        return tuple(f"{self.name}: {caveat}" for caveat in self.caveats) + tuple(replaced)

    @property
    def files(self) -> list[str]:
        listed = (keys.get(f"data.{key}", ()) for keys in self.sites.values() for key in PATH_KEYS)
        return sorted({path for paths in listed for path in paths})

    @property
    def data_sets(self) -> list[str]:
        return [name for name, tidy in TIDY.items() if set(tidy.files) & set(self.files)]

    @property
    def citations(self) -> list[str]:
        return [*self.papers, *(f"Data: {catalogue()[name].credit}." for name in self.data_sets)]

    @property
    def definition(self) -> str:
        """A hash of its scenarios and of the name of its measure."""
        base = load_scenario(self.scenario).model_dump(
            mode="json", exclude_unset=True, exclude={"description", "agents"}
        )
        rules = [each.__name__ for each in (self.daily, self.completed, self.shown) if each]
        return hashlib.sha256(json.dumps([base, self.sites, rules], sort_keys=True).encode()).hexdigest()[:16]

    def scenarios(self) -> dict[str, Scenario]:
        """By site. Data that is lacking is fetched."""
        ensure(self.data_sets)
        scenarios = {}
        for site, keys in self.sites.items():
            files = {
                key: list(map(located, keys[key])) for key in keys if key.removeprefix("data.") in PATH_KEYS
            }
            about = {"name": self.name, "description": f"{self.description}: {site}", "agents": self.agents}
            scenario = load_scenario(
                self.scenario,
                {**keys, **files, **about, **self.as_released, "caveats": self.notes, "site": site},
            )
            scenarios[site] = self.completed(scenario) if self.completed else scenario
        return scenarios


def derived_file(source: Path, name: str, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Path:
    """A changed copy of a tidy table, which is kept in the cache."""
    path = cache_folder() / "derived" / content_hash(source)[:16] / f"{name}.parquet"
    if not path.exists():
        with written_whole(path) as scratch:
            table = pd.read_parquet(source)
            change(table.set_index("time") if "time" in table else table).to_parquet(scratch)
    return path
