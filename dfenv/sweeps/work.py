"""What a worker does. It is given all that it needs, and reads none of the parent's files."""

import io
import pickle
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import ThreadpoolController

from dfenv.errors import AgentError, InputError
from dfenv.evaluation.runs import Trial
from dfenv.forecasts.traits import site_traits
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.controller import Controller
from dfenv.sweeps.plan import Run

# One thread a worker: the cores are busy anyway, and sums then round alike everywhere.
_ONE_THREAD = ThreadpoolController().wrap(limits=1)


class Outcome(NamedTuple):
    record: dict[str, Any]
    """The run's `key`, and either its `metrics` and `daily` objective or its `error`."""
    trajectory: bytes | None = None


class Prepared:
    """A group's data and fitted forecaster; or why there are none."""

    @_ONE_THREAD
    def __init__(
        self, scenario: Scenario, forecaster: bytes, files: Mapping[str, bytes], shared: bool
    ) -> None:
        self.error: str | None = None
        self.lock = Lock()
        self._trial: Trial | None = None
        try:
            with TemporaryDirectory() as folder:
                self.case = Case(_with_files_in(Path(folder), scenario, files), pickle.loads(forecaster))
            self.case.forecaster_name = scenario.forecast.method
            if shared:  # so that no other worker has to
                self.case.forecasts.fit_all()
        except Exception as error:
            self.error = _describe(error)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (cloudpickle.dumps({**vars(self), "_trial": None, "lock": None}),)

    @_ONE_THREAD
    def run(self, run: Run, split: str) -> Outcome:
        if self.error:
            return failed(run, self.error)
        try:
            trial, seed = self._trial, run.labels["seed"]
            if trial is None or trial.case.given != run.scenario or trial.seed != seed:
                trial = self._trial = Trial(self.case.varied(run.scenario), split, seed)
            result = trial.run(Controller(pickle.loads(run.agent), run.labels["agent"]))
        except Exception as error:
            return failed(run, _describe(error))
        record = {
            "key": run.key,
            "metrics": result.metrics,
            "notes": result.notes,
            "source": trial.case.site.source,
            "first_day": f"{result.daily.index[0]:%Y-%m-%d}",
            "sees_future": result.sees_future,
            "traits": site_traits(trial.case.site, trial.case.forecasts.known_days, run.scenario),
            "daily": result.daily.to_numpy(),
        }
        if not run.drawn:
            return Outcome(record)
        result.trajectory.to_parquet(trajectory := io.BytesIO())
        return Outcome(record, trajectory.getvalue())


def failed(run: Run, error: str) -> Outcome:
    return Outcome({"key": run.key, "error": error})


def _restored(pickled: bytes) -> Prepared:
    prepared = object.__new__(Prepared)
    vars(prepared).update(pickle.loads(pickled), lock=Lock())
    return prepared


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | AgentError) else f"{type(error).__name__}: {error}"


def _with_files_in(folder: Path, scenario: Scenario, files: Mapping[str, bytes]) -> Scenario:
    copies = {}
    for place, (name, content) in enumerate(files.items()):
        copies[name] = folder / str(place) / Path(name).name
        copies[name].parent.mkdir()
        copies[name].write_bytes(content)
    moved = {
        f"data.{key}": [copies[str(path)] for path in paths] for key, paths in scenario.data.paths.items()
    }
    return load_scenario(scenario, moved)
