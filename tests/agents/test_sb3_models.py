"""Models of Stable-Baselines3, held or saved, are scored as they were trained."""

import gymnasium as gym
import numpy as np
import pytest

import dfenv
from tests.support import play

sb3 = pytest.importorskip("stable_baselines3")
vec = pytest.importorskip("stable_baselines3.common.vec_env")


@pytest.fixture
def scenario(sites):
    return sites.random(0, {"time.test_days": 4})


def scored(agent, scenario):
    return dfenv.evaluate(agent, scenario).trajectory["total_cost"].sum()


def trained(env, policy="MlpPolicy"):
    model = sb3.PPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0, device="cpu").learn(16)
    model.policy.action_net.weight.data *= 60  # so that its actions depend on what it sees
    return model


def summed(model, envs):
    observations, total, over = envs.reset(), 0.0, np.zeros(1, bool)
    while not over.any():
        observations, _, over, infos = envs.step(model.predict(observations, deterministic=True)[0])
        total += infos[0]["total_cost"]
    return total


@pytest.mark.parametrize("holder", ["dummy", "subprocess", "native"])
def test_a_held_environment_gives_its_wrappers(scenario, holder, tmp_path):
    def make():
        env = gym.make("dfenv/DayAhead-v1", scenario=scenario, split="test")
        return gym.wrappers.TransformAction(
            sb3.common.monitor.Monitor(env, str(tmp_path)), lambda action: -action, None
        )

    envs = {
        "dummy": lambda: vec.DummyVecEnv([make] * 2),
        "subprocess": lambda: vec.SubprocVecEnv([make] * 2, "fork"),
        "native": lambda: dfenv.agents.SB3VecEnv("dfenv/DayAhead-v1", 2, scenario=scenario, split="test"),
    }[holder]()
    model = trained(envs := vec.VecFrameStack(vec.VecNormalize(envs), 2))
    envs.venv.training = False
    result = dfenv.evaluate(dfenv.from_policy(model), scenario)
    assert result.trajectory["total_cost"].sum() == pytest.approx(summed(model, envs), rel=1e-5)
    assert any("learnt" in note for note in result.notes)
    envs.close()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("DayAhead-v1", {}),
        ("DayAhead-v0", {"base_agent": "chance-mpc", "observation_mode": "dict"}),
        ("Intraday-v1", {"discrete": 5}),
    ],
)
def test_a_zip_records_its_environment(scenario, tmp_path, name, arguments):
    env = gym.make(f"dfenv/{name}", scenario=scenario, split="test", **arguments)
    if "discrete" in arguments:
        model = sb3.DQN("MlpPolicy", env, buffer_size=50, seed=0).learn(10)
    else:
        model = trained(env, "MultiInputPolicy" if arguments else "MlpPolicy")
    model.save(path := tmp_path / "model.zip")
    infos = play(env, lambda observation: model.predict(observation, deterministic=True)[0])[0]
    assert scored(str(path), scenario) == pytest.approx(infos["total_cost"].sum(), rel=1e-6)


def test_a_zip_needs_its_statistics(scenario, tmp_path):
    envs = vec.VecNormalize(
        vec.DummyVecEnv([lambda: gym.make("dfenv/DayAhead-v1", scenario=scenario, split="test")])
    )
    (model := trained(envs)).save(path := tmp_path / "model.zip")
    envs.save(tmp_path / "stats.pkl")
    envs.training = False
    with pytest.raises(dfenv.InputError, match=r"vec_normalize=stats\.pkl"):
        scored(str(path), scenario)
    assert scored(f"{path}:vec_normalize={tmp_path / 'stats.pkl'}", scenario) == pytest.approx(
        summed(model, envs), rel=1e-5
    )


@pytest.mark.parametrize(
    "wrap",
    [
        gym.wrappers.NormalizeObservation,
        lambda env: gym.wrappers.TransformObservation(env, lambda observation: observation / 2, None),
        lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    ],
)
def test_a_zip_without_its_wrappers_is_refused(scenario, tmp_path, wrap):
    trained(wrap(gym.make("dfenv/DayAhead-v1", scenario=scenario))).save(path := tmp_path / "model.zip")
    with pytest.raises(dfenv.InputError, match="behind wrappers"):
        dfenv.load_policy(path)


def test_the_native_vector_has_what_dummy_vec_env_has():
    keys = {"scenario": "microgrid-co2", "overrides": {"time.step_minutes": 60}}
    own = dfenv.agents.SB3VecEnv("dfenv/Intraday-v1", 2, **keys)
    dummy = vec.DummyVecEnv([lambda: gym.make("dfenv/Intraday-v1", **keys)] * 2)
    for envs in (own, dummy):
        envs.seed(0)
        envs.reset()
        envs.set_attr("mark", 1)
        envs.set_attr("mark", 2, indices=[0])
    assert own.reset_infos == dummy.reset_infos
    for name in ("mark", "reward_scale", "scenario"):
        assert own.get_attr(name) == dummy.get_attr(name)
    assert [view.time for view in own.get_attr("view")] == [view.time for view in dummy.get_attr("view")]
    infos = [envs.step(np.ones((2, 2), np.float32))[3][1] for envs in (own, dummy)]
    assert infos[0] | {"TimeLimit.truncated": False} == infos[1]
