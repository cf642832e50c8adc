"""Episodes that are recorded once, and replayed in torch under other setpoints.

Prices, forecasts and the schedule are taken as they were, so an interval costs only the stores' physics.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.tensors import on_tensors
from dfenv.agents.torch_model import Flows, TorchEpisodes, as_tensors, earned, rules_of
from dfenv.compiled import rows_of
from dfenv.envs import actions as meaning
from dfenv.envs.vector import FeederVectorEnv
from dfenv.model import outcome as at
from dfenv.simulation.orders import SETPOINT_KW

_moved_setpoint, _move_store_orders = map(on_tensors, (meaning.moved_setpoint, meaning.move_store_orders))


def as_tensor(values: Any) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32, order="C"))


class _Steps(NamedTuple):
    """The state before an interval, with a row for each lane; or that for each lane and interval."""

    seen: np.ndarray
    orders: np.ndarray
    scheduled_kw: np.ndarray
    energy_kwh: np.ndarray
    stores_kwh: np.ndarray
    peak_kw: np.ndarray


class Recording:
    """An episode of `policy` in each lane of an `Intraday` environment. `see` sums up its observations."""

    def __init__(
        self,
        env: FeederVectorEnv,
        policy: Callable[..., np.ndarray],
        see: Callable[..., np.ndarray],
        seed: int,
    ) -> None:
        (observations, _), batch, steps = env.reset(seed=seed), env.batch, []
        state, self.batch = batch.state, batch
        episodes, every = state.episodes, batch.every
        self.lanes, self.plants = state.lanes.copy(), state.plants.copy()
        self.stores = None if state.stores is None else state.stores.copy()
        self.firsts = state.lanes["series_start"] + episodes["first"]
        for _ in range((episodes["stop"] - episodes["first"]).min()):
            orders = state.orders[every, np.maximum(episodes["now"] - state.lanes["orders_first"], 0)]
            committed = episodes["now"] < episodes["committed"]
            scheduled_kw = (
                committed * state.schedules_kw[every, committed * (episodes["now"] - episodes["origin"])]
            )
            orders[:, SETPOINT_KW] = np.where(
                np.isnan(orders[:, SETPOINT_KW]), scheduled_kw, orders[:, SETPOINT_KW]
            )
            stores_kwh = np.empty((len(every), 0)) if state.stores is None else state.stores["energy_kwh"]
            now = (
                see(observations),
                orders,
                scheduled_kw,
                episodes["energy_kwh"],
                stores_kwh,
                episodes["peak_kw"],
            )
            steps.append([np.array(each, np.float32) for each in now])
            observations = env.step(policy(observations))[0]
        self.steps = _Steps(*(np.stack(each, axis=1) for each in zip(*steps, strict=True)))

    def drawn(self, count: int, length: int, random: np.random.Generator) -> "Replay":
        """`count` stretches of `length` intervals. Where a day's bandwidth counts, they begin with a day."""
        lanes, recorded = self.steps.energy_kwh.shape
        every = self.batch.sites.steps_per_day if self.plants["by_bandwidth"].any() else 1
        length = min(length, recorded)
        starts = every * random.integers((recorded - length) // every + 1, size=count)
        return Replay(self, random.integers(lanes, size=count), starts, length)


class Replay:
    """Some stretches of a recording, to be stepped through together."""

    def __init__(self, recording: Recording, lanes: np.ndarray, starts: np.ndarray, length: int) -> None:
        batch, steps, places = (
            recording.batch,
            recording.steps,
            (lanes[:, None], starts[:, None] + np.arange(length)),
        )
        tables, rows = batch.sites.tables, (recording.firsts[lanes] + starts)[:, None] + np.arange(-1, length)
        stores = None if recording.stores is None else recording.stores[lanes]
        if stores is not None:
            stores["energy_kwh"] = stores["first_kwh"] = steps.stores_kwh[lanes, starts]
        series, energy_kwh = rows_of(tables.series, rows[:, 1:]), steps.energy_kwh[lanes, starts]
        self.episodes = TorchEpisodes(
            recording.plants[lanes], series, energy_kwh, stores, tables.columns[rows], as_tensor
        )
        self.episodes.peak_kw = as_tensor(steps.peak_kw[lanes, starts, None])
        self.seen, self.lanes = as_tensor(steps.seen[places]), as_tensors(recording.lanes[lanes], as_tensor)
        """What was kept of the observations, by stretch and interval."""
        self._orders, self._scheduled_kw = (
            as_tensor(steps.orders[places]),
            as_tensor(steps.scheduled_kw[places]),
        )
        self._by_interval = self._orders[..., None].unbind(1)
        self._rules = rules_of(batch)
        self._unbilled: list[Flows] = []
        self._now, self._earned = 0, torch.zeros(len(lanes))

    def step(self, entries: Tensor) -> None:
        """Run an interval on the entries of an action, within [−1, 1]."""
        episodes, order = self.episodes, list(self._by_interval[self._now].unbind(1))
        own: Sequence[Tensor] = entries.split(1, dim=1) if episodes.stores else [entries]
        setpoint_kw = _moved_setpoint(order[SETPOINT_KW], own[0], self.lanes, episodes.plant, self._rules)
        if episodes.stores:
            episodes.move_stores_to(self._now)
            _move_store_orders(own[1:], order, episodes.stores, self._rules.store_dead_band)
        self._unbilled.append(episodes.move(slice(self._now, self._now + 1), order, setpoint_kw))
        self._now += 1
        if episodes.bill_has_state:
            self._bill()

    def rewards(self) -> Tensor:
        """Those of version 0 for each stretch as a whole, with the change in stored energy."""
        self._bill()
        stored = earned({at.STORED_VALUE: self.episodes.stored_value()}, self._rules.weights)
        return (self._earned + stored) * self.lanes.reward_scale[:, 0]

    def _bill(self) -> None:
        if self._unbilled:
            span = slice(self._now - len(self._unbilled), self._now)
            order, flows = list(self._orders[:, span].unbind(2)), Flows.joined(self._unbilled)
            outcome = self.episodes.bill(span, order, flows, self._scheduled_kw[:, span])
            self._earned, self._unbilled = self._earned + earned(outcome, self._rules.weights), []
