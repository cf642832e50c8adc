"""The tidy tables of homes, buildings, plants and cars, and of their weather."""

import json
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import pandas as pd

from dfenv.datasets.tables import Originals, Tables, timed

_HOMES = """
    013 014 020 033 035 038 039 056 069 073 074 075 082 087 088 101 104 106
    109 110 119 124 130 137 141 144 152 153 157 161 169 176 184 188 189 193
"""
HOMES = _HOMES.split()
"""The 36 of Ausgrid's 300 that dfenv's results rest on."""
BUILDINGS = range(1, 18)
PV_PLANTS = {"01": 20_000.0, "02": 17_000.0, "04": 20_000.0, "07": 20_000.0, "08": 20_000.0}
"""Each plant's capacity in kW, as PVOD states it. Plant 04 exceeds its own."""
CAMBRIDGE_BUILDINGS = tuple(f"b{number}" for number in (0, 2, 4, 5, 6, 11, 15, 21, 23, 24, 25, 26))


def _years(originals: Originals) -> Iterator[IO[bytes]]:
    """Members are read in place, so no name in an archive ever becomes a path."""
    for path in originals.values():
        if path.suffix != ".zip":
            with path.open("rb") as file:
                yield file
            continue
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if name.endswith(".csv") and not name.rpartition("/")[2].startswith("."):
                    with archive.open(name) as member:
                        yield member


def ausgrid(originals: Originals) -> Tables:
    """A row has a day of one channel in kWh: general and controlled load, or generation."""
    years = []
    for file in _years(originals):
        titled = not file.readline().lstrip(b'\xef\xbb\xbf"').startswith(b"Customer")
        file.seek(0)
        rows = pd.read_csv(file, skiprows=int(titled), dtype={"Row Quality": str})
        dates = rows.iloc[:, 4]
        days = pd.to_datetime(dates, format="%d/%m/%Y" if "/" in dates.iloc[0] else "%d-%b-%y")
        channels = np.where(rows["Consumption Category"] == "GG", "pv_kw", "load_kw")
        years.append(
            2
            * rows.iloc[:, 5:53].set_axis(range(48), axis=1).groupby([rows["Customer"], channels, days]).sum()
        )
    every = pd.concat(years).sort_index()

    def table(rows: pd.DataFrame) -> pd.DataFrame:
        days = rows.loc["load_kw"].index
        time = days.repeat(48) + pd.to_timedelta(np.tile(30 * np.arange(48), len(days)), "min")
        columns = {name: rows.loc[name].reindex(days).to_numpy().ravel() for name in ("load_kw", "pv_kw")}
        return timed(pd.DataFrame(columns, time).round(3))

    yield table(every.loc[109])
    yield table(every.groupby(level=[1, 2]).sum())
    yield from (table(every.loc[int(home)]) for home in HOMES)


def sydney_weather(originals: Originals) -> Tables:
    """On Ausgrid's clock, with always 48 values a day."""
    rows = pd.read_csv(*originals.values())
    wall = pd.to_datetime(rows["PeriodStart"]).dt.tz_convert("Australia/Sydney").dt.tz_localize(None)
    names = {"AirTemp": "temperature_c", "Ghi": "ghi_w_m2", "Dni": "dni_w_m2", "Dhi": "dhi_w_m2"}
    table = rows[list(names)].rename(columns=names).groupby(wall).mean()
    yield timed(
        table.reindex(pd.date_range("2010-07-01", "2013-06-30 23:30", freq="30min")).interpolate().round(1)
    )


def konstanz(originals: Originals) -> Tables:
    """Export and PV are negative there. The commercial site has a grid meter only from February 2016."""
    for site, first in (("residential4", None), ("industrial3", "2016-02-11 23:00")):
        rows = pd.read_parquet(originals[f"DE_KN_{site}_processed_data.parquet"])[first:]
        pv_kw = 0.0 - rows.filter(like=f"{site}_pv").sum(axis=1)
        yield timed(
            pd.DataFrame({"load_kw": rows.filter(like="_grid_").sum(axis=1) + pv_kw, "pv_kw": pv_kw}).round(3)
        )


def london(originals: Originals) -> Tables:
    rows = pd.read_excel(*originals.values(), usecols=["DateTime", "mean_all"]).dropna().set_index("DateTime")
    yield timed(pd.DataFrame({"load_kw": (1000 * rows["mean_all"]).round(2)}))


def pod(originals: Originals) -> Tables:
    demand, pv, weather = (
        pd.read_csv(originals[f"{name}_all.csv"], index_col=0, parse_dates=True).tz_localize("UTC")
        for name in ("demand", "pv", "weather")
    )
    powers_kw = 1000 * pd.DataFrame({"load_kw": demand["demand_MW"], "pv_kw": pv["pv_power_mw"]})
    yield timed(powers_kw.round(3).assign(irradiance_wm2=pv["irradiance_Wm-2"]))
    yield timed(weather[demand.index[0] :])


