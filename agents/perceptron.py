"""A small network on a summary of the observation, which folds into the plain layers of a policy's file."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor, nn

LEAST_SPREAD = 0.05
"""An input that varies less is not blown up."""


class Perceptron(nn.Module):
    """`summary` has, for each place at which the same layers are used, a row of weights for each input.

    The outputs at each place begin at `start`, are in units of `gains`, and serve `repeat` entries each.
    `telling` marks the rows of the summary that are to be blurred in training.
    """

    gains: Tensor
    mean: Tensor
    per_spread: Tensor

    def __init__(
        self,
        summary: np.ndarray,
        hidden: Sequence[int],
        start: Sequence[float],
        gains: Sequence[float] | float = 1.0,
        repeat: int = 1,
        telling: np.ndarray | float = 1.0,
    ) -> None:
        super().__init__()
        (self._places, inputs, size), self._repeat = summary.shape, repeat
        self.summary = summary.reshape(-1, size).astype(np.float32)
        self._telling = torch.tensor(telling, dtype=torch.float32)
        self.register_buffer("gains", torch.ones(len(start)) * torch.tensor(gains))
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("per_spread", torch.ones(inputs))
        self._linear = [nn.Linear(*pair) for pair in pairwise([inputs, *hidden, len(start)])]
        self.layers = nn.ModuleList(self._linear)
        with torch.no_grad():
            self._linear[-1].weight.zero_()
            self._linear[-1].bias.copy_(torch.tensor(start) / self.gains)

    def standardise(self, inputs: np.ndarray, states: int = 0) -> None:
        """By these. A constant is ignored, but for the first `states`, which may not have varied yet."""
        inputs = inputs[..., : len(self.summary)].reshape(-1, len(self.mean))
        mean, varied = inputs.mean(axis=0, dtype=float), inputs.std(axis=0, dtype=float)
        spread = np.where(varied < 1e-6, np.inf, np.maximum(varied, LEAST_SPREAD))
        spread[:states] = np.maximum(np.maximum(varied, LEAST_SPREAD), 0.3 * np.abs(mean))[:states]
        self.mean[:], self.per_spread[:] = torch.from_numpy(mean), torch.from_numpy(1 / spread)

    def blurred(self, inputs: Tensor, noise: float, generator: torch.Generator) -> Tensor:
        """With so many spreads of `noise`, against learning days by heart."""
        spreads = self.per_spread.reciprocal().nan_to_num(posinf=0).repeat(self._places)
        return inputs.addcmul(torch.randn(inputs.shape, generator=generator), noise * spreads * self._telling)

    def forward(self, inputs: Tensor) -> Tensor:
        hidden, (*inner, last) = inputs.unflatten(-1, (self._places, -1)), self._linear
        hidden = (hidden - self.mean) * self.per_spread
        for layer in inner:
            hidden = layer(hidden).relu()
        outputs: Tensor = (last(hidden) * self.gains).flatten(-2)
        return outputs.repeat_interleave(self._repeat, dim=-1) if self._repeat > 1 else outputs

    def arrays(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The weights and the biases of plain layers that make the same of the summary."""
        weights = [layer.weight.detach().numpy().copy() for layer in self._linear]
        biases = [layer.bias.detach().numpy().copy() for layer in self._linear]
        weights[0] *= self.per_spread.numpy()
        biases[0] -= weights[0] @ self.mean.numpy()
        weights[-1] = (weights[-1] * self.gains.numpy()[:, None]).repeat(self._repeat, axis=0)
        biases[-1] = (biases[-1] * self.gains.numpy()).repeat(self._repeat)
        places = np.eye(self._places, dtype=np.float32)
        return [np.kron(places, each) for each in weights], [np.tile(each, self._places) for each in biases]


def side_by_side(parts: Sequence[Perceptron]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The weights and the biases of one network on the whole observation, with each one's outputs."""
    weights, biases = zip(*(part.arrays() for part in parts), strict=True)
    first, *later = zip(*weights, strict=True)
    joined = [
        np.vstack([own @ part.summary for own, part in zip(first, parts, strict=True)]),
        *(block_diag(*layer) for layer in later),
    ]
    return joined, [np.concatenate(layer) for layer in zip(*biases, strict=True)]
