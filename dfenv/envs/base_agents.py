"""What an action of zero would do: the proposals of the base agents, or of none."""

import copy
import pickle
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import cloudpickle
import numpy as np

from dfenv.baselines.point_forecast import PointMPC
from dfenv.compiled import rows_of, uncompiled
from dfenv.data.calendar import DAY_AHEAD
from dfenv.envs.interface import Interface
from dfenv.envs.point_plans import PointPlans
from dfenv.envs.sites import Sites
from dfenv.envs.state import State
from dfenv.envs.views import future_in, view_of
from dfenv.errors import InputError, UnsuitableError
from dfenv.simulation.agent import Agent
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import AgentLike, Controller
from dfenv.simulation.episode import commits_now, longest_day
from dfenv.simulation.orders import (
    BY_GRID,
    FIRST_STORE_ORDER,
    SETPOINT_KW,
    WANTED,
    store_orders,
    tracking_orders,
)

_NEVER = np.iinfo(np.int64).max


class AgentCopies:
    """One agent in every lane: fitted once for each site, and a fresh copy of that for each episode."""

    def __init__(self, agent: AgentLike, sites: Sites) -> None:
        self._sites, self.fitted = sites, _Fitted(agent, sites.cases)
        self.at_work: dict[int, tuple[int, Controller]] = {}
        """For each lane, the number of its episode and its agent."""

    def in_lane(self, index: int, state: State, episode: int) -> Controller:
        if self.at_work.get(index, (0,))[0] != episode:
            lane = state.lanes[index]
            controller = copy.deepcopy(self.fitted.by_site[lane["site"]])
            controller.reset(future_in(index, state, self._sites), int(lane["seed"]))
            self.at_work[index] = episode, controller
        return self.at_work[index][1]

    def ignores_its_seed(self) -> bool:
        """Whether the seed of an episode leaves no trace in the agent, so that it cannot matter."""
        agents = [copy.deepcopy(self.fitted.by_site[0]) for _ in range(2)]
        for seed, controller in enumerate(agents):
            controller.reset(None, seed)
        try:
            return bool(cloudpickle.dumps(agents[0]) == cloudpickle.dumps(agents[1]))
        except (pickle.PicklingError, TypeError):
            return False


class _Fitted:
    """The agent as it was fitted for each site. It never changes, so copies of an environment share it."""

    def __init__(self, agent: AgentLike, cases: Sequence[Case]) -> None:
        controller = Controller(agent)
        try:
            self.by_site = [copy.deepcopy(controller) for _ in cases]
        except TypeError as error:
            raise InputError(
                f'Each environment needs its own copy of the agent "{controller.name}", which cannot be '
                f"copied ({error}). Give it a __deepcopy__ method, or open such things in reset."
            ) from error
        for fitted, case in zip(self.by_site, cases, strict=True):
            fit(fitted, case)

    def __deepcopy__(self, memo: dict) -> "_Fitted":
        return self


