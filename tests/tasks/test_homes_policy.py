"""A policy from the parallel environment competes on the tasks that are communities."""

import pickle

import cloudpickle
import numpy as np
import pytest

import dfenv
from dfenv.evaluation.runs import Trial
from dfenv.simulation.case import Case
from dfenv.simulation.controller import Controller
from dfenv.tasks.runs import decisions_of, replayed


@pytest.mark.parametrize(("task", "month"), [("community-v1", "2010-10"), ("citylearn-v1", "2017-02")])
def test_a_pickled_policy_pays_the_environments_bill_and_its_decisions_replay(task, month, real_data):
    pytest.importorskip("pettingzoo")
    days = {"test_start": f"{month}-01", "test_end": f"{month}-03"}
    scenario = dfenv.load_scenario(task, {"time": days, "forecast.method": "persistence"})
    env = dfenv.parallel_env(scenario, "test")
    weights = np.random.default_rng(0).normal(0, 0.2, (1, len(env.observation_layout)))

    def policy(observations):
        return {home: np.tanh(weights @ observations[home]) for home in env.possible_agents}

    observations, bills = env.reset(seed=0)[0], []
    while env.agents:
        observations, *_, infos = env.step(policy(observations))
        bills.append(sum(info["bill"] for info in infos.values()))
    agent = pickle.loads(cloudpickle.dumps(dfenv.from_policy(policy, env)))
    trial = Trial(Case(scenario), scored=False)
    result = trial.run(Controller(agent))
    assert len(bills) == 3 * 24
    for each in (result, replayed(decisions_of(result), trial)):
        np.testing.assert_allclose(each.trajectory["total_cost"], bills, atol=1e-9)
