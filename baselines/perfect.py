"""The floor."""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.optimiser import Optimiser, SolverError
from dfenv.baselines.solver.curves import empty_curves
from dfenv.baselines.solver.floor import best_schedule, exchange_costs
from dfenv.baselines.solver.inverter import plan_with_inverter
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.errors import UnsuitableError
from dfenv.simulation.agent import Clairvoyant, Future, OpenLoopAgent
from dfenv.simulation.caveats import TERMS
from dfenv.simulation.view import View

_NO_HEATER = np.empty(0)


class Hindsight(NamedTuple):
    battery_kw: np.ndarray
    schedule_kw: np.ndarray
    heater_kw: np.ndarray
    bound: float | None
    """No plan does better. None where this one is exact."""


class Perfect(OpenLoopAgent, Clairvoyant, Optimiser):
    """Is given the future, and finds the best that any agent could do: the floor.

    It plans the whole episode at once, and misses its own schedule on purpose where that is cheaper.
    Where its plan may not be the best, it also proves a lower bound. If its solver fails, the battery idles.
    """

    by_grid = False
    plans_for = tuple(TERMS)

    def foresee(self, future: Future) -> None:
        future = _priced_by_objective(future)
        _refuse_endless_profit(future)
        plant = future.plant
        one_state = not (plant["heater_kw"] or plant["demand_charge"] or plant["by_bandwidth"])
        try:
            plan = (
                _one_battery(future) if one_state and self.solver == "compiled" else self._programme(future)
            )
        except SolverError:
            self._failures += 1
            prosumption_kw = future.intervals["prosumption_kw"]
            plan = Hindsight(np.zeros(len(prosumption_kw)), prosumption_kw, _NO_HEATER, -np.inf)
        self._battery_kw, self._schedule_kw, self._heater_kw, self.bound = plan

    def _programme(self, future: Future) -> Hindsight:
        """The programme's plan. Where the battery could not follow that exactly, it is planned again."""
        from dfenv.baselines.reference import microgrid  # cvxpy takes a second to load

        plant, intervals, energy_kwh = future
        seconds = self.time_limit * max(len(intervals) / 3000, 1)
        plan = microgrid.plan_floor(intervals, plant, energy_kwh, _overshoot_kw(future), seconds)
        heater_kw = np.maximum(plan.heater_kw, 0)
        if not (plant["inverter"] or (plan.repaired and not plant["by_bandwidth"])):
            return Hindsight(plan.battery_kw, plan.schedule_kw, heater_kw, plan.bound)
        intervals = intervals.copy()
        intervals["prosumption_kw"] += heater_kw
        mended = _one_battery(*_held_to(plan.grid_kw, Future(plant, intervals, energy_kwh)))
        return mended._replace(heater_kw=heater_kw, bound=plan.bound)

    def commit(self, view: View) -> np.ndarray:
        midnight = len(self._schedule_kw) - view.steps_left + view.tomorrow.start
        return self._schedule_kw[midnight : midnight + view.steps_per_day]

    def setpoints_kw(self, view: View, steps: int) -> np.ndarray:
        return self._battery_kw[-view.steps_left :][:steps]

    def heater_kw(self, view: View, steps: int) -> np.ndarray:
        return self._heater_kw[-view.steps_left :][:steps]


def _one_battery(future: Future, band_kw: np.ndarray | None = None, band_price: float = 0.0) -> Hindsight:
    plant, intervals, energy_kwh = future
    steps, prosumption_kw = len(intervals), intervals["prosumption_kw"].copy()
    costs = exchange_costs(intervals, np.zeros((2, steps)) if band_kw is None else band_kw, band_price, plant)
    bound = None
    if plant["inverter"]:
        battery_kw, bound = plan_with_inverter(costs, prosumption_kw, plant, energy_kwh)
    else:
        battery_kw = cheapest_powers(costs, prosumption_kw, empty_curves(steps, 0), plant, energy_kwh, 0.0)
    if np.isnan(battery_kw[0]):
        raise SolverError("the cost to go outgrew its room")
    return Hindsight(battery_kw, best_schedule(intervals, battery_kw, plant), _NO_HEATER, bound)


def _held_to(grid_kw: np.ndarray, future: Future) -> tuple[Future, np.ndarray, float]:
    """A problem of one state, in which passing the peaks or the bands of `grid_kw` has a price."""
    plant, steps = future.plant, len(grid_kw)
    if plant["by_bandwidth"]:
        by_day = grid_kw.reshape(-1, day := round(24 / plant["hours"]))
        return future, np.repeat([by_day.min(axis=1), by_day.max(axis=1)], day, axis=1), 1.0
    firsts = np.flatnonzero(np.append(True, future.intervals["period_left"][:-1] == 1))
    peaks_kw = np.repeat(np.maximum.reduceat(np.maximum(grid_kw, 0), firsts), np.diff(firsts, append=steps))
    return future, np.array([np.full(steps, -np.inf), peaks_kw]), plant["demand_charge"] / plant["hours"]


def _priced_by_objective(future: Future) -> Future:
    """The same future, with nothing on its bill but what the objective counts. CO₂ is a price on imports."""
    plant, intervals = future.plant.copy(), future.intervals.copy()
    if plant["by_co2"] or plant["by_bandwidth"]:
        for term in ("day_ahead", "import_quadratic", "export_quadratic", "demand_charge", "wear_price"):
            plant[term] = 0
        intervals["import_price"] = intervals["co2_kg_per_kwh"] * plant["by_co2"]
        intervals["export_price"] = 0.0
        plant["overload_price"] *= plant["by_co2"]
        plant["by_co2"] = False
    return future._replace(plant=plant, intervals=intervals)


def _undelivered(future: Future) -> list[tuple[str, float, float]]:
    """For each side: the most that a kWh earns by being scheduled and not delivered, and its quadratic."""
    plant, intervals = future.plant, future.intervals
    fine = plant["imbalance_factor"] * intervals["imbalance_price"]
    return [
        (
            side,
            (gain - fine).max(),
            plant[f"{side}_quadratic"] + plant["imbalance_factor"] * plant["imbalance_quadratic"],
        )
        for side, gain in (("import", -intervals["import_price"]), ("export", intervals["export_price"]))
        if plant["day_ahead"] and (gain > fine).any()
    ]


def _overshoot_kw(future: Future) -> float:
    reaches_kw = [
        min(gain / (2 * quadratic) if quadratic else np.inf, future.plant[f"{side}_limit_kw"])
        for side, gain, quadratic in _undelivered(future)
    ]
    return float(max(reaches_kw, default=0.0))


def _refuse_endless_profit(future: Future) -> None:
    plant = future.plant
    if plant["day_ahead"] and (plant["imbalance_factor"] * future.intervals["imbalance_price"] < 0).any():
        raise UnsuitableError("it needs an imbalance price that is never negative")
    for side, _, quadratic in _undelivered(future):
        if quadratic == 0 and np.isinf(plant[f"{side}_limit_kw"]):
            raise UnsuitableError(
                f"there is no floor, as scheduling an {side} and not delivering it earns without end. "
                f"Raise market.imbalance_factor, or set grid.{side}_limit_kw"
            )
