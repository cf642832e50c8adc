"""Archives, NEM12, Green Button, weather services and OMIE, with made-up values."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.reading import containers

TIME = pd.date_range("2023-01-13", periods=48, freq="h")
VALUES = np.round(1.25 + np.sin(np.arange(48)), 2)
HOUR = pd.Timedelta(hours=1)


def rows(header, line, footer=""):
    lines = (line.format(t=t, e=t + HOUR, x=x) for t, x in zip(TIME, VALUES, strict=True))
    return "\n".join([header, *lines, footer])


TABLE = rows("time,load_kw", "{t},{x}")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a").write_bytes(content.encode() if isinstance(content, str) else content)
        return dfenv.read_data(tmp_path / "a", **options)

    return read


def notes(table):
    return " ".join(table.attrs["notes"])


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("heat.csv", ""),
        ("gas.csv", "time,value\n"),
        ("about.txt", "Exported on 2023-02-01 for meter 12.\nValues are in kW.\n"),
        ("Metadaten_Geographie.txt", "id;von_datum;hoehe\n1;19990101;5\n1;20010101;6\n"),
        ("terms.pdf", b"%PDF-1.4\n\xe2\xe3"),
        ("logo.png", b"\x89PNG" + bytes(range(256))),
        ("manifest.json", '{"files": 1}'),
        ("none.zip", zipped({})),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[-5:] else "",
)
def test_a_member_that_is_no_table_is_left_out_with_a_note(read, name, content):
    table = read(zipped({name: content, "usage.V01": TABLE}))
    np.testing.assert_allclose(table["load_kw"], VALUES)
    assert name in notes(table)


def test_a_member_with_data_that_cannot_be_read_stops_the_archive(read):
    with pytest.raises(dfenv.InputError, match=r"a/export\.dat"):
        read(zipped({"usage.csv": TABLE, "export.dat": rows("export_kw,volts", "{x},230.1")}))
    with pytest.raises(dfenv.InputError, match=r'holds no table, only "heat\.csv"'):
        read(zipped({"heat.csv": ""}))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('[{"time": "2023-01-01 00:00", "kwh": 1}]', "JSON"),
        ("LOCATION,Town,-,-,TMY,1,50,8,1,100\nDESIGN CONDITIONS,0\n", "EPW"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls\b"),
        ("<html><table></table></html>", "HTML"),
        (zipped({"mimetype": "x", "content.xml": "<a/>"}), r"\.ods"),
        ("100,NEM13,202301010000,A,B\n250,1\n", "NEM13"),
    ],
    ids=lambda value: value if len(value) < 8 else "",
)
def test_other_formats_are_refused_by_name(read, content, name):
    with pytest.raises(dfenv.InputError, match=name):
        read(content)


def channel(suffix, unit="KWH", minutes=30):
    return f"200,NMI1,E1B1,1,{suffix},N1,9,{unit},{minutes},"


def day(date, value=0.5, quality="A", count=48, updated=""):
    return f"300,202301{date},{','.join([str(value)] * count)},{quality},,,{updated},"


def nem12(*records):
    return "\n".join([",,,,", "100,NEM12,202302010000,A,B", *records, "900"])


def test_nem12_counts_the_values_of_a_day(read):
    table = read(nem12(channel("E1"), day(13, count=288)))
    assert table["load_kw"].tolist() == [6] * 288
    assert "288 values" in notes(table)
    with pytest.raises(dfenv.InputError, match=r"line 4: it has 47 values, .* make 48"):
        read(nem12(channel("E1"), day(13, count=47)))


@pytest.mark.parametrize(("zone", "ahead"), [("Adelaide", 10), ("Sydney", 10), ("Perth", 8)])
def test_nem12_is_on_market_time(read, zone, ahead):
    table = read(nem12(channel("E1"), day(13)), timezone=f"Australia/{zone}")
    assert table.index[0] == pd.Timestamp("2023-01-13", tz="UTC") - ahead * HOUR


def test_nem12_estimates_are_missing_and_substitutes_are_told(read):
    mixed = [day(15, quality="V"), "400,1,40,A,,", "400,41,48,E52,,"]
    table = read(nem12(channel("E1"), day(13, quality="S14"), day(14, quality="E52"), *mixed))
    np.testing.assert_allclose(table["load_kw"], [1] * 48 + [np.nan] * 48 + [1] * 40 + [np.nan] * 8)
    assert "estimates" in notes(table)
    assert "substitutes" in notes(table)


def test_nem12_keeps_the_newest_record_in_any_unit(read):
    newer, older = day(13, updated="20230120000000"), day(13, 900, updated="20230114000000")
    table = read(nem12(channel("E1"), newer, channel("E1", "WH"), older, day(14, 250)))
    np.testing.assert_allclose(table["load_kw"], [1] * 48 + [0.5] * 48)


def test_nem12_exports_nothing_before_its_export_channel_starts(read):
    table = read(nem12(channel("E1"), day(13), day(14), channel("B1"), day(14, 0.1)))
    np.testing.assert_allclose(table["net_kw"], [1] * 48 + [0.8] * 48)
    assert "B1 starts on 2023-01-14" in notes(table)


def entry(address, content, *related):
    links = "".join(f'<link rel="related" href="{each}"/>' for each in related)
    return f'<entry><link rel="self" href="{address}"/>{links}<content>{content}</content></entry>'


def readings(number, values, direction=1, power=0, uom=72, point=1, kind=0):
    about = {"flowDirection": direction, "powerOfTenMultiplier": power, "uom": uom}
    block = "".join(
        f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>3600</e:duration>"
        f"<e:start>{t.timestamp():.0f}</e:start></e:timePeriod><e:value>{x:.0f}</e:value></e:IntervalReading>"
        for t, x in zip(TIME, values, strict=True)
    )
    home, fields = f"/UsagePoint/{point}", "".join(f"<e:{key}>{x}</e:{key}>" for key, x in about.items())
    return (
        entry(f"{home}/MeterReading/{number}/IntervalBlock/1", f"<e:IntervalBlock>{block}</e:IntervalBlock>")
        + entry(f"{home}/MeterReading/{number}", "<e:MeterReading/>", f"/ReadingType/{number}")
        + entry(f"/ReadingType/{number}", f"<e:ReadingType>{fields}</e:ReadingType>")
        + entry(
            home,
            f"<e:UsagePoint><e:ServiceCategory><e:kind>{kind}</e:kind></e:ServiceCategory></e:UsagePoint>",
        )
    )


def feed(*entries, prolog=""):
    clock = "<e:dstOffset>3600</e:dstOffset><e:tzOffset>-28800</e:tzOffset>"
    clock = f"<e:LocalTimeParameters>{clock}</e:LocalTimeParameters>"
    return (
        f'<?xml version="1.0"?>{prolog}<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
        f"{entry('/LocalTimeParameters/1', clock)}{''.join(entries)}</feed>"
    )


def test_green_button_follows_its_links_to_units_and_directions(read):
    gas = readings(3, VALUES * 9, point=2, kind=1)
    table = read(
        feed(readings(1, VALUES * 1e6, power=-3), readings(10, VALUES[::-1] * 100, direction=19), gas)
    )
    np.testing.assert_allclose(table["net_kw"], VALUES - VALUES[::-1] / 10)
    assert (table.index[0], str(table.index.tz)) == (TIME[0].tz_localize("UTC"), "America/Los_Angeles")
    assert "gas" in notes(table)


def test_green_button_asks_which_usage_point(read):
    both = feed(readings(1, VALUES * 1000), readings(2, VALUES[::-1] * 2000, point=2))
    with pytest.raises(dfenv.InputError, match="Choose with --home 1"):
        read(both)
    np.testing.assert_allclose(read(both, home="2")["load_kw"], 2 * VALUES[::-1])
    np.testing.assert_allclose(read(both, home="all")["load_kw"], VALUES + 2 * VALUES[::-1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (feed(readings(1, VALUES), prolog='<!DOCTYPE feed [<!ENTITY a "1">]>'), "DOCTYPE"),
        (feed(readings(1, VALUES), prolog='<!DOCTYPE feed SYSTEM "beside.dtd">'), "DOCTYPE"),
        (feed(readings(1, VALUES, uom=169)), "gas"),
        (feed(readings(1, VALUES))[:-400], "cut short"),
        (feed("<a>" * 60, "</a>" * 60), "limit of 50"),
        (feed(readings(1, VALUES), readings(2, VALUES, 19)).replace("related", "other"), "links do not say"),
    ],
    ids=["entity", "external", "gas", "cut", "deep", "unlinked"],
)
def test_green_button_is_refused_with_the_cause(read, content, message):
    with pytest.raises(dfenv.InputError, match=message):
        read(content)


WEATHER = {
    "PVGIS": rows("Slope: 30 deg.\ntime,P,H_sun,GHI,Int", "{t:%Y%m%d:%H}10,0,1,{x},0", "\nP: power (W)\n"),
    "NSRDB": rows(
        "Source,Location ID,Time Zone,Local Time Zone\nNSRDB,1,0,-7\n"
        "Year,Month,Day,Hour,Minute,GHI,Solar Zenith Angle",
        "{t:%Y,%m,%d,%H},30,{x},90",
    ),
    "CAMS": rows(
        "# Time reference: Universal time (UT)\n"
        + "# ...\n" * 150
        + "# Observation period;Clear sky GHI;GHI",
        "{t:%Y-%m-%dT%H:%M:%S}.0/{e:%Y-%m-%dT%H:%M:%S}.0;3;{x}",
    ),
    "DWD": rows("STATIONS_ID;MESS_DATUM;QN_9;RF_TU;GHI;eor", "  44;{e:%Y%m%d%H};  3;-999;  {x};eor"),
}


@pytest.mark.parametrize("service", WEATHER)
def test_a_weather_service_is_known_with_its_clock(read, service):
    table = read(WEATHER[service])
    assert table.index.tolist() == TIME.tz_localize("UTC").tolist()
    np.testing.assert_allclose(table["GHI"], VALUES)
    assert not {"STATIONS_ID", "QN_9", "Minute", "Int"} & set(table)


@pytest.mark.parametrize("service", WEATHER)
def test_old_line_ends_and_a_blank_row_change_no_weather(read, service):
    lines = WEATHER[service].split("\n")
    np.testing.assert_allclose(read("\r".join([*lines[:-20], "", *lines[-20:]]))["GHI"], VALUES)


def test_nsrdb_in_local_time_has_no_daylight_saving(read):
    summer = WEATHER["NSRDB"].replace("1,0,-7", "1,-7,-7").replace("2023,01", "2023,07")
    assert read(summer, timezone="America/Denver").index[0] == pd.Timestamp("2023-07-13 07:00", tz="UTC")


def test_weather_that_is_not_of_the_meters_times_is_refused(read):
    months = [f"{2005 + 3 * (month % 4)}{month:02}01:0000,5" for month in range(1, 13)]
    with pytest.raises(dfenv.InputError, match="typical year"):
        read("\n".join(["time(UTC),T2m", *months]))
    with pytest.raises(dfenv.InputError, match="true solar time"):
        read(WEATHER["CAMS"].replace("Universal time (UT)", "True solar time (TST)"))


def omie(date, count):
    prices = "".join(f"{n + 50},50;" for n in range(count))
    return "\n".join(
        [
            f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2023 - 13:00;;{date};Precio (EUR/MWh);;\n",
            f";{';'.join(map(str, range(1, count + 1)))};",
            f"Precio marginal en el sistema español (EUR/MWh);{prices}",
            f"Energía total (MWh);{'20.100,5;' * count}",
        ]
    )


@pytest.mark.parametrize(("date", "count"), [("13/01/2023", 24), ("29/10/2023", 25), ("29/03/2026", 92)])
def test_omie_counts_its_periods_from_midnight(read, date, count):
    table = read(omie(date, count))
    assert table.index[0] == pd.to_datetime(date, dayfirst=True).tz_localize("Europe/Madrid")
    np.testing.assert_allclose(table["price_per_kwh"], (np.arange(count) + 50.5) / 1000)


SAMPLES = {
    **WEATHER,
    "OMIE": omie("13/01/2023", 24),
    "NEM12": nem12(channel("E1"), day(13), day(14, quality="V"), "400,1,48,A,,"),
    "Green Button": feed(readings(1, VALUES * 1000)),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_the_limits_hold_for_every_format(read, monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setattr(containers, "MOST_BYTES", len(SAMPLES[name]) - 1)
        with pytest.raises(dfenv.InputError, match="than the limit"):
            read(zipped({"a": SAMPLES[name]}))
    monkeypatch.setattr(containers, "MOST_SERIES", 0)
    with pytest.raises(dfenv.InputError, match="limit of 0 series"):
        read(SAMPLES[name])


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_to_any_format_is_never_a_traceback(read, name):
    random, outcomes = np.random.default_rng(0), set()
    for attempt in range(30):
        whole = SAMPLES[name].encode()
        damaged = bytearray(whole[: random.integers(1, len(whole))] if attempt % 3 == 2 else whole)
        for place in random.integers(len(damaged), size=attempt % 4):
            damaged[place] = random.choice(list(b'\n",;:-09 a'))
        try:
            outcomes.add(type(read(bytes(damaged))))
        except dfenv.InputError:
            outcomes.add(dfenv.InputError)
    assert outcomes == {pd.DataFrame, dfenv.InputError}
