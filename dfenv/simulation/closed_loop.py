"""Running an agent through an episode."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfenv.compiled import in_place, specialised
from dfenv.data.splits import measured_runs
from dfenv.model.outcome import losses
from dfenv.model.store import LEAST, MOST
from dfenv.simulation.agent import NO_POWERS
from dfenv.simulation.case import Case
from dfenv.simulation.controller import AgentLike, Controller
from dfenv.simulation.episode import (
    EPISODE,
    advance,
    begin,
    commit,
    empty_schedules,
    fill,
    gained_kwh,
    steps_to_gate,
)
from dfenv.simulation.future import future_of
from dfenv.simulation.orders import FREE
from dfenv.simulation.training import Training
from dfenv.simulation.trajectory import log_names, named, trajectory
from dfenv.simulation.view import View

_TRACK = np.empty(0)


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

    The clock jumps over days with long gaps. The stores and the period's peak stay as they were.
    """
    calendar, plant, runs = case.calendar, case.plant, measured_runs(case.site, days)
    future = future_of(case, runs, plant, case.initial_energy_kwh)
    # An array of one record passes into compiled code several times faster than the record itself.
    episodes, schedule = np.zeros(1, EPISODE), empty_schedules(case.steps_per_day)
    episode, stores = episodes[0], case.store_records.copy()
    rows = np.zeros((len(future.intervals), len(log_names(case))))
    fill(stores, case.store_columns[calendar.starts[runs[0].start] - 1])
    counts: dict[str, float] = {}
    done = 0
    for run in runs:
        span = calendar.span(run)
        before, stop = episode.copy(), done + span.stop - span.start
        begin(
            episode, schedule, case.series, plant, run.start, span.start, span.stop, case.initial_energy_kwh
        )
        episode["later"] = len(rows) - stop
        if done:
            episode["energy_kwh"], episode["first_energy_kwh"] = (
                before["energy_kwh"],
                before["first_energy_kwh"],
            )
            episode["peak_kw"] = before["peak_kw"] * (future.intervals["period_left"][done - 1] > 1)
        controller.reset(None if done else future, seed)
        for reached in _days(controller, case, run, episodes, schedule, stores, rows[done:stop]):
            if on_progress:
                on_progress((done + reached) / len(rows))
        for name, value in controller.counts().items():
            counts[name] = value + counts.get(name, 0) if isinstance(value, int) else value
        done = stop
    intervals, log = calendar.intervals(runs), named(rows, case)
    if case.own_terms.names:
        billed = case.own_terms.checked(trajectory(case.site, intervals, log, case.scenario, own=False))
        for name in ("total_cost", *case.own_terms.names):
            log[name] = billed[name]
    day_starts = np.searchsorted(intervals, calendar.starts[np.concatenate(runs)])
    return Episodes(intervals, day_starts, log, gained_kwh(episode, stores), counts)


def _days(
    controller: Controller,
    case: Case,
    days: range,
    episodes: np.ndarray,
    schedule: np.ndarray,
    stores: np.ndarray,
    rows: np.ndarray,
) -> Iterator[int]:
    """Fill `rows` with outcomes, and yield the intervals done at each gate.

    An agent that keeps the default dispatch is asked once a day, and the rest runs in compiled code.
    """
    plant, episode = case.plant, episodes[0]
    tracks, open_loop = controller.tracks, controller.open_loop

    def view() -> View:
        return View(case, case.scenario, plant, episode, schedule, stores)

    done, setpoint_kw = 0, np.empty(1)
    held: tuple[float, ...] = FREE
    band_kw = np.array(held)
    world = (episodes, schedule, case.series, case.store_columns, case.plants, stores, band_kw, rows)
    if controller.agent._runs_whole(case, days, world):
        yield len(rows)
        return
    run = specialised(run_intervals, *world, True, _TRACK, NO_POWERS)
    while done < len(rows):
        if episode["committing"]:
            commit_schedule(controller.commit(view()), episodes, schedule, case.series)
        if tracks:
            done = run(*world, True, _TRACK, NO_POWERS)
        elif open_loop:
            asked = view(), steps_to_gate(episode, case.series)
            done = run_intervals(
                *world, open_loop.by_grid, open_loop.setpoints_kw(*asked), open_loop.stores_kw(*asked)
            )
        else:
            for _ in range(steps_to_gate(episode, case.series)):
                by_grid, setpoint_kw[0], given = controller.dispatch(view(), stores)
                if given is not held:
                    band_kw[:] = held = given
                done = run(*world, by_grid, setpoint_kw, NO_POWERS)
        yield done


def objective(episodes: Episodes, case: Case) -> float:
    """The losses per day."""
    return float(episodes.daily(case.scenario.objective).mean())


@in_place
def commit_schedule(
    schedule_kw: np.ndarray, episodes: np.ndarray, schedule: np.ndarray, series: np.ndarray
) -> None:
    for slot in range(len(schedule_kw)):
        schedule[episodes[0].today + slot] = schedule_kw[slot]
    commit(episodes[0], schedule, series)


@in_place
def run_intervals(
    episodes: np.ndarray,
    schedule: np.ndarray,
    series: np.ndarray,
    columns: np.ndarray,
    plants: np.ndarray,
    stores: np.ndarray,
    band_kw: np.ndarray,
    rows: np.ndarray,
    by_grid: bool,
    setpoints_kw: np.ndarray,
    stores_kw: np.ndarray,
) -> int:
    """Hold each of `setpoints_kw`; with none, track the schedule to the next gate. Returns the steps done."""
    episode = episodes[0]
    for step in range(len(setpoints_kw) or steps_to_gate(episode, series)):
        setpoint_kw = setpoints_kw[step] if len(setpoints_kw) else schedule[episode.slot]
        for place in range(len(stores) if len(stores_kw) else 0):
            stores[place].order[LEAST] = stores[place].order[MOST] = stores_kw[step, place]
        outcome = rows[min(episode.now - episode.first, len(rows) - 1)]
        advance(episode, schedule, series, columns, plants[0], stores, by_grid, setpoint_kw, band_kw, outcome)
    return int(episode.now - episode.first)
