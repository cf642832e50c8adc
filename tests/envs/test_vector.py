import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import dfenv
from tests.support import IDS, play, random_overrides, zero


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert set(ours) == set(theirs)
        pairs = [(ours[key], theirs[key]) for key in theirs]
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        pairs = zip(ours, theirs, strict=True)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)
        return
    for pair in pairs:
        assert_same(*pair)


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "arguments",
    [{}, {"base_agent": "chance-mpc"}, {"base_agent": "perfect"}, {"observation_mode": "dict"}],
    ids=str,
)
def test_the_vector_environment_equals_single_ones_across_autoresets(sites, name, mode, arguments):
    arguments = {
        "scenario": sites.random(
            4, {**random_overrides(4), "market.day_ahead": True, "time.step_minutes": 60}
        ),
        "days": 2,
        **arguments,
    }
    ours = gym.make_vec(name, 3, autoreset_mode=mode, **arguments)
    theirs = SyncVectorEnv([lambda: gym.make(name, **arguments)] * 3, autoreset_mode=mode)
    assert type(ours).__module__ == "dfenv.envs.vector"
    assert ours.metadata["autoreset_mode"] is mode
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    ours.action_space.seed(0)
    ended = 0
    for step in range(120):
        actions = ours.action_space.sample() / 2
        stepped = ours.step(actions)
        assert_same(stepped, theirs.step(actions))
        ended += stepped[2].sum()
        # One early reset puts the environments out of step with each other.
        mask = (stepped[2] & (mode is AutoresetMode.DISABLED)) | (np.arange(3) == step)
        if mask.any() and (step == 0 or mode is AutoresetMode.DISABLED):
            assert_same(
                ours.reset(options={"reset_mask": mask})[0], theirs.reset(options={"reset_mask": mask})[0]
            )
    assert ended >= 6


@pytest.mark.parametrize(
    ("name", "steps", "size"), [("dfenv/DayAhead-v0", 7, 24), ("dfenv/Intraday-v0", 168, 1)]
)
def test_the_narrower_environments_cost_what_their_agent_does(sites, name, steps, size):
    scenario = sites.random()
    for agent in ("point-mpc", "self-consumption"):
        env = gym.make(name, scenario=scenario, split="test", base_agent=agent)
        expected = pytest.approx(7 * dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"], rel=1e-5)
        for policy in (zero(env), dfenv.as_policy(agent, env)):
            played = play(env, policy)[0]
            assert (len(played), env.action_space.shape, played.total_cost.sum()) == (
                steps,
                (size,),
                expected,
            )


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("dfenv/DayAhead-v0", {}),
        ("dfenv/DayAhead-v0", {"dispatcher": "no-battery"}),
        ("dfenv/Intraday-v0", {}),
        ("dfenv/Intraday-v0", {"scheduler": "peak-shift"}),
    ],
)
def test_a_policy_of_a_narrower_environment_costs_the_same_as_an_agent(sites, name, arguments):
    env = gym.make(name, scenario=sites.random(), split="test", **arguments)
    weights = np.random.default_rng(0).normal(0, 0.03, env.action_space.shape + env.observation_space.shape)

    def policy(observation):
        return np.tanh(weights @ observation)

    result = dfenv.evaluate(dfenv.from_policy(policy, name, **arguments), env.unwrapped.scenario)
    assert 7 * result.metrics["total_cost_per_day"] == pytest.approx(play(env, policy)[0].total_cost.sum())


def test_a_small_setpoint_keeps_the_schedule_exactly(sites):
    env = gym.make("dfenv/Intraday-v0", scenario=sites.random(), split="test")
    totals = [play(env, lambda _, entry=entry: [entry])[0].total_cost.sum() for entry in (0, 0.09, 0.11)]
    assert totals[0] == totals[1] != totals[2]


def test_each_episode_of_a_mixed_batch_equals_a_single_environment_with_its_values(sites):
    ranges = {
        "battery.capacity_kwh": (2, 20),
        "battery.power_kw": (1, 4),
        "battery.initial_fraction": (0, 1),
        "market.imbalance_factor": (1, 10),
        "data.load_scale": (0.5, 2),
        "data.pv_scale": (0, 3),
    }
    scenarios = [sites.random(1), sites.random(2)]
    envs = gym.make_vec(
        "dfenv/DayAhead-v0",
        12,
        scenario=scenarios,
        randomize=ranges,
        variants=2,
        days=3,
        base_agent="point-mpc",
    )
    envs.reset(seed=0)
    views = [envs.batch.view(index) for index in range(12)]
    rewards = np.array([envs.step(np.full((12, 24), 0.1))[1] for _ in range(3)])
    assert len({view.scenario.data.files for view in views}) == 2
    for key, (low, high) in ranges.items():
        section, field = key.split(".")
        drawn = {getattr(getattr(view.scenario, section), field) for view in views}
        assert len(drawn) > 2
        assert low <= min(drawn) <= max(drawn) <= high
    for index, view in enumerate(views):
        single = gym.make("dfenv/DayAhead-v0", scenario=view.scenario, days=3, base_agent="point-mpc")
        played = play(
            single, lambda _: np.full(24, 0.1), options={"day": view.time + np.timedelta64(1, "D")}
        )[0]
        assert played.reward.to_numpy() == pytest.approx(rewards[:, index])


def test_gymnasiums_vector_wrappers_and_baselines_work_on_it(sites):
    envs = gym.make_vec("dfenv/Feeder-v0", 2, scenario=sites.random(), split="test")
    policy, wrapped = dfenv.as_policy("point-mpc", envs), gym.wrappers.vector.RecordEpisodeStatistics(envs)
    observations, _ = wrapped.reset(seed=0)
    for _ in range(175):
        observations, *_, infos = wrapped.step(policy.predict(observations)[0])
    single = gym.make("dfenv/Feeder-v0", scenario=sites.random(), split="test", base_agent="point-mpc")
    assert infos["episode"]["r"] == pytest.approx(play(single, zero(single))[0].reward.sum(), rel=1e-5)


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))], ids=["copy", "pickle"]
)
def test_a_copied_vector_environment_goes_on_alike(sites, clone):
    envs, actions = gym.make_vec("dfenv/DayAhead-v0", 2, scenario=sites.random(), days=2), np.zeros((2, 24))
    envs.reset(seed=0), envs.step(actions)
    other = clone(envs)
    for _ in range(120):
        assert_same(envs.step(actions), other.step(actions))


def test_without_autoreset_a_finished_environment_must_be_reset(sites):
    envs = gym.make_vec("dfenv/DayAhead-v0", 2, scenario=sites.random(), days=1, autoreset_mode="Disabled")
    envs.reset(seed=0), envs.step(np.zeros((2, 24)))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 24)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"randomize": {"battery.capacity": (1, 2)}}, 'Did you mean "battery.capacity_kwh"'),
        ({"randomize": {"battery.power_kw": (-1, 2)}}, "greater than or equal to 0"),
        ({"randomize": {"battery.power_kw": 3}}, "a pair"),
        (
            {"scenario": ["household", dfenv.load_scenario("household", {"market.day_ahead": False})]},
            "the same kind of market",
        ),
        ({"dispatcher": "no-battery"}, "Give the agent as base_agent"),
        ({"base": "point-mpc"}, 'Unknown argument "base"'),
    ],
)
def test_bad_arguments_name_their_fix(arguments, message):
    with pytest.raises(dfenv.InputError, match=message):
        gym.make_vec("dfenv/Feeder-v0", 2, **arguments)
