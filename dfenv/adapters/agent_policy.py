"""An agent as a policy: the actions with which an environment does what the agent decides."""

import warnings
from typing import Any

import numpy as np

from dfenv.adapters.wrapper_replay import Inverse
from dfenv.adapters.wrapper_stack import Stack, stacks_of
from dfenv.compiled import Record
from dfenv.envs.actions import SETPOINT_REACH, SMOOTH_DEAD_BAND, across_dead_band, offset_entry
from dfenv.envs.base_agents import AgentCopies
from dfenv.envs.batch import Batch
from dfenv.envs.state import order_row
from dfenv.envs.views import simulation_in
from dfenv.errors import InputError
from dfenv.model.battery import operate, power_limits
from dfenv.model.curtailment import curtailment_level
from dfenv.model.store import CHARGE, DISCHARGE
from dfenv.simulation.controller import AgentLike
from dfenv.simulation.episode import Simulation, at_rows, scheduled_now
from dfenv.simulation.orders import (
    BY_GRID,
    CURTAIL_BELOW_KW,
    FIRST_STORE_ORDER,
    LEAST,
    MAX_GRID_KW,
    MIN_GRID_KW,
    MOST,
    battery_order,
    direct_stores,
    setpoint_of,
    store_orders,
)
from dfenv.simulation.view import View, covered_slots


class AgentPolicy:
    """An agent behind Stable-Baselines3's `predict`. It reads the environment, not the observation."""

    def __init__(self, agent: AgentLike, stacks: list[Stack], single: bool) -> None:
        self.agent, self._stacks, self._single = agent, stacks, single
        self._members = [(_Entries(agent, stack.batch), Inverse(stack)) for stack in stacks]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The action with which the environment does what the agent decides, and no state."""
        if ask := self._stacks[0].ask:
            for stack, own in zip(self._stacks, ask("get_state"), strict=True):
                stack.base.set_state(own)
        found = [inverse(*row) for entries, inverse in self._members for row in zip(*entries(), strict=True)]
        if max(missed for _, missed in found) > 1e-5:
            smooth = self._stacks[0].batch.interface.action_mode == "smooth"
            warnings.warn(
                "The agent's decision is beyond the reach of an action, and was clipped."
                + ' Make the environment with action_mode="offset", which reaches further.' * smooth,
                stacklevel=2,
            )
        actions = np.array([action for action, _ in found])
        part = next(iter(observation.values())) if isinstance(observation, dict) else observation
        space = self._stacks[0].space("observation")
        alone = self._single and np.ndim(part) <= len(space.shape or (1,))
        return actions[0] if alone else actions, None


def as_policy(agent: AgentLike, env: Any) -> AgentPolicy:
    """Fit `agent`, and return a policy whose `predict` makes `env` do what the agent decides."""
    if not (stacks := stacks_of(env)):
        raise InputError(
            f'as_policy needs a dfenv environment, such as gym.make("dfenv/Feeder-v1"), not {env!r}.'
        )
    return AgentPolicy(agent, stacks, single=len(stacks) == len(stacks[0].batch.over) == 1)


class _Entries:
    """The agent's decisions in one batch, as the entries that reach the simulation."""

    def __init__(self, agent: AgentLike, batch: Batch) -> None:
        self._batch, self._agents, self._rules = (
            batch,
            AgentCopies(agent, batch.sites),
            batch.lanes.rulebook.rules[0],
        )

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        """A row for each lane; and which of its entries this step reads."""
        batch, steps, begun = self._batch, self._batch.sites.steps_per_day, self._batch.lanes.episodes_begun
        if not begun.all():
            raise InputError(
                "The environment given to as_policy has no episode yet. Reset that same one first."
            )
        entries, committing = np.zeros((len(begun), batch.action_size)), np.zeros((len(begun), 1), bool)
        for index in np.flatnonzero(~batch.over).tolist():
            controller, view = self._agents.in_lane(index, batch.state, int(begun[index])), batch.view(index)
            committing[index] = view._at_gate
            if view._at_gate:
                self._match_schedule(index, view, controller.decide(view), entries[index, -steps:])
            else:
                self._match_order(index, controller.dispatch(view)[0], entries[index])
        scheduling = np.arange(batch.action_size) >= batch.action_size - steps * batch.interface.commits
        return entries, (scheduling == committing) | batch.over[:, None]

    def _match_schedule(self, index: int, view: View, wanted_kw: np.ndarray, entries: np.ndarray) -> None:
        state, slots = self._batch.state, covered_slots(view)
        lane, change_kw = state.lanes[index], wanted_kw - state.proposals_kw[index, : len(wanted_kw)]
        if view.gate and (reserve := view.scenario.reserves.get(view.gate.market)):
            entries[slots] = change_kw / (view.battery.power_kw / reserve.power_margin or 1.0)
        elif len(slots) == 1 and self._rules["smooth"]:
            entries[0] = across_dead_band(change_kw[0] / lane["scale_kw"], SMOOTH_DEAD_BAND)
        elif len(slots) == 1:
            entries[0] = self._entries(change_kw[0], lane["scale_kw"], SETPOINT_REACH * lane["reach_kw"])
        elif self._rules["smooth"]:
            shapes_kw = lane["shape_kw"] * self._batch.lanes.rulebook.shapes[:, slots]
            entries[:] = np.linalg.lstsq(shapes_kw.T, change_kw, rcond=None)[0]
        else:
            entries[slots] = self._entries(change_kw, lane["scale_kw"], lane["reach_kw"])

    def _match_order(self, index: int, wanted: np.ndarray, action: np.ndarray) -> None:
        """The other kind of setpoint differs by the prosumption, which only this adapter may know."""
        state, rules = self._batch.state, self._rules
        lane, simulation = state.lanes[index], simulation_in(index, state, self._batch.sites)
        episode, plant = simulation.episode, simulation.plant
        proposed, scheduled_kw = (
            state.orders[index, order_row(lane, episode)],
            scheduled_now(episode, simulation.schedule_kw),
        )
        proposed = np.append(
            proposed[:FIRST_STORE_ORDER], proposed[len(proposed) - len(wanted) + FIRST_STORE_ORDER :]
        )
        proposed_kw, setpoint_kw = setpoint_of(proposed, scheduled_kw), setpoint_of(wanted, scheduled_kw)
        others_kw, stores = _directed(simulation, wanted, setpoint_kw)
        interval = simulation.series[episode["now"]]
        limits_kw = power_limits(interval["prosumption_kw"], interval, plant)
        battery_kw = np.clip(battery_order(wanted, setpoint_kw, others_kw), *limits_kw)
        if rules["sets_battery"]:
            action[0], setpoint_kw = battery_kw / (plant["power_kw"] or 1.0), battery_kw
        else:
            reach_kw, kind = SETPOINT_REACH * lane["reach_kw"], [BY_GRID, MIN_GRID_KW, MAX_GRID_KW]
            if (wanted[kind] != proposed[kind]).any() or abs(setpoint_kw - proposed_kw) > reach_kw:
                setpoint_kw = battery_kw + proposed[BY_GRID] * others_kw
            change_kw = setpoint_kw - proposed_kw
            entry = (
                change_kw / lane["nudge_kw"]
                if rules["smooth"]
                else self._entries(change_kw, lane["scale_kw"], reach_kw)
            )
            action[0] = across_dead_band(entry, rules["dead_band"])
        if plant["curtails_freely"]:
            # Only the levels between which PV is left to curtail differ in their effect.
            span_kw = (
                others_kw
                + operate(battery_kw, episode["energy_kwh"], plant)[0]
                + np.array([0, interval["pv_kw"]])
            )
            levels_kw = [
                curtailment_level(each[CURTAIL_BELOW_KW], scheduled_kw, interval, plant)
                for each in (proposed, wanted)
            ]
            if np.ptp(effective_kw := np.clip(levels_kw, *span_kw)) > 1e-6 * lane["scale_kw"]:
                self._match_level(levels_kw[0], effective_kw[1], lane, action)
        if stores is not None:
            entries = _store_entries(simulation, proposed, setpoint_kw, stores["power_kw"])
            last = 1 + len(self._batch.sites.fullest.stores)
            action[last - len(entries) : last] = across_dead_band(entries, rules["store_dead_band"])

    def _match_level(self, proposed_kw: float, wanted_kw: float, lane: Record, action: np.ndarray) -> None:
        if not (place := self._rules["curtail_at"]):
            warnings.warn(
                "The agent curtails otherwise than the rule, and was ignored. Make the environment with "
                "curtail=True.",
                stacklevel=2,
            )
            return
        scale_kw, reach_kw = lane["scale_kw"], lane["reach_kw"]
        offset = (wanted_kw - np.clip(proposed_kw, -reach_kw, reach_kw)) / scale_kw
        entry = offset_entry(offset, scale_kw / (SETPOINT_REACH * reach_kw))
        action[place] = across_dead_band(entry, self._rules["store_dead_band"])

    def _entries(self, change_kw: Any, scale_kw: float, reach_kw: float) -> np.ndarray:
        absolute = self._rules["absolute"]
        return np.asarray(
            change_kw / reach_kw if absolute else offset_entry(change_kw / scale_kw, scale_kw / reach_kw)
        )


