"""The policies that ship with dfenv."""

from pathlib import Path

import numpy as np

from dfenv.adapters.policies import PolicyAgent
from dfenv.agents.network import Network
from dfenv.agents.saved import SavedPolicy
from dfenv.envs.observation import observation_layout
from dfenv.errors import UnsuitableError
from dfenv.simulation.training import Training

PRETRAINED, PRETRAINED_V2 = (
    Path(__file__).with_name(f"{name}.npz") for name in ("pretrained", "pretrained_v2")
)
FINEST_MINUTES = 15


class Pretrained(SavedPolicy):
    """A small neural policy for homes of any size, at hourly steps and flat prices. It needs no fitting."""

    plans_for = ()

    def __init__(self) -> None:
        super().__init__(Network.load(PRETRAINED))


class PretrainedV2(SavedPolicy):
    """A neural correction to the schedule of `point-mpc`, for steps of 15 to 60 minutes and any prices.

    It sees hourly means, and moves each hour's intervals alike.
    """

    plans_for = ("prices",)

    def __init__(self) -> None:
        super().__init__(Network.load(PRETRAINED_V2))

    def fit(self, training: Training) -> None:
        scenario = training.scenario
        if scenario.time.step_minutes < FINEST_MINUTES or scenario.objective in ("bandwidth", "co2"):
            raise UnsuitableError(
                f"it was trained on the cost, for steps of {FINEST_MINUTES} minutes or more"
            )
        self._layout = observation_layout(training._case)
        PolicyAgent.fit(self, training)

    def _predict(self, observation: np.ndarray) -> np.ndarray:
        hourly = np.zeros_like(self.model.low)
        for name, part in self.model.layout.items():
            # A flat price has no window, and a market of fines has no long and short prices.
            if own := self._layout.get(name, self._layout.get(name.removesuffix("s"))):
                values = observation[own]
                hourly[part] = values.reshape(24, -1).mean(axis=1) if len(values) > 1 else values
        return np.repeat(self.model(hourly), self._case.steps_per_day // 24)
