"""How a policy meets the simulation: what it decides, and what its actions mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfenv.envs.actions import DEAD_BAND, SMOOTH_DEAD_BAND, across_dead_band
from dfenv.envs.observation import checked_options
from dfenv.errors import InputError, suggest
from dfenv.plugins import choice, flag
from dfenv.schema.markets import FurtherMarket
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case, Scaling
from dfenv.simulation.controller import AgentLike

REWARD_HOURS = {"Feeder": 24.0, "DayAhead": 24.0, "Intraday": 1.0}
"""Version 1 pays a day at once, so its reward is counted in longer units."""
MOST_CHOICES = 1001

ROLES = {"Feeder": (True, True), "DayAhead": (True, False), "Intraday": (False, True)}
"""For each environment, whether its policy commits and whether it dispatches."""
IDS = [f"dfenv/{name}-v{version}" for version in (0, 1) for name in ROLES]
DEFAULT = "default"
"""The base agent of version 1: `point-mpc` where there is a day-ahead market, and otherwise the rule."""
MODES = (
    "action_mode",
    "setpoint",
    "observation_mode",
    "discrete",
    "features",
    "curtail",
    "defer_stores",
    "markets",
)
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
    features: tuple[str, ...] = ()
    """The names of what is added to the observation."""
    curtail: bool = False
    """Whether an action has an entry for curtailment."""
    defer_stores: bool = False
    """Whether an action of zero charges a further store only when it must, and not by its rule."""
    markets: tuple[str, ...] | None = None
    """The trades and reserves at whose gates the policy decides. By default all, if it makes the schedule."""
    covers_battery: bool = False
    """Whether a site's scale grows with a battery beside which its load is tiny. Version 0 does not do that,
    and policies whose files do not say so were trained without."""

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
        return cls(commits, dispatches, *agents, version=int(version), covers_battery=version != "0", **modes)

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

    def answers(self, scenario: Scenario) -> dict[str, FurtherMarket]:
        """The further markets in which the policy decides. The base agent has the others."""
        if self.markets is None:
            return scenario.markets if self.commits else {}
        for name in (name for name in self.markets if name not in scenario.markets):
            raise InputError(
                f'markets names "{name}", which is no trade or reserve of the scenario. '
                f"{suggest(name, scenario.markets)}"
            )
        return {name: scenario.markets[name] for name in self.markets}

    def own_scaling(self, case: Case, largest: Sequence[float] = (np.nan, np.nan)) -> Scaling:
        """That of the site. `largest` has the most capacity and power that are drawn; NaN for its own."""
        sizes = np.where(np.isnan(largest), case.plant[["capacity_kwh", "power_kw"]].item(), largest)
        return case.scaling_for(*sizes.tolist()) if self.covers_battery else case.scaling

    def dead_band(self, day_ahead: bool) -> float:
        """That of a setpoint's entry."""
        if self.setpoint == "battery" or self.action_mode == "absolute":
            return 0.0
        return SMOOTH_DEAD_BAND if self.action_mode == "smooth" else DEAD_BAND * day_ahead

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", checked_options(self.features))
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
        object.__setattr__(self, "curtail", flag("curtail", self.curtail))
        if self.curtail and not self.dispatches:
            raise InputError("In DayAhead the policy gives no setpoints, so leave out curtail=True.")
        object.__setattr__(self, "defer_stores", flag("defer_stores", self.defer_stores))
        if self.defer_stores and not self.dispatches:
            raise InputError("In DayAhead the policy gives no setpoints, so leave out defer_stores=True.")
        if self.markets is not None:
            object.__setattr__(
                self, "markets", (self.markets,) if isinstance(self.markets, str) else tuple(self.markets)
            )
        if self.markets and not self.commits:
            raise InputError("In Intraday the base agent answers at every gate, so leave out markets.")
        if self.setpoint == "battery" and proposes_setpoints:
            raise InputError('base_agent chooses what its setpoints mean, so leave out setpoint="battery".')

    def action_size(self, steps_per_day: int, stores: int) -> int:
        return self.dispatches * (1 + stores + self.curtail) + self.commits * steps_per_day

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
    if not isinstance(name, str):
        raise InputError(
            f'Name an environment by its id, such as "{IDS[-2]}", not by a {type(name).__name__}.'
        )
    short, _, given = name.lower().removeprefix("dfenv/").partition("-v")
    names = {each.lower(): each for each in ROLES}
    env_id = f"dfenv/{names.get(short.replace('-', '').replace('_', ''))}-v{given or version}"
    if env_id not in IDS:
        raise InputError(f'Unknown environment "{name}". Choose from: {", ".join(IDS)}.')
    return env_id


def version_note(name: str) -> str | None:
    """What to tell a caller whose id has no version, and is therefore taken as version 0."""
    if full_id(name, 0) == (latest := full_id(name, 1)):
        return None
    return (
        f'"{name}" names no version, and is taken as {full_id(name)}. Version 1 has the same shapes '
        f'but other actions and another zero: for that, write "{latest}".'
    )
