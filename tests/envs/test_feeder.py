import copy
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import dfenv
from dfenv.envs.feeder import FeederEnv
from dfenv.schema.loading import built_in_scenarios
from tests.support import IDS, play, random_overrides, random_table, zero

VARIANTS = [{}, {"observation_mode": "dict"}, {"action_mode": "absolute"}, {"base_agent": "point-mpc"}]


def feeder(scenario="household", **arguments):
    return gym.make("dfenv/Feeder-v0", scenario=scenario, **arguments)


@pytest.mark.filterwarnings("error", "ignore:.*-v0 is out of date")
@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("arguments", VARIANTS, ids=str)
def test_the_checkers_pass_without_a_warning(name, arguments):
    env = gym.make(name, **arguments)
    check_env(env.unwrapped)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


@pytest.mark.filterwarnings("error", "ignore:.*-v0 is out of date")
@pytest.mark.parametrize("scenario", built_in_scenarios())
def test_every_scenario_passes_the_checker(scenario):
    check_env(feeder(scenario).unwrapped, skip_render_check=True)


@pytest.mark.parametrize(("days", "step_minutes"), [(1, 60), (3, 60), (2, 15)])
def test_an_episode_has_a_commit_step_for_each_day(sites, days, step_minutes):
    env, n = feeder(sites.random(0, {"time.step_minutes": step_minutes}), days=days), 1440 // step_minutes
    steps, observations = play(env, zero(env), seed=0)
    assert env.action_space.shape == (n + 1,)
    assert len(steps) == days * (n + 1)
    commits = [place for place, observation in enumerate(observations) if observation[0]]
    assert commits == [0, *(1 + n // 2 + day * (n + 1) for day in range(days - 1))]
    assert not steps.reward[commits].any()


def test_without_a_market_there_are_no_commit_steps(sites):
    env = feeder(sites.random(0, {"market.day_ahead": False}), days=2)
    assert len(play(env, zero(env), seed=0)[0]) == 48


def test_the_reward_is_minus_the_cost_and_pays_for_the_energy_used(sites):
    # A schedule of 0 kW under a load of 0.25 kW: the battery gives 6 kWh and loses 0.3 more.
    env = feeder(sites.constant(load_kw=0.25), days=1, action_mode="absolute")
    steps, _ = play(env, zero(env), seed=0)
    assert not steps.total_cost.any()
    assert env.unwrapped.reward_scale == pytest.approx(1 / (0.25 * 0.3))
    assert steps.reward.sum() / env.unwrapped.reward_scale == pytest.approx(-6.3 * (0.3 + 2 * 0.05 * 0.25))


def test_emptying_the_battery_earns_nothing(sites):
    env = feeder(sites.constant(), days=1)
    idle, emptying = (play(env, dfenv.as_policy(name, env), seed=0)[0] for name in ("no-battery", "perfect"))
    assert emptying.total_cost.sum() < idle.total_cost.sum()
    assert emptying.reward.sum() <= idle.reward.sum()


def test_an_observation_is_neither_early_nor_late(sites):
    table = random_table()
    env = feeder(
        sites.scenario(table, {"forecast.method": "perfect", "tariff.import_price": "spot"}), split="test"
    )
    layout, net_kw = env.unwrapped.observation_layout, table.load_kw - table.pv_kw
    steps, observations = play(env, zero(env))
    scale_kw = np.sqrt(np.mean(net_kw[:"2021-03-17"] ** 2))
    at_five = observations[6]  # after the opening commitment and five intervals
    assert at_five[layout["last"]] * scale_kw == pytest.approx(net_kw["2021-03-22 04:00"], abs=1e-5)
    assert at_five[layout["charge"]] * 19.5 == pytest.approx(steps.energy_kwh[5])
    coming = slice("2021-03-22 05:00", "2021-03-23 04:00")
    assert at_five[layout["forecast"]] * scale_kw == pytest.approx(net_kw[coming].to_numpy(), abs=1e-5)
    at_gate, price_scale = observations[13], table.spot[:"2021-03-17"].abs().mean()
    assert at_gate[layout["forecast"]] * scale_kw == pytest.approx(net_kw["2021-03-23"].to_numpy(), abs=1e-5)
    assert at_gate[layout["import_prices"]] * price_scale == pytest.approx(
        table.spot["2021-03-23"].to_numpy(), abs=1e-5
    )


def test_the_docstring_names_every_entry(sites):
    env = feeder(sites.random(0, {"tariff.import_price": "spot", "objective": "bandwidth"}))
    assert set(env.unwrapped.observation_layout) <= set(re.findall(r"`(\w+)`", FeederEnv.__doc__))


@pytest.mark.parametrize("seed", range(12))
def test_limits_hold_for_any_action(sites, seed):
    scenario, random = sites.random(seed, random_overrides(seed)), np.random.default_rng(seed)
    modes = [{}, {"action_mode": "absolute"}, {"setpoint": "battery"}][seed % 3]
    env = feeder(scenario, days=3, **modes)
    size = env.action_space.shape[0]
    steps, observations = play(
        env, lambda _: random.normal(size=size) * random.choice([0.1, 1, 1e300]), seed=seed
    )
    assert all(observation in env.observation_space for observation in observations)
    assert steps.energy_kwh.between(0, scenario.battery.capacity_kwh).all()
    assert steps.battery_kw.abs().max() <= scenario.battery.power_kw + 1e-12
    assert steps.schedule_kw.max() <= (scenario.grid.import_limit_kw or np.inf)
    paid = steps.total_cost + steps.overload_cost - steps.stored_value
    np.testing.assert_allclose(steps.reward, -paid * env.unwrapped.reward_scale)


@pytest.mark.parametrize("step_minutes", [15, 60])
def test_changing_the_future_changes_no_observation(sites, step_minutes):
    table = random_table(step_minutes=step_minutes)
    changed = table.copy()
    changed.loc["2021-03-23 11:00":, ["load_kw", "pv_kw"]] *= 3
    changed.loc["2021-03-24":, "spot"] += 1
    overrides = {"tariff.import_price": "spot", "time.step_minutes": step_minutes}
    envs = [feeder(sites.scenario(each, overrides), split="test") for each in (table, changed)]
    first, second = (np.array(play(env, zero(env))[1]) for env in envs)
    now = 2 + 35 * 60 // step_minutes
    np.testing.assert_array_equal(first[: now + 1], second[: now + 1])
    assert (first[now + 1] != second[now + 1]).any()


def test_a_seed_fixes_the_episodes_that_follow():
    def days(seed):
        env = feeder()
        return [env.reset(seed=each) and env.unwrapped.view.time for each in (seed, None, None)]

    assert days(1) == days(1) != days(2)
    assert len(set(days(1))) == 3


def test_reset_takes_a_day_and_an_energy():
    env = feeder(split="test", days=7)
    for day in ("2012-07-04", 3):
        env.reset(options={"day": day, "energy_kwh": 2.0})
        assert (str(env.unwrapped.view.time), env.unwrapped.view.energy_kwh) == ("2012-07-03 12:00:00", 2.0)
    assert len(play(env, zero(env), options={"day": "2013-06-29"})[0]) == 50


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"]
)
@pytest.mark.parametrize("base_agent", [None, "chance-mpc"])
def test_a_copy_made_mid_episode_goes_on_alike(sites, clone, base_agent):
    env = feeder(sites.random(), days=2, base_agent=base_agent)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (140, 25))

    def go_on(env, actions):
        seen = []
        for action in actions:
            seen.append(env.step(action))
            if seen[-1][2]:
                seen.append(env.reset())
        return seen

    env.reset(seed=3)
    go_on(env, actions[:9])
    other = clone(env)
    np.testing.assert_equal(go_on(env, actions[9:]), go_on(other, actions[9:]))


