"""The schedule with the least expected cost through the tracking rule, compiled.

Every path is run through the rule as the feeder would run it, without hindsight. The gradient comes from
running back along each path with the marginal cost of its stored energy.
"""

import numpy as np

from dfenv.baselines.solver.costs import visible_pv
from dfenv.baselines.solver.descent import descend
from dfenv.compiled import Record, compiled, vectorised
from dfenv.model.battery import allowed, operate, power_limits, stored_change
from dfenv.model.curtailment import level_moves, planned_level
from dfenv.model.feeder import energy_after, settle
from dfenv.model.outcome import FIRST_STORE, OVERLOAD_COST, TOTAL_COST, WEAR_COST


@compiled
def midnight_energies(
    schedule_kw: np.ndarray, paths_kw: np.ndarray, intervals: np.ndarray, energy_kwh: float, plant: Record
) -> np.ndarray:
    """The charge after tracking the rest of today's schedule, on each path."""
    energies_kwh = np.empty(len(paths_kw))
    for path in range(len(paths_kw)):
        energies_kwh[path] = energy_after(schedule_kw, paths_kw[path], intervals, energy_kwh, plant)
    return energies_kwh


@compiled
def plan_expected(
    start_kw: np.ndarray,
    paths_kw: np.ndarray,
    energies_kwh: np.ndarray,
    intervals: np.ndarray,
    to_go: np.ndarray,
    plant: Record,
    iterations: int,
    first_step_kw: float,
) -> np.ndarray:
    """Improve the schedule `start_kw`. `paths_kw` has a row an interval, and a column a path.

    `to_go` is the cost of ending at each of some evenly spaced levels of charge.
    """
    schedule_kw, (steps, paths) = start_kw.copy(), paths_kw.shape
    gradient, moments, tape = np.empty(steps), np.zeros((2, steps)), np.empty((2 * steps + 1, paths))
    for iteration in range(iterations):
        tracking_gradient(schedule_kw, paths_kw, energies_kwh, intervals, to_go, plant, tape, gradient)
        descend(schedule_kw, gradient, moments, iteration, iterations, first_step_kw, intervals, plant, True)
    return schedule_kw


@compiled
def tracking_cost(
    schedule_kw: np.ndarray,
    paths_kw: np.ndarray,
    energies_kwh: np.ndarray,
    intervals: np.ndarray,
    to_go: np.ndarray,
    plant: Record,
) -> float:
    """The mean of all that `plan_expected` minimises."""
    total, outcome, own = 0.0, np.zeros(FIRST_STORE), intervals[:1].copy()
    for path in range(len(energies_kwh)):
        energy_kwh = energies_kwh[path]
        for step in range(len(schedule_kw)):
            own[0], scheduled_kw, prosumption_kw = intervals[step], schedule_kw[step], paths_kw[step, path]
            interval = own[0]
            interval.pv_kw = visible_pv(prosumption_kw)
            wanted_kw = allowed(scheduled_kw - prosumption_kw, prosumption_kw, interval, plant)
            battery_kw, energy_kwh = operate(wanted_kw, energy_kwh, plant)
            outcome[WEAR_COST], level_kw = 0.0, planned_level(scheduled_kw, interval, plant)
            settle(battery_kw, prosumption_kw, level_kw, scheduled_kw, np.inf, interval, plant, outcome)
            total += outcome[TOTAL_COST] + outcome[OVERLOAD_COST]
        position = energy_kwh / max(plant.capacity_kwh, 1e-9) * (len(to_go) - 1)
        below = min(int(position), len(to_go) - 2)
        total += to_go[below] + (position - below) * (to_go[below + 1] - to_go[below])
    return total / len(energies_kwh)


