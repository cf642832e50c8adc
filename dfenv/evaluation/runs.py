"""Running agents on scenarios."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from math import nan
from time import perf_counter
from typing import Any

import pandas as pd
from numba.core.event import install_timer

from dfenv.errors import AgentError, InputError, UnsuitableError
from dfenv.evaluation.homes import Apart, home_bills
from dfenv.evaluation.metrics import summarise
from dfenv.evaluation.result import Result
from dfenv.evaluation.score import Floor, Scale
from dfenv.evaluation.table import Leaderboard
from dfenv.forecasts.forecaster import Forecaster
from dfenv.schema.loading import ScenarioLike, load_scenarios
from dfenv.schema.scenario import Scenario
from dfenv.simulation.agent import Agent, Clairvoyant
from dfenv.simulation.case import Case
from dfenv.simulation.caveats import ignored_terms
from dfenv.simulation.closed_loop import fit, simulate
from dfenv.simulation.controller import AgentLike, Controller

DEFAULT_AGENTS = (
    "no-battery",
    "self-consumption",
    "peak-shift",
    "point-mpc",
    "chance-mpc",
    "expected-cost",
    "pretrained",
    "perfect",
)


class Trial:
    """The days of one case on which agents are compared."""

    def __init__(self, case: Case, split: str = "test", seed: int = 0, scored: bool = True) -> None:
        self.case, self.days, self.seed = case, case.splits.days(split), seed
        self._apart, self._scored = Apart(case), scored

    def run(self, controller: Controller, on_progress: Callable[[float], None] | None = None) -> Result:
        """Fit the agent, run it through the days, and score it."""
        case = controller.case_for(self.case)
        fit(controller, case)
        compiling: list[float] = []
        began = perf_counter() - case.forecasts.seconds
        with install_timer("numba:compiler_lock", compiling.append):
            episodes = simulate(controller, case, self.days, self.seed, on_progress)
        seconds = max(perf_counter() - case.forecasts.seconds - began - sum(compiling), 0.0)
        agent, scale = controller.agent, self._scale
        metrics = summarise(episodes, case)
        metrics |= {
            "score": scale.score(metrics["objective_per_day"]),
            "floor_per_day": scale.floor.bound,
            "floor_gap_per_day": scale.floor.gap,
            "seconds": seconds,
        }
        metrics |= {name: value for name, value in episodes.counts.items() if name not in metrics}
        notes = [*case.notes, *scale.notes, *agent.caveats(case.site, self.days)]
        notes += ignored_terms(controller.name, agent.plans_for, case.scenario)
        if isinstance(agent, Clairvoyant):
            notes.append(f'The agent "{controller.name}" is given the future.')
            own = Floor.of(agent, episodes, case)
            if own.gap > 0 and not any(own.caveat(controller.name) in note for note in scale.notes):
                notes.append(own.caveat(controller.name))
        if failures := metrics.get("solver_failures"):
            notes.append(
                f'The solver of "{controller.name}" failed {failures} times, and a safe action was taken.'
            )
        homes = home_bills(case, episodes) if case.homes else None
        if homes is not None and case.given.community.apart and case is self.case:
            homes["apart_cost_per_day"], why_not = self._apart.costs(controller, self.days, self.seed)
            metrics["apart_cost_per_day"] = float(homes["apart_cost_per_day"].sum(skipna=False))
            notes += why_not
        sees_future = isinstance(agent, Clairvoyant)
        return Result(
            controller.name,
            metrics,
            tuple(notes),
            sees_future,
            case.given,
            case.site,
            episodes,
            case.scenario,
            homes,
        )

    @cached_property
    def _scale(self) -> Scale:
        return Scale.of(self.case, self.days) if self._scored else Scale(nan, nan, Floor(nan, nan), ())


def evaluate(
    agent: AgentLike,
    scenario: ScenarioLike = "household",
    *,
    split: str = "test",
    seed: int = 0,
    forecaster: Forecaster | str | None = None,
) -> Result:
    """Fit `agent` and run it through one split of `scenario`, as a single episode.

    `agent` is an `Agent` or a name such as "chance-mpc:eps_energy=0.1". `forecaster` replaces the
    scenario's. `seed` goes to the agent's `reset`.
    """
    controller = Controller(agent)
    return Trial(Case(scenario, forecaster), split, seed).run(controller)


def benchmark(
    agents: AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike] | None = None,
    scenarios: ScenarioLike | Iterable[ScenarioLike] | Mapping[str, ScenarioLike] = "household",
    *,
    split: str = "test",
    seed: int = 0,
    forecaster: Forecaster | str | None = None,
) -> pd.DataFrame:
    """Every agent on every scenario: one row each, with `scenario`, `agent`, the metrics and `notes`.

    Give a mapping to choose the names. Without `agents`, each scenario's own are run. An agent that fails
    causes a warning and a row with an `error`; the other rows are kept. A task has rows for each of its
    sites, which the column `site` names.
    """
    if isinstance(scenarios, str | os.PathLike | Scenario):
        scenarios = [scenarios]
    given = scenarios.items() if isinstance(scenarios, Mapping) else [(None, each) for each in scenarios]
    named = [(name or site.name, site) for name, each in given for site in load_scenarios(each, split=split)]
    chosen = None if agents is None else controllers(agents)
    rows: list[dict[str, Any]] = []
    for name, scenario in named:
        trial = Trial(Case(scenario, forecaster), split, seed)
        place = {"scenario": name, "site": scenario.site} if scenario.site else {"scenario": name}
        for controller in chosen or controllers(trial.case.scenario.agents or DEFAULT_AGENTS):
            row = {**place, "agent": controller.name}
            try:
                result = trial.run(controller)
                rows.append(
                    {**row, **result.metrics, "sees_future": result.sees_future, "notes": result.notes}
                )
            except (AgentError, InputError) as error:
                if chosen or not isinstance(error, UnsuitableError):
                    warnings.warn(str(error), stacklevel=2)
                    rows.append({**row, "error": str(error)})
    return Leaderboard.of(rows)


def controllers(agents: AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike]) -> list[Controller]:
    """The agents, built, each under a name of its own."""
    if isinstance(agents, Mapping):
        return [Controller(agent, name) for name, agent in agents.items()]
    if isinstance(agents, Agent | str | type) or not isinstance(agents, Iterable):
        return [Controller(agents)]
    built = [Controller(agent) for agent in agents]
    names = [controller.name for controller in built]
    for place, controller in enumerate(built):
        if earlier := names[:place].count(names[place]):
            controller.name += f" ({earlier + 1})"
    return built
