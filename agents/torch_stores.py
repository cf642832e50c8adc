"""The twin in torch of `model.store` and `simulation.orders`."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.torch_model import Plant, operate
from dfenv.model import outcome as at
from dfenv.model.records import VARYING
from dfenv.model.store import FIXED


class Stores:
    """The stores of a batch of episodes. Tensors have one row an episode, and one column a store."""

    def __init__(
        self, records: np.ndarray, columns: np.ndarray, tensor: Callable[[np.ndarray], Tensor]
    ) -> None:
        """`columns` has each episode's rows of the table of series, from that before its first on."""
        self._records, self._columns, self._tensor = records.copy(), columns, tensor
        self._fixed = {name: tensor(records[name]) for name in (*FIXED, "balances")}
        self.energy_kwh = self._first_kwh = tensor(records["energy_kwh"])

    @property
    def gained_kwh(self) -> Tensor:
        """The electricity that the change in stored energy stands for."""
        return ((self.energy_kwh - self._first_kwh) * self._fixed["worth"]).sum(dim=1, keepdim=True)

    def share(self, now: int) -> Tensor:
        """Of the usable energy, before the interval `now`."""
        own = self._at(now - 1)
        return (
            (self.energy_kwh - own.min_kwh)
            * (own.max_kwh > own.min_kwh)
            / (own.max_kwh - own.min_kwh).clamp(min=1e-30)
        )

    def moved(self, now: int, orders: Tensor, entries: Tensor) -> Tensor:
        """`orders` after the stores' entries of an action."""
        own, (least, wanted, most) = self._at(now), orders.unbind(dim=2)
        change_kw = entries * (own.charge_kw + own.discharge_kw)
        raised = least.maximum(-own.discharge_kw) + change_kw
        lowered = (most.minimum(own.charge_kw) + change_kw).maximum(-own.discharge_kw)
        least = torch.where(entries < 0, least.minimum(lowered), raised)
        return torch.stack([least, wanted, torch.where(entries < 0, lowered, most.maximum(raised))], dim=2)

    def run(
        self, now: int, band_kw: Tensor, room_kw: Tensor, orders: Tensor, energy_kwh: Tensor, plant: Plant
    ) -> tuple[Tensor, dict[int, Tensor]]:
        """Run one interval, and return the stores' total power and their costs.

        With the battery, they should draw between the two columns of `band_kw`. `room_kw` is left for
        charging ahead of need.
        """
        own, hours = self._at(now), plant.hours
        kept_kwh = self.energy_kwh * (1 - own.self_discharge_per_hour * hours)

        def flow_to(energy_kwh: Tensor) -> Tensor:
            change_kwh = energy_kwh - kept_kwh
            return (
                change_kwh / hours * torch.where(change_kwh > 0, 1 / own.fill_efficiency, own.draw_efficiency)
            )

        def power_to_reach(energy_kwh: Tensor) -> Tensor:
            offered_kw = own.drain_kw + flow_to(energy_kwh).clamp(-own.draw_kw, own.fill_kw)
            return offered_kw * torch.where(
                offered_kw > 0, 1 / own.charge_efficiency, own.discharge_efficiency
            )

        least, wanted, most = orders.unbind(dim=2)
        lowest_kw = power_to_reach(own.min_kwh).maximum(-own.discharge_kw).clamp(max=0)
        most_kw = most.minimum(power_to_reach(own.max_kwh).minimum(own.charge_kw).relu()).maximum(lowest_kw)
        aim_kwh = torch.where(wanted.isnan(), own.target_kwh.clamp(own.min_kwh, own.max_kwh), own.min_kwh)
        needed_kw, wanted = power_to_reach(aim_kwh).maximum(lowest_kw), wanted.nan_to_num()
        leasts_kw, powers_kw = [], []
        for place in (slice(column, column + 1) for column in range(least.shape[1])):
            least_kw = torch.where(
                least[:, place] < most[:, place], least[:, place].minimum(room_kw.relu()), least[:, place]
            )
            leasts_kw.append(least_kw.maximum(needed_kw[:, place]).minimum(most_kw[:, place]))
            powers_kw.append(wanted[:, place].minimum(room_kw.relu()).clamp(leasts_kw[-1], most_kw[:, place]))
            room_kw = room_kw - powers_kw[-1]
        least_kw, highest_kw = (band_kw - sum(powers_kw)).split(1, dim=1)
        left_kw = (least_kw - operate(plant.power_kw, energy_kwh, plant)[0]).relu()
        left_kw = left_kw + (highest_kw - operate(-plant.power_kw, energy_kwh, plant)[0]).clamp(max=0)
        for column, power_kw in enumerate(powers_kw):
            taken_kw = left_kw.clamp(leasts_kw[column] - power_kw, most_kw[:, column, None] - power_kw)
            taken_kw = taken_kw * own.balances[:, column, None]
            powers_kw[column], left_kw = power_kw + taken_kw, left_kw - taken_kw

        power_kw = torch.cat(powers_kw, dim=1)
        offered_kw = (
            power_kw * torch.where(power_kw > 0, own.charge_efficiency, 1 / own.discharge_efficiency)
            - own.drain_kw
        )
        flow_kw = offered_kw.maximum(flow_to(own.min_kwh)).maximum(-own.draw_kw)
        stored_kw = flow_kw.minimum(own.fill_kw) * torch.where(
            flow_kw > 0, own.fill_efficiency, 1 / own.draw_efficiency
        )
        self.energy_kwh = (kept_kwh + stored_kw * hours).clamp(own.min_kwh, own.max_kwh)
        costs = {
            at.SHORTFALL_COST: own.shortfall_price * (flow_kw - offered_kw),
            at.WEAR_COST: own.wear_price * (-power_kw).relu(),
        }
        return power_kw.sum(dim=1, keepdim=True), {
            key: each.sum(dim=1, keepdim=True) * hours for key, each in costs.items()
        }

    def _at(self, now: int) -> SimpleNamespace:
        places, values = self._records["columns"], self._records["now"]
        if self._columns.shape[2]:
            values = np.where(
                places < 0, values, self._columns[np.arange(len(places))[:, None, None], now + 1, places]
            )
        return SimpleNamespace(
            **self._fixed, **dict(zip(VARYING, self._tensor(values).unbind(dim=2), strict=True))
        )
