"""What no site does is repaired with a warning, or refused."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app

TIME = pd.date_range("2023-05-13", periods=40 * 24, freq="h", name="time")
LOAD = pd.Series(np.random.default_rng(0).gamma(3, 0.25, len(TIME)), TIME)
PV = pd.Series(4 * np.maximum(np.sin((TIME.hour - 6) * np.pi / 12), 0), TIME).round(3)


def read(columns, **options):
    table = dfenv.read_data(pd.DataFrame(columns), **options)
    return table, " ".join(note for note in table.attrs["notes"] if "check this" in note)


def test_a_sound_site_has_no_warning():
    assert read({"Load kW": LOAD, "PV kW": PV})[1] == ""


def test_a_value_hundreds_of_times_the_usual_is_a_gap():
    table, warnings = read({"Load kW": LOAD.mask(TIME[50] == TIME, 65535)})
    np.testing.assert_allclose(table["load_kw"], LOAD.mask(TIME[50] == TIME))
    assert table.attrs["totals"]["load_kwh"] == pytest.approx(LOAD.drop(TIME[50]).sum())
    assert "6.554e+04 kW" in warnings


def test_a_car_at_an_idle_house_is_no_spike():
    load = (LOAD / 100).mask(TIME[50] == TIME, 22)
    np.testing.assert_allclose(read({"Load kW": load})[0]["load_kw"], load)


@pytest.mark.parametrize("days", [2, 20])
def test_a_unit_that_changes_is_refused(days):
    with pytest.raises(dfenv.InputError, match="unit"):
        read({"Load kW": LOAD.where(TIME[24 * days] <= TIME, 1000 * LOAD)})


def test_a_register_that_comes_back_days_later_counted_only_the_difference():
    readings = 5000 + LOAD.cumsum()
    readings.iloc[100:200] = 0
    table, _ = read({"Import kWh": readings})
    assert table.attrs["totals"]["load_kwh"] == pytest.approx(LOAD.iloc[1:].sum())
    assert table["load_kw"].isna().sum() == 101


def test_a_disordered_register_is_not_added_up():
    readings = 5000 + LOAD.cumsum() - 3 * (np.arange(len(TIME)) % 10 == 0)
    with pytest.raises(dfenv.InputError, match="--cumulative true"):
        read({"Import kWh": readings})


def test_a_load_that_is_negative_every_noon_is_net():
    table, warnings = read({"Consumed kW": LOAD - PV, "PV kW": PV})
    np.testing.assert_allclose(table["net_kw"], LOAD - PV)
    assert "negative around noon" in warnings


@pytest.mark.parametrize(("pv", "cause"), [(PV + LOAD, "at night"), (np.roll(PV, 9), "off the sun")])
def test_pv_keeps_to_the_sun(pv, cause):
    with pytest.raises(dfenv.InputError, match=cause):
        read({"Load kW": LOAD, "Solar kW": pv})
    assert cause in read({"Load kW": LOAD, "Solar kW": pv}, pv_column="Solar")[1]
    assert cause in read({"load_kw": LOAD, "pv_kw": pv})[1]


def test_a_load_that_is_only_a_part_of_the_site_does_not_balance():
    grid = {"Import kW": (3 * LOAD - PV).clip(lower=0), "Export kW": (PV - 3 * LOAD).clip(lower=0)}
    columns = {"Consumption kW": LOAD, "PV kW": PV, **grid}
    with pytest.raises(dfenv.InputError, match="pass --import-column NAME --export-column NAME"):
        read(columns)
    table, _ = read(columns, import_column="Import kW", export_column="Export kW")
    np.testing.assert_allclose(table["net_kw"], 3 * LOAD - PV, atol=1e-9)


def test_days_of_exact_zeros_are_not_measured_unless_the_file_is_tidy():
    dead = (TIME.day == 20) | (TIME.day == 21)
    table, warnings = read({"Load kW": LOAD.mask(dead, 0)})
    np.testing.assert_allclose(table["load_kw"], LOAD.mask(dead))
    assert "exactly zero" in warnings
    np.testing.assert_allclose(read({"load_kw": LOAD.mask(dead, 0)})[0]["load_kw"], LOAD.mask(dead, 0))
    assert read({"load_kw": 0 * LOAD})[1] == ""


def test_a_channel_that_covers_a_part_of_the_span_is_named():
    assert "pv covers only 2023-06-01" in read({"Load kW": LOAD, "PV kW": PV["2023-06-01":]})[1]


def test_a_run_shows_warnings_above_its_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOAD.mask(TIME.day == 20, 0).to_frame("Load kW").to_csv("meter.csv")
    output = CliRunner().invoke(app, ["run", "--data", "meter.csv", "--agent", "no-battery"]).stdout
    assert output.count("exactly zero") == 1
    assert output.index("exactly zero") < output.index("Cost/day")
