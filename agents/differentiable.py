"""The simulation in torch, so that the cost can be back-propagated to the actions."""

from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor

from dfenv.agents.tensors import on_tensors, replaced
from dfenv.agents.torch_markets import most_reserve_kw
from dfenv.agents.torch_model import TorchEpisodes, as_scheduled, as_tensors, earned, observed, rules_of
from dfenv.compiled import rows_of, uncompiled
from dfenv.data.calendar import DAY_AHEAD, lead_steps
from dfenv.envs import actions as meaning
from dfenv.envs.batch import Batch
from dfenv.envs.observation import BOUND, ENERGY_HOURS
from dfenv.envs.vector import make_vector
from dfenv.errors import InputError
from dfenv.model import outcome as at
from dfenv.model.markets import ROOM
from dfenv.simulation.case import Case
from dfenv.simulation.episode import commits_now
from dfenv.simulation.orders import CURTAIL_BELOW_KW, SETPOINT_KW

_moved_setpoint, _moved_power = on_tensors(meaning.moved_setpoint), on_tensors(meaning.moved_power)
_move_store_orders = on_tensors(meaning.move_store_orders)
_moved_level, _moved_trade = on_tensors(meaning.moved_level), on_tensors(meaning.moved_trade)
_SHARED_RULES = ["curtails_freely", "surplus_only", "settles_late", "fines_late"]
_REDRAWS = 20


def refuse_own_terms(batch: Batch) -> None:
    if batch.lanes.own_charges:
        raise InputError(
            "Gradients cannot pass through a charge or an objective of your own, which runs in pandas. "
            "So apg cannot learn it: train with --algo ppo."
        )


def _gate_times(case: Case) -> list[Any]:
    market, further = case.scenario.market, case.scenario.markets.values()
    return [
        market.day_start,
        market.gate_closure,
        *(each.gate or lead_steps(each, case.site) for each in further),
    ]


