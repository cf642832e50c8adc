"""Analytic policy gradients for a policy that only dispatches, on replays of recorded episodes."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor

from dfenv.agents.descent import Descent
from dfenv.agents.differentiable import refuse_own_terms
from dfenv.agents.learner import HIDDEN_FROM_POLICY, Task
from dfenv.agents.network import Network
from dfenv.agents.replays import Recording, Replay, as_tensor
from dfenv.envs.actions import SETPOINT_REACH, offset_entry
from dfenv.envs.batch import Batch
from dfenv.envs.vector import make_vector

RECORDED_DAYS = 4
MOST_STEPS = 80
"""Of a replay. A longer one gives fewer updates in the same time, and hardly better ones."""
BIN_HOURS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48)
"""The network sees a window as its first four intervals, and then as means up to each of these hours."""
LATEST = 3
"""It sees so many of the recent imbalance prices. More only help it to learn days by heart."""
STORE_START = -0.3
"""A store's first offset. At zero it follows its rule, and a small order to charge more changes nothing."""
LEAST_SPREAD = 0.05
"""An input that varies less is not blown up."""


class Dispatcher(Descent):
    """The network sees a summary of the observation, which then folds into an ordinary first layer."""

    rounds = 8

    def __init__(self, task: Task) -> None:
        days = min(RECORDED_DAYS, *(case.longest_run("train") for case in task.population.cases))
        self.env = make_vector(
            task.env_id,
            task.settings["num_envs"],
            scenario=task.population,
            days=days,
            autoreset_mode=AutoresetMode.DISABLED,
            _plain_reward=True,
            **task.arguments,
        )
        refuse_own_terms(batch := self.env.batch)
        layout, case = batch.layout, batch.sites.fullest
        self._state = ["charge", "stored", "headroom", *(f"{name}_stored" for name in case.stores)]
        self._state += ["peak"] * bool(case.plant["demand_charge"])
        self._state += ["lowest", "highest"] * ("lowest" in layout)
        self._summary = _summary(batch, self._state)
        super().__init__(task, batch, len(self._summary), STORE_START)

        steps, most_steps = batch.sites.steps_per_day, MOST_STEPS
        if case.plant["by_bandwidth"]:  # a battery that starts from no exchange at all is soon empty for good
            self.skip[0, layout["forecast"]] = 1 / steps
            most_steps = max(MOST_STEPS // steps, 1) * steps
        self._length = int(np.clip(round(task.settings["days"] * steps), 1, most_steps))
        self._mean, self._spread = np.zeros(len(self._summary)), np.ones(len(self._summary))
        self._mean, self._spread = self._usual_inputs()

    def _usual_inputs(self) -> tuple[np.ndarray, np.ndarray]:
        """Their mean and spread under the first policy. The spread of a constant is infinite."""
        seen, own = self._recorded(0).steps.seen[..., : len(self._summary)], len(self._state)
        mean, varied = seen.mean(axis=(0, 1)), seen.std(axis=(0, 1))
        spread = np.where(varied < 1e-6, np.inf, np.maximum(varied, LEAST_SPREAD))
        # The state may hardly have varied yet.
        spread[:own] = np.maximum(np.maximum(varied, LEAST_SPREAD), 0.3 * np.abs(mean))[:own]
        return mean, spread

    def losses(self, seed: int) -> Callable[[], Tensor]:
        recording, random = self._recorded(seed), np.random.default_rng(seed)
        generator = torch.Generator().manual_seed(seed)
        return lambda: self._loss(recording.drawn(self.env.num_envs, self._length, random), generator)

    def network(self) -> Network:
        weights, biases = self.arrays(list(self.average)[::2])
        scaled = weights[0] / self._spread
        weights[0], biases[0] = scaled @ self._summary, biases[0] - scaled @ self._mean
        return self.as_network(weights, biases, activation="relu", squash="none")

    def _recorded(self, seed: int) -> Recording:
        """It keeps the summary, the offsets of `skip`, and the entry `reach`."""
        reach = np.eye(self.batch.observation_size)[self.batch.layout["reach"]]
        kept = np.vstack([self._summary, self.skip, reach]).T.astype(np.float32)
        return Recording(self.env, self.network(), lambda observations: observations @ kept, seed)

    def _loss(self, replay: Replay, generator: torch.Generator) -> Tensor:
        settings, own, first = self.task.settings, len(self._state), self.layers[0]
        summary, skipped, reach = replay.seen.split([len(self._summary), self.batch.action_size, 1], dim=2)
        mean, spread = as_tensor(self._mean), as_tensor(self._spread)
        inputs = ((summary - mean) / spread)[..., own:]
        inputs = (
            inputs
            + settings["input_noise"]
            * torch.randn(inputs.shape, generator=generator)
            * spread[own:].isfinite()
        )
        by_state = (first.weight[:, :own] / spread[:own]).T
        given = inputs @ first.weight[:, own:].T + (first.bias - mean[:own] @ by_state)
        # Inside the dead band, and with a battery at its limit, there is no gradient. So others are tried.
        tried = (
            settings["setpoint_noise"] * (1 - self.progress) * torch.randn(skipped.shape, generator=generator)
        )
        reach = reach[:, 0].repeat(1, self.batch.action_size)
        reach[:, 0] /= SETPOINT_REACH
        rest, stores = self.policy[1:], list(self.batch.sites.fullest.stores)
        for hidden, added in zip(given.unbind(1), (skipped + tried).unbind(1), strict=True):
            state = replay.episodes.observed(replay.lanes.scale_kw, stores, self._state)
            offsets = rest(torch.addmm(hidden, torch.cat(list(state.values()), dim=1), by_state)) + added
            replay.step(offset_entry(offsets, reach).clamp(-1, 1))
        self.steps += summary.shape[0] * summary.shape[1]
        return -replay.rewards().mean()


def _summary(batch: Batch, state: list[str]) -> np.ndarray:
    """A row of weights on the observation for each input of the network. Those of the `state` come first.

    Prices of energy count by how far they lie above the import price of now.
    """
    steps, rows = batch.sites.steps_per_day, []
    bins = np.union1d(np.arange(5), np.array(BIN_HOURS) * steps // 24)
    for name in dict.fromkeys([*state, *(name for name in batch.layout if name not in HIDDEN_FROM_POLICY)]):
        place = batch.layout[name]
        size = place.stop - place.start
        edges = place.start + (np.arange(size + 1)[-LATEST - 1 :] if size < steps else bins[bins <= size])
        for first, stop in pairwise(edges):
            rows.append(np.zeros(batch.observation_size))
            rows[-1][first:stop] = 1 / (stop - first)
            if name.endswith(("_price", "_prices")) and name not in ("import_price", "imbalance_price"):
                rows[-1][batch.layout["import_price"]] -= 1
    return np.array(rows)