def citylearn(originals: Originals) -> Tables:
    """The files have no dates. Their months and weekdays fit the year from August 2016."""
    time = pd.date_range("2016-07-31 23:00", periods=8760, freq="h")
    buildings = json.loads(originals["schema.json"].read_text(encoding="utf-8"))["buildings"]
    for number in BUILDINGS:
        rows = pd.read_csv(originals[f"Building_{number}.csv"]).set_axis(time)
        pv_kw = (
            rows["solar_generation"]
            * buildings[f"Building_{number}"]["pv"]["attributes"]["nominal_power"]
            / 1000
        )
        yield timed(pd.DataFrame({"load_kw": rows["non_shiftable_load"], "pv_kw": pv_kw}).round(6))
    names = {"price_per_kwh": "pricing.csv", "co2_kg_per_kwh": "carbon_intensity.csv"}
    yield timed(
        pd.DataFrame({key: pd.read_csv(originals[name]).iloc[:, 0] for key, name in names.items()}).set_axis(
            time
        )
    )


def norway(originals: Originals) -> Tables:
    rows = pd.read_csv(*originals.values(), sep=";", decimal=",")
    times = {
        name: pd.to_datetime(rows[f"{name.replace('_', '')}_time"], format="ISO8601").dt.as_unit("us")
        for name in ("plug_in", "plug_out")
    }
    yield pd.DataFrame(
        {"location": rows["location"], "user": rows["user_id"], **times, "energy_kwh": rows["energy_session"]}
    )


def pvod(originals: Originals) -> Tables:
    """Output, forecast weather and observed weather, for one plant after another.

    PVOD states no issue times. Its forecasts jump at local midnight, so each local day is taken to be
    one run, issued at 12:00 UTC two days before.
    """
    forecast = {
        "nwp_globalirrad": "ghi",
        "nwp_directirrad": "direct",
        "nwp_temperature": "temperature",
        "nwp_humidity": "humidity",
        "nwp_windspeed": "wind",
    }
    observed = {"lmd_totalirrad": "ghi", "lmd_temperature": "temperature"}

    def weather(rows: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
        return timed(rows[list(names)].rename(columns=names).astype("float32"))

    for plant in PV_PLANTS:
        rows = pd.read_csv(originals[f"station{plant}.csv"], index_col=0, parse_dates=True).tz_localize("UTC")
        yield timed(pd.DataFrame({"pv_kw": 1000 * rows["power"]}))
        runs = weather(rows, forecast).rename(columns={"time": "target_time"})
        local_date = (runs["target_time"] + pd.Timedelta(hours=8)).dt.floor("D")
        runs.insert(0, "issue_time", (local_date - pd.Timedelta(hours=36)).dt.as_unit("us"))
        yield runs
        yield weather(rows, observed)


def heftcom(originals: Originals) -> Tables:
    """Wind and PV as one plant, without the system operator's balancing orders.

    Team GEB's arrays have no stamps and begin with the contest. They forecast the output in MWh, and the
    day-ahead price minus the imbalance price.
    """
    rows = pd.read_csv(originals["Energy_Data_20240119_20240519.csv"], index_col=0, parse_dates=True)
    forecast_mwh, spread = (
        np.load(originals[name], allow_pickle=False) for name in ("power_pred.npy", "pd_pred.npy")
    )
    contest = pd.date_range("2024-02-19 23:00", periods=len(forecast_mwh), freq="30min", tz="UTC")
    bid_mwh = np.clip(forecast_mwh + 7 * spread, 0, 1800)
    columns = {
        "output_kw": 1000 * (rows["Wind_MW"] - 2 * rows["boa_MWh"] + rows["Solar_MW"]),
        "day_ahead": rows["DA_Price"] / 1000,
        "imbalance": rows["SS_Price"] / 1000,
        "geb_forecast_kw": pd.Series(2000 * forecast_mwh, contest),
        "geb_bid_kw": pd.Series(2000 * bid_mwh, contest),
    }
    yield timed(pd.DataFrame(columns, rows.index))


def cambridge(originals: Originals) -> Tables:
    """The originals have zeros for missing readings."""
    for building in CAMBRIDGE_BUILDINGS:
        rows = pd.concat(
            pd.read_csv(originals[f"{building}_{year}.csv"], index_col=0, parse_dates=True)
            for year in (2022, 2023)
        ).tz_localize("UTC")
        load_kw = rows["equipment load [kWh]"].astype("float32")
        yield timed(pd.DataFrame({"load_kw": load_kw.mask(load_kw == 0)}))
