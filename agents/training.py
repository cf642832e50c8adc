"""Training a policy: rounds of learning, each followed by validation and a checkpoint."""

import copy
import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dfenv
from dfenv.agents.choices import TRADER, Choice, choose, speculates
from dfenv.agents.defaults import ALGORITHMS, OWN, default_settings
from dfenv.agents.learner import Learner, Task
from dfenv.agents.logbook import Logbook
from dfenv.agents.network import Network
from dfenv.agents.saved import SavedPolicy
from dfenv.data.learnt_days import LearntDays
from dfenv.envs.interface import Interface
from dfenv.envs.observation import checked_options
from dfenv.envs.population import Population, Ranges, Scenarios
from dfenv.envs.state import lanes_where
from dfenv.envs.vector import FeederVectorEnv, make_vector
from dfenv.errors import InputError, extra, suggest
from dfenv.plugins import choice, number, registered
from dfenv.simulation.agent import Agent
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit, objective, simulate
from dfenv.simulation.controller import Controller

VALIDATION_EPISODES = 256
"""Where episodes are drawn from ranges. Otherwise each site runs its validation days once."""
FEW_VALIDATION_DAYS = 28


@dataclass(frozen=True)
class Trained:
    """The outcome of `train`."""

    agent: Agent
    """The policy of the round with the least validation cost."""
    curve: pd.DataFrame
    """`steps`, `seconds` and `validation_cost_per_day` after each round."""
    path: Path | None
    notes: tuple[str, ...] = ()
    """What was chosen and why, the scenario's caveats, and a warning if nothing was learnt."""


def train(
    scenario: Scenarios = "household",
    algo: str = "auto",
    out: str | os.PathLike[str] | None = None,
    *,
    env: str | None = None,
    base_agent: str | None = "default",
    steps: int | None = None,
    seed: int = 0,
    randomize: Ranges | None = None,
    variants: int = 8,
    features: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    resume: bool = True,
    on_progress: Callable[[float, float], None] | None = None,
) -> Trained:
    """Train a policy on the training days, and keep the one that is cheapest on the validation days.

    What is not given is chosen from the scenario's terms, and `Trained.notes` says how.

    With `out`, the policy is saved there, and a checkpoint, the learning curve and TensorBoard logs in
    the folder `out` + ".training". The same call then goes on from the checkpoint, unless `resume` is off.
    `features` are added to the observation, and `settings` replace the algorithm's defaults.
    `on_progress` gets the share done and the best cost.
    """
    if algo != "auto":
        choice("algo", algo, *ALGORITHMS)
    with extra("rl", "Training"):
        import torch

        from dfenv.agents.apg import APG
        from dfenv.agents.dispatch import Dispatcher
        from dfenv.agents.imitation import Imitator
        from dfenv.agents.sb3 import SB3
        from dfenv.agents.speculation import Speculator

    population = Population(scenario, randomize, variants)
    chosen = choose(population.cases[0], algo, env, base_agent)
    algo, task = chosen.algo, make_task(population, chosen, steps, seed, settings or {}, features)
    logbook = Logbook(None if out is None else Path(out), _identity(algo, task), resume)
    validation = make_vector(
        task.env_id,
        VALIDATION_EPISODES if population.randomize else len(population.cases),
        scenario=population,
        split="validation",
        days=min(case.longest_run("validation") for case in population.cases),
        _plain_reward=True,
        **task.arguments,
    )
    # Meeting every charge in training makes for a sturdier policy.
    task = replace(task, population=population.with_default("battery.initial_fraction", (0, 1)))

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # faster for networks this small, and the same result on any number of cores
    try:
        with logbook:
            by_gradients = Dispatcher if Interface.of(task.env_id).dispatches else APG
            bets = speculates(chosen, population.cases[0].scenario)
            kinds = {"apg": Speculator if bets else by_gradients, "imitation": Imitator}
            learner = kinds[algo](task) if algo in kinds else SB3(algo, task)
            _learn(
                learner, validation, logbook, _about(algo, task), on_progress or (lambda share, cost: None)
            )
    finally:
        torch.set_num_threads(threads)
    agent, case = SavedPolicy(logbook.best_network), population.cases[0]
    notes = [_described(algo, task, chosen.reasons), *logbook.notes, *case.scenario.caveats]
    if population.randomize:
        notes.append(
            "The validation cost is a mean over the ranges that are drawn, and not the scenario's own."
        )
    if (days := len(case.splits.validation)) < FEW_VALIDATION_DAYS:
        notes.append(f"It was chosen on only {days} validation days, so a gain there may be luck.")
    first, *others = validation.site_names
    site = f'the first site, "{first}"' if others else case.site.source
    notes += [*_unless_improved(logbook.curve), *_unless_ahead(agent, case, site)]
    return Trained(agent, logbook.curve, logbook.out, tuple(notes))


def _described(algo: str, task: Task, reasons: Sequence[str]) -> str:
    base, features = task.arguments["base_agent"], task.arguments.get("features")
    way = f"by imitating {task.settings['teacher']}" if algo == "imitation" else f"with {algo}"
    text = f"It learnt {way} on {task.env_id}" + f", from offsets to {base}" * bool(base)
    text += f", with {' and '.join(features)}" if features else ""
    text += ", with defer_stores" * bool(task.arguments.get("defer_stores"))
    return text + f": {', and '.join(reasons)}" * bool(reasons) + "."


