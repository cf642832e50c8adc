"""What all optimisers share: a choice of solver, and a safe action for when it fails."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dfenv.errors import SolverError, UnsuitableError
from dfenv.plugins import choice, number
from dfenv.simulation.agent import Agent
from dfenv.simulation.caveats import terms_of
from dfenv.simulation.training import Training


class Optimiser(Agent):
    """`solver` is "compiled", or "cvxpy" for the reference, which gets `time_limit` seconds for a problem."""

    def __init__(self, solver: str = "compiled", time_limit: float = 60.0) -> None:
        self.solver = choice("solver", solver, "compiled", "cvxpy")
        self.time_limit = number("time_limit", time_limit, 0, 1e9)
        self._problems: dict[tuple, Any] = {}
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_problems": {}}  # a solved problem holds its solver, which cannot be copied

    def fit(self, training: Training) -> None:
        if self.solver == "cvxpy" and {"settlement", "tolerance", "meter_fee"} & set(
            terms_of(training.scenario)
        ):
            raise UnsuitableError("its cvxpy reference knows only the papers' fine, and no real market")
        grid = training.scenario.grid
        fixed = (
            all(isinstance(each, float) for each in grid.limits.values()) and grid.lowered_limit_kw is None
        )
        if self.solver == "cvxpy" and not fixed:
            raise UnsuitableError("its cvxpy reference needs line limits that are fixed")
        if self.solver == "cvxpy" and (grid.curtails_freely or training.has_products):
            raise UnsuitableError(
                "its cvxpy reference knows neither free curtailment nor a market's products"
            )
        if self.solver == "cvxpy" and "battery_limits" in terms_of(training.scenario):
            raise UnsuitableError("its cvxpy reference knows no limits of the battery but battery.power_kw")

    def reset(self, seed: int | None = None) -> None:
        self._failures = 0

    def counts(self) -> dict[str, float]:
        return {"solver_failures": self._failures}

    def attempt(self, solve: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray | None:
        """What `solve` returns; or None, counted as a failure, if it raises `SolverError` or returns NaN."""
        try:
            plan = solve(*arguments)
            if plan.item(0) == plan.item(0):
                return plan
        except SolverError:
            pass
        self._failures += 1
        return None

    def problem(self, kind: Callable[..., Any], plant: Any, *shape: Any) -> Any:
        """The cvxpy problem `kind(plant, *shape)`, built once, as only its Parameters change."""
        key = (kind, plant.item(), *shape)
        if key not in self._problems:
            if len(self._problems) > 512:
                self._problems.clear()
            self._problems[key] = kind(plant, *shape, time_limit=self.time_limit)
        return self._problems[key]
