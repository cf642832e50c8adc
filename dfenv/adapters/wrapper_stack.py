"""The wrappers around an environment, in any way of holding it, and copies of them around another."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, VectorWrapper

from dfenv.envs.batch import Batch
from dfenv.errors import InputError

_PASSIVE = {
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics"),
    *(
        "RecordVideo",
        "RenderCollection",
        "HumanRendering",
        "Monitor",
        "VecMonitor",
        "VecCheckNan",
        "VecVideoRecorder",
    ),
}
"""Wrappers of Gymnasium and Stable-Baselines3 that change neither observations nor actions."""


class Stack(NamedTuple):
    """An environment of dfenv's, and its wrappers from the inside out."""

    base: Any
    inner: tuple[Any, ...] = ()
    """Those around one copy."""
    outer: tuple[Any, ...] = ()
    """Those around all copies."""
    ask: Callable[..., Any] | None = None
    """Where the copies run in subprocesses, and these are stand-ins: calls a method of each."""

    @property
    def batch(self) -> Batch:
        batch: Batch = self.base.batch
        return batch

    @property
    def wrappers(self) -> tuple[Any, ...]:
        return (*self.inner, *self.outer)

    def space(self, kind: str) -> Any:
        """The `"observation"` or `"action"` space that a policy meets."""
        own = getattr(self.batch, f"{kind}_space")()
        for wrapper in self.wrappers:
            own = getattr(wrapper, f"{'single_' * isinstance(wrapper, VectorWrapper)}{kind}_space")
        return own

    def __reduce__(self) -> tuple[Any, ...]:
        """Each wrapper travels around the bare environment, without the training's logs and subprocesses."""
        inner = tuple(_copied(each, self.base) for each in self.inner)
        outer = [_statistics(each) if normalises(each) else _copied(each, self.base) for each in self.outer]
        # Unpickling one of Stable-Baselines3's would ask its __getattr__, which recurses while it is empty.
        return _assembled, (self.base, inner, [(type(each), vars(each)) for each in outer])

    def around(self, env: gymnasium.Env) -> Any:
        """Copies of the wrappers, as they are now, around `env`. It acts as one environment."""
        wrapped: Any = env
        for wrapper in self.inner:
            wrapped = _copied(wrapper, wrapped)
        if not self.outer:
            return wrapped
        count, as_sb3 = (
            next((each.num_envs for each in self.outer if not normalises(each)), 1),
            not isinstance(self.outer[0], VectorWrapper),
        )
        wrapped = _Tiled(wrapped, count, as_sb3)
        for wrapper in self.outer:
            wrapped = _Normalised(wrapped, wrapper) if normalises(wrapper) else _copied(wrapper, wrapped)
        return _First(wrapped, count, as_sb3)


def _assembled(base: Any, inner: tuple[Any, ...], outer: list[tuple[type, dict[str, Any]]]) -> Stack:
    return Stack(base, inner, tuple(_instance(*parts) for parts in outer))


def _instance(kind: type, attributes: dict[str, Any]) -> Any:
    own: Any = object.__new__(kind)
    vars(own).update(attributes)
    return own


def normalises(wrapper: Any) -> bool:
    """Whether it is Stable-Baselines3's `VecNormalize`."""
    return hasattr(type(wrapper), "normalize_obs")


def from_library(wrapper: Any) -> bool:
    return type(wrapper).__module__.partition(".")[0] in ("gymnasium", "stable_baselines3")


