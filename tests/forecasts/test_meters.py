"""Knops's forecasts for many meters."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import exponnorm, norm

import dfenv
from dfenv.forecasts.meters.clustering import cluster, shapes
from dfenv.forecasts.meters.emg import EMG
from dfenv.forecasts.saving import save_forecaster
from dfenv.simulation.case import Case

torch = pytest.importorskip("torch")
LEVELS = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
DATES = pd.date_range("2021-01-04", periods=210)


def log_density(values, *parameters, dtype=torch.float64):
    tensors = [torch.tensor(each, dtype=dtype, requires_grad=True) for each in parameters]
    found = EMG(*tensors).log_density(torch.tensor(values, dtype=dtype))
    found.sum().backward()
    assert all(each.grad.isfinite().all() for each in tensors)
    return found.detach().numpy()


def test_the_log_density_equals_scipys():
    random = np.random.default_rng(0)
    mu, values = random.normal(0, 3, (2, 5000))
    sigma, tau = np.exp(random.uniform(-3, 2, (2, 5000)))
    np.testing.assert_allclose(
        log_density(values, mu, sigma, tau),
        exponnorm.logpdf(values, tau / sigma, mu, sigma),
        rtol=1e-9,
        atol=1e-9,
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_far_into_the_tails_it_is_the_exponentials_or_the_normals(dtype):
    far = np.array([1e2, 1e4, 1e6])
    np.testing.assert_allclose(
        log_density(far, 0.0, 0.1, 2.0, dtype=dtype), -far / 2 - np.log(2) + 0.00125, rtol=1e-6
    )
    # Mills's ratio: the normal's density, over 1 + τ|x|/σ².
    np.testing.assert_allclose(
        log_density(-far, 0.0, 0.1, 2.0, dtype=dtype),
        norm.logpdf(far, 0, 0.1) - np.log1p(200 * far),
        rtol=1e-6,
    )
    np.testing.assert_allclose(
        log_density([-1.0, 2.0], 0.0, 1.0, 1e-7, dtype=dtype), norm.logpdf([-1, 2]), rtol=1e-5
    )


def test_quantiles_equal_scipys():
    sigma, tau = np.array([[1, 1, 1, 0.05], [0.05, 1, 4, 3]])
    expected = exponnorm.ppf(LEVELS[:, None], tau / sigma, 2, sigma)
    np.testing.assert_allclose(EMG(2, sigma, tau).quantiles(LEVELS), expected, atol=0.01)


@pytest.mark.parametrize("homes", [1, 5, 36])
def test_the_sum_is_near_that_of_knopss_samples(homes):
    random = np.random.default_rng(homes)
    mu, sigma, tau = random.uniform(0.1, [[1], [0.2], [1]], (3, homes))
    samples = (random.normal(mu, sigma, (200_000, homes)) + random.exponential(tau, (200_000, homes))).sum(
        axis=1
    )
    quantiles = EMG(mu, sigma, tau).summed(axis=0).quantiles(LEVELS)
    np.testing.assert_allclose(np.mean(samples < quantiles[:, None], axis=1), LEVELS, atol=0.02)


def hourly_homes(peaks, shared=0.0):
    """Synthetic homes of different sizes, each with a peak at its hour, and a level that drifts."""
    random, hour = np.random.default_rng(0), np.arange(24)
    shape = 1 + 2 * np.exp(-0.5 * (hour - np.array(peaks)[:, None, None]) ** 2)
    level = np.exp(0.4 * np.sin(np.arange(len(DATES)) / 5 + random.uniform(0, 6, (len(peaks), 1))))[..., None]
    noise = random.exponential(0.3, (len(peaks), len(DATES), 24)) + shared * random.exponential(
        1, (len(DATES), 24)
    )
    return random.uniform(0.2, 1, (len(peaks), 1, 1)) * (level * shape + noise)


def feeder(folder, hourly_kw, **overrides):
    folder.mkdir(exist_ok=True)
    time = pd.date_range(DATES[0], periods=hourly_kw[0].size, freq="h", name="time")
    for home, values in enumerate(hourly_kw):
        pd.DataFrame({"load_kw": values.ravel()}, time).to_parquet(folder / f"{home}.parquet")
    battery = {"capacity_kwh": 8, "power_kw": 6}
    return dfenv.load_scenario("neighbourhood", {"data.meters": folder, "battery": battery, **overrides})


def test_clusters_follow_the_shape_and_not_the_size():
    clusters = cluster(hourly_homes([7, 19, 13] * 3), DATES, 3, 0)
    assert sorted(clusters[:3]) == [0, 1, 2]
    assert list(clusters) == list(clusters[:3]) * 3
    year = pd.date_range("2021-01-01", periods=365)
    found = shapes(np.random.default_rng(0).random((2, 365, 24)), year, 0)
    assert [each.shape[1] for each in found.values()] == [72, 56, 12]  # his 140 features


def test_reclustering_moves_a_misplaced_home(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "dfenv.forecasts.meters.forecaster.cluster", lambda *given: np.array([0, 0, 0, 0, 1, 1])
    )
    scenario = feeder(tmp_path, hourly_homes([7, 7, 7, 19, 19, 19]))
    for rounds, expected in ((0, [0, 0, 0, 0, 1, 1]), (3, [0, 0, 0, 1, 1, 1])):
        fitted = Case(scenario, f"meter-linear:recluster={rounds},updates=600").forecasts.fitted
        assert list(fitted.assigned) == expected


def test_the_lstm_uses_the_past_and_only_the_past(tmp_path):
    hourly_kw = hourly_homes([7, 19] * 2)
    scenario, losses = feeder(tmp_path / "homes", hourly_kw), {}
    for name in ("meter-linear", "meter-lstm"):
        table = dfenv.hindcast(spec := f"{name}:clusters=1,updates=200", scenario)
        mu, sigma, tau = (table.filter(like=symbol).to_numpy().T for symbol in ("mu", "sigma", "tau"))
        losses[name] = -exponnorm.logpdf(
            hourly_kw.reshape(4, -1)[:, -len(table) :], tau / sigma, mu, sigma
        ).mean()
    assert losses["meter-lstm"] < losses["meter-linear"] - 0.3

    save_forecaster(Case(scenario, spec).forecasts, saved := tmp_path / "saved.forecaster")
    hourly_kw[2, -2, 12:] += 5
    changed = dfenv.hindcast(str(saved), feeder(tmp_path / "changed", hourly_kw))
    pd.testing.assert_frame_equal(*(each.drop(columns="actual_kw") for each in (table, changed)))
    with pytest.raises(dfenv.InputError, match="other meters"):
        dfenv.hindcast(str(saved), feeder(tmp_path / "fewer", hourly_kw[:3]))


def test_the_correction_restores_the_coverage_that_a_shared_cause_takes(tmp_path):
    scenario, covered = feeder(tmp_path, hourly_homes([7, 19] * 4, shared=1.0)), {}
    for independent in ("true", "false"):
        spec = f"meter-lstm:clusters=1,updates=150,independent={independent}"
        table = dfenv.hindcast(spec, scenario, levels=[0.1, 0.9])
        covered[independent] = table["actual_kw"].between(table["q10"], table["q90"]).mean()
    assert covered["true"] < 0.6
    assert covered["false"] == pytest.approx(0.8, abs=0.04)


def test_it_feeds_the_percentile_reserves_of_peak_shifting(tmp_path):
    scenario = feeder(tmp_path, hourly_homes([18, 19] * 2), **{"time.test_days": 14})
    agents = [
        "no-battery",
        *(
            f"peak-shift:reserve=percentile,stretch=0,room_reserve=0,energy_reserve={hours}"
            for hours in (0, 2)
        ),
    ]
    idle, plain, reserved = dfenv.benchmark(agents, scenario, forecaster="meter-lstm:clusters=2,updates=150")[
        "bandwidth_kw"
    ]
    assert max(plain, reserved) < 0.6 * idle
    assert reserved != plain


def test_on_the_36_homes_the_lstm_beats_the_linear_model_and_both_shifts(real_data):
    """With a short training; `benchmarks/meters.py` has the defaults."""
    scenario = dfenv.load_scenario(
        "neighbourhood", {"data.meters": real_data / "ausgrid/homes", "data.pv_scale": 0}
    )
    site = Case(scenario).site
    origins, losses = np.arange(24 * 731, 24 * 1095, 29), {}

    def by_home(days_before=0):
        return np.array([site.ahead(each, origins - 24 * days_before, 24) for each in site.meters.values()])

    def nrmse(mean_kw):
        return np.mean(
            np.sqrt(np.mean((mean_kw - by_home()) ** 2, axis=(1, 2))) / by_home().mean(axis=(1, 2))
        )

    for name in ("meter-linear", "meter-lstm"):
        parts = Case(scenario, f"{name}:clusters=1,updates=200").forecasts.parts(origins, 24)
        mu, sigma, tau = np.reshape(list(parts.values()), (36, 3, -1, 24)).swapaxes(0, 1)
        losses[name] = -exponnorm.logpdf(by_home(), tau / sigma, mu, sigma).mean()
    assert losses["meter-lstm"] < losses["meter-linear"]
    assert nrmse(mu + tau) < min(nrmse(by_home(1)), nrmse(by_home(7)))


def test_a_home_that_stood_empty_does_not_upset_the_sum(tmp_path):
    hourly_kw = hourly_homes([7, 19, 19])
    hourly_kw[0, :180] = 0
    table = dfenv.hindcast("meter-lstm:updates=100", feeder(tmp_path, hourly_kw), levels=[0.9])
    assert (table["mean_kw"] - table["actual_kw"]).abs().mean() < 0.4 * table["actual_kw"].mean()
    assert table["q90"].max() < 2 * table["actual_kw"].max()
