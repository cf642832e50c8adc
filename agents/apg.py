"""Analytic policy gradients: the cost, back-propagated through the simulation into the policy."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.descent import Descent
from dfenv.agents.differentiable import DifferentiableEnv
from dfenv.agents.learner import Task
from dfenv.agents.network import offsets_as_actions
from dfenv.agents.perceptron import Perceptron
from dfenv.agents.summaries import hour_network
from dfenv.envs.batch import Batch


class Committer(Descent):
    """For a policy that only commits. `usual` has observations by which to standardise.

    Its offsets are the sum of two perceptrons': one that sees everything, and one that serves every hour.
    """

    adds_parts = True

    def __init__(self, task: Task, batch: Batch, usual: Tensor) -> None:
        torch.manual_seed(task.seed)
        settings, whole = task.settings, np.eye(batch.observation_size)[None]
        self._whole = Perceptron(
            whole, settings["net_arch"], [0.0] * batch.action_size, settings["schedule_gain"]
        )
        self._hourly = hour_network(batch, settings)
        self._hours = torch.from_numpy(self._hourly.summary.T.copy())
        self._hourly.standardise((usual @ self._hours).numpy())
        super().__init__(task, batch, [self._whole, self._hourly])

    def offsets(self, observations: Tensor, generator: torch.Generator) -> Tensor:
        """In units of the scale, from blurred observations."""
        seen, noise, skip = map(torch.from_numpy, (self.seen, self.noise, self.skip))
        blur = noise * torch.randn(observations.shape, generator=generator)
        offsets: Tensor = self._whole((observations + blur) * seen) + observations @ skip.T
        hours = (observations + self.task.settings["schedule_noise"] * blur) @ self._hours
        return offsets + self._hourly.forward(hours)


class APG(Committer):
    """It learns from whole episodes of the differentiable environment."""

    rounds = 20

    def __init__(self, task: Task) -> None:
        settings = task.settings
        self.env = DifferentiableEnv(
            task.env_id,
            settings["num_envs"],
            scenario=task.population,
            days=task.episode_days,
            _plain_reward=True,  # version 1's has the same gradients
            **task.arguments,
        )
        usual = torch.cat([self.env.reset(seed=seed * self.env.num_envs) for seed in range(4)])
        super().__init__(task, self.env.batch, usual)

    def losses(self, seed: int) -> Iterator[Tensor]:
        generator = torch.Generator().manual_seed(seed)
        self.env.reset(seed=seed)
        while True:
            yield self._episodes(generator)

    def _episodes(self, generator: torch.Generator) -> Tensor:
        """The mean cost of a batch of episodes, weighted so that dear contracts do not drown the rest."""
        env, layout = self.env, self.batch.layout
        observations, over, rewards = env.reset(), False, []
        weights = torch.exp(
            -0.5 * observations[:, layout["imbalance_factor"]] - observations[:, layout["import_quadratic"]]
        )
        while not over:
            offsets = self.offsets(observations, generator)
            actions = offsets_as_actions(offsets, observations.detach(), layout, self.batch.interface)
            observations, reward, over = env.step(actions)
            rewards.append(reward)
            self.steps += env.num_envs
        return (
            -(sum(rewards) * weights[:, 0].detach()).mean()
            * env.batch.interface.reward_hours
            / (24 * env.batch.sites.episode_days)
        )
