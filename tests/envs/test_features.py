"""The argument `features`."""

import gymnasium as gym
import numpy as np
import pytest

import dfenv
from dfenv.envs.observation import OPTIONS
from tests.support import ALL_IDS, MARKET, market_table, play, random_table, random_weather, zero

ALL = list(OPTIONS)


def scenario_of(sites, table=None, **keys):
    table = market_table() if table is None else table
    weather = sites.write(random_weather().set_axis(market_table().index))
    return sites.scenario(table, MARKET | {"data.weather": weather, "time.test_days": 3} | keys)


@pytest.mark.parametrize("name", ALL_IDS)
def test_features_come_after_the_usual_entries_and_change_nothing_else(sites, name):
    plain, more = (gym.make(name, scenario=scenario_of(sites), days=2, features=own) for own in ([], ALL))
    (infos, seen), (more_infos, more_seen) = (
        play(env, lambda _, env=env: np.full(env.action_space.shape, 0.6), seed=0) for env in (plain, more)
    )
    assert infos.equals(more_infos)
    np.testing.assert_array_equal(np.array(more_seen)[:, : len(seen[0])], seen)
    assert len(more_seen[0]) - len(seen[0]) == 2 * 8 + 4 + 2 * 24 + 2 * 48 + 1 + 2 * 24
    assert all(map(more.observation_space.contains, more_seen))


def test_they_show_what_the_view_does(sites):
    scenario = scenario_of(sites, **{"market.settlement_delay_minutes": 120})
    env = gym.make("dfenv/Feeder-v1", scenario=scenario, split="test", features=ALL, observation_mode="dict")
    (seen, _), own = env.reset(), env.unwrapped
    scale_kw, _, price = own.batch.sites.scalings[0]
    ghi = own.batch.sites.cases[0].site.weather["ghi"][: own.batch.sites.cases[0].splits.train.stop * 24]
    for _ in range(50):
        view = own.view
        window, prices = view.tomorrow if view.committing else slice(24), view.prices(48)
        window = slice(window.start or 0, (window.start or 0) + 24)
        expected = {
            "recent_short_prices": view.past_prices(8)["short_price"] / price,
            "import_prices_ahead": prices.import_price / price,
            "prices_known": prices.known["import_price"].mean(),
            "weather_ghi": (view.weather()["ghi"][window] - ghi.mean()) / ghi.std(),
        }
        if view.time.hour % 6 == 0:
            expected["forecast_high"] = view.forecast(55).quantiles_kw([0.9])[0, window] / scale_kw
        for name, values in expected.items():
            np.testing.assert_allclose(seen[name], values, atol=1e-5, err_msg=name)
        seen = env.step(np.zeros(25))[0]


def test_they_show_nothing_of_the_future(sites):
    table, seen = market_table(), []
    moment = table.index[-40]
    later = table.copy()
    later.loc[moment:, ["load_kw", "short"]] += 1
    later.loc[moment + np.timedelta64(2, "D") :, "spot"] += 1
    for each in (table, later):
        env = gym.make("dfenv/Intraday-v0", scenario=scenario_of(sites, each), split="test", features=ALL)
        seen.append(np.array(play(env, zero(env))[1]))
        env.reset()
    known = int((moment - env.unwrapped.view.time) / np.timedelta64(1, "h")) + 1
    np.testing.assert_array_equal(seen[0][:known], seen[1][:known])
    assert (seen[0][known] != seen[1][known]).any()


def test_a_policy_is_scored_with_the_features_of_its_spaces(sites):
    scenario = scenario_of(sites)
    env = gym.make("dfenv/Feeder-v1", scenario=scenario, split="test", features=ALL[::-1])
    weights = np.random.default_rng(0).normal(0, 0.05, (25, *env.observation_space.shape))

    class Model:
        observation_space, action_space = env.observation_space, env.action_space

        def predict(self, observation, **_):
            return np.tanh(weights @ observation), None

    scored = dfenv.evaluate(dfenv.from_policy(Model()), scenario).trajectory["total_cost"].sum()
    assert play(env, Model())[0]["total_cost"].sum() == pytest.approx(scored)


def test_every_home_of_a_community_gets_them():
    pytest.importorskip("pettingzoo")
    keys = {"synthetic.homes": 2, "time.test_start": "2010-10-01", "time.test_end": "2010-10-02"}
    homes = dfenv.parallel_env(split="test", overrides=keys, features=["forecast_quantiles"])
    whole = gym.make(
        "dfenv/Intraday-v1", scenario="community", split="test", overrides=keys, features="forecast_quantiles"
    )
    expected = whole.reset()[0][whole.unwrapped.observation_layout["forecast_low"]]
    for own in homes.reset()[0].values():
        np.testing.assert_allclose(own[homes.observation_layout["forecast_low"]], expected)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (["wether"], 'Did you mean "weather"'),
        (["weather"], "needs a file of weather"),
        (["prices_ahead"], "price that varies"),
        (["recent_imbalance_prices"], "market.long_price"),
        (7, 'Unknown feature "7"'),
    ],
)
def test_a_feature_that_cannot_be_had_is_refused(sites, features, message):
    with pytest.raises(dfenv.InputError, match=message):
        gym.make("dfenv/Feeder-v1", scenario=sites.random(), features=features)


def test_quantiles_reach_the_end_of_long_data():
    env = gym.make("dfenv/DayAhead-v1", split="test", days=1, features=["forecast_quantiles"])
    env.reset(options={"day": len(env.unwrapped.batch.sites.days[0]) - 1})
    seen, _, _, truncated, _ = env.step(np.zeros(24))
    low, high = (seen[place] for place in [*env.unwrapped.observation_layout.values()][-2:])
    assert truncated
    assert (low < high).all()


@pytest.mark.parametrize("algo", ["apg", "ppo"])
def test_a_trained_policy_keeps_its_features(sites, tmp_path, algo):
    pytest.importorskip("torch")
    scenario, path = scenario_of(sites), tmp_path / "policy.npz"
    trained = dfenv.train(scenario, algo, path, steps=600, features=["prices_ahead", "weather"])
    assert "import_prices_ahead" in trained.agent.model.layout
    costs = [
        dfenv.evaluate(each, scenario).trajectory["total_cost"].sum() for each in (trained.agent, str(path))
    ]
    assert costs[0] == pytest.approx(costs[1])


@pytest.mark.parametrize(
    ("minutes", "quarters"), [(15, [0, 1, 2, 3, 0]), (30, [0, 2, 0, 2, 0]), (60, [0] * 5)]
)
def test_the_quarter_of_the_hour_goes_round(sites, minutes, quarters):
    scenario = sites.scenario(random_table(), {"time.step_minutes": minutes})
    env = gym.make("dfenv/Intraday-v1", scenario=scenario, features=["quarter_hour"], observation_mode="dict")
    seen = [env.reset(seed=0)[0], *(env.step(np.zeros(1))[0] for _ in range(4))]
    np.testing.assert_array_equal([each["quarter_hour"] for each in seen], np.eye(4)[quarters])
