"""An operator decides what a run does."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.envs.observation import OPTIONS
from dfenv.forecasts.smoothing import same_time_mean, trailing_mean
from tests.drawn import drawn_scenario
from tests.live.replay import assert_same_run, through_operator
from tests.support import MARKET, OPTIMISERS, market_table, random_weather

DAYS = {"time.test_start": "2021-03-26", "time.test_end": "2021-03-27", "time.test_days": None}


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 11, 13, 17, 19, 22, 23, 28, 29, 35, 38, 41])
def test_on_drawn_keys_and_with_restarts(sites, tmp_path, seed):
    scenario, agent = drawn_scenario(sites, seed, DAYS), OPTIMISERS[seed % len(OPTIMISERS)]
    live, _ = through_operator(agent, scenario, path=tmp_path / "saved", restart_every=37, charges=seed % 2)
    assert_same_run(live, dfenv.evaluate(agent, scenario))


class Swayed:
    """A policy that every entry of its observation sways."""

    def __init__(self, size):
        self.size = size

    def __call__(self, observation):
        return np.sin(np.arange(self.size) + observation @ np.cos(np.arange(len(observation)))) / 4


@pytest.mark.parametrize("agent", ["expected-cost", "Feeder", "DayAhead"])
@pytest.mark.parametrize(
    ("start", "first", "last"), [("2021-03-01", "03-27", "03-29"), ("2021-10-04", "10-30", "11-01")]
)
def test_from_files_that_end_at_the_first_gate_over_a_change_of_the_clocks(
    sites, tmp_path, agent, start, first, last
):
    table, gate = (
        market_table(days=33, start=start),
        pd.Timestamp(f"2021-{first} 12:00") - pd.Timedelta(days=1),
    )
    gate = gate.tz_localize("Europe/Berlin")
    keys = MARKET | {
        "time.test_start": f"2021-{first}",
        "time.test_end": f"2021-{last}",
        "time.step_minutes": 30,
    }
    keys |= {
        "stores.car": {"kind": "car"},
        "data.weather": sites.write(random_weather(33).set_axis(table.index)),
    }
    prices = table[table.index < gate + pd.Timedelta(hours=12)][["spot", "long", "short"]].copy()
    prices.loc[prices.index >= gate, ["long", "short"]] = np.nan
    whole = sites.scenario(table, keys)
    cut = sites.scenario(
        table[table.index < gate][["load_kw", "pv_kw"]], keys | {"data.prices": sites.write(prices)}
    )
    if agent != "expected-cost":
        env = gym.make(f"dfenv/{agent}-v1", scenario=whole, features=list(OPTIONS))
        agent = dfenv.from_policy(Swayed(env.action_space.shape[0]), env)
    live, relay = through_operator(agent, whole, cut, path=tmp_path / "saved", restart_every=61)
    assert_same_run(live, dfenv.evaluate(agent, whole), 1e-5)
    assert relay.notes == set()


@pytest.mark.parametrize("first", [0, 5, 24, 24 * 100 + 7, 24 * 199])
def test_the_end_of_a_running_mean_is_that_of_pandas(first):
    values = np.random.default_rng(0).normal(size=24 * 200 - 5)
    by_time = (
        pd.Series(values)
        .groupby(np.arange(len(values)) % 24)
        .transform(lambda own: own.ewm(alpha=0.2).mean())
    )
    np.testing.assert_allclose(same_time_mean(values, 24, 5, first), by_time[first:], atol=1e-14)
    assert trailing_mean(values, 30, first).tolist() == trailing_mean(values, 30)[first:].tolist()
    np.testing.assert_allclose(
        trailing_mean(values, 30, first), pd.Series(values).rolling(30, 1).mean()[first:], atol=1e-12
    )
