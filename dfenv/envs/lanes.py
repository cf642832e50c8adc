"""Episodes side by side: the compiled step, and the Python that it has to wait for."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from dfenv import released
from dfenv.compiled import as_array, as_bytes, record, specialised
from dfenv.cores import over_cores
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
from dfenv.model.markets import MARKET
from dfenv.model.records import PLANT
from dfenv.model.store import STORE
from dfenv.simulation.episode import EPISODE, filled, longest_day, schedule_room
from dfenv.simulation.rollout import set_first_energy
from dfenv.simulation.trajectory import log_names

NO_ACTIONS = NO_OBSERVATIONS = np.empty((0, 0), np.float32)
ZERO_COLUMN = -1
"""Where a report has the value of each key of `info` that is promised, but for which the site has nothing."""


class Lanes:
    """`count` episodes, each with a log of `logged` outcomes. If it `prepays`, the reward is version 1's."""

    def __init__(
        self, sites: Sites, sights: Sights, interface: Interface, count: int, logged: int, prepays: bool
    ) -> None:
        self.sites, self.sights, self.base = sites, sights, BaseAgents(sites, interface)
        self.rulebook = Rulebook(
            _rules(sites, interface), smooth_shapes(sites.steps_per_day), self.base.zero_order
        )
        self._prepays, self._most_steps = prepays, _most_steps(sites, interface)
        self._nanoseconds = _step_nanoseconds(sites.steps_per_day, interface.dispatches, prepays)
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
        if self.own_charges:  # fees that the user wrote in Python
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
        if state.markets is not None:
            state.markets[indices], state.schedules_kw[indices] = self.sites.markets[lanes["site"]], 0.0
        self._fixed[indices] = self.sights.fixed_entries(plants, lanes)
        if self.ledger:
            self.ledger.accounts[indices] = NEW_ACCOUNT
        if self.own_charges:
            self.own_charges.open(indices)
        self.episodes_begun[indices] += 1

    def observe(self, indices: np.ndarray, observations: np.ndarray, state: State | None = None) -> None:
        """Write the observations of these lanes again, or as they would be in another `state`."""
        observe(indices, observations, self.sights.sight(self._fixed), state or self.state, self.sites.tables)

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
        lasting = self.ledger.lasting if self.ledger else ()
        parts = (*self.state, *lasting, self._fixed, self.episodes_begun, counts)
        return [each for each in parts if each is not None and each.size]

    def _allocate(self, count: int, logged: int) -> None:
        sites, case, rules = self.sites, self.sites.fullest, self.rulebook.rules[0]
        self.own_charges = OwnCharges(sites, count) if case.own_terms.names else None
        if self.own_charges:
            logged = self.own_charges.longest
        elif not rules["policy_decides"] & 1:  # a step has many intervals, whose outcomes add up
            logged = max(logged, 1)
        width = len(log_names(case)) + (len(FACTS) if rules["facts_at"] else 0)
        if released.itemised(case.scenario):
            width += 1  # for `ZERO_COLUMN`
        self.state = State(
            np.full(count, OVER, np.int8),
            np.zeros(count, LANE),
            np.zeros(count, EPISODE),
            np.zeros(count, PLANT),
            np.zeros((count, schedule_room(sites.steps_per_day))),
            np.zeros((count, len(case.stores)), STORE) if case.stores else None,
            np.zeros((count, sites.markets.shape[1]), MARKET) if sites.markets.size else None,
            np.zeros((count, longest_day(sites.steps_per_day))),
            self.base.new_orders(count),
            np.zeros((count, width)),
            np.zeros((count, int(logged), width)),
        )
        self.episodes_begun = np.zeros(count, np.int64)
        self._fixed = np.zeros((count, self.sights.fixed_size), np.float32)
        peak_or_band = bool(sites.plants["demand_charge"].any() or sites.plants["by_bandwidth"].any())
        self.ledger = new_ledger(self.state, self._most_steps, peak_or_band) if self._prepays else None

    def __getstate__(self) -> dict[str, Any]:
        """Machine code is neither copied nor pickled."""
        return {key: value for key, value in vars(self).items() if key != "_step"}

    @cached_property
    def _step(self) -> Callable[..., None]:
        """`step.step`, which then takes only the lanes, the actions, the rewards and the observations."""
        own = self.rulebook, self.state, self.sites.tables, self.ledger, self.sights.sight(self._fixed)
        others = lanes_where(np.empty(0)), NO_ACTIONS, np.empty(0), NO_OBSERVATIONS
        with self.base.compiling_meanwhile(self.state):
            return partial(specialised(step, *own, *others), *own)


def _most_steps(sites: Sites, interface: Interface) -> int:
    """Those of the longest episode."""
    days, steps = sites.episode_days or max(map(len, sites.days)), sites.steps_per_day
    intervals = (days - 1) * steps + longest_day(steps)
    gates = sum(
        days if each.gate else intervals for each in interface.answers(sites.fullest.scenario).values()
    )
    return gates + (days if interface.commits else 0) + (intervals if interface.dispatches else 0)


def _step_nanoseconds(steps_per_day: int, dispatches: bool, prepays: bool) -> int:
    """A guess at one lane's step, which says whether sharing among cores pays. An interval takes about 40."""
    if not dispatches:
        return 40 * 2 * steps_per_day  # a day, and its replay
    replayed = steps_per_day // 4 if prepays else 0  # most replays stop early
    return 40 * (3 + replayed)  # acting and observing count as an interval each


def _rules(sites: Sites, interface: Interface) -> np.ndarray:
    scenario, smooth = sites.fullest.scenario, interface.action_mode == "smooth"
    answered = interface.answers(scenario)
    decides = interface.dispatches, interface.commits, *(name in answered for name in scenario.markets)
    rules = record(
        RULES,
        policy_decides=sum(flag << bit for bit, flag in enumerate(decides)),
        absolute=interface.action_mode == "absolute",
        smooth=smooth,
        sets_battery=interface.setpoint == "battery",
        curtail_at=interface.curtail * (1 + len(sites.fullest.stores)),
        dead_band=interface.dead_band(scenario.market.day_ahead),
        store_dead_band=SMOOTH_DEAD_BAND * smooth,
        facts_at=len(log_names(sites.fullest)) if interface.version else 0,
        weights=at.reward_weights(sites.cases[0].scenario.objective),
    )
    return as_array(rules)
