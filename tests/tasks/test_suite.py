import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.evaluation.runs import Trial
from dfenv.simulation.case import Case
from dfenv.simulation.controller import Controller
from dfenv.tasks import pod
from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.entrants import named_agents
from dfenv.tasks.ranking import references
from dfenv.tasks.runs import decisions_of, replayed
from tests.drawn import drawn_scenario

ROOT = Path(__file__).parents[2]


def suite(out, *words):
    done = CliRunner().invoke(app, ["suite", *words, "--out", str(out), "--workers", "1", "--json"])
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def verified(folder):
    return CliRunner().invoke(app, ["suite", "verify", str(folder)])


@pytest.mark.parametrize("name", TASKS)
def test_a_task_is_what_its_references_were_made_on(name):
    """If this fails, give the changed task a new version, and leave the old one as it was."""
    assert TASKS[name].definition == references()[name]["definition"]
    assert list(references()[name]["daily"]) == [*TASKS[name].agents, *references()[name].get("commands", ())]


@pytest.mark.parametrize("name", sorted(set(TASKS) - {"homes-v1", "werling-v1"}))
def test_the_references_are_what_the_task_gives_today(real_data, data_folder, tmp_path, name):
    data_folder.mkdir()
    (data_folder / "ausgrid").symlink_to(real_data / "ausgrid")
    metrics = suite(tmp_path / "out", name, "--agent=no-battery")["tasks"][name]["no-battery"]
    record = json.loads((tmp_path / "out/suite.json").read_text(encoding="utf-8"))["records"][name]
    assert record["data"] == references()[name]["data"]
    assert metrics["task_score"] == pytest.approx(
        np.mean(references()[name]["daily"]["no-battery"]), rel=1e-7, abs=1e-6
    )
    assert metrics["score"] == pytest.approx(0, abs=1e-6)
    if name == "citylearn-v1":
        assert metrics["task_score"] == pytest.approx(1)


def test_werling_gives_the_readmes_table(real_data, tmp_path):
    table = re.findall(
        r"^\| `([\w-]+)`.*?\| (\d+\.\d\d) \| (\d+%)", (ROOT / "README.md").read_text(encoding="utf-8"), re.M
    )
    metrics = suite(tmp_path, "werling-v1", *(f"--agent={name}" for name, *_ in table))["tasks"]["werling-v1"]
    own = [(name, each["sites"]["α = 2"]) for name, each in metrics.items()]
    assert [
        (name, f"{each['task_score']:.2f}", f"{each['tracking_ratio']:.0%}") for name, each in own
    ] == table
    assert len(table) == 8
    for name, each in metrics.items():
        assert each["task_score"] == pytest.approx(
            np.mean(references()["werling-v1"]["daily"][name]), rel=1e-4
        )


def test_a_result_is_ranked_resumed_and_verified(data_folder, tmp_path):
    out, words = tmp_path / "out", ("neighbourhood-v1", "--agent=self-consumption", "--agent=point-mpc")
    first = suite(out, *words)
    assert list(first["tasks"]["neighbourhood-v1"]) == ["self-consumption"]  # the other needs a market
    assert (first["overall"]["perfect"], first["overall"]["no-battery"]) == (1, 0)
    assert suite(out, *words) == first  # with the same seconds
    text = (out / "suite.json").read_text(encoding="utf-8")
    assert str(tmp_path) not in text
    assert "UK Power Networks" in text
    assert verified(out).exit_code == 0

    document = json.loads(text)
    document["tasks"]["neighbourhood-v1"]["self-consumption"]["task_score"] -= 0.1
    (out / "suite.json").write_text(json.dumps(document), encoding="utf-8")
    assert "task_score is" in verified(out).stderr
    (out / "suite.json").write_text(text, encoding="utf-8")
    (path,) = out.rglob("*.parquet")
    decisions = pd.read_parquet(path)
    decisions.iloc[100, 1] = -50
    decisions.iloc[101:140, 1] = 50
    decisions.to_parquet(path)
    assert verified(out).exit_code == 2
    path.write_bytes(path.read_bytes()[:100])
    assert "missing or damaged" in verified(out).stderr
    assert suite(out, *words)["overall"] == first["overall"]


def test_a_stored_result_of_format_1_is_confirmed(data_folder):
    assert "all 1 runs" in verified(ROOT / "tests/stored/suite").stdout


@pytest.mark.parametrize("seed", [0, 2, 4, 5, 6, 7, 8, 9])
def test_replayed_decisions_cost_the_same(sites, seed):
    trial = Trial(Case(drawn_scenario(sites, seed)), scored=False)
    result = trial.run(Controller("economic-mpc"))
    pd.testing.assert_frame_equal(
        replayed(decisions_of(result), trial).trajectory, result.trajectory, atol=1e-6
    )


def test_the_teams_schedules_get_their_published_scores(real_data, data_folder):
    schedules, scores = pd.read_csv(real_data / "pod/submissions.csv"), []
    for week, scenario in enumerate(TASKS["pod-v1"].scenarios().values(), start=1):
        rows, trial = schedules[schedules["task"] == week], Trial(Case(scenario), scored=False)
        tables = (
            pd.DataFrame({"schedule_kw": 0.0, "battery_kw": 0.0, "pod_kw": rows[team]})
            for team in ("cameron_kw", "esail_kw")
        )
        scores.append([pod.contest_score(replayed(table, trial)).mean() for table in tables])
    np.testing.assert_allclose(
        scores, [[97.18, 91.68], [80.04, 79.39], [54.67, 53.14], [111.09, 108.09]], atol=0.006
    )
    assert np.mean(references()["pod-v1"]["daily"]["dfenv.tasks.pod_agents.Hindsight"]) == pytest.approx(
        98.5, abs=0.05
    )


def test_nothing_is_measured_after_a_weeks_start(data_folder):
    true = dfenv.load_scenario("pod-v1")
    known, every = (pd.read_parquet(each.data.files[0]) for each in (pod.before_the_week(true), true))
    assert (
        known.loc["2018-10-16":, "load_kw"].tolist()
        == every.set_index("time").loc["2018-10-09":"2018-10-15", "load_kw"].tolist()
    )
    score = dfenv.evaluate("dfenv.tasks.pod_agents.Contestant", true).daily
    np.testing.assert_allclose(
        -score, references()["pod-v1"]["daily"]["dfenv.tasks.pod_agents.Contestant"][:7], rtol=1e-3
    )


def test_an_environment_draws_from_all_of_a_tasks_training_days(real_data):
    env = gym.make("dfenv/DayAhead-v1", scenario="werling-v1", base_agent=None)
    drawn = [
        (env.reset(seed=seed)[1], env.unwrapped.view.time, env.unwrapped.scenario.market)
        for seed in range(50)
    ]
    assert {market.imbalance_factor for *_, market in drawn} == {2, 10}
    assert max(time for _, time, _ in drawn).year == 2011


def test_labels_hold_no_absolute_path():
    specs = ["/a/b/policy.npz", "/c/policy.npz", "m.zip:vec_normalize=/a/s.pkl,x=1", "own/policy.npz"]
    assert list(named_agents(specs)) == [
        "policy.npz",
        "policy.npz (2)",
        "m.zip:vec_normalize=s.pkl,x=1",
        specs[3],
    ]
