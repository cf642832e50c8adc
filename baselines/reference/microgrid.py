"""Houben's programme for a battery and a heat store (3.2.3.1), on any tariff.

Its binaries keep two flows from running at once. They are added only where the relaxation needs them.
Every form of it is a relaxation of the feeder, so its optimum is a lower bound on what any agent pays.
"""

from collections.abc import Mapping, Sequence
from time import monotonic
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dfenv.baselines.optimiser import SolverError
from dfenv.baselines.reference.feeder import TOLERANCE_KW, schedule_limits, solve
from dfenv.compiled import Record
from dfenv.model.battery import lowest_kwh

RECEDING_GAP = 1e-2
"""How near to the best an integer plan on a forecast must be."""
TIE_BREAK = 1e-7
"""A cost on every flow, so that of equally good plans the one that wastes nothing wins."""
MOST_BINARIES, MOST_BANDWIDTH_BLOCKS = 3000, 200
"""Beyond these, branching would take all the time and prove next to nothing."""


class Plan(NamedTuple):
    battery_kw: np.ndarray
    heater_kw: np.ndarray
    grid_kw: np.ndarray
    schedule_kw: np.ndarray
    bound: float
    """No plan costs less."""
    repaired: bool = False
    """Whether flows that clashed had their direction fixed, so that a better plan may exist."""


