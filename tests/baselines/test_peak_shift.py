import numpy as np
import pytest

import dfenv
from dfenv.baselines.peak_shift import CANDIDATES
from dfenv.baselines.reference.bandwidth import BoundProblem
from dfenv.baselines.solver.bandwidth import (
    best_expected_bound,
    lossless_lower_bound,
    lossless_upper_bound,
    lower_bound,
    request_scheme,
    upper_bound,
)
from tests.support import plant

DEMAND = np.array([1.0, 1.0, 7.0, 3.0, 0.0])


@pytest.mark.parametrize(
    ("energy_kwh", "capacity_kwh", "expected"),
    [(0.0, np.inf, 3.0), (6.0, np.inf, 1.5), (2.0, 2.0, 5.0)],
    ids=["case I", "case II", "case III"],
)
def test_the_upper_bound_by_hand(energy_kwh, capacity_kwh, expected):
    assert lossless_upper_bound(DEMAND, energy_kwh, capacity_kwh, 1.0) == pytest.approx(expected)


def test_the_lower_bound_by_hand():
    # Half a kWh of room is shared by the first two hours.
    assert lossless_lower_bound(DEMAND, 1.5, 2.0, 1.0) == pytest.approx(1.25)


def test_a_charged_battery_can_put_the_upper_bound_below_all_demand():
    assert upper_bound(np.full(2, 3.0), 4.2, plant(), 0.0) == pytest.approx(1.0)


def random_case(seed, **changes):
    random = np.random.default_rng(seed)
    p = plant(
        **{
            "hours": random.choice([0.5, 1.0]),
            "capacity_kwh": random.uniform(0, 30),
            "power_kw": random.uniform(0.5, 8),
            "charge_efficiency": random.uniform(0.7, 1),
            "discharge_efficiency": random.uniform(0.7, 1),
            **changes,
        }
    )
    return random.normal(2, 3, 24), random.uniform() * p["capacity_kwh"], p


@pytest.mark.parametrize("seed", range(20))
def test_case_iv_equals_the_closed_forms_for_an_ideal_battery(seed):
    demand_kw, energy_kwh, p = random_case(
        seed, power_kw=100.0, charge_efficiency=1.0, discharge_efficiency=1.0
    )
    ideal = (demand_kw, energy_kwh, p["capacity_kwh"], p["hours"])
    assert upper_bound(demand_kw, energy_kwh, p, 0.0) == pytest.approx(lossless_upper_bound(*ideal), abs=1e-8)
    assert lower_bound(demand_kw, energy_kwh, p, 0.0) == pytest.approx(lossless_lower_bound(*ideal), abs=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_equal_a_linear_and_a_mixed_integer_programme(seed):
    demand_kw, energy_kwh, p = case = random_case(seed)
    expected = [BoundProblem(p, 24, sign).bound(demand_kw, energy_kwh) for sign in (-1, 1)]
    assert (lower_bound(*case, 0.0), upper_bound(*case, 0.0)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(100))
def test_the_request_scheme_keeps_both_bounds_or_is_flat(seed):
    demand_kw, energy_kwh, p = case = random_case(
        seed, **({"capacity_kwh": 80.0, "power_kw": 20.0} if seed % 4 else {})
    )
    lower_kw, upper_kw = lower_bound(*case, 0.0), upper_bound(*case, 0.0)
    request_kw = request_scheme(demand_kw, lower_kw, upper_kw, energy_kwh, p)
    assert np.ptp(request_kw) == pytest.approx(max(upper_kw - lower_kw, 0), abs=1e-7)


@pytest.mark.parametrize("day_ahead", [True, False])
def test_peak_shift_narrows_the_band(sites, day_ahead):
    scenario = sites.random(0, {"market.day_ahead": day_ahead, "forecast.method": "perfect"})
    table = dfenv.benchmark(["no-battery", "peak-shift"], scenario)
    assert table["bandwidth_kw"][1] < 0.25 * table["bandwidth_kw"][0]


def test_a_stretched_bound_asks_for_more_than_the_power_only_while_energy_lasts():
    demand_kw = np.array([10.0, 20.0, 10.0])
    assert upper_bound(demand_kw, 19.5, plant(), 2.0) == pytest.approx(13.0)
    assert upper_bound(demand_kw[1:], 2.1, plant(), 2.0) == pytest.approx(18.0)


def test_a_reserve_makes_the_request_more_cautious(sites):
    # 1 kW for 24 hours, and 12.6 kWh give 0.5 kW throughout. With half of that held back, 0.25 kW.
    overrides = {"battery.capacity_kwh": 12.6, "battery.initial_fraction": 1, "market.day_ahead": False}
    requests = [
        dfenv.evaluate(
            f"peak-shift:reserve=fixed,energy_reserve={share},room_reserve=0", sites.constant(overrides)
        )
        for share in (0, 0.5)
    ]
    assert [result.trajectory.grid_kw.iloc[0] for result in requests] == pytest.approx([0.75, 0.875])


@pytest.mark.parametrize("reserve", ["fixed", "percentile"])
def test_reserves_are_fitted_on_the_validation_days(sites, reserve):
    scenario = sites.random(
        0, {"market.day_ahead": False, "objective": "bandwidth", "battery.capacity_kwh": 6}
    )
    fitted, none = (
        dfenv.evaluate(f"peak-shift:reserve={r}", scenario, split="validation") for r in (reserve, "none")
    )
    assert fitted.metrics["energy_reserve"] in CANDIDATES[reserve]["energy_reserve"]
    assert fitted.metrics["bandwidth_kw"] <= none.metrics["bandwidth_kw"]


def test_on_a_single_path_the_expected_bound_is_knopss():
    ideal = plant(charge_efficiency=1.0, discharge_efficiency=1.0, capacity_kwh=2.0)
    assert best_expected_bound(DEMAND[None], 1.0, -np.inf, 2.0, ideal) == pytest.approx(5.0, abs=0.05)
    assert best_expected_bound(DEMAND[None], 1.0, 6.0, 2.0, ideal) == 6.0
    assert best_expected_bound(DEMAND[None], -1.0, np.inf, 1.5, ideal) == pytest.approx(1.25, abs=0.05)


def test_by_day_with_a_perfect_forecast_nears_the_floor_of_a_neighbourhood():
    scenario = dfenv.load_scenario("neighbourhood", {"time.test_start": "2013-06-01"})
    assert dfenv.evaluate("peak-shift:by_day=true", scenario, forecaster="perfect").metrics["score"] > 0.97
