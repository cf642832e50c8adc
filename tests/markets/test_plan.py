"""Tomorrow's schedule, and what a battery is worth."""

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


def test_the_worth_of_the_battery_is_the_difference_of_two_bills(sites):
    scenario = sites.scenario(TABLE, MARKET)
    printed = command(
        sites, scenario, "study", "value", "--battery-price", 5000, "--out", sites.folder / "value"
    )
    without, with_it = dfenv.benchmark(["no-battery", "expected-cost"], scenario)["total_cost_per_day"]
    battery = printed["table"][0]
    assert battery["a year"] == pytest.approx(365.25 * (without - with_it))
    assert battery["payback, years"] == pytest.approx(5000 / battery["a year"])
    assert len(printed["table"]) == 5
