"""The net-load model, on a synthetic home and on a real one."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.data.assembly import load_site
from dfenv.net_load.pv import Panels, Sky, find_panels
from tests.support import PLACE, random_table, random_weather

pytest.importorskip("torch")
pvlib = pytest.importorskip("pvlib")
PANELS = Panels(3.0, 30.0, 150.0)
KNOWN = "pv_peak_kw=3,tilt=30,azimuth=150"


@pytest.fixture
def home(sites):
    """Makes the scenario of the meter's columns; and has the hidden load and PV."""
    weather = random_weather(days=120)
    given = {"data.weather": sites.write(weather), "place": PLACE}

    def scenario(table):
        return dfenv.load_scenario("managed-home", {"data.files": sites.write(table), **given})

    evening = np.exp(-0.5 * ((weather.index.hour - 19) / 2.5) ** 2)
    table = pd.DataFrame(
        {"load_kw": np.random.default_rng(0).gamma(12, (0.3 + 0.7 * evening) / 12)}, weather.index
    )
    table["pv_kw"] = Sky(load_site(scenario(table)), **PLACE).power_kw(PANELS)[: len(table)]
    return scenario, table


def managed(agent, scenario):
    runs = (dfenv.evaluate(agent, scenario, split=split) for split in ("train", "validation", "test"))
    return pd.concat(run.trajectory for run in runs)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors.dropna())))


def test_level_panels_give_pvwatts_by_hand(sites):
    weather = random_weather(days=3).assign(ghi=500.0, dni=0.0, dhi=500.0, temperature=25.0)
    site = load_site(sites.scenario(weather[[]].assign(load_kw=1.0), {"data.weather": sites.write(weather)}))
    cells_c = 25 + 500 / (25 + 6.84)  # Faiman's model, in a wind of 1 m/s
    expected_kw = 4 * 0.5 * (1 - 0.004 * (cells_c - 25)) * 0.96
    assert Sky(site, **PLACE).power_kw(Panels(4, 0, 180))[[0, 12]] == pytest.approx([0, expected_kw])


def test_the_search_finds_the_panels(home):
    scenario, table = home

    def found(meter):
        site = load_site(scenario(meter))
        return find_panels(site, Sky(site, **PLACE), np.ones(site.days, bool), None, None, None)

    assert found(table) == pytest.approx(PANELS)
    peak_kw, tilt, azimuth = found((table["load_kw"] - table["pv_kw"]).rename("net_kw").to_frame())
    assert (peak_kw, tilt, azimuth) == (
        pytest.approx(3, rel=0.05),
        pytest.approx(30, abs=10),
        pytest.approx(150, abs=15),
    )


@pytest.mark.parametrize(
    ("agent", "strategy"),
    [("economic-mpc:form=paper", "cheapest-late"), ("self-consumption", "self-consumption")],
)
def test_from_the_net_meter_it_finds_the_strategy_and_the_hidden_states(home, agent, strategy):
    scenario, table = home
    truth = managed(agent, scenario(table))
    metered = scenario(truth[["grid_kw"]].set_axis(["net_kw"], axis=1))
    found = dfenv.hindcast(f"net-load:{KNOWN},updates=120", metered)
    assert f'"{strategy}"' in " ".join(found.attrs["notes"])
    np.testing.assert_allclose(
        found.eval("load_kw - pv_kw + battery_kw + rest_kw"), found["mean_kw"], atol=1e-5
    )
    for name in ("load_kw", "energy_kwh"):
        assert rmse(found[name] - truth[name]) < 0.8 * truth[name].std()
    others = [dfenv.hindcast(spec, metered) for spec in ("net-load:physics=false,updates=120", "persistence")]
    ours, direct, naive = (rmse(each["mean_kw"] - each["actual_kw"]) for each in (found, *others))
    assert ours < min(direct, 0.75 * naive)


def test_the_command_shows_its_progress_and_the_hidden_estimates(home, tmp_path, monkeypatch):
    monkeypatch.setattr("dfenv.cli.terminal.LOG_SECONDS", 0)
    scenario, spec = home[0](home[1]), f"net-load:{KNOWN},strategy=self-consumption,updates=20"
    files = ["--data", str(scenario.data.files[0]), "--weather", str(scenario.data.weather[0])]
    place = [f"--set=place.{key}={value}" for key, value in PLACE.items()]
    result = CliRunner().invoke(
        app,
        ["forecast", "managed-home", *files, *place, "--forecast", spec, "--json", "--out", str(tmp_path)],
    )
    assert "Training net-load: 50%" in result.stderr
    parts = json.loads(result.stdout)["forecasts"][spec]["parts"]
    assert {name: len(values) for name, values in parts.items()} == dict.fromkeys(
        ["load_kw", "pv_kw", "battery_kw", "rest_kw", "energy_kwh"], 168
    )


@pytest.mark.parametrize(
    ("spec", "overrides", "message"),
    [
        ("net-load", {}, "place.latitude"),
        ("net-load", {"place": PLACE}, "--weather"),
        ("net-load:strategy=cheapest", {}, "Did you mean"),
        ("net-load:tilt=120", {}, "tilt must be"),
    ],
)
def test_what_it_lacks_is_named(sites, spec, overrides, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.hindcast(spec, sites.random(overrides=overrides))


@pytest.mark.parametrize("tariff", [{"export_price": 0.08}, {"import_price": "spot", "export_price": "spot"}])
def test_it_runs_under_tariffs_that_are_not_convex(sites, tariff):
    given = {"data.weather": sites.write(random_weather(40)), "place": PLACE, "tariff": tariff}
    scenario = dfenv.load_scenario(
        "managed-home", {"data.files": sites.write(random_table(days=40)), **given}
    )
    found = dfenv.hindcast(f"net-load:{KNOWN},strategy=cheapest-late,updates=20", scenario)
    assert found["energy_kwh"].between(0, 5).all()
    assert ("prices as known" in " ".join(found.attrs["notes"])) == ("import_price" in tariff)
