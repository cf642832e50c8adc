import pickle

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from tests.drawn import drawn_keys
from tests.support import AGENTS, INVERTER, able, constant_table, market_table, random_table, unscored

DEVICES = {"stores": {"car": {"kind": "car"}, "house": {"kind": "heat-pump"}}, "community.owners.car": 0.5}


def community(sites, tables, keys=None):
    return dfenv.load_scenario("community", {"data.meters": list(map(sites.write, tables)), **(keys or {})})


def drawn(sites, seed):
    """Three homes with devices, on every key that batteries can have apart."""
    tables = [
        random_table(seed + k).assign(
            **market_table(seed)[["long", "short"]].reset_index(drop=True).set_axis(random_table().index)
        )
        for k in range(3)
    ]
    keys = drawn_keys(seed) | dict.fromkeys(INVERTER, 0) | DEVICES | {"community.battery_scales": [1, 0, 2]}
    return community(sites, tables, keys | {"community.apart": False, "battery.grid_charging": True})


@pytest.mark.parametrize("agent", AGENTS)
def test_equal_homes_cost_what_one_large_site_costs(sites, agent):
    homes = community(sites, [table := random_table()] * 3, {"time.test_days": 3})
    keys = {
        "community": {"enabled": False},
        "data": {"meters": [], "files": sites.write(table), "load_scale": 3, "pv_scale": 3},
    }
    keys |= {
        "battery": {"capacity_kwh": 30, "power_kw": 12},
        "grid": {"import_limit_kw": 15, "export_limit_kw": 15},
    }
    together, large = (able(agent, each) for each in (homes, dfenv.load_scenario(homes, keys)))
    cost = together.metrics["total_cost_per_day"]
    assert cost == pytest.approx(large.metrics["total_cost_per_day"], rel=1e-4)
    assert together.homes["cost_per_day"].tolist() == pytest.approx([cost / 3] * 3)
    if agent in ("no-battery", "self-consumption", "perfect"):
        assert together.metrics["apart_cost_per_day"] == pytest.approx(cost)


