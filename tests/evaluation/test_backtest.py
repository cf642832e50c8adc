import json

import numpy as np
import pytest
from scipy.stats import norm
from sklearn import metrics
from typer.testing import CliRunner

import dfenv
from dfenv.baselines.reference.peak_shaving import shave_peaks as in_cvxpy
from dfenv.cli import app
from dfenv.evaluation import quality
from dfenv.evaluation.net_load_error import net_load_error, shave_peaks
from tests.support import random_table

ACTUAL, FORECAST = np.random.default_rng(0).normal(size=(2, 5000))


def test_point_scores_equal_scikit_learns():
    scores = quality.point_scores(ACTUAL, FORECAST, 2 * FORECAST - ACTUAL)
    functions = {
        "mae_kw": metrics.mean_absolute_error,
        "rmse_kw": metrics.root_mean_squared_error,
        "mape": metrics.mean_absolute_percentage_error,
        "r2": metrics.r2_score,
    }
    assert {name: scores[name] for name in functions} == pytest.approx(
        {name: each(ACTUAL, FORECAST) for name, each in functions.items()}
    )
    assert scores["skill"] == pytest.approx(0.5)
    by_hand = quality.point_scores(np.array([0, 1, 5.0]), np.array([0, 3, 5.0]), np.zeros(3))
    assert (by_hand["smape"], by_hand["mape"], by_hand["nrmse"]) == pytest.approx(
        (0.5, 1, np.sqrt(4 / 3) / 5)
    )


def test_quantile_scores_equal_the_closed_form_of_a_normal_distribution():
    quantiles = np.tile(norm.ppf(quality.LEVELS), (len(ACTUAL), 1))
    scores = quality.quantile_scores(ACTUAL, quantiles)
    crps = np.mean(ACTUAL * (2 * norm.cdf(ACTUAL) - 1) + 2 * norm.pdf(ACTUAL) - 1 / np.sqrt(np.pi))
    losses = [
        metrics.mean_pinball_loss(ACTUAL, each, alpha=level)
        for each, level in zip(quantiles.T, quality.LEVELS, strict=True)
    ]
    assert (scores["crps_kw"], scores["pinball_kw"]) == pytest.approx((crps, np.mean(losses)), rel=1e-3)
    assert (scores["coverage"], scores["sharpness_kw"]) == pytest.approx((0.8, 2 * norm.ppf(0.9)), abs=0.015)


@pytest.mark.parametrize("horizon", [3, 48])
def test_peak_shaving_equals_cvxpy(horizon):
    forecasts = np.random.default_rng(horizon).beta(1, 3, (96, horizon)) * 1.4 - 0.1
    np.testing.assert_allclose(shave_peaks(forecasts, 1.0), in_cvxpy(forecasts, 1.0), atol=1e-5)


def test_the_net_load_error_of_a_missed_spike():
    load = np.eye(1, 72, 12)[0]
    assert net_load_error(load, np.lib.stride_tricks.sliding_window_view(load, 48)[:24], 1.0) == 0
    # Seen coming, the half of the spike that is not in store is spread over 13 hours. Unseen, it all stays.
    assert net_load_error(load, np.zeros((24, 48)), 1.0) == pytest.approx(1 - 0.5 / 13, abs=0.002)


def test_the_command_scores_saves_and_reports(sites, tmp_path):
    data, out = str(sites.write(random_table(days=60))), tmp_path / "out"
    specs = [f"--forecast={spec}" for spec in ("persistence", "linear", "perfect")]
    result = CliRunner().invoke(app, ["forecast", "--data", data, *specs, "--out", str(out), "--json"])
    scores = json.loads(result.stdout)["agents"]
    assert (
        scores["persistence"]["skill"],
        scores["perfect"]["crps_kw"],
        scores["perfect"]["net_load_error"],
    ) == pytest.approx((0, 0, 0))
    scenario = dfenv.load_scenario("household", {"data.files": data})
    again = dfenv.evaluate("point-mpc", scenario, forecaster=str(out / "forecasters/linear.forecaster"))
    assert again.metrics["total_cost_per_day"] == scores["linear"]["total_cost_per_day"]
    dfenv.report(out)
    assert "CRPS" in (out / "exports/leaderboard.md").read_text(encoding="utf-8")
    assert (out / "exports/forecasts.pdf").exists()


def test_a_hindcast_has_each_interval_as_issued_at_the_gate_and_can_be_read_back(sites, tmp_path):
    table = random_table(days=40)
    scenario = sites.scenario(table)
    found = dfenv.hindcast("persistence", scenario, levels=[0.025, 0.9])
    assert list(found) == ["issue_time", "actual_kw", "mean_kw", "q2.5", "q90"]
    prosumption_kw = table["load_kw"] - table["pv_kw"]
    for target, before in (
        ("2021-04-05 11:00", "2021-04-04 11:00"),
        ("2021-04-05 12:00", "2021-04-03 12:00"),
    ):
        assert str(found.loc[target, "issue_time"]) == "2021-04-04 12:00:00"
        assert list(found.loc[target, ["actual_kw", "mean_kw"]]) == pytest.approx(
            list(prosumption_kw[[target, before]])
        )
    found.to_csv(path := tmp_path / "made.csv")
    np.testing.assert_allclose(dfenv.hindcast(f"file:path={path}", scenario)["mean_kw"], found["mean_kw"])