class DifferentiableEnv:
    """`num_envs` episodes of one length, in step. It takes the arguments of `gym.make_vec`.

    Observations and rewards are tensors that carry gradients to all earlier actions. What no action can
    change (the episode drawn, forecasts, prices, the calendar) comes from a compiled environment that runs
    alongside. So do a base agent's proposals, which therefore count as constants. In version 1, a reward's
    gradient arrives when a schedule is delivered, though its value is paid when that is committed.
    """

    def __init__(
        self,
        env_id: str = "dfenv/Feeder-v0",
        num_envs: int = 1,
        dtype: torch.dtype = torch.float32,
        **arguments: Any,
    ) -> None:
        self.vector = make_vector(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **arguments)
        self.batch, self.dtype, self.num_envs = self.vector.batch, dtype, num_envs
        self.observation_layout = self.batch.layout
        self._interface, self._steps = self.batch.interface, self.batch.sites.steps_per_day
        self._asks_dispatcher = self.batch.lanes.base.asks_dispatcher
        self._proposes_no_trade = (
            not self.batch.lanes.base.trades and self._interface.action_mode != "absolute"
        )
        refuse_own_terms(self.batch)
        if self._interface.observation_mode != "flat" or self._interface.discrete:
            raise InputError(
                "The differentiable environment has flat observations and continuous actions only."
            )
        if self._asks_dispatcher and not self._interface.dispatches:
            raise InputError(
                "Gradients cannot pass through a dispatcher. Choose an agent that tracks its schedule."
            )
        if len({(*gates,) for gates in map(_gate_times, self.batch.sites.cases)}) > 1:
            raise InputError("The differentiable environment needs the same gate and day at every site.")
        if len(np.unique(self.batch.sites.plants[_SHARED_RULES])) > 1:
            raise InputError(
                "The differentiable environment needs the same rules for curtailing, for charging from the "
                "grid and for when prices are known at every site."
            )

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Tensor:
        """Begin new episodes, and return their observations."""
        observations, _ = self.vector.reset(seed=seed, options=options)
        state = self.batch.state
        for attempt in range(_REDRAWS + 1):
            if not (uneven := self._clocks_change()).any():
                break
            if attempt == _REDRAWS:
                raise InputError(
                    "The differentiable environment needs days of one length. Pass fewer days, or set "
                    'time.days = "standard".'
                )
            observations, _ = self.vector.reset(options={**(options or {}), "reset_mask": uneven})
        first, lengths = state.episodes["first"], state.episodes["stop"] - state.episodes["first"]
        if np.ptp(lengths):
            raise InputError("The differentiable environment needs episodes of one length. Pass days.")
        self._length, self._done = int(lengths[0]), 0
        rows = (state.lanes["series_start"] + first)[:, None] + np.arange(-1, self._length)
        tables = self.batch.sites.tables
        series, energy_kwh = rows_of(tables.series, rows[:, 1:]), state.episodes["energy_kwh"]
        self._episodes = TorchEpisodes(
            state.plants, series, energy_kwh, state.stores, tables.columns[rows], self._tensor, state.markets
        )
        self._lanes = as_tensors(state.lanes, self._tensor)
        self._rules = rules_of(self.batch)
        self._schedule_kw = torch.zeros(
            self.num_envs, 0 if self._episodes.plant.day_ahead else self._length, dtype=self.dtype
        )
        self._row = self.batch.sites.cases[state.lanes["site"][0]].calendar.first_decision(first[0])
        self._follow_base_agent()
        return self._observe(observations)

    def _clocks_change(self) -> np.ndarray:
        """The lanes with a day of 23 or 25 hours, which would fall out of step."""
        state, sites = self.batch.state, self.batch.sites
        days = (sites.days_of(state.lanes, state.episodes[name]) for name in ("now", "stop"))
        lanes = zip(state.lanes["site"], *days, strict=True)
        starts = (sites.cases[site].calendar.starts[first : stop + 1] for site, first, stop in lanes)
        return np.array([(np.diff(each) != self._steps).any() for each in starts])

    def step(self, actions: Tensor) -> tuple[Tensor, Tensor, bool]:
        """The observations, the rewards, and whether the episodes are over."""
        state, episodes, entries = self.batch.state, self._episodes, actions.to(self.dtype).clamp(-1, 1)
        committing, order = self._committing, self._proposed_order()
        proposed_kw = self._tensor(state.proposals_kw[:, : self._steps])
        observations, paid, *_ = self.vector.step(actions.detach().numpy())

        if committing:
            gate, self._row = self._gate(self._row), self._row + 1
            self._commit(*gate, self._wanted(*gate, proposed_kw, entries[:, -self._steps :]))
        self._follow_base_agent()
        span = slice(self._done, max(int(state.episodes["now"][0] - state.episodes["first"][0]), 0))
        outcome: dict[int, Any] = {}
        if span.stop > span.start:
            setpoints_kw = schedule_kw = self._schedule_kw[:, span]
            if self._interface.dispatches:
                setpoints_kw = _moved_setpoint(
                    order[SETPOINT_KW], entries[:, :1], self._lanes, episodes.plant, self._rules
                )
                episodes.move_stores_to(span.start)
                _move_store_orders(
                    entries[:, 1:].split(1, dim=1), order, episodes.stores, self._rules.store_dead_band
                )
                if place := self._rules.curtail_at:
                    level_kw, entry = episodes.level(order, schedule_kw, span), entries[:, place : place + 1]
                    order[CURTAIL_BELOW_KW] = _moved_level(level_kw, entry, self._lanes, self._rules)
            outcome = episodes.bill(span, order, episodes.move(span, order, setpoints_kw), schedule_kw)
        self._done = span.stop
        if over := self._done == self._length:
            outcome[at.STORED_VALUE] = episodes.stored_value()

        reward = earned(outcome, self._rules.weights) * self._lanes.reward_scale[:, 0]
        if self.batch.lanes.ledger:
            reward = reward - reward.detach() + self._tensor(paid)
        return self._observe(observations), reward, over

    @property
    def _committing(self) -> bool:
        return bool(uncompiled(commits_now)(self.batch.state.episodes[0]))

    def _gate(self, row: int) -> tuple[int, slice]:
        """The market of that row in the first lane's calendar, and what it covers of the episode."""
        state = self.batch.state
        gate, first = (
            self.batch.sites.tables.decisions[state.lanes["decisions_start"][0] + row],
            state.episodes["first"][0],
        )
        return int(gate["market"]), slice(int(gate["first"] - first), int(gate["stop"] - first))

    def _wanted(self, place: int, span: slice, proposed_kw: Tensor, entries: Tensor) -> Tensor:
        """What the policy's entries ask for at a gate."""
        episodes, proposed_kw = self._episodes, proposed_kw[:, : span.stop - span.start]
        if place == DAY_AHEAD or episodes.markets is None:
            return self._moved_schedule(proposed_kw, entries)
        if not (market := episodes.markets.each[place]).is_trade:
            return proposed_kw + entries * most_reserve_kw(market, episodes.plant)
        if self._proposes_no_trade:
            proposed_kw = self._schedule_kw[:, span]
        if span.stop - span.start > 1:
            return self._moved_schedule(proposed_kw, entries)
        moved_kw: Tensor = _moved_trade(proposed_kw, entries[:, :1], self._lanes, self._rules)
        return moved_kw

    def _commit(self, place: int, span: slice, wanted_kw: Tensor) -> None:
        episodes, intervals = self._episodes, self._episodes.intervals(span)
        if place == DAY_AHEAD or episodes.markets is None:
            self._schedule_kw = replaced(
                self._schedule_kw, span, as_scheduled(wanted_kw, intervals, episodes.plant)
            )
        elif (market := episodes.markets.each[place]).is_trade:
            held_kw, wanted_kw = (
                self._schedule_kw[:, span],
                wanted_kw.clamp(intervals.least_schedule_kw, intervals.most_schedule_kw),
            )
            bought_kw = episodes.markets.book(place, span, wanted_kw - held_kw)
            self._schedule_kw = replaced(self._schedule_kw, span, held_kw + bought_kw)
        else:
            episodes.markets.book(
                place, span, wanted_kw.clamp(min=0).minimum(most_reserve_kw(market, episodes.plant))
            )

    def _follow_base_agent(self) -> None:
        """Enter what it has decided in the compiled environment. What it asked for counts as a constant."""
        state, lanes = self.batch.state, self.batch.every[:, None]
        rows, self._row = range(self._row, state.episodes["decision"][0]), state.episodes["decision"][0]
        for place, span in map(self._gate, rows):
            if not 0 <= span.start < self._length:
                continue
            own, bought_kw = state.episodes["first"][:, None] + np.arange(span.start, span.stop), 0.0
            if state.markets is not None:
                sold_kw = state.markets["sold_kw"][lanes, :, own % ROOM] * (
                    own[..., None] < state.markets["decided"][:, None]
                )
                bought_kw = (sold_kw * state.markets["trades"][:, None]).sum(axis=2)
            if place == DAY_AHEAD or state.markets is None:
                wanted_kw = self._tensor(
                    state.schedules_kw[lanes, own - state.episodes["origin"][:, None]] - bought_kw
                )
            else:
                wanted_kw = self._tensor(sold_kw[..., place])
                if state.markets["trades"][0, place]:
                    held_kw = self._schedule_kw[:, span]
                    wanted_kw += held_kw.detach() if self.batch.lanes.base.trades else held_kw
            self._commit(place, span, wanted_kw)

    def _proposed_order(self) -> list[Tensor]:
        """What zero would hold, a column for each entry of an order. Tracking alone has a gradient."""
        state = self.batch.state
        rows = np.clip(state.episodes["now"] - state.lanes["orders_first"], 0, state.orders.shape[1] - 1)
        order = list(self._tensor(state.orders[self.batch.every, rows]).split(1, dim=1))
        if self._done < self._schedule_kw.shape[1]:
            scheduled_kw = self._schedule_kw[:, self._done : self._done + 1]
            tracked_kw = scheduled_kw.detach() if self._asks_dispatcher else scheduled_kw
            order[SETPOINT_KW] = torch.where(order[SETPOINT_KW].isnan(), tracked_kw, order[SETPOINT_KW])
        return order

    def _moved_schedule(self, proposal_kw: Tensor, entries: Tensor) -> Tensor:
        if self._rules.smooth:
            return proposal_kw + self._lanes.shape_kw * (
                entries @ self._tensor(self.batch.lanes.rulebook.shapes)
            )
        moved_kw: Tensor = _moved_power(proposal_kw, entries, self._lanes.reach_kw, self._lanes, self._rules)
        return moved_kw

    def _observe(self, observations: np.ndarray) -> Tensor:
        """The compiled observations, with every entry that depends on an action worked out again."""
        state, episodes, layout = self.batch.state, self._episodes, self.observation_layout
        plant, scale_kw = episodes.plant, self._lanes.scale_kw
        place, covered = self._gate(self._row) if self._committing else (None, slice(self._done, None))
        window = slice(covered.start, covered.start + self._steps)
        ahead_kw = self._schedule_kw[:, self._done : self._done + self._steps]

        parts = observed(episodes, scale_kw, list(self.batch.sites.fullest.stores), layout)
        if episodes.markets and episodes.markets.reserves:
            parts["reserved"] = sum(each.sold_kw[:, window] for each in episodes.markets.reserves) / scale_kw
        if (
            place is not None
            and place >= len(self.batch.sites.fullest.scenario.reserves)
            and self._proposes_no_trade
        ):
            parts["schedule"] = self._schedule_kw[:, window] / scale_kw
        elif (
            place == DAY_AHEAD and ahead_kw.shape[1]
        ):  # the energy is then that which is expected at midnight
            rows = state.lanes["decisions_start"] + state.episodes["decision"]
            span = slice(self._done, self._done + ahead_kw.shape[1])
            forecast_kw = self._tensor(self.batch.sites.gate_forecasts.waiting_kw[rows, : ahead_kw.shape[1]])
            energy_kwh = episodes.operate(
                ahead_kw - forecast_kw, forecast_kw, episodes.energy_kwh, episodes.intervals(span)
            )[1]
            parts["stored"] = energy_kwh / (ENERGY_HOURS * scale_kw)
            parts["headroom"] = (plant.capacity_kwh - energy_kwh) / (ENERGY_HOURS * scale_kw)
        elif not self._committing and self._done < self._length:
            parts["setpoint"] = self._proposed_order()[SETPOINT_KW] / scale_kw
            if plant.day_ahead:
                parts["schedule"] = ahead_kw / scale_kw
        out = self._tensor(observations)
        for name, values in parts.items():
            out[:, layout[name].start : layout[name].start + values.shape[1]] = values.clamp(-BOUND, BOUND)
        return out

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(values, order="C")).to(self.dtype)