class Programme:
    """A plan over blocks that last `hours` each, for the inputs that `given` holds as arrays or Parameters.

    By block, those are the fields of an interval; `periods`, which marks its billing period; `committed`
    and `schedule_kw`; and the `reserve_kwh` of both stores. Beside them are both stores' `stored_kwh`, each
    period's `peaks_kw` so far, and the `end_price` of a kWh. `exclusive` lists, for each pair of flows,
    the blocks that get a binary. With `directions`, those binaries are given: 1 for the first flow.
    """

    def __init__(
        self,
        plant: Record,
        hours: np.ndarray,
        given: Mapping[str, Any],
        exclusive: Any = None,
        largest_kw: float = 0.0,
        directions: Sequence[np.ndarray] = (),
    ) -> None:
        self._plant, self._hours, self._given = plant, hours, given
        self._pairs: list[tuple[Any, Any, float, float]] = []
        """Two flows that exclude each other, and the most of each."""
        self._leanings: list[Any] = []
        """For each pair, what is positive where the first flow outweighs the second."""
        self._largest_kw = largest_kw
        self._constraints: list[Any] = []
        self._cost: Any = 0
        self.battery_kw, self.heater_kw = self._battery(), self._heater()
        self.grid_kw = self._line(given["prosumption_kw"] + self.battery_kw + self.heater_kw)
        self.schedule_kw = self._tariff(self.grid_kw)
        for place, blocks in enumerate(exclusive or ()):
            if len(blocks):
                first, second, most, most_second = self._pairs[place]
                chosen = directions[place][blocks] if directions else cp.Variable(len(blocks), boolean=True)
                self._constraints += [
                    first[blocks] <= most * chosen,
                    second[blocks] <= most_second * (1 - chosen),
                ]
        self._problem = cp.Problem(cp.Minimize(self._cost), self._constraints)

    @property
    def linear(self) -> bool:
        return bool(self._problem.is_lp())

    def solve(self, time_limit: float, gap: float = 1e-6) -> Plan:
        """The best plan; or, where branching runs out of time, the best so far."""
        problem = self._problem
        try:
            solve(problem, time_limit, **({"solver": cp.HIGHS, "mip_rel_gap": gap} if self.linear else {}))
        except SolverError:
            stopped = problem.is_mixed_integer() and problem.status == cp.USER_LIMIT
            if not (stopped and np.isfinite(problem.solver_stats.extra_stats.objective_function_value)):
                raise
        bound = problem.value
        if problem.is_mixed_integer():
            progress = problem.solver_stats.extra_stats
            bound += progress.mip_dual_bound - progress.objective_function_value
        powers_kw = (self.battery_kw, self.heater_kw, self.grid_kw, self.schedule_kw)
        return Plan._make(
            [*(np.broadcast_to(each.value, self._hours.shape) for each in powers_kw), bound, False]
        )

    def directions(self) -> list[np.ndarray]:
        """For each pair of flows and each block, 1 where the solution leans to the first flow, or else 0."""
        return [1.0 * (leaning.value > 0) for leaning in self._leanings]

    def clashes(self) -> list[np.ndarray]:
        """For each pair of flows, the blocks in which the solution runs both."""
        return [
            np.flatnonzero(np.minimum(first.value, second.value) > 100 * TOLERANCE_KW)
            for first, second, *_ in self._pairs
        ]

    def _flow(self, most: float = np.inf) -> Any:
        return cp.Variable(len(self._hours), bounds=[0, most])

    def _exclude(self, first: Any, second: Any, most: Sequence[float], leaning: Any = None) -> None:
        self._pairs.append((first, second, most[0], most[1]))
        self._leanings.append(first - second if leaning is None else leaning)

    def _inverter_loss(self, flow_kw: Any) -> Any:
        """A loss within the convex hull of the inverter's."""
        plant, loss_kw = self._plant, self._flow()
        fixed, linear, quadratic = (plant[f"{kind}_loss"] for kind in ("fixed", "linear", "quadratic"))
        least = max(plant["dead_band"], 1e-9)
        best = np.clip(np.sqrt(fixed / quadratic), least, 1) if quadratic else 1.0

        def lost(share: float) -> float:
            return float(fixed / share + linear + quadratic * share)

        self._constraints += [loss_kw >= lost(best) * flow_kw, loss_kw <= max(lost(least), lost(1)) * flow_kw]
        self._constraints += [
            loss_kw
            >= (fixed - quadratic * share**2) * plant["power_kw"] + (linear + 2 * quadratic * share) * flow_kw
            for share in np.linspace(best, 1, 5)[1:]
            if best < 1
        ]
        return loss_kw

    def _store(
        self,
        place: int,
        span_kwh: tuple[float, float],
        rates_kw: tuple[float, float],
        efficiencies: tuple[float, float],
        loss: float,
        worth: float,
    ) -> tuple[Any, Any]:
        """The flows into and out of a store. `worth` is the electricity that a kWh in it stands for."""
        hours, given, plant = self._hours, self._given, self._plant
        into_kw, out_kw = map(self._flow, rates_kw)
        stored_kwh = cp.Variable(len(hours), bounds=list(span_kwh))
        before_kwh = (
            sparse.eye_array(len(hours), k=-1) @ stored_kwh
            + np.eye(1, len(hours))[0] * given["stored_kwh"][place]
        )
        gained_kw, drawn_kw = into_kw, out_kw
        if place == 0 and plant["inverter"]:
            gained_kw, drawn_kw = into_kw - self._inverter_loss(into_kw), out_kw + self._inverter_loss(out_kw)
        gained_kwh = cp.multiply(hours * efficiencies[0], gained_kw)
        drawn_kwh = cp.multiply(hours / efficiencies[1], drawn_kw)
        kept_kwh = cp.multiply(1 - loss * hours / plant["hours"], before_kwh)
        self._constraints.append(stored_kwh == kept_kwh + gained_kwh - drawn_kwh)
        if plant["by_bandwidth"]:  # there, wasting energy pays every day, and these leave less room for it
            self._constraints += [
                kept_kwh + gained_kwh <= span_kwh[1],
                drawn_kwh <= kept_kwh,
                rates_kw[1] * into_kw + rates_kw[0] * out_kw <= rates_kw[0] * rates_kw[1],
            ]
        self._cost += TIE_BREAK * hours @ (into_kw + out_kw) - worth * given["end_price"] * stored_kwh[-1]
        if "reserve_kwh" in given:
            self._constraints.append(
                stored_kwh + (short_kwh := self._flow()) >= span_kwh[0] + given["reserve_kwh"][place]
            )
            self._cost += worth * given["reserve_price"] * (hours @ short_kwh)
        self._exclude(into_kw, out_kw, rates_kw, gained_kwh - drawn_kwh)
        return into_kw, out_kw

    def _battery(self) -> Any:
        plant = self._plant
        span_kwh = lowest_kwh(plant), plant["capacity_kwh"]
        efficiencies = plant["charge_efficiency"], plant["discharge_efficiency"]
        into_kw, out_kw = self._store(
            0, span_kwh, (plant["power_kw"], plant["power_kw"]), efficiencies, plant["self_discharge"], 1.0
        )
        self._cost += (
            0 if plant["by_co2"] or plant["by_bandwidth"] else plant["wear_price"] * self._hours @ out_kw
        )
        return into_kw - out_kw

    def _heater(self) -> Any:
        plant = self._plant
        if not plant["heater_kw"]:
            return cp.Constant(0.0)
        span_kwh = (plant["heat_minimum_kwh"], plant["heat_capacity_kwh"])
        rates_kw = (plant["heat_charge_kw"], plant["heat_discharge_kw"])
        efficiencies = plant["heat_charge_efficiency"], plant["heat_discharge_efficiency"]
        into_kw, out_kw = self._store(
            1, span_kwh, rates_kw, efficiencies, plant["heat_loss"], 1 / plant["heater_efficiency"]
        )
        heater_kw, unmet_kw = self._flow(plant["heater_kw"]), self._flow()
        self._constraints.append(
            plant["heater_efficiency"] * heater_kw + out_kw + unmet_kw == self._given["heat_kw"] + into_kw
        )
        self._cost += (
            (10 * TIE_BREAK if plant["by_bandwidth"] else plant["unmet_heat_price"]) * self._hours @ unmet_kw
        )
        return heater_kw

    def _line(self, grid_kw: Any) -> Any:
        plant = self._plant
        if plant["curtail_pv"] and np.isfinite(plant["export_limit_kw"]):
            self._constraints.append((curtailed_kw := self._flow()) <= self._given["pv_kw"])
            self._cost += TIE_BREAK * self._hours @ curtailed_kw
            grid_kw = grid_kw + curtailed_kw
            self._exclude(curtailed_kw, grid_kw + plant["export_limit_kw"], [self._largest_kw] * 2)
        for sign, limit_kw in ((1, plant["import_limit_kw"]), (-1, plant["export_limit_kw"])):
            if np.isfinite(limit_kw) and not plant["by_bandwidth"]:
                self._cost += plant["overload_price"] * self._hours @ cp.pos(sign * grid_kw - limit_kw)
        return grid_kw

    def _tariff(self, grid_kw: Any) -> Any:
        """Add what the exchange costs, and return the schedule."""
        plant, given, hours = self._plant, self._given, self._hours
        if plant["by_bandwidth"]:
            lowest_kw, highest_kw = (cp.Variable(given["days"].shape[1]) for _ in range(2))
            self._constraints += [grid_kw >= given["days"] @ lowest_kw, grid_kw <= given["days"] @ highest_kw]
            self._cost += cp.sum(highest_kw - lowest_kw)
            return grid_kw
        if plant["by_co2"]:
            self._constraints.append((imported_kw := self._flow()) >= grid_kw)
            self._cost += cp.multiply(hours, given["co2_kg_per_kwh"]) @ imported_kw
            return grid_kw
        bought_kw, sold_kw = self._flow(), self._flow()
        schedule_kw = bought_kw - sold_kw
        squared = [(plant["import_quadratic"], bought_kw), (plant["export_quadratic"], sold_kw)]
        self._exclude(bought_kw, sold_kw, [self._largest_kw] * 2)
        self._constraints.append(bought_kw + sold_kw <= given["largest_kw"])
        self._cost += (
            cp.multiply(hours, given["import_price"]) @ bought_kw
            - cp.multiply(hours, given["export_price"] - TIE_BREAK) @ sold_kw
        )
        if plant["day_ahead"]:
            above_kw, below_kw = self._flow(), self._flow()
            self._constraints += [
                grid_kw == schedule_kw + above_kw - below_kw,
                *schedule_limits(schedule_kw, plant),
            ]
            self._constraints.append(cp.multiply(given["committed"], schedule_kw) == given["schedule_kw"])
            self._cost += (
                plant["imbalance_factor"]
                * cp.multiply(hours, given["imbalance_price"])
                @ (above_kw + below_kw)
            )
            squared += [
                (plant["imbalance_factor"] * plant["imbalance_quadratic"], each)
                for each in (above_kw, below_kw)
            ]
        else:
            self._constraints.append(grid_kw == schedule_kw)
        self._cost += sum(
            weight * cp.sum_squares(cp.multiply(np.sqrt(hours), each)) for weight, each in squared if weight
        )
        if plant["demand_charge"]:
            peaks_kw = cp.Variable(given["peaks_kw"].shape)
            self._constraints += [grid_kw <= given["periods"] @ peaks_kw, peaks_kw >= given["peaks_kw"]]
            self._cost += plant["demand_charge"] * cp.sum(peaks_kw)
        return schedule_kw


