"""Gradient descent with early stopping, and weights as plain arrays. Importing this needs torch."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import torch

from dfenv.progress import Advance

Module = TypeVar("Module", bound=torch.nn.Module)
Weights = dict[str, np.ndarray]


def descend(
    parameters: Iterable[torch.Tensor],
    loss: Callable[[], torch.Tensor],
    check: Callable[[], torch.Tensor] | None,
    *,
    updates: int,
    rate: float,
    decay: float,
    advance: Advance,
    checks_apart: int = 50,
    largest_gradient: float | None = None,
    decay_vectors: bool = True,
) -> None:
    """Follow `loss`, which draws a new batch each time. Ends on the weights with the least `check`.

    Without a `check`, the last weights stay. Without `decay_vectors`, only matrices decay.
    """
    learnt = list(parameters)
    groups = [
        {
            "params": [each for each in learnt if (decay_vectors or each.ndim > 1) == decayed],
            "weight_decay": decay * decayed,
        }
        for decayed in (True, False)
    ]
    optimiser = torch.optim.AdamW(groups, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=updates, pct_start=0.1)
    best, least = learnt, np.inf
    for update in range(updates):
        optimiser.zero_grad()
        loss().backward()
        if largest_gradient:
            torch.nn.utils.clip_grad_norm_(learnt, largest_gradient)
        optimiser.step()
        schedule.step()
        advance((update + 1) / updates)
        if check and (updates - 1 - update) % checks_apart == 0:
            with torch.no_grad():
                if (score := float(check())) < least:
                    least, best = score, [each.clone() for each in learnt]
    with torch.no_grad():
        for each, value in zip(learnt, best, strict=True):
            each.copy_(value)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's random numbers for the block, and leave the caller's as they were."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield


def weights_of(module: torch.nn.Module) -> Weights:
    return {name: values.detach().numpy().copy() for name, values in module.state_dict().items()}


def restored(build: Callable[[], Module], weights: Mapping[str, np.ndarray]) -> Module:
    with seeded(0):
        module = build()
    module.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    return module.eval()
