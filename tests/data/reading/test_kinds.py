"""Small files, one for each kind of trouble. Most hold the same two days of load."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import dfenv

TIME = pd.date_range("2023-01-13", periods=48, freq="h", name="time")
LOAD = pd.Series(np.round(1.25 + np.sin(np.arange(48)), 2), TIME)
PV = pd.Series(np.round(np.maximum(3 * np.sin((TIME.hour - 6) * np.pi / 12), 0), 2), TIME)
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def read(tmp_path):
    def read(header, line=None, name="meter.csv", **options):
        rows = [line(time, load, pv) for time, load, pv in zip(TIME, LOAD, PV, strict=True)] if line else []
        (tmp_path / name).write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
        return dfenv.read_data(tmp_path / name, **options)

    return read


def notes(table):
    return " ".join(table.attrs["notes"])


def comma(value):
    return f"{value:.2f}".replace(".", ",")


LOAD_FILES = {
    "no header": ("", lambda t, x, _: f"{t},{x} kWh"),
    "spaces": ("time , load (kW)", lambda t, x, _: f"{t} , {x} "),
    "quotes after spaces": ("time, load (kW)", lambda t, x, _: f'"{t:%b %d, %Y %H:%M}", "{x}"'),
    "sep line": ("sep=;\nZeit;Verbrauch [kW]", lambda t, x, _: f"{t:%d.%m.%Y %H:%M} Uhr;{comma(x)}"),
    "thousands": ("Zeit;Verbrauch [W]", lambda t, x, _: f"{t};{x * 1000:,.0f}".replace(",", ".")),
    "spaced thousands": (
        "time;load (W)",
        lambda t, x, _: f"{t};{x * 1000:,.1f}".replace(",", "\u202f").replace(".", ","),
    ),
    "formula cells": ("Zeit;Verbrauch kW", lambda t, x, _: f'"=""{t:%d.%m.%Y %H:%M}""";{comma(x)}'),
    "french month": (
        "Date;Consommation (kWh)",
        lambda t, x, _: f"vendredi {t.day} janvier 2023 {t.hour}h00;{comma(x)}",
    ),
    "dotted clock": ("Aika;Kulutus (kWh)", lambda t, x, _: f"{t.day}.1.2023 {t.hour}.00;{comma(x)}"),
    "hour and half": ("Date,Usage (kWh)", lambda t, x, _: f"{t:%B %d %Y %I %p},{x}"),
    "clock first": ("When,Usage (kWh)", lambda t, x, _: f"{t:%H:%M %d/%m/%Y},{x}"),
    "compact": ("MESS_DATUM;load_kw", lambda t, x, _: f"{t:%Y%m%d%H%M};{x}"),
    "compact date": ("date,time,load_kw", lambda t, x, _: f"{t:%Y%m%d},{t:%H:%M},{x}"),
    "excel days": ("Date,load_kw", lambda t, x, _: f"{(t - pd.Timestamp('1899-12-30')) / HOUR / 24:.8f},{x}"),
    "calendar columns": (
        "Year,Month,Day,Hour,Load (kW)",
        lambda t, x, _: f"{t.year},{t.month},{t.day},{t.hour},{x}",
    ),
    "hours from one": (
        "CUPS;Fecha;Hora;Consumo_kWh;Metodo",
        lambda t, x, _: f"ES00;{t:%d/%m/%Y};{t.hour + 1};{comma(x)};R",
    ),
    "24:00": ("Date,Time,kWh", lambda t, x, _: f"{t:%Y-%m-%d},{t.hour + 1}:00,{x}"),
    "clock range": (
        "Datum;Uhrzeit;Bezug kWh",
        lambda t, x, _: f"{t:%d.%m.%Y};{t:%H:%M}-{t + HOUR:%H:%M};{comma(x)}",
    ),
    "last minute": (
        "DATE,START TIME,END TIME,USAGE,UNITS,COST",
        lambda t, x, _: f"{t:%m/%d/%y},{t:%H}:00,{t:%H}:59,{x},kWh,$0.10",
    ),
    "value first": (
        "Consumption (kWh), Start, End",
        lambda t, x, _: f"{x}, {t.isoformat()}, {(t + HOUR).isoformat()}",
    ),
    "unit in the title": (
        "Id;Debut;Grandeur;Unite\n123;13/01/2023;Consommation;W\nHorodate;Valeur",
        lambda t, x, _: f"{t + HOUR};{x * 1000:.0f}",
    ),
    "end in the header": (
        "MPRN,Read Value,Read Type,Read Date and End Time",
        lambda t, x, _: f"1001,{x},Active Import Interval (kW),{t + HOUR:%d-%m-%Y %H:%M}",
    ),
    "other quantities": (
        "time,Voltage (V),Reactive (kvar),Power (kW),Cost (EUR),Status",
        lambda t, x, _: f"{t},{230 + x},{x / 3},{x},{x / 4},ok",
    ),
    "phases": ("time,Load L1 (kW),Load L2 (kW),Load L3 (kW)", lambda t, x, _: f"{t},{x / 2},{x / 4},{x / 4}"),
    "phases and total": (
        "time,Load L1 (kW),Load L2 (kW),Load total (kW)",
        lambda t, x, _: f"{t},{x / 2},{x / 2},{x}",
    ),
    "power and energy": ("time,Demand (W),Consumption (kWh)", lambda t, x, _: f"{t},{x * 1300},{x}"),
    "tariffs in turn": (
        "Van;Register;Volume;Eenheid",
        lambda t, x, _: f"{t};Afname {'Dag' if 7 <= t.hour < 22 else 'Nacht'};{comma(x)};kWh",
    ),
    "negative load": ("time,Consumption (kW)", lambda t, x, _: f"{t},\u2212{x}"),
    "an index column": (",time,load_kw", lambda t, x, _: f"{(t - TIME[0]) // HOUR},{t},{x}"),
    "seconds off": ("time,load_kw", lambda t, x, _: f"{t + pd.Timedelta(seconds=t.hour % 3)},{x}"),
}


