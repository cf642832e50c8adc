"""Many environments, stepped by one compiled call."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dfenv.envs.feeder import FeederEnv
from dfenv.envs.interface import Interface, full_id, version_note
from dfenv.envs.population import Population, Ranges, Scenarios
from dfenv.envs.seeds import Unseeded
from dfenv.envs.sites import DRAWS
from dfenv.envs.specification import documented
from dfenv.envs.state import OVER, lanes_where
from dfenv.errors import InputError
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import choice, number

MOST_ENVS = 100_000

_EPISODES_DRAWN = 32


class _Draws:
    """Each lane's own random numbers, drawn for many episodes at once."""

    def __init__(self, count: int) -> None:
        self._generators: dict[int, np.random.Generator] = {}
        self._numbers, self._used = np.empty((count, _EPISODES_DRAWN, DRAWS)), np.full(count, _EPISODES_DRAWN)
        self._seeded, self._unseeded = np.zeros(count, bool), Unseeded()

    def seed(self, index: int, seed: int | None) -> None:
        if seed is not None:
            self._generators[index] = seeding.np_random(int(seed))[0]
            self._seeded[index], self._used[index] = True, _EPISODES_DRAWN

    def next(self, indices: np.ndarray) -> np.ndarray:
        """A row for the next episode of each of these lanes."""
        if self._unseeded.inherited:
            self._generators = {index: own for index, own in self._generators.items() if self._seeded[index]}
            self._unseeded, self._used[~self._seeded] = Unseeded(), _EPISODES_DRAWN
        for index in indices[self._used[indices] == _EPISODES_DRAWN].tolist():
            if index not in self._generators:
                self._generators[index] = np.random.default_rng()
            self._generators[index].random(out=self._numbers[index])
            self._used[index] = 0
        self._used[indices] += 1
        return np.asarray(self._numbers[indices, self._used[indices] - 1])


