"""The sites and sizes from which an environment draws its episodes."""

import copy
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from dfenv.envs.batch import Batch
from dfenv.envs.interface import Interface
from dfenv.envs.sites import RANDOMISED, Sites
from dfenv.errors import InputError, suggest
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import number
from dfenv.schema.loading import ScenarioLike, load_scenario, load_scenarios
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case

Scenarios: TypeAlias = ScenarioLike | Iterable[ScenarioLike]
Ranges: TypeAlias = Mapping[str, tuple[float, float]]

TRAINING_DAYS = 7
MOST_VARIANTS = 1000
SCALES = ("data.load_scale", "data.pv_scale")
"""These change what a forecaster learns, so they are drawn from a few variants, each with its own fit."""


class Population:
    """Cases, and the ranges from which each episode draws its battery and imbalance factor."""

    def __init__(
        self,
        scenarios: Scenarios = "household",
        randomize: Ranges | None = None,
        variants: int = 8,
        forecaster: Forecaster | str | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        single = isinstance(scenarios, str | os.PathLike | Scenario | Mapping) or not isinstance(
            scenarios, Iterable
        )
        given: Any = [scenarios] if single else scenarios
        bases = [site for each in given for site in load_scenarios(each, overrides)]
        if not bases or variants < 1:
            raise InputError("An environment needs at least one scenario, and one variant of it.")
        number("variants", variants, 1, MOST_VARIANTS)
        self.randomize = {key: _checked(key, span, bases[0]) for key, span in (randomize or {}).items()}
        scales = {key: self.randomize[key] for key in SCALES if key in self.randomize}
        self.cases, self.variants = [], variants if scales else 1
        for place, base in enumerate(bases):
            # A Latin hypercube covers each range evenly with few variants.
            random = np.random.default_rng(place)
            shares = {
                key: (random.permutation(variants) + random.random(variants)) / variants for key in scales
            }
            for variant in range(self.variants):
                drawn = {
                    key: low + (high - low) * shares[key][variant] for key, (low, high) in scales.items()
                }
                self.cases.append(Case(load_scenario(base, drawn), forecaster))

    @property
    def ranges(self) -> np.ndarray:
        """The low and high end for each of `RANDOMISED`; NaN where the scenario's value holds."""
        return np.array([self.randomize.get(key, (np.nan, np.nan)) for key in RANDOMISED])

    def batch(
        self,
        interface: Interface,
        split: str,
        days: int | None,
        lanes: int,
        rendered: bool,
        plain_reward: bool = False,
    ) -> Batch:
        """Environments on one split. To be `rendered`, they keep their last days."""
        length = episode_days(days, split, min(case.longest_run(split) for case in self.cases))
        logged = 3 * self.cases[0].steps_per_day if rendered else 0
        spans = [case.splits.days(split) for case in self.cases]
        sites = Sites(self.cases, spans, interface, length, self.ranges, self.variants)
        return Batch(sites, interface, lanes, logged, plain_reward)

    def with_default(self, key: str, span: tuple[float, float]) -> "Population":
        """The same cases, with `key` of `RANDOMISED` drawn from `span` unless it has a range already."""
        other = copy.copy(self)
        other.randomize = {key: span, **self.randomize}
        return other


def _checked(key: str, span: tuple[float, float], scenario: Scenario) -> tuple[float, float]:
    if key not in (*RANDOMISED, *SCALES):
        raise InputError(f'"{key}" cannot be randomised. {suggest(key, (*RANDOMISED, *SCALES))}')
    if np.shape(span) != (2,):
        raise InputError(f"The range of {key} is a pair, low and high, not {span!r}.")
    for end in span:
        load_scenario(scenario, {key: end})
    if span[0] > span[1]:
        raise InputError(f"The range of {key} runs backwards. Give the low end first.")
    return float(span[0]), float(span[1])


def episode_days(days: int | None, split: str, available: int) -> int:
    """The length of an episode; zero for the whole split."""
    if days is None:
        return min(TRAINING_DAYS, available) if split == "train" else 0
    if isinstance(days, bool) or not isinstance(days, int | np.integer) or not 1 <= days <= available:
        raise InputError(
            f"days must be a whole number from 1 to {available}, the longest run of {split} days, not "
            f"{days!r}."
        )
    return int(days)
