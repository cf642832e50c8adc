"""Trades and reserves in torch, on `dfenv.model.markets`."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.tensors import held_over_products, on_tensors, replaced
from dfenv.model import markets as model

_hold_back, _settle_markets = on_tensors(model.hold_back), on_tensors(model.settle_markets)
most_reserve_kw = on_tensors(model.most_reserve_kw)


class TorchMarkets:
    """`records` has a row for each episode, and `columns` its rows of the series from its first interval."""

    def __init__(
        self, records: np.ndarray, columns: np.ndarray, tensor: Callable[[np.ndarray], Tensor]
    ) -> None:
        lanes = np.arange(len(records))
        self.each = [
            SimpleNamespace(
                **{name: tensor(own[name])[:, None] for name in model.TERMS},
                is_trade=bool(own["trades"][0]),
                outcome_column=int(own["outcome_column"][0]),
                prices=tensor(columns[lanes, :, own["price_column"]]),
                product_left=tensor(columns[lanes, :, own["price_column"] + 1]),
                sold_kw=tensor(np.zeros(columns.shape[:2])),
            )
            for own in records.T
        ]
        self.reserves = [market for market in self.each if not market.is_trade]
        self._missing_kw: list[Tensor] = []
        """By reserve and episode, for each interval that has run and is not billed yet."""

    def book(self, place: int, span: slice, wanted_kw: Tensor) -> Tensor:
        """Buy or sell the mean of `wanted_kw` over each product, and return that."""
        market = self.each[place]
        held_kw = held_over_products(wanted_kw, market.product_left[:, span])
        market.sold_kw = replaced(market.sold_kw, span, held_kw)
        return held_kw

    def hold_back(self, now: int, interval: Any, energy_kwh: Tensor, plant: Any) -> None:
        if self.reserves:
            self._move_to(slice(now, now + 1))
            _hold_back(self.reserves, interval, energy_kwh, plant)
            self._missing_kw.append(torch.stack([market.missing_kw for market in self.reserves]))

    def settle(self, span: slice, schedule_kw: Tensor, intervals: Any, plant: Any, outcome: Any) -> None:
        self._move_to(span)
        for market, missing_kw in zip(
            self.reserves, torch.cat(self._missing_kw, 2) if self.reserves else (), strict=True
        ):
            market.missing_kw = missing_kw
        self._missing_kw = []
        _settle_markets(self.each, schedule_kw, intervals, plant, outcome)

    def _move_to(self, span: slice) -> None:
        for market in self.each:
            market.kw, market.price, market.missing_kw = market.sold_kw[:, span], market.prices[:, span], 0.0
