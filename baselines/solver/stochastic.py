"""Stochastic dynamic programming over the charge and the forecast error, compiled (Groß, section III-C).

The error follows r' = τ·r + innovation (his eq. 18). Where the coming interval is measured before the
decision, as in his study, the battery's power is chosen. Where it is not, a setpoint is chosen first, and
the battery or the grid absorbs the error.
"""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.solver.costs import ROWS, forecast_cost, within_reach
from dfenv.baselines.solver.curves import value_at
from dfenv.baselines.solver.lattice import Lattice, back_up, best_power, interpolate
from dfenv.baselines.solver.receding import scheduled
from dfenv.compiled import Record, compiled, in_place, inlined
from dfenv.model.battery import operate, stored_change

_MOST_SETPOINTS = 64


class ErrorModel(NamedTuple):
    """One row an interval."""

    tau: float
    errors_kw: np.ndarray
    """The states of the error, in rising order."""
    innovations_kw: np.ndarray
    probabilities: np.ndarray
    """Of the innovations; the same in every interval."""


class Outlook(NamedTuple):
    """The coming intervals, as known when the values were worked out."""

    mean_kw: np.ndarray
    schedule_kw: np.ndarray
    intervals: np.ndarray
    model: ErrorModel
    lattice: Lattice
    observed: bool
    """Whether an interval's prosumption is measured before its decision."""


@compiled
def solve_values(outlook: Outlook, plant: Record, end_price: float) -> np.ndarray:
    """The expected cost to go after each interval, by the state of its error and the level of charge."""
    steps, states, levels = len(outlook.mean_kw), outlook.model.errors_kw.shape[1], outlook.lattice.levels
    values = np.empty((steps, states, levels))
    for state in range(states):
        for level in range(levels):
            values[-1, state, level] = -end_price * level * outlook.lattice.spacing_kwh
    curves, work = np.empty((states + 1, ROWS, 3)), np.empty((2, states, levels))
    sizes, setpoints = np.empty(states, np.int64), np.empty((_MOST_SETPOINTS, 2))
    _sweep(outlook, plant, values, curves, sizes, np.empty((states, states)), setpoints, work)
    return values


@compiled
def decide(
    outlook: Outlook, values: np.ndarray, step: int, known_kw: float, energy_kwh: float, plant: Record
) -> tuple[bool, float]:
    """Whether to set the grid rather than the battery in `step`, and to what.

    `known_kw` is that interval's prosumption if it is observed, and otherwise the error of the one before.
    """
    model, lattice, mean_kw = outlook.model, outlook.lattice, outlook.mean_kw[step]
    schedule_kw, interval = scheduled(outlook.schedule_kw, step), outlook.intervals[step]
    cost, spare, after = np.empty((ROWS, 3)), np.empty((ROWS, 3)), np.empty(lattice.levels)
    if outlook.observed:
        size = forecast_cost(known_kw, schedule_kw, interval, plant, cost, spare)
        _between_states(values[step], model.errors_kw[step], known_kw - mean_kw, after)
        return False, best_power(cost[:size], known_kw, after, energy_kwh, lattice, plant)

    setpoints = np.empty((_MOST_SETPOINTS, 2))
    count = _setpoints(outlook, step, plant, True, setpoints)
    expected = np.zeros(count)
    for node in range(len(model.probabilities)):
        error_kw = model.tau * known_kw + model.innovations_kw[step, node]
        size = forecast_cost(mean_kw + error_kw, schedule_kw, interval, plant, cost, spare)
        _between_states(values[step], model.errors_kw[step], error_kw, after)
        for option in range(count):
            wanted_kw = setpoints[option, 1] - setpoints[option, 0] * (mean_kw + error_kw)
            total = _outcome(wanted_kw, energy_kwh, mean_kw + error_kw, cost[:size], after, lattice, plant)
            expected[option] += model.probabilities[node] * total
    best = 0
    for option in range(count):
        best = option if expected[option] < expected[best] - 1e-10 else best
    return setpoints[best, 0] > 0.0, setpoints[best, 1]


@in_place
def _sweep(
    outlook: Outlook,
    plant: Record,
    values: np.ndarray,
    curves: np.ndarray,
    sizes: np.ndarray,
    transition: np.ndarray,
    setpoints: np.ndarray,
    work: np.ndarray,
) -> None:
    model, lattice, states = outlook.model, outlook.lattice, len(sizes)
    before, expected = work[0], work[1]
    for step in range(len(values) - 1, 0, -1):
        _transitions(model, step, transition)
        schedule_kw, earlier = scheduled(outlook.schedule_kw, step), values[step - 1]
        for state in range(states):
            prosumption_kw = outlook.mean_kw[step] + model.errors_kw[step, state]
            sizes[state] = forecast_cost(
                prosumption_kw, schedule_kw, outlook.intervals[step], plant, curves[state], curves[-1]
            )
        for option in range(1 if outlook.observed else _setpoints(outlook, step, plant, False, setpoints)):
            for state in range(states):
                prosumption_kw = outlook.mean_kw[step] + model.errors_kw[step, state]
                cost = curves[state, : sizes[state]]
                if outlook.observed:
                    back_up(cost, prosumption_kw, values[step, state], lattice, plant, before[state])
                else:
                    wanted_kw = setpoints[option, 1] - setpoints[option, 0] * prosumption_kw
                    _hold(wanted_kw, prosumption_kw, cost, values[step, state], lattice, plant, before[state])
            _expect(transition, before, expected)
            for state in range(states):
                row, least = expected[state], earlier[state]
                for level in range(len(row)):
                    least[level] = min(least[level], row[level]) if option else row[level]


