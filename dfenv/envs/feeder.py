"""The dispatchable feeder as a Gymnasium environment."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium

from dfenv.envs.batch import Batch, Snapshot
from dfenv.envs.interface import Interface
from dfenv.envs.population import Population, Ranges, Scenarios
from dfenv.envs.seeds import Unseeded
from dfenv.envs.sites import DRAWS
from dfenv.envs.specification import documented
from dfenv.envs.state import OVER
from dfenv.envs.subprocesses import let_wrappers_travel
from dfenv.errors import InputError
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import choice
from dfenv.schema.scenario import Scenario
from dfenv.simulation.view import View


class EnvState(NamedTuple):
    """What `get_state` gives. It never changes, and can be pickled."""

    batch: Snapshot
    running: bool
    random: Mapping[str, Any]


@documented
class FeederEnv(gymnasium.Env):
    """Version 0 of the environment in which the policy both commits and dispatches."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 6}  # noqa: RUF012
    env_id = "dfenv/Feeder-v0"
    _unseeded: Unseeded | None = None

    def __init__(
        self,
        scenario: Scenarios = "household",
        split: str = "train",
        days: int | None = None,
        forecaster: Forecaster | str | None = None,
        render_mode: str | None = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        randomize: Ranges | None = None,
        variants: int = 8,
        **arguments: Any,
    ) -> None:
        self.render_mode = render_mode and choice("render_mode", render_mode, *self.metadata["render_modes"])
        interface = Interface.of(self.env_id, **arguments)
        population = Population(scenario, randomize, variants, forecaster, overrides)
        self._adopt(population.batch(interface, split, days, 1, bool(render_mode)), running=False)

    @classmethod
    def _around(cls, batch: Batch) -> "FeederEnv":
        """An environment that goes on from where a batch of one lane is."""
        env = cls.__new__(cls)
        env._adopt(batch, running=True)
        return env

    def _adopt(self, batch: Batch, running: bool) -> None:
        self.batch, self._running = batch, running
        self.observation_space, self.action_space = batch.spaces_to_learn_in()

    @property
    def scenario(self) -> Scenario:
        """That of the current episode."""
        return self.batch.scenario(0)

    @property
    def site_names(self) -> tuple[str, ...]:
        """The sites from which episodes are drawn, in the order of their numbers."""
        return self.batch.sites.names

    @property
    def site(self) -> str | None:
        """The name of the current episode's site; None before the first."""
        return self.batch.site_name(0)

    @property
    def observation_layout(self) -> Mapping[str, slice]:
        """Where each named part lies in the flat observation."""
        return dict(self.batch.layout)

    @property
    def reward_scale(self) -> float:
        """The reward for saving one unit of the objective."""
        return self.batch.reward_scale(0)

    @property
    def view(self) -> View:
        """What an `Agent` would know now, in physical units."""
        if not self.batch.lanes.episodes_begun[0]:
            raise gymnasium.error.ResetNeeded("No episode has begun. Call reset first.")
        return self.batch.view(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if (
            seed is not None or self._np_random_seed == -1
        ):  # which Gymnasium sets when it is given a generator
            self._unseeded = None
        elif self._np_random is None or (self._unseeded and self._unseeded.inherited):
            self._np_random, self._unseeded = None, Unseeded()
        super().reset(seed=seed)
        batch, self._running = self.batch, False
        batch.open(
            batch.every, self.np_random.random((1, DRAWS)), observations := batch.new_observations(), options
        )
        self._running = True
        return batch.present(observations[0]), batch.info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset first.")
        batch = self.batch
        observations, rewards = batch.step(batch.every, batch.entries(action, ()))
        observation, reward = batch.present(observations[0]), rewards.item()
        if batch.lanes.state.turns.item() != OVER:
            return observation, reward, False, False, batch.info()
        self._running, endless = False, batch.interface.version > 0
        return observation, reward, not endless, endless, batch.info()

    def get_state(self) -> EnvState:
        """All that later steps and resets depend on, base agents included."""
        return EnvState(self.batch.snapshot(), self._running, self.np_random.bit_generator.state)

    def set_state(self, state: EnvState) -> None:
        """Go back to a state of this environment, or of one that was made with the same arguments."""
        if not isinstance(state, EnvState):
            raise InputError(f"set_state takes what get_state gave, not a {type(state).__name__}.")
        self.batch.restore(state.batch)
        self._running, self.np_random.bit_generator.state = state.running, state.random
        self._unseeded = None

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn(
                'Nothing is drawn without a mode. Pass render_mode="rgb_array" to gym.make.'
            )
            return None
        from dfenv.envs.rendering import render  # matplotlib is slow to load

        return render(self.batch)

    def _let_wrappers_travel(self) -> None:
        let_wrappers_travel(type(self))


@documented
class DayAheadEnv(FeederEnv):
    """Version 0 of the environment in which the policy commits each schedule, and an agent dispatches."""

    env_id = "dfenv/DayAhead-v0"


@documented
class IntradayEnv(FeederEnv):
    """Version 0 of the environment in which an agent commits each schedule, and the policy dispatches."""

    env_id = "dfenv/Intraday-v0"


@documented
class FeederEnvV1(FeederEnv):
    """The environment in which the policy both commits each day's schedule and dispatches."""

    env_id = "dfenv/Feeder-v1"


@documented
class DayAheadEnvV1(DayAheadEnv):
    """The environment in which the policy commits each day's schedule, and an agent dispatches."""

    env_id = "dfenv/DayAhead-v1"


@documented
class IntradayEnvV1(IntradayEnv):
    """The environment in which an agent commits each day's schedule, and the policy dispatches."""

    env_id = "dfenv/Intraday-v1"
