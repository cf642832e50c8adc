"""Learning at gates that a later trade follows, where the base agent then plans the site anew.

Whatever the policy adds to the schedule there, that trade takes back. The battery's course stays the same,
and the bill changes by the gap between the two prices. So each training day is simulated only once.
"""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.apg import Committer
from dfenv.agents.learner import Task
from dfenv.agents.replays import as_tensor
from dfenv.agents.tensors import on_tensors
from dfenv.envs.batch import Batch
from dfenv.envs.vector import make_vector
from dfenv.envs.views import view_of
from dfenv.model.schedule import held_over_products
from dfenv.model.tariff import energy_cost
from dfenv.simulation.view import covered

PULL = 0.001
"""A price on the square of an offset, so that none drifts beyond the bounds, where it has no gradient."""
_energy_cost = on_tensors(energy_cost)


class Speculator(Committer):
    """It pays `caution` for the square of what a gate wins or loses, and so prefers many small bets."""

    rounds = 8

    def __init__(self, task: Task) -> None:
        batch, gates = _recorded_gates(task)
        self._gates = {name: as_tensor([each[name] for each in gates]) for name in gates[0]}
        super().__init__(task, batch, self._gates["observation"])

    def losses(self, seed: int) -> Iterator[Tensor]:
        generator, settings = torch.Generator().manual_seed(seed), self.task.settings
        count = len(self._gates["observation"])
        while True:
            rows = torch.randint(count, (settings["batch_size"],), generator=generator)
            gates = SimpleNamespace(**{name: own[rows] for name, own in self._gates.items()})
            offsets = self.offsets(gates.observation, generator)
            lost = _cost(offsets, gates) - _cost(0 * offsets.detach(), gates)
            self.steps += len(rows)
            yield (lost + settings["caution"] * lost.square()).mean() + PULL * offsets.square().mean()


def _cost(offsets: Tensor, gates: SimpleNamespace) -> Tensor:
    """For each gate: that of its schedule less what the next trade pays for it, scaled as a reward."""
    schedule_kw = torch.clamp(gates.proposed_kw + offsets * gates.scale_kw, gates.least_kw, gates.most_kw)
    taken_back = gates.fees * (schedule_kw - gates.proposed_kw).abs() - gates.next_price * schedule_kw
    costs: Tensor = _energy_cost(schedule_kw, gates, gates) + gates.hours * taken_back
    return (costs * gates.per_day).sum(dim=1)


def _recorded_gates(task: Task) -> tuple[Batch, list[dict[str, np.ndarray]]]:
    """Those of episodes as long as the training days allow, with actions of zero."""
    cases = task.population.cases
    wanted = min(task.settings["recorded_days"], sum(len(case.splits.train) for case in cases))
    days = max(min(wanted // len(cases), *(case.longest_run("train") for case in cases)), 1)
    env = make_vector(
        task.env_id, 1, scenario=task.population, days=days, _plain_reward=True, **task.arguments
    )
    batch, gates = env.batch, []
    for episode in range(-(-wanted // days)):
        observations, _ = env.reset(seed=task.seed * 2**20 + episode)
        while not batch.over[0]:
            if len((gate := _gate(batch))["next_price"]) == batch.sites.steps_per_day:
                gates.append(gate | {"observation": observations[0]})
            observations, _ = batch.step(batch.every, np.zeros((1, batch.action_size), np.float32))
    return batch, gates


def _gate(batch: Batch) -> dict[str, np.ndarray]:
    """The terms of the gate that is due, and the true prices of its market and of the next."""
    view, lane = view_of(0, batch.state, batch.sites), batch.state.lanes[0]
    case, plant, markets = view._case, view.plant, view._case.market_records
    intervals, columns = (table[view._now :][covered(view)] for table in (case.series, case.store_columns))
    place = list(view.scenario.markets).index(view.gate.market) if view.gate else None
    following = markets[len(view.scenario.reserves) if place is None else place + 1]
    prices, fee = (intervals["import_price"], intervals["export_price"]), 0.0
    quadratic, product_left = (
        plant[["import_quadratic", "export_quadratic"]].item(),
        intervals["product_left"],
    )
    if place is not None:
        column, fee, quadratic = markets["price_column"][place], markets["fee"][place], (0.0, 0.0)
        prices, product_left = (columns[:, column],) * 2, columns[:, column + 1]
    numbers = {
        "import_quadratic": quadratic[0],
        "export_quadratic": quadratic[1],
        "fees": fee + following["fee"],
        "hours": view.step_hours,
        "scale_kw": lane["scale_kw"],
        "per_day": lane["reward_scale"] * batch.interface.reward_hours / 24,
    }
    return {name: np.array([number]) for name, number in numbers.items()} | {
        "import_price": prices[0],
        "export_price": prices[1],
        "next_price": held_over_products(columns[:, following["price_column"]], product_left),
        "proposed_kw": batch.state.proposals_kw[0, : len(intervals)].copy(),
        "least_kw": intervals["least_schedule_kw"],
        "most_kw": intervals["most_schedule_kw"],
    }
