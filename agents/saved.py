"""Saved policies as agents."""

import json
import os
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from dfenv.adapters.policies import PolicyAgent, from_policy
from dfenv.agents.network import Network
from dfenv.data.learnt_days import in_sample_notes
from dfenv.data.site import Site
from dfenv.envs.interface import DEFAULT
from dfenv.envs.observation import observation_layout
from dfenv.errors import InputError, UnsuitableError, extra
from dfenv.plugins import registered
from dfenv.simulation.agent import Agent
from dfenv.simulation.training import Training

LARGEST_SIZE_RATIO = 5.0

_ALGORITHMS = {
    "stable_baselines3.common.policies": "stable_baselines3.PPO",  # A2C's and TRPO's policy is the same
    "stable_baselines3.dqn.policies": "stable_baselines3.DQN",
    "sb3_contrib.qrdqn.policies": "sb3_contrib.QRDQN",
    "stable_baselines3.sac.policies": "stable_baselines3.SAC",
    "stable_baselines3.td3.policies": "stable_baselines3.TD3",
    "sb3_contrib.common.recurrent.policies": "sb3_contrib.RecurrentPPO",
    "sb3_contrib.crossq.policies": "sb3_contrib.CrossQ",
    "sb3_contrib.tqc.policies": "sb3_contrib.TQC",
}


class SavedPolicy(PolicyAgent):
    """A policy that `dfenv train` saved."""

    model: Network

    def __init__(self, network: Network) -> None:
        super().__init__(network, network.interface)

    def fit(self, training: Training) -> None:
        case, own = training._case, self.model.layout
        needed, steps = (
            observation_layout(case, self.interface.features),
            own["forecast"].stop - own["forecast"].start,
        )
        self._seen: slice | np.ndarray = slice(None)
        plain = observation_layout(case, self.interface.features, plain=True)
        if needed.keys() - plain.keys() - own.keys() and not case.stores:
            # It acts as on the same site without the terms that it never met.
            self._seen, needed = np.r_[tuple(needed[name] for name in plain)], plain
            self.plans_for = self.plans_for if self.plans_for == () else ("prices", "overload", "bandwidth")
        if steps != case.steps_per_day:
            raise UnsuitableError(
                f"it was trained on steps of {1440 // steps} minutes, not {case.site.step_minutes}"
            )
        for part, feature in (
            ("schedule", "a day-ahead market"),
            ("import_prices", "prices that vary"),
            ("lowest", "the bandwidth as its objective"),
        ):
            if (part in own) != (part in needed):
                raise UnsuitableError(f"it was trained {'with' if part in own else 'without'} {feature}")
        if own != needed:
            raise UnsuitableError(
                f"its observation differs in {', '.join(sorted(set(own) ^ set(needed))) or 'order'}"
            )
        if self.model.about.get("observe_current") and not case.scenario.control.observe_current:
            raise UnsuitableError("it was trained with control.observe_current")
        if scaling := self.interface.scaling:
            ratio = self.interface.own_scaling(case).scale_kw / scaling.scale_kw
            if not 1 / LARGEST_SIZE_RATIO <= ratio <= LARGEST_SIZE_RATIO:
                raise UnsuitableError(
                    f"this site is {ratio:.2g} times the size of the one that it was trained on"
                )
        super().fit(training)

    def _predict(self, observation: np.ndarray) -> np.ndarray:
        return self.model(observation[self._seen])

    def caveats(self, site: Site, days: range) -> tuple[str, ...]:
        if learnt := self.model.learnt:
            return in_sample_notes(learnt, site, days)
        if site.source in self.model.about.get("sources", ()) and days.start < self._case.splits.test.start:
            return (
                f"The policy was trained on {site.source}, and its file does not say on which days. It "
                "probably learnt from these, which flatters it. Test it on the test days.",
            )
        return ()


def load_policy(path: str | os.PathLike[str], **arguments: Any) -> Agent:
    """The agent in a file from `dfenv train`, or in a Stable-Baselines3 zip.

    Loading a zip runs pickle, and so whatever its author put in it.
    It takes the `arguments` of `from_policy`.
    """
    path = Path(path)
    try:
        with zipfile.ZipFile(path) as archive:
            sb3_data = json.loads(archive.read("data")) if "policy.pth" in archive.namelist() else None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is neither a dfenv policy nor a Stable-Baselines3 zip, or is cut short."
        ) from error
    if sb3_data is not None:
        return from_policy(_load_sb3(path, sb3_data), **arguments)
    if arguments:
        raise InputError(f"{path} records its own environment, and takes no options.")
    network = Network.load(path)
    for spec in (network.interface.scheduler, network.interface.dispatcher):
        # Anything else would let a file choose the code that is imported.
        if spec not in (None, DEFAULT) and str(spec).partition(":")[0] not in registered("agent"):
            raise InputError(f'{path} builds on the agent "{spec}", which is not installed.')
    return SavedPolicy(network)


def _load_sb3(path: Path, data: dict[str, Any]) -> Any:
    policy_module = data.get("policy_class", {}).get("__module__")
    if policy_module not in _ALGORITHMS:
        raise InputError(
            f"{path} holds a policy from {policy_module}. Load it yourself, and use dfenv.from_policy."
        )
    package, _, name = _ALGORITHMS[policy_module].partition(".")
    with extra("rl", "A Stable-Baselines3 zip"):
        return getattr(import_module(package), name).load(path, device="cpu")
