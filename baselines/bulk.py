"""The commitments of `point-mpc` in compiled code alone, from a table of what is known at each gate."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dfenv.baselines.solver.schedule import plan_point
from dfenv.compiled import Record, compiled, specialised
from dfenv.envs.state import State
from dfenv.model.feeder import energy_after
from dfenv.simulation.case import Case
from dfenv.simulation.episode import advance, commit


class Gates(NamedTuple):
    """A row for each gate, with what is expected from there on."""

    mean_kw: np.ndarray
    midnight_kw: np.ndarray
    """The forecast from which the energy at midnight is estimated."""
    prices: np.ndarray
    """The import price, the export price and the meter fee. No rows where all of those are known."""


def gates_of(cases: Sequence[Case], days: Sequence[np.ndarray], horizon: int) -> Gates:
    """For the gates of some days of each case, and `horizon` intervals past the midnight after each."""
    steps, awaited = cases[0].steps_per_day, any(case.prices.rows for case in cases)
    gates = [case.calendar.gates[own] for case, own in zip(cases, days, strict=True)]
    lead = max(case.series["day_left"][own].max() for case, own in zip(cases, gates, strict=True))
    width, parts = min(int(lead) + max(horizon, steps + steps // 24), cases[0].forecasts.steps), []
    for case, origins in zip(cases, gates, strict=True):
        mean_kw = case.forecasts.means_kw(origins, width)
        midnight_kw = case.midnight_forecasts.means_kw(origins, lead)
        keys = ("import_price", "export_price", "meter_fee")
        prices = (
            np.stack(case.prices.ahead(case.series, origins, width, *keys), axis=1)
            if awaited
            else np.empty((0, 3, 0))
        )
        parts.append((mean_kw, midnight_kw, prices))
    return Gates(*(np.ascontiguousarray(np.concatenate(column)) for column in zip(*parts, strict=True)))


@compiled
def propose_point(
    episode: Record,
    schedule: np.ndarray,
    series: np.ndarray,
    plant: Record,
    gates: Gates,
    row: int,
    horizon: int,
) -> bool:
    """Write tomorrow's part of `schedule` as `PointMPC.commit` would. Returns whether its solver failed."""
    lead, energy_kwh = episode.today - episode.slot, episode.energy_kwh
    if episode.now >= episode.first:
        energy_kwh = energy_after(
            schedule[episode.slot : episode.today], gates.midnight_kw[row], energy_kwh, plant
        )
    mean_kw = gates.mean_kw[row, lead : lead + max(horizon, episode.tomorrow)]
    intervals = series[episode.now + lead : episode.now + lead + len(mean_kw)]
    if len(gates.prices):
        intervals = intervals.copy()
        for step in range(len(mean_kw)):
            own, prices = intervals[step], gates.prices[row, :, lead + step]
            own.import_price, own.export_price, own.meter_fee = prices[0], prices[1], prices[2]
    battery_kw = plan_point(mean_kw, intervals, plant, energy_kwh)
    failed = bool(np.isnan(battery_kw[0]))
    for step in range(episode.tomorrow):
        schedule[episode.today + step] = mean_kw[step] + (0.0 if failed else battery_kw[step])
    return failed


def run_point(case: Case, days: range, horizon_hours: float, world: tuple) -> int:
    """Commit and track through `days`, with the arrays of a closed loop. Returns the solver's failures."""
    horizon = round(horizon_hours * case.steps_per_day / 24)
    gates = gates_of([case], [np.arange(days.start - 1, days.stop - 1)], horizon)
    arguments: tuple = (*world, gates, horizon)
    return _run_point(*arguments)


@compiled
def _run_point(
    episodes: np.ndarray,
    schedule: np.ndarray,
    series: np.ndarray,
    columns: np.ndarray,
    plants: np.ndarray,
    stores: np.ndarray,
    band_kw: np.ndarray,
    rows: np.ndarray,
    gates: Gates,
    horizon: int,
) -> int:
    episode, plant, failures, row = episodes[0], plants[0], 0, 0
    while episode.now < episode.stop:
        if episode.committing:
            failures += propose_point(episode, schedule, series, plant, gates, row, horizon)
            commit(episode, schedule, series)
            row += 1
        outcome = rows[episode.now - episode.first]
        advance(
            episode, schedule, series, columns, plant, stores, True, schedule[episode.slot], band_kw, outcome
        )
    return failures


class PointLanes:
    """Proposes the schedule of every lane of a batch that waits for one."""

    def __init__(self, cases: Sequence[Case], days: Sequence[range], horizon_hours: float) -> None:
        self._horizon = round(horizon_hours * cases[0].steps_per_day / 24)
        # The rows are those of the batch's tables, which end a day after the last gate.
        seen = [np.minimum(np.arange(own.start - 1, own.stop + 1), own.stop - 1) for own in days]
        self._gates = gates_of(cases, seen, self._horizon)
        self._compiled: Callable[..., None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": None}

    def __call__(self, state: State, series: np.ndarray) -> None:
        arguments = (
            state.lanes,
            state.episodes,
            state.schedules,
            state.plants,
            series,
            self._gates,
            self._horizon,
        )
        self._compiled = self._compiled or specialised(_propose_waiting, *arguments)
        self._compiled(*arguments)


@compiled
def _propose_waiting(
    lanes: np.ndarray,
    episodes: np.ndarray,
    schedules: np.ndarray,
    plants: np.ndarray,
    series: np.ndarray,
    gates: Gates,
    horizon: int,
) -> None:
    for index in range(len(lanes)):
        lane, episode = lanes[index], episodes[index]
        if lane.waiting and episode.committing:
            row, lane.waiting = lane.day_shift + episode.day, False
            propose_point(
                episode, schedules[index], series[lane.series_start :], plants[index], gates, row, horizon
            )
