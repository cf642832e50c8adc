"""How a policy meets the simulation: what it decides, and what its actions mean."""

from dataclasses import dataclass

import numpy as np

from dfenv.compiled import inlined
from dfenv.errors import InputError
from dfenv.plugins import choice
from dfenv.simulation.controller import AgentLike

SETPOINT_REACH = 2.0
"""A setpoint reaches this many times as far as a schedule, which it may have to undo."""


@dataclass(frozen=True)
class Interface:
    """The arguments of an environment that a trained policy depends on."""

    commits: bool = True
    """Whether the policy makes the schedule."""
    dispatches: bool = True
    """Whether the policy sets the power in each interval."""
    scheduler: AgentLike | None = None
    """Proposes each schedule, in place of the forecast."""
    dispatcher: AgentLike | None = None
    """Proposes each setpoint, in place of tracking the schedule."""
    action_mode: str = "offset"
    setpoint: str = "grid"
    observation_mode: str = "flat"

    def __post_init__(self) -> None:
        choice("action_mode", self.action_mode, "offset", "absolute")
        choice("setpoint", self.setpoint, "grid", "battery")
        choice("observation_mode", self.observation_mode, "flat", "dict")
        proposes_setpoints = self.dispatches and self.dispatcher is not None
        if self.action_mode == "absolute" and (
            proposes_setpoints or (self.commits and self.scheduler is not None)
        ):
            raise InputError(
                'Actions are offsets from base_agent, so it cannot go with action_mode="absolute".'
            )
        if self.setpoint == "battery" and proposes_setpoints:
            raise InputError('base_agent chooses what its setpoints mean, so leave out setpoint="battery".')

    def action_size(self, steps_per_day: int) -> int:
        return self.dispatches + self.commits * steps_per_day


@inlined
def offset_kw(action: float, scale_kw: float, reach_kw: float) -> float:
    """The offset that `action` stands for: about `scale_kw` times it near zero, and `reach_kw` at 1.

    So one range serves both the small corrections that learning needs and the largest that any agent makes.
    """
    return scale_kw * action / (1.0 - (1.0 - scale_kw / reach_kw) * abs(action))


def offset_action(power_kw: np.ndarray, scale_kw: float, reach_kw: float) -> np.ndarray:
    """The inverse of `offset_kw`."""
    return np.asarray(power_kw / (scale_kw + (1.0 - scale_kw / reach_kw) * np.abs(power_kw)))
