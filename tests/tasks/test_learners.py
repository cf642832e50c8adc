"""Seeds as one row, the validation split, and what a suite's folder may be trusted for."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.tasks import ranking
from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.entrants import _expanded, named_agents
from dfenv.tasks.suite import run_suite
from dfenv.tasks.verification import verify

TASK, STORED = "neighbourhood-v1", Path(__file__).parents[1] / "stored/suite-2"


@pytest.fixture(autouse=True)
def data_fetched_once(data_folder, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DFENV_DATA", str(tmp_path_factory.getbasetemp() / "data-of-learners"))


class Broken(dfenv.Agent):
    def fit(self, training):
        raise ValueError("a typo")


class Interrupted(dfenv.Agent):
    def fit(self, training):
        raise KeyboardInterrupt


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.suffix != ".parquet"}


def test_a_list_is_one_row_whose_report_is_checked_and_outlasts_failures(tmp_path):
    out, agents = tmp_path / "out", {"mine": {TASK: ["no-battery", "self-consumption"]}}
    table = dfenv.suite(TASK, agents, out=out, workers=1)
    mine = table.set_index("agent").loc["mine"]
    assert (mine["seeds"], mine["reference"], mine["baseline"]) == (2, False, TASKS[TASK].agents[2])
    assert mine["task_score"] == pytest.approx((192.281 + 192.294) / 2, abs=1e-3)
    assert 0 < mine["vs_baseline_low"] < mine["vs_baseline"] < mine["vs_baseline_high"]
    assert table.loc[table["hindsight"], "agent"].tolist() == ["perfect"]
    assert "reference, with hindsight" in table._repr_html_()

    before = contents(out)
    with pytest.warns(UserWarning, match="a typo|keeps its earlier result"):
        dfenv.suite(TASK, {"good": "no-battery", "bad": Broken()}, out=out, workers=1)
    with pytest.raises(dfenv.AgentError, match="a typo"):
        dfenv.suite(TASK, Broken, out=out, workers=1)
    with pytest.raises(KeyboardInterrupt):
        dfenv.suite(TASK, ["no-battery", Interrupted], out=out, workers=1)
    assert contents(out) == before

    shutil.copy(out / "exports/probability.png", out / "exports/rankings.png")
    with pytest.raises(dfenv.InputError, match=r"rankings\.png is not"):
        verify(out)
    dfenv.report(out)
    assert contents(out) == before


def test_seeds_on_the_validation_days_are_ranked_between_ends_of_their_own(tmp_path):
    words = [TASK, "pod-v1", "--agent=self-consumption", "--seed=3", "--seed=4", "--split=validation"]
    done = CliRunner().invoke(app, ["suite", *words, "--out", str(tmp_path), "--workers=1", "--json"])
    assert done.exit_code == 0
    assert "pod-v1: The task has no validation split" in done.stderr
    assert done.stderr.count("hides shorter peaks") == 1
    board = pd.read_csv(tmp_path / "leaderboard.csv", index_col="Agent")
    assert board["Seeds"].to_dict() == {"perfect": 1, "no-battery": 1, "self-consumption": 2}
    alone = dfenv.evaluate("no-battery", TASK, split="validation").metrics["objective_per_day"]
    assert board.loc["no-battery", "Task score"] == pytest.approx(alone)


def test_a_model_of_stable_baselines_scores_as_it_does_alone(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = gym.make("dfenv/Intraday-v1", scenario=TASK, base_agent=None)
    model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0, verbose=1).learn(8)
    document = run_suite([TASKS[TASK]], {"mine": [model]}, tmp_path, workers=1).document
    alone = dfenv.evaluate(dfenv.from_policy(model), TASK).metrics["objective_per_day"]
    assert document["tasks"][TASK]["mine"]["task_score"] == pytest.approx(alone)


@pytest.mark.parametrize("stacked", [False, True])
def test_a_model_behind_wrappers_and_open_logs_scores_as_it_does_alone(tmp_path, stacked):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    inner = gym.wrappers.NormalizeObservation if stacked else None
    env = make_vec_env(dfenv.task(TASK).make_env, 2, monitor_dir=str(tmp_path), wrapper_class=inner)
    env = VecFrameStack(VecNormalize(env), 2) if stacked else VecNormalize(env)
    model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, learning_rate=0.01, seed=0).learn(16)
    used = dfenv.from_policy(model)
    alone = dfenv.evaluate(used, TASK).metrics["objective_per_day"]
    agents = {"model": model, "used": used}
    if not stacked:
        model.save(tmp_path / "model.zip")
        env.save(tmp_path / "stats.pkl")
        agents["files"] = f"{tmp_path / 'model.zip'}:vec_normalize={tmp_path / 'stats.pkl'}"
    scores = dfenv.suite(TASK, agents, workers=1).set_index("agent")["task_score"]
    assert scores[list(agents)].tolist() == pytest.approx([alone] * len(agents))
    assert model.env is env


def test_a_pattern_names_each_tasks_own_files(tmp_path):
    (tmp_path / TASK).mkdir()
    for seed in "01":
        (tmp_path / TASK / f"{seed}.zip").touch()
    rows = named_agents([f"mine={tmp_path}/{{task}}/*.zip:x=1", "peak-shift:reserve=0.9"])
    assert list(rows) == ["mine", "peak-shift:reserve=0.9"]
    assert _expanded(*rows["mine"], TASKS[TASK]) == [f"{tmp_path / TASK / seed}.zip:x=1" for seed in "01"]
    assert _expanded(*rows["mine"], TASKS["line-v1"]) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": {"perfect": "no-battery"}}, "another name"),
        ({"agents": {"perfect": {"line-v1": "no-battery"}}}, "another name"),
        ({"agents": {"each task's baseline": "no-battery"}}, "another name"),
        ({"agents": {"ppo (reference)": "no-battery"}}, "another name"),
        ({"agents": {"mine": ["no-battery"] * 2}, "seeds": [0, 1, 2]}, "one for each"),
        ({"agents": {"mine": {"lime-v1": "no-battery"}}}, "line-v1"),
        ({"agents": [["no-battery"]]}, "need a name"),
        ({"agents": "mine=nowhere/*.zip"}, "No file matches"),
        ({"agents": {"mine": []}}, "no agent for this task"),
        ({"agents": []}, "No agent was given"),
        ({"seeds": 3}, r"\[0, 1, 2\]"),
        ({"split": "train"}, "split cannot be"),
    ],
)
def test_bad_input_is_refused_with_its_fix(arguments, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.suite(TASK, **arguments)


def test_a_pattern_that_the_shell_expanded_is_explained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("1.zip").touch()
    done = CliRunner().invoke(app, ["suite", TASK, "--agent", "0.zip", "1.zip"])
    assert '"mine=*.zip"' in f"{done.stderr}{done.exception}"


def test_a_folder_without_a_result_is_named(tmp_path):
    with pytest.raises(dfenv.InputError, match=r"holds no suite\.json"):
        verify(tmp_path)


def test_a_stored_result_of_format_2_is_confirmed():
    assert verify(STORED).runs == 4


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["split"], "test"),
        (["seeds"], [0, 1, 2]),
        (["tasks", TASK, "mine", "seeds"], 10),
        (["tasks", TASK, "mine", "score"], 0.9),
        (["records", TASK, "see_future"], []),
        (["records", TASK, "notes"], []),
        (["records", TASK, "caveats"], ["All is well."]),
        (["records", TASK, "references", "daily"], {"weak": [500.0] * 68}),
    ],
)
def test_an_edited_document_is_refused(tmp_path, keys, value):
    shutil.copytree(STORED / "decisions", tmp_path / "decisions")
    part = document = json.loads((STORED / "suite.json").read_text(encoding="utf-8"))
    document["versions"]["dfenv"] = dfenv.__version__
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (tmp_path / "suite.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(dfenv.InputError, match=TASK):
        verify(tmp_path)


@pytest.mark.parametrize("name", ["leaderboard.csv", "overall.md"])
def test_an_edited_table_is_refused(tmp_path, name):
    path = shutil.copytree(STORED, tmp_path / "copy") / name
    path.write_text(path.read_text(encoding="utf-8").replace("1.0", "1.1"), encoding="utf-8")
    with pytest.raises(dfenv.InputError, match=f"{name} is not"):
        verify(path.parent)


def test_learnt_rows_join_the_references_and_leave_the_others(tmp_path, monkeypatch, request):
    before = ranking.references()
    monkeypatch.setattr(ranking, "REFERENCES", Path(shutil.copy(ranking.REFERENCES, tmp_path)))
    request.addfinalizer(ranking.references.cache_clear)
    document = run_suite([TASKS[TASK]], {"new": "no-battery"}, tmp_path, [0, 1, 2], 1).document
    with pytest.raises(dfenv.InputError, match="has no command"):
        ranking.add_references(document)
    ranking.add_references(document, {"new": "dfenv train {task}"})
    after = ranking.references()
    assert np.shape(after[TASK]["daily"].pop("new")) == (3, 91)
    assert (after[TASK]["learnt"][-1], after[TASK]["commands"]["new"]) == ("new", f"dfenv train {TASK}")
    for key in ("daily", "see_future"):
        assert [own[key] for own in after.values()] == [own[key] for own in before.values()]
