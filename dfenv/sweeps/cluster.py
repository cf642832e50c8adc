"""Running a sweep on Dask. Data goes to the workers with their tasks, and results come back the same way."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from dfenv.errors import InputError, extra
from dfenv.sweeps.ledger import Ledger
from dfenv.sweeps.local import prepare, read_files
from dfenv.sweeps.packing import code_hash
from dfenv.sweeps.plan import Group, Run
from dfenv.sweeps.work import Outcome, Prepared, failed

FEWEST_IN_FLIGHT = 64


def run_on_cluster(
    groups: Iterable[Group], ledger: Ledger, cluster: Any, on_done: Callable[[int], None]
) -> None:
    """`cluster` is a scheduler's address, or a cluster object such as dask-jobqueue's."""
    with extra("cluster", "A sweep on a cluster"):
        from distributed import Client, as_completed
    try:
        client = Client(cluster, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {cluster}. Check that it runs, and its address."
        ) from error

    finished = as_completed(loop=client.loop)
    runs: dict[Any, Run] = {}

    def collect() -> None:
        future = next(finished)
        run = runs.pop(future)
        try:
            outcome = future.result()
        except Exception as error:  # Dask has already tried it on other workers
            if client.status != "running" or future.cancelled():
                raise InputError(
                    "The cluster went away. Finished runs are kept: repeat the command."
                ) from error
            outcome = failed(run, f"{type(error).__name__}: {error}")
        ledger.add(outcome)
        on_done(1)

    with client:
        for group in groups:
            while len(runs) > max(FEWEST_IN_FLIGHT, 4 * len(group.runs)) * max(
                len(client.nthreads()) // 2, 1
            ):
                collect()
            first = replace(group, runs=group.runs[:1])
            prepared = client.submit(_prepare, _Whole((first, read_files(group), code_hash())), pure=False)
            for run in group.runs:
                runs[future := client.submit(_run, prepared, _Whole((run, group.split)), pure=False)] = run
                finished.add(future)
        while runs:
            collect()


class _Whole:
    """Arguments that Dask should pass on as they are, without looking for tasks inside."""

    def __init__(self, arguments: tuple) -> None:
        self.arguments = arguments


def _prepare(given: _Whole) -> Prepared:
    group, files, expected = given.arguments
    if code_hash() != expected:
        raise InputError("A worker has another version of dfenv. Install the same one everywhere.")
    return prepare(group, files, True)


def _run(prepared: Prepared, given: _Whole) -> Outcome:
    run: Run = given.arguments[0]
    with prepared.lock:
        return prepared.run(run, given.arguments[1])
