"""Every meter, price and weather file among the real exports and originals, beside its tidy copy.

A file is `right` if it is read to the known values with no option, and `asked` if it is so once the options
that the messages name are given. It is `refused` if no such answer leads on, and `misread` if it is read to
other values. `--details` lists each file.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import real_data

Check = Callable[[pd.DataFrame], bool]
MWH = {"price_unit": "EUR/MWh"}


class Case(NamedTuple):
    path: str
    check: Check | None
    """None for a file that cannot be read rightly."""
    answers: dict[str, Any] = {}  # noqa: RUF012
    """What someone who knows the file says, if a message asks."""
    cause: str = ""
    """What a refusal should name."""


def totals(**known: float) -> Check:
    return lambda table: all(
        np.isclose(table.attrs["totals"].get(key, np.nan), value, rtol=1e-4) for key, value in known.items()
    )


def like(tidy: pd.DataFrame, zone: str | None = None, **columns: str) -> Check:
    """Whether each of the tidy `columns` is in the table, under one of the names given for it.

    A thousandth of the rows may differ, for the hours in which clocks change.
    """

    def check(table: pd.DataFrame) -> bool:
        if zone:
            table = table.tz_convert(zone).tz_localize(None)
        if (table.index.tz is None) != (tidy.index.tz is None):
            table = table.tz_localize("UTC") if table.index.tz is None else table.tz_localize(None)
        table = table[~table.index.duplicated()]
        if "net_kw" in table and "pv_kw" in table:
            table = table.assign(load_kw=table["net_kw"] + table["pv_kw"])
        for column, names in columns.items():
            if (name := next((name for name in names.split() if name in table), None)) is None:
                return False
            both = pd.concat([table[name], tidy[column]], axis=1, join="inner").dropna().to_numpy()
            if (
                len(both) < 48
                or np.isclose(
                    both[:, 0], both[:, 1], rtol=1e-4, atol=2e-3 if column.endswith("_kw") else 1e-6
                ).mean()
                < 0.999
            ):
                return False
        return True

    return check


def tidy(name: str) -> pd.DataFrame:
    path = real_data() / name
    table = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    return table.set_index(pd.DatetimeIndex(table.pop("time"))) if "time" in table else table


def exports() -> Iterator[Case]:
    folder = real_data() / "exports"
    yield Case("ausgrid_original_layout.csv", totals(load_kwh=45.120, pv_kwh=18.559))
    yield Case("enphase.csv", totals(load_kwh=5688.541, pv_kwh=6167.326))
    yield Case("green_button.csv", totals(load_kwh=3103.11))
    yield Case("homewizard.csv", totals(import_kwh=1356.427, export_kwh=861.118))
    # From its first reading to its last, it counts 2614.35 kWh.
    yield Case("home_assistant.csv", totals(export_kwh=2614.35), {"unit": "kWh"}, "no load")
    yield Case("nem12.csv", totals(load_kwh=2720.243))
    yield Case("entsoe_prices.csv", like(tidy("markets/nl_2023_2024.parquet"), day_ahead="price_per_kwh"))
    # It names no zone and spans no clock change, so it is read as the wall clock.
    wall = tidy("germany/day_ahead_prices.csv")[:"2015-10-20"].tz_convert("Europe/Berlin").tz_localize(None)
    day_ahead = like(wall, price_per_kwh="price_per_kwh")
    yield Case("smard_prices.csv", day_ahead, {"price_column": "DE/AT/LU"})
    imbalance = like(tidy("markets/gb_2021_2024.parquet"), imbalance="imbalance price_per_kwh")
    yield Case("gb_imbalance_prices.csv", imbalance, {"price_unit": "GBP/MWh"})
    # These two have no tidy copy.
    pjm = pd.read_csv(folder / "pjm_prices.csv")
    pjm.index = pd.to_datetime(pjm["datetime_beginning_utc"], format="%m/%d/%Y %I:%M:%S %p", utc=True)
    check = like(pjm[["total_lmp_da"]] / 1000, total_lmp_da="price_per_kwh")
    yield Case("pjm_prices.csv", check, {"price_unit": "USD/MWh", "price_column": "total_lmp_da"})
    rebap = pd.read_csv(folder / "rebap_prices.csv", sep=";", decimal=",")
    rebap.index = pd.to_datetime(rebap["Datum"] + " " + rebap["von"], dayfirst=True, utc=True)
    short = like((rebap["reBAP unterdeckt"] / 1000).to_frame("short"), short="imbalance_short price_per_kwh")
    yield Case(
        "rebap_prices.csv",
        lambda table: table.index.tz is not None and short(table),
        {"price_column": "unterdeckt"},
    )


def sources() -> Iterator[Case]:
    def each(pattern: str, *rest: Any) -> Iterator[Case]:
        for path in sorted((folder := real_data() / "sources").glob(pattern)):
            yield Case(path.relative_to(folder).as_posix(), *rest)

    germany, netherlands = tidy("markets/de_2016_2017.parquet"), tidy("markets/nl_2023_2024.parquet")
    for name in ("Building_*", "pricing", "weather"):
        yield from each(f"citylearn-2022/{name}.csv", None, {}, "year|no (column of )?dates")
    yield from each("germany-2016-2017/*Balancing*", like(germany, imbalance="imbalance price_per_kwh"))
    zone = {"price_column": "Germany/Austria/Luxembourg"}
    yield from each("germany-2016-2017/*Day-ahead*", like(germany, day_ahead="price_per_kwh"), zone)
    yield from each("netherlands-2023-2024/DA*", like(netherlands, day_ahead="price_per_kwh"), MWH)
    sides = like(netherlands, imbalance_long="imbalance_long", imbalance_short="imbalance_short")
    yield from each("netherlands-2023-2024/outfile*", sides, MWH)
    for site, copy, answers in (
        ("residential4", "household", {"import_column": "grid_import", "export_column": "grid_export"}),
        ("industrial3", "commercial", {"net_column": "grid_import", "pv_column": ["pv_facade", "pv_roof"]}),
    ):
        check = like(tidy(f"germany/{copy}.csv"), load_kw="load_kw", pv_kw="pv_kw")
        yield from each(f"konstanz/*{site}*", check, {"unit": "kWh", **answers})
    london = like(tidy("london/500_homes.csv") / 500, load_kw="load_kw")
    yield from each("london/*", london, {"load_column": "mean_all", "unit": "kWh"}, "rows have no time")
    site, weather = tidy("pod/site.parquet"), tidy("pod/weather.parquet")
    yield from each("pod-2021/demand*", like(site, load_kw="load_kw"))
    yield from each("pod-2021/pv*", like(site, pv_kw="pv_kw"))
    yield from each("pod-2021/weather*", like(weather, **{name: name for name in weather}))
    names = {"temperature_c": "AirTemp", "ghi_w_m2": "Ghi", "dni_w_m2": "Dni", "dhi_w_m2": "Dhi"}
    yield from each("sydney-weather/*", like(tidy("ausgrid/weather.csv"), "Australia/Sydney", **names))


def outcome(folder: str, case: Case) -> tuple[str, str]:
    options: dict[str, Any] = {}
    while True:
        try:
            table = dfenv.read_data(real_data() / folder / case.path, **options)
        except dfenv.InputError as error:
            named = {flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", str(error))}
            if not (
                answers := {key: case.answers[key] for key in named & case.answers.keys() - options.keys()}
            ):
                true = case.cause and re.search(case.cause, str(error))
                return "refused" if true else "refused, with no true cause", str(error)
            options |= answers
        else:
            if case.check and case.check(table):
                return "asked" if options else "right", str(options or "")
            return "misread", f"{options} {table.attrs['columns']}"


if __name__ == "__main__":
    counts = Counter(
        dict.fromkeys(("right", "asked", "refused", "refused, with no true cause", "misread"), 0)
    )
    for folder, cases in (("exports", exports()), ("sources", sources())):
        for case in cases:
            result, detail = outcome(folder, case)
            counts[result] += 1
            if "--details" in sys.argv:
                print(f"{result}: {case.path}: {detail}")
    print(*(f"{result}: {count}" for result, count in counts.items()), sep="\n")
