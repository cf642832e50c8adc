"""Tomorrow's schedule."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from tests.support import MARKET, OPTIMISERS, market_table

TABLE = market_table(days=32, start="2021-03-01")
HOUR = pd.Timedelta(hours=1)


def cut_at(sites, moment, **keys):
    """The data as it is at `moment`: the day's prices are out, and all else ends there."""
    table = TABLE[TABLE.index < moment.normalize() + pd.DateOffset(days=1)].copy()
    table.loc[table.index >= moment, ["load_kw", "pv_kw", "long", "short"]] = np.nan
    prices = sites.write(table[["spot", "long", "short"]])
    return sites.scenario(table[["load_kw", "pv_kw"]].dropna(), MARKET | {"data.prices": prices} | keys)


def noon(day):
    return pd.Timestamp(f"{day} 12:00", tz="Europe/Berlin")


@pytest.mark.parametrize("day", ["2021-03-27", "2021-03-28"])
@pytest.mark.parametrize("agent", OPTIMISERS)
def test_a_plan_is_what_a_run_committed_there(sites, agent, day):
    keys, gate = {"time.test_start": "2021-03-26"}, noon(day)
    run = dfenv.evaluate(agent, sites.scenario(TABLE, MARKET | keys)).trajectory.tz_convert("Europe/Berlin")
    made = dfenv.plan(
        agent, cut_at(sites, gate, **keys), run["energy_kwh"][gate - HOUR], run["schedule_kw"][day:day]
    )
    tomorrow = f"{gate + pd.DateOffset(days=1):%F}"
    assert made.schedule_kw.index.tolist() == run[tomorrow:tomorrow].index.tolist()
    np.testing.assert_allclose(made.schedule_kw, run["schedule_kw"][tomorrow:tomorrow], atol=1e-6)


def test_the_expected_cost_by_hand(sites):
    keys = {"tariff.import_quadratic": 0, "battery.capacity_kwh": 10}
    made = dfenv.plan("no-battery", sites.constant(keys, load_kw=2.0), 0.0, today="2021-03-09")
    assert made.cost == pytest.approx(0.3 * 48)
    assert made.table.index[0] == pd.Timestamp("2021-03-10")


def test_hours_are_bridged_and_days_refused(sites):
    scenario = cut_at(sites, noon("2021-03-25") - 3 * HOUR)
    assert any("3 hours before the gate" in note for note in dfenv.plan("point-mpc", scenario, 5).notes)
    with pytest.raises(dfenv.InputError, match="Export the data again"):
        dfenv.plan("point-mpc", scenario, 5, today="2021-03-27")