@inlined
def _setpoints(outlook: Outlook, step: int, plant: Record, finely: bool, out: np.ndarray) -> int:
    """Rows of (1 for the grid or 0 for the battery, kW) that are worth trying; the safest first."""
    schedule_kw, mean_kw = scheduled(outlook.schedule_kw, step), outlook.mean_kw[step]
    committed = not np.isnan(schedule_kw)
    out[0, 0], out[0, 1], count = 1.0, schedule_kw if committed else 0.0, 1
    # Deviations from a schedule pay only when small, so they are spaced geometrically.
    for rung in range(12 if finely else 3):
        share = 0.66 ** (rung + 1) if finely else 0.3 ** (rung + 1)
        for sign in (-1.0, 1.0):
            out[count, 0], out[count, 1] = 1.0, out[0, 1] + sign * share * plant.power_kw
            count += 1
    for limit_kw in (outlook.intervals[step].import_limit_kw, -outlook.intervals[step].export_limit_kw):
        out[count, 0], out[count, 1] = 1.0, limit_kw
        count += np.isfinite(limit_kw)
    if committed and plant.wear_price and not plant.settles:
        out[count, 0], out[count, 1], count = 0.0, 0.0, count + 1
    if not committed or plant.settles:
        rungs = 8 if finely else 2
        for rung in range(-rungs, rungs + 1):
            out[count, 0], out[count, 1] = 0.0, plant.power_kw * rung / rungs
            count += rung % (rungs // 2) == 0
            out[count, 0], out[count, 1] = 1.0, mean_kw + plant.power_kw * rung / rungs
            count += abs(rung) < rungs
    return count


@inlined
def _outcome(
    wanted_kw: float,
    energy_kwh: float,
    prosumption_kw: float,
    cost: np.ndarray,
    after: np.ndarray,
    lattice: Lattice,
    plant: Record,
) -> float:
    power_kw, left_kwh = operate(within_reach(wanted_kw, cost, prosumption_kw), energy_kwh, plant)
    return float(
        value_at(cost, prosumption_kw + power_kw) * plant.hours + interpolate(after, left_kwh, lattice)
    )


@in_place
def _hold(
    wanted_kw: float,
    prosumption_kw: float,
    cost: np.ndarray,
    after: np.ndarray,
    lattice: Lattice,
    plant: Record,
    out: np.ndarray,
) -> None:
    """`_outcome` at every level. All those from which the battery neither fills nor empties move alike."""
    power_kw = min(max(within_reach(wanted_kw, cost, prosumption_kw), -plant.power_kw), plant.power_kw)
    power_kw = power_kw if abs(power_kw) >= plant.dead_band * plant.power_kw else 0.0
    position, levels = stored_change(power_kw, plant) / lattice.spacing_kwh, lattice.levels
    shift, paid = int(np.floor(position)), value_at(cost, prosumption_kw + power_kw) * plant.hours
    first = min(max(-shift, 0), levels)
    stop, share = max(min(levels - 1 - shift, levels), first), position - shift
    here, below, above = out[first:stop], after[max(shift, 0) :], after[max(shift, 0) + 1 :]
    for level in range(len(here)):
        here[level] = paid + below[level] + share * (above[level] - below[level])
    for limited in range(levels - (stop - first)):
        level = limited if limited < first else limited + stop - first
        out[level] = _outcome(
            wanted_kw,
            min(level * lattice.spacing_kwh, plant.capacity_kwh),
            prosumption_kw,
            cost,
            after,
            lattice,
            plant,
        )


@inlined
def _transitions(model: ErrorModel, step: int, out: np.ndarray) -> None:
    """The probability of each state of the error in `step`, from each state before it."""
    for state in range(len(out)):
        for following in range(len(out)):
            out[state, following] = 0.0
        for node in range(len(model.probabilities)):
            error_kw = model.tau * model.errors_kw[step - 1, state] + model.innovations_kw[step, node]
            below, above, share = _neighbours(model.errors_kw[step], error_kw)
            out[state, below] += model.probabilities[node] * (1 - share)
            out[state, above] += model.probabilities[node] * share


@inlined
def _neighbours(errors_kw: np.ndarray, error_kw: float) -> tuple[int, int, float]:
    above = min(1, len(errors_kw) - 1)
    while above < len(errors_kw) - 1 and errors_kw[above] < error_kw:
        above += 1
    below = max(above - 1, 0)
    width_kw = errors_kw[above] - errors_kw[below]
    return (
        below,
        above,
        min(max((error_kw - errors_kw[below]) / width_kw, 0.0), 1.0) if width_kw > 0.0 else 0.0,
    )


@inlined
def _between_states(values: np.ndarray, errors_kw: np.ndarray, error_kw: float, out: np.ndarray) -> None:
    below, above, share = _neighbours(errors_kw, error_kw)
    for level in range(len(out)):
        out[level] = values[below, level] + share * (values[above, level] - values[below, level])


@inlined
def _expect(transition: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for state in range(len(out)):
        row = out[state]
        for level in range(len(row)):
            row[level] = 0.0
        for following in range(len(values)):
            probability, ahead = transition[state, following], values[following]
            for level in range(len(row) if probability > 0.0 else 0):
                row[level] += probability * ahead[level]
