import json

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.baselines.reference.microgrid import Programme, plan_once
from dfenv.baselines.solver.peak_guard import best_cap, energy_needed, lowest_cap
from dfenv.baselines.two_stores import outlook
from dfenv.cli import app
from tests.support import plant, random_table

LOSSLESS = plant(capacity_kwh=4.0, charge_efficiency=1.0, discharge_efficiency=1.0)


def test_the_peak_guard_by_hand():
    load_kw = np.array([0, 5, 5, 0.0])
    assert lowest_cap(load_kw, LOSSLESS) == pytest.approx(3, abs=0.01)
    assert best_cap(load_kw[None], 0.0, 4.0, LOSSLESS) == pytest.approx(3, abs=0.3)
    assert list(energy_needed(load_kw[None], 3.0, LOSSLESS)[0]) == [4, 2, 0, 0]


@pytest.mark.parametrize("price", [0.04, -0.2, 0.5])
def test_binaries_added_where_needed_give_the_full_programmes_optimum(sites, price):
    overrides = {
        "data.files": sites.write(random_table()),
        "data.pv_scale": 5,
        "time.step_minutes": 60,
        "tariff.export_price": price,
    }
    env = gym.make("dfenv/Feeder-v0", scenario=dfenv.load_scenario("microgrid", overrides)).unwrapped
    env.reset(seed=0)
    given, hours = outlook(env.view, 16, 16, 0).given, np.ones(16)
    given["end_price"] = 0.0
    full = Programme(env.view.plant, hours, given, [np.arange(16)] * 3, float(given["largest_kw"])).solve(60)
    bills = [
        np.where(plan.grid_kw > 0, 0.2984, price) @ plan.grid_kw
        for plan in (full, plan_once(env.view.plant, hours, given, 60))
    ]
    assert bills[1] == pytest.approx(bills[0], abs=1e-4)


def test_absorbing_errors_with_a_reserve_lowers_the_demand_charge():
    scenario = dfenv.load_scenario("microgrid-ft-dc", {"time.test_days": 10, "time.step_minutes": 60})
    table = dfenv.benchmark(
        ["economic-mpc:absorb=false,reserve=0,replan_hours=3", "economic-mpc:replan_hours=3"], scenario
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
