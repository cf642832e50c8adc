"""Analytic policy gradients: the cost, back-propagated through the simulation into the policy."""

import copy
import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import torch
from torch import Tensor, nn

from dfenv.agents.differentiable import DifferentiableEnv
from dfenv.agents.learner import Learner, Task
from dfenv.agents.network import Network, offsets_as_actions


class APG(Learner):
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
        super().__init__(task, batch := self.env.batch)
        torch.manual_seed(task.seed)
        sizes = [batch.observation_size, *settings["net_arch"], batch.action_size]
        layers = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), nn.ReLU())]
        self.policy = nn.Sequential(*layers[:-1])
        for parameter in self.policy[-1].parameters():
            nn.init.zeros_(parameter)
        self.average = copy.deepcopy(self.policy)
        """A running mean of the weights, which is steadier than the latest."""
        self.optimiser = torch.optim.AdamW(
            self.policy.parameters(), weight_decay=settings["weight_decay"], fused=True
        )

    def learn(self, until: int, on_step: Callable[[], None]) -> None:
        settings = self.task.settings
        # Each round has random numbers of its own, so that a resumed run equals an unbroken one.
        seed = self.task.seed * 2**40 + self.steps
        generator = torch.Generator().manual_seed(seed)
        self.env.reset(seed=seed)
        while self.steps < until:
            progress = self.steps / self.task.total_steps
            rate = (
                settings["learning_rate"]
                * min(1, 0.05 + 50 * progress)
                * math.cos(math.pi / 2 * progress) ** 2
            )
            self.optimiser.param_groups[0]["lr"] = rate
            self.optimiser.zero_grad()
            self._episodes(generator).backward()
            nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0)
            self.optimiser.step()
            with torch.no_grad():
                for mean, parameter in zip(self.average.parameters(), self.policy.parameters(), strict=True):
                    mean.lerp_(parameter, 0.05)
            on_step()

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
        return self.as_network(list(self.average)[::2], activation="relu", squash="none")

    def save(self, path: Path) -> None:
        torch.save([part.state_dict() for part in (self.policy, self.average, self.optimiser)], path)

    def load(self, path: Path) -> None:
        policy, average, optimiser = torch.load(path, weights_only=True)
        self.policy.load_state_dict(policy)
        self.average.load_state_dict(average)
        self.optimiser.load_state_dict(optimiser)
