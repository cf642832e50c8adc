"""Episodes of the compiled environment, with the state before each of their intervals and commitments."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from dfenv.compiled import as_bytes, rows_of, uncompiled
from dfenv.envs.batch import Batch
from dfenv.envs.state import lanes_where
from dfenv.envs.vector import FeederVectorEnv
from dfenv.simulation.episode import commits_now

Actor: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From observations to their part of the actions, and to what is to be kept of each."""
IMBALANCE_PRICES = ("long_price", "short_price")


class Intervals(NamedTuple):
    """By lane and interval."""

    kept: np.ndarray
    episodes: np.ndarray
    orders: np.ndarray
    """What an action of zero would have held."""
    scheduled_kw: np.ndarray


class Commitments(NamedTuple):
    """By lane and day."""

    kept: np.ndarray
    proposals_kw: np.ndarray
    """By lane and interval: what an action of zero would have committed."""
    days: np.ndarray
    """By lane and interval, the day whose commitment covers it."""


class Recording:
    """An episode in each lane, as far as the shortest goes. `commit` is for a policy that makes schedules."""

    def __init__(self, env: FeederVectorEnv, dispatch: Actor, commit: Actor | None, seed: int) -> None:
        self.batch = batch = env.batch
        self._observations, state = env.reset(seed=seed)[0], batch.state
        self.lanes, self.plants = state.lanes.copy(), state.plants.copy()
        self._entries, self._made = np.zeros((env.num_envs, batch.action_size), np.float32), 0 * batch.every
        lengths = state.episodes["stop"] - state.episodes["first"]
        self._longest, firsts = lengths.max(), state.lanes["series_start"] + state.episodes["first"]
        self.series = rows_of(batch.sites.tables.series, firsts[:, None] + np.arange(lengths.min()))
        self.commitments: Commitments | None = None
        places = [batch.layout[name].start for name in IMBALANCE_PRICES if name in batch.layout]

        rows, stores, expected = [], [], []
        for _ in range(lengths.min()):
            while commit and len(due := lanes_where(uncompiled(commits_now)(state.episodes))):
                self._commit(due, commit)
            entries, kept = dispatch(self._observations)
            rows.append((kept, _copied(state.episodes), *_proposed(batch)))
            stores.append(_stores(batch))
            expected.append(self._observations[:, places])
            self._entries[:, : entries.shape[1]] = entries
            self._observations = batch.step(batch.every, self._entries)[0]
        self.intervals = Intervals(*map(_by_lane, zip(*rows, strict=True)))
        units = np.array([scaling.price_scale for scaling in batch.sites.scalings])[self.lanes["site"]]
        self.expected_prices = _by_lane(expected) * units[:, None, None] if places else None
        """By lane and interval, the long and the short price as they were forecast just before."""
        self.stores = None if state.stores is None else _by_lane([*stores, _stores(batch)])
        """Before each interval, and after the last."""

    def _commit(self, due: np.ndarray, commit: Actor) -> None:
        batch, state = self.batch, self.batch.state
        entries, kept = commit(self._observations[due])
        if self.commitments is None:
            shape = len(self._made), self._longest + state.proposals_kw.shape[1]
            by_day = np.zeros((len(self._made), batch.sites.episode_days, kept.shape[1]), np.float32)
            self.commitments = Commitments(by_day, np.zeros(shape), np.zeros(shape, int))
        # Each row is written whole. Where it passes its day, the next commitment writes over it.
        ahead = np.maximum(state.episodes["committed"] - state.episodes["first"], 0)[due]
        covered = due[:, None], ahead[:, None] + np.arange(state.proposals_kw.shape[1])
        self.commitments.kept[due, self._made[due]] = kept
        self.commitments.proposals_kw[covered] = state.proposals_kw[due]
        self.commitments.days[covered] = self._made[due, None]
        self._made[due] += 1
        self._entries[due, -entries.shape[1] :] = entries
        self._observations[due] = batch.step(due, self._entries)[0][due]


def _proposed(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's order for the coming interval, and its schedule there."""
    state, episodes = batch.state, batch.state.episodes
    orders = state.orders[batch.every, np.maximum(episodes["now"] - state.lanes["orders_first"], 0)]
    committed = episodes["now"] < episodes["committed"]
    return orders, committed * state.schedules_kw[
        batch.every, committed * (episodes["now"] - episodes["origin"])
    ]


def _stores(batch: Batch) -> np.ndarray:
    return np.empty(0) if batch.state.stores is None else _copied(batch.state.stores)


def _copied(records: np.ndarray) -> np.ndarray:
    return as_bytes(records).copy().view(records.dtype)


def _by_lane(rows: Sequence[np.ndarray]) -> np.ndarray:
    """One array of what was recorded at each interval. Joining bytes spares numpy comparing all fields."""
    joined = np.frombuffer(b"".join([row.tobytes() for row in rows]), rows[0].dtype)
    return joined.reshape(len(rows), *rows[0].shape).swapaxes(0, 1)
