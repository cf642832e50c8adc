"""What a trained model shows of the environment and the wrappers that it was trained in."""

import os
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from dfenv.adapters.wrapper_stack import Stack, normalises, stacks_of
from dfenv.data.learnt_days import LearntDays
from dfenv.envs.batch import UNNAMED
from dfenv.envs.interface import MODES, Interface, full_id, version_note
from dfenv.envs.observation import FEATURES, names_in
from dfenv.errors import InputError

_BY_HAND = "Load the model yourself, and call dfenv.from_policy(model, env) with its wrapped environment."


def held_stack(env: Any, optional: bool = False) -> Stack | None:
    """The one environment that all copies in `env` stand for. If `optional`, a closed one is passed over."""
    if optional and getattr(getattr(env, "unwrapped", env), "closed", False):
        return None
    stacks = stacks_of(env)
    forms = [
        (_signature(each.batch.action_space()), [type(own).__qualname__ for own in each.inner])
        for each in stacks
    ]
    if any(form != forms[0] for form in forms):
        raise InputError("The copies differ in their arguments or wrappers. Pass the one to score as env=.")
    return stacks[0] if stacks else None


def _signature(space: Any) -> dict[str, Any] | None:
    return getattr(space, "dfenv_interface", None)


def recorded_days(model: Any) -> list[LearntDays]:
    """Those of the environment that a model of Stable-Baselines3 was made for, if it has learnt at all."""
    days = getattr(getattr(model, "action_space", None), "dfenv_days", ())
    return [LearntDays(*each) for each in days] if getattr(model, "num_timesteps", 0) else []


def recorded_interface(
    model: Any, env_id: str | None, arguments: dict[str, Any]
) -> tuple[Interface, str | None]:
    """The one that the model's spaces record, as far as the arguments do not say otherwise; and any doubt."""
    observations, actions = (getattr(model, f"{kind}_space", None) for kind in ("observation", "action"))
    if not (signed := _signature(actions) or _signature(observations)):
        by_name = {"observation_mode": "dict"} if isinstance(observations, spaces.Dict) else {}
        interface = Interface.of(env_id or _likely_id(actions), **by_name | arguments)
        guessed = (
            f"The policy does not say what it was trained in, and is taken to be one for {interface.env_id}. "
            f'For version 1, name that, as in from_policy(policy, "dfenv/{interface.name}-v1").'
        )
        return interface, version_note(env_id) if env_id else guessed
    own = Interface(**signed)
    if env_id and full_id(env_id, own.version) != own.env_id:
        raise InputError(f"The policy was trained in {own.env_id}, not in {env_id}.")
    modes = {name: getattr(own, name) for name in MODES}
    given = Interface.of(own.env_id, **modes | arguments)
    kept = {
        name: signed[name]
        for name in ("scheduler", "dispatcher")
        if not {name, "base_agent"} & arguments.keys()
    }
    if UNNAMED in kept.values():
        raise InputError(
            "The policy was trained on top of an agent that was given as an object. Pass that as base_agent."
        )
    return replace(given, **kept, covers_battery=own.covers_battery), None


def _likely_id(actions: Any) -> str:
    """The environment that has the model's number of actions: a setpoint's, whole hours' worth, or both."""
    if actions is not None and not (isinstance(actions, spaces.Box) and len(actions.shape) == 1):
        raise InputError(
            f"The policy's actions are {actions}, which no environment takes as they are. {_BY_HAND}"
        )
    (size,) = getattr(actions, "shape", (25,))
    return "dfenv/Intraday-v0" if size <= 2 else "dfenv/Feeder-v0" if size % 24 else "dfenv/DayAhead-v0"


def refuse_lost_wrappers(model: Any, stack: Stack | None) -> None:
    """Refuse a model that shows signs of wrappers which `stack` lacks."""
    wrappers = stack.wrappers if stack else ()
    normalised = _is_raw(getattr(model, "_last_original_obs", None)) and not _is_raw(model._last_obs)
    if normalised and not any(map(normalises, wrappers)):
        raise InputError(
            "The policy was trained under VecNormalize, whose statistics it does not hold. Save them with "
            'env.save("stats.pkl"), and give them as model.zip:vec_normalize=stats.pkl, or as '
            'from_policy(model, vec_normalize="stats.pkl").'
        )
    if not all(map(normalises, wrappers)):
        return
    own = {kind: getattr(model, f"{kind}_space", None) for kind in ("observation", "action")}
    signed = any(map(_signature, own.values()))
    changed = {kind for kind, space in own.items() if signed and space is not None and not _signature(space)}
    if isinstance(box := own["action"], spaces.Box) and not (np.all(box.low == -1) and np.all(box.high == 1)):
        changed.add("action")
    if _is_raw(getattr(model, "_last_original_obs" if wrappers else "_last_obs", None)) is False:
        changed.add("observation")
    if changed:
        raise InputError(
            f"The policy was trained behind wrappers that change its {'s and '.join(sorted(changed))}s. "
            f"{_BY_HAND}"
        )


def _is_raw(observations: Any) -> bool | None:
    """Whether a batch of observations is as an environment gave it; None if there is none."""
    if observations is None:
        return None
    names = ("committing", "hour_sin", "hour_cos", "season_sin", "season_cos")
    if not isinstance(observations, dict):
        observations = dict(zip(names_in(FEATURES), np.transpose(observations), strict=False))
    if not set(names) <= observations.keys():
        return False
    flag, *waves = (np.asarray(observations[name]) for name in names)
    lengths = np.hypot(waves[::2], waves[1::2])
    return bool(np.isin(flag, (0, 1)).all() and np.allclose(lengths, 1, atol=1e-4))


def statistics(given: Any) -> Any:
    """A `VecNormalize`, from its file if need be. Reading that runs pickle."""
    if isinstance(given, str | os.PathLike):
        try:
            given = pickle.loads(Path(given).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise InputError(f"vec_normalize: {given} cannot be read ({error}).") from error
    if not normalises(given):
        raise InputError(f"vec_normalize takes a VecNormalize or its file, not a {type(given).__name__}.")
    return given
