"""Running an agent through an episode."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dfenv.compiled import in_place
from dfenv.data.splits import measured_runs
from dfenv.model.records import OUTCOME
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.episode import EPISODE, advance, begin, commit, steps_to_gate
from dfenv.simulation.orders import FREE, LEAST_HEATER, MOST_HEATER
from dfenv.simulation.view import View

if TYPE_CHECKING:
    from dfenv.simulation.controller import Controller

_TRACK = np.empty(0)


class Episodes(NamedTuple):
    intervals: np.ndarray
    """Those of the site that were run."""
    log: np.ndarray
    gained_kwh: float
    """The change in stored energy."""
    counts: dict[str, float]
    """The agent's own. Whole numbers are added up over the episodes."""


def simulate(
    controller: "Controller",
    case: Case,
    days: range,
    seed: int | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> np.ndarray:
    """The outcome of every interval of `days`, for a fitted agent.

    An agent that keeps the default dispatch is asked once a day, and the rest runs in compiled code.
    """
    steps, plant, plants, series = case.steps_per_day, case.plant, case.plants, case.series
    # An array of one record passes into compiled code several times faster than the record itself.
    episodes, schedule = np.zeros(1, EPISODE), np.zeros(2 * steps)
    episode, log = episodes[0], np.zeros(len(days) * steps, OUTCOME)
    begin(episode, schedule, plant, days.start * steps, len(days), case.gate, case.initial_energy_kwh)
    future = Future(plant, series[days.start * steps : days.stop * steps].copy(), case.initial_energy_kwh)
    controller.reset(future, seed)
    tracks, open_loop = controller.tracks, controller.open_loop

    def view() -> View:
        return View(case, case.scenario, plant, episode, schedule)

    done, setpoint_kw = 0, np.empty(1)
    held: tuple[float, ...] = FREE
    bounds = np.array(held)
    while done < len(log):
        if episode["committing"]:
            schedule[steps:] = controller.commit(view())
            _commit(episodes, schedule, plants)
        if tracks:
            done = _run(episodes, schedule, series, plants, True, _TRACK, _TRACK, bounds, log)
        elif open_loop:
            asked = view(), steps_to_gate(episode, steps)
            powers_kw = open_loop.setpoints_kw(*asked), open_loop.heater_kw(*asked)
            done = _run(episodes, schedule, series, plants, open_loop.by_grid, *powers_kw, bounds, log)
        else:
            for _ in range(steps_to_gate(episode, steps)):
                by_grid, setpoint_kw[0], given = controller.dispatch(view())
                if given is not held:
                    bounds[:] = held = given
                done = _run(episodes, schedule, series, plants, by_grid, setpoint_kw, _TRACK, bounds, log)
        if on_progress:
            on_progress(done / len(log))
    return log


def simulate_split(
    controller: "Controller",
    case: Case,
    days: range,
    seed: int | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Episodes:
    """One episode for each unbroken run of measured days."""
    runs, logs = measured_runs(case.site, days), []
    counts: dict[str, float] = {}

    def progress(share: float) -> None:
        if on_progress:
            on_progress((run.start - days.start + share * len(run)) / len(days))

    for run in runs:
        logs.append(simulate(controller, case, run, seed, on_progress and progress))
        for name, value in controller.counts().items():
            counts[name] = value + counts.get(name, 0) if isinstance(value, int) else value
    steps = case.steps_per_day
    intervals = np.concatenate([np.arange(run.start * steps, run.stop * steps) for run in runs])
    gained_kwh = sum(log["energy_kwh"][-1] - case.initial_energy_kwh for log in logs)
    if case.scenario.heat.heater_kw:
        gained_kwh += (
            sum(log["heat_kwh"][-1] - case.plant["first_heat_kwh"] for log in logs)
            / case.scenario.heat.heater_efficiency
        )
    return Episodes(intervals, np.concatenate(logs), gained_kwh, counts)


def losses(log: Any, objective: str) -> np.ndarray:
    """What agents compete on, in each interval: the bill or the CO₂ with penalties, or the band's growth."""
    if objective == "co2":
        return np.asarray(log["co2_kg"] + log["unmet_heat_cost"] + log["overload_cost"])
    return np.asarray(
        log["widened_kw"] if objective == "bandwidth" else log["total_cost"] + log["overload_cost"]
    )


def objective(log: np.ndarray, case: Case) -> float:
    """The losses per day."""
    return float(losses(log, case.scenario.objective).mean() * case.steps_per_day)


@in_place
def _commit(episodes: np.ndarray, schedule: np.ndarray, plants: np.ndarray) -> None:
    commit(episodes[0], schedule, plants[0])


@in_place
def _run(
    episodes: np.ndarray,
    schedule: np.ndarray,
    series: np.ndarray,
    plants: np.ndarray,
    by_grid: bool,
    setpoints_kw: np.ndarray,
    heater_kw: np.ndarray,
    bounds: np.ndarray,
    log: np.ndarray,
) -> int:
    """Hold each of `setpoints_kw`; with none, track the schedule to the next gate. Returns the steps done."""
    episode = episodes[0]
    for step in range(len(setpoints_kw) or steps_to_gate(episode, len(schedule) // 2)):
        setpoint_kw = setpoints_kw[step] if len(setpoints_kw) else schedule[episode.slot]
        if len(heater_kw):
            bounds[LEAST_HEATER] = bounds[MOST_HEATER] = heater_kw[step]
        advance(
            episode,
            schedule,
            series,
            plants[0],
            by_grid,
            setpoint_kw,
            bounds,
            log[episode.now - episode.first],
        )
    return int(episode.now - episode.first)
