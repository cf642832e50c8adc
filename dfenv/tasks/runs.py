"""One agent on one site of a task: running it, storing its decisions, and replaying those."""

import hashlib
import math
import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from dfenv.errors import AgentError, InputError
from dfenv.evaluation.result import Result
from dfenv.evaluation.runs import Trial
from dfenv.released import power_column
from dfenv.schema.scenario import Scenario
from dfenv.simulation.agent import Clairvoyant, OpenLoopAgent, Setpoints, powers_ahead
from dfenv.simulation.case import Case
from dfenv.simulation.controller import Controller
from dfenv.simulation.trajectory import stores_in
from dfenv.simulation.view import View, covered
from dfenv.storage import written_whole
from dfenv.tasks.task import Task

LEVEL = "curtail_below_kw"
"""The last column of decisions, where PV may be curtailed freely."""
BID = "bid in "
"""With a further market's name, the column of what was traded or sold there."""


class Run(NamedTuple):
    """An agent to run on a site, and the file for its decisions."""

    name: str
    pickled: bytes
    seed: int
    path: Path


class Replay(OpenLoopAgent):
    """Repeats the schedule, the bids and the powers in a table of decisions."""

    def __init__(self, decisions: pd.DataFrame) -> None:
        self._schedule_kw, self._battery_kw = (
            decisions[name].to_numpy(float, copy=True) for name in decisions.columns[:2]
        )
        bids = [name for name in decisions if name.startswith(BID)]
        self._bids_kw = {name.removeprefix(BID): decisions[name].to_numpy(float) for name in bids}
        self._stores_kw = np.array(
            decisions.iloc[:, 2:].drop(columns=[LEVEL, *bids], errors="ignore"), float, order="C"
        )
        self._grid_kw = np.array(decisions.get(LEVEL, []), float)
        self.runs_homes_apart = any(name.endswith("own battery_kw") for name in decisions)

    def commit(self, view: View) -> np.ndarray:
        traded_kw = sum(self._bids_kw[name] for name in view.scenario.trades)
        return self._at_gate(self._schedule_kw - traded_kw, view)

    def trade(self, view: View) -> np.ndarray:
        assert view.gate is not None
        return np.asarray(super().trade(view) + self._at_gate(self._bids_kw[view.gate.market], view))

    def offer(self, view: View) -> np.ndarray:
        assert view.gate is not None
        return view.gate.by_block(self._at_gate(self._bids_kw[view.gate.market], view))

    @staticmethod
    def _at_gate(values: np.ndarray, view: View) -> np.ndarray:
        now, span = len(values) - view.steps_left, covered(view)
        return values[now + span.start : now + span.stop]

    def dispatch_ahead(self, view: View, steps: int) -> Setpoints:
        return powers_ahead(view, steps, self._battery_kw, self._stores_kw, self._grid_kw)


def decisions_of(result: Result) -> pd.DataFrame:
    rows = result.trajectory
    powers_kw = rows[["schedule_kw", "battery_kw", *(power_column(name, rows) for name in stores_in(rows))]]
    powers_kw = powers_kw.assign(**{BID + name: rows[f"{name}_kw"] for name in result._simulated.markets})
    return powers_kw.assign(**{LEVEL: rows["grid_kw"]} if result._simulated.grid.curtails_freely else {})


def replayed(decisions: pd.DataFrame, trial: Trial) -> Result:
    agent = Replay(decisions)
    case = Controller(agent).case_for(trial.case)
    days = trial.days.start + np.flatnonzero(~case.site.invented[trial.days.start : trial.days.stop])
    shape = (
        int(np.diff(case.calendar.starts)[days].sum()),
        2 + len(case.stores) + len(case.scenario.markets) + case.scenario.grid.curtails_freely,
    )
    if decisions.shape != shape or not np.isfinite(decisions.iloc[:, 1:]).all(axis=None):
        raise InputError(f"The decisions are not {shape[0]} rows of {shape[1]} numbers.")
    for name in (name for name in case.scenario.markets if BID + name not in decisions):
        raise InputError(f'The decisions lack the bids in "{name}".')
    return trial.run(Controller(agent))


def record_of(task: Task, result: Result) -> dict[str, Any]:
    """What is kept of a run beside its decisions, as plain values."""
    daily = task.daily(result)
    metrics = {"task_score": float(daily.mean()), **result.metrics}
    return {
        "metrics": {name: value for name, value in metrics.items() if math.isfinite(value)},
        "daily": daily.tolist(),
        "first_day": f"{result.daily.index[0]:%F}",
        "data": data_digest(result),
    }


def data_digest(result: Result) -> str:
    """Of the numbers that were simulated, so the same for any file that holds them."""
    site = result._site
    tables = (site.weather, site.prices, site.extras)
    columns = [
        site.load_kw,
        site.pv_kw,
        *(table[name] for table in tables for name in sorted(table)),
        *site.sessions.values(),
        *([np.nan_to_num(site.weather_runs.values)] if site.weather_runs else []),
    ]
    sums = [f"{np.sum(values.ravel() * (1 + np.arange(values.size) % 97)):.7g}" for values in columns]
    return hashlib.sha256(" ".join(sums).encode()).hexdigest()[:16]


def stored_decisions(path: Path) -> pd.DataFrame | None:
    """None if the file is missing or damaged."""
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError):
        return None


def run_site(task: Task, scenario: Scenario, runs: Sequence[Run], split: str) -> dict[str, Exception]:
    """Make each run, and write its file. Returns the errors by agent."""
    errors: dict[str, Exception] = {}
    with threadpool_limits(1):
        case = Case(scenario)
        shown = Case(task.shown(scenario)) if task.shown else case
        for name, pickled, seed, path in runs:
            if name in errors:
                continue
            controller = Controller(pickle.loads(pickled), name)
            seen = case if isinstance(controller.agent, Clairvoyant) else shown
            try:
                result = Trial(seen, split, seed, scored=False).run(controller)
            except (AgentError, InputError) as error:
                errors[name] = type(error)(str(error))
                continue
            decisions = decisions_of(result)
            true = result if seen is case else replayed(decisions, Trial(case, split, seed, scored=False))
            record = record_of(task, true)
            record["metrics"] = {
                key: value for key, value in result.metrics.items() if math.isfinite(value)
            } | record["metrics"]
            record["metrics"]["seconds"] = result.metrics["seconds"]
            # An agent's own caveat does not say whose it is, and a suite has many.
            notes = [
                note if note in seen.notes or f'"{name}"' in note else f'Agent "{name}": {note}'
                for note in result.notes
            ]
            record |= {"notes": [*case.notes, *notes], "sees_future": result.sees_future}
            decisions.attrs = record | {"agent": name, "split": split, "seed": seed, "run": path.stem}
            with written_whole(path) as scratch:
                decisions.to_parquet(scratch, compression="zstd")
    return errors
