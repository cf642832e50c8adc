import gymnasium as gym
import numpy as np
import pytest

import dfenv.agents
from tests.support import IDS, play

sb3 = pytest.importorskip("stable_baselines3")


@pytest.mark.parametrize("name", IDS)
def test_it_equals_stable_baselines_own_vec_env(sites, name):
    arguments = {"scenario": sites.random(), "days": 2}
    ours = dfenv.agents.SB3VecEnv(name, 3, **arguments)
    theirs = sb3.common.vec_env.DummyVecEnv([lambda: gym.make(name, **arguments)] * 3)
    for envs in (ours, theirs):
        envs.seed(3)
        envs.set_options([{"day": 1}, {}, {"energy_kwh": 1.0}])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-0.5, 0.5, (110, 3, *ours.action_space.shape)):
        (*mine, my_infos), (*expected, infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine, expected)
        np.testing.assert_equal([{"TimeLimit.truncated": False, **info} for info in my_infos], infos)


@pytest.mark.parametrize(("algo", "name"), [("PPO", IDS[0]), ("SAC", IDS[1]), ("TD3", IDS[2])])
def test_a_stable_baselines_zip_is_an_agent(sites, tmp_path, algo, name):
    arguments = {"scenario": sites.random(), "base_agent": "peak-shift"}
    model = getattr(sb3, algo)("MlpPolicy", dfenv.agents.SB3VecEnv(name, 2, **arguments), seed=0)
    model.save(tmp_path / "model.zip")
    env = gym.make(name, split="test", **arguments)
    expected = play(env, lambda seen: model.predict(seen, deterministic=True)[0])[0].total_cost.sum() / 7
    table = dfenv.benchmark(
        [f"{tmp_path}/model.zip:base_agent=peak-shift", dfenv.from_policy(model)], arguments["scenario"]
    )
    assert list(table["total_cost_per_day"]) == pytest.approx([expected] * 2)
