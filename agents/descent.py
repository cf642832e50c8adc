"""What the learners share that follow the gradient of the cost."""

import copy
import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import torch
from torch import Tensor, nn

from dfenv.agents.learner import Learner, Task
from dfenv.envs.batch import Batch


class Descent(Learner):
    """A perceptron on so many `inputs`, whose first output starts at zero, and the others as given."""

    def __init__(self, task: Task, batch: Batch, inputs: int, later_outputs: float = 0.0) -> None:
        super().__init__(task, batch)
        torch.manual_seed(task.seed)
        sizes = [inputs, *task.settings["net_arch"], batch.action_size]
        self.layers = [nn.Linear(*pair) for pair in pairwise(sizes)]
        self.policy = nn.Sequential(*[part for layer in self.layers for part in (layer, nn.ReLU())][:-1])
        nn.init.zeros_(self.layers[-1].weight)
        nn.init.constant_(self.layers[-1].bias, later_outputs).data[0] = 0
        self.average = copy.deepcopy(self.policy)
        """A running mean of the weights, which is steadier than the latest."""
        self.optimiser = torch.optim.AdamW(
            self.policy.parameters(), weight_decay=task.settings["weight_decay"], fused=True
        )

    @property
    def progress(self) -> float:
        return self.steps / self.task.total_steps

    def losses(self, seed: int) -> Callable[[], Tensor]:
        """Begin a round. Each call of what it returns gives a new batch's loss, and counts its steps."""
        raise NotImplementedError

    def learn(self, until: int, on_step: Callable[[], None]) -> None:
        # Each round has random numbers of its own, so that a resumed run equals an unbroken one.
        loss = self.losses(self.task.seed * 2**40 + self.steps)
        while self.steps < until:
            share = min(1, 0.05 + 50 * self.progress) * math.cos(math.pi / 2 * self.progress) ** 2
            self.optimiser.param_groups[0]["lr"] = self.task.settings["learning_rate"] * share
            self.optimiser.zero_grad()
            loss().backward()
            nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0)
            self.optimiser.step()
            with torch.no_grad():
                for mean, parameter in zip(self.average.parameters(), self.policy.parameters(), strict=True):
                    mean.lerp_(parameter, 0.05)
            on_step()

    def save(self, path: Path) -> None:
        torch.save([part.state_dict() for part in (self.policy, self.average, self.optimiser)], path)

    def load(self, path: Path) -> None:
        policy, average, optimiser = torch.load(path, weights_only=True)
        self.policy.load_state_dict(policy)
        self.average.load_state_dict(average)
        self.optimiser.load_state_dict(optimiser)