@vectorised
def tracking_gradient(
    schedule_kw: np.ndarray,
    paths_kw: np.ndarray,
    energies_kwh: np.ndarray,
    intervals: np.ndarray,
    to_go: np.ndarray,
    plant: Record,
    tape: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """The gradient of the mean of imbalance, overload, wear and `to_go`. `tape` needs 2 × steps + 1 rows.

    This is `operate` and `settle` without branches, so that many paths run at once. An inverter counts
    with its losses at half power.
    """
    hours, capacity_kwh, power_kw = plant.hours, plant.capacity_kwh, plant.power_kw
    half_kw = max(0.5 * power_kw, 1e-9)
    charging, discharging = stored_change(half_kw, plant) / half_kw, -stored_change(-half_kw, plant) / half_kw
    overload_price, wear_price = plant.overload_price * hours, plant.wear_price * hours
    quadratic = 2 * plant.imbalance_factor * plant.imbalance_quadratic * hours
    steps, band_kw = len(schedule_kw), plant.tolerance_kw + 1e-9
    per_charged, per_discharged = 1 / charging, 1 / discharging
    from_grid_kw = 0.0 if plant.surplus_only else np.inf
    state = tape[-1]  # going forward, each path's energy; going back, its marginal cost
    for path in range(len(state)):
        state[path] = energies_kwh[path]

    for step in range(steps):
        interval = intervals[step]
        scheduled_kw, price = schedule_kw[step], plant.imbalance_factor * interval.imbalance_price * hours
        lowest_kw, highest_kw = power_limits(-np.inf, interval, plant)
        least_kw, most_kw = -interval.export_limit_kw, interval.import_limit_kw
        short, long, fee = (
            interval.short_price * hours,
            interval.long_price * hours,
            interval.meter_fee * hours,
        )
        curtailed_below_kw = planned_level(scheduled_kw, interval, plant)
        fixed_level = not level_moves(curtailed_below_kw, scheduled_kw, interval)
        prosumption_kw, stored, marginal, direct = paths_kw[step], tape[step], tape[steps + step], 0.0
        for path in range(len(state)):
            wanted_kw = scheduled_kw - prosumption_kw[path]
            asked_kw = min(
                max(wanted_kw, lowest_kw), highest_kw, max(-prosumption_kw[path], 0.0) + from_grid_kw
            )
            rate = discharging + (charging - discharging) * (asked_kw > 0.0)
            per_kwh = per_discharged + (per_charged - per_discharged) * (asked_kw > 0.0)
            free_kwh = state[path] + asked_kw * rate
            energy_kwh = min(max(free_kwh, 0.0), capacity_kwh)
            exchange_kw = scheduled_kw + (asked_kw - wanted_kw) + (energy_kwh - free_kwh) * per_kwh
            grid_kw = max(exchange_kw, curtailed_below_kw)
            missed_kw = grid_kw - scheduled_kw
            slope = quadratic * missed_kw + price * (missed_kw > band_kw) - price * (missed_kw < -band_kw)
            slope += short * (missed_kw > 1e-9) + long * (missed_kw < -1e-9)
            direct -= slope * (fixed_level | (grid_kw == exchange_kw)) + fee * (scheduled_kw > 0.0) * (
                abs(missed_kw) > 1e-9
            )
            slope += fee * (grid_kw > 0.0)
            slope += overload_price * (grid_kw > most_kw) - overload_price * (grid_kw < least_kw)
            # Wear follows the battery's power: with the schedule while that is kept, else with the energy.
            worn = -wear_price * (exchange_kw < prosumption_kw[path])
            direct += worn * ((asked_kw == wanted_kw) & (energy_kwh == free_kwh))
            # How the energy follows the schedule; negative where a limit has cut the link to earlier energy.
            stored[path] = rate * (asked_kw == wanted_kw) - 100.0 * (energy_kwh != free_kwh)
            marginal[path] = -slope * per_kwh * (grid_kw == exchange_kw) - worn * per_kwh
            state[path] = energy_kwh
        gradient[step] = direct

    spacing_kwh = max(capacity_kwh, 1e-9) / (len(to_go) - 1)
    for path in range(len(state)):
        below = min(int(state[path] / spacing_kwh), len(to_go) - 2)
        state[path] = (to_go[below + 1] - to_go[below]) / spacing_kwh
    for step in range(steps - 1, -1, -1):
        stored, marginal, total = tape[step], tape[steps + step], gradient[step]
        for path in range(len(state)):
            link, later, own = stored[path], state[path], marginal[path]
            total += max(link, 0.0) * later
            state[path] = own if link < 0.0 else later
        gradient[step] = total / len(state)