class Relaxation:
    """The programme without binaries, built once for inputs of one shape."""

    def __init__(self, plant: Record, hours: tuple[float, ...], shapes: tuple, time_limit: float) -> None:
        self._plant, self._hours, self._time_limit = plant, np.array(hours), time_limit
        self._parameters = {name: cp.Parameter(shape) for name, shape in shapes}
        self._programme = Programme(plant, self._hours, self._parameters)

    def plan(self, given: Mapping[str, Any]) -> Plan:
        for name, parameter in self._parameters.items():
            parameter.save_value(np.asarray(given[name], float))
        return _without_clashes(
            self._programme, self._plant, self._hours, given, self._time_limit, RECEDING_GAP
        )


def plan_once(plant: Record, hours: np.ndarray, given: Mapping[str, Any], time_limit: float) -> Plan:
    return _without_clashes(Programme(plant, hours, given), plant, hours, given, time_limit, 1e-6)


def _without_clashes(
    programme: Programme,
    plant: Record,
    hours: np.ndarray,
    given: Mapping[str, Any],
    time_limit: float,
    gap: float,
) -> Plan:
    """Add binaries where flows clash, until none do. A relaxation's feasible optimum is the optimum.

    With quadratic costs, too many binaries or no time left, the flows' directions are fixed instead.
    """
    deadline, largest_kw = monotonic() + time_limit, float(given["largest_kw"])
    plan, everywhere = programme.solve(time_limit, gap), np.arange(len(hours))
    # Where energy has a negative price, a store that may not waste it in one block would in the next.
    negative = np.flatnonzero(np.minimum(given["import_price"], given["export_price"]) < 0)
    stores, clashes = 1 + (plant["heater_kw"] > 0), programme.clashes()
    exclusive = [negative if place < stores else negative[:0] for place in range(len(clashes))]
    branches = programme.linear and not (plant["by_bandwidth"] and len(hours) > MOST_BANDWIDTH_BLOCKS)
    for attempt in range(5 * branches):
        exclusive = [
            everywhere if attempt > 3 else np.union1d(*pair) for pair in zip(exclusive, clashes, strict=True)
        ]
        if not any(map(len, clashes)) or sum(map(len, exclusive)) > MOST_BINARIES or monotonic() > deadline:
            break
        integer = Programme(plant, hours, given, exclusive, largest_kw)
        try:
            found = integer.solve(max(deadline - monotonic(), 0), gap)
        except SolverError:
            break
        programme, plan, clashes = (
            integer,
            found._replace(bound=max(found.bound, plan.bound)),
            integer.clashes(),
        )
    for blocks in (clashes, [everywhere] * len(clashes)):
        if any(map(len, programme.clashes())):
            programme = Programme(plant, hours, given, blocks, largest_kw, programme.directions())
            plan = programme.solve(time_limit)._replace(bound=plan.bound, repaired=True)
    return plan


