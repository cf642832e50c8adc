"""Published and independently computed values for Ausgrid's home 109, through the public API."""

import pytest

import dfenv

COSTS = ("schedule_cost_per_day", "imbalance_cost_per_day", "total_cost_per_day")

# Werling's Tables 8.1 and 8.3, July 2012 to June 2013. An independent calculation on this copy of the
# data gives 11.05 for her 11.01 (January, no battery) and 0.88 for her 1.03 (June, perfect foresight).
LINE_LIMITS_KW = {
    "no-battery": [6.11, 6.85, 9.16, 10.50, 11.36, 6.63, 11.05, 11.18, 9.81, 7.96, 6.54, 5.55],
    "self-consumption": [4.69, 5.38, 8.83, 10.50, 11.36, 6.58, 8.77, 11.18, 9.81, 7.89, 5.40, 2.55],
    "perfect": [1.61, 2.27, 4.57, 5.93, 6.67, 3.01, 6.05, 6.18, 5.07, 3.15, 1.94, 0.88],
}


@pytest.mark.parametrize(
    ("agent", "home", "at_two", "at_ten"),
    [
        ("point-mpc", "109", (4.3483, 1.3222, 6.9926), 17.570),
        ("point-mpc", "110", (1.2169, 1.0411, 3.2991), 11.628),
        ("perfect", "109", (4.8618, 0, 4.8618), 4.8618),
    ],
)
def test_costs_equal_an_independent_implementation(real_data, agent, home, at_two, at_ten):
    overrides = {"data.files": real_data / f"ausgrid/homes/{home}.parquet", "forecast.method": "persistence"}
    scenarios = [
        dfenv.load_scenario("household", {**overrides, "market.imbalance_factor": f}) for f in (2, 10)
    ]
    table = dfenv.benchmark(agent, scenarios)
    assert tuple(table.loc[0, COSTS]) == pytest.approx(at_two, rel=1e-4, abs=1e-9)
    assert table["total_cost_per_day"][1] == pytest.approx(at_ten, rel=1e-4)


def test_the_floor_allows_deliberate_imbalance(home109):
    result = dfenv.evaluate("perfect", home109({"data.load_scale": 5}))
    assert result.metrics["total_cost_per_day"] == pytest.approx(78.56, abs=0.005)


@pytest.mark.parametrize("week", range(12))
def test_line_limits_equal_werlings(home109, week):
    month = f"{2012 + (week >= 6)}-{(week + 6) % 12 + 1:02}"
    overrides = {"time.test_start": f"{month}-09", "time.test_end": f"{month}-15", "data.pv_scale": 3}
    scenario = home109({**overrides, "forecast.method": "persistence"})
    for agent in ("no-battery", "self-consumption"):
        assert dfenv.evaluate(agent, scenario).metrics["peak_kw"] == pytest.approx(
            LINE_LIMITS_KW[agent][week], abs=0.02
        )
    for margin_kw in (-0.02, 0.02):
        limit_kw = LINE_LIMITS_KW["perfect"][week] + margin_kw
        limited = dfenv.load_scenario(
            scenario, {"grid.import_limit_kw": limit_kw, "grid.export_limit_kw": limit_kw}
        )
        assert (dfenv.evaluate("perfect", limited).metrics["overload_kwh"] > 1e-6) == (margin_kw < 0)


def test_point_mpc_beats_werlings_best(home109):
    assert dfenv.evaluate("point-mpc", home109(weather=True)).metrics["total_cost_per_day"] <= 5.95


def test_chance_mpc_beats_werlings_best_and_keeps_its_level(home109):
    scenario = home109({"market.imbalance_factor": 10}, weather=True)
    metrics = dfenv.evaluate("chance-mpc:eps_energy=0.1", scenario).metrics
    assert metrics["total_cost_per_day"] <= 9.0
    assert metrics["tracking_ratio"] >= 0.9


@pytest.mark.parametrize(("factor", "most"), [(2, 5.65), (10, 8.3)])
def test_expected_cost_needs_no_tuning_to_beat_them_all(home109, factor, most):
    result = dfenv.evaluate("expected-cost", home109({"market.imbalance_factor": factor}, weather=True))
    assert result.metrics["total_cost_per_day"] <= most


def test_the_line_limit_study_finds_werlings_limits_and_a_lower_one_for_chance_mpc(home109):
    scenario = dfenv.load_scenario(
        "line-limited", {"data": home109(weather=True).data.model_dump(exclude_unset=True)}
    )
    table = dfenv.line_limits([*LINE_LIMITS_KW, scenario.agents[4]], scenario)
    for agent, expected in LINE_LIMITS_KW.items():
        assert list(table[agent]) == pytest.approx(expected, abs=0.02)
    assert table[scenario.agents[4]].mean() <= 5.5


def test_online_peak_shifting_keeps_knopss_83_percent_of_the_offline_gain(real_data):
    scenario = dfenv.load_scenario("neighbourhood", {"data.files": real_data / "london/500_homes.csv"})
    online = dfenv.evaluate(scenario.agents[4], scenario)
    offline = dfenv.evaluate("peak-shift", scenario, forecaster="perfect")
    assert online.metrics["score"] >= 0.83 * offline.metrics["score"]


def test_sdp_has_the_lowest_bill_as_in_gross(real_data):
    scenario = dfenv.load_scenario(
        "pv-battery",
        {
            "data.files": real_data / "ausgrid/home109.csv",
            "time.test_end": "2012-12-31",
            "time.test_start": "2012-10-01",
        },
    )
    table = dfenv.benchmark(["sdp", "economic-mpc", "self-consumption"], scenario)
    assert table["total_cost_per_day"].argmin() == 0


def test_the_network_costs_what_werlings_does_and_more_at_higher_quantiles(home109):
    pytest.importorskip("torch")
    specs = ["mlp:loss=pinball,quantile=0.25", "mlp", "mlp:loss=pinball,quantile=0.75"]
    low, mse, high = (
        dfenv.evaluate(
            "point-mpc", home109({"forecast.midnight": "mlp"}, weather=True), forecaster=spec
        ).metrics
        for spec in specs
    )
    assert mse["schedule_cost_per_day"] == pytest.approx(4.07, rel=0.1)
    assert mse["total_cost_per_day"] <= 1.05 * 6.04
    assert low["schedule_cost_per_day"] < mse["schedule_cost_per_day"] < high["schedule_cost_per_day"]
