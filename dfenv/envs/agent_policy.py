"""An agent as a policy: the actions with which an environment does what the agent decides."""

import warnings
from typing import Any

import numpy as np

from dfenv.envs.batch import Batch
from dfenv.envs.crew import Crew
from dfenv.envs.interface import SETPOINT_REACH, SMOOTH_DEAD_BAND, across_dead_band, offset_action
from dfenv.envs.shadow import Inverse
from dfenv.envs.stack import Stack, stacks_of
from dfenv.errors import InputError
from dfenv.model.store import CHARGE, DISCHARGE, LEAST, MOST
from dfenv.simulation.controller import AgentLike
from dfenv.simulation.orders import battery_order, direct_stores
from dfenv.simulation.view import tomorrows_slots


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
        self._batch, self._crew = batch, Crew(agent, batch.cases)

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        """A row for each lane; and which of its entries this step reads."""
        batch, steps = self._batch, self._batch.cases[0].steps_per_day
        if not batch.state.lanes["episodes"].all():
            raise InputError(
                "The environment given to as_policy has no episode yet. Reset that same one first."
            )
        entries = np.zeros((len(batch.over), batch.action_size))
        for index in np.flatnonzero(~batch.over).tolist():
            self._decide(index, entries[index])
        scheduling = np.arange(batch.action_size) >= batch.action_size - steps * batch.interface.commits
        return entries, (scheduling == batch.state.episodes["committing"][:, None]) | batch.over[:, None]

    def _decide(self, index: int, action: np.ndarray) -> None:
        batch = self._batch
        lane, view, controller = (
            batch.state.lanes[index],
            batch.view(index),
            self._crew.for_lane(index, batch.state.lanes[index], batch.future),
        )
        steps, power_kw = view.steps_per_day, view.battery.power_kw
        if view.committing:
            change_kw = controller.commit(view) - batch.tomorrow_kw(index)
            if batch.rules["smooth"]:
                shapes_kw = lane["shape_kw"] * batch.tables.shapes[:, tomorrows_slots(view)]
                action[-steps:] = np.linalg.lstsq(shapes_kw.T, change_kw, rcond=None)[0]
            else:
                action[-steps:][tomorrows_slots(view)] = self._entries(
                    change_kw, lane["scale_kw"], lane["reach_kw"]
                )
            return
        # The other kind of setpoint differs by the prosumption, which only this adapter may know.
        stores = batch.stores(index).copy()
        by_grid, setpoint_kw, given = controller.dispatch(view, stores)
        band_kw = np.array(given)
        others_kw = self._direct(index, by_grid, setpoint_kw, band_kw, stores)
        battery_kw = min(max(battery_order(by_grid, setpoint_kw, band_kw, others_kw), -power_kw), power_kw)
        if batch.interface.setpoint == "battery":
            action[0], setpoint_kw = battery_kw / (power_kw or 1.0), battery_kw
        else:
            reach_kw = SETPOINT_REACH * lane["reach_kw"]
            if (
                by_grid != lane["by_grid"]
                or (band_kw != lane["band_kw"]).any()
                or abs(setpoint_kw - lane["setpoint_kw"]) > reach_kw
            ):
                setpoint_kw = battery_kw + lane["by_grid"] * others_kw
            change_kw = setpoint_kw - lane["setpoint_kw"]
            entry = (
                change_kw / lane["nudge_kw"]
                if batch.rules["smooth"]
                else self._entries(change_kw, lane["scale_kw"], reach_kw)
            )
            action[0] = across_dead_band(entry, batch.rules["dead_band"])
        if len(stores):
            entries = action[1 : 1 + batch.state.stores.shape[1]]
            self._match_stores(index, setpoint_kw, stores["power_kw"], entries)
            entries[:] = across_dead_band(entries, SMOOTH_DEAD_BAND * batch.rules["smooth"])

    def _direct(
        self, index: int, by_grid: bool, setpoint_kw: float, band_kw: np.ndarray, stores: np.ndarray
    ) -> float:
        """Set the powers in `stores`, and return what all but the battery then draws."""
        state, tables = self._batch.state, self._batch.tables
        episode = state.episodes[index]
        now = state.lanes[index]["series_start"] + episode["now"]
        prosumption_kw = float(tables.series[now]["prosumption_kw"])
        world = prosumption_kw, episode["energy_kwh"], state.plants[index], stores, tables.columns[now]
        return prosumption_kw + (direct_stores(by_grid, setpoint_kw, band_kw, *world) if len(stores) else 0.0)

    def _match_stores(
        self, index: int, setpoint_kw: float, wanted_kw: np.ndarray, entries: np.ndarray
    ) -> None:
        """Each store's entry changes what is left for the others to balance, so this goes round."""
        lane, stores = self._batch.state.lanes[index], self._batch.stores(index).copy()
        unmoved = stores["order"].copy()
        for place in list(range(len(stores))) * len(stores):
            store, power_kw = stores[place], wanted_kw[place]
            self._direct(index, lane["by_grid"], setpoint_kw, lane["band_kw"], stores)
            lowest_kw, highest_kw = -store["now"][DISCHARGE], store["now"][CHARGE]
            if abs(power_kw - store["power_kw"]) > 1e-9:
                side = LEAST if power_kw > store["power_kw"] else MOST
                bound_kw = min(max(unmoved[place, side], lowest_kw), highest_kw)
                entries[place - len(stores)] = (power_kw - bound_kw) / (highest_kw - lowest_kw)
                store["order"] = unmoved[place]
                store["order"][side] = power_kw

    def _entries(self, change_kw: np.ndarray, scale_kw: float, reach_kw: float) -> np.ndarray:
        if self._batch.interface.action_mode == "absolute":
            return np.asarray(change_kw / reach_kw)
        return offset_action(change_kw, scale_kw, reach_kw)
