"""The gradient of recorded episodes, from one pass of torch over all their intervals at once.

A loop over the intervals would spend its time on torch's overhead. So each interval is run from the state
that was recorded before it, and what a change of state is worth later is carried back by the chain rule.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.recording import IMBALANCE_PRICES, Recording
from dfenv.agents.tensors import on_tensors
from dfenv.agents.torch_model import as_scheduled, as_tensors, observed, rules_of
from dfenv.envs import actions as meaning
from dfenv.model import outcome as at
from dfenv.model.store import FIXED
from dfenv.simulation.episode import gained_kwh
from dfenv.simulation.orders import SETPOINT_KW, setpoint_of
from dfenv.simulation.rollout import run_interval

_moved_setpoint, _moved_power = on_tensors(meaning.moved_setpoint), on_tensors(meaning.moved_power)
_move_store_orders, _setpoint_of = on_tensors(meaning.move_store_orders), on_tensors(setpoint_of)
_run_interval, _gained_kwh = on_tensors(run_interval), on_tensors(gained_kwh)


def as_tensor(values: Any) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32, order="C"))


class Replay:
    """A recording in torch. Tensors have a row for each lane, and a column for each interval."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._rules = recording, rules_of(recording.batch)
        plants, series = recording.plants, recording.series
        self.plant, self._lanes = as_tensors(plants, as_tensor), as_tensors(recording.lanes, as_tensor)
        self._series = as_tensors(series, as_tensor)
        self._series.pv_kw *= as_tensor(plants["curtail_pv"][:, None])
        self._series.opens_day = as_tensor(series["opens_day"]) > 0
        self._series.day_left, self._slots = as_tensor(series["day_left"]), series["slot"]
        self._scheduled_kw = as_tensor(recording.intervals.scheduled_kw)

        episodes = recording.intervals.episodes
        self.energy_kwh, self.peak_kw, self.lowest_kw, self.highest_kw = (
            as_tensor(episodes[name]) for name in ("energy_kwh", "peak_kw", "lowest_kw", "highest_kw")
        )
        self.first_energy_kwh = self.energy_kwh[:, :1].clone()
        self._records = () if recording.stores is None else recording.stores.transpose(2, 0, 1)
        self.stores = [_store(own) for own in self._records]
        self._extremes = ["peak_kw"] * bool(plants["demand_charge"].any())
        self._extremes += ["lowest_kw", "highest_kw"] * self.plant.by_bandwidth
        self._before = [each.requires_grad_() for each in self._state()]

    def observed(self, names: Collection[str]) -> Tensor:
        """These entries of each observation, which show the state, along a third axis."""
        parts = observed(self, self._lanes.scale_kw, list(self._recording.batch.sites.fullest.stores), names)
        return torch.stack(list(parts.values()), dim=2)

    def commit(self, entries: Tensor) -> None:
        """Replace the schedule, from the entries of an action for each lane and day."""
        made, steps = self._recording.commitments, self._slots.shape[1]
        assert made is not None
        own = entries[np.arange(len(entries))[:, None], made.days[:, :steps], self._slots.astype(int)]
        proposed_kw = as_tensor(made.proposals_kw[:, :steps])
        wanted_kw = _moved_power(proposed_kw, own, self._lanes.reach_kw, self._lanes, self._rules)
        self._scheduled_kw = as_scheduled(wanted_kw, self._series, self.plant)
        if self.plant.settles:
            series = self._series
            spreads = series.long_price + series.short_price - series.import_price - series.export_price
            # A hook that held this object would keep it, and its whole recording, in memory for ever.
            self._scheduled_kw.register_hook(partial(_without_bets, spreads * self._lanes.reward_scale))

    def steady_prices(self, share: float) -> None:
        """Move each imbalance price by this share of the way to its forecast, which has none of its luck."""
        if (expected := self._recording.expected_prices) is not None:
            for name, own in zip(IMBALANCE_PRICES, as_tensor(expected).unbind(2), strict=True):
                getattr(self._series, name).lerp_(own, share)

    def earned(self, entries: Tensor) -> Tensor:
        """Each lane's reward of version 0 under the entries for each interval, with its whole gradient."""
        rewards, after = self._run(entries, self._scheduled_kw), self._state()
        # How each interval's reward and its state afterwards change with its state before.
        slopes = [
            torch.stack(
                torch.autograd.grad(each.sum(), self._before, retain_graph=True, materialize_grads=True)
            )
            for each in (rewards, *after)
        ]
        worths = as_tensor(_carried_back(torch.stack(slopes).numpy()))
        later = (worths * torch.stack(after)).sum(dim=(0, 2))
        return rewards.sum(dim=1) + later - later.detach()

    def _state(self) -> list[Tensor]:
        extremes = [getattr(self, name) for name in self._extremes]
        return [self.energy_kwh, *(store.energy_kwh for store in self.stores), *extremes]

    def _run(self, entries: Tensor, schedule_kw: Tensor) -> Tensor:
        """Move the state on by an interval everywhere, and return the rewards."""
        order, rules = list(as_tensor(self._recording.intervals.orders).unbind(2)), self._rules
        first, *others = entries.unbind(2)
        proposed_kw = _setpoint_of(order, schedule_kw)
        order[SETPOINT_KW] = _moved_setpoint(proposed_kw, first, self._lanes, self.plant, rules)
        for store, records in zip(self.stores, self._records, strict=True):
            store.now = as_tensor(records["now"][:, 1:]).unbind(2)
        _move_store_orders(others, order, self.stores, rules.store_dead_band)
        outcome: dict[int, Any] = defaultdict(float)
        _run_interval(order, schedule_kw, self._series, self, self.stores or None, self.plant, outcome)
        self.peak_kw = self.peak_kw.clamp(min=outcome[at.GRID_KW]) * (self._series.period_left > 1)

        is_last = torch.arange(schedule_kw.shape[1]) == schedule_kw.shape[1] - 1
        outcome[at.STORED_VALUE] = is_last * self.plant.stored_energy_price * _gained_kwh(self, self.stores)
        weighted = enumerate(rules.weights, start=at.FIRST_AMOUNT)
        return self._lanes.reward_scale * sum(weight * outcome[place] for place, weight in weighted if weight)


def _without_bets(spreads: Tensor, slopes: Tensor) -> Tensor:
    """A schedule's gradient, less what a bet on the imbalance price would have won by luck."""
    return slopes - spreads * (slopes * spreads).sum() / spreads.square().sum().clamp(min=1e-30)


def _store(records: np.ndarray) -> SimpleNamespace:
    """As an observation shows it: with the numbers of the interval before."""
    return SimpleNamespace(
        **{name: as_tensor(records[name][:, :1]) for name in (*FIXED, "first_kwh")},
        balances=as_tensor(records["balances"][:, :1]) > 0,
        energy_kwh=as_tensor(records["energy_kwh"][:, :-1]),
        now=as_tensor(records["now"][:, :-1]).unbind(2),
    )


def _carried_back(slopes: np.ndarray) -> np.ndarray:
    """By entry of the state, lane and interval: the later reward for having more of it after that interval.

    `slopes` are those of the reward and then of each entry afterwards, by each entry before.
    """
    by_interval = np.ascontiguousarray(slopes.transpose(3, 2, 0, 1))
    worths = np.zeros((len(by_interval), slopes.shape[2], 1, slopes.shape[1]))
    for now in range(len(worths) - 1, 0, -1):
        worths[now - 1] = by_interval[now, :, :1] + worths[now] @ by_interval[now, :, 1:]
    return worths[:, :, 0].T