class BaseAgents:
    """The scheduler and the dispatcher. With neither, zero commits the forecast and tracks it."""

    def __init__(self, sites: Sites, interface: Interface) -> None:
        self._sites = sites
        schedules, dispatches = interface.agents(sites.fullest.scenario.market.day_ahead)
        self._scheduler = None if schedules is None else AgentCopies(schedules, sites)
        self._dispatcher = self._scheduler if dispatches == schedules else None
        if dispatches != schedules and dispatches is not None:
            self._dispatcher = AgentCopies(dispatches, sites)
        if self._dispatcher and all(fitted.tracks for fitted in self._dispatcher.fitted.by_site):
            self._dispatcher = None
        self.has_scheduler, self.asks_dispatcher = schedules is not None, self._dispatcher is not None

        agent = self._scheduler and self._scheduler.fitted.by_site[0].agent
        self.trades = bool(agent and type(agent).trade is not Agent.trade)
        """Whether zero may change the schedule at a trade's gate."""
        self._plans = None
        if isinstance(agent, PointMPC) and PointPlans.can_stand_in(agent, sites):
            self._plans, self._scheduler = PointPlans(sites, agent.horizon_hours), None
        absolute = interface.action_mode == "absolute"
        self._from_nothing = absolute and interface.commits
        self._from_nothing_in = set(interface.answers(sites.fullest.scenario) if absolute else ())

        self._order = tracking_orders(1, len(sites.fullest.stores))[0]
        if interface.setpoint == "battery" or (absolute and interface.dispatches):
            self._order[BY_GRID], self._order[SETPOINT_KW] = interface.setpoint == "grid", 0.0
        if interface.defer_stores:
            if not sites.fullest.stores:
                raise UnsuitableError("defer_stores=True needs a scenario with a store beside the battery")
            if self._dispatcher:
                raise InputError(
                    f'The base agent "{self._dispatcher.fitted.by_site[0].name}" gives the stores\' orders. '
                    "Pass base_agent=None, or leave out defer_stores=True."
                )
            store_orders(self._order)[:, WANTED] = 0.0
        self.zero_order = self._order[: 0 if self._dispatcher else None]
        """What zero holds in every interval; empty if a dispatcher says that."""

    @property
    def copies(self) -> list[AgentCopies]:
        """The agents that are asked in Python."""
        return [each for each in dict.fromkeys((self._scheduler, self._dispatcher)) if each]

    def for_other_lanes(self) -> "BaseAgents":
        """The same agents and plans, with nobody at work yet."""
        return copy.deepcopy(
            self, {id(self._plans): self._plans} | {id(each.at_work): {} for each in self.copies}
        )

    def compiling_meanwhile(self, state: State) -> AbstractContextManager[None]:
        """A block during which another core compiles the solver, if that is needed."""
        return self._plans.compiling_meanwhile(state) if self._plans else nullcontext()

    def new_orders(self, count: int) -> np.ndarray:
        """The `orders` of a `State`."""
        return np.tile(
            self._order, (count, longest_day(self._sites.steps_per_day) if self._dispatcher else 1, 1)
        )

    def open(self, lanes: np.ndarray) -> None:
        if not self._dispatcher:  # their first row of orders serves for ever
            lanes["orders_first"] = lanes["orders_stop"] = _NEVER

    def propose(self, indices: np.ndarray, state: State, episodes_begun: np.ndarray) -> None:
        """Write a proposal for the decision that is due in each of these lanes."""
        episodes, committing = state.episodes, indices
        if self._dispatcher:
            flags = uncompiled(commits_now)(rows_of(episodes, indices))
            committing = indices[flags]
            for index in indices[~flags].tolist():
                self._propose_orders(
                    self._dispatcher.in_lane(index, state, int(episodes_begun[index])), index, state
                )
        if not len(committing):
            return
        decisions = state.lanes["proposed"][committing] = episodes["decision"][committing]
        rows = state.lanes["decisions_start"][committing] + decisions
        if state.markets is not None:
            further = self._sites.tables.decisions["market"][rows] != DAY_AHEAD
            for index in committing[further].tolist():
                self._propose_in_market(index, state, int(episodes_begun[index]))
            committing, rows = committing[~further], rows[~further]
        if self._plans:
            self._plans.propose(committing, rows, state)
        elif self._scheduler:
            for index in committing.tolist():
                controller = self._scheduler.in_lane(index, state, int(episodes_begun[index]))
                schedule_kw = controller.commit(view_of(index, state, self._sites))
                state.proposals_kw[index, : len(schedule_kw)] = schedule_kw
        else:
            state.proposals_kw[committing] = (
                0.0 if self._from_nothing else self._sites.gate_forecasts.covered_kw[rows]
            )

    def _propose_in_market(self, index: int, state: State, episode: int) -> None:
        """After a trade's own intervals comes the rest of the schedule, which the observation shows."""
        view, row = view_of(index, state, self._sites), state.proposals_kw[index]
        assert view.gate is not None
        controller = (
            self._scheduler.in_lane(index, state, episode) if self._scheduler else Controller(Agent())
        )
        own_kw = controller.decide(view) * (view.gate.market not in self._from_nothing_in)
        if view.gate.market in view.scenario.trades:
            own_kw = np.append(own_kw, view.schedule_kw[view.gate.span.stop :])[: len(row)]
        row[: len(own_kw)], row[len(own_kw) :] = own_kw, 0.0

    def _propose_orders(self, controller: Controller, index: int, state: State) -> None:
        orders, lane = controller.dispatch(view_of(index, state, self._sites)), state.lanes[index]
        own = state.orders[index, : len(orders)]
        # A site that lacks the first store of the others has its orders at the end.
        own[:] = self._order
        own[:, :FIRST_STORE_ORDER] = orders[:, :FIRST_STORE_ORDER]
        own[:, own.shape[1] - orders.shape[1] + FIRST_STORE_ORDER :] = orders[:, FIRST_STORE_ORDER:]
        lane["orders_first"] = now = state.episodes[index]["now"]
        lane["orders_stop"] = now + len(orders)
