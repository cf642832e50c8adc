"""An environment inside all its wrappers, for the way out of a subprocess."""

import gc
import io
from typing import Any

import cloudpickle
import gymnasium


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Open files, such as a monitor's, stay behind."""
        if isinstance(value, io.IOBase) or type(value).__module__ == "_csv":
            return type(None), ()
        return super().reducer_override(value)


def pickled(env: gymnasium.Env) -> bytes:
    """An environment does not know its wrappers, so they are looked for among all objects."""
    wrappers = (each for each in gc.get_objects() if issubclass(type(each), gymnasium.Wrapper))
    around = {id(vars(each).get("env")): each for each in wrappers}
    while id(env) in around:
        env = around[id(env)]
    _Pickler(file := io.BytesIO()).dump(env)
    return file.getvalue()
