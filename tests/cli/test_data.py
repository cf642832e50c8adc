import json

import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.cli.flags import READING
from dfenv.schema.scenario import ReadingOptions
from tests.support import random_table


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dfenv_json(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_every_reading_key_has_a_flag():
    assert set(READING) == set(ReadingOptions.model_fields)


@pytest.mark.parametrize("clean", ["clean.csv", "clean.parquet"])
def test_a_messy_file_runs_like_its_clean_one(tmp_path, clean):
    table = random_table(days=35).tz_localize("America/Denver", nonexistent="NaT").tz_localize(None)
    (1000 * table.load_kw[table.index.notna()]).rename("Wert").to_csv(
        "messy.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    )
    shown = CliRunner().invoke(app, ["data", "messy.csv", "--unit", "Wh", "--out", clean])
    assert f"{table.load_kw[table.index.notna()].sum():,.3f} kWh" in shown.stdout
    assert imread(next(tmp_path.glob("runs/*/data.png"))).std() > 0
    (tmp_path / "own.toml").write_text('[data]\nfiles = "messy.csv"\nunit = "Wh"')
    runs = [
        dfenv_json("run", *source, "--agent", "point-mpc")
        for source in (["--data", "messy.csv", "--unit", "Wh"], ["own.toml"], ["--data", clean])
    ]
    costs = [run["agents"]["point-mpc"]["total_cost_per_day"] for run in runs]
    assert costs == pytest.approx([costs[0]] * 3)


def test_the_clean_file_never_replaces_its_source(sites):
    path = sites.write(random_table())
    result = CliRunner().invoke(app, ["data", str(path), "--out", str(path)])
    assert result.exit_code == 2
    assert "spot" in pd.read_csv(path)


@pytest.mark.parametrize(
    ("name", "flags", "expected", "noted"),
    [
        (
            "ausgrid_original_layout",
            [],
            {"load_kwh": 45.120, "pv_kwh": 18.559, "step_minutes": 30},
            "end of their interval",
        ),
        (
            "enphase",
            [],
            {"load_kwh": 5688.541, "pv_kwh": 6167.326, "start": "2022-10-12T00:00:00+02:00"},
            "month first",
        ),
        ("green_button", [], {"load_kwh": 3103.11}, "North America"),
        ("homewizard", [], {"import_kwh": 1356.427, "export_kwh": 861.118, "net_kwh": 495.309}, ""),
        ("home_assistant", [], {"export_kwh": 2614.347}, "falls 2 times, by up to 142"),
        ("home_assistant", [], {}, "holds no load"),
        (
            "nem12",
            [],
            {"load_kwh": 2720.243, "start": "2013-12-02T00:00:00", "end": "2014-12-02T00:00:00"},
            "",
        ),
        ("entsoe_prices", [], {"mean_price_per_kwh": 0.095827}, ""),
        ("smard_prices", ["--price-column", "DE/AT/LU"], {"mean_price_per_kwh": 0.033237}, "decimal comma"),
    ],
)
def test_real_exports(real_data, name, flags, expected, noted):
    summary = dfenv_json("data", real_data / f"exports/{name}.csv", *flags)
    for key, value in expected.items():
        assert summary[key] == (value if isinstance(value, str) else pytest.approx(value, rel=2e-5))
    assert noted in " ".join(summary["notes"])


def test_real_prices_have_their_hours_and_ask_for_a_zone(real_data):
    entsoe = dfenv.read_data(real_data / "exports/entsoe_prices.csv")["price_per_kwh"]
    assert (len(entsoe), entsoe.min()) == (8760, -0.5)
    assert len(dfenv.read_data(real_data / "exports/smard_prices.csv", price_column="DE/AT/LU")) == 2464
    with pytest.raises(dfenv.InputError, match=r"DE/AT/LU.*Which zone\? Pass --price-column"):
        dfenv.read_data(real_data / "exports/smard_prices.csv")


@pytest.mark.parametrize("name", ["enphase", "green_button", "homewizard", "nem12"])
def test_real_exports_run(real_data, name):
    agents = dfenv_json("run", "--data", real_data / f"exports/{name}.csv")["agents"]
    assert 0 < agents["expected-cost"]["score"] < 1


@pytest.mark.parametrize("zone", [[], ["--timezone", "Europe/Berlin"]])
def test_the_german_household_runs_with_german_prices(real_data, zone):
    files = [
        "--data",
        real_data / "germany/household.csv",
        "--prices",
        real_data / "germany/day_ahead_prices.csv",
    ]
    run = dfenv_json("run", "spot-market", *files, *zone, "--agent", "no-battery", "--out", "out")
    table = pd.read_parquet("out/trajectories.parquet").set_index("time").tz_convert("UTC")
    price = pd.read_csv(files[3], index_col=0, parse_dates=True)["price_per_kwh"][table.index]
    assert run["agents"]["no-battery"]["days"] == 365
    assert table["total_cost"].to_numpy() == pytest.approx(
        (table.grid_kw * (price + 0.1 * (table.grid_kw > 0))).to_numpy()
    )
