"""Letting an environment leave its subprocess inside all its wrappers."""

import io
import pickle
from multiprocessing.reduction import ForkingPickler
from typing import Any

import cloudpickle
import gymnasium


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Open files, such as a monitor's, stay behind."""
        if isinstance(value, io.IOBase) or type(value).__module__ == "_csv":
            return type(None), ()
        return super().reducer_override(value)


def let_wrappers_travel(*kinds: type) -> None:
    """Have this process's pipes send `kinds` and all wrappers with cloudpickle, which also takes a lambda.

    The parent can then ask the outermost wrapper for itself.
    """
    unseen = [*kinds, gymnasium.Wrapper]
    while unseen:
        ForkingPickler.register(kind := unseen.pop(), _packed)
        unseen += kind.__subclasses__()


def _packed(env: gymnasium.Env) -> tuple[Any, ...]:
    _Pickler(file := io.BytesIO()).dump(env)
    return pickle.loads, (file.getvalue(),)
