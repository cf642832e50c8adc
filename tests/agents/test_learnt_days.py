"""A policy that is tested on days that it learnt from says so."""

from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import dfenv
from tests.support import random_table

STORED = Path(__file__).parents[1] / "stored"


def note(agent, scenario, **options):
    return " ".join(
        each for each in dfenv.evaluate(agent, scenario, **options).notes if "learnt from" in each
    )


def test_a_trained_policy_knows_its_days_under_any_name_and_scale(sites, tmp_path):
    pytest.importorskip("stable_baselines3")
    # Of 28 days, the 3rd to the 17th are for training, the next 4 for validation, and the last 7 the test.
    scenario = sites.random()
    trained = dfenv.train(scenario, out=tmp_path / "policy.zip", steps=1, settings={"num_envs": 2, "days": 2})
    earlier = {"time.test_start": "2021-03-19", "data.load_scale": 1.7}
    for agent in (trained.agent, str(trained.path)):
        assert note(agent, scenario) == ""
        assert "15 of the 15 days" in note(agent, scenario, split="train")
        assert "4 of the 4 days" in note(agent, scenario, split="validation")
        assert "3 of the 10 days that it is tested on (2021-03-19 to 2021-03-21)" in note(
            agent, sites.random(0, earlier)
        )
    random_table(1).to_csv(scenario.data.files[0])
    assert note(trained.agent, scenario, split="train") == ""


def test_a_model_knows_the_days_of_the_environment_that_it_holds(sites):
    scenario = sites.random()
    env = gym.make("dfenv/DayAhead-v0", scenario=scenario, days=2)
    model = SimpleNamespace(env=env, predict=lambda observation, **_: (np.zeros(24), None))
    assert "15 of the 15 days" in note(dfenv.from_policy(model), scenario, split="train")
    assert note(dfenv.from_policy(model), scenario, split="validation") == ""
    assert note(dfenv.from_policy(lambda observation: np.zeros(24), env), scenario, split="train") == ""


@pytest.mark.parametrize("vector", [False, True])
def test_a_zip_knows_the_days_of_its_environment(sites, tmp_path, vector):
    from stable_baselines3 import PPO

    from dfenv.agents import SB3VecEnv

    scenario = sites.random()
    env = (SB3VecEnv if vector else gym.make)("dfenv/DayAhead-v1", scenario=scenario, split="test")
    PPO("MlpPolicy", env, n_steps=8, batch_size=8).learn(8).save(path := tmp_path / "model.zip")
    assert "7 of the 7 days" in note(str(path), scenario)
    assert note(str(path), scenario, split="validation") == ""


def test_a_file_without_a_record_goes_by_the_name_of_the_site():
    policy, scenario = str(STORED / "policy.npz"), STORED / "scenario.toml"
    assert "does not say on which days" in note(policy, scenario, split="validation")
    assert note(policy, scenario) == ""


@pytest.mark.parametrize(
    ("home", "year", "noted"), [("013", 2011, True), ("013", 2013, False), ("109", 2011, False)]
)
def test_the_shipped_policy_knows_its_homes_and_years(real_data, home, year, noted):
    overrides = {
        "data.files": real_data / f"ausgrid/homes/{home}.parquet",
        "time.test_start": f"{year}-01-01",
        "time.test_end": f"{year}-01-20",
    }
    assert ("20 of the 20 days" in note("pretrained", dfenv.load_scenario("household", overrides))) == noted