def test_an_environment_with_a_solved_cvxpy_problem_can_be_pickled(sites):
    env = feeder(sites.random(), base_agent="point-mpc:solver=cvxpy")
    observation = env.reset(seed=0)[0]
    assert pickle.loads(pickle.dumps(env)).reset(seed=0)[0] == pytest.approx(observation, abs=1e-6)


def test_rendering_draws_what_happens():
    env = feeder(render_mode="rgb_array", days=4)
    frames = []

    def draw_and_idle(observation):
        if observation[0]:
            frames.append(env.render())
        return np.zeros(25)

    play(env, draw_and_idle, seed=0)
    frames.append(env.render())
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {((448, 800, 3), "uint8")}
    assert len({frame.tobytes() for frame in frames}) == 5


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros(24), r"shape \(24,\), and the action space has shape \(25,\)"),
        (np.r_[np.zeros(24), np.nan], r"Entry \[24\] of the action is nan"),
        (np.full(25, np.inf, np.float32), r"Entry \[0\] of the action is inf"),
        ("up", "array of numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env, other = feeder(disable_env_checker=True), feeder()
    env.reset(seed=0), other.reset(seed=0)
    with pytest.raises(dfenv.InputError, match=message):
        env.step(action)
    np.testing.assert_equal(env.step(np.zeros(25)), other.step(np.zeros(25)))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"split": "val"}, None, "Choose from: test, train, validation"),
        ({"days": 0}, None, "days must be a whole number from 1 to"),
        ({"base_agent": "point-mpc", "action_mode": "absolute"}, None, "offsets from base_agent"),
        ({}, {"day": "2013-01-01"}, "not in this split. Give a date from 2010-07-03"),
        ({}, {"energy_kwh": 30}, "energy_kwh must be a number from 0 to 19.5"),
        ({}, {"energy": 3}, 'Did you mean "energy_kwh"'),
    ],
)
def test_bad_arguments_name_their_fix(arguments, options, message):
    with pytest.raises(dfenv.InputError, match=message):
        feeder(**arguments).reset(options=options)


def test_stepping_past_the_end_asks_for_a_reset():
    env = feeder(days=1)
    play(env, zero(env), seed=0)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(25))


def test_where_the_objective_is_the_bandwidth_the_rewards_add_up_to_it(sites):
    scenario = sites.random(0, {"objective": "bandwidth", "market.day_ahead": False})
    env = feeder(scenario, split="test", base_agent="peak-shift")
    steps, observations = play(env, zero(env))
    bandwidth_kw = np.ptp(steps.grid_kw.to_numpy().reshape(7, 24), axis=1)
    assert -steps.reward.sum() / env.unwrapped.reward_scale == pytest.approx(bandwidth_kw.sum())
    assert dfenv.evaluate("peak-shift", scenario).metrics["bandwidth_kw"] == pytest.approx(
        bandwidth_kw.mean()
    )
    assert observations[20][-1] / env.unwrapped.reward_scale == pytest.approx(
        steps.grid_kw[:20].max(), abs=1e-5
    )
