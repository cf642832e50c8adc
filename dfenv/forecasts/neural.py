"""What the forecasters with a torch module share."""

from collections.abc import Callable
from typing import Any, TypeVar

from dfenv.forecasts.forecaster import Forecaster

Kept = TypeVar("Kept")


class Neural(Forecaster):
    """Its state is plain arrays, from which it builds modules and tensors when they are first needed."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_kept"}

    def _keep(self, build: Callable[[Any], Kept], source: Any) -> Kept:
        """`build(source)`, which is called again only for another `source`."""
        kept = vars(self).setdefault("_kept", {})
        if build.__name__ not in kept or kept[build.__name__][0] is not source:
            kept[build.__name__] = source, build(source)
        value: Kept = kept[build.__name__][1]
        return value

    def _forget(self) -> None:
        vars(self).pop("_kept", None)
