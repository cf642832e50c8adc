import gymnasium as gym
import numpy as np
import pytest

import dfenv
from tests.support import AGENTS, able, play, random_overrides, zero

MODES = [{}, {"action_mode": "absolute"}, {"setpoint": "battery"}, {"base_agent": "no-battery"}]


def cost_per_day(env, policy):
    return play(env, policy)[0].total_cost.sum() / 7


@pytest.mark.filterwarnings("error", "ignore:.*-v0 is out of date")
@pytest.mark.parametrize("seed", range(8))
def test_every_agent_costs_the_same_through_the_environment(sites, seed):
    scenario = sites.random(seed, random_overrides(seed))
    env = gym.make("dfenv/Feeder-v0", scenario=scenario, split="test", **MODES[seed % 4])
    for result in filter(None, (able(agent, scenario) for agent in AGENTS)):
        expected = pytest.approx(result.metrics["total_cost_per_day"], rel=1e-4, abs=1e-4)
        assert cost_per_day(env, dfenv.as_policy(result.agent, env)) == expected, result.agent


@pytest.mark.parametrize("base_agent", [None, *AGENTS])
def test_an_action_of_zero_does_what_the_base_agent_would(sites, base_agent):
    scenario = sites.random()
    env = gym.make("dfenv/Feeder-v0", scenario=scenario, split="test", base_agent=base_agent)
    expected = dfenv.evaluate(base_agent or dfenv.Agent(), scenario).metrics["total_cost_per_day"]
    assert cost_per_day(env, zero(env)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_a_policy_costs_the_same_as_an_agent(sites, seed):
    scenario = sites.random(seed, random_overrides(seed))
    env = gym.make("dfenv/Feeder-v0", scenario=scenario, split="test", **MODES[seed % 4])
    weights = np.random.default_rng(seed).normal(
        0, 0.02, env.action_space.shape + env.observation_space.shape
    )

    def policy(observation):
        return np.tanh(weights @ observation)

    for agent in (dfenv.from_policy(policy, env), dfenv.from_policy(policy, **MODES[seed % 4])):
        assert dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"] == pytest.approx(
            cost_per_day(env, policy)
        )


def test_a_policy_for_another_step_is_refused(sites):
    class Hourly:
        observation_space = gym.make("dfenv/Feeder-v0").observation_space

        def predict(self, observation, **_):
            return np.zeros(25), None

    with pytest.raises(
        dfenv.InputError, match=r"observations have shape \(79,\) and the scenario's have \(127,\)"
    ):
        dfenv.evaluate(dfenv.from_policy(Hourly()), sites.random(0, {"time.step_minutes": 30}))


def test_stable_baselines_evaluates_a_baseline(sites):
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    env = gym.make("dfenv/Feeder-v0", scenario=sites.random(), split="test")
    mean, _ = evaluation.evaluate_policy(
        dfenv.as_policy("point-mpc", env), env, n_eval_episodes=2, warn=False
    )
    metrics = dfenv.evaluate("point-mpc", env.unwrapped.scenario).metrics
    paid = 7 * (metrics["total_cost_per_day"] - metrics["stored_value_per_day"])
    assert mean == pytest.approx(-paid * env.unwrapped.reward_scale, rel=1e-5)
