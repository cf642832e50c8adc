"""Running an agent through an episode."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfenv.compiled import specialised
from dfenv.data.splits import measured_runs
from dfenv.model.outcome import losses
from dfenv.simulation.case import Case
from dfenv.simulation.controller import AgentLike, Controller
from dfenv.simulation.episode import Simulation, at_rows, gained_kwh, restarted_kwh
from dfenv.simulation.future import future_of
from dfenv.simulation.rollout import commit, open_simulation, roll_out
from dfenv.simulation.training import Training
from dfenv.simulation.trajectory import log_names, named, trajectory
from dfenv.simulation.view import View


class Episodes(NamedTuple):
    intervals: np.ndarray
    """Those of the site that were run."""
    day_starts: np.ndarray
    """Where each day starts among those."""
    log: np.ndarray
    """Their outcomes, as records."""
    gained_kwh: float
    """The change in stored energy."""
    counts: dict[str, float]
    """The agent's own. Whole numbers are added up over the runs of days between gaps."""

    def daily(self, objective: str) -> np.ndarray:
        return np.asarray(np.add.reduceat(losses(self.log, objective), self.day_starts))


def fit(controller: Controller, case: Case) -> None:
    """Have the agent learn from the days before the test."""
    controller.fit(Training(case, _validate))


def _validate(agent: AgentLike, case: Case) -> float:
    days, controller = case.splits.days("validation"), Controller(agent)
    fit(controller, case)
    # The test's first schedule is due on the last validation day.
    return objective(simulate(controller, case, days[:-1] or days), case)


def simulate(
    controller: Controller,
    case: Case,
    days: range,
    seed: int | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Episodes:
    """The outcome of every measured interval of `days`, for a fitted agent.

    The clock jumps over days with long gaps. The period's peak stays as it was, and so do the stores, but
    for those whose bounds have narrowed meanwhile.
    """
    calendar, runs = case.calendar, measured_runs(case.site, days)
    future = future_of(case, runs, case.plant, case.initial_energy_kwh)
    rows, counts = np.zeros((len(future.intervals), len(log_names(case)))), dict[str, float]()
    done, before = 0, None
    for run in runs:
        simulation = open_simulation(case, run, case.initial_energy_kwh)
        episode = simulation.episode
        stop = done + int(episode["stop"] - episode["first"])
        episode["later"] = len(rows) - stop
        if before:
            simulation = simulation._replace(
                stores=_after_gap(before, case.store_columns[episode["first"] - 1])
            )
            for name in ("energy_kwh", "first_energy_kwh"):
                episode[name] = before.episode[name]
            episode["peak_kw"] = before.episode["peak_kw"] * (future.intervals["period_left"][done - 1] > 1)
        controller.reset(None if before else future, seed)
        for reached in _run(controller, case, simulation, rows[done:stop]):
            if on_progress:
                on_progress((done + reached) / len(rows))
        for name, value in controller.counts().items():
            counts[name] = value + counts.get(name, 0) if isinstance(value, int) else value
        done, before = stop, simulation
    intervals, log = calendar.intervals(runs), named(rows, case)
    if case.own_terms.names:
        billed = case.own_terms.checked(trajectory(case.site, intervals, log, case.scenario, own=False))
        for name in ("total_cost", *case.own_terms.names):
            log[name] = billed[name]
    day_starts = np.searchsorted(intervals, calendar.starts[np.concatenate(runs)])
    return Episodes(intervals, day_starts, log, gained_kwh(episode, simulation.stores), counts)


def _after_gap(before: Simulation, row: np.ndarray) -> np.ndarray | None:
    """The stores of a run that is over, as the next finds them. What a gap gives them is no gain."""
    if (stores := before.stores) is None:
        return None
    restarts_kwh = restarted_kwh(stores, before.columns[before.episode["stop"] - 1], row)
    stores, given_kwh = at_rows(stores, row), np.nan_to_num(restarts_kwh - stores["energy_kwh"])
    stores["energy_kwh"] += given_kwh
    stores["first_kwh"] += given_kwh
    return stores


def _run(controller: Controller, case: Case, simulation: Simulation, outcomes: np.ndarray) -> Iterator[int]:
    """Ask the agent whenever a decision is due, and fill `outcomes`. Yields the intervals done, daily."""
    done, fix, run = (
        0,
        specialised(commit, simulation, outcomes[0]),
        specialised(roll_out, simulation, *[outcomes] * 2),
    )
    while done < len(outcomes):
        view = View(case, case.scenario, simulation)
        if view._at_gate:
            fix(simulation, controller.decide(view))
            continue
        steps = run(simulation, controller.dispatch(view), outcomes[done:])
        done += steps
        if done % case.steps_per_day < steps:
            yield done
    yield done


def objective(episodes: Episodes, case: Case) -> float:
    """The losses per day."""
    return float(episodes.daily(case.scenario.objective).mean())