@pytest.mark.parametrize("kind", LOAD_FILES)
def test_the_load_is_found(read, kind):
    table = read(*LOAD_FILES[kind])
    assert list(table.index) == list(TIME)
    np.testing.assert_allclose(table["load_kw"], LOAD, atol=2e-3)


PROSUMER_FILES = {
    "import and export": (
        "time,Import (kWh),Export (kWh)",
        lambda t, x, s: f"{t},{max(x - s, 0)},{max(s - x, 0)}",
    ),
    "consumption beside export": (
        "time,Verbrauch (kWh),Einspeisung (kWh)",
        lambda t, x, s: f"{t},{max(x - s, 0)},{-max(s - x, 0)}",
    ),
    "with PV": (
        "time,PV (W),From grid (W),To grid (W)",
        lambda t, x, s: f"{t},{s * 1e3},{max(x - s, 0) * 1e3},{max(s - x, 0) * 1e3}",
    ),
    "export positive": ("time,Grid (kW)", lambda t, x, s: f"{t},{s - x}"),
    "unnamed net": ("time,P (kW)", lambda t, x, s: f"{t},{x - s}"),
    "with a battery": (
        "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)",
        lambda t, x, s: f"{t},{x},{s},1,{x - s - 1},50",
    ),
    "self-consumption": (
        "Datum;Direkt verbraucht;Verbrauch;PV Produktion;Energie ins Netz eingespeist\n[dd.MM.yyyy "
        "HH:mm];[Wh];[Wh];[Wh];[Wh]",
        lambda t, x, s: (
            f"{t:%d.%m.%Y %H:%M};{min(x, s) * 1e3:.0f};{x * 1e3:.0f};{s * 1e3:.0f};{max(s - x, 0) * 1e3:.0f}"
        ),
    ),
    "surplus rows": (
        "USAGE_DATE,USAGE_START_TIME,USAGE_KWH,ESTIMATED_ACTUAL,KIND",
        lambda t, x, s: (
            f"{t:%m/%d/%Y,%H:%M},{max(x - s, 0)},A,Consumption\n{t:%m/%d/%Y,%H:%M},{max(s - x, 0)},A,Surplus "
            "Generation"
        ),
    ),
}


@pytest.mark.parametrize("kind", PROSUMER_FILES)
def test_the_prosumption_is_found(read, kind):
    table = read(*PROSUMER_FILES[kind])
    found = table["net_kw"] if "net_kw" in table else table["load_kw"] - table["pv_kw"]
    np.testing.assert_allclose(found, LOAD - PV, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("Price (€/MWh)", 1000),
        ("Preis ct/kWh", 100),
        ("Agile price (p/kWh)", 100),
        ("price", 1),
        ("Spot EUR per kWh", 1),
    ],
)
def test_prices_become_money_per_kwh(read, header, factor):
    table = read(f"time,{header}", lambda t, x, _: f"{t},{(x - 1) / 10 * factor}")
    np.testing.assert_allclose(table["price_per_kwh"], (LOAD - 1) / 10)


