"""What the step keeps, shares and skips changes no result."""

import copy
import multiprocessing
import pickle
from functools import partial

import gymnasium as gym
import numba
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.baselines import PointMPC
from dfenv.data.calendar import END, SCHEDULE
from dfenv.simulation.case import Case
from tests.drawn import drawn_scenario
from tests.support import ALL_IDS, MARKET, V1_IDS, market_table, play, zero


def outcomes(envs, steps=60):
    """Every number of a seeded run."""
    random, parts = np.random.default_rng(0), [envs.reset(seed=0)[0]]
    for _ in range(steps):
        *arrays, infos = envs.step(random.normal(0, 0.6, envs.action_space.shape))
        parts += [*arrays, *infos.values()]
    return np.concatenate([np.ravel(part) for part in parts])


class Asked(PointMPC):
    """The same agent, but a subclass is asked in Python."""


@pytest.mark.parametrize("seed", range(12))
def test_the_kept_plans_are_those_of_point_mpc(sites, seed):
    keys = {"stores": {}, "heat.heater_kw": 0, "grid.lowered_limit_kw": None, "market.day_ahead": True}
    keys["grid.curtail_pv"] = False
    keys |= {
        f"battery.{key}": 0
        for key in ("dead_band", *(f"inverter_{k}_loss" for k in ("fixed", "linear", "quadratic")))
    }
    arguments = {"scenario": drawn_scenario(sites, seed, keys), "days": 3}
    arguments |= {"randomize": {"battery.capacity_kwh": (1, 9)}} if seed % 4 == 0 else {}
    kept, asked = (
        gym.make_vec("dfenv/DayAhead-v1", 6, base_agent=each, **arguments) for each in (PointMPC, Asked)
    )
    assert not kept.batch.lanes.base.copies
    assert asked.batch.lanes.base.copies
    np.testing.assert_allclose(outcomes(kept, 9), outcomes(asked, 9), atol=1e-6)


def test_with_no_room_to_keep_anything_the_results_are_the_same(sites, monkeypatch):
    make = partial(gym.make_vec, "dfenv/DayAhead-v1", 4, scenario=sites.random(), days=2)
    usual = outcomes(make(), 20)
    for module in ("point_plans", "zero_rewards"):
        monkeypatch.setattr(f"dfenv.envs.{module}.MOST_BYTES", 0)
    np.testing.assert_array_equal(outcomes(make(), 20), usual)


@pytest.mark.parametrize("seed", range(10))
def test_a_prepaid_reward_is_the_change_in_what_tracking_to_the_end_would_cost(sites, seed):
    """On a day's episode, all is committed at once. So playing on with zeros says what tracking costs."""
    scenario = drawn_scenario(sites, seed, {"market.day_ahead": True, "time.step_minutes": 60})
    arguments = {"scenario": scenario, "days": 1, "base_agent": None, "action_mode": "offset"}
    prepaid, plain = (gym.make(f"dfenv/Feeder-v{version}", **arguments).unwrapped for version in (1, 0))
    prepaid.reset(seed=0), plain.reset(seed=0)
    random, nothing = np.random.default_rng(seed), np.zeros(plain.action_space.shape)

    def to_the_end(left):
        state, total = plain.get_state(), sum(plain.step(nothing)[1] for _ in range(left))
        plain.set_state(state)
        return total

    before = to_the_end(25)
    for left in range(24, -1, -1):
        action = random.normal(0, 0.3, nothing.shape) * (random.random() < 0.6 or left == 24)
        earned, after = plain.step(action)[1], to_the_end(left)
        expected = (earned + after - before) / plain.reward_scale
        assert prepaid.step(action)[1] / prepaid.reward_scale == pytest.approx(expected, abs=1e-8)
        before = after


class Noisy(dfenv.Agent):
    def reset(self, seed=None):
        self.random = np.random.default_rng(seed)

    def commit(self, view):
        return super().commit(view) + self.random.normal()


def test_zero_earns_nothing_over_an_agent_that_uses_its_seed(sites):
    env = gym.make("dfenv/DayAhead-v1", scenario=sites.random(), days=2, base_agent=Noisy())
    runs = [play(env, zero(env), seed=seed, options={"day": 1})[0] for seed in range(3)]
    assert len({run["total_cost"].sum() for run in runs}) == 3
    assert not any(run["reward"].any() for run in runs)


@pytest.fixture
def threads(monkeypatch):
    """Sets their number, and has even the least work shared among them."""
    monkeypatch.setattr("dfenv.cores.LEAST_NANOSECONDS", 1)
    return partial(monkeypatch.setattr, numba.config, "NUMBA_NUM_THREADS")


@pytest.mark.parametrize("name", ALL_IDS)
@pytest.mark.parametrize("keys", [{}, {"heat.heater_kw": 2}], ids=["battery", "store"])
def test_results_are_the_same_on_any_number_of_cores(sites, threads, name, keys):
    arguments = {"scenario": sites.random(0, keys), "days": 2, **({"base_agent": None} if keys else {})}
    results = []
    for count in (1, 3):
        threads(count)
        results.append(outcomes(gym.make_vec(name, 400, **arguments)))
    np.testing.assert_array_equal(*results)


def in_a_fork(job):
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=lambda: theirs.send(job()), daemon=True)
    process.start()
    assert ours.poll(60), "the child hangs"
    return ours.recv()


forks = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")


