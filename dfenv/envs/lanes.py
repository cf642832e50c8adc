"""Episodes side by side: the compiled step, and the Python that it has to wait for."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from dfenv import released
from dfenv.compiled import as_array, as_bytes, record, specialised
from dfenv.cores import over_cores
from dfenv.data.calendar import DISPATCH
from dfenv.envs.actions import SMOOTH_DEAD_BAND, smooth_shapes
from dfenv.envs.base_agents import BaseAgents
from dfenv.envs.interface import Interface
from dfenv.envs.observer import observe
from dfenv.envs.own_charges import OwnCharges
from dfenv.envs.rewards import NEW_ACCOUNT, new_ledger
from dfenv.envs.sight import Sights
from dfenv.envs.sites import ENERGY_KWH, Sites
from dfenv.envs.state import BASE, FACTS, LANE, OVER, RULES, Rulebook, State, lanes_where
from dfenv.envs.step import step
from dfenv.model import outcome as at
from dfenv.model.records import PLANT
from dfenv.model.store import STORE
from dfenv.simulation.episode import EPISODE, filled, longest_day, schedule_room
from dfenv.simulation.rollout import set_first_energy
from dfenv.simulation.trajectory import log_names

NO_ACTIONS = NO_OBSERVATIONS = np.empty((0, 0), np.float32)
_INTERVAL_NANOSECONDS = 40
"""About what one interval takes, which says whether a step is worth sharing among cores."""


class Lanes:
    """`count` episodes, each with a log of `logged` outcomes.

    With `most_steps`, the most that an episode has, their rewards are those of version 1.
    """

    def __init__(
        self, sites: Sites, sights: Sights, interface: Interface, count: int, logged: int, most_steps: int
    ) -> None:
        self.sites, self.sights, self.base = sites, sights, BaseAgents(sites, interface)
        self.rulebook = Rulebook(
            _rules(sites, interface), smooth_shapes(sites.steps_per_day), self.base.repeated_order
        )
        self._most_steps, steps = most_steps, sites.steps_per_day
        intervals = 3 + steps // 4 * bool(most_steps) if interface.dispatches else 2 * steps
        self._nanoseconds = intervals * _INTERVAL_NANOSECONDS
        self._allocate(count, logged)

    def step(
        self, indices: np.ndarray, actions: np.ndarray, rewards: np.ndarray, observations: np.ndarray
    ) -> None:
        """Apply their rows of `actions` in these lanes, or with none act zero; and fill their other rows."""
        turns = self.state.turns
        over_cores(self._step, indices, self._nanoseconds, actions, rewards, observations)
        while BASE in turns.tobytes():  # quicker than any of numpy's searches
            waiting = lanes_where(turns == BASE)
            self.base.propose(waiting, self.state, self.episodes_begun)
            over_cores(self._step, waiting, self._nanoseconds, NO_ACTIONS, rewards, observations)
        if self.own_charges:
            for index in indices.tolist():
                rewards[index] -= (
                    self.own_charges.pay(index, self.state) * self.state.lanes[index]["reward_scale"]
                )

    def open(self, indices: np.ndarray, openings: np.ndarray, observations: np.ndarray) -> None:
        """Begin an episode in each of these lanes, and run it to the policy's first turn."""
        self.place(indices, openings)
        self.step(indices, NO_ACTIONS, np.empty(len(self.episodes_begun)), observations)

    def place(self, indices: np.ndarray, openings: np.ndarray) -> None:
        """Put these lanes at the start of an episode, before anything is proposed."""
        state, (lanes, plants, episodes) = self.state, self.sites.opened(openings)
        set_first_energy(episodes, plants, openings[:, ENERGY_KWH])
        self.base.open(lanes)
        for array, rows in ((state.lanes, lanes), (state.plants, plants), (state.episodes, episodes)):
            as_bytes(array)[indices] = as_bytes(rows)
        state.turns[indices], state.reports[indices] = BASE, 0.0
        state.reports[indices, at.ENERGY_KWH] = episodes["energy_kwh"]
        if state.stores is not None:
            before = self.sites.tables.columns[lanes["series_start"] + episodes["first"] - 1]
            state.stores[indices] = stores = filled(self.sites.stores[lanes["site"]], before)
            columns = at.FIRST_STORE + at.STORE_KWH + at.STORE_WIDTH * np.arange(stores.shape[1])
            state.reports[indices[:, None], columns] = stores["energy_kwh"]
        self._seen[0][indices] = self.sights.fixed_entries(plants, lanes)
        if self.ledger:
            self.ledger.accounts[indices] = NEW_ACCOUNT
        if self.own_charges:
            self.own_charges.open(indices)
        self.episodes_begun[indices] += 1

    def observe(self, indices: np.ndarray, observations: np.ndarray, state: State | None = None) -> None:
        """Write the observations of these lanes again, or as they would be in another `state`."""
        observe(indices, observations, self.sights.sight(self._seen), state or self.state, self.sites.tables)

    def like(self, count: int) -> "Lanes":
        """Others on the same sites, with the same rules and base agents."""
        other = copy.copy(self)
        other.base = self.base.for_other_lanes()
        other._allocate(count, 0)
        return other

    @property
    def arrays(self) -> list[np.ndarray]:
        """All that changes as they run, but for the base agents."""
        counts = self.own_charges.counts if self.own_charges else None
        parts = (*self.state, *(self.ledger or ())[:3], self._seen[0], self.episodes_begun, counts)
        return [each for each in parts if each is not None and each.size]

    def _allocate(self, count: int, logged: int) -> None:
        sites, case, rules = self.sites, self.sites.fullest, self.rulebook.rules[0]
        self.own_charges = OwnCharges(sites, count) if case.own_terms.names else None
        logged = (
            self.own_charges.longest
            if self.own_charges
            else max(logged, not rules["policy_decides"][DISPATCH])
        )
        width = len(log_names(case)) + len(FACTS) * bool(rules["facts_at"]) + released.itemised(case.scenario)
        self.state = State(
            np.full(count, OVER, np.int8),
            np.zeros(count, LANE),
            np.zeros(count, EPISODE),
            np.zeros(count, PLANT),
            np.zeros((count, schedule_room(sites.steps_per_day))),
            np.zeros((count, len(case.stores)), STORE) if case.stores else None,
            np.zeros((count, longest_day(sites.steps_per_day))),
            self.base.new_orders(count),
            np.zeros((count, width)),
            np.zeros((count, int(logged), width)),
        )
        self.episodes_begun, self._seen = np.zeros(count, np.int64), self.sights.new_rows(count)
        remembers_more = bool(sites.plants["demand_charge"].any() or sites.plants["by_bandwidth"].any())
        self.ledger = new_ledger(self.state, self._most_steps, remembers_more) if self._most_steps else None

    def __getstate__(self) -> dict[str, Any]:
        """Machine code is neither copied nor pickled."""
        return {key: value for key, value in vars(self).items() if key != "_step"}

    @cached_property
    def _step(self) -> Callable[..., None]:
        """`step.step`, which then takes only the lanes, the actions, the rewards and the observations."""
        own = self.rulebook, self.state, self.sites.tables, self.ledger, self.sights.sight(self._seen)
        others = lanes_where(np.empty(0)), NO_ACTIONS, np.empty(0), NO_OBSERVATIONS
        with self.base.compiling_meanwhile(self.state):
            return partial(specialised(step, *own, *others), *own)


def _rules(sites: Sites, interface: Interface) -> np.ndarray:
    scenario, smooth = sites.fullest.scenario, interface.action_mode == "smooth"
    rules = record(
        RULES,
        policy_decides=(interface.dispatches, interface.commits),
        absolute=interface.action_mode == "absolute",
        smooth=smooth,
        sets_battery=interface.setpoint == "battery",
        dead_band=interface.dead_band(scenario.market.day_ahead),
        store_dead_band=SMOOTH_DEAD_BAND * smooth,
        facts_at=len(log_names(sites.fullest)) * interface.version,
        weights=at.reward_weights(sites.cases[0].scenario.objective),
    )
    return as_array(rules)
