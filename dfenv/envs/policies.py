"""A policy as an agent: it is scored as it was trained, or refused."""

import os
from typing import Any

import numpy as np

from dfenv.data.learnt_days import LearntDays, in_sample_notes
from dfenv.data.site import Site
from dfenv.envs.actions import act, propose
from dfenv.envs.agent_policy import AgentPolicy
from dfenv.envs.batch import Batch
from dfenv.envs.homes import HomeControl
from dfenv.envs.homes_agent import HomesAgent
from dfenv.envs.interface import DEFAULT, Interface
from dfenv.envs.options import not_finite
from dfenv.envs.provenance import held_stack, recorded_interface, refuse_lost_wrappers, statistics
from dfenv.envs.shadow import Shadow
from dfenv.envs.stack import Stack, normalises
from dfenv.envs.state import State
from dfenv.envs.stepping import restart
from dfenv.errors import InputError, UnsuitableError
from dfenv.model.store import move_to
from dfenv.simulation.agent import Agent, Setpoint
from dfenv.simulation.controller import Controller
from dfenv.simulation.training import Training
from dfenv.simulation.view import View


class PolicyAgent(Agent):
    """A policy as an agent. It gets the observations, and its actions the meaning, of an environment."""

    def __init__(self, model: Any, interface: Interface, stack: Stack | None = None) -> None:
        self.model, self.interface = model, interface
        self._stack = stack if stack and stack.wrappers else None
        self._learnt: list[LearntDays] = []
        self._batch: Batch | None = None

    def fit(self, training: Training) -> None:
        if not self.interface.dispatches:
            training.require_day_ahead()
        self._case, self._batch = training._case, None
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._memory, self._begun, self._fresh = None, False, True
        self._shadow: Shadow | None = None

    def _caveats(self, site: Site, days: range) -> tuple[str, ...]:
        return in_sample_notes(self._learnt, site, days)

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
        return (
            not self.interface.dispatches
            and self.interface.dispatcher in (None, DEFAULT, "point-mpc")
            and not self._case.stores
        )

    def _decide(self, view: View, by_policy: bool) -> State:
        """Put a lane of our own where `view` is, and make the decision there."""
        batch = self._lane_for(view)
        batch.state.episodes[0], batch.state.schedules[0] = view._episode, view._schedule
        if view.stores:
            batch.state.stores["energy_kwh"][0] = view._stored_kwh
            for store in batch.state.stores[0]:
                move_to(store, batch.tables.columns[max(view._now, view._first) - 1])
        propose(0, batch.rules, batch.tables, batch.state)
        if batch.rules["asks_scheduler" if view.committing else "asks_dispatcher"]:
            batch.ask_agent(0)
        batch.state.lanes["proposed"] = True
        if by_policy:
            observation = batch.observations()[0]
            if self._stack:
                self._shadow = self._shadow or Shadow(self._stack, batch.fork(), self._predict)
                action = self._shadow.action(observation)
            else:
                action = self._predict(batch.present(observation))
            action = np.asarray(action)
            if np.size(action) != batch.action_size and not self.interface.discrete:
                raise InputError(
                    f"the policy gave {np.size(action)} values, and {self.interface.env_id} takes "
                    f"{batch.action_size}. "
                    'Name the environment that it was made for, as in from_policy(policy, "DayAhead").'
                )
            if not np.isfinite(entries := batch.entries(action, ())).all():
                raise not_finite(action)
            act(0, batch.rules, batch.tables, batch.state, entries)
        return batch.state

    def _predict(self, observation: Any) -> Any:
        model, first = self.model, not self._begun
        self._begun = True
        if not hasattr(model, "predict"):
            return model(observation)
        action, self._memory = model.predict(
            observation, state=self._memory, episode_start=np.array([first]), deterministic=True
        )
        return action

    def _lane_for(self, view: View) -> Batch:
        days = range(*self._case.calendar.days[[view._first, view._stop]].tolist())
        if (
            self._batch is None
            or days.start < self._batch.days[0].start
            or days.stop > self._batch.days[0].stop
        ):
            split = next(split for split in self._case.splits if days.start in split)
            split = range(split.start, max(split.stop, days.stop))
            self._batch = Batch([self._case], [split], self.interface).without_twins()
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
        for kind in ("observation", "action"):
            own, needed = getattr(self.model, f"{kind}_space", None), getattr(batch, f"{kind}_space")()
            if self._stack:
                own = self._stack.base and getattr(self._stack.batch, f"{kind}_space")()
            if own is not None and _form(own) != _form(needed):
                raise UnsuitableError(
                    f"its {kind}s have shape {_form(own)} and the scenario's have {_form(needed)}. The step, "
                    "the day-ahead market, the plant and whether prices vary must be as they were in training"
                )


def _form(space: Any) -> Any:
    if isinstance(parts := getattr(space, "spaces", None), dict):
        return {name: part.shape for name, part in parts.items()}
    return getattr(space, "n", None) or space.shape


def from_policy(
    model: Any, env: Any = None, *, vec_normalize: Any | str | os.PathLike[str] = None, **arguments: Any
) -> Agent:
    """An agent that acts as `model` does: a function of the observation, or anything with SB3's `predict`.

    It runs inside copies of the wrappers of `env`; by default, of the environment that the model still holds.
    In place of an environment, `env` may be an id with the `arguments` that it was made with.
    `vec_normalize` is Stable-Baselines3's `VecNormalize` of the training, or its file.
    """
    if isinstance(model, AgentPolicy):
        return Controller(model.agent).agent
    if not (hasattr(model, "predict") or callable(model)):
        raise InputError(
            f"A policy has a predict method or is a function, and this is a {type(model).__name__}."
        )
    if isinstance(getattr(own := getattr(env, "unwrapped", None), "control", None), HomeControl):
        if own is not env:
            raise InputError(
                "from_policy takes a parallel environment only without wrappers. Apply those in the policy."
            )
        return HomesAgent(model, env)
    held = stack = held_stack(getattr(model, "env", None), optional=env is not None)
    if env is None or isinstance(env, str):
        interface = (
            held.batch.interface
            if held and not (env or arguments)
            else recorded_interface(model, env, arguments)
        )
    elif (given := held_stack(env)) and not arguments:
        interface, stack = given.batch.interface, given
        if held:
            stack = Stack(given.base, given.inner or held.inner, given.outer or held.outer)
    else:
        raise InputError(f"from_policy takes a dfenv environment, or an id with arguments, and got {env!r}.")
    if vec_normalize is not None:
        stack = stack or Stack(None)
        others = [wrapper for wrapper in stack.outer if not normalises(wrapper)]
        place = next((place for place, each in enumerate(stack.outer) if normalises(each)), len(others))
        stack = stack._replace(outer=(*others[:place], statistics(vec_normalize), *others[place:]))
    if not held:
        refuse_lost_wrappers(model, stack)
    agent = PolicyAgent(model, interface, stack)
    if held:
        agent._learnt = [
            LearntDays.of(case.site, days)
            for case, days in zip(held.batch.cases, held.batch.days, strict=True)
        ]
    return agent
