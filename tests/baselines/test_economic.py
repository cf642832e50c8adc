import json

import numpy as np
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.baselines.solver.peak_guard import best_cap, energy_needed, lowest_cap
from dfenv.cli import app
from dfenv.schema.loading import built_in_scenarios
from tests.support import MARKET, market_table, plant, random_table

LOSSLESS = plant(capacity_kwh=4.0, charge_efficiency=1.0, discharge_efficiency=1.0)


def test_the_peak_guard_by_hand():
    load_kw = np.array([0, 5, 5, 0.0])
    assert lowest_cap(load_kw, LOSSLESS) == pytest.approx(3, abs=0.01)
    assert best_cap(load_kw[None], 0.0, 4.0, LOSSLESS) == pytest.approx(3, abs=0.3)
    assert list(energy_needed(load_kw[None], 3.0, LOSSLESS)[0]) == [4, 2, 0, 0]


@pytest.mark.parametrize("name", sorted(set(built_in_scenarios()) - {"microgrid-ft"}))
def test_it_pays_no_more_than_the_rule(name):
    days = {"data.load_scale": 1.5, "time.test_start": "2012-12-10", "time.test_end": "2012-12-16"}
    mpc, rule = dfenv.benchmark(["economic-mpc", "self-consumption"], dfenv.load_scenario(name, days))[
        "objective_per_day"
    ]
    assert mpc <= rule + 1e-3 * abs(rule)


def test_on_a_flat_tariff_it_does_not_hoard(sites):
    flat = {"market.day_ahead": False, "tariff.import_quadratic": 0, "tariff.export_quadratic": 0}
    table = dfenv.benchmark(
        ["economic-mpc", "self-consumption", "economic-mpc:form=paper"], sites.random(0, flat)
    )
    assert table["score"][0] >= table["score"][1] - 1e-3
    assert table["score"][2] < table["score"][1] - 0.05


def test_absorbing_errors_with_a_reserve_lowers_the_demand_charge():
    scenario = dfenv.load_scenario("microgrid-ft-dc", {"time.test_days": 10, "time.step_minutes": 60})
    table = dfenv.benchmark(
        ["economic-mpc:form=paper,replan_hours=3", "economic-mpc:replan_hours=3"], scenario
    )
    assert table["demand_cost_per_day"][1] < 0.9 * table["demand_cost_per_day"][0]


def test_the_savings_study(sites, tmp_path):
    data = ["--data", str(sites.write(random_table())), "--set", "time.test_days=2", "--forecast", "perfect"]
    chosen = ["--tariff", "tou", "--tariff", "co2", "--capacity", "5", "--capacity", "20", "--workers", "1"]
    result = CliRunner().invoke(app, ["study", "savings", *data, *chosen, "--out", str(tmp_path), "--json"])
    rows = json.loads(result.stdout)["table"]
    assert [(row["tariff"], row["capacity_kwh"]) for row in rows] == [
        ("tou", 5),
        ("tou", 20),
        ("co2", 5),
        ("co2", 20),
    ]
    assert all(0 < row["saved %"] <= row["with foresight %"] + 1e-3 for row in rows)


def test_it_keeps_the_line_while_it_trades_off_its_schedule(sites):
    table = market_table().assign(pv_kw=0.0)
    table["load_kw"] = np.random.default_rng(0).uniform(0, 1, len(table))
    keys = MARKET | {"grid": {"import_limit_kw": 2, "export_limit_kw": 2}}
    course = dfenv.evaluate("economic-mpc", sites.scenario(table, keys)).trajectory
    assert (abs(course["grid_kw"] - course["schedule_kw"]) > 1).any()
    assert course["overload_kw"].max() < 1e-6
