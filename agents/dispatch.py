"""Analytic policy gradients for a policy that dispatches, and perhaps commits, on replays of its episodes."""

from collections.abc import Iterator

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from scipy import sparse
from torch import Tensor

from dfenv.agents.descent import Descent
from dfenv.agents.differentiable import refuse_own_terms
from dfenv.agents.learner import Task
from dfenv.agents.network import through_layers
from dfenv.agents.perceptron import Perceptron
from dfenv.agents.recording import Actor, Recording
from dfenv.agents.replays import Replay, as_tensor
from dfenv.agents.summaries import hour_network, setpoint_network, state_parts
from dfenv.envs.actions import SETPOINT_REACH, offset_entry
from dfenv.envs.vector import make_vector
from dfenv.errors import InputError

TAIL_HOURS = 12
"""The last setpoints teach nothing, nor does the last schedule: they would learn the episode's end."""


class Dispatcher(Descent):
    """One perceptron sets the powers. Where the policy commits, a second moves each hour of the schedule.

    The gradient takes later schedules as given. That is exact once they are the best for their charge.
    """

    rounds = 10

    def __init__(self, task: Task) -> None:
        self.env = make_vector(
            task.env_id,
            task.settings["num_envs"],
            scenario=task.population,
            days=task.episode_days,
            autoreset_mode=AutoresetMode.DISABLED,
            _plain_reward=True,
            **task.arguments,
        )
        refuse_own_terms(batch := self.env.batch)
        if batch.state.markets is not None:
            raise InputError(
                "With trades or reserves, apg learns only at the gates. Choose the environment "
                "DayAhead, or --algo ppo."
            )
        torch.manual_seed(task.seed)
        parts = [setpoint_network(batch, task.settings)]
        parts += [hour_network(batch, task.settings)] if batch.interface.commits else []
        super().__init__(task, batch, parts)
        self._state = state_parts(batch)
        steps = batch.sites.steps_per_day
        # From no exchange at all, a battery is soon empty for good.
        if batch.sites.fullest.plant["by_bandwidth"]:
            self.skip[0, batch.layout["forecast"]] = 1 / steps
        if batch.interface.commits and batch.interface.scheduler:
            towards = task.settings["held_back"] * np.eye(steps)
            self.skip[-steps:, batch.layout["schedule"]] = -towards
            self.skip[-steps:, batch.layout["forecast"]] = towards

        reach = np.eye(batch.observation_size)[batch.layout["reach"]].repeat(batch.action_size, axis=0)
        reach[0] /= SETPOINT_REACH
        rows = (np.split(each, [len(parts[0].gains)]) for each in (self.skip, reach))
        self._powers, *self._schedules = (_Head(*own) for own in zip(parts, *rows, strict=False))

        first = self._recorded(np.random.default_rng(0))
        parts[0].standardise(first.intervals.kept, len(self._state))
        if first.commitments:
            parts[1].standardise(first.commitments.kept)
        self.average.load_state_dict(self.policy.state_dict())

    def losses(self, seed: int) -> Iterator[Tensor]:
        random, generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
        while True:
            yield self._loss(self._recorded(random), generator)

    def _recorded(self, random: np.random.Generator) -> Recording:
        noise = self.task.settings["setpoint_noise"] * (1 - self.progress)
        commit = self._schedules[0].actor(0.0, random) if self._schedules else None
        return Recording(self.env, self._powers.actor(noise, random), commit, int(random.integers(2**62)))

    def _loss(self, recording: Recording, generator: torch.Generator) -> Tensor:
        replay, settings, kept = Replay(recording), self.task.settings, recording.intervals.kept
        replay.steady_prices(settings["steady_prices"])
        if made := recording.commitments:
            schedules = self._schedules[0].entries(made.kept, settings["schedule_noise"], generator)
            replay.commit(_without_tail(schedules, min(1, schedules.shape[1] - 1)))
        powers = self._powers.entries(kept, settings["input_noise"], generator, replay.observed(self._state))
        self.steps += kept.shape[0] * kept.shape[1]
        return -replay.earned(_without_tail(powers, TAIL_HOURS * self.batch.sites.steps_per_day // 24)).mean()


def _without_tail(entries: Tensor, count: int) -> Tensor:
    """The same, but with no gradient for each lane's last `count`."""
    taught, last = entries.tensor_split([entries.shape[1] - count], dim=1)
    return torch.cat([taught, last.detach()], dim=1)


class _Head:
    """A perceptron as the maker of some entries of an action, with its rows of the learner's `skip`.

    Of an observation it keeps the summary, the offsets that are added to its own, and each entry's reach.
    """

    def __init__(self, part: Perceptron, skip: np.ndarray, reach: np.ndarray) -> None:
        self._part, self._rows = part, sparse.csr_array(np.vstack([part.summary, skip, reach]), dtype="f4")
        self._edges = len(part.summary), len(part.summary) + len(skip)

    def actor(self, noise: float, random: np.random.Generator) -> Actor:
        """As it is now, in numpy.

        Inside the dead band, and with a store at its limit, there is no gradient. So other offsets are tried:
        mostly within `noise`, and now and then far beyond.
        """
        layers, (inputs, stop), sizes = self._part.arrays(), self._edges, noise * self._part.gains.numpy()

        def act(observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            kept = np.ascontiguousarray((self._rows @ observations.T).T)
            kept[:, inputs:stop] += sizes * random.standard_t(2, (len(kept), len(sizes)))
            offsets = through_layers(kept[:, :inputs], *layers, "relu") + kept[:, inputs:stop]
            return offset_entry(offsets, kept[:, stop:]), kept

        return act

    def entries(
        self, kept: np.ndarray, blur: float, generator: torch.Generator, state: Tensor | None = None
    ) -> Tensor:
        """Those of the actor again, with gradients. `state` replaces the first inputs."""
        inputs, added, reach = as_tensor(kept).tensor_split(self._edges, dim=2)
        inputs = self._part.blurred(inputs, blur, generator)
        if state is not None:
            inputs = torch.cat([state, inputs[..., state.shape[2] :]], dim=2)
        entries: Tensor = offset_entry(self._part(inputs) + added, reach)
        return entries.clamp(-1, 1)
