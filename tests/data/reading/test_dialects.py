"""A known series, written in random dialects, reads back as itself."""

import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dfenv

NAMES = [
    ("Time", "Consumption", "Solar production"),
    ("Zeitstempel", "Verbrauch", "PV-Erzeugung"),
    ("Horodate", "Consommation", "Production photovoltaïque"),
    ("Tijdstip", "Verbruik", "Opwek"),
    ("Fecha", "Consumo", "Generación"),
    (" TIMESTAMP ", " house LOAD", "pv "),
]
DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%b-%y",
    "%d %B %Y",
    "%b %d, %Y",
    "%Y/%m/%d",
    "%m/%d/%y",
    "%a %d %b %Y",
]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
UNITS = {"W": 1e3, "kW": 1.0, "MW": 1e-3, "Wh": 1e3, "kWh": 1.0, "MWh": 1e-3}


def pick(random, options):
    return options[random.integers(len(options))]


def known_series(random):
    zone = pick(random, [None, "Europe/Berlin", "Europe/London", "America/Chicago", "Australia/Sydney"])
    start, step = pick(random, ["2023-03-05", "2023-09-28"]), pd.Timedelta(minutes=pick(random, [15, 30, 60]))
    time = pd.date_range(
        pd.Timestamp(start, tz=zone),
        pd.Timestamp(start, tz=zone) + pd.DateOffset(days=40),
        freq=step,
        inclusive="left",
    )
    sun = np.maximum(np.sin((time.hour - 6) * np.pi / 12), 0)
    return pd.DataFrame(
        {"load_kw": random.gamma(2, 0.8, len(time)), "pv_kw": 4 * sun * random.random(len(time))}, time
    ).round(2), step


def time_columns(starts, step, name, random, register):
    day, clock = pick(random, DATES), pick(random, CLOCKS)
    style = pick(
        random,
        ["plain", "apart", "iso"] if register else ["plain", "apart", "iso", "range", "end", "both", "unix"],
    )
    ends = starts + step
    if style == "iso" or (style == "unix" and starts.tz is None):
        return {name: [each.isoformat() for each in starts]}
    return {
        "unix": lambda: {name: starts.as_unit("s").asi8.astype(str)},
        "plain": lambda: {name: starts.strftime(f"{day} {clock}")},
        "apart": lambda: {"Date": starts.strftime(day), "Time": starts.strftime(clock)},
        "range": lambda: {name: starts.strftime(f"{day} %H:%M - ") + ends.strftime(f"{day} %H:%M")},
        "end": lambda: {"Interval end": ends.strftime(f"{day} {clock}")},
        "both": lambda: {"From": starts.strftime(f"{day} {clock}"), "To": ends.strftime(f"{day} {clock}")},
    }[style]()


def write(table, step, folder, random):
    (time_name, *names), unit = pick(random, NAMES), pick(random, list(UNITS))
    values = table.to_numpy() * UNITS[unit] * (step / pd.Timedelta(hours=1) if unit.endswith("h") else 1)
    starts, register = table.index, unit.endswith("h") and random.random() < 0.3
    if register:
        values = 1000 * UNITS[unit] + np.vstack([[0, 0], values.cumsum(axis=0)])
        starts = starts.append(starts[-1:] + step)
    elif random.random() < 0.3:
        values[:, 1] *= -1
    container = pick(random, ["csv"] * 14 + ["gz", "gz", "zip", "zip", "zip", "xlsx"])
    separator = pick(random, [",", ";", "\t", "|"])
    comma = random.random() < 0.4
    thousands = random.random() < 0.3

    def spelled(value):
        text = f"{value:{',' * thousands}.8f}"
        return value if container == "xlsx" else text.translate(str.maketrans(".,", ",.")) if comma else text

    times = time_columns(starts, step, time_name, random, register)
    cells = [[spelled(v) for v in row] for row in values]
    stamps, layout = list(zip(*times.values(), strict=True)), pick(random, ["wide", "unit row", "long"])
    if layout == "long":
        head = [[*times, "Quantity", "Value", "Unit"]]
        rows = [
            [*stamp, name, row[place], unit]
            for stamp, row in zip(stamps, cells, strict=True)
            for place, name in enumerate(names)
        ]
    else:
        form = "{}" if layout == "unit row" else pick(random, ["{} ({})", "{} [{}]", "{}_{}", "{} in {}"])
        head = [
            [*times, *(form.format(name, unit) for name in names)],
            *[[""] * len(times) + [unit, unit]] * (layout == "unit row"),
        ]
        rows = [[*stamp, *row] for stamp, row in zip(stamps, cells, strict=True)]
    if random.random() < 0.3:
        rows += rows[10:40]
    elif random.random() < 0.3:
        rows.reverse()
    if random.random() < 0.3:
        rows.insert(50, [])
    title = [["Energy report"], ["Account", "12345"], ["Exported on", "2024-01-15"], []] * (
        random.random() < 0.5
    )
    rows = [*title, *head, *rows, *[[], ["Total", "123"], ["End of report"]] * (random.random() < 0.3)]

    path = folder / f"export.{container}"
    if container == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    text = io.StringIO()
    quoting = pick(random, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(
        text, delimiter=separator, quoting=quoting, lineterminator=pick(random, ["\n", "\r\n"])
    ).writerows(rows)
    raw = text.getvalue().encode(pick(random, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    if container == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("data/export.csv", raw)
    else:
        path.write_bytes(gzip.compress(raw) if container == "gz" else raw)
    return path


@pytest.mark.parametrize("seed", range(150))
def test_any_dialect_reads_back_the_same(tmp_path, seed):
    random = np.random.default_rng(seed)
    table, step = known_series(random)
    read = dfenv.read_data(write(table, step, tmp_path, random))
    np.testing.assert_allclose(read[["load_kw", "pv_kw"]], table, atol=1e-4)
    assert read.attrs["totals"]["load_kwh"] == pytest.approx(
        table.load_kw.sum() * step.seconds / 3600, abs=1e-2
    )
    assert (read.index == (table.index.tz_localize(None) if read.index.tz is None else table.index)).all()
