import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import dfenv
from dfenv.forecasts.issued import Forecast
from dfenv.forecasts.saving import save_forecaster
from dfenv.simulation.case import Case
from dfenv.value.selection import Selected
from tests.support import random_table

NOON = 24 * 24 + 12


def issued(scenario, overrides=None, forecaster=None):
    return Forecast(Case(dfenv.load_scenario(scenario, overrides), forecaster).forecasts, NOON, 36)


@pytest.mark.parametrize(
    ("spec", "expected"), [("mlp", 1.0), ("mlp:loss=mae", 0.839), ("mlp:loss=pinball,quantile=0.9", 1.945)]
)
def test_each_loss_finds_its_statistic_of_gamma_noise(sites, spec, expected):
    forecasts = Case(sites.scenario(random_table(days=400).assign(pv_kw=0)), spec).forecasts
    assert forecasts.predict(np.arange(310, 390) * 24, 48).mean() == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize(
    "spec",
    [
        "knn",
        "ar-ensemble",
        "hybrid",
        "interval-net:updates=300",
        "quantile-net:updates=200",
        "lightgbm:rows=5000",
    ],
)
def test_learners_beat_persistence_and_roughly_cover(sites, spec):
    scores = dfenv.backtest(spec, sites.scenario(random_table(days=200))).iloc[0]
    assert scores["skill"] > 0.15
    assert scores["coverage"] == pytest.approx(0.8, abs=0.07)


def test_modifiers_follow_werlings_equations(sites):
    scenario, levels = sites.random(), (0.1, 0.5, 0.75)
    plain = issued(scenario)
    power, energy = plain.quantiles_kw(levels), plain.energy_error_kwh(levels)
    biased = issued(scenario, {"forecast.power_bias": 0.75, "forecast.energy_dispersion": 4})
    np.testing.assert_allclose(biased.quantiles_kw(levels), power + power[2] - power[1], atol=1e-9)
    np.testing.assert_allclose(biased.energy_error_kwh(levels), 2 * energy - energy[1], atol=1e-9)
    wider = issued(scenario, {"forecast.power_dispersion": 4, "forecast.energy_bias": 0.1})
    np.testing.assert_allclose(wider.quantiles_kw(levels), 2 * power - power[1], atol=1e-9)
    np.testing.assert_allclose(wider.energy_error_kwh(levels), energy + energy[0] - energy[1], atol=1e-9)


class TooSure(dfenv.Forecaster):
    def predict(self, site, origins, steps):
        return np.ones((len(origins), steps))

    def predict_paths(self, site, origins, steps):
        return self.predict(site, origins, steps)[:, None] + np.array([[-0.1], [0.1]])


def test_calibration_widens_an_ensemble_to_its_error(sites):
    scenario = sites.scenario(random_table().assign(pv_kw=0))
    spreads = [
        issued(scenario, {"forecast.calibrate": on}, TooSure()).paths_kw().std(axis=0).mean()
        for on in (False, True)
    ]
    assert spreads == pytest.approx([0.1, np.sqrt(0.5)], rel=0.1)  # the gamma noise's standard deviation


def day_ahead_file(folder, hours_before_midnight=12, **columns):
    time = random_table().index
    table = pd.DataFrame(
        {
            "issue_time": time.normalize() - pd.Timedelta(hours=hours_before_midnight),
            "target_time": time,
            **columns,
        }
    )
    table.to_csv(folder / "made.csv", index=False)
    return f"file:path={folder}/made.csv"


def test_a_file_of_the_truth_leaves_no_imbalance(sites, tmp_path):
    table = random_table()
    spec = day_ahead_file(tmp_path, mean_kw=(table.load_kw - table.pv_kw).to_numpy())
    for step in (60, 15):
        result = dfenv.evaluate("no-battery", sites.random(0, {"time.step_minutes": step}), forecaster=spec)
        assert result.metrics["imbalance_cost_per_day"] == pytest.approx(0, abs=1e-9)


def test_a_file_gives_quantiles_or_members(sites, tmp_path):
    forecast = issued(sites.random(), forecaster=day_ahead_file(tmp_path, q10=1, q50=2, q90=6))
    assert (forecast.mean_kw[20], *forecast.quantiles_kw([0.1, 0.7])[:, 20]) == pytest.approx((2, 1, 4))
    forecast = issued(sites.random(), forecaster=day_ahead_file(tmp_path, member_1=1, member_2=4))
    assert (forecast.mean_kw[20], *forecast.paths_kw()[:, 20]) == pytest.approx((2.5, 1, 4))


@pytest.mark.parametrize(
    ("hours", "value", "message"),
    [
        (11, 1, "issued too late"),
        (-1, 1, "issued after its target"),
        (12, "high", "row 1 has a forecast that is no number"),
    ],
)
def test_a_faulty_file_is_refused(sites, tmp_path, hours, value, message):
    with pytest.raises(dfenv.InputError, match=message):
        Case(sites.random(), day_ahead_file(tmp_path, hours, mean_kw=value))


