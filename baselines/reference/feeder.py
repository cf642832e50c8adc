"""The battery and the line, as cvxpy variables and constraints."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from dfenv.compiled import Record
from dfenv.errors import SolverError, UnsuitableError

TOLERANCE_KW = 1e-6


class BatteryModel:
    """Werling's eq. 2.16, with charging and discharging apart.

    The convex form lets both happen at once. With `exact`, a binary variable forbids that.
    """

    def __init__(self, steps: int, plant: Record, time_limit: float = 60.0, exact: bool = False) -> None:
        if plant["inverter"]:
            raise UnsuitableError("an inverter's losses and dead band have no convex form")
        self.initial_kwh = cp.Parameter()
        self.may_charge, self.may_discharge = cp.Parameter(steps), cp.Parameter(steps)
        self.charge_kw, self.discharge_kw = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
        self.energy_kwh = cp.Variable(steps)
        self.power_kw = self.charge_kw - self.discharge_kw
        self.wear_cost = plant["wear_price"] * plant["hours"] * cp.sum(self.discharge_kw)
        self.time_limit = time_limit
        stored_kw = (
            plant["charge_efficiency"] * self.charge_kw - self.discharge_kw / plant["discharge_efficiency"]
        )
        keep = 1 - plant["self_discharge"]
        self.constraints = [
            self.energy_kwh[0] == keep * self.initial_kwh + plant["hours"] * stored_kw[0],
            self.energy_kwh >= plant["minimum_fraction"] * plant["capacity_kwh"],
            self.energy_kwh <= plant["capacity_kwh"],
            self.charge_kw <= plant["power_kw"] * self.may_charge,
            self.discharge_kw <= plant["power_kw"] * self.may_discharge,
        ]
        if steps > 1:
            self.constraints.append(
                self.energy_kwh[1:] == keep * self.energy_kwh[:-1] + plant["hours"] * stored_kw[1:]
            )
        if exact:
            self.constraints += one_or_other(self.charge_kw, self.discharge_kw, plant["power_kw"])

    def start_from(self, energy_kwh: float) -> None:
        self.initial_kwh.value = energy_kwh
        self.may_charge.value = self.may_discharge.value = np.ones(self.charge_kw.size)

    def solve(self, problem: cp.Problem, energy_kwh: float, once: bool = False) -> np.ndarray:
        """The battery powers that solve `problem`. With `once`, Parameters are not prepared for reuse.

        Where the convex form burns energy, each interval keeps the direction of its net power,
        and the problem is solved again. That plan can be followed, but need not be the best.
        """
        self.start_from(energy_kwh)
        solve(problem, self.time_limit, ignore_dpp=once)
        self.bound = float(problem.value)
        """No plan costs less."""
        if np.minimum(self.charge_kw.value, self.discharge_kw.value).max() > TOLERANCE_KW:
            charging = self.power_kw.value > 0
            self.may_charge.value, self.may_discharge.value = 1.0 * charging, 1.0 - charging
            solve(problem, self.time_limit, ignore_dpp=once)
        return np.asarray(self.power_kw.value)


def one_or_other(first: Any, second: Any, largest: float) -> list[Any]:
    """Constraints under which, entry by entry, at most one of two expressions is positive."""
    chosen = cp.Variable(first.shape, boolean=True)
    return [first <= largest * chosen, second <= largest * (1 - chosen)]


def energy_cost(
    grid_kw: Any, import_price: Any, export_price: Any, plant: Record, largest_kw: float | None
) -> tuple[Any, list[Any]]:
    """Werling's eq. 2.17 and its constraints. Given `largest_kw`, import and export exclude each other."""
    bought, sold = cp.Variable(grid_kw.shape, nonneg=True), cp.Variable(grid_kw.shape, nonneg=True)
    cost = import_price @ bought - export_price @ sold
    for quadratic, power_kw in ((plant["import_quadratic"], bought), (plant["export_quadratic"], sold)):
        if quadratic:
            cost += quadratic * cp.sum_squares(power_kw)
    constraints = [grid_kw == bought - sold]
    if largest_kw is not None:
        constraints += one_or_other(bought, sold, largest_kw)
    return plant["hours"] * cost, constraints


def imbalance_cost(deviation_kw: Any, price: Any, plant: Record) -> tuple[Any, list[Any]]:
    """Werling's eq. 4.1 times the factor, and its constraint."""
    missed_kw = cp.Variable(deviation_kw.shape)
    cost = price @ cp.abs(missed_kw)
    if plant["imbalance_quadratic"]:
        cost += plant["imbalance_quadratic"] * cp.sum_squares(missed_kw)
    return plant["imbalance_factor"] * plant["hours"] * cost, [missed_kw == deviation_kw]


def schedule_limits(schedule_kw: Any, plant: Record) -> list[Any]:
    """Werling's eq. 8.1."""
    limits_kw = ((1, plant["import_limit_kw"]), (-1, plant["export_limit_kw"]))
    return [sign * schedule_kw <= limit_kw for sign, limit_kw in limits_kw if np.isfinite(limit_kw)]


def through_the_line(
    exchange_kw: Any, pv_kw: Any, plant: Record, largest_kw: float | None
) -> tuple[Any, Any, list[Any]]:
    """The grid power after curtailment, the kWh of overload, and the constraints.

    The convex form may curtail at will. Given `largest_kw`, it does so only at the export limit, and
    before any overload.
    """
    grid_kw, overload_kw, constraints = exchange_kw, cp.Constant(0.0), []
    if np.isfinite(limit_kw := plant["export_limit_kw"]):
        beyond_kw = cp.Variable(exchange_kw.shape, nonneg=True)
        if plant["curtail_pv"]:
            curtailed_kw = cp.Variable(exchange_kw.shape, nonneg=True)
            grid_kw = exchange_kw + curtailed_kw
            constraints.append(curtailed_kw <= pv_kw)
            if largest_kw is not None:
                constraints += one_or_other(curtailed_kw, grid_kw + limit_kw, largest_kw + limit_kw)
                constraints += one_or_other(beyond_kw, pv_kw - curtailed_kw, largest_kw)
        constraints.append(grid_kw + beyond_kw >= -limit_kw)
        overload_kw += cp.sum(beyond_kw)
    if np.isfinite(plant["import_limit_kw"]):
        overload_kw += cp.sum(cp.pos(grid_kw - plant["import_limit_kw"]))
    return grid_kw, plant["hours"] * overload_kw, constraints


def solve(problem: cp.Problem, time_limit: float, **options: Any) -> None:
    """Solve to high accuracy, or raise `SolverError`. A mixed-integer problem must be linear."""
    settings: dict[str, Any]
    if not problem.is_mixed_integer():
        settings = {
            "solver": cp.CLARABEL,
            "tol_gap_abs": 1e-10,
            "tol_gap_rel": 1e-10,
            "tol_feas": 1e-10,
            "time_limit": time_limit,
        }
    else:
        settings = {
            "solver": cp.HIGHS,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": 1e-9,
            "mip_feasibility_tolerance": 1e-9,
            "time_limit": time_limit,
        }
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says more
            problem.solve(**settings | options)
    except cp.SolverError as error:
        raise SolverError(str(error)) from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"the solver ended with status {problem.status}")
