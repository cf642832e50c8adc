import inspect
import re
import shlex
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app, study
from dfenv.envs.specification import specification
from dfenv.plugins import options_of, registered
from dfenv.schema.loading import _all_keys, built_in_scenarios
from dfenv.schema.scenario import ReadingOptions
from dfenv.tasks.catalogue import TASKS
from tests.support import AGENTS, ALL_IDS, FORECASTERS

READING_KEYS = list(ReadingOptions.model_fields)
ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
RUN_ELSEWHERE = r"^# \w+\.py|dfenv\.task\("


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and "tutorial" not in page]
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    if page == "learning":
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for block in (*blocks(page, "python"), *blocks(page, "toml")):
        if name := re.match(r"# (\w+\.(py|toml))\n", block):  # such a block is a file that others use
            Path(name[1]).write_text(block, encoding="utf-8")
    names = {"__name__": "example"}
    exec(
        compile(
            "\n".join(each for each in blocks(page, "python") if not re.search(RUN_ELSEWHERE, each)),
            page,
            "exec",
        ),
        names,
    )
    assert names["dfenv"] is dfenv


@pytest.mark.parametrize("page", [page for page in PAGES if "tutorial" in page])
def test_a_tutorial_can_be_followed(page, tmp_path, monkeypatch, data_folder, real_data):
    """Each block in its order: a file is saved, Python is run, and commands go to the command line."""
    if "learning" in page:
        pytest.importorskip("stable_baselines3")
        monkeypatch.setenv("DFENV_DATA", str(real_data))  # the mirror lacks Ausgrid's original
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    names = {}
    for language, block in re.findall(r"```(python|toml|sh)\n(.*?)```", text(page), re.DOTALL):
        if name := re.match(r"# (\w+\.(py|toml))\n", block):
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, names)
        else:
            for command in (
                shlex.split(line)[1:] for line in block.splitlines() if not line.startswith("export")
            ):
                done = CliRunner().invoke(app, command)
                assert done.exit_code == 0, done.stderr
    promised = ("result/suite.json", "thursday.csv")
    assert sum(Path(name).exists() for name in promised) == 1


def test_the_readmes_way_onto_the_leaderboard_is_the_tutorials():
    (block,) = (each for each in blocks("README", "python") if "dfenv.task(" in each)
    assert len(block.splitlines()) <= 10
    assert set(block.splitlines()) <= set(text("tutorial-learning").splitlines())


def test_the_example_scenarios_load(tmp_path):
    for block in blocks("scenarios", "toml"):
        (path := tmp_path / "example.toml").write_text(block, encoding="utf-8")
        assert set(tomllib.loads(block)) - {"extends"} <= dfenv.load_scenario(path).model_fields_set


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", text(page)):
        assert (PAGES[page].parent / target).exists()


def test_every_public_name_is_documented():
    expected = {
        "scenarios": [
            *(key for key in _all_keys() if key.rpartition(".")[2] not in (*READING_KEYS, "kind")),
            *built_in_scenarios(),
        ],
        "data": READING_KEYS,
        "agents": [*AGENTS, *(name for name in dir(dfenv.View) if not name.startswith("_"))],
        "forecasts": FORECASTERS,
        "running": dfenv.evaluate("no-battery").metrics,
    }
    for page, names in expected.items():
        assert [name for name in names if not re.search(rf"`{name}[`(]", text(page))] == []


def test_the_page_of_public_names_is_complete():
    commands = [each.name for each in app.registered_commands]
    commands += [f"study {each.name}" for each in study.app.registered_commands]
    classes = [*dfenv.baselines.__all__, *dfenv.agents.__all__]
    names = [*dfenv.__all__, *classes, *ALL_IDS, *(f"dfenv {name}" for name in commands)]
    assert [name for name in names if f"`{name}`" not in text("public-names")] == []
    assert all(getattr(dfenv, name).__name__ == name for name in set(dfenv.__all__) - {"Varying"})
    built_in = {point.load() for point in registered("agent").values() if ".baselines." in point.value}
    assert {getattr(dfenv.baselines, name) for name in dfenv.baselines.__all__} == built_in


def test_the_api_reference_and_the_tasks_are_complete():
    assert set(re.findall(r"::: dfenv\.(\w+)\n", text("api"))) == set(dfenv.__all__) - {"Scenario", "Varying"}
    assert [name for name in TASKS if f"| `{name}` |" not in text("tasks")] == []


def test_every_option_is_documented():
    for name, page in (("meter-lstm", "many-meters"), ("net-load", "net-load")):
        assert [
            key for key in options_of(registered("forecaster")[name].load()) if f"`{key}`" not in text(page)
        ] == []
    for name, point in registered("agent").items():
        assert [key for key in options_of(point.load()) if f"`{key}`" not in text("agents")] == [], name


@pytest.mark.parametrize("name", ALL_IDS)
def test_the_manual_and_every_docstring_have_the_specification(name):
    """After a change, paste the text that `specification()` gives into the manual."""
    assert specification().replace("## ", "### ") in text("environments")
    for entry_point in (gym.spec(name).entry_point, gym.spec(name).vector_entry_point):
        assert specification().strip() in inspect.getdoc(gym.envs.registration.load_env_creator(entry_point))