def test_a_place_adds_holidays_and_the_sun(sites):
    place = {"place": {"latitude": 52.5, "longitude": 15, "country": "DE", "region": "BE"}}
    site = Case(sites.random(0, place)).site
    assert set(site.time[site.place["holiday"] > 0].strftime("%m-%d")) == {"03-08"}  # Women's Day, in Berlin
    equinox = site.place["sun_height"][19 * 24 : 20 * 24]
    assert (equinox[0], equinox.max()) == pytest.approx((0, np.cos(np.radians(52.5))), abs=0.01)
    with pytest.raises(dfenv.InputError, match="ISO codes"):
        Case(sites.random(0, {"place.country": "Atlantis"}))


def test_library_models_are_wrapped_as_they_are(sites):
    from darts.models import LinearRegressionModel

    model = LinearRegressionModel(lags=24, lags_future_covariates=[0], output_chunk_length=1)
    table = dfenv.backtest(
        [dfenv.Regressor(Ridge()), dfenv.Darts(model)], sites.scenario(random_table(days=60))
    )
    assert (table["skill"] > 0.1).all()


def test_a_saved_forecaster_checks_its_new_site(sites, tmp_path):
    save_forecaster(Case(sites.random()).forecasts, path := tmp_path / "a.forecaster")
    assert "has seen days of the test" in " ".join(
        Case(sites.random(0, {"time.test_start": "2021-03-19"}), str(path)).notes
    )
    with pytest.raises(dfenv.InputError, match="step_minutes = 60"):
        Case(sites.random(0, {"time.step_minutes": 30}), str(path))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(dfenv.InputError, match="damaged"):
        dfenv.load_forecaster(path)


def test_a_classifier_learns_which_sites_suit_which_forecaster():
    rows = [
        ("a", name, [size, 0], abs(size - best))
        for size in range(10)
        for name, best in (("small", 0), ("large", 9))
    ]
    table = pd.DataFrame(rows, columns=["agent", "forecaster", "traits", "total_cost_per_day"])
    assert [Selected(table).weights([size, 0]) for size in (1.5, 7.5)] == [{"small": 1}, {"large": 1}]
    assert Selected(table, ensemble=True).weights([4.5, 0]) == pytest.approx(
        {"small": 0.5, "large": 0.5}, abs=0.01
    )


def test_selection_follows_a_sweep_or_the_validation_days(sites):
    homes, among = [sites.write(random_table(seed, days=60)) for seed in range(3)], ["persistence", "perfect"]
    table = dfenv.sweep(sites=homes[:2], agents="point-mpc", forecasters=among, workers=1)
    for forecaster in (Selected(table), 'cheapest:among=["persistence","perfect"]'):
        notes = " ".join(Case(dfenv.load_scenario("household", {"data.files": homes[2]}), forecaster).notes)
        assert 'is "perfect"' in notes
        assert "is given the future" in notes


def test_selection_goes_by_the_objective_and_not_by_the_bill(sites):
    figures = {"linear": (1.0, 5.0), "persistence": (2.0, 3.0)}  # the bill, and the band
    table = pd.DataFrame(
        [("a", name, [site] * 10, *each, 0.0) for site in range(2) for name, each in figures.items()],
        columns=[
            "agent",
            "forecaster",
            "traits",
            "total_cost_per_day",
            "bandwidth_kw",
            "overload_cost_per_day",
        ],
    )
    by_band, by_bill = (
        table.assign(objective_per_day=table[key]) for key in ("bandwidth_kw", "total_cost_per_day")
    )

    def notes(results, objective):
        return " ".join(Case(sites.random(0, {"objective": objective}), Selected(results)).notes)

    both = pd.concat([by_bill, by_band])
    assert 'is "persistence"' in notes(by_band, "bandwidth")
    assert 'is "persistence"' in notes(both, "bandwidth")
    assert 'is "linear"' in notes(both, "cost")
    assert "no results for" not in notes(by_band, "bandwidth")
    assert 'no results for "bandwidth"' in notes(by_bill, "bandwidth")


def test_selection_counts_the_fine_for_overload():
    rows = [
        ("a", name, [site], bill, fine, bill + fine)
        for site in range(2)
        for name, bill, fine in (("bold", 1, 5), ("safe", 2, 0))
    ]
    columns = [
        "agent",
        "forecaster",
        "traits",
        "total_cost_per_day",
        "overload_cost_per_day",
        "objective_per_day",
    ]
    assert Selected(pd.DataFrame(rows, columns=columns)).weights([0]) == {"safe": 1}


def test_training_on_the_cost_beats_training_on_the_error():
    scenario = dfenv.load_scenario("household", {"market.imbalance_factor": 10})
    plain, tuned = (
        dfenv.evaluate("point-mpc", scenario, forecaster=spec).metrics["total_cost_per_day"]
        for spec in ("linear", "decision-focused:base=linear,runs=40")
    )
    assert tuned < 0.85 * plain
