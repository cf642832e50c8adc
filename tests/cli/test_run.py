import json
import sys

import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from dfenv.cli import app
from tests.support import AGENTS, random_table

OWN_AGENTS = """
import dfenv

class Chatty(dfenv.Agent):
    def __init__(self, gain=1, label=""):
        self.gain = gain
    def commit(self, view):
        print("thinking")
        return self.gain * super().commit(view)

class Broken(dfenv.Agent):
    def commit(self, view):
        raise KeyError("lost")
"""


@pytest.fixture
def dfenv_run(sites, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    (tmp_path / "mine.py").write_text(OWN_AGENTS)
    meter = str(sites.write(random_table()))
    return lambda *arguments: CliRunner().invoke(app, ["run", "--data", meter, *arguments])


def test_a_run_prints_a_leaderboard_and_saves_its_files(dfenv_run, tmp_path):
    result = dfenv_run()
    assert result.exit_code == 0
    assert (
        result.stdout.index("perfect") < result.stdout.index("point-mpc") < result.stdout.index("no-battery")
    )
    (folder,) = (tmp_path / "runs").iterdir()
    document = json.loads((folder / "results.json").read_text())
    table = pd.read_parquet(folder / "trajectories.parquet")
    assert document["format"] == table.attrs["format"] == 1
    for agent, cost in table.groupby("agent")["total_cost"].sum().items():
        assert document["agents"][agent]["total_cost_per_day"] == pytest.approx(cost / 7)
    assert imread(folder / "week.png").std() > 0


def test_json_is_all_that_is_printed_and_is_keyed_as_typed(dfenv_run):
    specs = ["chance-mpc:eps_energy=.1, eps_power=0.2", "mine.Chatty:gain=2", "mine.Chatty:label=[red]$x^$"]
    result = dfenv_run("--json", "--set", "battery.capacity_kwh=5", *(f"--agent={spec}" for spec in specs))
    document = json.loads(result.stdout)
    assert list(document["agents"]) == specs
    assert document["scenario"]["battery"]["capacity_kwh"] == 5
    assert "thinking" in result.stderr


def test_a_name_stays_text_in_the_leaderboard(dfenv_run):
    assert "mine.Chatty:label=[/red]" in dfenv_run("--agent", "mine.Chatty:label=[/red]").stdout


def test_a_failed_agent_is_named_and_the_others_are_kept(dfenv_run, tmp_path):
    result = dfenv_run("--agent", "mine.Broken", "--agent", "point-mpc", "--json", "--out", "kept")
    assert result.exit_code == 1
    assert 'Agent "mine.Broken" raised KeyError in commit' in result.stderr
    assert list(json.loads(result.stdout)["agents"]) == ["point-mpc"]
    assert list(json.loads((tmp_path / "kept/results.json").read_text())["failed"]) == ["mine.Broken"]


def test_default_agents_that_need_a_market_step_aside(dfenv_run):
    result = dfenv_run("--set", "market.day_ahead=false", "--json")
    assert result.exit_code == 0
    assert 'Agent "point-mpc" cannot run on this scenario' in result.stderr
    assert json.loads(result.stdout)["agents"]["perfect"]["tracking_ratio"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "battery.size=3"], 'Unknown key "battery.size"'),
        (["--set", "battery.power_kw"], "has no value"),
        (["--agent", "best"], 'Unknown agent "best"'),
        (["--forecast", "lineal"], 'Did you mean "linear"'),
        (["houshold"], 'Did you mean "household"'),
        (["--out", "mine.py"], "Cannot use mine.py as a folder"),
    ],
)
def test_bad_input_exits_with_status_two_and_one_message(dfenv_run, arguments, message):
    result = dfenv_run(*arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("Error:")) == (2, "", 1)
    assert message in result.stderr


def test_list_shows_every_agent_with_its_options():
    listed = CliRunner().invoke(app, ["list"]).stdout
    assert all(
        name in listed for name in [*AGENTS, "household", "persistence", "dfenv/Feeder-v0", "eps_energy=0.3"]
    )


def test_the_line_limit_study_by_hand(sites):
    # A battery with 8.4 kWh gives 8 over the two days, or a sixth of a kW.
    scenario = sites.constant()
    settings = [
        "--set",
        "battery.capacity_kwh=16.8",
        "--forecast",
        "persistence",
        "--agent",
        "no-battery",
        "--agent",
        "perfect",
    ]
    command = ["study", "line-limit", "--data", str(scenario.data.files[0]), *settings]
    agents = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["agents"]
    assert [each["mean_kw"] for each in agents.values()] == pytest.approx([1, 5 / 6], abs=0.004)
    assert "0.83" in CliRunner().invoke(app, command).stdout
