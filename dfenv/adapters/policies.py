"""A policy as an agent: it is scored as it was trained, or refused."""

import copy
import os
import warnings
from typing import Any

import numpy as np

from dfenv.adapters.agent_policy import AgentPolicy
from dfenv.adapters.homes_agent import HomesAgent
from dfenv.adapters.provenance import (
    held_stack,
    recorded_days,
    recorded_interface,
    refuse_lost_wrappers,
    statistics,
)
from dfenv.adapters.wrapper_replay import WrappedPolicy
from dfenv.adapters.wrapper_stack import Stack, normalises
from dfenv.data.learnt_days import LearntDays, in_sample_notes
from dfenv.data.site import Site
from dfenv.envs.actions import act
from dfenv.envs.batch import Batch
from dfenv.envs.homes import HomeControl
from dfenv.envs.interface import DEFAULT, Interface, version_note
from dfenv.envs.sites import DRAWS, Sites
from dfenv.envs.state import POLICY, order_row
from dfenv.envs.views import simulation_in
from dfenv.errors import InputError, UnsuitableError
from dfenv.simulation.agent import Agent, Setpoint, as_setpoint
from dfenv.simulation.controller import Controller
from dfenv.simulation.episode import at_rows
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, covered

_OF_TRAINING = ("env", "_vec_normalize_env", "_logger", "rollout_buffer", "replay_buffer")


