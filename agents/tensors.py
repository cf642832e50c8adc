"""Running the compiled functions' own source on torch's tensors, so that physics is written only once."""

from collections.abc import Callable
from functools import cache, reduce
from types import FunctionType
from typing import Any

import torch
from torch import Tensor

from dfenv.compiled import uncompiled


def _larger(first: Any, second: Any) -> Any:
    """At a tie the gradient goes to `first`; but at a plain zero, to what is not positive."""
    if not isinstance(first, Tensor):
        return second.clamp(min=first) if isinstance(second, Tensor) else max(first, second)
    return first.relu() if isinstance(second, float) and second == 0.0 else first.clamp(min=second)


def _smaller(first: Any, second: Any) -> Any:
    if not isinstance(first, Tensor):
        return second.clamp(max=first) if isinstance(second, Tensor) else min(first, second)
    return first.clamp(max=second)


def _where(condition: Any, if_so: Any, otherwise: Any) -> Any:
    if isinstance(condition, Tensor):
        return torch.where(condition, if_so, otherwise)
    return if_so if condition else otherwise


_OPERATIONS: dict[str, Any] = {
    "max": lambda *values: reduce(_larger, values),
    "min": lambda *values: reduce(_smaller, values),
    "where": _where,
    "sqrt": torch.sqrt,
    "isnan": torch.isnan,
    "float": lambda value: value,
}


@cache
def on_tensors(function: Any) -> Callable[..., Any]:
    """`function` and all that it calls, with tensors for numbers, objects for records and lists for rows."""
    source = uncompiled(function)
    names = dict(source.__globals__)
    for name in source.__code__.co_names:
        if name in _OPERATIONS:
            names[name] = _OPERATIONS[name]
        elif isinstance(uncompiled(names.get(name, ...)), FunctionType):
            names[name] = on_tensors(names[name])
    return FunctionType(source.__code__, names, source.__name__)


def held_over_products(power_kw: Tensor, product_left: Tensor) -> Tensor:
    """Its mean over each product."""
    steps = power_kw.shape[1]
    lasts = (product_left.long() + torch.arange(steps)).clamp(max=steps) - 1
    means_kw = torch.zeros_like(power_kw).scatter_reduce(1, lasts, power_kw, "mean", include_self=False)
    return means_kw.gather(1, lasts)


def replaced(table: Tensor, span: slice, columns: Tensor) -> Tensor:
    """A copy with other columns in `span`, which may pass its end."""
    return torch.cat([table[:, : span.start], columns, table[:, span.stop :]], dim=1)
