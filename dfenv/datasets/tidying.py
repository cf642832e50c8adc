"""From each data set's originals to its tidy files: stamps at an interval's start, and power in kW."""

import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

Originals = Mapping[str, Path]
Tables = Iterator[pd.DataFrame]

_HOMES = """
    013 014 020 033 035 038 039 056 069 073 074 075 082 087 088 101 104 106
    109 110 119 124 130 137 141 144 152 153 157 161 169 176 184 188 189 193
"""
HOMES = _HOMES.split()
"""The 36 of Ausgrid's 300 that dfenv's results rest on."""
BUILDINGS = range(1, 18)


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(table.index.as_unit("us")).rename_axis(index="time", columns=None).reset_index()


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


def _ausgrid(originals: Originals) -> Tables:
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
        return _timed(pd.DataFrame(columns, time).round(3))

    yield table(every.loc[109])
    yield table(every.groupby(level=[1, 2]).sum())
    yield from (table(every.loc[int(home)]) for home in HOMES)


def _sydney_weather(originals: Originals) -> Tables:
    """On Ausgrid's clock, with always 48 values a day."""
    rows = pd.read_csv(*originals.values())
    wall = pd.to_datetime(rows["PeriodStart"]).dt.tz_convert("Australia/Sydney").dt.tz_localize(None)
    names = {"AirTemp": "temperature_c", "Ghi": "ghi_w_m2", "Dni": "dni_w_m2", "Dhi": "dhi_w_m2"}
    table = rows[list(names)].rename(columns=names).groupby(wall).mean()
    yield _timed(
        table.reindex(pd.date_range("2010-07-01", "2013-06-30 23:30", freq="30min")).interpolate().round(1)
    )


def _konstanz(originals: Originals) -> Tables:
    """Export and PV are negative there. The commercial site has a grid meter only from February 2016."""
    for site, first in (("residential4", None), ("industrial3", "2016-02-11 23:00")):
        rows = pd.read_parquet(originals[f"DE_KN_{site}_processed_data.parquet"])[first:]
        pv_kw = 0.0 - rows.filter(like=f"{site}_pv").sum(axis=1)
        yield _timed(
            pd.DataFrame({"load_kw": rows.filter(like="_grid_").sum(axis=1) + pv_kw, "pv_kw": pv_kw}).round(3)
        )


def _london(originals: Originals) -> Tables:
    rows = pd.read_excel(*originals.values(), usecols=["DateTime", "mean_all"]).dropna().set_index("DateTime")
    yield _timed(pd.DataFrame({"load_kw": (1000 * rows["mean_all"]).round(2)}))


def _named(originals: Originals, part: str) -> list[Path]:
    return sorted(path for name, path in originals.items() if part in name)


def _germany(originals: Originals) -> Tables:
    """The rows run without a gap from the start of 2016. Imbalance prices end with November 2017."""

    def read(part: str, step: str) -> pd.DataFrame:
        rows = pd.concat(
            pd.read_csv(path, sep=";", na_values="-", thousands=",") for path in _named(originals, part)
        )
        return rows.set_axis(pd.date_range("2015-12-31 23:00", periods=len(rows), freq=step, tz="UTC"))

    balancing = read("Balancing", "15min")[:"2017-11-30 22:45"]
    day_ahead = read("Day-ahead", "h").iloc[:, 2].reindex(balancing.index, method="ffill")
    prices = pd.DataFrame({"day_ahead": day_ahead, "imbalance": balancing.iloc[:, 3]}) / 1000
    yield _timed(prices.round(5).assign(system_imbalance_mwh=balancing.iloc[:, 2].astype(float)))


def _netherlands(originals: Originals) -> Tables:
    """The day-ahead column of the imbalance files is shifted by hours, so that of its own files is taken."""

    def read(part: str) -> pd.DataFrame:
        rows = pd.concat(pd.read_csv(path, index_col=0) for path in _named(originals, part))
        return rows.groupby(pd.to_datetime(rows.index, utc=True)).first()

    imbalance = read("_imb_")
    day_ahead = read("DA_prices")["DA_price"].reindex(imbalance.index, method="ffill")
    columns = {
        "day_ahead": day_ahead,
        "imbalance_long": imbalance["Long"],
        "imbalance_short": imbalance["Short"],
    }
    yield _timed((pd.DataFrame(columns) / 1000).round(5))


def _pod(originals: Originals) -> Tables:
    demand, pv, weather = (
        pd.read_csv(originals[f"{name}_all.csv"], index_col=0, parse_dates=True).tz_localize("UTC")
        for name in ("demand", "pv", "weather")
    )
    powers_kw = 1000 * pd.DataFrame({"load_kw": demand["demand_MW"], "pv_kw": pv["pv_power_mw"]})
    yield _timed(powers_kw.round(3).assign(irradiance_wm2=pv["irradiance_Wm-2"]))
    yield _timed(weather[demand.index[0] :])


def _citylearn(originals: Originals) -> Tables:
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
        yield _timed(pd.DataFrame({"load_kw": rows["non_shiftable_load"], "pv_kw": pv_kw}).round(6))
    names = {"price_per_kwh": "pricing.csv", "co2_kg_per_kwh": "carbon_intensity.csv"}
    yield _timed(
        pd.DataFrame({key: pd.read_csv(originals[name]).iloc[:, 0] for key, name in names.items()}).set_axis(
            time
        )
    )


def _norway(originals: Originals) -> Tables:
    rows = pd.read_csv(*originals.values(), sep=";", decimal=",")
    times = {
        name: pd.to_datetime(rows[f"{name.replace('_', '')}_time"], format="ISO8601").dt.as_unit("us")
        for name in ("plug_in", "plug_out")
    }
    yield pd.DataFrame(
        {"location": rows["location"], "user": rows["user_id"], **times, "energy_kwh": rows["energy_session"]}
    )


class Tidy(NamedTuple):
    files: tuple[str, ...]
    """Within the data folder."""
    make: Callable[[Originals], Tables]
    """Gives a table for each of those."""


HOME_FILES = tuple(f"ausgrid/homes/{home}.parquet" for home in HOMES)
BUILDING_FILES = tuple(f"citylearn/building{number}.parquet" for number in BUILDINGS)
TIDY = {
    "ausgrid": Tidy(("ausgrid/home109.csv", "ausgrid/sum_of_300_homes.csv", *HOME_FILES), _ausgrid),
    "sydney-weather": Tidy(("ausgrid/weather.csv",), _sydney_weather),
    "konstanz": Tidy(("germany/household.csv", "germany/commercial.csv"), _konstanz),
    "london": Tidy(("london/500_homes.csv",), _london),
    "germany-2016-2017": Tidy(("markets/de_2016_2017.parquet",), _germany),
    "netherlands-2023-2024": Tidy(("markets/nl_2023_2024.parquet",), _netherlands),
    "pod-2021": Tidy(("pod/site.parquet", "pod/weather.parquet"), _pod),
    "citylearn-2022": Tidy((*BUILDING_FILES, "citylearn/tariff.parquet"), _citylearn),
    "norway-charging": Tidy(("cars/norway_sessions.parquet",), _norway),
}
