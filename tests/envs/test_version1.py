"""Version 1 of the environments, and what both versions offer to other libraries."""

import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import dfenv
from dfenv.baselines import PointMPC
from dfenv.simulation.case import Case
from tests.drawn import drawn_scenario
from tests.support import ALL_IDS, MARKET, V1_IDS, market_table, play, zero


def noisy(env, seed=0):
    random = np.random.default_rng(seed)
    return lambda observation: random.standard_normal(env.action_space.shape).astype(np.float32)


def paid(infos, scenario):
    """The objective of an episode, from its `info` alone."""
    if scenario.objective == "bandwidth":
        return infos["widened_kw"].sum()
    parts = ["co2_kg", "shortfall_cost"] if scenario.objective == "co2" else ["total_cost"]
    return infos.filter([*parts, "overload_cost"]).to_numpy().sum() - infos["stored_value"].sum()


@pytest.mark.parametrize("seed", range(18))
def test_the_rewards_add_up_to_the_saving_over_zero(sites, seed):
    scenario = drawn_scenario(sites, seed)
    name = V1_IDS[seed % 3 if scenario.market.day_ahead else 0]
    env = gym.make(name, scenario=scenario, days=2)
    idle, own = (play(env, policy, seed=seed)[0] for policy in (zero(env), noisy(env)))
    assert not idle["reward"].any()
    saved = paid(idle, scenario) - paid(own, scenario)
    assert own["reward"].sum() / env.unwrapped.reward_scale == pytest.approx(saved, abs=1e-6)
    assert own["cost"].sum() == pytest.approx(
        own.filter(["overload_cost", "shortfall_cost"]).to_numpy().sum()
    )


@pytest.mark.parametrize("name", V1_IDS)
@pytest.mark.parametrize("market", [False, True])
def test_zero_is_point_mpc(sites, name, market):
    scenario = sites.scenario(market_table(start="2021-03-03"), MARKET) if market else sites.random()
    env = gym.make(name, scenario=scenario, split="test")
    expected = dfenv.evaluate("point-mpc", scenario).trajectory["total_cost"].sum()
    assert play(env, zero(env))[0]["total_cost"].sum() == pytest.approx(expected)


def test_a_schedule_is_paid_when_it_is_committed_by_hand(sites):
    """The level's entry adds 0.3 of 19.5 kWh in 18 hours. The battery is left with that energy."""
    keys = {"tariff": {"import_quadratic": 0, "stored_energy_price": 0.1}, "battery.charge_efficiency": 1}
    env = gym.make("dfenv/Feeder-v1", scenario=sites.constant(keys, load_kw=2.0), days=1, base_agent=None)
    infos, _ = play(env, lambda observation: np.eye(25, dtype=np.float32)[1], seed=0)
    assert infos["schedule_kw"][1:].tolist() == pytest.approx([2.325] * 24)
    assert infos["reward"][0] / env.unwrapped.reward_scale == pytest.approx(7.8 * (0.1 - 0.3))
    assert infos["reward"][1:].abs().max() < 1e-12


