"""The default agent is never surely worse than the better of the two rules."""

import numpy as np
import pytest

import dfenv
from dfenv.evaluation.statistics import half_width
from dfenv.evaluation.yearly import DEFAULT_AGENT, Year
from dfenv.simulation.case import Case
from tests.drawn import drawn_scenario
from tests.support import MARKET, market_table

LOSSLESS_BEHIND_A_LIMIT = {
    "battery": {"capacity_kwh": 8, "power_kw": 4, "charge_efficiency": 1, "discharge_efficiency": 1},
    "grid": {"import_limit_kw": 3, "export_limit_kw": 0, "curtail_pv": True},
    "tariff": {
        "import_price": [0.1] * 6 + [0.2] * 18,
        "export_price": 0,
        "import_quadratic": 0,
        "export_quadratic": 0,
    },
    "market.day_ahead": False,
    "control.observe_current": True,
    "time.test_days": 60,
}


def extra_cost(scenario):
    """For each day, beside the better rule."""
    case = Case(scenario)
    own, *rules = (Year.of(agent, case).daily for agent in (DEFAULT_AGENT, "self-consumption", "no-battery"))
    return own - min(rules, key=np.mean)


@pytest.mark.parametrize("seed", [2, 3, 4, 6, 9, 10, 14, 15, 17, 19, 22, 24, 45])
def test_on_drawn_keys(sites, seed):
    """These seeds are quick. Some others draw plants that take minutes to plan for."""
    extra = extra_cost(drawn_scenario(sites, seed, {"objective": "cost", "time.test_days": 10}))
    assert extra.mean() <= half_width(extra)


def test_with_a_lossless_battery_behind_a_limit_on_a_real_home(real_data):
    keys = {"data.files": real_data / "ausgrid/home109.csv"} | LOSSLESS_BEHIND_A_LIMIT
    assert extra_cost(dfenv.load_scenario("household", keys)).mean() < 0


def test_with_a_car_behind_a_line_in_a_real_market():
    keys = {"stores.car": {"kind": "car"}, "grid.import_limit_kw": 9, "time.test_days": 3}
    assert extra_cost(dfenv.load_scenario("dual-price", keys)).mean() < 0


@pytest.mark.parametrize(("demand_charge", "noted"), [(0, False), (10, True)])
def test_an_option_changes_the_result_or_is_noted(sites, demand_charge, noted):
    scenario = sites.scenario(
        market_table(), MARKET | {"tariff.demand_charge": demand_charge, "time.test_days": 2}
    )
    plain, changed = (
        dfenv.evaluate(DEFAULT_AGENT + each, scenario) for each in ("", ":react=false,levels=5")
    )
    assert (plain.metrics["total_cost_per_day"] == changed.metrics["total_cost_per_day"]) is noted
    assert any("levels, react had no effect" in note for note in changed.notes) is noted
    assert not any("no effect" in note for note in plain.notes)


def test_a_dear_peak_that_is_past_does_not_blunt_the_plan():
    """Without a battery, the only schedule that it can expect to keep is the forecast."""
    keys = {"time.step_minutes": 60, "time.test_days": 6, "battery.capacity_kwh": 1e-6}
    keys |= {"tariff.demand_charge": 1000, "tariff.demand_period": "year"}
    own, forecast = (
        dfenv.evaluate(agent, dfenv.load_scenario("single-price", keys)).trajectory["schedule_kw"]
        for agent in (f"{DEFAULT_AGENT}:deviate=false", "no-battery")
    )
    np.testing.assert_allclose(own, forecast, atol=1e-4)
