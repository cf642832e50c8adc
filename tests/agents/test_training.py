import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.agents.choices import choose
from dfenv.agents.defaults import ALGORITHMS
from dfenv.agents.training import make_task
from dfenv.cli import app
from dfenv.envs.population import Population
from tests.support import IDS, MARKET, market_table, random_table

torch = pytest.importorskip("torch")
COST = "validation_cost_per_day"
SMALL = {
    "apg": {"num_envs": 8, "days": 2},
    "ppo": {"num_envs": 4, "n_steps": 16, "batch_size": 64},
    "sac": {},
    "td3": {},
    "imitation": {"teacher": "perfect", "num_envs": 2, "days": 2, "batch_size": 32},
}


def weights(trained):
    return np.concatenate([each.ravel() for each in trained.agent.model.weights])


WITHOUT_TORCH = """
import sys

class Refusing:
    def find_spec(self, name, path, target=None):
        if name == "torch":
            raise ModuleNotFoundError(name="torch")

sys.meta_path.insert(0, Refusing())
import dfenv.__main__
"""


@pytest.mark.parametrize(
    ("algo", "steps"), [("apg", 100_000), ("ppo", 80_000), ("sac", 12_000), ("td3", 12_000)]
)
def test_training_lowers_the_cost_on_unseen_days(algo, steps):
    scenario = dfenv.load_scenario("household", {"market.imbalance_factor": 10})
    untrained, trained = (
        dfenv.train(scenario, algo, steps=steps, settings={"learning_rate": rate})
        for rate, steps in ((0.0, 1), (1e-3 if algo == "td3" else 2e-3, steps))
    )
    table = dfenv.benchmark([untrained.agent, trained.agent, "point-mpc"], scenario)
    assert table["total_cost_per_day"][1] < 0.95 * min(table["total_cost_per_day"][[0, 2]])


@pytest.mark.parametrize("algo", ALGORITHMS)
@pytest.mark.parametrize("env", IDS)
def test_a_seed_fixes_the_policy_and_its_validation_cost_is_the_benchmarks(sites, algo, env):
    scenario = sites.random()
    runs = [
        dfenv.train(scenario, algo, env=env, steps=300, seed=seed, settings=SMALL[algo]) for seed in (1, 1, 2)
    ]
    np.testing.assert_array_equal(weights(runs[0]), weights(runs[1]))
    np.testing.assert_array_equal(runs[0].curve[COST], runs[1].curve[COST])
    assert not np.array_equal(weights(runs[0]), weights(runs[2]))
    metrics = dfenv.evaluate(runs[0].agent, scenario, split="validation").metrics
    assert metrics["total_cost_per_day"] - metrics["stored_value_per_day"] == pytest.approx(
        runs[0].curve[COST].min(), rel=1e-5
    )


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_the_saved_network_acts_as_the_stable_baselines_model_did(sites, algo):
    from dfenv.agents.sb3 import SB3

    population = Population(sites.random())
    chosen = choose(population.cases[0], algo, "Feeder", None)
    learner = SB3(algo, make_task(population, chosen, 600, 0, {**SMALL[algo], "input_noise": 0}))
    learner.learn(600, lambda: None)
    observations = learner.model.env.reset()
    learner.model.env.step_async(learner.model.predict(observations, deterministic=True)[0])
    expected = learner.network()(learner.model.env._observations)
    np.testing.assert_allclose(learner.env._actions, expected, atol=1e-5)
    assert np.abs(expected[:, 0]).max() > 0


def test_the_test_days_do_not_affect_training(sites):
    changed = (table := random_table()).copy()
    changed.loc["2021-03-22":] *= 2
    runs = [dfenv.train(sites.scenario(each), steps=2000, settings=SMALL["apg"]) for each in (table, changed)]
    np.testing.assert_array_equal(weights(runs[0]), weights(runs[1]))


def interrupt_at(stop):
    def on_progress(share, cost):
        if share > stop:
            raise KeyboardInterrupt

    return on_progress


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_an_interrupted_run_goes_on_from_its_checkpoint(sites, tmp_path, algo):
    call = {
        "scenario": sites.random(),
        "algo": algo,
        "out": tmp_path / "policy",
        "steps": 1280,
        "settings": SMALL[algo],
    }
    with pytest.raises(KeyboardInterrupt):
        dfenv.train(**call, on_progress=interrupt_at(0.5))
    assert dfenv.evaluate(str(call["out"]), call["scenario"]).metrics["days"] == 7
    with pytest.raises(dfenv.InputError, match="unfinished run with other data or settings"):
        dfenv.train(**call, seed=1)
    shares = []
    resumed = dfenv.train(**call, on_progress=lambda share, cost: shares.append(share))
    assert 0.45 < shares[0] < 0.7 < shares[-1] == 1
    assert resumed.curve["steps"][0] == 0
    if algo == "apg":
        unbroken = dfenv.train(**{**call, "out": None})
        np.testing.assert_array_equal(resumed.curve[COST], unbroken.curve[COST])