def test_weather_keeps_its_columns(read):
    table = read(
        "time,temperature_2m (°C),shortwave_radiation (W/m²)",
        lambda t, x, s: f"{t:%Y-%m-%dT%H:%M},{x if t.hour != 5 else -999},{s * 300}",
    )
    assert table.shape == (48, 2)
    np.testing.assert_allclose(table.iloc[:, 0], LOAD.where(TIME.hour != 5))


@pytest.mark.parametrize(
    ("labels", "unit"),
    [
        ([f"{h}:00" for h in range(24)], "kWh"),
        ([f"{(h + 1) % 24}:00" for h in range(24)], "kWh"),
        ([f"H{h + 1}" for h in range(24)], "kW"),
    ],
)
def test_one_row_a_day(read, labels, unit):
    rows = [f"{day:%Y-%m-%d},{','.join(map(str, LOAD[f'{day:%Y-%m-%d}']))},30" for day in TIME[::24]]
    np.testing.assert_allclose(
        read("\n".join([f"Usage in {unit}", f"Date,{','.join(labels)},Total", *rows]))["load_kw"], LOAD
    )


def ausgrid_year(dates):
    labels = [f"{(half // 2) % 24}:{30 * (half % 2):02}" for half in range(1, 49)]
    rows = [
        f"{home},2,2000,{category},{date},{','.join([str(home * value)] * 48)}"
        for home in (1, 2, 3)
        for date in dates
        for category, value in (("CL", 0.25), ("GC", 0.5), ("GG", 0.125))
        if category != "CL" or home == 2
    ]
    return "\n".join(
        [
            "Solar home electricity data",
            f"Customer,Generator Capacity,Postcode,Consumption Category,date,{','.join(labels)}",
            *rows,
        ]
    )


@pytest.mark.parametrize(
    ("home", "load_kw", "pv_kw"), [(1, 1, 0.25), (2, 3, 0.5), ("1,3", 4, 1), ("all", 7, 1.5)]
)
def test_ausgrids_years_join_and_its_homes_can_be_chosen(tmp_path, home, load_kw, pv_kw):
    (tmp_path / "2010.csv").write_text(ausgrid_year(["29-Jun-11", "30-Jun-11"]))
    (tmp_path / "2011.csv").write_text(ausgrid_year(["1/07/2011", "2/07/2011"]))
    table = dfenv.read_data(sorted(tmp_path.iterdir()), home=home)
    assert (table.index == pd.date_range("2011-06-29", periods=4 * 48, freq="30min")).all()
    np.testing.assert_allclose(table, [[load_kw, pv_kw]] * 192)
    with pytest.raises(dfenv.InputError, match=r"has 3 homes.*Choose with --home 1"):
        dfenv.read_data(tmp_path / "2011.csv")


def test_nem12_adds_channels_and_knows_corrections_and_null_data(read):
    def day(date, value, count=48):
        return f"300,{date},{','.join([str(value)] * count)},A,,,,"

    lines = [
        "100,NEM12,202301160000,A,B",
        "200,NMI1,E1B1Q1,1,E1,N1,9,WH,30,",
        day(20230114, 900),
        day(20230113, 500),
        "400,1,2,N,,",
        day(20230114, 1000),
    ]
    lines += [
        "200,NMI1,E1B1Q1,2,B1,N2,9,kWh,15,",
        day(20230113, 0.1, 96),
        day(20230114, 0.1, 96),
        "200,NMI1,E1B1Q1,3,Q1,N3,9,kvarh,30,",
        day(20230113, 7),
        "900",
    ]
    np.testing.assert_allclose(read("\n".join(lines))["net_kw"], [np.nan] * 4 + [0.6] * 92 + [1.6] * 96)
    with pytest.raises(dfenv.InputError, match="line 3 is not a whole NEM12 record"):
        read("\n".join(lines)[:120])


def register_file(readings):
    return "\n".join(
        [
            "time,Meter reading (kWh)",
            *(f"{TIME[0] + place * HOUR},{value}" for place, value in enumerate(readings)),
        ]
    )


