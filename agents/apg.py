"""Analytic policy gradients: the cost, back-propagated through the simulation into the policy."""

from collections.abc import Callable

import torch
from torch import Tensor

from dfenv.agents.descent import Descent
from dfenv.agents.differentiable import DifferentiableEnv
from dfenv.agents.learner import Task
from dfenv.agents.network import Network, offsets_as_actions


class APG(Descent):
    """For a policy that commits: whole episodes of the differentiable environment."""

    def __init__(self, task: Task) -> None:
        settings = task.settings
        days = min(settings["days"], *(case.longest_run("train") for case in task.population.cases))
        self.env = DifferentiableEnv(
            task.env_id,
            settings["num_envs"],
            scenario=task.population,
            days=days,
            _plain_reward=True,  # version 1's has the same gradients
            **task.arguments,
        )
        super().__init__(task, self.env.batch, self.env.batch.observation_size)

    def losses(self, seed: int) -> Callable[[], Tensor]:
        generator = torch.Generator().manual_seed(seed)
        self.env.reset(seed=seed)
        return lambda: self._episodes(generator)

    def _episodes(self, generator: torch.Generator) -> Tensor:
        """The mean cost of a batch of episodes, weighted so that dear contracts do not drown the rest."""
        env, settings, layout = self.env, self.task.settings, self.batch.layout
        observations, over, rewards = env.reset(), False, []
        weights = torch.exp(
            -0.5 * observations[:, layout["imbalance_factor"]] - observations[:, layout["import_quadratic"]]
        )
        seen, noise, skip = map(torch.from_numpy, (self.seen, self.noise, self.skip))
        while not over:
            blurred = observations + noise * torch.randn(observations.shape, generator=generator)
            offsets = self.policy(blurred * seen) + observations @ skip.T
            actions = offsets_as_actions(offsets, observations.detach(), layout, self.batch.interface)
            if self.batch.interface.dispatches:
                # Inside the dead band there is no gradient, so some setpoints must be tried outside it.
                tried = torch.randn(env.num_envs, 1, generator=generator) * settings["setpoint_noise"]
                actions = torch.cat([actions[:, :1] + tried, actions[:, 1:]], dim=1)
            observations, reward, over = env.step(actions)
            rewards.append(reward)
            self.steps += env.num_envs
        return (
            -(sum(rewards) * weights[:, 0].detach()).mean()
            * env.batch.interface.reward_hours
            / (24 * env.batch.sites.episode_days)
        )

    def network(self) -> Network:
        return self.as_network(*self.arrays(list(self.average)[::2]), activation="relu", squash="none")