class PolicyAgent(Agent):
    """A policy as an agent. It gets the observations, and its actions the meaning, of an environment."""

    def __init__(self, model: Any, interface: Interface, stack: Stack | None = None) -> None:
        self.model, self.interface = model, interface
        self._stack = stack if stack and stack.wrappers else None
        self._doubt: str | None = None
        self._plant: Any = None
        self._learnt: list[LearntDays] = []
        self._batch: Batch | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without the environments, buffers and open logs of the training, which acting does not need."""
        model = self.model
        if hasattr(model, "_excluded_save_params"):  # Stable-Baselines3's
            model = copy.copy(model)
            vars(model).update(dict.fromkeys(_OF_TRAINING))
        return vars(self) | {"model": model}

    def fit(self, training: Training) -> None:
        if not self.interface.dispatches:
            training.require_day_ahead()
        self._case, self._batch = training._case, None
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._memory, self._begun, self._fresh = None, False, True
        self._wrapped: WrappedPolicy | None = None

    def caveats(self, site: Site, days: range) -> tuple[str, ...]:
        return (*in_sample_notes(self._learnt, site, days), *filter(None, [self._doubt]))

    def commit(self, view: View) -> np.ndarray:
        return self._at_gate(view)

    def trade(self, view: View) -> np.ndarray:
        return self._at_gate(view)

    def offer(self, view: View) -> np.ndarray:
        assert view.gate is not None
        most_kw = view.battery.power_kw / view.scenario.reserves[view.gate.market].power_margin
        return np.bincount(view.gate.blocks, self._at_gate(view).clip(0, most_kw)) / np.bincount(
            view.gate.blocks
        )

    def dispatch(self, view: View) -> Setpoint:
        state = self._decide(view, self.interface.dispatches).state
        return as_setpoint(state.orders[0, order_row(state.lanes[0], state.episodes[0])], view)

    @property
    def only_tracks(self) -> bool:
        return (
            not self.interface.dispatches
            and self.interface.dispatcher in (None, DEFAULT, "point-mpc")
            and not self._case.stores
        )

    def _at_gate(self, view: View) -> np.ndarray:
        gate, span = view.gate, covered(view)
        by_policy = gate.market in self.interface.answers(view.scenario) if gate else self.interface.commits
        return np.array(self._decide(view, by_policy).state.proposals_kw[0, : span.stop - span.start])

    def _decide(self, view: View, by_policy: bool) -> Batch:
        """Put a lane of our own where `view` is, and make the decision there."""
        batch = self._batch_for(view)
        if self._case.site.live:
            batch.sights.catch_up(view)
        state, lanes = batch.state, batch.lanes
        state.episodes[0], state.schedules_kw[0], state.turns[0] = view._episode, view._schedule, POLICY
        if state.stores is not None:
            state.stores[0] = at_rows(
                state.stores[0], self._case.store_columns[max(view._now, view._first) - 1]
            )
            state.stores["energy_kwh"][0] = view._stored_kwh
        if state.markets is not None:
            state.markets[0] = view._markets
        if view._at_gate or view._now >= state.lanes[0]["orders_stop"]:
            lanes.base.propose(batch.every, state, lanes.episodes_begun)
        state.orders[0, 0, : len(lanes.base.zero_order)] = lanes.base.zero_order
        if by_policy:
            entries, simulation = self._entries(batch), simulation_in(0, state, batch.sites)
            act(
                entries,
                state.proposals_kw[0],
                state.orders[0],
                state.lanes[0],
                simulation,
                lanes.rulebook.rules[0],
                lanes.rulebook.shapes,
            )
        return batch

    def _entries(self, batch: Batch) -> np.ndarray:
        """Those that the policy gives, through any wrappers."""
        observation = batch.observe()[0]
        if self._stack:
            self._wrapped = self._wrapped or WrappedPolicy(self._stack, copy.deepcopy(batch), self._predict)
            action = np.asarray(self._wrapped.action(observation))
        else:
            action = np.asarray(self._predict(batch.present(observation)))
        if action.size != batch.action_size and not self.interface.discrete:
            raise InputError(
                f"the policy gave {action.size} values, and {self.interface.env_id} takes "
                f"{batch.action_size}. Name the environment that it was made for, as in "
                'from_policy(policy, "dfenv/DayAhead-v1").'
            )
        return np.asarray(batch.entries(action, ())[0])

    def _predict(self, observation: Any) -> Any:
        model, first = self.model, not self._begun
        self._begun = True
        if not hasattr(model, "predict"):
            return model(observation)
        action, self._memory = model.predict(
            observation, state=self._memory, episode_start=np.array([first]), deterministic=True
        )
        return action

    def _batch_for(self, view: View) -> Batch:
        """One whose lane has begun the episode of `view`."""
        if self._batch is None or self._fresh:
            days = range(*self._case.calendar.days[[view._first, view._stop]].tolist())
            own = self._batch and self._batch.sites.days[0]
            if not (own and own.start <= days.start and days.stop <= own.stop and view.plant == self._plant):
                self._batch, self._plant = self._new_batch(view, days), view.plant
            assert self._batch is not None
            self._batch.lanes.place(
                self._batch.every,
                self._batch.sites.openings(np.zeros((1, DRAWS)), days.start, view.energy_kwh),
            )
            self._fresh = False
        return self._batch

    def _new_batch(self, view: View, days: range) -> Batch:
        split = next(split for split in self._case.splits if days.start in split)
        ranges = None
        if view.plant != self._case.plant:  # as the base agent of an environment that draws its battery
            drawn = [
                view.plant["capacity_kwh"],
                view.plant["power_kw"],
                np.nan,
                view.plant["imbalance_factor"],
            ]
            ranges = np.transpose([drawn, drawn])
        sites = Sites(
            [self._case], [range(split.start, max(split.stop, days.stop))], self.interface, 0, ranges
        )
        self._check_fit(batch := Batch(sites, self.interface, plain_reward=True))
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
    if isinstance(env, str) and (note := version_note(env)):  # gym.make takes the same name as version 1
        warnings.warn(note, stacklevel=2)
    if env is None or isinstance(env, str):
        interface, doubt = (
            (held.batch.interface, None)
            if held and not (env or arguments)
            else recorded_interface(model, env, arguments)
        )
    elif (given := held_stack(env)) and not arguments:
        interface, stack, doubt = given.batch.interface, given, None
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
    agent._doubt = doubt
    agent._learnt = held.batch.sites.learnt_days() if held else recorded_days(model)
    return agent