@pytest.mark.parametrize("name", V1_IDS)
def test_the_end_truncates_and_no_observation_shows_it(sites, name):
    short, long = (gym.make(name, scenario=sites.random(), days=days) for days in (2, 5))
    seen = [play(env, zero(env), options={"day": 1})[1] for env in (short, long)]
    np.testing.assert_array_equal(*(each[: len(seen[0]) // 2] for each in seen))
    assert seen[0][-1][0] == (name == "dfenv/DayAhead-v1")  # still a state that commits
    short.reset()
    assert [short.step(zero(short)(None))[2:4] for _ in seen[0][1:]][-2:] == [(False, False), (False, True)]


def test_info_has_the_time_and_the_latest_load_and_pv(sites):
    env = gym.make("dfenv/Intraday-v1", scenario=sites.constant(load_kw=2.0, pv_kw=0.5))
    env.reset(options={"day": "2021-03-04"})
    info = env.step(np.zeros(1))[4]
    assert pd.Timestamp(info["time"], unit="s") == pd.Timestamp("2021-03-04 01:00")
    assert (info["load_kw"], info["pv_kw"]) == (2, 0.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", V1_IDS)
@pytest.mark.parametrize("discrete", [0, 5])
def test_the_checkers_pass(sites, name, discrete):
    env = gym.make(name, scenario=sites.random(), discrete=discrete)
    check_env(env.unwrapped, skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)
    assert isinstance(env.action_space, gym.spaces.Discrete) == bool(discrete)


@pytest.mark.parametrize("name", ALL_IDS)
def test_discrete_actions_run_from_low_to_high_through_zero(sites, name):
    scenario = sites.random()
    env, plain = (gym.make(name, scenario=scenario, days=1, discrete=count) for count in (5, 0))
    runs = [play(env, lambda observation, choice=choice: choice, seed=0)[0] for choice in range(5)]
    pd.testing.assert_frame_equal(runs[2], play(plain, zero(plain), seed=0)[0])
    first = "grid_kw" if "Intraday" in name else "schedule_kw"
    assert np.all(np.diff([run[first].iloc[int("Feeder" in name)] for run in runs]) >= 0)
    assert runs[0]["total_cost"].sum() != runs[4]["total_cost"].sum()
    env.reset()
    with pytest.raises(dfenv.InputError, match="whole number from 0 to 4"):
        env.step(5)


class Drifting(PointMPC):
    def reset(self, seed=None):
        super().reset(seed)
        self.days = 0

    def commit(self, view):
        self.days += 1
        return super().commit(view) + 0.1 * self.days


@pytest.mark.parametrize("name", ALL_IDS)
def test_a_state_brings_back_the_same_future(sites, name):
    arguments = {
        "scenario": sites.random(),
        "days": 3,
        "base_agent": Drifting(),
        "randomize": {"battery.power_kw": (1, 5)},
    }
    env, other = (gym.make(name, **arguments).unwrapped for _ in range(2))
    env.reset(seed=0)
    env.step(noisy(env)(None))
    state = pickle.loads(pickle.dumps(env.get_state()))

    def future(own):
        policy, rewards = noisy(own), []
        for _ in range(60):
            _, reward, *ends, _ = own.step(policy(None))
            rewards.append(reward + (own.reset()[0].sum() if any(ends) else 0))
        return rewards

    first = future(env)
    for own in (env, other):
        own.set_state(state)
        assert future(own) == first
    with pytest.raises(dfenv.InputError, match="another id, scenario or split"):
        gym.make(name, scenario=sites.random(1), days=3).unwrapped.set_state(state)


@pytest.mark.parametrize("name", ALL_IDS)
@pytest.mark.parametrize(("most", "mode"), [(None, "SameStep"), (5, "NextStep")])
def test_the_vector_equals_single_environments_that_share_no_agent(sites, name, most, mode):
    arguments = {"scenario": [sites.random(0), sites.random(1)], "days": 2, "max_episode_steps": most}
    arguments |= {
        "base_agent": Drifting() if most else "point-mpc",
        "randomize": {"battery.capacity_kwh": (5, 9)},
    }
    native = gym.make_vec(name, 3, autoreset_mode=mode, **arguments)
    looped = gym.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **arguments)
    np.testing.assert_array_equal(native.reset(seed=4)[0], looped.reset(seed=4)[0])
    policy = noisy(native)
    for _ in range(60):
        actions = policy(None)
        for own, other in zip(native.step(actions)[:4], looped.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(own, other)
    assert any(base.__module__.startswith("gymnasium.") for base in type(native).__bases__)  # for skrl


def test_a_returned_observation_is_the_callers(sites):
    envs = gym.make_vec("dfenv/Feeder-v1", 2, scenario=sites.random(), autoreset_mode="Disabled")
    envs.reset(seed=0)
    observations = envs.step(np.zeros((2, 25), np.float32))[0]
    true = observations.copy()
    observations *= 100
    np.testing.assert_array_equal(envs.reset(options={"reset_mask": np.array([True, False])})[0][1], true[1])


def test_overrides_survive_json():
    text = gym.make("dfenv/Intraday-v1", overrides={"battery.capacity_kwh": 5}).spec.to_json()
    assert (
        gym.make(gym.envs.registration.EnvSpec.from_json(text)).unwrapped.scenario.battery.capacity_kwh == 5
    )


def test_an_unknown_argument_is_also_pythons_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gym.make("dfenv/Feeder-v1", frameskip=1)
    assert isinstance(raised.value, dfenv.InputError)


def test_a_deferred_car_charges_as_late_as_it_can_and_lacks_no_more_than_by_its_rule():
    scenario = dfenv.load_scenario("car", {"battery.capacity_kwh": 0, "synthetic.pv_peak_kw": 0})
    waiting, eager = (
        dfenv.evaluate(
            dfenv.from_policy(lambda _: np.zeros(2), "dfenv/Intraday-v1", defer_stores=flag), scenario
        )
        for flag in (True, False)
    )
    rows, case = waiting.trajectory, Case(scenario)
    least_kwh = case.stores["car"].min_kwh[case.site.time.get_indexer(rows.index)]
    charging = rows["car_kw"].to_numpy() > 1e-6
    assert charging.sum() > 10
    np.testing.assert_allclose(rows["car_kwh"][charging], least_kwh[charging], atol=1e-6)
    assert waiting.metrics["car_shortfall_kwh"] == pytest.approx(eager.metrics["car_shortfall_kwh"], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("DayAhead", {}, "gives no setpoints"),
        ("Intraday", {"base_agent": "economic-mpc"}, "gives the stores' orders"),
    ],
)
def test_stores_are_deferred_only_where_the_policy_alone_orders_them(name, arguments, message):
    with pytest.raises(dfenv.InputError, match=message):
        gym.make(f"dfenv/{name}-v1", scenario="car", defer_stores=True, **arguments)
