import numpy as np
import pytest

import dfenv
from dfenv.baselines.reference.bandwidth import bounds
from dfenv.baselines.solver.bandwidth import (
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
    assert upper_bound(np.full(2, 3.0), 4.2, plant()) == pytest.approx(1.0)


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
    assert upper_bound(demand_kw, energy_kwh, p) == pytest.approx(lossless_upper_bound(*ideal), abs=1e-8)
    assert lower_bound(demand_kw, energy_kwh, p) == pytest.approx(lossless_lower_bound(*ideal), abs=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_equal_a_linear_and_a_mixed_integer_programme(seed):
    case = random_case(seed)
    assert (lower_bound(*case), upper_bound(*case)) == pytest.approx(bounds(*case), abs=1e-6)


@pytest.mark.parametrize("seed", range(100))
def test_the_request_scheme_keeps_both_bounds_or_is_flat(seed):
    demand_kw, energy_kwh, p = case = random_case(
        seed, **({"capacity_kwh": 80.0, "power_kw": 20.0} if seed % 4 else {})
    )
    lower_kw, upper_kw = lower_bound(*case), upper_bound(*case)
    request_kw = request_scheme(demand_kw, lower_kw, upper_kw, energy_kwh, p)
    assert np.ptp(request_kw) == pytest.approx(max(upper_kw - lower_kw, 0), abs=1e-7)


@pytest.mark.parametrize("day_ahead", [True, False])
def test_peak_shift_narrows_the_band(sites, day_ahead):
    scenario = sites.random(0, {"market.day_ahead": day_ahead, "forecast.method": "perfect"})
    table = dfenv.benchmark(["no-battery", "peak-shift"], scenario)
    assert table["bandwidth_kw"][1] < 0.25 * table["bandwidth_kw"][0]
