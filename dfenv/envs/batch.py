"""A batch of environments as a policy meets it: actions go in, and observations and rewards come out."""

import copy
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from dfenv import released
from dfenv.envs.interface import Interface
from dfenv.envs.lanes import ZERO_COLUMN, Lanes
from dfenv.envs.observation import BOUND
from dfenv.envs.options import chosen_entries, flat_actions
from dfenv.envs.sight import Sights
from dfenv.envs.sites import Sites
from dfenv.envs.state import FACTS, OVER, State, lanes_where
from dfenv.envs.views import case_in, scenario_in, view_of
from dfenv.envs.zero_rewards import ZeroRewards
from dfenv.errors import InputError, UnsuitableError
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.trajectory import log_names, shown
from dfenv.simulation.view import View

_FLOAT32 = np.dtype(np.float32)
UNNAMED = "an object"
"""What a space records of an agent that was not given by its name."""


class Snapshot(NamedTuple):
    """All of a batch that changes as it runs."""

    made_for: int
    arrays: tuple[bytes, ...]
    agents: tuple[dict, ...]


class Batch:
    """`count` environments on `sites`. Every environment is built on one.

    With `plain_reward`, the reward is that of version 0 whatever the interface: minus the cost.
    """

    def __init__(
        self, sites: Sites, interface: Interface, count: int = 1, logged: int = 0, plain_reward: bool = False
    ) -> None:
        self.sites, self.interface, self.every = sites, interface, lanes_where(np.ones(count))
        self.sights = Sights(sites, interface.features, interface.version > 0)
        self.layout, self.observation_size = self.sights.layout, self.sights.size
        steps, stores, day_ahead = sites.steps_per_day, len(sites.fullest.stores), "schedule" in self.layout
        if not (day_ahead or interface.dispatches):
            raise InputError(f"{interface.env_id} needs a day-ahead market, and market.day_ahead is false.")
        if interface.curtail and not all(case.plant["curtails_freely"] for case in sites.cases):
            raise UnsuitableError('curtail=True needs a scenario with grid.curtail_pv = "free"')
        if len({(*case.own_terms.names, case.plant["by_co2"]) for case in sites.cases}) > 1:
            raise InputError("Sites in one batch need the same charges and the same objective.")
        self.action_size = interface.action_size(steps, stores)
        self.choices = interface.choices(steps, stores, day_ahead)
        self.info_columns = _info_columns(sites.fullest, interface.version)
        self._info_values = itemgetter(*self.info_columns.values())

        prepays = interface.version > 0 and not plain_reward
        self.lanes = Lanes(sites, self.sights, interface, count, logged, prepays)
        self._zero = ZeroRewards(self.lanes) if prepays else None
        self._shows_next_opening = prepays and not interface.dispatches

    def step(self, indices: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Apply their rows of `entries` in these lanes. Returns all lanes' observations and rewards."""
        count = len(entries)
        observations, rewards = np.empty((count, self.observation_size), _FLOAT32), np.zeros(count)
        self.lanes.step(indices, entries, rewards, observations)
        if self._shows_next_opening and len(indices):
            self._show_next_openings(observations)
        return observations, rewards

    def open(
        self,
        indices: np.ndarray,
        draws: np.ndarray,
        observations: np.ndarray,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Begin new episodes in these lanes, from a row of uniform `draws` each, and observe them."""
        sites = self.sites
        openings = sites.openings(draws, *sites.chosen(options)) if options else sites.openings(draws)
        if self._zero and self.lanes.ledger:
            self.lanes.ledger.zero_rewards[indices] = self._zero.of(openings)
        self.lanes.open(indices, openings, observations)

    def new_observations(self) -> np.ndarray:
        return np.empty((len(self.every), self.observation_size), _FLOAT32)

    def observe(self) -> np.ndarray:
        """Each lane's flat observation, made anew."""
        self.lanes.observe(self.every, observations := self.new_observations())
        if self._shows_next_opening:
            self._show_next_openings(observations)
        return observations

    def _show_next_openings(self, observations: np.ndarray) -> None:
        """A policy that only commits needs a commit step as its last observation: that of the day after."""
        state, sites = self.state, self.sites
        if OVER not in state.turns.tobytes():
            return
        ended = lanes_where(state.episodes["now"] == state.episodes["stop"])
        state = state._replace(episodes=state.episodes.copy(), proposals_kw=state.proposals_kw.copy())
        lanes, last = state.lanes[ended], state.episodes[ended]
        episodes = sites.episodes_from(lanes["site"], sites.days_of(lanes, last["stop"]))
        episodes["energy_kwh"] = last["energy_kwh"]
        rows = lanes["decisions_start"] + episodes["decision"]
        proposals_kw, decisions = sites.gate_forecasts.covered_kw[rows], sites.tables.decisions[rows]
        if self.lanes.base.has_scheduler:  # asking it would change it, so a level schedule stands in
            covered = np.arange(proposals_kw.shape[1]) < (decisions["stop"] - decisions["first"])[:, None]
            proposals_kw[:] = proposals_kw.mean(axis=1, where=covered, keepdims=True)
        state.episodes[ended], state.proposals_kw[ended] = episodes, proposals_kw
        self.lanes.observe(ended, observations, state)

    def entries(self, actions: Any, batch_shape: tuple[int, ...]) -> np.ndarray:
        """A row of finite float32 for each action. A single environment's `batch_shape` is empty."""
        if self.interface.discrete:
            return chosen_entries(actions, batch_shape, self.choices)
        return flat_actions(actions, (*batch_shape, self.action_size))

    def present(self, observations: np.ndarray) -> Any:
        """Flat observations in the form of the observation space."""
        if self.interface.observation_mode == "flat":
            return observations
        return {name: observations[..., part] for name, part in self.layout.items()}

    def info(self, index: int = 0) -> dict[str, Any]:
        info: dict[str, Any] = self.info_columns.copy()  # so that it need not grow
        info.update(zip(self.info_columns, self._info_values(self.lanes.state.reports[index].tolist())))  # noqa: B905
        return info

    def observation_space(self) -> spaces.Space:
        def box(size: int) -> spaces.Box:
            return spaces.Box(-BOUND, BOUND, (size,), np.float32)

        if self.interface.observation_mode == "dict":
            return self._signed(
                spaces.Dict([(name, box(part.stop - part.start)) for name, part in self.layout.items()])
            )
        return self._signed(box(self.observation_size))

    def action_space(self) -> spaces.Space:
        box = spaces.Box(-1.0, 1.0, (self.action_size,), np.float32)
        return self._signed(spaces.Discrete(len(self.choices)) if len(self.choices) else box)

    def spaces_to_learn_in(self) -> tuple[spaces.Space, spaces.Space]:
        """Of observations and actions. The second also records the days, for a policy that is saved."""
        actions = self.action_space()
        vars(actions)["dfenv_days"] = list(map(tuple, self.sites.learnt_days()))
        return self.observation_space(), actions

    def _signed(self, space: spaces.Space) -> spaces.Space:
        """Libraries save a policy's spaces with it, so they record what it was trained in, as plain data."""
        agents = {name: getattr(self.interface, name) for name in ("scheduler", "dispatcher")}
        names: dict[str, Any] = {
            name: each if isinstance(each, str | None) else UNNAMED for name, each in agents.items()
        }
        vars(space)["dfenv_interface"] = asdict(replace(self.interface, **names, scaling=None))
        return space

    @property
    def state(self) -> State:
        return self.lanes.state

    @property
    def over(self) -> np.ndarray:
        """For each lane, whether it has no episode running."""
        return np.asarray(self.lanes.state.turns == OVER)

    def case(self, index: int) -> Case:
        return case_in(index, self.state, self.sites)

    def view(self, index: int) -> View:
        """What an agent would know in lane `index`."""
        return view_of(index, self.state, self.sites)

    def scenario(self, index: int) -> Scenario:
        return scenario_in(index, self.state, self.sites)

    def site_name(self, index: int) -> str | None:
        """That of the lane's latest episode, if it has had one."""
        site = self.state.lanes["site"].item(index) // self.sites.variants
        return self.sites.names[site] if self.lanes.episodes_begun[index] else None

    def reward_scale(self, index: int) -> float:
        """The reward for saving one unit of the objective."""
        return float(self.sites.lanes[self.state.lanes[index]["site"]]["reward_scale"])

    def snapshot(self) -> Snapshot:
        agents = tuple([copy.deepcopy(each.at_work) for each in self.lanes.base.copies])
        return Snapshot(self._identity, tuple([values.tobytes() for values in self.lanes.arrays]), agents)

    def restore(self, snapshot: Snapshot) -> None:
        copies, arrays = self.lanes.base.copies, self.lanes.arrays
        sizes = [len(content) for content in snapshot.arrays], len(snapshot.agents)
        if snapshot.made_for != self._identity or sizes != ([each.nbytes for each in arrays], len(copies)):
            raise InputError("This state is from an environment with another id, scenario or split.")
        for values, content in zip(arrays, snapshot.arrays, strict=True):
            values.view(np.uint8).data.cast("B")[:] = content
        for each, at_work in zip(copies, snapshot.agents, strict=True):
            each.at_work = copy.deepcopy(at_work)

    @cached_property
    def _identity(self) -> int:
        sites = self.sites
        facts = self.interface.env_id, [case.site.fingerprint for case in sites.cases], sites.days
        return zlib.crc32(repr((*facts, sites.plants.tolist())).encode())


def _info_columns(case: Case, version: int) -> dict[str, int]:
    """Where a report has each key of `info`."""
    names, scenario = log_names(case), case.scenario
    keys = [
        name
        for name in ("stored_value", *shown(names, scenario))
        if name not in ("curtailed_kw", "overload_kw")
    ]
    facts = {name: len(names) + place for place, name in enumerate(FACTS)} if version else {}
    return released.renamed({name: names.index(name) for name in keys}, ZERO_COLUMN, scenario) | facts
