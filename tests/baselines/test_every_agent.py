"""Facts that hold for every registered agent."""

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.schema.loading import built_in_scenarios
from tests.support import AGENTS, INVERTER, able, random_overrides, random_table


def objective(result):
    return result.metrics["total_cost_per_day"] + result.metrics["overload_cost_per_day"]


@pytest.mark.parametrize("seed", range(24))
def test_energy_balances_limits_hold_and_nothing_beats_perfect(sites, seed):
    # Perfect forecasts bring the other agents as near to the floor as they can get.
    forecaster = "perfect" if seed % 2 else "linear"
    scenario = sites.random(seed, {**random_overrides(seed), "forecast.method": forecaster})
    battery, hours = scenario.battery, scenario.time.step_minutes / 60
    floor = objective(dfenv.evaluate("perfect", scenario))
    for result in filter(None, (able(agent, scenario) for agent in AGENTS)):
        t = result.trajectory
        np.testing.assert_allclose(t.grid_kw, t.load_kw - t.pv_kw + t.battery_kw + t.curtailed_kw, atol=1e-12)
        rate = np.where(t.battery_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
        gained_kwh = np.diff(t.energy_kwh, prepend=battery.initial_fraction * battery.capacity_kwh)
        np.testing.assert_allclose(gained_kwh, rate * t.battery_kw * hours, atol=1e-12)
        assert t.energy_kwh.between(0, battery.capacity_kwh).all()
        assert t.battery_kw.abs().max() <= battery.power_kw + 1e-12
        assert t.curtailed_kw.between(0, t.pv_kw + 1e-12).all()
        assert objective(result) >= floor - 1e-9, result.agent


@pytest.mark.parametrize("agent", sorted(set(AGENTS) - {"perfect"}))
@pytest.mark.parametrize(("day_ahead", "price"), [(True, "spot"), (True, 0.3), (False, "spot")])
def test_changing_the_future_changes_no_decision(sites, agent, day_ahead, price):
    table, now = random_table(), pd.Timestamp("2021-03-24 12:00")
    changed = table.copy()
    changed.loc[now:, ["load_kw", "pv_kw"]] *= 3
    changed.loc["2021-03-26":, "spot"] += 1
    overrides = {"tariff.import_price": price, "tariff.export_price": price, "market.day_ahead": day_ahead}
    results = [able(agent, sites.scenario(each, overrides)) for each in (table, changed)]
    if results[0] is None:
        pytest.skip("the agent does not suit this scenario")
    first, second = (result.trajectory for result in results)
    pd.testing.assert_frame_equal(
        first[: now - pd.Timedelta("1h")], second[: now - pd.Timedelta("1h")], check_exact=True
    )
    pd.testing.assert_series_equal(
        first.schedule_kw[:"2021-03-25"], second.schedule_kw[:"2021-03-25"], check_exact=True
    )
    assert not first.grid_kw[now:].equals(second.grid_kw[now:])


@pytest.mark.parametrize("agent", ["point-mpc", "chance-mpc", "peak-shift", "perfect"])
def test_the_cvxpy_reference_costs_the_same_in_closed_loop(sites, agent):
    scenario = sites.random(0, {"data.pv_scale": 0.5, "battery.capacity_kwh": 30})
    table = dfenv.benchmark([agent, f"{agent}:solver=cvxpy"], scenario)
    assert table["total_cost_per_day"][1] == pytest.approx(table["total_cost_per_day"][0], abs=1e-5)


@pytest.mark.parametrize("agent", ["no-battery", "self-consumption", "point-mpc", "perfect"])
def test_compiled_days_equal_asking_the_agent_at_every_step(sites, agent):
    class StepByStep(dfenv.plugins.registered("agent")[agent].load()):
        def dispatch(self, view):
            return super().dispatch(view)

    scenario = sites.random(1)
    pd.testing.assert_frame_equal(
        *(dfenv.evaluate(each, scenario).trajectory for each in (agent, StepByStep()))
    )


@pytest.mark.parametrize("agent", ["point-mpc", "self-consumption"])
def test_a_perfect_forecast_leaves_no_imbalance_even_with_too_much_pv(sites, agent):
    # A plan that charged and discharged at once could not be followed.
    overrides = {"forecast.method": "perfect", "data.pv_scale": 5, "tariff.export_price": -0.1}
    assert dfenv.evaluate(agent, sites.random(2, overrides)).metrics["tracking_ratio"] == 1


def test_perfect_misses_its_schedule_where_that_is_cheaper(sites):
    # The margins 0.3 + 0.1·s and 2·(0.3 + 0.1·d) are equal, with s + d = 12, at s = 9 and d = 3.
    t = dfenv.evaluate("perfect", sites.constant({"battery.capacity_kwh": 0}, load_kw=12.0)).trajectory
    np.testing.assert_allclose(t[["schedule_kw", "grid_kw"]], [[9, 12]] * len(t))


def test_a_market_with_endless_profit_has_no_floor_and_no_score(sites):
    scenario = sites.constant({"market.imbalance_factor": 0, "tariff.export_quadratic": 0})
    with pytest.raises(dfenv.InputError, match="no floor"):
        dfenv.evaluate("perfect", scenario)
    assert np.isnan(dfenv.evaluate("no-battery", scenario).metrics["score"])


@pytest.mark.parametrize("name", [name for name in built_in_scenarios() if not name.startswith("microgrid-")])
def test_every_agent_runs_on_every_scenario_or_says_why_not(sites, name):
    key = "data.meters" if name == "community" else "data.files"
    scenario = dfenv.load_scenario(name, {key: sites.random().data.files, "time.test_days": 4})
    for agent in {*AGENTS, *scenario.agents}:
        try:
            metrics = dfenv.evaluate(agent, scenario).metrics
        except dfenv.UnsuitableError as error:
            assert agent not in scenario.agents, error  # noqa: PT017
            assert "\n" not in str(error)  # noqa: PT017
        else:
            assert metrics["score"] <= 1 + 1e-3 or scenario.market.settles
            if scenario.markets:
                assert np.isnan(metrics["floor_per_day"])
            else:
                assert metrics["objective_per_day"] >= metrics["floor_per_day"] - 1e-6
            assert not metrics.get("solver_failures")


@pytest.mark.parametrize("seed", range(6))
def test_with_an_inverter_nothing_beats_perfect_by_more_than_its_lattice(sites, seed):
    scenario = sites.random(seed, {**random_overrides(seed), **INVERTER, "forecast.method": "perfect"})
    for result in filter(None, (able(agent, scenario) for agent in AGENTS)):
        battery_kw = result.trajectory.battery_kw
        assert (battery_kw[battery_kw != 0].abs() >= 0.05 * scenario.battery.power_kw).all()
        assert result.metrics["score"] <= 1 + 1e-3, result.agent


@pytest.mark.parametrize(
    "agent", ["point-mpc", "chance-mpc", "peak-shift", "scenario-mpc", "economic-mpc", "perfect"]
)
def test_a_solver_that_runs_out_of_time_falls_back_and_is_counted(sites, agent):
    scenario = sites.random(0, {"time.test_start": "2021-03-27"})
    result = dfenv.evaluate(f"{agent}:solver=cvxpy,time_limit=0", scenario)
    safe = dfenv.evaluate("no-battery" if agent == "perfect" else dfenv.Agent(), scenario)
    assert result.metrics["solver_failures"] == {"perfect": 1, "economic-mpc": 2 + 48}.get(agent, 2)
    assert "a safe action was taken" in result.notes[-1]
    pd.testing.assert_series_equal(result.trajectory.battery_kw, safe.trajectory.battery_kw)