@forks
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_is_forked_after_threads_ran_steps_alike(sites, threads):
    threads(2)
    envs = gym.make_vec("dfenv/DayAhead-v1", 8, scenario=sites.random(), days=2)
    own = outcomes(envs, 5)
    np.testing.assert_array_equal(in_a_fork(lambda: outcomes(envs, 5)), own)


KINDS = {
    "single": lambda: gym.make("dfenv/DayAhead-v0"),
    "vector": lambda: gym.make_vec("dfenv/DayAhead-v0", 2),
    "parallel": lambda: dfenv.parallel_env(overrides={"synthetic.homes": 2, "market.day_ahead": False}),
}


def openings(env):
    firsts = [env.reset()[0] for _ in range(4)]
    return np.array([[*each.values()] if isinstance(each, dict) else each for each in firsts]).tobytes()


@forks
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_copies_draw_their_own_days_until_it_is_seeded(kind):
    if kind == "parallel":
        pytest.importorskip("pettingzoo")
    env = KINDS[kind]()

    def different():
        copies = copy.deepcopy(env), copy.deepcopy(env), pickle.loads(pickle.dumps(env))
        return len({*map(openings, copies), in_a_fork(lambda: openings(env)), openings(env)})

    assert [different(), different()] == [5, 5]  # before any reset, and after some without a seed
    env.reset(seed=0)
    assert different() == 1


def test_the_calendar_lists_each_days_schedule_at_the_gate_before(sites):
    case = Case(sites.scenario(market_table(start="2021-03-10"), MARKET))
    decisions, clock = case.calendar.decisions, case.site.wall_clock
    assert [*decisions["kind"]] == [SCHEDULE] * (len(decisions) - 1) + [END]
    (short,) = decisions[decisions["stop"] - decisions["first"] == 23]
    assert [f"{clock[short[key]]:%d %H:%M}" for key in ("due", "first", "stop")] == [
        "27 12:00",
        "28 00:00",
        "29 00:00",
    ]
    assert len(Case(sites.random(0, {"market.day_ahead": False})).calendar.decisions) == 1


def battery_alone(sites, size, load_scale=0.0):
    keys = {"data.load_scale": load_scale * size, "data.pv_scale": 0, "market.imbalance_quadratic": 0}
    keys |= {"battery.capacity_kwh": 2 * size, "battery.power_kw": size, "forecast.method": "persistence"}
    return sites.scenario(market_table(), MARKET | keys)


@pytest.mark.parametrize("load_scale", [0, 0.001, 0.02])
def test_actions_move_a_battery_beside_which_the_load_is_tiny(sites, load_scale):
    """s is 500 kW. With a fine of 0.025, n is s × c / (0.025 + c / 2), which lies between s and 2 s."""
    env, powers_kw = (
        gym.make("dfenv/Intraday-v1", scenario=battery_alone(sites, 1000, load_scale), base_agent=None),
        [],
    )
    for entry in (-1, 1):
        observation, _ = env.reset(seed=0, options={"energy_kwh": 1000})
        powers_kw.append(env.step([entry])[4]["battery_kw"])
    assert 1000 < powers_kw[1] - powers_kw[0] < 2000
    assert observation[env.unwrapped.observation_layout["headroom"]] == pytest.approx(1000 / (12 * 500))


@pytest.mark.parametrize("name", V1_IDS)
def test_a_battery_alone_is_the_same_task_at_any_size(sites, name):
    small, large = (gym.make(name, scenario=battery_alone(sites, size), days=2) for size in (1, 1000))
    runs = [
        play(env, lambda seen, env=env: np.full(env.action_space.shape, 0.7), seed=0)
        for env in (small, large)
    ]
    np.testing.assert_allclose(runs[0][1], runs[1][1], atol=1e-5)
    pd.testing.assert_series_equal(runs[0][0]["reward"], runs[1][0]["reward"], atol=1e-6)


def test_a_policy_whose_spaces_are_from_before_that_scale_keeps_its_own(sites):
    scenario = battery_alone(sites, 1000)
    env = gym.make("dfenv/Intraday-v1", scenario=scenario, base_agent=None)

    class Full:
        action_space = copy.deepcopy(env.action_space)

        def predict(self, observation, **_):
            return np.ones(1), None

    def most_kw():
        return dfenv.evaluate(dfenv.from_policy(Full()), scenario).trajectory["battery_kw"].max()

    assert most_kw() > 500
    for key in ("covers_battery", "features"):
        del Full.action_space.dfenv_interface[key]
    assert 1 < most_kw() < 2


@pytest.mark.parametrize(
    ("env_id", "noted"), [("DayAhead", True), (None, True), ("dfenv/DayAhead-v0", False)]
)
def test_an_id_without_a_version_gets_a_note(sites, env_id, noted):
    size = 24 if env_id else 25
    notes = dfenv.evaluate(dfenv.from_policy(lambda _: np.zeros(size), env_id), sites.random()).notes
    assert any("-v0" in note and "-v1" in note for note in notes) == noted


def test_a_policy_by_an_id_without_a_version_warns_at_once():
    with pytest.warns(UserWarning, match="taken as dfenv/DayAhead-v0"):
        dfenv.from_policy(lambda _: np.zeros(24), "dfenv/DayAhead")


def test_a_vector_by_an_id_without_a_version_warns(sites):
    pytest.importorskip("stable_baselines3")
    with pytest.warns(UserWarning, match="taken as dfenv/Feeder-v0"):
        dfenv.agents.SB3VecEnv("Feeder", scenario=sites.random())
