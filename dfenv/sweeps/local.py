"""Running a sweep on this machine's cores. Each worker writes a run to the ledger as it ends."""

import gc
import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from pathlib import Path

from joblib.externals.loky import ProcessPoolExecutor

from dfenv.errors import InputError
from dfenv.sweeps.ledger import Ledger
from dfenv.sweeps.plan import Group
from dfenv.sweeps.work import Prepared, failed

Job = tuple[Group, Prepared | None]


def run_locally(
    groups: Iterable[Group], ledger: Ledger, workers: int, on_done: Callable[[int], None]
) -> None:
    if workers == 1:
        for group in groups:
            prepared = prepare(group, read_files(group), False)
            for run in group.runs:
                ledger.add(prepared.run(run, group.split))
                on_done(1)
        return
    jobs = _jobs(iter(groups), workers)
    while lost := _run_pool(jobs, ledger.folder, workers, on_done):
        # Some run killed its process. Alone in a pool, each shows whether it was the one.
        ledger.scan()
        for group, fitted in lost:
            singles = iter(
                [(replace(group, runs=[run]), fitted) for run in group.runs if not ledger.has(run)]
            )
            while culprit := _run_pool(singles, ledger.folder, 1, lambda count: None):
                ledger.add(
                    failed(
                        culprit[0][0].runs[0], "Its worker process died: it crashed, or ran out of memory."
                    )
                )
            on_done(len(group.runs))


def read_files(group: Group) -> dict[str, bytes]:
    """The content of the group's files, which must be what its keys were made from."""
    files = {name: Path(name).read_bytes() for name in group.hashes}
    for name, content in files.items():
        if hashlib.sha256(content).hexdigest() != group.hashes[name]:
            raise InputError(f"{name} changed while the sweep ran. Repeat the command.")
    return files


def prepare(group: Group, files: dict[str, bytes], shared: bool) -> Prepared:
    return Prepared(group.runs[0].scenario, group.forecaster, files, shared)


def _jobs(groups: Iterator[Group], workers: int) -> Iterator[Job]:
    """A job for each group; or, with too few groups for the cores, parts of one that was fitted here."""
    first = list(islice(groups, workers))
    if len(first) == workers:
        yield from ((group, None) for group in chain(first, groups))
        return
    for group in first:
        prepared, size = prepare(group, read_files(group), True), -(-len(group.runs) // (4 * workers))
        for start in range(0, len(group.runs), size):
            yield replace(group, runs=group.runs[start : start + size]), prepared


def _run_pool(jobs: Iterator[Job], folder: Path, workers: int, on_done: Callable[[int], None]) -> list[Job]:
    """Run jobs until there are none, or a worker dies. Returns those that were under way then."""
    running: dict[Future, Job] = {}
    pool = ProcessPoolExecutor(
        workers, initializer=_end_with, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": "1"}
    )
    try:
        while True:
            for job in islice(jobs, 2 * workers - 1 - len(running)):
                waiting: Future = Future()
                running[waiting] = job  # so that it counts as lost if the pool is broken already
                running[pool.submit(_work, *job, folder)] = job
                del running[waiting]
            if not running:
                return []
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                future.result()
                on_done(len(running.pop(future)[0].runs))
    except BrokenExecutor:
        return list(running.values())
    finally:
        pool.shutdown(kill_workers=True)


def _work(group: Group, prepared: Prepared | None, folder: Path) -> None:
    prepared = prepared or prepare(group, read_files(group), False)
    for run in group.runs:
        _ledger(folder).add(prepared.run(run, group.split))


@cache
def _ledger(folder: Path) -> Ledger:
    return Ledger(folder)


def _end_with(parent: int) -> None:
    """Have this worker end when its parent does, even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    gc.freeze()  # the libraries' objects need never be searched for garbage again
    threading.Thread(target=watch, daemon=True).start()
