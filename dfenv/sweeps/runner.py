"""Running a sweep: what is missing, wherever it runs."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet
from joblib import cpu_count

from dfenv.errors import InputError
from dfenv.plugins import number
from dfenv.schema.loading import ScenarioLike, validated
from dfenv.storage import make_folder
from dfenv.sweeps.cluster import run_on_cluster
from dfenv.sweeps.ledger import Ledger
from dfenv.sweeps.local import run_locally
from dfenv.sweeps.plan import Group, Plan, Sweep, within_limit
from dfenv.sweeps.results import write_results


def sweep(
    scenario: ScenarioLike = "household",
    out: str | os.PathLike[str] | None = None,
    *,
    sites: Iterable[Any] | str | os.PathLike[str] = (),
    agents: Iterable[str] | str = (),
    forecasters: Iterable[str] | str = (),
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: Iterable[int] = (0,),
    split: str = "test",
    workers: int | None = None,
    cluster: Any = None,
    on_progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Run every site × forecaster × varied value × seed × agent, and return one row for each.

    A site is a file, a list of files, or each match of a pattern. Without `sites`, a task runs all its own.
    `vary` has lists of values by scenario key.
    With `out`, results are kept in that folder, and the same call later runs only what is missing.
    `cluster` is the address of a Dask scheduler; otherwise `workers` processes run here, one for each core.
    """
    lists = {"sites": sites, "agents": agents, "forecasters": forecasters}
    axes = {name: [each] if isinstance(each, str | os.PathLike) else each for name, each in lists.items()}
    table, varied = within_limit({**axes, "seeds": seeds}, vary or {})
    for each in (*table["agents"], *table["forecasters"]):
        if not isinstance(each, str | os.PathLike):
            raise InputError(
                'A sweep takes agents and forecasters by name, as in "my_module.MyAgent:gain=2", so that it '
                "can tell "
                "when they change. For objects, use dfenv.benchmark."
            )
    values = {
        key: [each.item() if isinstance(each, np.generic) else each for each in given]
        for key, given in varied.items()
    }
    plan = validated(Plan, {**table, "scenario": scenario, "vary": values, "split": split})
    with TemporaryDirectory() as scratch:
        run_sweep(Sweep(plan), folder := Path(out or scratch), workers, cluster, on_progress)
        return read_results(folder)


def run_sweep(
    chosen: Sweep,
    folder: Path,
    workers: int | None,
    cluster: Any,
    on_progress: Callable[[float], None] | None,
) -> int:
    """Run what the folder lacks, and write its results. Returns how many runs were there already."""
    workers = cpu_count() if workers is None else int(number("workers", workers, 1, 4096))
    make_folder(folder)
    ledger, done, reused = Ledger(folder.resolve()), 0, 0
    ledger.scan()

    def on_done(count: int) -> None:
        nonlocal done
        done += count
        if on_progress:
            on_progress(done / len(chosen))

    def missing() -> Iterator[Group]:
        nonlocal reused
        for group in chosen.groups():
            runs = [run for run in group.runs if not ledger.has(run)]
            reused += len(group.runs) - len(runs)
            on_done(len(group.runs) - len(runs))
            if runs:
                yield replace(group, runs=runs)

    if cluster is None:
        run_locally(missing(), ledger, min(workers, len(chosen)), on_done)
    else:
        run_on_cluster(missing(), ledger, cluster, on_done)
    write_results(chosen, ledger)
    return reused


def read_results(folder: Path, columns: list[str] | None = None) -> pd.DataFrame:
    """A sweep's table, without its daily values."""
    path = folder / "results.parquet"
    return pd.read_parquet(
        path, columns=columns or [name for name in pyarrow.parquet.read_schema(path).names if name != "daily"]
    )
