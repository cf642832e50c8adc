"""What the learners share that follow the gradient of the cost."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from dfenv.agents.learner import Learner, Task
from dfenv.agents.network import Network
from dfenv.agents.perceptron import Perceptron, side_by_side
from dfenv.envs.batch import Batch


class Descent(Learner):
    """It moves its `parts`, whose outputs make up an action, down the gradient of its `losses`."""

    adds_parts = False
    """Whether their outputs are added up, and do not follow one another."""

    def __init__(self, task: Task, batch: Batch, parts: Sequence[Perceptron]) -> None:
        super().__init__(task, batch)
        self.policy = nn.ModuleList(parts)
        self.average = copy.deepcopy(self.policy)
        """A running mean of the weights, which is steadier than the latest."""
        self.optimiser = torch.optim.AdamW(
            self.policy.parameters(), weight_decay=task.settings["weight_decay"], fused=True
        )

    @property
    def progress(self) -> float:
        return self.steps / self.task.total_steps

    def losses(self, seed: int) -> Iterator[Tensor]:
        """Those of one batch after another, for a round. Each counts its steps."""
        raise NotImplementedError

    def learn(self, until: int, on_step: Callable[[], None]) -> None:
        # Each round has random numbers of its own, so that a resumed run equals an unbroken one.
        losses = self.losses(self.task.seed * 2**40 + self.steps)
        while self.steps < until:
            share = min(1, 0.05 + 50 * self.progress) * math.cos(math.pi / 2 * self.progress) ** 2
            self.optimiser.param_groups[0]["lr"] = self.task.settings["learning_rate"] * share
            self.optimiser.zero_grad()
            next(losses).backward()
            for part in self.policy.children():
                nn.utils.clip_grad_norm_(part.parameters(), 1.0)
            self.optimiser.step()
            with torch.no_grad():
                for mean, parameter in zip(self.average.parameters(), self.policy.parameters(), strict=True):
                    mean.lerp_(parameter, 0.05)
            on_step()

    def network(self) -> Network:
        parts = [part for part in self.average if isinstance(part, Perceptron)]
        weights, biases = side_by_side(parts)
        if self.adds_parts:
            weights[-1], biases[-1] = (
                np.sum(np.split(each[-1], len(parts)), 0) for each in (weights, biases)
            )
        return self.as_network(weights, biases, activation="relu", squash="none")

    def save(self, path: Path) -> None:
        torch.save([part.state_dict() for part in (self.policy, self.average, self.optimiser)], path)

    def load(self, path: Path) -> None:
        policy, average, optimiser = torch.load(path, weights_only=True)
        self.policy.load_state_dict(policy)
        self.average.load_state_dict(average)
        self.optimiser.load_state_dict(optimiser)
