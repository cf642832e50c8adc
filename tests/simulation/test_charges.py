"""Charges and objectives of one's own."""

import json
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from tests.support import constant_table, play

MODULE = """
import dfenv
class Ramping(dfenv.Charge):
    def __init__(self, price=0.1):
        self.price = price
    def cost(self, trajectory):
        return self.price * trajectory["grid_kw"].diff().abs().fillna(0)
"""


class Ramping(dfenv.Charge):
    def cost(self, trajectory):
        return 0.1 * trajectory["grid_kw"].diff().abs().fillna(0)


class Squares(dfenv.Charge):
    def cost(self, trajectory):
        return trajectory["grid_kw"] ** 2


def charge(function):
    return type("Mine", (dfenv.Charge,), {"cost": lambda self, rows: function(rows["grid_kw"])})


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "my_terms.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield "my_terms.Ramping"
    sys.modules.pop("my_terms", None)


def test_a_charge_is_on_the_bill(sites, module):
    """Each day the load steps up by 2 kW and down again."""
    table = constant_table().assign(load_kw=lambda rows: 1.0 + 2 * (rows.index.hour == 18))
    plain = sites.scenario(table, {"forecast.method": "persistence"})
    charged = dfenv.load_scenario(plain, {"tariff.charges": [f"{module}:price=0.5"]})
    before, after = (dfenv.evaluate("no-battery", each) for each in (plain, charged))
    assert after.metrics["ramping_cost_per_day"] == pytest.approx(2.0)
    assert after.metrics["objective_per_day"] == pytest.approx(before.metrics["objective_per_day"] + 2.0)
    assert after.daily.mean() == pytest.approx(after.metrics["total_cost_per_day"])
    assert np.isnan(after.metrics["floor_per_day"])
    assert "no floor for terms of your own" in " ".join(after.notes)


@pytest.mark.parametrize("name", ["Feeder", "DayAhead", "Intraday"])
@pytest.mark.parametrize(
    "keys", [{"tariff.charges": [Ramping]}, {"objective": Squares(), "tariff.charges": Ramping}]
)
def test_rewards_add_up_to_the_objective(sites, name, keys):
    scenario = sites.random(0, {"time.test_days": 2, "tariff.stored_energy_price": 0, **keys})
    env = gym.make(f"dfenv/{name}-v0", scenario=scenario, split="test")

    def policy(observation):
        return np.full(env.action_space.shape, np.sin(observation.sum()), np.float32)

    metrics = dfenv.evaluate(dfenv.from_policy(policy, env), scenario).metrics
    for _ in range(2):
        steps = play(env, policy, seed=0)[0]
        assert -steps["reward"].sum() / env.unwrapped.reward_scale == pytest.approx(
            2 * metrics["objective_per_day"]
        )
        for key in ("total_cost", "ramping_cost"):
            assert steps[key].sum() == pytest.approx(2 * metrics[f"{key}_per_day"])


def test_they_serve_in_sweeps_and_reports(sites, module, tmp_path):
    scenario = sites.random(0, {"time.test_days": 3, "tariff.charges": module, "objective": module})
    table = dfenv.sweep(scenario, tmp_path / "sweep", agents=["point-mpc", "no-battery"], workers=2)
    alone = dfenv.evaluate("point-mpc", scenario).metrics
    assert table.set_index("agent")["objective_per_day"]["point-mpc"] == pytest.approx(
        alone["ramping_cost_per_day"]
    )
    flags = [
        "--data",
        str(scenario.data.files[0]),
        "--set",
        f"objective={module}",
        "--set",
        f"tariff.charges={module}",
    ]
    run = CliRunner().invoke(app, ["run", *flags, "--agent", "point-mpc", "--out", str(tmp_path / "run")])
    assert "Ramping/day" in run.stdout
    assert json.loads((tmp_path / "run/results.json").read_text())["scenario"]["objective"] == module
    for folder in ("sweep", "run"):
        dfenv.report(tmp_path / folder)
        assert {"Objective/day", "Ramping/day"} <= set(
            pd.read_csv(tmp_path / folder / "exports/leaderboard.csv")
        )


def test_sb3_learns_them_and_apg_says_why_not(sites):
    pytest.importorskip("stable_baselines3")
    scenario = sites.random(0, {"objective": Squares})
    trained = dfenv.train(
        scenario, "ppo", steps=64, settings={"num_envs": 2, "n_steps": 16, "batch_size": 32}
    )
    validated = dfenv.evaluate(trained.agent, scenario, split="validation").metrics["objective_per_day"]
    assert trained.curve["validation_cost_per_day"].min() == pytest.approx(validated, rel=1e-4)
    with pytest.raises(dfenv.InputError, match="apg cannot learn it"):
        dfenv.train(scenario, "apg", steps=64)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda kw: kw.diff(), "returned NaN for 2021-03-22 00:00"),
        (lambda kw: kw.shift(-1).fillna(0), "looks ahead"),
        (lambda kw: (kw - kw.mean()).abs(), "looks ahead"),
        (lambda kw: kw.sum(), "one cost for each"),
        (lambda kw: kw["nowhere"], "raised KeyError"),
    ],
)
def test_a_wrong_charge_is_named(sites, function, message):
    scenario = sites.random(0, {"tariff.charges": [charge(function)]})
    with pytest.raises(dfenv.InputError, match=f'"Mine.*{message}'):
        dfenv.evaluate("no-battery", scenario)
    env = gym.make("dfenv/Intraday-v0", scenario=scenario, split="test")
    with pytest.raises(dfenv.InputError, match=f'"Mine.*{message}'):
        play(env, lambda observation: np.zeros(1))


class Evening(dfenv.Charge):
    """The highest import of the three hours before 21:00."""

    def __init__(self, lookback_hours=None, due_at=None):
        self.lookback_hours, self.due_at = lookback_hours, due_at

    def cost(self, trajectory):
        CALLS.append(len(trajectory))
        return trajectory["grid_kw"].rolling(3, min_periods=1).max() * (trajectory.index.hour == 20)


CALLS = []


def episode_with(sites, charge, name="Feeder-v1"):
    env = gym.make(f"dfenv/{name}", scenario=sites.random(0, {"tariff.charges": [charge]}), days=9)
    random = np.random.default_rng(0)
    CALLS.clear()
    return play(env, lambda _: random.normal(0, 0.6, env.action_space.shape), seed=0)[0]


@pytest.mark.parametrize("name", ["Feeder-v1", "DayAhead-v1", "Intraday-v0"])
def test_a_charge_that_says_when_it_is_due_pays_the_same_on_fewer_rows(sites, name):
    plain, rows = episode_with(sites, Evening(), name), sum(CALLS)
    pd.testing.assert_frame_equal(episode_with(sites, Evening(2, "21:00"), name), plain)
    assert sum(CALLS) < 0.8 * rows
    assert len(CALLS) <= 2 * 10


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (Evening(None, "20:00"), "due_at or lookback_hours is not true"),
        (Evening(-1), "lookback_hours of 0 or more"),
        (Evening(None, "9 pm"), 'such as "21:00"'),
        (Evening(None, "20:30"), "no step of 60 minutes ends"),
    ],
)
def test_what_a_charge_says_of_itself_is_checked(sites, own, message):
    with pytest.raises(dfenv.InputError, match=message):
        episode_with(sites, own)


def test_a_charge_that_looks_further_back_than_it_says_is_refused(sites):
    own = charge(lambda kw: kw.cummax())
    own.lookback_hours = 1
    with pytest.raises(dfenv.InputError, match="lookback_hours is not true"):
        episode_with(sites, own)
