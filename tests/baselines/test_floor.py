"""The floor is a floor, on every scenario and objective."""

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.recipes.general import General
from tests.drawn import drawn_keys, drawn_scenario, drawn_store
from tests.support import AGENTS, INVERTER, constant_table, random_table

PHYSICAL = ("battery", "heat", "grid", "tariff", "market", "control")


class FineLattice(dfenv.Clairvoyant):
    """A search over 400 levels of charge with hindsight, written again from the equations."""

    def foresee(self, future):
        p, series, energy_kwh, _ = future
        wanted_kw = np.linspace(-1, 1, 801) * p["power_kw"]
        levels = np.linspace(p["minimum_fraction"], 1, 400) * p["capacity_kwh"]

        def moves(energy_kwh, interval):
            power_kw = np.append(wanted_kw, np.clip(-interval["prosumption_kw"], *wanted_kw[[0, -1]]))
            power_kw = np.clip(power_kw, -interval["discharge_kw"], interval["charge_kw"])
            x = np.abs(power_kw) / p["power_kw"]
            lost_kw = p["power_kw"] * (p["fixed_loss"] + p["linear_loss"] * x + p["quadratic_loss"] * x**2)
            rate = np.where(power_kw > 0, p["charge_efficiency"], 1 / p["discharge_efficiency"])
            after = (
                energy_kwh * (1 - p["self_discharge"]) + (power_kw - lost_kw * (x > 0)) * rate * p["hours"]
            )
            grid_kw = interval["prosumption_kw"] + power_kw
            grid_kw += p["curtail_pv"] * np.clip(-interval["export_limit_kw"] - grid_kw, 0, interval["pv_kw"])
            bought, sold = np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0)
            cost = (interval["import_price"] + p["import_quadratic"] * bought) * bought
            cost += (p["export_quadratic"] * sold - interval["export_price"]) * sold
            cost += p["wear_price"] * np.maximum(-power_kw, 0)
            cost = interval["co2_kg_per_kwh"] * bought if p["by_co2"] else cost
            beyond_kw = np.maximum(
                np.maximum(bought - interval["import_limit_kw"], sold - interval["export_limit_kw"]), 0
            )
            allowed = (after >= levels[0]) & (after <= levels[-1]) & ((x == 0) | (x >= p["dead_band"]))
            return power_kw, after, grid_kw, np.where(allowed, cost + p["overload_price"] * beyond_kw, 1e6)

        to_go = [np.zeros(len(levels))]
        for interval in series[:0:-1]:
            _, after, _, cost = moves(levels[:, None], interval)
            to_go.append((cost + np.interp(after, levels, to_go[-1])).min(axis=1))
        self.plan = np.empty((2, len(series)))
        for step, interval in enumerate(series):
            power_kw, after, grid_kw, cost = moves(energy_kwh, interval)
            best = (cost + np.interp(after, levels, to_go.pop())).argmin()
            self.plan[:, step], energy_kwh = (power_kw[best], grid_kw[best]), after[best]

    def commit(self, view):
        return self.plan[1, -view.steps_left + view.tomorrow.start :][: view.steps_per_day]

    def dispatch_ahead(self, view, steps):
        return dfenv.Setpoints(battery_kw=self.plan[0, -view.steps_left :][:steps])


def test_the_draw_covers_every_key():
    sections = {name: dfenv.Scenario.model_fields[name].default for name in PHYSICAL}
    keys = {f"{name}.{key}" for name, section in sections.items() for key in type(section).model_fields}
    assert keys - set(drawn_keys(0)) == {
        "grid.lowered_when",
        "heat.demand_column",
        "heat.kind",
        "tariff.charges",
        "tariff.currency",
    }
    assert set(drawn_store(np.random.default_rng(0))) == set(General.model_fields) - {"kind"}


@pytest.mark.filterwarnings("ignore:Agent .* cannot run")
@pytest.mark.parametrize("seed", range(40))
def test_no_agent_beats_perfect(sites, seed):
    rivals = [*(name for name in AGENTS if name not in ("perfect", "economic-mpc")), FineLattice()]
    rivals += ["economic-mpc:replan_hours=12", "sdp:levels=201,states=2", "peak-shift:by_day=true"]
    scenario = drawn_scenario(sites, seed)
    table = dfenv.benchmark(["perfect", *rivals], scenario, forecaster="perfect")
    assert table.reindex(columns=["error"])["error"].dropna().astype(str).str.contains("cannot run").all()
    best, others = table.iloc[0], table[1:].dropna(subset="objective_per_day")
    assert not best["solver_failures"]
    assert best["objective_per_day"] == pytest.approx(best["floor_per_day"] + best["floor_gap_per_day"])
    assert others["objective_per_day"].min() >= best["floor_per_day"] - 1e-5
    # Stores are planned on an inverter's convex hull, so that plan is only near the best, and says so.
    slack = 1e-2 if scenario.stores and scenario.battery.dead_band else 1e-3
    assert others["score"].max() <= best["score"] + slack * (best["floor_gap_per_day"] > 0) + 1e-6