@documented
class FeederVectorEnv(VectorEnv):
    """`num_envs` copies of `FeederEnv`. With `reset(seed=s)`, copy i equals a single one seeded with s + i.

    It takes the arguments of `FeederEnv`, and these:

    | Name | Default | Meaning |
    |---|---|---|
    | `max_episode_steps` | none | truncates each episode after this many steps |
    | `autoreset_mode` | next step | a `gymnasium.vector.AutoresetMode`, or its value |
    """

    metadata = {**FeederEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    env_id = "dfenv/Feeder-v0"

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenarios | Population = "household",
        split: str = "train",
        days: int | None = None,
        forecaster: Forecaster | str | None = None,
        render_mode: str | None = None,
        randomize: Ranges | None = None,
        variants: int = 8,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        overrides: Mapping[str, Any] | None = None,
        max_episode_steps: int | None = None,
        _plain_reward: bool = False,
        **arguments: Any,
    ) -> None:
        if not (isinstance(num_envs, int | np.integer) and 1 <= num_envs <= MOST_ENVS):
            raise InputError(f"num_envs must be a whole number from 1 to {MOST_ENVS:,}, not {num_envs!r}.")
        modes = [mode.value for mode in AutoresetMode]
        self.autoreset_mode = AutoresetMode(
            choice("autoreset_mode", getattr(autoreset_mode, "value", autoreset_mode), *modes)
        )
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode and choice(
            "render_mode", render_mode, *FeederEnv.metadata["render_modes"]
        )
        self.num_envs = num_envs

        interface = Interface.of(self.env_id, **arguments)
        if not isinstance(scenario, Population):
            scenario = Population(scenario, randomize, variants, forecaster, overrides)
        self.batch = scenario.batch(interface, split, days, num_envs, bool(render_mode), _plain_reward)
        self._most_steps = max_episode_steps is not None and number(
            "max_episode_steps", max_episode_steps, 1, np.inf
        )
        self._steps = np.zeros(num_envs, int)

        self.single_observation_space, self.single_action_space = self.batch.spaces_to_learn_in()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_layout = dict(self.batch.layout)
        self._mask_keys = [f"_{key}" for key in self.batch.info_columns]
        self._draws = _Draws(num_envs)
        self._begun = False
        self._any_over, self._everywhere = False, np.ones(num_envs, bool)

    @property
    def site_names(self) -> tuple[str, ...]:
        """The sites from which episodes are drawn, in the order of their numbers."""
        return self.batch.sites.names

    @property
    def site(self) -> tuple[str | None, ...]:
        """For each environment, the name of its current episode's site; None before the first."""
        return tuple(map(self.batch.site_name, range(self.num_envs)))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin new episodes: everywhere, or where `options["reset_mask"]` is set."""
        options = dict(options or {})
        chosen = np.array(options.pop("reset_mask", np.ones(self.num_envs)), bool)
        if chosen.shape != (self.num_envs,) or not (self._begun or chosen.all()):
            raise InputError(
                f"reset_mask needs {self.num_envs} flags, and all of them set at the first reset."
            )
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise InputError(f"Give one seed, or {self.num_envs}, not {len(seed)}.")
        for index, own in enumerate(() if seed is None else seed):
            if chosen[index]:
                self._draws.seed(index, own)
        observations = self.batch.new_observations() if chosen.all() else self.batch.observe()
        self._open(chosen, observations, options)
        return self.batch.present(observations), self._infos(chosen)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch, mode = self.batch, self.autoreset_mode
        if not self._begun or (self._any_over and mode is AutoresetMode.DISABLED):
            raise gymnasium.error.ResetNeeded("An environment has no episode running. Call reset first.")
        entries = batch.entries(actions, (self.num_envs,))
        ended = batch.over if self._any_over else None  # those begin anew instead
        running = batch.every if ended is None else lanes_where(~ended)
        observations, rewards = batch.step(running, entries)
        if ended is not None:
            self._open(ended, observations)
        infos = self._infos()
        terminated, truncated = batch.over, np.zeros(self.num_envs, bool)
        if batch.interface.version:
            terminated, truncated = truncated, terminated
        if self._most_steps:
            self._steps[running] += 1
            truncated |= self._steps >= self._most_steps
            batch.state.turns[truncated] = OVER
        self._any_over = OVER in batch.state.turns.tobytes()
        if self._any_over and mode is AutoresetMode.SAME_STEP:
            over, final = batch.over, np.full(self.num_envs, None)
            for index in np.flatnonzero(over):
                final[index] = batch.present(observations[index].copy())
            ends = {
                "final_obs": final,
                "_final_obs": over.copy(),
                "final_info": self._infos(over),
                "_final_info": over.copy(),
            }
            self._open(over, observations)
            infos = {**self._infos(), **ends}
        return batch.present(observations), rewards, terminated, truncated, infos

    def render(self) -> Any:
        """One image for each environment."""
        if self.render_mode is None:
            return None
        from dfenv.envs.rendering import render  # matplotlib is slow to load

        return tuple(render(self.batch, index) for index in range(self.num_envs))

    def _open(
        self, flags: np.ndarray, observations: np.ndarray, options: dict[str, Any] | None = None
    ) -> None:
        indices = lanes_where(flags)
        self.batch.open(indices, self._draws.next(indices), observations, options)
        self._begun, self._any_over, self._steps[indices] = True, bool(self.batch.over.any()), 0

    def _infos(self, given: np.ndarray | None = None) -> dict[str, Any]:
        reports = self.batch.state.reports.copy()
        if given is None:
            given = self._everywhere.copy()
        else:
            reports[~given] = 0
        infos = {key: reports[:, column] for key, column in self.batch.info_columns.items()}
        infos.update(dict.fromkeys(self._mask_keys, given))
        return infos


# Each names VectorEnv again, as skrl recognises an environment by its direct bases.
@documented
class DayAheadVectorEnv(FeederVectorEnv, VectorEnv):
    """Copies of `DayAheadEnv`."""

    env_id = "dfenv/DayAhead-v0"


@documented
class IntradayVectorEnv(FeederVectorEnv, VectorEnv):
    """Copies of `IntradayEnv`."""

    env_id = "dfenv/Intraday-v0"


@documented
class FeederVectorEnvV1(FeederVectorEnv, VectorEnv):
    """Copies of `FeederEnvV1`."""

    env_id = "dfenv/Feeder-v1"


@documented
class DayAheadVectorEnvV1(FeederVectorEnv, VectorEnv):
    """Copies of `DayAheadEnvV1`."""

    env_id = "dfenv/DayAhead-v1"


@documented
class IntradayVectorEnvV1(FeederVectorEnv, VectorEnv):
    """Copies of `IntradayEnvV1`."""

    env_id = "dfenv/Intraday-v1"


def make_vector(env_id: str, num_envs: int, **arguments: Any) -> FeederVectorEnv:
    """What `gym.make_vec` gives, without its deep copy of the arguments."""
    if note := version_note(env_id):
        warnings.warn(note, stacklevel=3)
    kinds = (FeederVectorEnv, DayAheadVectorEnv, IntradayVectorEnv)
    kinds_v1 = (FeederVectorEnvV1, DayAheadVectorEnvV1, IntradayVectorEnvV1)
    return {kind.env_id: kind for kind in (*kinds, *kinds_v1)}[full_id(env_id)](num_envs, **arguments)
