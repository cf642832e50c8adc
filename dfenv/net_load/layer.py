"""The energy manager as a torch layer. Importing this needs torch."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfenv.net_load.strategies import Home, gradients


class ManagedBattery(torch.autograd.Function):
    """Gives the exchange, which has a gradient; then the battery's power and its energy, which have none."""

    @staticmethod
    def forward(
        context: Any, prosumption_kw: Tensor, first_kwh: Tensor, prices: Tensor, home: Home
    ) -> tuple[Tensor, ...]:
        given_kw = _array(prosumption_kw)
        battery_kw, energy_kwh = home.run(given_kw, _array(first_kwh), _array(prices))
        context.plan = (given_kw + battery_kw, battery_kw, energy_kwh, home.plant)
        outputs = tuple(map(prosumption_kw.new_tensor, context.plan[:3]))
        context.mark_non_differentiable(*outputs[1:])
        return outputs

    @staticmethod
    def backward(context: Any, *by_outputs: Tensor) -> tuple[Tensor | None, ...]:
        by_grid = by_outputs[0]
        return *map(by_grid.new_tensor, gradients(_array(by_grid), *context.plan)), None, None


def _array(values: Tensor) -> np.ndarray:
    return np.ascontiguousarray(values.detach().numpy(), float)