def largest_power_kw(plant: Record, prosumption_kw: np.ndarray) -> float:
    """A bound that no flow of a sensible plan reaches."""
    limit_kw = np.nan_to_num(plant["export_limit_kw"], posinf=0)
    return float(
        4 * (np.abs(prosumption_kw).max() + plant["power_kw"] + plant["heater_kw"])
        + plant["heat_charge_kw"]
        + plant["heat_discharge_kw"]
        + limit_kw
    )


def period_marks(period_left: np.ndarray, count: int | None = None) -> Any:
    """A sparse matrix with a row for each interval, and a 1 in the column of its billing period."""
    periods = np.cumsum(np.append(0, period_left[:-1] == 1))
    return sparse.eye_array(count or periods[-1] + 1, format="csr")[periods]


def plan_floor(
    intervals: np.ndarray, plant: Record, energy_kwh: float, overshoot_kw: float, time_limit: float
) -> Plan:
    """The best plan for a whole episode, whose schedule passes any exchange by at most `overshoot_kw`."""
    given: dict[str, Any] = {name: intervals[name] for name in intervals.dtype.names or ()}
    periods, nothing = period_marks(intervals["period_left"]), np.zeros(len(intervals))
    day = round(24 / plant["hours"])
    given |= {
        "days": period_marks(day - np.arange(len(intervals)) % day),
        "periods": periods,
        "peaks_kw": np.zeros(periods.shape[1]),
        "committed": nothing,
        "schedule_kw": nothing,
    }
    given |= {
        "stored_kwh": (energy_kwh, plant["first_heat_kwh"]),
        "end_price": 0.0,
        "largest_kw": largest_power_kw(plant, intervals["prosumption_kw"]) + overshoot_kw,
    }
    return plan_once(plant, np.full(len(intervals), plant["hours"]), given, time_limit)