def test_the_bills_by_hand(sites, tmp_path):
    """One home draws 3 kW and the other feeds in 1 kW, which is worth the import price to its neighbour."""
    keys = {"battery.capacity_kwh": 0, "forecast.method": "persistence"}
    scenario = community(sites, [constant_table(3.0), constant_table(1.0, 2.0)], keys)
    homes = dfenv.evaluate("no-battery", scenario).homes / 24
    np.testing.assert_allclose(homes, [[0.9, 3, 0, 0.9], [-0.3, 0, 1, -0.15]], atol=1e-9)
    flags = [f"--meters={path}" for path in scenario.data.meters] + [
        f"--set={key}={value}" for key, value in keys.items()
    ]
    done = CliRunner().invoke(
        app, ["run", "community", "--agent=no-battery", f"--out={tmp_path / 'run'}", *flags]
    )
    assert "in each of 2 homes" in done.stdout
    assert pd.read_csv(tmp_path / "run/homes.csv")["apart_cost_per_day"].sum() == pytest.approx(18)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"community.battery_scales": [1]}, "1 numbers for 2 homes"),
        ({"community.owners.boat": 1}, "no table stores.boat"),
        (DEVICES | {"community.owners.car": ["nobody"]}, 'unknown home "nobody"'),
        ({"stores.tank": {"capacity_kwh": 1, "charge_kw": 1, "drain_kw": "spot"}}, "not one home's"),
    ],
)
def test_bad_input_is_named(sites, keys, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.evaluate("no-battery", community(sites, [random_table()] * 2, keys))


def test_homes_with_different_spans_share_the_days_that_all_have(sites):
    result = dfenv.evaluate("no-battery", community(sites, [random_table(days=40), random_table(1, days=28)]))
    assert "Only the 28 days that all files cover" in " ".join(result.notes)


@pytest.mark.parametrize("seed", range(10))
def test_the_parallel_environment_and_the_benchmark_agree(sites, seed):
    pytest.importorskip("pettingzoo")
    scenario = drawn(sites, seed)
    reward = "individual" if scenario.objective == "cost" and seed % 2 else "shared"
    env = dfenv.parallel_env(
        scenario, "test", reward=reward, zero=["share", "self-consumption"][seed % 3 == 0]
    )
    weights = np.random.default_rng(seed).normal(0, 0.3, (3, len(env.observation_layout)))

    def policy(observations):
        return {name: np.sin(weights @ each) for name, each in observations.items()}

    observations, bills = env.reset(seed=0)[0], []
    while env.agents:
        observations, _, _, _, infos = env.step(policy(observations))
        bills.append([info["bill"] for info in infos.values()])
    result = dfenv.evaluate(dfenv.from_policy(policy, env), scenario)
    np.testing.assert_allclose(np.sum(bills, axis=0) / 2, result.homes["cost_per_day"])
    np.testing.assert_allclose(np.sum(bills, axis=1), result.trajectory["total_cost"], atol=1e-9)
    net_kwh = result.homes["import_kwh_per_day"].sum() - result.homes["export_kwh_per_day"].sum()
    assert scenario.heat.heater_kw or net_kwh == pytest.approx(24 * result.trajectory["grid_kw"].mean())


@pytest.mark.parametrize("reward", ["shared", "individual"])
def test_zero_can_be_each_homes_own_self_consumption(sites, reward):
    pytest.importorskip("pettingzoo")
    keys = {"market.day_ahead": False, "tariff": {"export_price": 0.3, "stored_energy_price": 0}}
    scenario = community(sites, [random_table(0), random_table(1)], keys)
    env, alone = (
        dfenv.parallel_env(scenario, "test", reward=reward),
        dfenv.evaluate("self-consumption", scenario).homes,
    )
    paid, _ = np.zeros(2), env.reset()
    while env.agents:
        paid -= list(env.step(dict.fromkeys(env.agents, np.zeros(1)))[1].values())
    expected = alone["apart_cost_per_day"]
    np.testing.assert_allclose(
        paid / env.reward_scale / 7, expected if reward == "individual" else expected.mean()
    )


def test_pettingzoos_own_tests_pass(sites):
    checks = pytest.importorskip("pettingzoo.test")
    scenario = community(sites, [random_table(0), random_table(1)], DEVICES)
    checks.parallel_api_test(env := dfenv.parallel_env(scenario, days=2), num_cycles=60)
    checks.parallel_seed_test(lambda: dfenv.parallel_env(scenario, days=2), num_cycles=30)
    observations, _ = env.reset(seed=0)
    assert env.state_space.contains(pickle.loads(pickle.dumps(env)).state())
    np.testing.assert_array_equal(env.state(), np.concatenate(list(observations.values())))
    with pytest.raises(dfenv.InputError, match="is not finite"):
        env.step(dict.fromkeys(env.agents, np.full(3, np.nan)))


def lowered(sites, hours):
    table = constant_table(2.0).assign(lowered=0)
    table.loc[table.index.isin(pd.Timestamp("2021-03-07") + pd.to_timedelta(hours, "h")), "lowered"] = 1
    keys = {"grid": {"lowered_limit_kw": 0.5, "notice_hours": 2}, "forecast.method": "persistence"}
    return sites.scenario(table, keys | {"battery.initial_fraction": 0})


@pytest.mark.parametrize("agent", sorted(set(AGENTS) - {"perfect", "pretrained"}))
def test_a_lowered_limit_is_unknown_before_its_notice(sites, agent):
    plain, cut = (unscored(agent, lowered(sites, hours)).drop(columns="lowered") for hours in ([], [18, 19]))
    pd.testing.assert_frame_equal(plain[:"2021-03-07 15:00"], cut[:"2021-03-07 15:00"])
    pd.testing.assert_series_equal(plain.schedule_kw, cut.schedule_kw)


def test_a_planner_charges_on_notice_of_a_lowered_limit(sites):
    scenario = dfenv.load_scenario(lowered(sites, [18, 19]), {"market.day_ahead": False})
    rule, planned = (unscored(agent, scenario) for agent in ("self-consumption", "economic-mpc"))
    assert (rule.overload_kw.sum(), planned.overload_kw.sum()) == pytest.approx((3, 0), abs=1e-6)
    assert planned.battery_kw["2021-03-07 16:00":"2021-03-07 17:00"].sum() == pytest.approx(
        3 * 1.05 / 0.95, abs=1e-4
    )
