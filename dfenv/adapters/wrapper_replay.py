"""What a policy's wrappers make of observations and actions, found out by running copies of them."""

from collections import deque
from collections.abc import Callable
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from dfenv.adapters.wrapper_stack import Stack, normalises
from dfenv.envs.batch import Batch
from dfenv.envs.feeder import FeederEnv
from dfenv.errors import InputError, UnsuitableError

MOST_CHOICES = 4096
_MOST_IDLE_STEPS = 1000


class WrappedPolicy:
    """A policy in its wrapped environment, which runs one step ahead of the benchmark's."""

    def __init__(self, stack: Stack, batch: Batch, predict: Callable[[Any], Any]) -> None:
        self._recorder, self._predict, self._original = _Recorder(batch), predict, stack.base
        self._env = stack.around(self._recorder)
        self._observation = self._lent(self._env.reset)[0]

    def action(self, observation: np.ndarray) -> Any:
        """What reaches the simulation next. Its environment must have come to the same `observation`."""
        taken = self._recorder.taken
        for _ in range(_MOST_IDLE_STEPS):
            if taken:
                break
            parts = self._observation.values() if isinstance(self._observation, dict) else [self._observation]
            if any(np.isnan(np.asarray(part, float)).any() for part in parts):
                raise UnsuitableError(
                    "its wrappers give an observation that is no number. They may not show the reward of "
                    'version 1, which rests on hindsight: show info["total_cost"] instead'
                )
            self._observation = self._lent(self._env.step, self._predict(self._observation))[0]
        if not taken or not np.allclose(taken[0][0], observation, atol=1e-4):
            raise UnsuitableError(
                "its wrappers change the simulation itself, and not only observations and actions"
            )
        return taken.popleft()[1]

    def _lent(self, call: Callable[..., Any], *arguments: Any) -> Any:
        """A wrapper's function may hold on to the original environment, so that shows this episode now."""
        if self._original is None:
            return call(*arguments)
        own, self._original.batch = self._original.batch, self._recorder.batch
        try:
            return call(*arguments)
        finally:
            self._original.batch = own


class _Recorder(gymnasium.Wrapper):
    """Goes on from where `batch` is, and keeps each observation with its action."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(FeederEnv._around(batch))
        self.batch = batch
        self.taken: deque[tuple[np.ndarray, Any]] = deque()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        return self.batch.present(self.batch.observe()[0]), self.batch.info()

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.taken.append((self.batch.observe()[0], np.array(action)))
        observation, reward, *rest = self.env.step(action)
        return observation, np.nan if self.batch.interface.version else reward, *rest  # type: ignore[return-value]


class _Reached(Exception):
    """Carries an action back out of the wrappers, before it is carried out."""


class _Trap(gymnasium.Wrapper):
    def step(self, action: Any) -> Any:
        raise _Reached(action)


class Inverse:
    """For the entries that should reach the simulation, the action to give to its wrappers."""

    def __init__(self, stack: Stack) -> None:
        self._stack, self._space = stack, stack.space("action")
        self._trap = _Trap(
            stack.base if isinstance(stack.base, gymnasium.Env) else FeederEnv._around(stack.batch)
        )
        self._plain = all(map(_leaves_actions, stack.wrappers))
        self._slopes: np.ndarray | None = None

    def __call__(self, wanted: np.ndarray, read: np.ndarray) -> tuple[Any, float]:
        """The nearest action, and how far it misses in the entries that are `read`."""
        if isinstance(self._space, spaces.Box):
            if not self._plain:
                return self._solved(wanted, read)
            return np.clip(wanted, -1, 1).astype(np.float32), float(np.abs(wanted).max() - 1)
        choices = _choices(self._space)
        misses = [(self._reached(action) - wanted)[read] for action in choices]
        best = int(np.argmin(np.square(misses).sum(axis=1)))
        return choices[best], float(np.abs(misses[best]).max())

    def _reached(self, action: Any) -> np.ndarray:
        try:
            if self._plain:
                raise _Reached(action)
            self._stack.around(self._trap).step(action)
        except _Reached as reached:
            return np.array(self._stack.batch.entries(reached.args[0], ())[0], float)
        raise InputError("as_policy cannot act through wrappers that hold back an action.")

    def _solved(self, wanted: np.ndarray, read: np.ndarray) -> tuple[np.ndarray, float]:
        """Newton's method, which keeps its slopes for as long as they serve."""
        space = self._space
        low, high = (np.nan_to_num(each.ravel(), posinf=1e6, neginf=-1e6) for each in (space.low, space.high))

        def missed(point: np.ndarray) -> np.ndarray:
            return np.asarray(self._reached(point.astype(space.dtype).reshape(space.shape)) - wanted)

        point, widths = (low + high) / 2, 0.01 * np.minimum(high - low, 2)
        for attempt in range(12):
            miss = missed(point)
            if (worst := float(np.abs(miss[read]).max())) < 2e-7 or attempt == 11:
                break
            if self._slopes is None or attempt > 2:
                moves = np.diag(np.where(point + widths > high, -widths, widths))
                self._slopes = np.transpose([(missed(point + move) - miss) / move.sum() for move in moves])
            point = np.clip(point - np.linalg.lstsq(self._slopes[read], miss[read], rcond=1e-6)[0], low, high)
        return point.astype(space.dtype).reshape(space.shape), worst


def _leaves_actions(wrapper: Any) -> bool:
    passing = (gymnasium.Wrapper, gymnasium.ObservationWrapper, gymnasium.RewardWrapper)
    return normalises(wrapper) or any(type(wrapper).step is kind.step for kind in passing)


def _choices(space: Any) -> list[Any]:
    if isinstance(space, spaces.Discrete) and space.n <= MOST_CHOICES:
        return list(space.start + np.arange(space.n))
    if isinstance(space, spaces.MultiDiscrete) and np.prod(space.nvec, dtype=float) <= MOST_CHOICES:
        return [space.start + each for each in product(*map(range, space.nvec))]
    raise InputError(
        f"as_policy can act in a Box, or among at most {MOST_CHOICES:,} choices, and not in {space}."
    )
