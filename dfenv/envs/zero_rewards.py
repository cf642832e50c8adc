"""The rewards that actions of zero would get, which version 1 takes off the policy's.

No action affects them, so they are worked out once for an opening, before its episode begins.
"""

from typing import Any

import numpy as np

from dfenv.envs.lanes import NO_ACTIONS, NO_OBSERVATIONS, Lanes
from dfenv.envs.sites import SEED
from dfenv.envs.state import OVER, lanes_where

MOST_BYTES = 64 * 2**20
"""Of kept rewards. With more, all are forgotten."""
AT_ONCE = 64
"""Short episodes that need no Python are played this many at a time: one takes nearly as long."""


class ZeroRewards:
    """For the episodes of `lanes`. It plays them in lanes of its own, and keeps the rewards by opening."""

    def __init__(self, lanes: Lanes) -> None:
        count, sites, asked = len(lanes.episodes_begun), lanes.sites, lanes.base.copies
        self._seed_matters = not all(each.ignores_its_seed() for each in asked)
        compiled = not (asked or lanes.own_charges or sites.randomised)
        self._spare = max(AT_ONCE - count, 0) if compiled and 0 < sites.episode_days <= 14 else 0
        self._lanes, self._kept = lanes.like(count + self._spare), dict[bytes, np.ndarray]()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": {}}

    def of(self, openings: np.ndarray) -> list[np.ndarray]:
        """For each opening, a row of `Ledger.zero_rewards`."""
        if self._kept and len(self._kept) * (next(iter(self._kept.values())).nbytes + 256) > MOST_BYTES:
            self._kept.clear()
        keys = self._keys(openings)
        if lacking := {key: openings[place] for place, key in enumerate(keys) if key not in self._kept}:
            others = self._lanes.sites.neighbours(next(iter(lacking.values())), self._spare)
            lacking |= {
                key: own for key, own in zip(self._keys(others), others, strict=True) if key not in self._kept
            }
            self._kept.update(zip(lacking, self._played(np.array(list(lacking.values()))), strict=True))
        return [self._kept[key] for key in keys]

    def _keys(self, openings: np.ndarray) -> list[bytes]:
        return [row.tobytes() for row in (openings if self._seed_matters else openings[:, :SEED])]

    def _played(self, openings: np.ndarray) -> np.ndarray:
        lanes, count = self._lanes, len(openings)
        assert lanes.ledger is not None
        rewards, turns = np.zeros((lanes.ledger.zero_rewards.shape[1], count)), lanes.state.turns[:count]
        lanes.open(running := lanes_where(np.ones(count)), openings, NO_OBSERVATIONS)
        for own in rewards[1:]:
            lanes.step(running, NO_ACTIONS, own, NO_OBSERVATIONS)
            if OVER in turns.tobytes() and not len(running := lanes_where(turns != OVER)):
                break
        return rewards.T.copy()
