"""How a policy meets the simulation: what it decides, and what its actions mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dfenv.compiled import inlined
from dfenv.errors import InputError, suggest
from dfenv.plugins import choice
from dfenv.simulation.case import Scaling
from dfenv.simulation.controller import AgentLike

SETPOINT_REACH = 2.0
"""A setpoint reaches this many times as far as a schedule, which it may have to undo."""
DEAD_BAND = 0.1
"""With a schedule to keep, a setpoint's entry counts only beyond this: no network outputs an exact zero."""

ENVIRONMENTS = {
    "dfenv/Feeder-v0": (True, True),
    "dfenv/DayAhead-v0": (True, False),
    "dfenv/Intraday-v0": (False, True),
}
"""For each id, whether its policy commits and whether it dispatches."""
_OTHER_ARGUMENTS = ("base_agent", "days", "forecaster", "scenario", "split")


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
    scaling: Scaling | None = None
    """The units of observations and actions, in place of each site's own."""

    @classmethod
    def of(
        cls,
        env_id: str,
        base_agent: AgentLike | None = None,
        scheduler: AgentLike | None = None,
        dispatcher: AgentLike | None = None,
        **modes: Any,
    ) -> "Interface":
        """The interface of the environment that `gym.make(env_id, ...)` makes with these arguments."""
        commits, dispatches = ENVIRONMENTS[full_id(env_id)]
        for name in set(modes) - set(known := ("action_mode", "setpoint", "observation_mode")):
            raise InputError(
                f'Unknown argument "{name}". {suggest(name, [*known, *_OTHER_ARGUMENTS])} The battery, '
                "tariff and data "
                "belong to the scenario: pass scenario=dfenv.load_scenario(name, overrides)."
            )
        if (scheduler is not None and commits) or (dispatcher is not None and dispatches):
            raise InputError(f"In {env_id} the policy does that itself. Give the agent as base_agent.")
        scheduler = base_agent if scheduler is None else scheduler
        return cls(commits, dispatches, scheduler, base_agent if dispatcher is None else dispatcher, **modes)

    @property
    def env_id(self) -> str:
        return next(name for name, roles in ENVIRONMENTS.items() if roles == (self.commits, self.dispatches))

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
        if self.setpoint == "battery" and not self.dispatches:
            raise InputError(
                'In dfenv/DayAhead-v0 the policy gives no setpoints, so leave out setpoint="battery".'
            )
        if self.setpoint == "battery" and proposes_setpoints:
            raise InputError('base_agent chooses what its setpoints mean, so leave out setpoint="battery".')

    def action_size(self, steps_per_day: int, stores: int) -> int:
        return self.dispatches * (1 + stores) + self.commits * steps_per_day


def full_id(name: str) -> str:
    """An environment's id, also from a short form such as "DayAhead" or "day-ahead"."""
    short = name.lower().removeprefix("dfenv/").removesuffix("-v0").replace("-", "").replace("_", "")
    ids = {each.lower().removeprefix("dfenv/").removesuffix("-v0"): each for each in ENVIRONMENTS}
    if short not in ids:
        raise InputError(f'Unknown environment "{name}". Choose from: {", ".join(ENVIRONMENTS)}.')
    return ids[short]


@inlined
def beyond_dead_band(action: float) -> float:
    """`action` with the dead band cut out, and the rest stretched back to [−1, 1]."""
    return (action - min(max(action, -DEAD_BAND), DEAD_BAND)) * (1 / (1 - DEAD_BAND))


def across_dead_band(action: np.ndarray) -> np.ndarray:
    """The inverse of `beyond_dead_band`."""
    return np.asarray(action * (1 - DEAD_BAND) + np.sign(action) * DEAD_BAND)


@inlined
def offset_kw(action: float, scale_kw: float, reach_kw: float) -> float:
    """The offset that `action` stands for: about `scale_kw` times it near zero, and `reach_kw` at 1.

    So one range serves both the small corrections that learning needs and the largest that any agent makes.
    """
    return scale_kw * action / (1.0 - (1.0 - scale_kw / reach_kw) * abs(action))


def offset_action(power_kw: np.ndarray, scale_kw: float, reach_kw: float) -> np.ndarray:
    """The inverse of `offset_kw`."""
    return np.asarray(power_kw / (scale_kw + (1.0 - scale_kw / reach_kw) * np.abs(power_kw)))
