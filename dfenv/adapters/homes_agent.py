"""The policies of a community's homes as one agent, so that they can be benchmarked."""

from typing import Any

import numpy as np

from dfenv.envs.homes import HomeControl
from dfenv.errors import UnsuitableError
from dfenv.simulation.agent import Agent, Setpoint
from dfenv.simulation.episode import at_rows
from dfenv.simulation.orders import store_orders
from dfenv.simulation.training import Training
from dfenv.simulation.view import View


class HomesAgent(Agent):
    """`policy` maps observations by name to actions by name; or has `predict`, for a row a home."""

    runs_homes_apart = True

    def __init__(self, policy: Any, env: Any) -> None:
        self.policy, self._arguments, self._names = policy, env.arguments, list(env.control.layout)

    def fit(self, training: Training) -> None:
        case = training._case
        self._control = HomeControl(
            case, range(case.splits.train.start, case.splits.test.stop), *self._arguments
        )
        if differing := set(self._control.layout) ^ set(self._names):
            raise UnsuitableError(f"its observation differs in {', '.join(sorted(differing))}")
        self._stores = case.store_records.copy()

    def reset(self, seed: int | None = None) -> None:
        self._control.reset(seed)

    def commit(self, view: View) -> np.ndarray:
        self._stores["energy_kwh"] = view._stored_kwh
        return self._control.commit(view, self._stores)

    def dispatch(self, view: View) -> Setpoint:
        control, schedule_kw = self._control, view.schedule_kw[:1].sum()
        stores = at_rows(self._stores, control.case.store_columns[view._now - 1])
        stores["energy_kwh"] = view._stored_kwh
        observations = control.observe(view._now, schedule_kw, stores)
        if hasattr(self.policy, "predict"):
            actions = self.policy.predict(observations, deterministic=True)[0]
        else:
            actions = self.policy(dict(zip(control.homes.names, observations, strict=True)))
        order = control.order(control.checked(actions), view._now, schedule_kw, stores)
        return Setpoint(
            battery_kw=0.0,
            stores_kw=dict(zip(control.case.stores, store_orders(order).tolist(), strict=True)),
        )
