"""What a release stored opens in every later one."""

import json
import shutil
from pathlib import Path

import pytest

import dfenv

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_results_open(tmp_path, name):
    dfenv.report(folder := shutil.copytree(STORED / name, tmp_path / name))
    assert "point-mpc" in (folder / "exports/leaderboard.csv").read_text(encoding="utf-8")


def test_a_scenario_a_forecaster_and_a_policy_give_what_they_gave():
    (policy, then), _ = json.loads((STORED / "run/results.json").read_text(encoding="utf-8"))[
        "agents"
    ].items()
    now = dfenv.evaluate(
        str(STORED / policy), STORED / "scenario.toml", forecaster=str(STORED / "linear.forecaster")
    )
    assert now.metrics["total_cost_per_day"] == pytest.approx(then["total_cost_per_day"], rel=1e-4)
