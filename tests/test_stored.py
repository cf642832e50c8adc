"""What a release stored opens in every later one."""

import json
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.forecasts.saving import _CLASSES

STORED = Path(__file__).with_name("stored")
FORECASTERS = STORED / "forecasters"
MEANS_KW = json.loads((FORECASTERS / "means.json").read_text(encoding="utf-8"))
"""Every sixth hour of each one's hindcast, when it was stored."""


@pytest.mark.parametrize(
    ("name", "row"), [("run", "point-mpc"), ("sweep", "point-mpc"), ("backtest", "persistence")]
)
def test_results_open(tmp_path, name, row):
    dfenv.report(folder := shutil.copytree(STORED / name, tmp_path / name))
    assert row in (folder / "exports/leaderboard.csv").read_text(encoding="utf-8")


def test_a_scenario_a_forecaster_and_a_policy_give_what_they_gave():
    (policy, then), _ = json.loads((STORED / "run/results.json").read_text(encoding="utf-8"))[
        "agents"
    ].items()
    now = dfenv.evaluate(
        str(STORED / policy), STORED / "scenario.toml", forecaster=str(STORED / "linear.forecaster")
    )
    assert now.metrics["total_cost_per_day"] == pytest.approx(then["total_cost_per_day"], rel=1e-4)


def test_a_policy_of_format_2_gives_what_it_gave():
    now = dfenv.evaluate(str(STORED / "policy-2.npz"), STORED / "scenario.toml")
    assert now.metrics["total_cost_per_day"] == pytest.approx(3.028854, rel=1e-4)


def test_a_policy_of_format_3_gives_what_it_gave():
    now = dfenv.evaluate(str(STORED / "policy-3.npz"), STORED / "scenario.toml")
    assert now.metrics["total_cost_per_day"] == pytest.approx(5.642321, rel=1e-4)


@pytest.mark.parametrize("name", MEANS_KW)
def test_each_kind_of_forecaster_gives_what_it_gave(name):
    now = dfenv.hindcast(str(FORECASTERS / f"{name}.forecaster"), FORECASTERS / "scenario.toml")
    assert list(now["mean_kw"][::6]) == pytest.approx(MEANS_KW[name], abs=1e-3)


def test_every_class_that_is_stored_as_data_has_a_file():
    paths = [*FORECASTERS.glob("*.forecaster"), STORED / "linear.forecaster"]
    text = "".join(zipfile.Path(path, "forecaster.json").read_text(encoding="utf-8") for path in paths)
    assert [name for name in _CLASSES if f'"class": "{name}"' not in text] == []


def test_a_clean_table_and_a_plan_open(tmp_path):
    totals = dfenv.read_data(STORED / "synthetic-clean.parquet").attrs["totals"]
    assert totals == pytest.approx({"load_kwh": 44.87, "pv_kwh": 25.62})
    command = ["sweep", str(STORED / "plan.toml"), "--workers", "1", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert list(pd.read_parquet(tmp_path / "results.parquet")["battery.capacity_kwh"]) == [0, 6]


def test_an_operator_of_format_1_goes_on():
    """Its pickle is left out, as only the code that wrote one reads it."""
    operator = dfenv.Operator.load(STORED / "site.operator")
    step = operator.dispatch()
    assert step.time == pd.Timestamp("2010-08-20 12:00")
    assert "fitted again" in step.notes[0]
    held_kwh = operator._site.course.state(operator._site.now).held_kwh
    assert held_kwh == pytest.approx({"energy_kwh": 4.475, "car_kwh": 55})
    assert operator._site.course.view(operator._site.now).schedule_kw[11:14] == pytest.approx(
        [0.5, 1.331954, 1.331954]
    )