@pytest.mark.parametrize("trouble", ["none", "reset", "daily reset", "dip", "zero", "spike"])
def test_a_register_gives_what_it_counted(read, trouble):
    readings = 5000 + np.append(0, LOAD.cumsum())
    if trouble == "reset":
        readings[20:] -= readings[19]
    elif trouble == "daily reset":
        readings = np.append(0, LOAD.groupby(TIME.date).cumsum())
    elif trouble != "none":
        readings[20] = {"dip": 4800, "zero": 0, "spike": 99999}[trouble]
    table = read(register_file(readings))
    assert table.attrs["totals"]["load_kwh"] == pytest.approx(LOAD.sum())
    np.testing.assert_allclose(table["load_kw"].drop(TIME[19:21]), LOAD.drop(TIME[19:21]))
    assert ("falls" in notes(table)) == (trouble != "none")


def test_irregular_readings_keep_their_energy(read):
    moments = TIME[0] + pd.to_timedelta(
        np.append(0, np.random.default_rng(0).integers(200, 1500, 200).cumsum()), "s"
    )
    counted = read(
        "\n".join(["time,Import (kWh)", *(f"{t},{100 + 2 * (t - TIME[0]) / HOUR}" for t in moments)])
    )
    np.testing.assert_allclose(counted["load_kw"].dropna(), 2.0)
    held = read(
        "\n".join(["time,Load (W)", *(f"{t},{1000 * (1 + place % 2)}" for place, t in enumerate(moments))])
    )
    expected_kwh = np.sum(np.diff(moments)[:] / HOUR * (1 + np.arange(200) % 2))
    assert held["load_kw"].sum() * (held.index[1] - held.index[0]) / HOUR == pytest.approx(
        expected_kwh, rel=0.01
    )


def test_the_step_may_change_within_a_file(read):
    time = TIME[:24].append(pd.date_range(TIME[24], periods=96, freq="15min"))
    table = read("\n".join(["time,Usage (kWh)", *(f"{t},{2 if t < TIME[24] else 0.5}" for t in time)]))
    np.testing.assert_allclose(table["load_kw"], [2.0] * 192)


def test_unsorted_repeated_and_blank_rows(read):
    rows = [f"{t},{'' if t == TIME[7] else x}" for t, x in LOAD.items()]
    table = read(
        "\n".join(
            ["time,load_kw", *np.random.default_rng(0).permutation(rows + rows[:5]), ",", "time,load_kw"]
        )
    )
    np.testing.assert_allclose(table["load_kw"], LOAD.where(TIME[7] != TIME))
    assert "left out 5 repeated rows" in notes(table)
    assert "1 short gaps" in notes(table)


def test_files_join_along_time_and_side_by_side(tmp_path):
    LOAD[:30].rename("Value (kW)").to_csv(tmp_path / "consumption-1.csv")
    (tmp_path / "consumption-2.csv.gz").write_bytes(
        gzip.compress((1000 * LOAD[24:]).rename("Value (W)").to_csv().encode())
    )
    PV.resample("15min").ffill().rename("Value (kW)").to_frame().to_parquet(tmp_path / "solar.parquet")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in sorted(tmp_path.glob("[cs]*")):
            archive.write(path, path.name)
    for source in (sorted(tmp_path.glob("[cs]*")), tmp_path / "all.zip"):
        np.testing.assert_allclose(
            dfenv.read_data(source)[["load_kw", "pv_kw"]].resample("h").mean(), np.transpose([LOAD, PV])
        )


def test_a_dataframe_and_a_workbook_with_real_dates(tmp_path):
    frame = pd.DataFrame({"Hausverbrauch (W)": 1000 * LOAD, "Wechselrichter (W)": 1000 * PV})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["this report"]}).to_excel(book, sheet_name="Cover")
        frame.assign(Datum=TIME.date, Uhrzeit=TIME.time).iloc[:, [2, 3, 0, 1]].to_excel(
            book, sheet_name="Data", index=False, startrow=2
        )
    for source in (frame, frame.reset_index(), tmp_path / "book.xlsx"):
        np.testing.assert_allclose(dfenv.read_data(source), np.transpose([LOAD, PV]))
    assert str(dfenv.read_data(frame.tz_localize("Asia/Kolkata")).index[0]) == "2023-01-13 00:00:00+05:30"


def test_a_clock_that_never_changes_is_taken_as_it_is(read):
    text = "\n".join(
        ["time,load_kw", *(f"{t},1.5" for t in pd.date_range("2023-03-25", periods=72, freq="h"))]
    )
    assert read(text).index.tz is None
    assert read(text, timezone="Europe/Berlin").index[-1] == pd.Timestamp("2023-03-27 22:00", tz="UTC")
    assert read(text, timezone="Europe/Berlin", clock="wall").index[-1] == pd.Timestamp(
        "2023-03-27 21:00", tz="UTC"
    )
    assert read(text, timezone="Europe/Berlin", clock="utc").index[-1] == pd.Timestamp(
        "2023-03-27 23:00", tz="UTC"
    )