def _unless_improved(curve: pd.DataFrame) -> list[str]:
    costs = curve["validation_cost_per_day"].to_numpy()
    warning = (
        "Nothing was learnt: the policy never beat its own start on the validation days, so that start is "
        "what was kept. Try more steps, or another environment or algorithm."
    )
    return [] if costs.min() < costs[0] - 1e-6 * (1 + abs(costs[0])) else [warning]


def _unless_ahead(agent: Agent, case: Case, site: str) -> list[str]:
    """A policy's start may be poor, so beating that says little."""
    rival = "point-mpc" if case.scenario.market.day_ahead else "self-consumption"
    rival = TRADER if case.scenario.markets else rival
    own, other = (_on_validation_days(Controller(each), case) for each in (copy.copy(agent), rival))
    warning = (
        f"On the validation days of {site}, the policy's objective is {own:,.4g} a day, where "
        f"{rival} reaches {other:,.4g}. Try more steps."
    )
    return [warning] * (own > other + 0.01 * abs(other))


def _on_validation_days(controller: Controller, case: Case) -> float:
    fit(controller, case)
    episodes = simulate(controller, case, case.splits.days("validation"), 0)
    stored = case.plant["stored_energy_price"] * episodes.gained_kwh / len(episodes.day_starts)
    return float(objective(episodes, case) - stored * (case.scenario.objective in ("cost", "co2")))


def validation_cost(network: Network, env: FeederVectorEnv) -> float:
    """The objective per day, with the change in stored energy, always on the same episodes."""
    observations, _ = env.reset(seed=0)
    if env.num_envs == len(env.site_names):
        for site, own in enumerate(np.eye(env.num_envs, dtype=bool)):
            observations, _ = env.reset(options={"site": site, "reset_mask": own})
    batch, earned = env.batch, np.zeros(env.num_envs)
    while len(running := lanes_where(~batch.over)):
        observations, rewards = batch.step(running, batch.entries(network(observations), earned.shape))
        earned += rewards
    return float(-np.mean(earned / batch.state.lanes["reward_scale"]) / batch.sites.episode_days)


def _learn(
    learner: Learner,
    validation: FeederVectorEnv,
    logbook: Logbook,
    about: dict[str, Any],
    on_progress: Callable[[float, float], None],
) -> None:
    total, rounds = learner.task.total_steps, learner.rounds

    def close_round() -> None:
        network = learner.network()
        cost = validation_cost(network, validation)
        logbook.add(learner, replace(network, about={**about, "validation_cost_per_day": cost}), cost)

    if not logbook.restore(learner):
        close_round()
    while learner.steps < total:
        until = -(-total * (learner.steps * rounds // total + 1) // rounds)
        learner.learn(until, lambda: on_progress(min(learner.steps / total, 1), logbook.best_cost))
        close_round()


def make_task(
    population: Population,
    chosen: Choice,
    steps: int | None,
    seed: int,
    changes: Mapping[str, Any],
    features: Sequence[str] = (),
) -> Task:
    arguments, base_agent = chosen.arguments | {"action_mode": "offset"}, chosen.arguments["base_agent"]
    if base_agent is not None and str(base_agent).partition(":")[0] not in registered("agent"):
        raise InputError(
            f'A policy file can build only on an installed agent, and "{base_agent}" is none. '
            + suggest(str(base_agent), registered("agent"))
        )
    if features := checked_options({*checked_options(features), *arguments.get("features", ())}):
        arguments["features"] = features
    settings = default_settings(chosen, population.cases)
    usual_steps = settings.pop("steps")
    for name in set(changes) - set(settings) if chosen.algo in OWN else ():
        raise InputError(f'{chosen.algo} has no setting "{name}". {suggest(name, settings)}')
    total = int(number("steps", usual_steps if steps is None else steps, 1, 1e12))
    seed = int(number("seed", seed, 0, 2**22))
    return Task(chosen.env_id, population, arguments, seed, total, {**settings, **changes})


def learnt_days(cases: Iterable[Case]) -> list[LearntDays]:
    """The validation days count too, since they choose the policy that is kept."""
    spans = ((case.site, range(case.splits.train.start, case.splits.validation.stop)) for case in cases)
    return sorted({LearntDays.of(site, days) for site, days in spans})


def _about(algo: str, task: Task) -> dict[str, Any]:
    cases = task.population.cases
    return {
        "dfenv": dfenv.__version__,
        "algo": algo,
        "steps": task.total_steps,
        "seed": task.seed,
        "settings": {
            name: value if isinstance(value, int | float | list) else str(value)
            for name, value in task.settings.items()
        },
        "sources": sorted({case.site.source for case in cases}),
        "learnt": learnt_days(cases),
        "randomize": task.population.randomize,
        "observe_current": cases[0].scenario.control.observe_current,
    }


def _identity(algo: str, task: Task) -> str:
    """A hash of all that a checkpoint depends on."""
    cases = [
        (case.site.fingerprint, case.scenario.model_dump_json(exclude={"data", "name"}))
        for case in task.population.cases
    ]
    return hashlib.sha256(repr((_about(algo, task), task.env_id, task.arguments, cases)).encode()).hexdigest()
