"""What every learning algorithm offers to the training loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dfenv.agents.network import Network
from dfenv.envs.batch import Batch
from dfenv.envs.observation import BOUND
from dfenv.envs.population import Population
from dfenv.model.outcome import DEMAND_COST, FIRST_AMOUNT, TOTAL_COST
from dfenv.simulation.case import Case

HIDDEN_FROM_POLICY = ("season_sin", "season_cos")
"""With a year or two of data, the date tells a network which day's errors are coming."""


@dataclass(frozen=True)
class Task:
    """What to learn."""

    env_id: str
    population: Population
    arguments: dict[str, Any]
    """Of the environment, such as `base_agent`."""
    seed: int
    total_steps: int
    settings: dict[str, Any]
    """Of the algorithm."""

    @property
    def episode_days(self) -> int:
        """Those of the settings, as far as every site has so many training days in a row."""
        return int(min(self.settings["days"], *(case.longest_run("train") for case in self.population.cases)))


class Learner:
    """An algorithm at work on a task."""

    rounds = 40
    """Each ends with validation and a checkpoint."""

    def __init__(self, task: Task, batch: Batch) -> None:
        self.task, self.batch = task, batch
        self.steps = 0
        self.low, self.high = _covered(batch)
        _prorate_demand_charge(batch)
        layout, size = batch.layout, batch.observation_size

        self.seen = np.ones(size, np.float32)
        """Zero for the entries of an observation that the policy must not use."""
        for name in HIDDEN_FROM_POLICY:
            self.seen[layout[name]] = 0
        self.noise = np.full(size, task.settings["input_noise"], np.float32)
        """Blurs what could identify a day, against overfitting, but not the state or the constants."""
        self.noise[: batch.sights.fixed_place.stop] = 0

        self.skip = np.zeros((batch.action_size, size), np.float32)
        """Offsets that flatten the schedule where that pays, which then need not be learnt."""
        from_forecast = batch.interface.commits and batch.interface.scheduler is None and "schedule" in layout
        if from_forecast and flattening_pays(batch.sites.fullest):
            steps = batch.sites.cases[0].steps_per_day
            self.skip[-steps:, layout["forecast"]] = 1 / steps - np.eye(steps)

    def learn(self, until: int, on_step: Callable[[], None]) -> None:
        """Learn until `steps` reaches `until`."""
        raise NotImplementedError

    def network(self) -> Network:
        """The policy as it is now."""
        raise NotImplementedError

    def save(self, path: Path) -> None:
        raise NotImplementedError

    def load(self, path: Path) -> None:
        raise NotImplementedError

    @staticmethod
    def arrays(layers: list[Any]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The weights and the biases of `layers`, which are `torch.nn.Linear`."""
        weights, biases = (
            [getattr(each, name).detach().numpy().copy() for each in layers] for name in ("weight", "bias")
        )
        return weights, biases

    def as_network(self, weights: list[np.ndarray], biases: list[np.ndarray], **form: Any) -> Network:
        weights = [(weights[0] * self.seen).astype(np.float32), *weights[1:]]
        biases = [each.astype(np.float32) for each in biases]
        scalings = self.batch.sites.scalings
        # A policy for one site keeps that site's units. One for many has learnt to use each site's own.
        interface = replace(self.batch.interface, scaling=scalings[0] if len(scalings) == 1 else None)
        return Network(interface, self.batch.layout, self.low, self.high, weights, biases, self.skip, **form)


def flattening_pays(case: Case) -> bool:
    plant = case.plant
    return bool(
        plant["power_kw"] * plant["capacity_kwh"]
        and any(plant[["import_quadratic", "export_quadratic", "by_bandwidth"]].item())
    )


def _prorate_demand_charge(batch: Batch) -> None:
    """An episode of a few days would pay for a whole period's peak, and learn to care for nothing else."""
    days = {"day": 1, "month": 30, "year": 365}[batch.sites.cases[0].scenario.tariff.demand_period]
    if (share := (batch.sites.episode_days or days) / days) < 1:
        weights = batch.lanes.rulebook.rules[0]["weights"]
        weights[DEMAND_COST - FIRST_AMOUNT] = (share - 1) * weights[TOTAL_COST - FIRST_AMOUNT]


def _covered(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the observations, with those of the constants narrowed to what training will show."""
    lanes, plants, _ = batch.sites.opened(batch.sites.corners())
    corners, place = batch.sights.fixed_entries(plants, lanes), batch.sights.fixed_place
    low, high = (np.full(batch.observation_size, bound, np.float32) for bound in (-BOUND, BOUND))
    low[place], high[place] = corners.min(axis=0), corners.max(axis=0)
    return low, high
