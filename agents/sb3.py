"""PPO, SAC and TD3 from Stable-Baselines3."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn
from torch import nn

from dfenv.agents.learner import Learner, Task
from dfenv.agents.network import Network, offsets_as_actions
from dfenv.agents.sb3_env import SB3VecEnv
from dfenv.agents.shaping import potentials
from dfenv.errors import InputError


class Eased(VecEnvWrapper):
    """The task as the algorithm meets it: easier to learn, with the same best policy.

    Observations are blurred as the learner says, outputs become offsets as in a `Network`, and rewards are
    brought to about 1. Those of version 0 are shaped by `potentials`.
    """

    def __init__(self, env: SB3VecEnv, learner: Learner, gain: float) -> None:
        super().__init__(env)
        self._batch, self._learner, self._gain = env.batch, learner, gain
        interface = env.batch.interface
        self._shaped = not interface.version and env.batch.sites.cases[0].scenario.objective in (
            "cost",
            "co2",
        )
        self._size = (1.0 if interface.dispatches else 10.0) / interface.reward_hours

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._random = np.random.default_rng(seed)
        return self.venv.seed(seed)

    def reset(self) -> VecEnvObs:
        return self._blurred(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        offsets = self._gain * actions + self._observations @ self._learner.skip.T
        self.venv.step_async(
            offsets_as_actions(offsets, self._observations, self._batch.layout, self._batch.interface)
        )

    def step_wait(self) -> VecEnvStepReturn:
        before = self._potentials
        observations, rewards, over, infos = self.venv.step_wait()
        blurred = self._blurred(observations)
        for index in np.flatnonzero(over):
            infos[index]["terminal_observation"] *= self._learner.seen
        return blurred, (rewards + np.where(over, 0, self._potentials) - before) / self._size, over, infos

    def _blurred(self, observations: Any) -> np.ndarray:
        self._observations, self._potentials = (
            observations,
            potentials(self._batch.state, self._batch.sites.tables) if self._shaped else 0.0,
        )
        noise = self._learner.noise * self._random.standard_normal(observations.shape, np.float32)
        return np.asarray((observations + noise) * self._learner.seen)


class SB3(Learner):
    def __init__(self, algo: str, task: Task) -> None:
        settings = dict(task.settings)
        self.env = SB3VecEnv(
            task.env_id, settings.pop("num_envs"), infos=False, scenario=task.population, **task.arguments
        )
        super().__init__(task, self.env.batch)
        self.algo, self.gain, self._rate = algo, settings.pop("gain"), settings["learning_rate"]
        del settings["input_noise"]
        policy = {
            "net_arch": settings.pop("net_arch"),
            "activation_fn": nn.Tanh if algo == "ppo" else nn.ReLU,
        }
        if algo == "ppo":
            policy["log_std_init"] = settings.pop("log_std_init")
        if algo == "td3":
            size = self.batch.action_size
            settings["action_noise"] = NormalActionNoise(
                np.zeros(size), np.full(size, settings.pop("action_noise"))
            )
        if algo == "sac":
            settings["target_entropy"] *= self.batch.action_size
        self._eased: VecEnv = Eased(self.env, self, self.gain)
        try:
            self.model: Any = getattr(stable_baselines3, algo.upper())(
                "MlpPolicy", self._eased, policy_kwargs=policy, seed=task.seed, device="cpu", **settings
            )
        except TypeError as error:
            raise InputError(f"{algo} does not take these settings: {error}.") from error
        self._start_at_zero()

    def learn(self, until: int, on_step: Callable[[], None]) -> None:
        def count(*_: Any) -> bool:
            self.steps = self.model.num_timesteps
            on_step()
            return True

        rate = self._rate * (1 - 0.95 * self.steps / self.task.total_steps)
        self.model.lr_schedule = lambda _: rate
        self.model.set_logger(Logger(None, []))
        self.model.learn(until - self.steps, ConvertCallback(count), reset_num_timesteps=False)

    def network(self) -> Network:
        if self.algo == "ppo":
            return self.as_network(
                *self.arrays(self._layers()), activation="tanh", squash="clip", gain=self.gain
            )
        return self.as_network(*self.arrays(self._layers()), activation="relu", squash="tanh", gain=self.gain)

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            self.model.save(file, exclude=["lr_schedule"])

    def load(self, path: Path) -> None:
        with path.open("rb") as file:
            self.model = type(self.model).load(file, self._eased, device="cpu")
        self.model.set_random_seed((self.task.seed + self.steps) % 2**32)
        if self.algo != "ppo":  # the replay buffer is not kept, so fill it a little before learning goes on
            updates, self.model.gradient_steps = self.model.gradient_steps, 0
            self.learn(
                self.steps + min(self.steps, 10_000, (self.task.total_steps - self.steps) // 4), lambda: None
            )
            self.model.gradient_steps = updates

    def _layers(self) -> list[nn.Linear]:
        policy = self.model.policy
        if self.algo == "ppo":
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        else:
            modules = [*policy.actor.latent_pi, policy.actor.mu] if self.algo == "sac" else [*policy.actor.mu]
        return [module for module in modules if isinstance(module, nn.Linear)]

    def _start_at_zero(self) -> None:
        """An action of zero is sensible, and far better than a random network's."""
        for parameter in self._layers()[-1].parameters():
            nn.init.zeros_(parameter)
        if self.algo == "sac":
            nn.init.zeros_(self.model.actor.log_std.weight)
            nn.init.constant_(self.model.actor.log_std.bias, -1.5)
        if self.algo == "td3":
            self.model.actor_target.load_state_dict(self.model.actor.state_dict())
