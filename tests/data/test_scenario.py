import datetime as dt

import pydantic
import pytest

import dfenv
from dfenv.data.assembly import load_site
from dfenv.data.splits import split_days
from tests.support import constant_table


def test_the_defaults_are_werlings():
    scenario = dfenv.load_scenario("household")
    assert (scenario.battery.capacity_kwh, scenario.battery.power_kw) == (19.5, 5)
    assert (scenario.tariff.import_price, scenario.tariff.export_price) == (0.3, 0.15)
    assert scenario.market.gate_closure == dt.time(12)


def test_a_scenario_is_a_frozen_value():
    scenario = dfenv.load_scenario("household", {"battery.capacity_kwh": 13.5})
    assert hash(scenario) == hash(
        dfenv.load_scenario(dfenv.load_scenario(), {"battery": {"capacity_kwh": 13.5}})
    )
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        scenario.battery.capacity_kwh = 1


def test_a_file_extends_another_and_its_paths_are_relative_to_it(tmp_path):
    (tmp_path / "sites").mkdir()
    (tmp_path / "sites/base.toml").write_text('[data]\nfiles = ["meter.csv"]\n[battery]\npower_kw = 3')
    (tmp_path / "big.toml").write_text('extends = "sites/base.toml"\n[battery]\ncapacity_kwh = 40')
    scenario = dfenv.load_scenario(tmp_path / "big.toml")
    assert scenario.data.files == (tmp_path / "sites/meter.csv",)
    assert (scenario.name, scenario.battery.capacity_kwh, scenario.battery.power_kw) == ("big", 40, 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors_load(tmp_path, encoding):
    (path := tmp_path / "a.toml").write_bytes(
        'name = "Süd"\r\n[time]\r\ntest_start = 2012-07-01\r\n'.encode(encoding)
    )
    scenario = dfenv.load_scenario(path)
    assert (scenario.name, scenario.time.test_start) == ("Süd", dt.date(2012, 7, 1))


def test_a_price_file_sets_the_prices_left_open():
    scenario = dfenv.load_scenario("household", {"data.prices": "prices.csv", "tariff.export_price": 0.08})
    assert (scenario.tariff.import_price, scenario.tariff.export_price) == ("price_per_kwh", 0.08)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("battery.capacity", 5, 'Unknown key "battery.capacity". Did you mean "battery.capacity_kwh"'),
        ("batery.power_kw", 5, 'Did you mean "battery.power_kw"'),
        ("tariff.imbalance_factor", 5, 'Did you mean "market.imbalance_factor"'),
        ("battery", 5, '"battery" is a section'),
        (
            "battery.capacity_kwh",
            -1,
            "battery.capacity_kwh cannot be -1: it must be greater than or equal to 0",
        ),
        ("battery.capacity_kwh", "big", "cannot be 'big': it must be a finite number"),
        ("battery.power_kw", float("nan"), "it must be a finite number"),
        ("battery.charge_efficiency", 95, "less than or equal to 1"),
        ("time.step_minutes", 45, "it must divide the hour"),
        ("time.test_start", 2012, "a date such as 2012-07-01"),
        ("tariff.import_price", [0.1, 0.2], "24 hourly numbers"),
        ("market.gate_closure", "noon", 'such as "12:00"'),
        ("market.gate_closure", "12:30", "must fall on a step of 60 minutes"),
        ("data.timezone", "Berlin", "IANA time zone"),
    ],
)
def test_a_wrong_key_or_value_names_its_fix(key, value, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.load_scenario("household", {key: value})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[battery\n", "a.toml: not valid TOML.*line 1"),
        ("format = 2", "Upgrade dfenv"),
        ('extends = "a.toml"', "leads back to this file"),
        ('extends = "houshold"', 'Did you mean "household"'),
        ("[grid]\ncurtail = true", 'a.toml: Unknown key "grid.curtail"'),
    ],
)
def test_a_wrong_file_names_its_fix(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.load_scenario(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("days", "test"), [(1096, range(731, 1096)), (730, range(365, 730)), (400, range(300, 400))]
)
def test_the_test_is_the_last_year_of_two_or_else_the_last_quarter(sites, days, test):
    scenario = sites.scenario(constant_table(days=days))
    splits = split_days(load_site(scenario), scenario.time)
    assert splits.test == test
    assert [*splits.train, *splits.validation] == list(range(2, test.start))


@pytest.mark.parametrize(
    ("days", "overrides", "message"),
    [
        (3, {}, "Too little data: site0.csv covers 3 whole days"),
        (12, {}, "Too little data: site0.csv has 9 days before the test"),
        (30, {"time.test_start": "2030-01-01"}, "covers 30 whole days, 2021-03-01 to 2021-03-30"),
        (30, {"time.test_start": "2021-03-01"}, "Set time.test_start to 2021-03-03 or later"),
    ],
)
def test_too_little_data_says_so(sites, days, overrides, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.evaluate("point-mpc", sites.scenario(constant_table(days=days), overrides))
