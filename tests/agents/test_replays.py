import gc

import numpy as np
import pytest

from dfenv.agents.choices import choose
from dfenv.agents.training import make_task
from dfenv.envs.population import Population
from dfenv.envs.vector import make_vector
from tests.drawn import drawn_scenario
from tests.support import MARKET, market_table

torch = pytest.importorskip("torch")
PLAIN = {
    "num_envs": 16,
    "days": 2,
    "input_noise": 0,
    "schedule_noise": 0,
    "setpoint_noise": 0,
    "steady_prices": 0,
}


def dispatcher(scenario, env):
    from dfenv.agents.dispatch import Dispatcher

    population = Population(scenario)
    learner = Dispatcher(
        make_task(population, choose(population.cases[0], "apg", env, "default"), 1, 0, PLAIN)
    )
    with torch.no_grad():
        for part in learner.policy:
            part.layers[-1].weight.normal_(0, 0.3)
    learner.average.load_state_dict(learner.policy.state_dict())
    return learner


@pytest.mark.parametrize("env", ["Intraday", "Feeder"])
@pytest.mark.parametrize("seed", range(8))
def test_a_replay_earns_what_the_saved_network_does_in_the_environment(sites, seed, env):
    learner = dispatcher(drawn_scenario(sites, seed), env)
    task, network = learner.task, learner.network()
    arguments = {"scenario": task.population, "days": 2, "_plain_reward": True, **task.arguments}
    envs = make_vector(task.env_id, 16, **arguments)
    envs.batch.lanes.rulebook.rules[:] = learner.batch.lanes.rulebook.rules  # its share of a demand charge
    observations, _ = envs.reset(seed=int(np.random.default_rng(seed).integers(2**62)))
    earned, ended = 0.0, np.zeros(16, bool)
    while not ended.any():
        observations, rewards, _, ended, _ = envs.step(network(observations))
        earned += rewards.mean()
    assert -next(learner.losses(seed)).item() == pytest.approx(earned, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"stores.car.kind": "car", "tariff.import_price": "spot", "market.day_ahead": False},
        {"objective": "bandwidth", "market.day_ahead": False},
        {"tariff.demand_charge": 5, "market.day_ahead": False},
    ],
)
def test_the_gradient_is_that_of_finite_differences_in_the_compiled_environment(sites, monkeypatch, keys):
    monkeypatch.setattr("dfenv.agents.dispatch.TAIL_HOURS", 0)
    learner = dispatcher(sites.scenario(market_table(), keys), "Intraday")
    next(learner.losses(0)).backward()
    for parameter in list(learner.policy.parameters())[::2]:
        step, losses = 2e-4 * parameter.grad / parameter.grad.norm(), []
        for times in (1, -2):
            parameter.data += times * step
            losses.append(next(learner.losses(0)).item())
        parameter.data += step
        assert (losses[0] - losses[1]) / 4e-4 == pytest.approx(parameter.grad.norm().item(), rel=0.05)


def test_no_replay_outlives_its_update(sites):
    from dfenv.agents.replays import Replay

    losses = dispatcher(sites.scenario(market_table(), MARKET), "Feeder").losses(0)
    for _ in range(3):
        next(losses).backward()
    gc.collect()
    assert not any(type(each) is Replay for each in gc.get_objects())
