import numpy as np
import pytest
from scipy.stats import gamma, logistic, norm, uniform

import dfenv
from benchmarks.logistic import residuals, scipy_fit
from dfenv.baselines.chance_constrained import LOGISTIC_FITS
from dfenv.baselines.solver.chance import LEVELS, interval_penalties, shortfall_penalties
from dfenv.baselines.solver.logistic import fit, fitted_quantiles


def penalty(quantiles, level, capacity_kwh, charge_kwh):
    curves = shortfall_penalties(quantiles[:, None], np.ones(1), level, capacity_kwh)
    points = curves.points[: curves.starts[1]]
    return np.interp(charge_kwh, points[:, 0], points[:, 2])


def test_an_attainable_level_is_an_interval_for_the_charge():
    # With errors even on ±5 kWh and 24 kWh of capacity, 80% are covered from 3 to 21 kWh.
    quantiles = uniform(-5, 10).ppf(LEVELS)
    assert penalty(quantiles, 0.8, 24.0, [0, 2, 3, 12, 21, 24]) == pytest.approx(
        [0.3, 0.1, 0, 0, 0, 0.3], abs=1e-8
    )


def test_an_unattainable_level_pulls_towards_the_most_secure_charge():
    errors, charge_kwh = norm(1, 8), np.linspace(0, 12, 13)
    found = penalty(errors.ppf(np.clip(LEVELS, 1e-3, 1 - 1e-3)), 0.9, 12.0, charge_kwh)
    assert charge_kwh[found.argmin()] == 7
    assert found == pytest.approx(0.9 - errors.cdf(charge_kwh) + errors.cdf(charge_kwh - 12), abs=1e-3)


def test_with_no_errors_it_plans_like_point_mpc(sites):
    table = dfenv.benchmark(["point-mpc", "chance-mpc"], sites.random(0, {"forecast.method": "perfect"}))
    assert table["total_cost_per_day"][1] == pytest.approx(table["total_cost_per_day"][0], abs=1e-6)
    assert (table["relaxed_power_steps"][1], table["relaxed_energy_steps"][1]) == (0, 0)


def test_impossible_constraints_give_way_and_are_counted(sites):
    scenario = sites.random(0, {"battery.power_kw": 0.01, "battery.capacity_kwh": 0.1})
    metrics = dfenv.evaluate("chance-mpc:eps_energy=0,eps_power=0", scenario).metrics
    assert metrics["relaxed_power_steps"] == metrics["relaxed_energy_steps"] == 7 * 24
    assert np.isfinite(metrics["total_cost_per_day"])


def test_more_security_buys_tracking_with_schedule_cost():
    table = dfenv.benchmark([f"chance-mpc:eps_energy={eps}" for eps in (0.7, 0.3, 0.1)])
    assert table["tracking_ratio"].is_monotonic_increasing
    assert table["schedule_cost_per_day"].is_monotonic_increasing


def test_the_interval_form_covers_the_central_errors():
    # Of errors even from -2 to 8 kWh, the central 80% run from -1 to 7.
    curves = interval_penalties(uniform(-2, 10).ppf(LEVELS)[:, None], np.array([12.0]), 0.8, 12.0)
    points = curves.points[: curves.starts[1]]
    assert np.interp([0, 7, 11, 12], points[:, 0], points[:, 2]) == pytest.approx([7, 0, 0, 1])


def test_a_logistic_distribution_is_its_own_fit():
    quantiles = logistic(3, 2).ppf(np.clip(LEVELS, 1e-3, 1 - 1e-3))[:, None]
    for mixture, weighted in LOGISTIC_FITS.values():
        assert fitted_quantiles(quantiles, mixture, weighted) == pytest.approx(quantiles, abs=1e-3)
    assert not fitted_quantiles(np.zeros((51, 2)), True, True).any()


@pytest.mark.parametrize(("mixture", "weighted"), LOGISTIC_FITS.values())
@pytest.mark.parametrize("skew", [1.5, 3, 10])
def test_the_fits_are_as_good_as_scipys(mixture, weighted, skew):
    levels = np.array(LEVELS[1:-1])
    quantiles = (gamma(skew).ppf(levels) - gamma(skew).median()) / np.ptp(gamma(skew).ppf([0.25, 0.75]))
    ours = fit(quantiles, mixture, weighted)
    theirs = scipy_fit(quantiles, mixture, weighted)
    assert np.sum(residuals(ours, quantiles, weighted) ** 2) <= 1.05 * 2 * theirs.cost + 1e-6
