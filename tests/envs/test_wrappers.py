"""A policy is scored as it was trained, or refused."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import dfenv
from tests.support import ALL_IDS, play


class Repeat(gym.Wrapper):
    def step(self, action):
        outcome = self.env.step(action)
        if any(outcome[2:4]):
            return outcome
        *rest, info = self.env.step(action)
        return *rest, {"total_cost": outcome[4]["total_cost"] + info["total_cost"]}


def own_view(env):
    space = gym.spaces.Box(-99, 99, (2,), np.float32)
    return wrappers.TransformObservation(
        env, lambda _: np.float32([env.unwrapped.view.energy_kwh / 9, 1]), space
    )


WRAPPERS = {
    "rescale": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(4)),
    "cubed": lambda env: wrappers.TransformAction(
        env, lambda action: 0.5 * action + 0.5 * action**3, env.action_space
    ),
    "frames": lambda env: wrappers.FrameStackObservation(env, 3),
    "normalised": lambda env: wrappers.NormalizeReward(wrappers.NormalizeObservation(env)),
    "own view": own_view,
    "repeat": Repeat,
}


def policy_for(space):
    def policy(observation):
        parts = (
            [observation[name] for name in sorted(observation)]
            if isinstance(observation, dict)
            else [observation]
        )
        flat = np.concatenate([np.ravel(part) for part in parts])
        if isinstance(space, gym.spaces.Discrete):
            return int(7 * abs(flat[:2].sum())) % space.n
        entries = np.tanh(
            np.random.default_rng(0).normal(0, 0.8 / len(flat) ** 0.5, (*space.shape, len(flat))) @ flat
        )
        return ((space.high + space.low + entries * (space.high - space.low)) / 2).astype(np.float32)

    return policy


def scored(agent, scenario):
    return dfenv.evaluate(agent, scenario).trajectory["total_cost"].sum()


@pytest.fixture
def scenario(sites):
    return sites.random(0, {"time.test_days": 3})


@pytest.mark.parametrize("name", ALL_IDS)
def test_the_benchmark_pays_what_the_wrapped_environment_does(scenario, name):
    made = [wrap(gym.make(name, scenario=scenario, split="test")) for wrap in WRAPPERS.values()]
    made.append(gym.make(name, scenario=scenario, split="test", discrete=7))
    made.append(
        wrappers.FilterObservation(
            gym.make(name, scenario=scenario, split="test", observation_mode="dict"), ["charge", "forecast"]
        )
    )
    for env in made:
        policy = policy_for(env.action_space)
        expected = scored(dfenv.from_policy(policy, env), scenario)
        assert play(env, policy)[0]["total_cost"].sum() == pytest.approx(expected, rel=1e-6), env


def vector_cost(envs, act):
    observations, total, over = envs.reset(seed=0)[0], 0.0, np.zeros(1, bool)
    while not over.any():
        observations, _, terminated, truncated, infos = envs.step(act(observations))
        total, over = total + infos["total_cost"], terminated | truncated
    return total


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_vector_environments_both_ways(scenario, mode):
    inner = {} if mode == "vector_entry_point" else {"wrappers": [WRAPPERS["frames"]]}
    envs = gym.make_vec(
        "dfenv/DayAhead-v1", 2, mode, scenario=scenario, split="test", action_mode="offset", **inner
    )
    envs = wrappers.vector.RescaleAction(envs, np.float32(0), np.float32(2))
    policy = policy_for(envs.single_action_space)
    expected = scored(dfenv.from_policy(policy, envs), scenario)
    assert vector_cost(envs, lambda rows: np.array([*map(policy, rows)])) == pytest.approx(
        [expected] * 2, rel=1e-6
    )
    agent = dfenv.as_policy("chance-mpc", envs)
    assert vector_cost(envs, lambda rows: agent.predict(rows)[0]) == pytest.approx(
        [scored("chance-mpc", scenario)] * 2, rel=1e-4
    )
    envs.close()


@pytest.mark.parametrize("wrapper", ["rescale", "cubed", "frames"])
def test_an_agent_acts_through_wrappers(scenario, wrapper):
    env = WRAPPERS[wrapper](gym.make("dfenv/Feeder-v0", scenario=scenario, split="test"))
    total = play(env, dfenv.as_policy("point-mpc", env))[0]["total_cost"].sum()
    assert total == pytest.approx(scored("point-mpc", scenario), rel=1e-4)


def test_an_agent_beyond_the_smooth_reach_is_told_the_way(scenario):
    env = gym.make("dfenv/DayAhead-v1", scenario=scenario, split="test")
    with pytest.warns(UserWarning, match='action_mode="offset"'):
        play(env, dfenv.as_policy("no-battery", env))


def test_a_wrapper_may_not_show_the_reward_of_version_1(scenario):
    class ShowsReward(gym.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            return observation + reward, reward, *rest

    env = ShowsReward(gym.make("dfenv/DayAhead-v1", scenario=scenario))
    with pytest.raises(dfenv.UnsuitableError, match="hindsight"):
        scored(dfenv.from_policy(policy_for(env.action_space), env), scenario)