@pytest.mark.parametrize(
    ("agent", "energy_kwh", "schedule", "message"),
    [
        ("perfect", 5, None, "future"),
        ("point-mpc", 50, None, "energy_kwh"),
        ("point-mpc", 5, [1, 2], "needs 24 values"),
    ],
)
def test_bad_input_names_its_cause(sites, agent, energy_kwh, schedule, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.plan(agent, cut_at(sites, noon("2021-03-25")), energy_kwh, schedule)


def command(sites, scenario, *words):
    sections = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"name", "description"})
    lines = [
        f"{name}.{key} = {json.dumps(value)}" for name, own in sections.items() for key, value in own.items()
    ]
    (path := sites.folder / "market.toml").write_text("\n".join(lines))
    result = CliRunner().invoke(app, [*map(str, words), str(path), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_one_days_file_is_the_next_days_schedule(sites):
    words, out = ("plan", "--agent", "point-mpc", "--energy-kwh", 5), sites.folder / "plan.csv"
    first = command(sites, cut_at(sites, noon("2021-03-27")), *words, "--out", out)
    assert len(first["time"]) == len(first["schedule_kw"]) == 23
    assert out.with_suffix(".png").stat().st_size > 10_000
    scenario = cut_at(sites, noon("2021-03-28"))
    second = command(sites, scenario, *words, "--schedule", out)
    assert second["schedule_kw"] == pytest.approx(
        dfenv.plan("point-mpc", scenario, 5, first["schedule_kw"]).schedule_kw.tolist()
    )
    assert second["time"][0] == "2021-03-29 00:00:00+02:00"


def test_imbalance_prices_may_be_weeks_old(sites):
    table = TABLE[: noon("2021-03-28") + 11 * HOUR].copy()
    table.loc["2021-03-10":, ["long", "short"]] = np.nan
    keys = {"data.prices": sites.write(table[["spot", "long", "short"]])}
    scenario = sites.scenario(table.loc[: noon("2021-03-28") - HOUR, ["load_kw", "pv_kw"]], MARKET | keys)
    made = dfenv.plan("expected-cost", scenario, 5)
    assert np.isfinite(made.table).all(axis=None)
    assert '"long" end on 2021-03-10' in " ".join(made.notes)


def test_a_charge_a_little_outside_the_range_counts_as_its_end(sites):
    scenario = cut_at(sites, noon("2021-03-25"), **{"battery.minimum_fraction": 0.2})
    low, least = (dfenv.plan("point-mpc", scenario, kwh) for kwh in (1, 3.9))
    np.testing.assert_allclose(low.table, least.table, atol=1e-9)
    assert any("outside the battery's range" in note for note in low.notes)


@pytest.mark.parametrize("agent", ["point-mpc", "economic-mpc", "expected-cost"])
def test_with_a_heat_pump_the_expected_course_is_the_planned_one(agent):
    keys = {"stores.house.kind": "heat-pump", "battery": {"capacity_kwh": 0, "power_kw": 0}}
    made = dfenv.plan(agent, dfenv.load_scenario("household", keys), 0, today="2012-07-10")
    table, kw = made.table, made.schedule_kw
    np.testing.assert_allclose(table["prosumption_kw"] + table["house_kw"], kw, atol=1e-6)
    assert made.cost == pytest.approx(np.sum(np.where(kw > 0, 0.30, 0.15) * kw + 0.05 * kw**2))


def test_a_plan_that_leaves_its_schedule_says_so_first_unless_it_may_not(sites):
    cheap = {
        "market": {"long_price": 0.1, "short_price": 0.1, "imbalance_price": 0.01, "imbalance_quadratic": 0}
    }
    scenario = sites.constant(cheap | {"battery.capacity_kwh": 2, "tariff.import_quadratic": 0}, load_kw=2.0)
    bold, honest = (
        dfenv.plan(agent, scenario, 0, today="2021-03-09")
        for agent in ("expected-cost", "expected-cost:deviate=false")
    )
    assert bold.notes[0].startswith("The plan expects an imbalance")
    np.testing.assert_allclose(bold.table["grid_kw"] - bold.schedule_kw, bold.table["imbalance_kw"])
    assert bold.table["imbalance_kw"].mean() > 1
    np.testing.assert_allclose(honest.table["imbalance_kw"], 0, atol=1e-9)


@pytest.mark.parametrize(
    "stores", [{}, {"stores.second": {"capacity_kwh": 5, "charge_kw": 2, "discharge_kw": 2}}]
)
def test_an_agent_that_may_not_deviate_keeps_its_schedule_on_a_true_forecast(sites, stores):
    scenario = sites.scenario(TABLE, MARKET | stores | {"forecast.method": "perfect", "time.test_days": 3})
    free, bound = (dfenv.evaluate(f"expected-cost:deviate={flag}", scenario) for flag in ("true", "false"))
    assert free.metrics["tracking_ratio"] < 0.9
    assert bound.metrics["tracking_ratio"] == 1


def test_a_community_plans_with_its_pooled_battery():
    scenario = dfenv.load_scenario("community", {"community.apart": False})
    made = dfenv.plan("point-mpc", scenario, 5 * scenario.battery.capacity_kwh, today="2012-07-10")
    assert made.table["energy_kwh"].max() > scenario.battery.capacity_kwh


@pytest.mark.parametrize(("issued", "share"), [("11:00", "50%"), ("12:05", "0%")])
def test_a_plan_says_how_much_of_a_price_forecast_it_used(sites, issued, share):
    times = pd.date_range("2021-03-26", periods=12, freq="h", tz="Europe/Berlin")
    forecast = pd.DataFrame(
        {"target_time": times, "spot": 0.1}, pd.Index([f"2021-03-25 {issued}+01:00"] * 12, name="issue_time")
    )
    scenario = cut_at(sites, noon("2021-03-25"), **{"forecast.prices": f"file:path={sites.write(forecast)}"})
    assert any(
        f'"spot" gives {share} of tomorrow' in note for note in dfenv.plan("point-mpc", scenario, 5).notes
    )
