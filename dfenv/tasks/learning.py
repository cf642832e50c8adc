"""A task as a learner meets it."""

from functools import cached_property
from typing import Any

import gymnasium as gym

from dfenv.envs.recommended import recommended
from dfenv.schema.scenario import Scenario
from dfenv.tasks.catalogue import task_named


class LearningTask:
    """A named task's sites, and the environment that is recommended for learning it."""

    def __init__(self, name: str) -> None:
        self._task = task_named(name)
        self.name, self.description, self.caveats = self._task.name, self._task.description, self._task.notes

    def __repr__(self) -> str:
        return f"dfenv.task({self.name!r})"

    @cached_property
    def sites(self) -> dict[str, Scenario]:
        """Each site's scenario, by its name. Data that is lacking is fetched."""
        return self._task.scenarios()

    def make_env(self, split: str = "train", **arguments: Any) -> gym.Env:
        """One environment that draws from all sites. `arguments` are those of `gym.make`."""
        env_id, own = self._arguments(split)
        return gym.make(env_id, **own | arguments)

    def make_vec(self, num_envs: int, split: str = "train", **arguments: Any) -> gym.vector.VectorEnv:
        """The same, `num_envs` at once."""
        env_id, own = self._arguments(split)
        return gym.make_vec(env_id, num_envs, **own | arguments)

    def _arguments(self, split: str) -> tuple[str, dict[str, Any]]:
        env_id, arguments, _ = recommended(next(iter(self.sites.values())))
        return env_id, {"scenario": self.name, "split": split, **arguments}


def task(name: str) -> LearningTask:
    """The named task, such as "homes-v1", with its `sites`, `make_env` and `make_vec`."""
    return LearningTask(name)
