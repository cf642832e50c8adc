"""A site of many meters."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.data.assembly import load_site
from tests.support import constant_table


def site_of(meters, **overrides):
    return load_site(dfenv.load_scenario("household", {"data.meters": meters, **overrides}))


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "homes [1]").mkdir()
    constant_table(1.0, 0.25, days=30).to_csv(folder / "a.csv")
    constant_table(2.0, days=28)[["load_kw"]].resample("15min").ffill().reindex(
        pd.date_range("2021-03-01", periods=28 * 96, freq="15min", name="time"), method="ffill"
    ).mul(250).set_axis(["Verbrauch Wh"], axis=1).to_csv(folder / "b.csv")
    (folder / ".DS_Store").write_text("")
    return folder


def test_meters_of_any_form_add_up_over_the_days_that_they_share(folder):
    site = site_of(folder, **{"data.pv_scale": 2})
    assert (site.days, site.synthetic) == (28, False)
    assert [set(each) for each in (site.load_kw, site.pv_kw, *site.meters.values())] == [
        {3},
        {0.5},
        {0.5},
        {2},
    ]
    assert list(site.until(5).meters) == ["a", "b"]


def test_a_pattern_a_list_and_a_scenario_file_name_the_same_meters(folder, monkeypatch):
    monkeypatch.chdir(folder)
    (path := folder.parent / "many.toml").write_text(f'[data]\nmeters = "{folder.name}"')
    sites = [site_of("*.csv"), site_of(["a.csv", "b.csv"]), load_site(dfenv.load_scenario(path))]
    assert len({site.fingerprint for site in sites}) == 1


def test_the_homes_of_one_file_can_each_be_a_meter(tmp_path):
    rows = pd.concat({home: constant_table(home) for home in (1, 2, 3)}, names=["customer"])
    rows.to_csv(path := tmp_path / "all.csv")
    site = site_of(path, **{"data.home": [1, 3]})
    assert {name: set(values) for name, values in site.meters.items()} == {"1": {1}, "3": {3}}
    with pytest.raises(dfenv.InputError, match="List the homes"):
        site_of(path, **{"data.home": "all"})


@pytest.mark.parametrize(("missing", "invented"), [(1, 0), (2, 1)])
def test_a_day_counts_while_a_tenth_of_the_meters_at_most_has_a_gap(tmp_path, missing, invented):
    for home in range(12):
        table = constant_table()
        table.loc["2021-03-04"] = np.nan if home < missing else table.loc["2021-03-04"]
        table.to_csv(tmp_path / f"{home}.csv")
    site = site_of(tmp_path)
    assert (site.invented.sum(), set(site.load_kw)) == (invented, {12})
    assert any("meter 0" in note for note in site.notes)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"data.meters": "none/*.csv"}, "no such file"),
        ({"data.meters": ["a.csv", "*.csv"]}, "a.csv twice"),
        ({"data.meters": "*.csv", "data.files": "a.csv"}, "either files"),
        ({"data.meters": ["a.csv", "../roof.csv"]}, "roof holds no load"),
        ({"data.meters": ["a.csv", "../later.csv"]}, "meter later 2022-03-01"),
    ],
)
def test_bad_meters_are_named(folder, monkeypatch, overrides, message):
    monkeypatch.chdir(folder)
    constant_table(pv_kw=1)[["pv_kw"]].to_csv("../roof.csv")
    constant_table().shift(365, "D").to_csv("../later.csv")
    with pytest.raises(dfenv.InputError, match=message):
        load_site(dfenv.load_scenario("household", overrides))


def test_a_run_and_a_sweep_take_meters(folder, tmp_path):
    given = ["--meters", str(folder), "--agent", "no-battery", "--json", "--out", str(tmp_path / "out")]
    run = json.loads(CliRunner().invoke(app, ["run", *given]).stdout)
    assert run["agents"]["no-battery"]["peak_kw"] == 2.75
    assert CliRunner().invoke(app, ["sweep", *given, "--workers", "1"]).exit_code == 0
    assert list(pd.read_parquet(tmp_path / "out/results.parquet")["peak_kw"]) == [2.75]


def test_meters_whose_clocks_cannot_be_aligned_ask_for_the_zone(tmp_path):
    table = constant_table(days=20).tz_localize("UTC").tz_convert("America/Chicago")
    table.tz_localize(None).to_csv(
        tmp_path / "a.csv"
    )  # its clock changes tell the country, but not the offset
    table.to_csv(tmp_path / "b.csv")
    with pytest.raises(dfenv.InputError, match="--timezone"):
        site_of(tmp_path)
    assert set(site_of(tmp_path, **{"data.timezone": "America/Chicago"}).load_kw) == {2}
