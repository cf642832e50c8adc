"""The vector environments behind Stable-Baselines3's `VecEnv`."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from dfenv.envs.vector import make_vector


class SB3VecEnv(VecEnv):
    """`num_envs` environments for Stable-Baselines3. It takes the arguments of `gym.make_vec`.

    Wrap it in `VecMonitor` for episode statistics. `infos=False` leaves the costs out of each step's info.
    """

    def __init__(
        self, env_id: str = "dfenv/Feeder-v0", num_envs: int = 1, infos: bool = True, **arguments: Any
    ) -> None:
        self.vector = make_vector(env_id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        self.batch, self._with_infos = self.vector.batch, infos
        self.seconds = 0.0
        """The time spent on stepping."""
        self._own: list[dict[str, Any]] = [{} for _ in range(num_envs)]
        """The attributes that were set for each copy."""
        super().__init__(num_envs, self.vector.single_observation_space, self.vector.single_action_space)

    def reset(self) -> VecEnvObs:
        if all(options == self._options[0] for options in self._options):
            observations, _ = self.vector.reset(seed=self._seeds, options=self._options[0])
        else:
            self.vector.reset()
            for index, options in enumerate(self._options):
                alone = np.arange(self.num_envs) == index
                observations, _ = self.vector.reset(
                    seed=self._seeds, options={**options, "reset_mask": alone}
                )
        self.reset_infos = [self.batch.info(index) for index in range(self.num_envs)]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        began = perf_counter()
        observations, rewards, terminated, truncated, columns = self.vector.step(self._actions)
        over = terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if self._with_infos:
            final, keys = columns.get("final_info", columns), self.batch.info_columns
            rows = np.transpose([np.where(over, final[key], columns[key]) for key in keys]).tolist()
            infos = [dict(zip(keys, row, strict=True)) for row in rows]
        for index in np.flatnonzero(over).tolist():
            infos[index] |= {
                "terminal_observation": columns["final_obs"][index],
                "TimeLimit.truncated": not terminated[index],
            }
            self.reset_infos[index] = self.batch.info(index)
        self.seconds += perf_counter() - began
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        self.vector.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.vector.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._attribute(attr_name, index) for index in self._get_indices(indices)]

    def _attribute(self, name: str, index: int) -> Any:
        if name in self._own[index]:
            return self._own[index][name]
        if name in ("view", "scenario", "reward_scale"):
            return getattr(self.batch, name)(index)
        return getattr(self.vector, f"single_{name}" if name.endswith("_space") else name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for index in self._get_indices(indices):
            self._own[index][attr_name] = value

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        if method_name == "get_wrapper_attr":
            return self.get_attr(arguments[0], indices)
        if method_name == "render":
            return [self.get_images()[index] for index in self._get_indices(indices)]
        raise AttributeError(
            f"The environments run as one batch, so none has a method {method_name!r} of its own."
        )

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