def stacks_of(env: Any) -> list[Stack]:
    """One for each copy that is an environment of its own; none if these are not dfenv's."""
    wrappers: list[Any] = []
    while link := _link(env):
        wrappers[:0] = [] if from_library(env) and type(env).__name__ in _PASSIVE else [env]
        env = vars(env)[link]
    own, ask = getattr(env, "__dict__", {}), None
    if isinstance(own.get("batch"), Batch):
        return [
            Stack(env, tuple(wrappers)) if isinstance(env, gymnasium.Env) else Stack(env, (), tuple(wrappers))
        ]
    members = own.get("envs", [])
    if isinstance(env, AsyncVectorEnv) or "remotes" in own:
        if env.closed:
            raise InputError(
                "The environment's subprocesses are closed, so its wrappers are lost. Pass env= an open one."
            )
        ask = env.call if isinstance(env, AsyncVectorEnv) else env.env_method
        members = []
        if all(ask("has_wrapper_attr", "_let_wrappers_travel")):
            ask("_let_wrappers_travel")
            members = ask("__enter__")  # which the outermost wrapper answers with itself
    return [
        stack._replace(outer=tuple(wrappers), ask=ask) for member in members for stack in stacks_of(member)
    ]


def _link(env: Any) -> str | None:
    """The attribute in which a wrapper holds what it wraps."""
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        return "env"
    return "venv" if "venv" in getattr(env, "__dict__", ()) else None


def _copied(wrapper: Any, env: Any) -> Any:
    link, own = _link(wrapper), object.__new__(type(wrapper))
    below, memo = wrapper, {id(wrapper): own}
    while step := _link(below):
        memo[id(below := vars(below)[step])] = env
    for name, value in vars(wrapper).items():
        try:
            vars(own)[name] = env if name == link else copy.deepcopy(value, memo)
        except TypeError:  # an open file, or a lock
            vars(own)[name] = value
    if "class_attributes" in vars(own):  # Stable-Baselines3 reads only the names, and pickle refuses the rest
        own.class_attributes = dict.fromkeys(own.class_attributes)
    return own


def _statistics(normaliser: Any) -> Any:
    """A `VecNormalize` around nothing. It shares the statistics of `normaliser`."""
    emptied: dict[str, Any] = {"venv": None, "class_attributes": {}}
    return _instance(type(normaliser), vars(normaliser) | emptied)


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _each(function, part) for name, part in value.items()}
    return tuple(_each(function, part) for part in value) if isinstance(value, tuple) else function(value)


def _tiled(value: Any, count: int) -> Any:
    return _each(lambda part: np.repeat(np.asarray(part)[None], count, axis=0), value)


def _first(value: Any) -> Any:
    return _each(lambda part: part[0], value)


class _Tiled:
    """One environment as several equal ones, for Gymnasium's vector wrappers or Stable-Baselines3's."""

    def __init__(self, env: Any, count: int, as_sb3: bool) -> None:
        self.env, self.num_envs, self._as_sb3 = env, count, as_sb3

    def __getattr__(self, name: str) -> Any:
        return getattr(self.env, name.removeprefix("single_"))

    def reset(self, **_: Any) -> Any:
        observation, info = (_tiled(part, self.num_envs) for part in self.env.reset())
        return observation if self._as_sb3 else (observation, info)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        return self.step(self._actions)

    def step(self, actions: Any) -> Any:
        observation, reward, *_, info = self.env.step(_first(actions))
        observations, rewards, running = _tiled((observation, reward, False), self.num_envs)
        if self._as_sb3:
            return observations, rewards, running, [dict(info) for _ in running]
        return observations, rewards, running, running.copy(), _tiled(info, self.num_envs)


class _Normalised:
    """A `VecNormalize` that no longer learns."""

    def __init__(self, venv: Any, normaliser: Any) -> None:
        self._venv, self._normalise, self.step_async = venv, normaliser.normalize_obs, venv.step_async

    def reset(self) -> Any:
        return self._normalise(self._venv.reset())

    def step_wait(self) -> Any:
        observations, *rest = self._venv.step_wait()
        return self._normalise(observations), *rest

    def step(self, actions: Any) -> Any:
        self.step_async(actions)
        return self.step_wait()


class _First(NamedTuple):
    """Equal environments as one again."""

    env: Any
    copies: int
    as_sb3: bool

    def reset(self) -> tuple[Any]:
        return (_first(self.env.reset() if self.as_sb3 else self.env.reset()[0]),)

    def step(self, action: Any) -> tuple[Any]:
        return (_first(self.env.step(_tiled(action, self.copies))[0]),)