def test_hours_counted_through_a_long_day(read):
    days = {"28/10/2023": 24, "29/10/2023": 25, "30/10/2023": 24}
    table = read(
        "\n".join(
            [
                "Fecha;Hora;Consumo_kWh",
                *(f"{day};{hour};{hour}" for day, count in days.items() for hour in range(1, count + 1)),
            ]
        ),
        cumulative=False,
    )
    assert list(table["load_kw"]) == [*range(1, 25), *range(1, 26), *range(1, 25)]


@pytest.mark.parametrize(
    ("header", "line", "message", "options"),
    [
        (
            "time,Value",
            lambda t, x, _: f"{t},{x * 1000:.0f}",
            r"no unit, and its values \(250 to 2250\) could be Wh or kWh. Pass --unit Wh or --unit kWh",
            {"unit": "wh"},
        ),
        (
            "time;Load (kW)",
            lambda t, x, _: f"{t};{x + 1:.3f}".replace(".", ","),
            "decimals or thousands. Pass --decimal point or --decimal comma",
            None,
        ),
        (
            "time,A (kW),B (kW)",
            lambda t, x, s: f"{t},{x},{s}",
            "cannot tell which of .* is the load",
            {"load_column": "A"},
        ),
        (
            "time,Flat load (kW),Shop load (kW)",
            lambda t, x, s: f"{t},{x / 2},{x / 2}",
            "could each be the load",
            {"load_column": ["flat", "shop"]},
        ),
        ("time,load_kw", lambda t, x, _: f"{t},{comma(x)}", 'Is "," also the decimal mark', None),
        ("time,load_kw", lambda t, x, _: f"{t},{x}\n{t},{2 * x}", "two values for 48 times", None),
        (
            "time,price",
            lambda t, x, _: f"{t},{x * 50}",
            "Pass --price-unit ct/kWh or --price-unit EUR/MWh",
            None,
        ),
        (
            "time,load_kwh",
            lambda t, x, _: f"{TIME[0] + 24 * (t - TIME[0])},{x}",
            "a value every 24 hours",
            None,
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, header, line, message, options):
    with pytest.raises(dfenv.InputError, match=f"meter.csv: .*{message}"):
        read(header, line)
    if options:
        np.testing.assert_allclose(read(header, line, **options)["load_kw"], LOAD)


def test_day_or_month_first_follows_from_the_whole_column(read):
    def file(*dates):
        return "\n".join(["time,load_kw", *(f"{date} {hour}:00,1" for date in dates for hour in range(24))])

    assert read(file("01/02/2023", "02/02/2023")).index[0] == pd.Timestamp("2023-02-01")
    assert read(file("01/02/2023", "01/03/2023")).index[0] == pd.Timestamp("2023-01-02")
    with pytest.raises(dfenv.InputError, match="Pass --date-order dmy or --date-order mdy"):
        read(file("01/02/2023"))
    assert read(file("01/02/2023"), date_order="mdy").index[0] == pd.Timestamp("2023-01-02")


def test_the_other_inferences_can_be_overridden(read):
    line = lambda t, x, s: f"{t} ~ {s - x}"  # noqa: E731
    table = read(
        "ignore ~ me\ntime ~ Grid (kW)",
        line,
        separator="~",
        header_row=2,
        stamps="end",
        net_sign="import",
        encoding="ascii",
    )
    assert table.index[0] == TIME[0] - HOUR
    np.testing.assert_allclose(table["net_kw"], PV - LOAD)
    with pytest.raises(dfenv.InputError, match=r'Unknown key "units". Did you mean "unit"'):
        read("", units="W")


def test_pv_follows_the_clock_that_the_load_beside_it_reveals():
    """Ausgrid fills the skipped hour with zeros, as PV has on every night."""
    time = pd.date_range("2010-09-28", periods=240, freq="h")
    table = pd.DataFrame({"load_kw": 1.0 + (time.hour == 13), "pv_kw": 1.0 * (time.hour == 13)}, time)
    table.loc["2010-10-03 02:00"] = 0
    found = dfenv.read_data(table, timezone="Australia/Sydney")
    assert list(found.index[found["pv_kw"] == 1]) == list(found.index[found["load_kw"] == 2])
    assert set(found.index[found["pv_kw"] == 1].hour) == {13}