def _directed(simulation: Simulation, order: np.ndarray, setpoint_kw: float) -> tuple[float, Any]:
    """What all but the battery would draw under `order`, and the stores with their powers."""
    episode, stores = simulation.episode, simulation.stores
    stores = None if stores is None else at_rows(stores, simulation.columns[episode["now"]])
    interval = simulation.series[episode["now"]]
    return direct_stores(
        order, setpoint_kw, interval, episode["energy_kwh"], simulation.plant, stores
    ), stores


def _store_entries(
    simulation: Simulation, proposed: np.ndarray, setpoint_kw: float, wanted_kw: np.ndarray
) -> np.ndarray:
    """Each store's entry changes what is left for the others to balance, so this goes round."""
    order, unmoved, entries = proposed.copy(), store_orders(proposed), np.zeros(len(wanted_kw))
    for place in list(range(len(entries))) * len(entries):
        store, power_kw = _directed(simulation, order, setpoint_kw)[1][place], wanted_kw[place]
        lowest_kw, highest_kw = -store["now"][DISCHARGE], store["now"][CHARGE]
        if abs(power_kw - store["power_kw"]) > 1e-9:
            side = LEAST if power_kw > store["power_kw"] else MOST
            bound_kw = min(max(unmoved[place, side], lowest_kw), highest_kw)
            entries[place] = (power_kw - bound_kw) / (highest_kw - lowest_kw)
            store_orders(order)[place] = unmoved[place]
            store_orders(order)[place, side] = power_kw
    return entries
