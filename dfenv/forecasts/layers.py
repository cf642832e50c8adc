"""Small networks: trained in torch, kept and run as plain arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dfenv.errors import extra
from dfenv.progress import progress

Layers = list[list[np.ndarray]]
"""The weights and the bias of each layer."""


def forward(layers: Sequence[Sequence[Any]], values: Any) -> Any:
    """A stack of layers with ReLU between them, on arrays or on tensors."""
    for weights, bias in layers[:-1]:
        values = (values @ weights + bias).clip(min=0)
    return values @ layers[-1][0] + layers[-1][1]


def standardiser(rows: np.ndarray) -> np.ndarray:
    """Each column's mean and spread. A column that never varied is left out."""
    spread = rows.std(axis=0, dtype=np.float64)
    return np.array([rows.mean(axis=0, dtype=np.float64), np.where(spread > 1e-6, spread, np.inf)])


def standardised(rows: np.ndarray, by: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip((rows - by[0]) / by[1], -8, 8))


def pinball(errors: Any, levels: Any) -> Any:
    """The mean pinball loss of actual minus forecast, on arrays or on tensors."""
    return (errors * levels - errors.clip(max=0)).mean()


def initial(sizes: Sequence[int], random: np.random.Generator) -> Layers:
    return [
        [random.normal(size=(ins, outs)) / (2 * ins) ** 0.5, np.zeros(outs)] for ins, outs in pairwise(sizes)
    ]


def train(
    start: Sequence[Layers],
    loss: Callable[..., Any],
    data: Sequence[np.ndarray],
    held_out: np.ndarray | None,
    *,
    updates: int,
    batch: int,
    rate: float,
    decay: float,
    seed: int,
) -> list[Layers]:
    """Stacks that make `loss(stacks, *data)` small: the best on the rows `held_out`, or else the last."""
    with extra("forecast", "A neural forecaster"):
        import torch

        from dfenv.forecasts.descent import descend

    def tensors(arrays: Sequence[np.ndarray], rows: Any = ..., learnt: bool = False) -> list[Any]:
        return [torch.tensor(each[rows], dtype=torch.float32, requires_grad=learnt) for each in arrays]

    def drawn() -> Any:
        rows = torch.randint(len(examples[0]), (batch,), generator=random)
        return loss(stacks, *(values.index_select(0, rows) for values in examples))

    stacks = [[tensors(layer, learnt=True) for layer in stack] for stack in start]
    examples, check = tensors(data, ... if held_out is None else ~held_out), None
    if held_out is not None:
        check = partial(loss, stacks, *tensors(data, np.flatnonzero(held_out)[:: 1 + held_out.sum() // 4096]))
    random = torch.Generator().manual_seed(seed)
    parts = [part for stack in stacks for layer in stack for part in layer]
    with progress("Training the forecaster") as advance:
        descend(parts, drawn, check, updates=updates, rate=rate, decay=decay, advance=advance)
    return [[[part.detach().double().numpy() for part in layer] for layer in stack] for stack in stacks]
