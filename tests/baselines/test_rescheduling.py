import numpy as np
import pytest

import dfenv
from dfenv.baselines.point_forecast import PointMPC

SCHEDULERS = ["point-mpc", "chance-mpc", "peak-shift", "scenario-mpc", "economic-mpc", "sdp", "expected-cost"]


class Nothing(PointMPC):
    def commit(self, view):
        return np.zeros(view.steps_per_day)


def test_a_coming_shortage_is_spread_over_the_horizon(sites):
    # Seven hours of 1 kW, and 3.5 kWh to give.
    scenario = sites.constant({"battery.capacity_kwh": 7.35})
    assert dfenv.evaluate(Nothing(reschedule=True), scenario).trajectory.grid_kw.iloc[0] == pytest.approx(0.5)
    assert dfenv.evaluate(Nothing(), scenario).trajectory.grid_kw.iloc[0] == 0


def test_rescheduling_keeps_energy_back_for_the_line(sites):
    # To keep the limit at 05:00, the battery must save all of its 2 kWh.
    load_kw = np.tile([1.0] * 5 + [3.0] + [0.0] * 18, 8)
    overrides = {"battery.capacity_kwh": 4.2, "grid.import_limit_kw": 1.0}
    t = dfenv.evaluate(Nothing(reschedule=True), sites.constant(overrides, load_kw=load_kw)).trajectory
    assert t.grid_kw.iloc[:6].to_numpy() == pytest.approx(1.0)


@pytest.mark.parametrize("agent", SCHEDULERS)
def test_every_scheduler_can_reschedule(sites, agent):
    scenario = sites.random(0, {"battery.capacity_kwh": 3})
    plain, three_level = (
        dfenv.evaluate(f"{agent}:reschedule={on}", scenario).trajectory for on in ("false", "true")
    )
    assert plain.schedule_kw[:24].equals(three_level.schedule_kw[:24])
    assert not plain.grid_kw.equals(three_level.grid_kw)


@pytest.mark.parametrize("agent", ["point-mpc:reschedule=true,", "economic-mpc:"])
def test_the_cvxpy_reference_costs_the_same_in_closed_loop(sites, agent):
    ideal = {"battery.charge_efficiency": 1, "battery.discharge_efficiency": 1, "battery.capacity_kwh": 5}
    scenario = sites.random(0, {**ideal, "time.test_start": "2021-03-26"})
    table = dfenv.benchmark([f"{agent}solver={solver}" for solver in ("compiled", "cvxpy")], scenario)
    assert table["total_cost_per_day"][1] == pytest.approx(table["total_cost_per_day"][0], abs=1e-3)


def test_economic_mpc_with_a_perfect_forecast_all_but_reaches_the_floor(sites):
    overrides = {
        "market.day_ahead": False,
        "tariff.import_price": [0.1] * 6 + [0.4] * 18,
        "tariff.export_price": 0.05,
    }
    scenario = sites.random(
        0, {**overrides, "control.observe_current": True, "tariff.stored_energy_price": 0.1}
    )
    result = dfenv.evaluate("economic-mpc:horizon_hours=60", scenario, forecaster="perfect")
    assert result.metrics["score"] > 0.995
