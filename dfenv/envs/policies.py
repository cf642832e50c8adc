"""Between agents and policies, both ways."""

import warnings
from typing import Any

import numpy as np

from dfenv.envs.batch import Batch, Crew, flat_actions, not_finite
from dfenv.envs.interface import SETPOINT_REACH, Interface, across_dead_band, offset_action
from dfenv.envs.observation import observe
from dfenv.envs.state import State
from dfenv.envs.stepping import act, propose, restart
from dfenv.errors import InputError, UnsuitableError
from dfenv.model.store import CHARGE, DISCHARGE, LEAST, MOST, move_to
from dfenv.simulation.agent import Agent, Setpoint
from dfenv.simulation.controller import AgentLike, Controller
from dfenv.simulation.orders import battery_order, direct_stores
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, tomorrows_slots


class AgentPolicy:
    """An agent behind Stable-Baselines3's `predict`. It reads the environment, not the observation."""

    def __init__(self, agent: AgentLike, batch: Batch) -> None:
        self._batch, self._crew = batch, Crew(agent, batch)
        self.agent = agent

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The action with which the environment does what the agent decides, and no state."""
        lanes = self._batch.state.lanes
        if not lanes["episodes"].all():
            raise InputError(
                "The environment given to as_policy has no episode yet. Reset that same one first."
            )
        actions = np.zeros((len(lanes), self._batch.action_size))
        for index in np.flatnonzero(~lanes["over"]).tolist():
            self._decide(index, actions[index])
        if np.abs(actions).max() > 1 + 1e-6:
            warnings.warn(
                "The agent's decision is beyond the reach of an action, and was clipped.", stacklevel=2
            )
        part = next(iter(observation.values())) if isinstance(observation, dict) else observation
        actions = np.clip(actions, -1, 1).astype(np.float32)
        return actions[0] if np.ndim(part) < 2 and len(lanes) == 1 else actions, None

    def _decide(self, index: int, action: np.ndarray) -> None:
        batch = self._batch
        lane, view, controller = batch.state.lanes[index], batch.view(index), self._crew.for_lane(index)
        steps, power_kw = view.steps_per_day, view.battery.power_kw
        if view.committing:
            change_kw = controller.commit(view) - batch.tomorrow_kw(index)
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
            action[0] = self._entries(setpoint_kw - lane["setpoint_kw"], lane["scale_kw"], reach_kw)
            if view.scenario.market.day_ahead and batch.interface.action_mode == "offset":
                action[0] = across_dead_band(action[0])
        if len(stores):
            self._match_stores(
                index, setpoint_kw, stores["power_kw"], action[1 : 1 + batch.state.stores.shape[1]]
            )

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


class PolicyAgent(Agent):
    """A policy as an agent. It gets the observations, and its actions the meaning, of an environment."""

    def __init__(self, model: Any, interface: Interface) -> None:
        self.model, self.interface = model, interface
        self._batch: Batch | None = None

    def fit(self, training: Training) -> None:
        if not self.interface.dispatches:
            training.require_day_ahead()
        self._case, self._batch = training._case, None
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._memory, self._begun, self._fresh = None, False, True

    def commit(self, view: View) -> np.ndarray:
        self._decide(view, self.interface.commits)
        return self._lane_for(view).tomorrow_kw(0).copy()

    def dispatch(self, view: View) -> Setpoint:
        state = self._decide(view, self.interface.dispatches)
        lane, orders = state.lanes[0], dict(zip(view.stores, state.stores["order"][0].tolist(), strict=True))
        band = zip(("min_grid_kw", "max_grid_kw"), lane["band_kw"].tolist(), strict=True)
        keys: dict[str, Any] = {"grid_kw" if lane["by_grid"] else "battery_kw": lane["setpoint_kw"]}
        return Setpoint(
            **keys, **{name: kw for name, kw in band if np.isfinite(kw)}, stores_kw=orders or None
        )

    @property
    def _only_tracks(self) -> bool:
        return not self.interface.dispatches and self.interface.dispatcher is None

    def _decide(self, view: View, by_policy: bool) -> State:
        """Put a lane of our own where `view` is, and make the decision there."""
        batch = self._lane_for(view)
        observation = np.empty(batch.observation_size, np.float32)
        batch.state.episodes[0], batch.state.schedules[0] = view._episode, view._schedule
        if view.stores:
            batch.state.stores["energy_kwh"][0] = view._stored_kwh
            for store in batch.state.stores[0]:
                move_to(store, batch.tables.columns[max(view._now, view._first) - 1])
        propose(0, batch.rules, batch.tables, batch.state)
        if batch.rules["asks_scheduler" if view.committing else "asks_dispatcher"]:
            batch.ask_agent(0)
        if by_policy:
            observe(0, batch.rules, batch.tables, batch.state, observation)
            action = self._predict(batch.present(observation))
            if np.size(action) != batch.action_size:
                raise InputError(
                    f"the policy gave {np.size(action)} values, and {self.interface.env_id} takes "
                    f"{batch.action_size}. "
                    'Name the environment that it was made for, as in from_policy(policy, "DayAhead").'
                )
            if not np.isfinite(entries := flat_actions(action, (batch.action_size,))).all():
                raise not_finite(action)
            act(0, batch.rules, batch.tables, batch.state, entries)
        return batch.state

    def _predict(self, observation: Any) -> np.ndarray:
        model, first = self.model, not self._begun
        self._begun = True
        if not hasattr(model, "predict"):
            return np.asarray(model(observation))
        if normaliser := getattr(model, "get_vec_normalize_env", lambda: None)():
            observation = normaliser.normalize_obs(observation)
        action, self._memory = model.predict(
            observation, state=self._memory, episode_start=np.array([first]), deterministic=True
        )
        return np.asarray(action)

    def _lane_for(self, view: View) -> Batch:
        days = range(*self._case.calendar.days[[view._first, view._stop]].tolist())
        if (
            self._batch is None
            or days.start < self._batch.days[0].start
            or days.stop > self._batch.days[0].stop
        ):
            split = next(split for split in self._case.splits if days.start in split)
            split = range(split.start, max(split.stop, days.stop))
            self._batch = Batch([self._case], [split], self.interface)
            self._check_fit(self._batch)
        batch = self._batch
        if not batch.state.lanes[0]["episodes"] or self._fresh:
            self._fresh = False
            batch.rules["days"] = len(days)
            batch.tables.plants[0] = view.plant
            lane = batch.state.lanes[0]
            lane["draws_used"], lane["chosen_day"], lane["chosen_energy_kwh"] = 0, days.start, view.energy_kwh
            restart(0, batch.rules, batch.tables, batch.state)
        return batch

    def _check_fit(self, batch: Batch) -> None:
        for kind, needed in (("observation", batch.observation_space()), ("action", batch.action_space())):
            own = getattr(self.model, f"{kind}_space", None)
            if own is not None and own.shape != needed.shape:
                raise UnsuitableError(
                    f"its {kind}s have shape {own.shape} and the scenario's have {needed.shape}. The step, "
                    "the day-ahead market, the plant and whether prices vary must be as they were in training"
                )


def as_policy(agent: AgentLike, env: Any) -> AgentPolicy:
    """Fit `agent`, and return a policy whose `predict` makes `env` do what the agent decides."""
    if (batch := _batch_of(env)) is None:
        raise InputError(
            f'as_policy needs a dfenv environment, such as gym.make("dfenv/Feeder-v0"), not {env!r}.'
        )
    return AgentPolicy(agent, batch)


def from_policy(model: Any, env: Any = None, **arguments: Any) -> Agent:
    """An agent that acts as `model` does: a function of the observation, or anything with SB3's `predict`.

    Actions mean what they did in `env`, an environment or its id; by default, in the environment that the
    model still holds. With an id, pass the `arguments` that it was trained with, such as `base_agent`.
    """
    if isinstance(model, AgentPolicy):
        return Controller(model.agent).agent
    if not (hasattr(model, "predict") or callable(model)):
        raise InputError(
            f"A policy has a predict method or is a function, and this is a {type(model).__name__}."
        )
    if env is None and not arguments and _batch_of(getattr(model, "env", None)):
        env = model.env
    if env is None or isinstance(env, str):
        return PolicyAgent(model, Interface.of(env or _likely_id(model), **arguments))
    if (batch := _batch_of(env)) is None or arguments:
        raise InputError(f"from_policy takes a dfenv environment, or an id with arguments, and got {env!r}.")
    return PolicyAgent(model, batch.interface)


def _likely_id(model: Any) -> str:
    """The environment that has the model's number of actions: a setpoint's, whole hours' worth, or both."""
    (size,) = getattr(getattr(model, "action_space", None), "shape", (25,))
    return "dfenv/Intraday-v0" if size <= 2 else "dfenv/Feeder-v0" if size % 24 else "dfenv/DayAhead-v0"


def _batch_of(env: Any) -> Batch | None:
    env = getattr(env, "unwrapped", env)
    if members := getattr(env, "envs", None):
        return _batch_of(members[0])
    batch = getattr(env, "batch", None)
    return batch if isinstance(batch, Batch) else None