@pytest.mark.parametrize("seed", range(0, 40, 5))
def test_a_fine_lattice_comes_near_the_floor_of_one_battery(sites, seed):
    alone = {"stores": {}, "heat.heater_kw": 0, "tariff.demand_charge": 0, "market.day_ahead": False}
    alone["battery.minimum_fraction"] = 0  # the lattice cannot rest on a minimum inside a dead band
    if drawn_scenario(sites, seed).grid.curtails_freely:  # nor does it choose what to curtail
        alone["grid.curtail_pv"] = False
    table = dfenv.benchmark([FineLattice(), "perfect"], drawn_scenario(sites, seed, alone))
    assert 0.99 < table["score"][0] <= 1.001


def test_a_loss_too_small_to_matter_leaves_the_floor_where_it_was(sites):
    exact, lossy = (
        dfenv.evaluate(
            "perfect", sites.random(0, {"time.step_minutes": 5, "battery.inverter_linear_loss": loss})
        )
        for loss in (0, 1e-9)
    )
    assert lossy.metrics["objective_per_day"] == pytest.approx(exact.metrics["objective_per_day"], abs=1e-6)


def test_with_an_inverter_the_gap_is_below_a_thousandth_of_the_score():
    result = dfenv.evaluate("perfect", dfenv.load_scenario("pv-battery", {"time.test_days": 30}))
    assert result.metrics["score"] == 1
    assert 0 < result.metrics["floor_gap_per_day"] < 1e-3
    assert "lower bound" in result.notes[-1]


def test_wear_self_discharge_and_a_minimum_by_hand(sites):
    """The 4 usable kWh are worth most in the first hour, after a tenth of the 6 has leaked."""
    battery = {"capacity_kwh": 10, "initial_fraction": 0.6, "minimum_fraction": 0.2, "wear_price": 0.01}
    battery |= {"self_discharge_per_hour": 0.1, "charge_efficiency": 1, "discharge_efficiency": 1}
    keys = {"battery": battery, "market.day_ahead": False, "tariff.import_quadratic": 0, "time.test_days": 1}
    result = dfenv.evaluate("perfect", sites.constant(keys, load_kw=5.0))
    assert result.metrics["floor_per_day"] == pytest.approx(0.3 * (120 - 3.4 + 23 * 0.2) + 0.01 * 3.4)


def test_curtailment_counts_in_the_bandwidth_floor(sites):
    """Noon's 9 kW of PV are cut to the limit of 1 for nothing, so the battery is left for the evening."""
    table = constant_table(0.0).assign(pv_kw=lambda rows: 9.0 * (rows.index.hour == 12))
    table["load_kw"] = 3.0 * (table.index.hour == 19)
    keys = {"objective": "bandwidth", "grid.export_limit_kw": 1, "grid.curtail_pv": True, "time.test_days": 1}
    keys |= {"battery": {"capacity_kwh": 100, "power_kw": 4}, "forecast.method": "persistence"}
    assert dfenv.evaluate("perfect", sites.scenario(table, keys)).metrics["bandwidth_kw"] == pytest.approx(
        0, abs=1e-6
    )


def test_a_plan_that_is_not_proven_is_not_called_the_floor(sites):
    keys = {"objective": "bandwidth", "battery.capacity_kwh": 3, "time.test_days": 14}
    result = dfenv.evaluate("perfect", sites.random(0, keys))
    assert result.metrics["floor_per_day"] < result.metrics["objective_per_day"]
    assert 0.8 < result.metrics["score"] < 1
    assert sum("lower bound" in note for note in result.notes) == 1


@pytest.mark.filterwarnings("ignore:Agent .* cannot run")
@pytest.mark.parametrize("keys", [{}, INVERTER, {"market.day_ahead": False}, {"objective": "bandwidth"}])
def test_reporting_co2_changes_no_move(sites, keys):
    plain = sites.scenario(random_table(), {"data.pv_scale": 5, "time.test_days": 3, **keys})
    reported = dfenv.load_scenario(plain, {"tariff.co2_kg_per_kwh": 0.4})
    costs = [
        dfenv.benchmark(AGENTS, each)[["total_cost_per_day", "peak_kw", "score"]]
        for each in (plain, reported)
    ]
    pd.testing.assert_frame_equal(*costs, check_exact=True)
