"""`battery.charge_kw` and `battery.discharge_kw`."""

import gymnasium as gym
import numpy as np
import pytest

import dfenv
from tests.support import INVERTER, OPTIMISERS, able, constant_table, random_table

CHARGE_KW, DISCHARGE_KW = [2.0] * 6 + [0.3] * 12 + [0.0] * 6, [0.0] * 3 + [0.6] * 21
LIMITS = {"battery.charge_kw": CHARGE_KW, "battery.discharge_kw": DISCHARGE_KW, "time.test_days": 3}


def test_arbitrage_within_limits_by_hand(sites):
    """It buys 6 × 2 kWh at 0.1, of which it can sell only 18 × 0.5 at 0.5. So it buys 9."""
    prices = [0.1] * 6 + [0.5] * 18
    keys = {
        "tariff": {
            "import_price": prices,
            "export_price": prices,
            "import_quadratic": 0,
            "export_quadratic": 0,
        },
        "battery": {"charge_kw": 2, "discharge_kw": 0.5, "initial_fraction": 0}
        | {"charge_efficiency": 1, "discharge_efficiency": 1},
        "market.imbalance_factor": 10,
        "time.test_days": 1,
    }
    for agent in ("perfect", "point-mpc:horizon_hours=24"):
        result = dfenv.evaluate(agent, sites.constant(keys, load_kw=0.0))
        assert result.metrics["total_cost_per_day"] == pytest.approx(-9 * 0.4)


@pytest.mark.parametrize("agent", [*OPTIMISERS, "perfect"])
@pytest.mark.parametrize("keys", [{}, {"market.day_ahead": False}, INVERTER, {"heat.heater_kw": 2}], ids=str)
def test_every_agent_stays_within_them_and_plans_for_them_or_says_so(sites, agent, keys):
    scenario = sites.random(0, LIMITS | keys | {"forecast.method": "perfect"})
    if (result := able(agent, scenario)) is None:
        return
    rows = result.trajectory
    assert (rows["battery_kw"] <= np.take(CHARGE_KW, rows.index.hour) + 1e-9).all()
    assert (-rows["battery_kw"] <= np.take(DISCHARGE_KW, rows.index.hour) + 1e-9).all()
    assert result.metrics["score"] <= 1 + 1e-6
    noted = any("limits on charging" in note for note in result.notes)
    assert noted == (agent in ("no-battery", "self-consumption", "peak-shift"))
    if agent in ("point-mpc", "chance-mpc", "self-consumption") and not keys:  # what they commit can be kept
        assert result.metrics["imbalance_cost_per_day"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_floor_on_curves_is_that_of_the_linear_programme(sites, seed):
    random = np.random.default_rng(seed)
    keys = {
        f"battery.{key}": random.choice([0, 0.5, 5], 24).tolist() for key in ("charge_kw", "discharge_kw")
    }
    keys |= {"tariff.import_price": "spot", "tariff.export_price": "spot", "time.test_days": 2}
    keys |= {"tariff.import_quadratic": 0, "tariff.export_quadratic": 0, "market.day_ahead": False}
    costs = [
        dfenv.evaluate("perfect", sites.random(seed, keys | more)).metrics["total_cost_per_day"]
        for more in ({}, {"tariff.demand_charge": 1e-12})  # which only a programme plans for
    ]
    assert costs[0] == pytest.approx(costs[1], abs=1e-4)


def test_limits_at_the_rating_change_nothing(sites):
    agents = ["point-mpc", "chance-mpc", "expected-cost", "perfect"]
    plain, limited = (
        dfenv.benchmark(agents, sites.random(0, keys))["total_cost_per_day"]
        for keys in ({}, {"battery.charge_kw": 5, "battery.discharge_kw": [5] * 24})
    )
    assert [*limited] == pytest.approx([*plain])


def test_a_column_gives_them_and_an_environment_shows_and_keeps_them(sites):
    table = random_table().assign(room_kw=np.resize([1.0, 2.0, 4.0], 28 * 24))
    scenario = sites.scenario(table, {"battery.charge_kw": "room_kw"})
    assert 'The column "room_kw" counts as known in advance.' in dfenv.evaluate("point-mpc", scenario).notes
    env = gym.make("dfenv/Intraday-v0", scenario=scenario, setpoint="battery", observation_mode="dict")
    seen, _ = env.reset(seed=0, options={"energy_kwh": 0})
    scale_kw = np.sqrt(
        np.mean(
            (table["load_kw"] - table["pv_kw"])[: env.unwrapped.batch.case(0).splits.train.stop * 24] ** 2
        )
    )
    assert seen["charge_limit"][:3] == pytest.approx(scale_kw / (scale_kw + np.array([1, 2, 4])))
    assert not seen["discharge_limit"].any()
    assert [env.step([1])[4]["battery_kw"] for _ in range(3)] == pytest.approx([1, 2, 4])


def test_a_drawn_battery_looks_like_the_same_one_given(sites):
    drawn, given = (
        gym.make(
            "dfenv/Intraday-v1", scenario=sites.random(0, {"battery.charge_kw": 1} | keys), randomize=ranges
        ).reset(seed=0, options={"day": 2})[0]
        for keys, ranges in (({}, {"battery.power_kw": (2, 2)}), ({"battery.power_kw": 2}, None))
    )
    assert drawn == pytest.approx(given)


def test_a_policy_that_never_met_them_acts_as_without_and_says_so():
    plain, limited = (
        dfenv.evaluate("pretrained", dfenv.load_scenario("household", {"time.test_days": 3} | keys))
        for keys in ({}, {"battery.charge_kw": 5})
    )
    assert limited.trajectory["grid_kw"].to_numpy() == pytest.approx(plain.trajectory["grid_kw"].to_numpy())
    assert len(limited.notes) == len(plain.notes) + 1


def test_each_home_of_a_community_has_them():
    keys = {"synthetic.homes": 3, "time.test_start": "2010-10-01", "time.test_end": "2010-10-02"}
    rows = dfenv.evaluate(
        "self-consumption", dfenv.load_scenario("community", keys | {"battery.charge_kw": 0.1})
    ).trajectory
    assert rows["battery_kw"].max() == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"battery.charge_kw": 6}, r"is 6, above battery.power_kw \(5\)"),
        ({"battery.discharge_kw": -1}, "greater than or equal to 0"),
        ({"battery.discharge_kw": "room_kw"}, "is -1 at 2021-03-01 00:00, which is negative"),
        (
            {"battery": {"charge_kw": 0, "minimum_fraction": 0.2, "self_discharge_per_hour": 0.01}},
            "less than the battery loses",
        ),
    ],
)
def test_impossible_limits_are_refused(sites, keys, message):
    table = constant_table().assign(room_kw=-1.0)
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.evaluate("no-battery", sites.scenario(table, keys), forecaster="persistence")


def test_a_battery_alone_is_not_called_out_of_scale(sites):
    keys = {"battery.capacity_kwh": 2000, "battery.power_kw": 1000, "forecast.method": "persistence"}
    alone, tiny = (
        dfenv.evaluate("no-battery", sites.scenario(constant_table(load_kw), keys)).notes
        for load_kw in (0, 1)
    )
    assert ["out of scale" in " ".join(notes) for notes in (alone, tiny)] == [False, True]