def test_the_command_saves_a_policy_that_runs_without_torch(sites, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    common, out = ["--data", str(sites.random().data.files[0]), "--json"], tmp_path / "policy.npz"
    options = ["--steps", "3000", "--option", "num_envs=16", "--randomize", "market.imbalance_factor=1,5"]
    result = CliRunner().invoke(
        app, ["train", *common, *options, "--base-agent", "point-mpc", "--out", str(out)]
    )
    curve, folder = json.loads(result.stdout)["curve"], tmp_path / "policy.npz.training"
    board = EventAccumulator(str(next((folder / "tensorboard").iterdir()))).Reload()
    assert [event.value for event in board.Scalars(COST)] == pytest.approx([row[COST] for row in curve])
    assert (folder / "curve.png").exists()

    command = [sys.executable, "-c", WITHOUT_TORCH]
    printed = subprocess.check_output([*command, "run", *common, "--agent", out, "--out", tmp_path / "run"])
    assert json.loads(printed)["agents"][str(out)]["score"] > 0.5
    refused = subprocess.run([*command, "train", *common], capture_output=True, text=True, cwd=tmp_path)
    assert refused.returncode == 2
    assert 'pip install ".[rl]"' in refused.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "dqn"}, "Choose from: apg, imitation, ppo, sac, td3"),
        ({"env": "Weekly"}, "Unknown environment"),
        ({"settings": {"learning_rat": 1}}, 'Did you mean "learning_rate"'),
        ({"algo": "ppo", "settings": {"speed": 1}}, "ppo does not take these settings"),
        ({"algo": "imitation"}, "needs an agent to learn from"),
        ({"base_agent": "no-battery"}, "Gradients cannot pass through a dispatcher"),
    ],
)
def test_bad_arguments_name_their_fix(sites, arguments, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.train(sites.random(), **arguments)


@pytest.mark.parametrize(
    ("keys", "chosen"),
    [
        ({}, "apg on dfenv/DayAhead-v1: most of the saving"),
        (
            {"time.test_days": 100},
            "from offsets to expected-cost:dispatch=track: 48 training days are too few",
        ),
        ({"market.day_ahead": False}, "apg on dfenv/Intraday-v1: there is no schedule"),
        (MARKET, "Feeder-v1, from offsets to point-mpc, with recent_imbalance_prices"),
        ({"grid.import_limit_kw": 1}, "Feeder-v1: dispatch matters with the line's limits"),
        ({"stores.car.kind": "car"}, "with defer_stores: dispatch matters with the stores"),
        ({"objective": f"{__name__}.Imports"}, "ppo on dfenv/DayAhead-v1"),
        (
            {"objective": f"{__name__}.Imports", "agents": [f"{__name__}.Level"]},
            f"imitating {__name__}.Level",
        ),
    ],
)
def test_it_chooses_from_the_terms_and_says_so(sites, keys, chosen):
    scenario = sites.scenario(market_table(days=130), {"time.test_days": 14} | keys)
    assert chosen in dfenv.train(scenario, steps=1, settings={"num_envs": 4}).notes[0]


@pytest.mark.parametrize(("delay_minutes", "share"), [(0, 0.5), (60, 1.0)])
def test_with_fresh_imbalance_prices_it_starts_from_half_of_the_planners_trades(sites, delay_minutes, share):
    keys = MARKET | {"time.test_days": 3, "market.settlement_delay_minutes": delay_minutes}
    scenario = sites.scenario(market_table(), keys)
    start = dfenv.train(scenario, steps=1, settings={"num_envs": 4, "learning_rate": 0}).agent
    own, planned, forecast = (
        dfenv.evaluate(agent, scenario).trajectory["schedule_kw"][:24]
        for agent in (start, "point-mpc", "no-battery")
    )
    assert (planned - forecast).abs().max() > 1
    np.testing.assert_allclose(own - forecast, share * (planned - forecast), atol=1e-3)


class Level(dfenv.Agent):
    def commit(self, view):
        return np.full(24, view.forecast().mean_kw[view.tomorrow].mean())


def test_an_imitator_commits_what_its_teacher_would(sites):
    scenario = sites.scenario(market_table(days=130), {"time.test_days": 14})
    settings = {"teacher": f"{__name__}.Level", "num_envs": 32, "input_noise": 0, "batch_size": 64}
    trained = dfenv.train(scenario, "imitation", base_agent=None, steps=100_000, settings=settings)
    own, wanted, start = (
        dfenv.evaluate(agent, scenario).trajectory["schedule_kw"]
        for agent in (trained.agent, Level(), "no-battery")
    )
    assert (own - wanted).abs().mean() < 0.2 * (start - wanted).abs().mean()


class Imports(dfenv.Charge):
    def cost(self, trajectory):
        return trajectory["grid_kw"].clip(lower=0)


@pytest.mark.parametrize("rate", [0.0, 1e-2])
def test_a_dispatcher_learns_to_react_or_says_that_it_learnt_nothing(sites, rate):
    scenario = sites.scenario(market_table(days=90), MARKET | {"time.test_days": 14})
    settings = {"learning_rate": rate, "num_envs": 32, "held_back": 0}  # so that it starts as point-mpc
    trained = dfenv.train(scenario, steps=120_000 if rate else 1, settings=settings)
    assert any("Nothing was learnt" in note for note in trained.notes) == (not rate)
    learnt, start = dfenv.benchmark([trained.agent, "point-mpc"], scenario)["objective_per_day"]
    assert learnt < start - 0.3 if rate else learnt == pytest.approx(start)


def test_the_notes_say_what_a_reader_of_the_curve_would_miss(sites, tmp_path):
    scenario = sites.scenario(market_table(days=130), {"time.test_days": 14, "battery.capacity_kwh": 0.5})
    call = {"scenario": scenario, "out": tmp_path / "policy.npz", "steps": 1, "settings": SMALL["apg"]}
    first, again, other = (
        " ".join(dfenv.train(**call, **own).notes)
        for own in ({}, {}, {"randomize": {"battery.power_kw": (1, 2)}})
    )
    assert "where point-mpc reaches" in first
    assert "validation days, so a gain there may be luck" in dfenv.train(sites.random(), steps=1).notes[1]
    assert "went on from its checkpoint" in again
    assert "replaced the earlier policy" in other
    assert "a mean over the ranges" in other
