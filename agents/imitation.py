"""Learning to do what an agent does. It may be one with hindsight, whose decisions are then predicted."""

from collections.abc import Iterator

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor

from dfenv.adapters.agent_policy import as_policy
from dfenv.agents.descent import Descent
from dfenv.agents.learner import Task
from dfenv.agents.network import offsets_as_actions
from dfenv.agents.perceptron import Perceptron
from dfenv.agents.summaries import for_setpoints, telling
from dfenv.envs.vector import make_vector
from dfenv.errors import InputError

NEAR = 0.02
"""An entry's error counts as its square up to this, and beyond it as its size."""


class Imitator(Descent):
    """It records one episode of the teacher in each environment, and then fits the actions."""

    rounds = 10

    def __init__(self, task: Task) -> None:
        settings = task.settings
        if settings["teacher"] is None:
            raise InputError("imitation needs an agent to learn from, as in --option teacher=perfect.")
        env = make_vector(
            task.env_id,
            settings["num_envs"],
            scenario=task.population,
            days=task.episode_days,
            autoreset_mode=AutoresetMode.NEXT_STEP,
            _plain_reward=True,
            **task.arguments,
        )
        batch, teacher, seen = env.batch, as_policy(settings["teacher"], env), []
        observations, _ = env.reset(seed=task.seed)
        while not batch.over.any():
            seen.append((observations, actions := teacher.predict(observations)[0].astype(np.float32)))
            observations = env.step(actions)[0]
        observations, self._actions = (np.concatenate(each) for each in zip(*seen, strict=True))

        torch.manual_seed(task.seed)
        summary = for_setpoints(batch, ())
        self._part = Perceptron(
            summary, settings["net_arch"], [0.0] * batch.action_size, telling=telling(batch, summary)
        )
        self._observations, self._inputs = observations, observations @ self._part.summary.T
        self._part.standardise(self._inputs)
        super().__init__(task, batch, [self._part])
        self.skip[:] = 0
        scheduling = (
            np.arange(batch.action_size)
            >= batch.action_size - batch.interface.commits * batch.sites.steps_per_day
        )
        self._read = scheduling == (observations[:, batch.layout["committing"]] > 0)
        """Which entries each step reads."""

    def losses(self, seed: int) -> Iterator[Tensor]:
        random, settings = np.random.default_rng(seed), self.task.settings
        generator = torch.Generator().manual_seed(seed)
        while True:
            rows = random.integers(len(self._actions), size=settings["batch_size"])
            inputs, observations, wanted, read = (
                torch.from_numpy(each[rows])
                for each in (self._inputs, self._observations, self._actions, self._read)
            )
            offsets = self._part(self._part.blurred(inputs, settings["input_noise"], generator))
            actions = offsets_as_actions(offsets, observations, self.batch.layout, self.batch.interface)
            self.steps += len(rows)
            yield torch.nn.functional.smooth_l1_loss(actions[read], wanted[read], beta=NEAR)
