"""Running an agent through an episode."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dfenv.compiled import in_place
from dfenv.data.splits import measured_runs
from dfenv.model.records import OUTCOME
from dfenv.simulation.case import Case
from dfenv.simulation.episode import EPISODE, advance, begin, commit, gained_kwh, steps_to_gate
from dfenv.simulation.future import future_of, intervals_of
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
    """The agent's own. Whole numbers are added up over the runs of days between gaps."""


def simulate(
    controller: "Controller",
    case: Case,
    days: range,
    seed: int | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Episodes:
    """The outcome of every measured interval of `days`, for a fitted agent.

    The clock jumps over days with long gaps. The stores and the period's peak stay as they were.
    """
    steps, plant, runs = case.steps_per_day, case.plant, measured_runs(case.site, days)
    future = future_of(case, runs, plant, case.initial_energy_kwh)
    # An array of one record passes into compiled code several times faster than the record itself.
    episodes, schedule = np.zeros(1, EPISODE), np.zeros(2 * steps)
    episode, log = episodes[0], np.zeros(len(future.intervals), OUTCOME)
    counts: dict[str, float] = {}
    done = 0
    for run in runs:
        before, stop = episode.copy(), done + len(run) * steps
        begin(episode, schedule, plant, run.start * steps, len(run), case.gate, case.initial_energy_kwh)
        episode["later"] = len(log) - stop
        if done:
            episode["energy_kwh"], episode["heat_kwh"] = before["energy_kwh"], before["heat_kwh"]
            episode["peak_kw"] = before["peak_kw"] * (future.intervals["period_left"][done - 1] > 1)
        controller.reset(None if done else future, seed)
        for reached in _days(controller, case, episodes, schedule, log[done:stop]):
            if on_progress:
                on_progress((done + reached) / len(log))
        for name, value in controller.counts().items():
            counts[name] = value + counts.get(name, 0) if isinstance(value, int) else value
        done = stop
    episode["first_energy_kwh"] = case.initial_energy_kwh
    return Episodes(intervals_of(runs, steps), log, gained_kwh(episode, plant), counts)


def _days(
    controller: "Controller", case: Case, episodes: np.ndarray, schedule: np.ndarray, log: np.ndarray
) -> Iterator[int]:
    """Fill `log`, and yield the intervals done at each gate.

    An agent that keeps the default dispatch is asked once a day, and the rest runs in compiled code.
    """
    steps, plant, plants, series = case.steps_per_day, case.plant, case.plants, case.series
    episode, tracks, open_loop = episodes[0], controller.tracks, controller.open_loop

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
        yield done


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
