import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import dfenv
from dfenv.forecasts import linear, source
from dfenv.forecasts.issued import Forecast
from dfenv.simulation.case import Case
from tests.support import random_table

LEVELS = (0.1, 0.5, 0.9)


def test_persistence_repeats_the_last_day_and_perfect_is_the_truth(sites):
    table = random_table()
    net_kw = (table.load_kw - table.pv_kw).to_numpy()
    means = {
        name: Case(sites.scenario(table), name).forecasts.mean_kw(500) for name in ("persistence", "perfect")
    }
    np.testing.assert_allclose(means["persistence"], np.tile(net_kw[476:500], 3))
    np.testing.assert_allclose(means["perfect"], net_kw[500:572])


def test_the_distributions_are_those_of_the_paths(sites):
    case = Case(sites.random(0, {"time.step_minutes": 30}))
    forecast = Forecast(case.forecasts, 24 * 48, 60)
    paths_kw = forecast.paths_kw()
    np.testing.assert_allclose(forecast.quantiles_kw(LEVELS), np.quantile(paths_kw, LEVELS, axis=0))
    cumulated_kwh = np.cumsum(paths_kw - forecast.mean_kw, axis=1) * 0.5
    np.testing.assert_allclose(
        forecast.energy_error_kwh(LEVELS), np.quantile(cumulated_kwh, LEVELS, axis=0), atol=1e-12
    )


def test_intervals_cover_what_they_promise():
    case = Case("household")
    power, energy = [], []
    for origin in np.array(case.splits.test[:-2]) * 24 + 12:
        forecast = Forecast(case.forecasts, origin, 36)
        actual_kw = case.site.prosumption_kw[origin : origin + 36]
        power.append(np.mean(actual_kw <= forecast.quantiles_kw(LEVELS), axis=1))
        energy.append(
            np.mean(np.cumsum(actual_kw - forecast.mean_kw) <= forecast.energy_error_kwh(LEVELS), axis=1)
        )
    # Errors last for days, so a year holds a few hundred independent ones.
    assert np.mean(power, axis=0) == pytest.approx(LEVELS, abs=0.05)
    assert np.mean(energy, axis=0) == pytest.approx(LEVELS, abs=0.05)


def test_training_forecasts_are_out_of_sample(sites):
    class Memoriser(dfenv.Forecaster):
        def fit(self, site, targets, seed):
            self.seen = np.append(targets, np.zeros(1000))

        def predict(self, site, origins, steps):
            return site.ahead(self.seen, origins, steps)

    forecasts = Case(sites.random(), Memoriser()).forecasts
    assert not forecasts.predict(np.arange(24, 28 * 24), 72).any()


def test_linear_beats_persistence_and_gains_from_weather(home109):
    errors = []
    for scenario in (home109({"forecast.method": "persistence"}), home109(), home109(weather=True)):
        case = Case(scenario)
        origins = np.array(case.splits.validation[:-2]) * 24 + 12
        actual_kw = case.site.ahead(case.site.prosumption_kw, origins, 42)
        errors.append(np.mean((case.forecasts.predict(origins, 42) - actual_kw) ** 2))
    assert errors[1] < 0.8 * errors[0]
    assert errors[2] < 0.8 * errors[1]


def test_the_hourly_regression_equals_scikit_learns_ridge(monkeypatch):
    monkeypatch.setattr(linear, "NEIGHBOUR_WEIGHT", 0.0)
    random = np.random.default_rng(0)
    daily, measured = random.normal(size=(3, 50)), random.normal(size=50 * 24)
    features = np.vstack([np.ones(50 * 24), np.repeat(daily, 24, axis=1)])
    weights = linear._fit_by_hour(features, measured, np.ones(50 * 24, bool), 24, ridge=7.0)
    spread = daily.std(axis=1)
    expected = Ridge(alpha=7.0 * 1.1).fit(daily.T / spread, measured[5::24])
    assert weights[5] == pytest.approx([expected.intercept_, *(expected.coef_ / spread)])


def test_with_observe_current_the_first_value_is_measured(sites):
    case = Case(sites.random(0, {"control.observe_current": True}))
    quantiles_kw = Forecast(case.forecasts, 600, 2).quantiles_kw(LEVELS)
    assert quantiles_kw[:, 0] == pytest.approx(case.site.prosumption_kw[600])
    assert np.ptp(quantiles_kw[:, 1]) > 0


def test_the_cache_stays_within_its_size(sites, monkeypatch):
    monkeypatch.setattr(source, "CACHE_BYTES", 200_000)
    forecasts = Case(sites.random(7)).forecasts
    means = [forecasts.mean_kw(origin) for origin in range(500, 548)]
    assert sum(values.nbytes for values in forecasts._cache.values()) <= 200_000
    np.testing.assert_equal(means, forecasts.predict(np.arange(500, 548), 72))


def test_a_misshapen_forecast_is_refused(sites):
    class Short(dfenv.Forecaster):
        def predict(self, site, origins, steps):
            return np.zeros((len(origins), 3))

    with pytest.raises(dfenv.InputError, match=r"Short.predict must return .* returned shape \(\d+, 3\)"):
        dfenv.evaluate("point-mpc", sites.random(), forecaster=Short())


def test_training_ends_before_the_first_schedule_of_the_test_is_due(sites):
    class Learner(dfenv.Agent):
        def fit(self, training):
            self.last = training.data.index[-1]
            self.forecast = training.forecast("2021-03-10 12:00", hours=6)
            with pytest.raises(dfenv.InputError, match="No training forecast"):
                training.forecast("2021-03-25 12:00")

    assert dfenv.evaluate(agent := Learner(), sites.random()).trajectory.index[0] == pd.Timestamp(
        "2021-03-22"
    )
    assert agent.last == pd.Timestamp("2021-03-20 23:00")
    assert list(agent.forecast.time.hour) == [12, 13, 14, 15, 16, 17]
