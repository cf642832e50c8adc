"""The tidy tables of markets: prices for a kWh, in UTC."""

import json
from pathlib import Path

import pandas as pd

from dfenv.datasets.tables import Originals, Tables, timed

_UTC_PLUS_ONE = "Etc/GMT-1"


def _named(originals: Originals, part: str) -> list[Path]:
    return sorted(path for name, path in originals.items() if part in name)


def germany_2016_2017(originals: Originals) -> Tables:
    """The rows run without a gap from the start of 2016. Imbalance prices end with November 2017."""

    def read(part: str, step: str) -> pd.DataFrame:
        rows = pd.concat(
            pd.read_csv(path, sep=";", na_values="-", thousands=",") for path in _named(originals, part)
        )
        return rows.set_axis(pd.date_range("2015-12-31 23:00", periods=len(rows), freq=step, tz="UTC"))

    balancing = read("Balancing", "15min")[:"2017-11-30 22:45"]
    day_ahead = read("Day-ahead", "h").iloc[:, 2].reindex(balancing.index, method="ffill")
    prices = pd.DataFrame({"day_ahead": day_ahead, "imbalance": balancing.iloc[:, 3]}) / 1000
    yield timed(prices.round(5).assign(system_imbalance_mwh=balancing.iloc[:, 2].astype(float)))


def netherlands(originals: Originals) -> Tables:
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
    yield timed((pd.DataFrame(columns) / 1000).round(5))


def _smard_day_ahead(originals: Originals, time: pd.DatetimeIndex) -> pd.Series:
    """Each hour's price for a MWh, held over its quarters."""
    hours = pd.concat(
        pd.Series(dict(json.loads(path.read_text(encoding="utf-8"))["series"]))
        for path in _named(originals, "day_ahead")
    )
    return hours.set_axis(pd.to_datetime(hours.index, unit="ms", utc=True)).reindex(time, method="ffill")


def germany_2021_2022(originals: Originals) -> Tables:
    """The intraday files are on UTC+1 all year, and the second runs into 2023."""
    names = {
        "Intraday Auction 15 minute call": "intraday_auction",
        "Intraday Continuous 15 minutes ID1-Price": "intraday_id1",
    }
    rows = pd.concat(pd.read_csv(path, index_col=0) for path in _named(originals, "electricity_prices"))
    stamps = pd.to_datetime(rows.index, format="%d/%m/%Y %H:%M").tz_localize(_UTC_PLUS_ONE)
    prices = rows[list(names)].rename(columns=names).set_axis(stamps)[stamps.year < 2023].tz_convert("UTC")
    prices.insert(0, "day_ahead", _smard_day_ahead(originals, prices.index))
    yield timed(prices / 1000)


def germany_2024(originals: Originals) -> Tables:
    """The workbook's quarter-hourly "day-ahead" prices are taken to be the first intraday auction's.

    Reserves are sold in blocks of four hours on the wall clock. FCR's price is for a block, and aFRR's
    is taken to be for an hour; the table has both for a kW and an hour.
    """
    with pd.ExcelFile(originals["TechArena2025_ElectricityPriceData_v2.xlsx"]) as workbook:

        def read(sheet: str, title_rows: int, clock: str) -> pd.DataFrame:
            rows = pd.read_excel(workbook, sheet, skiprows=title_rows, usecols="A:C").dropna(
                subset="Timestep"
            )
            # The stamps drift by up to ten seconds over the year.
            stamps = pd.DatetimeIndex(rows.pop("Timestep")).round("15min")
            return rows.set_axis(stamps.tz_localize(clock)).tz_convert("UTC")

        auction = read("Day-ahead prices", 1, _UTC_PLUS_ONE)
        fcr = read("FCR prices", 1, "Europe/Berlin")["DE"]
        afrr = read("aFRR capacity prices", 2, "Europe/Berlin").reindex(auction.index, method="ffill")
    # When the clocks change, a block has three or five hours.
    block_hours = -fcr.index.to_series().diff(-1) / pd.Timedelta(hours=1)
    balancing = pd.read_csv(originals["rebap_2024_utc.csv"], sep=";", decimal=",")
    time = pd.to_datetime(balancing["Datum"] + balancing["von"], format="%d.%m.%Y%H:%M", utc=True)
    columns = {
        "day_ahead": _smard_day_ahead(originals, auction.index),
        "intraday_auction": auction["DE_LU"],
        "imbalance": balancing["reBAP unterdeckt"].set_axis(time),
        "fcr": (fcr / block_hours).reindex(auction.index, method="ffill"),
        "afrr_up": afrr["Pos"],
        "afrr_down": afrr["Neg"],
    }
    yield timed(pd.DataFrame(columns, auction.index) / 1000)
