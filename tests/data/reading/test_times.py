"""Spellings of time, and what they mark. The files hold the same two days of load."""

import numpy as np
import pandas as pd
import pytest

import dfenv

TIME = pd.date_range("2023-01-13", periods=48, freq="h")
LOAD = np.round(1.25 + np.sin(np.arange(48)), 2)
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def read(tmp_path):
    def read(header, cells, values=LOAD, **options):
        rows = [f"{cell};{value}" for cell, value in zip(cells, values, strict=True)]
        (tmp_path / "a.csv").write_text("\n".join([f"{header};load (kW)", *rows]) + "\n", encoding="utf-8")
        return dfenv.read_data(tmp_path / "a.csv", **options)

    return read


SPELLINGS = {
    "hours alone": ("Date;Hours", "{t:%d-%m-%Y};{t:%H} - {e:%H}"),
    "hours alone, tight": ("Date;Hours", "{t:%Y-%m-%d};{t.hour}-{e.hour}"),
    "hours in Mac Roman": ("Date;Hours", "{t:%d-%m-%Y};{t:%H}Ê-Ê{e:%H}"),
    "hours after the date": ("Period", "{t:%d.%m.%Y} {t:%H} - {e:%H}"),
    "words around a range": ("Datum;Zeit", "{t:%d.%m.%Y};von {t:%H:%M} bis {e:%H:%M} Uhr"),
    "words around a date and a range": ("Period", "{t:%d/%m/%Y} from {t:%H:%M} to {e:%H:%M}"),
    "a Spanish range": ("Fecha;Hora", "{t:%d/%m/%Y};{t:%H:%M} a {e:%H:%M}"),
    "a word before": ("Dato;Tid", "{t:%d.%m.%Y};kl. {t:%H:%M}"),
    "a word before a dot": ("Aika", "{t:%d.%m.%Y} klo {t:%H.%M}"),
    "a word for the end": ("Date;Time", "{e:%Y-%m-%d};until {e:%H:%M}"),
    "a word after the hour": ("Zeit", "{t:%d.%m.%Y}, {t.hour} Uhr"),
    "a counted hour with a word": ("Date;Hour", "{t:%Y-%m-%d};HE {n}"),
    "ISO range": ("Period", "{t:%Y-%m-%dT%H:%M:%S}.0/{e:%Y-%m-%dT%H:%M:%S}.0"),
    "ISO duration": ("Period", "{t:%Y-%m-%dT%H:%M}/PT1H"),
    "tight range of dates": ("Period", "{t:%d.%m.%Y %H:%M}-{e:%d.%m.%Y %H:%M}"),
    "compact with a colon": ("Time", "{t:%Y%m%d%H:%M}"),
    "compact, then a clock": ("Time", "{t:%Y%m%d %H:%M:%S}"),
    "a clock without a colon": ("Date;Time", "{t:%Y%m%d};{t:%H%M}"),
    "a clock without zeros": ("Date;Time", "{t:%Y-%m-%d};{n}00"),
    "a clock with seconds": ("Date;Time", "{t:%Y-%m-%d};{t:%H%M%S}"),
    "a date, then no colon": ("Time", "{t:%Y-%m-%d %H%M}"),
    "midnight closes its date": ("Date;Time", "{t:%Y-%m-%d};{e:%H:%M}"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_hours(read, spelling):
    header, cell = SPELLINGS[spelling]
    table = read(header, [cell.format(t=t, e=t + HOUR, n=t.hour + 1) for t in TIME])
    assert table.index.tolist() == TIME.tolist()
    np.testing.assert_allclose(table["load_kw"], LOAD)


@pytest.mark.parametrize(
    ("header", "cell", "ahead"),
    [
        ("Time", "{t} AEST", 10),
        ("Time", "{t} PST", -8),
        ("Time", "{t} MEZ", 1),
        ("Time", "{t:%Y%m%dT%H%M%S}+0100", 1),
        ("Time", "{t:%Y-%m-%dT%H:%M}+01:00[Europe/Berlin]", 1),
        ("Time", "{t:%a %b %d %Y %H:%M:%S} GMT+0100 (Central European Standard Time)", 1),
        ("Time;Zeitzone", "{t};UTC", 0),
        ("Time;Code", "{t};CET", 1),
        ("Time;Time zone", "{t};America/Denver", -7),
        ("Time;UTC offset", "{t};-5", -5),
        ("Time;tz", "{t};+09:30", 9.5),
        ("Time (CET/CEST)", "{t}", 1),
    ],
)
def test_a_files_own_zone_holds_wherever_the_site_is(read, header, cell, ahead):
    table = read(header, [cell.format(t=t) for t in TIME], timezone="Europe/Lisbon")
    assert table.index.tolist() == (TIME - ahead * HOUR).tz_localize("UTC").tolist()
    np.testing.assert_allclose(table["load_kw"], LOAD)


def test_a_column_of_zones_tells_the_repeated_hour_apart(read):
    time = pd.date_range("2023-10-28", periods=48, freq="h", tz="Europe/Berlin")
    table = read("Zeit;Zeitzone", [f"{t:%d.%m.%Y %H:%M;%Z}" for t in time])
    assert table.index.tolist() == time.tolist()


@pytest.mark.parametrize("first", ["2022-11-05", "2022-03-12"])
@pytest.mark.parametrize("old_clock", [False, True])
def test_rows_that_straddle_a_clock_change_are_all_kept(read, first, old_clock):
    time = pd.date_range(first, periods=200, freq="15min", tz="America/Chicago")
    wall, quarter = time.tz_localize(None), HOUR / 4
    starts = [wall[0], *(wall[:-1] + quarter)] if old_clock else wall
    ends = wall + quarter if old_clock else (time + quarter).tz_localize(None)
    cells = [f"{a:%Y-%m-%d;%H:%M};{b:%H:%M}" for a, b in zip(starts, ends, strict=True)]
    values = np.resize(LOAD, 200)
    table = read("Date;Start time;End time", cells, values, timezone="America/Chicago")
    assert table.index.tolist() == time.tolist()
    np.testing.assert_allclose(table["load_kw"], values)


@pytest.mark.parametrize("header", ["Horodate", "Time", "End"])
def test_ends_move_back_by_their_own_step_where_it_changes(read, header):
    ends = (TIME[:24] + HOUR).append(pd.date_range("2023-01-14 00:30", "2023-01-16", freq="30min"))
    values = np.resize(LOAD, len(ends))
    table = read(header, ends, values)
    assert table.index[0] == TIME[0]
    np.testing.assert_allclose(table["load_kw"], [*np.repeat(values[:24], 2), *values[24:]])


def test_reading_times_that_begin_a_step_after_midnight_are_ends(read):
    assert read("Reading time", TIME[:40] + HOUR, LOAD[:40]).index[0] == TIME[0]
    assert read("Reading time", TIME).index[0] == TIME[0]
