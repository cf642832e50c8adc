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

SMOOTH_DEAD_BAND = 0.5
"""The same for every smooth setpoint and order, so that the noise of a learner mostly changes nothing."""
LEVEL_WEIGHT, WAVE_WEIGHT = 0.3, 0.35
"""The reach of a smooth schedule's level, and of its first cosine."""
SHAPE_HOURS = 18.0
"""Their unit fills the battery in this time, within a quarter to all of the site's scale."""
REWARD_HOURS = {"Feeder": 24.0, "DayAhead": 24.0, "Intraday": 1.0}
"""Version 1 pays a day at once, so its reward is counted in longer units."""
MOST_CHOICES = 1001

ROLES = {"Feeder": (True, True), "DayAhead": (True, False), "Intraday": (False, True)}
"""For each environment, whether its policy commits and whether it dispatches."""
IDS = [f"dfenv/{name}-v{version}" for version in (0, 1) for name in ROLES]
DEFAULT = "default"
"""The base agent of version 1: `point-mpc` where there is a day-ahead market, and otherwise the rule."""
MODES = ("action_mode", "setpoint", "observation_mode", "discrete")
_OTHER_ARGUMENTS = ("base_agent", "days", "forecaster", "overrides", "randomize", "scenario", "split")


class UnknownArgumentError(InputError, TypeError):
    """Libraries try arguments of their own, and drop them on Python's words for this."""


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
    version: int = 0
    discrete: int = 0
    """The number of choices, where the action is one of those."""

    @classmethod
    def of(
        cls,
        env_id: str,
        base_agent: AgentLike | None = DEFAULT,
        scheduler: AgentLike | None = None,
        dispatcher: AgentLike | None = None,
        **modes: Any,
    ) -> "Interface":
        """The interface of the environment that `gym.make(env_id, ...)` makes with these arguments."""
        name, version = full_id(env_id).removeprefix("dfenv/").split("-v")
        commits, dispatches = ROLES[name]
        for key in set(modes) - set(MODES):
            raise UnknownArgumentError(
                f'Unknown argument "{key}". {suggest(key, [*MODES, *_OTHER_ARGUMENTS])} For the battery, '
                "the "
                'tariff and the data, pass overrides={"battery.capacity_kwh": 5}. '
                f"({name} got an unexpected keyword argument '{key}'.)"
            )
        if (scheduler is not None and commits) or (dispatcher is not None and dispatches):
            raise InputError(f"In {env_id} the policy does that itself. Give the agent as base_agent.")
        modes = {"action_mode": "smooth" if int(version) else "offset", **modes}
        schedules = sets = base_agent
        if base_agent == DEFAULT:
            absolute = modes["action_mode"] == "absolute"
            schedules = DEFAULT if int(version) and not (absolute and commits) else None
            sets = None if absolute or scheduler or modes.get("setpoint") == "battery" else schedules
        agents = (schedules if scheduler is None else scheduler, sets if dispatcher is None else dispatcher)
        return cls(commits, dispatches, *agents, version=int(version), **modes)

    @property
    def name(self) -> str:
        return next(name for name, roles in ROLES.items() if roles == (self.commits, self.dispatches))

    @property
    def env_id(self) -> str:
        return f"dfenv/{self.name}-v{self.version}"

    @property
    def reward_hours(self) -> float:
        return REWARD_HOURS[self.name] if self.version else 1.0

    def agents(self, day_ahead: bool) -> tuple[AgentLike | None, AgentLike | None]:
        """The scheduler and the dispatcher, on a site with or without a day-ahead market."""
        usual = "point-mpc" if day_ahead else None
        scheduler, dispatcher = (
            usual if each == DEFAULT else each for each in (self.scheduler, self.dispatcher)
        )
        return scheduler if day_ahead else None, dispatcher

    def dead_band(self, day_ahead: bool) -> float:
        """That of a setpoint's entry."""
        if self.setpoint == "battery" or self.action_mode == "absolute":
            return 0.0
        return SMOOTH_DEAD_BAND if self.action_mode == "smooth" else DEAD_BAND * day_ahead

    def __post_init__(self) -> None:
        choice("action_mode", self.action_mode, "smooth", "offset", "absolute")
        if self.discrete and not (
            isinstance(self.discrete, int | np.integer) and 2 <= self.discrete <= MOST_CHOICES
        ):
            raise InputError(
                f"discrete is the number of actions, from 2 to {MOST_CHOICES:,}, not {self.discrete!r}."
            )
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
            raise InputError('In DayAhead the policy gives no setpoints, so leave out setpoint="battery".')
        if self.setpoint == "battery" and proposes_setpoints:
            raise InputError('base_agent chooses what its setpoints mean, so leave out setpoint="battery".')

    def action_size(self, steps_per_day: int, stores: int) -> int:
        return self.dispatches * (1 + stores) + self.commits * steps_per_day

    def choices(self, steps_per_day: int, stores: int, day_ahead: bool) -> np.ndarray:
        """For each discrete action, its entries: one setpoint, and one level for the whole schedule."""
        levels = np.linspace(-1, 1, self.discrete)
        entries = np.zeros((self.discrete, self.action_size(steps_per_day, stores)), np.float32)
        if self.commits:
            entries[:, -steps_per_day:][:, : 1 if self.action_mode == "smooth" else None] = levels[:, None]
        if self.dispatches:
            entries[:, 0] = across_dead_band(levels, self.dead_band(day_ahead))
        return entries


def full_id(name: str, version: int = 0) -> str:
    """An environment's id, also from a short form such as "DayAhead" or "day-ahead", which has `version`."""
    short, _, given = name.lower().removeprefix("dfenv/").partition("-v")
    names = {each.lower(): each for each in ROLES}
    env_id = f"dfenv/{names.get(short.replace('-', '').replace('_', ''))}-v{given or version}"
    if env_id not in IDS:
        raise InputError(f'Unknown environment "{name}". Choose from: {", ".join(IDS)}.')
    return env_id


def smooth_shapes(steps_per_day: int) -> np.ndarray:
    """What each entry of a smooth schedule adds at each time of day: a level, then ever finer cosines."""
    waves = np.arange(steps_per_day)
    weights = np.append(LEVEL_WEIGHT, WAVE_WEIGHT / waves[1:])
    return np.asarray(weights[:, None] * np.cos(np.pi * waves[:, None] * (waves + 0.5) / steps_per_day))


@inlined
def beyond_dead_band(action: float, band: float) -> float:
    """`action` with the dead band cut out, and the rest stretched back to [−1, 1]."""
    return (action - min(max(action, -band), band)) * (1 / (1 - band))


def across_dead_band(action: np.ndarray, band: float) -> np.ndarray:
    """The inverse of `beyond_dead_band`."""
    return np.asarray(action * (1 - band) + np.sign(action) * band)


@inlined
def offset_kw(action: float, scale_kw: float, reach_kw: float) -> float:
    """The offset that `action` stands for: about `scale_kw` times it near zero, and `reach_kw` at 1.

    So one range serves both the small corrections that learning needs and the largest that any agent makes.
    """
    return scale_kw * action / (1.0 - (1.0 - scale_kw / reach_kw) * abs(action))


def offset_action(power_kw: np.ndarray, scale_kw: float, reach_kw: float) -> np.ndarray:
    """The inverse of `offset_kw`."""
    return np.asarray(power_kw / (scale_kw + (1.0 - scale_kw / reach_kw) * np.abs(power_kw)))
