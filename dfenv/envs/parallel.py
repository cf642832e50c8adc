"""A community as a PettingZoo environment."""

from collections.abc import Collection, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from dfenv.data.splits import measured_runs
from dfenv.envs.homes import HomeControl
from dfenv.envs.observation import BOUND, checked_options
from dfenv.envs.options import chosen_site, chosen_start, site_names
from dfenv.envs.population import episode_days
from dfenv.envs.rewards import reward_scale
from dfenv.envs.seeds import Unseeded
from dfenv.errors import InputError, UnsuitableError, extra
from dfenv.model.outcome import FIRST_AMOUNT, FIRST_STORE, GRID_KW, SCHEDULE_KW, TOTAL_COST, reward_weights
from dfenv.plugins import choice
from dfenv.schema.loading import ScenarioLike, load_scenario
from dfenv.simulation.case import Case
from dfenv.simulation.controller import AgentLike
from dfenv.simulation.episode import Simulation, scheduled_now
from dfenv.simulation.rollout import commit, open_simulation, roll_out
from dfenv.simulation.trajectory import log_names
from dfenv.simulation.view import View

with extra("multi-agent", "The parallel environment"):
    from pettingzoo import ParallelEnv


class CommunityEnv(ParallelEnv):
    """Each home of a community is an agent, and a step is an interval. docs/community.md specifies it."""

    metadata = {"name": "dfenv_community_v1", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(
        self,
        case: Case,
        split: str,
        days: int | None,
        reward: str,
        scheduler: AgentLike | None,
        zero: str,
        features: Collection[str] = (),
    ) -> None:
        self._case, self._days, self.arguments = (
            case,
            case.splits.days(split),
            (scheduler, zero, checked_options(features)),
        )
        self._shared = choice("reward", reward, "shared", "individual") == "shared"
        if not self._shared and case.scenario.objective != "cost":
            raise InputError('Individual rewards are bills, so they need the objective "cost".')
        self._length = episode_days(days, split, case.longest_run(split))
        self.control = control = HomeControl(case, self._days, *self.arguments)
        self.possible_agents, self.agents = list(control.homes.names), list[str]()
        self.observation_layout = dict(control.layout)
        size = control.observation_size
        self.observation_spaces = {
            name: spaces.Box(-BOUND, BOUND, (size,), np.float32) for name in self.possible_agents
        }
        self.action_spaces = {
            name: spaces.Box(-1, 1, (control.action_size,), np.float32) for name in self.possible_agents
        }
        self.state_space = spaces.Box(-BOUND, BOUND, (control.count * size,), np.float32)
        self._weights = reward_weights(case.scenario.objective)
        self.reward_scale = reward_scale(
            control.scaling.scale_kw / control.count, control.scaling.price_scale, case.plant, 1.0
        )
        """The reward for saving one unit of the objective for each home."""
        self._random = np.random.default_rng()
        self._unseeded: Unseeded | None = Unseeded()

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of any result from this environment should know."""
        return self._case.notes

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[dict, dict]:
        if seed is not None or (self._unseeded and self._unseeded.inherited):
            self._random, self._unseeded = np.random.default_rng(seed), Unseeded() if seed is None else None
        case = self._case
        runs = measured_runs(case.site, self._days)
        chosen_site(options or {}, site_names([case.scenario]))
        day = chosen_start(options or {}, [case], [self._days], 0.0)[0]
        if day < 0:
            starts = [day for run in runs for day in run[: max(len(run) - self._length + 1, 0)]]
            day = int(self._random.choice(starts)) if self._length else runs[0].start
        stop = next(run.stop for run in runs if day in run)
        days = range(day, min(day + self._length, stop) if self._length else stop)
        self._episode, self._schedule_kw, stores = open_simulation(case, days, 0.0)[:3]
        self._stores = np.asarray(stores)
        self._outcome = np.zeros((1, len(log_names(case))))
        self.control.reset(seed)
        self.agents = list(self.possible_agents)
        return self._observed(), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset first.")
        case, control, homes, episode = self._case, self.control, self.agents, self._episode
        stores = self._stores
        now, before_kwh = int(episode["now"]), stores["energy_kwh"].copy()
        order = control.order(
            control.checked(actions), now, scheduled_now(episode, self._schedule_kw), stores
        )
        roll_out(self._simulation, order[None], self._outcome)

        outcome = self._outcome[0]
        exchange_kw, bills = (each[0] for each in control.sharing.split(np.array([now]), self._outcome))
        gained = (
            (stores["energy_kwh"] - before_kwh)
            * stores["worth"]
            * (case.plant["stored_energy_price"] * self._weights[-1])
        )
        if self._shared:
            rewards = np.full(
                len(homes), (self._weights @ outcome[FIRST_AMOUNT:FIRST_STORE] + gained.sum()) / len(homes)
            )
        else:
            overload = self._weights @ outcome[FIRST_AMOUNT:FIRST_STORE] + outcome[TOTAL_COST]
            rewards = (
                np.bincount(control.sharing.owners + 1, gained, len(homes) + 1)[1:]
                - bills
                + overload / len(homes)
            )
        total_cost, grid_kw, schedule_kw = outcome[[TOTAL_COST, GRID_KW, SCHEDULE_KW]].tolist()
        infos = {
            name: {
                "bill": bill,
                "exchange_kw": own_kw,
                "total_cost": total_cost,
                "grid_kw": grid_kw,
                "schedule_kw": schedule_kw,
            }
            for name, bill, own_kw in zip(homes, bills.tolist(), exchange_kw.tolist(), strict=True)
        }
        over = bool(episode["now"] == episode["stop"])
        observations, self.agents = self._observed(), [] if over else homes
        rewarded = dict(zip(homes, (rewards * self.reward_scale).tolist(), strict=True))
        return observations, rewarded, dict.fromkeys(homes, False), dict.fromkeys(homes, over), infos

    def state(self) -> np.ndarray:
        """Every home's observation, one after another, for a central critic."""
        return self._observations.flatten()

    @property
    def _simulation(self) -> Simulation:
        case = self._case
        tables = case.series, case.store_columns, case.calendar.decisions
        return Simulation(self._episode, self._schedule_kw, self._stores, case.plant, *tables)

    def _observed(self) -> dict[str, np.ndarray]:
        case, episode = self._case, self._episode
        if episode["now"] == episode["due"] < episode["stop"]:
            view = View(case, case.scenario, self._simulation)
            commit(self._simulation, self.control.commit(view, self._stores))
        scheduled_kw = scheduled_now(episode, self._schedule_kw)
        self._observations = self.control.observe(int(episode["now"]), scheduled_kw, self._stores)
        return dict(zip(self.possible_agents, self._observations.copy(), strict=True))


def parallel_env(
    scenario: ScenarioLike = "community",
    split: str = "train",
    days: int | None = None,
    *,
    reward: str = "shared",
    scheduler: AgentLike | None = None,
    zero: str = "share",
    overrides: Mapping[str, Any] | None = None,
    features: Collection[str] = (),
) -> CommunityEnv:
    """A community as a PettingZoo `ParallelEnv`, with an agent for each home.

    `reward` is "shared" or "individual". An action of zero holds a home's meter at its "share" of the
    schedule, or with `zero="self-consumption"` at 0. `scheduler` commits for the community.
    `features` adds to every home's observation what it adds to that of the other environments.
    """
    try:
        return CommunityEnv(
            Case(load_scenario(scenario, overrides)).separate(),
            split,
            days,
            reward,
            scheduler,
            zero,
            features,
        )
    except UnsuitableError as error:
        raise UnsuitableError(f"There is no parallel environment for this scenario: {error}.") from error
