"""The floor."""

import numpy as np

from dfenv.baselines.gate_by_gate import plan_gate_by_gate
from dfenv.baselines.hindsight import NO_POWERS, Hindsight, needs_programme, plan_with_hindsight, undelivered
from dfenv.baselines.optimiser import Optimiser
from dfenv.baselines.planner.programme import Problem
from dfenv.baselines.planner.solving import priced_by_objective
from dfenv.errors import SolverError, UnsuitableError
from dfenv.plugins import flag
from dfenv.simulation.agent import Clairvoyant, Future, OpenLoopAgent, Setpoints, powers_ahead
from dfenv.simulation.caveats import TERMS
from dfenv.simulation.view import View


class Perfect(OpenLoopAgent, Clairvoyant, Optimiser):
    """Is given the future. It is the floor, unless `deviate` is off or there are further markets.

    It plans the whole episode at once, and misses its own schedule on purpose where that is cheaper.
    Where its plan may not be the best, it also proves a lower bound. If its solver fails, the battery idles.
    With `deviate` off, it is the best of all that keep their schedule. With trades or reserves it takes one
    gate at a time and keeps its schedule, and is then no floor.
    """

    plans_for = tuple(term for term in TERMS if term != "own")

    def __init__(self, solver: str = "compiled", time_limit: float = 60.0, deviate: bool = True) -> None:
        super().__init__(solver, time_limit)
        self.deviate = flag("deviate", deviate)

    def foresee(self, future: Future) -> None:
        plant, intervals, energy_kwh, stores = future
        plant = plant.copy()
        plant["day_ahead"] &= self.deviate or bool(future.markets)
        problem = Problem(plant, np.full(len(intervals), plant["hours"]), intervals, energy_kwh, stores)
        problem = priced_by_objective(problem)
        _refuse_endless_profit(problem)
        self._by_market_kw: dict[str, np.ndarray] = {}
        try:
            if future.markets:
                self._by_market_kw, plan = plan_gate_by_gate(problem, future.markets, self._seconds(problem))
            else:
                plan = self._plan(problem)
        except SolverError:
            self._failures += 1
            idle_kw = intervals["prosumption_kw"]
            plan = Hindsight(np.zeros(len(intervals)), NO_POWERS, idle_kw, idle_kw, -np.inf)
        self._battery_kw, self._stores_kw, self._grid_kw, self._schedule_kw, self.bound = plan

    def _seconds(self, problem: Problem) -> float:
        return self.time_limit * max(len(problem.hours) / 3000, 1)

    def _plan(self, problem: Problem) -> Hindsight:
        intervals, seconds = problem.intervals, self._seconds(problem)
        if self.solver == "compiled" or needs_programme(problem):
            return plan_with_hindsight(problem, seconds)
        from dfenv.baselines.reference.floor import plan_floor  # cvxpy takes a second to load

        schedule_kw, battery_kw, bound = plan_floor(
            intervals, problem.plant, problem.energy_kwh, None, seconds
        )
        return Hindsight(battery_kw, NO_POWERS, intervals["prosumption_kw"] + battery_kw, schedule_kw, bound)

    def commit(self, view: View) -> np.ndarray:
        midnight = len(self._schedule_kw) - view.steps_left + view.tomorrow.start
        return self._schedule_kw[midnight:][: view.tomorrow.stop - view.tomorrow.start]

    def trade(self, view: View) -> np.ndarray:
        return super().trade(view) if (own_kw := self._at_gate(view)) is None else own_kw

    def offer(self, view: View) -> np.ndarray:
        assert view.gate is not None
        return super().offer(view) if (own_kw := self._at_gate(view)) is None else view.gate.by_block(own_kw)

    def _at_gate(self, view: View) -> np.ndarray | None:
        assert view.gate is not None
        own_kw = self._by_market_kw.get(view.gate.market)
        first = len(self._schedule_kw) - view.steps_left + view.gate.span.start
        return None if own_kw is None else own_kw[first:][: len(view.gate.blocks)]

    def dispatch_ahead(self, view: View, steps: int) -> Setpoints:
        return powers_ahead(view, steps, self._battery_kw, self._stores_kw, self._grid_kw)


def _refuse_endless_profit(problem: Problem) -> None:
    plant = problem.plant
    if plant["day_ahead"] and (plant["imbalance_factor"] * problem.intervals["imbalance_price"] < 0).any():
        raise UnsuitableError(
            "it needs a fine, market.imbalance_price, that is never negative. Give a market's imbalance "
            "prices "
            "as market.long_price and market.short_price"
        )
    for side, _, quadratic in undelivered(problem):
        if quadratic == 0 and np.isinf(problem.intervals[f"{side}_limit_kw"]).any():
            raise UnsuitableError(
                f"there is no floor, as scheduling an {side} and not delivering it earns without end. "
                f"Raise market.imbalance_factor, or set grid.{side}_limit_kw"
            )
