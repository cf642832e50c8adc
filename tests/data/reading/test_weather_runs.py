"""Weather forecasts by issue time: long tables, and Open-Meteo's previous runs."""

import io
import json
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.data.reading.context import Context
from dfenv.data.reading.reader import Reader
from dfenv.data.reading.zones import Clock
from dfenv.schema.scenario import ReadingOptions

START = pd.Timestamp("2024-01-15")
HOUR = pd.Timedelta(hours=1)
HEADER, LINE = "issue_time,target_time,temperature", "{i}Z,{t}Z,{x}"
OPEN_METEO = """latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
52.52,13.42,38.0,7200,Europe/Berlin,GMT+2

time,temperature_2m (°C),temperature_2m_previous_day1 (°C),temperature_2m_previous_day2 (°C)
2024-01-15T02:00,1.5,2.5,3.5
2024-01-15T03:00,,4.5,5.5
2024-01-15T04:00,6.5,NaN,7.5
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def long(header=HEADER, line=LINE, runs=(0, 2), leads=(0, 1, 2), start=START):
    """Runs issued some hours after `start`. A value is ten times that hour, plus the lead."""
    lines = (
        line.format(i=start + run * HOUR, t=start + (run + lead) * HOUR, h=lead, x=10 * run + lead)
        for run in runs
        for lead in leads
    )
    return "\n".join([header, *lines, ""])


def saved(*contents):
    paths = [f"{name}.csv" for name in "abc"[: len(contents)]]
    for path, content in zip(paths, contents, strict=True):
        Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    return paths


def reader(*contents, kind="weather", **options):
    return Reader(saved(*contents), Context(ReadingOptions(**options), kind))


def read(*contents, **options):
    return reader(*contents, **options).read()


def rows(reading, start=START):
    """Each row's issue time, start and end in hours after `start`, and its values."""
    runs = reading.runs
    times = [(each - start.timestamp()) / 3600 for each in (runs.issued, runs.starts, runs.ends)]
    table = np.column_stack([*times, *runs.columns.values()]).round(6)
    return [tuple(None if np.isnan(x) else x for x in row) for row in table[np.lexsort(times[::-1])].tolist()]


def notes(reading):
    return " ".join(reading.notes)


TWO_RUNS = [(0, 0, 1, 0), (0, 1, 2, 1), (0, 2, 3, 2), (2, 2, 3, 20), (2, 3, 4, 21), (2, 4, 5, 22)]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        (HEADER, LINE),
        ("target_time,temperature,issue_time", "{t},{x},{i}"),
        ("time,Model run,temperature", "{t},{i},{x}"),
        ("forecast_reference_time;validTime;temperature", "{i:%d.%m.%Y %H:%M};{t:%d.%m.%Y %H:%M};{x},0"),
        ("number,time,step,surface,valid_time,t2m", "0,{i},0 days 0{h}:00:00,0.0,{t},{x}"),
        ("ref_datetime,valid_datetime,Temperature", "{i}Z,{h},{x}"),
        ("init_time,lead_hours,temperature", "{i:%Y%m%d%H},{h},{x}"),
        ("base_time,step,temperature", "{i},0 days 0{h}:00:00,{x}"),
        ("valid_time,lead_time,temperature", "{t},{h},{x}"),
        ("run_date,run_hour,valid_date,valid_time,temperature", "{i:%F},{i:%H},{t:%F},{t:%H:%M},{x}"),
        (",issue_time,target_time,lead_hours,model,temperature", "{x},{i},{t},{h},icon,{x}"),
    ],
)
def test_long_tables_give_each_run_and_the_latest_values(header, line):
    reading = read(long(header, line), kind=None)
    assert rows(reading) == TWO_RUNS
    assert reading.runs.issued.dtype == reading.runs.starts.dtype == reading.runs.ends.dtype == np.int64
    assert list(reading.table) == list(reading.runs.columns)
    assert reading.table.iloc[:, 0].tolist() == [0, 1, 20, 21, 22]
    assert reading.edges[0] == reading.runs.starts.min()
    assert "2 forecast runs, issued every 2 hours, which reach up to 2 hours ahead" in notes(reading)


def test_frames_parquet_workbooks_and_archives():
    frame = pd.read_csv(io.StringIO(long(line="{i},{t},{x}")), parse_dates=[0, 1])
    frame.to_excel(workbook := io.BytesIO(), index=False)
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as packed:
        packed.writestr("late.csv", long(runs=[2]))
        packed.writestr("early.csv", long(runs=[0]))
    for content in (frame.to_parquet(), workbook.getvalue(), archive.getvalue(), long().encode("utf-16")):
        assert rows(read(content)) == TWO_RUNS
    table = dfenv.read_data(frame.set_index(["issue_time", "target_time"]))
    assert table["temperature"].tolist() == [0, 1, 20, 21, 22]
    assert "only the latest forecast for each time" in table.attrs["notes"][-1]


def test_an_older_run_fills_a_blank_in_the_latest():
    reading = read(long().replace(",20\n", ",\n"))
    assert reading.table["temperature"].tolist() == [0, 1, 2, 21, 22]


@pytest.mark.parametrize(
    ("leads", "stamps", "periods"),
    [
        ((0, 1, 2, 5, 8), None, [(0, 1), (1, 2), (2, 5), (5, 8), (8, 11)]),
        ((0, 1, 2, 5, 8), "end", [(-1, 0), (0, 1), (1, 2), (2, 5), (5, 8)]),
        ((0, 1, 2, 5), None, [(0, 1), (1, 2), (2, 5), (5, 8)]),
        ((0, 1, 4, 5), None, [(0, 1), (1, 2), (4, 5), (5, 6)]),
        ((0, 1, 4, 5), "end", [(-1, 0), (0, 1), (3, 4), (4, 5)]),
        ((0, 1, 2, 24), None, [(0, 1), (1, 2), (2, 3), (24, 25)]),
        ((0, 3, 6, 12), None, [(0, 3), (3, 6), (6, 12), (12, 18)]),
    ],
)
def test_a_row_holds_until_the_next_target_but_not_across_a_hole(leads, stamps, periods):
    found = rows(read(long(runs=(0, 6, 12), leads=leads), stamps=stamps))
    assert [row[1:3] for row in found if row[0] == 0] == periods


def test_a_hole_before_the_last_row_of_one_run_is_no_longer_step():
    found = rows(read(long(runs=(0, 12), leads=range(5)), long(runs=[6], leads=(0, 1, 2, 4))))
    assert [row[1:3] for row in found if row[0] == 6] == [(6, 7), (7, 8), (8, 9), (10, 11)]


@pytest.mark.parametrize(("label", "what"), [("latitude", "places"), ("member", "ensemble members")])
def test_places_and_members_are_averaged_and_directions_as_angles(label, what):
    header = f"issue_time,target_time,{label},temperature,WindDirection:100"
    reading = read(long(header, "{i},{t},1,4,350\n{i},{t},2,7,30", runs=[0], leads=(0, 1)))
    assert list(reading.table) == ["temperature", "wind_direction_100"]
    assert rows(reading) == [(0, 0, 1, 5.5, 10), (0, 1, 2, 5.5, 10)]
    assert f"2 {what} are averaged" in notes(reading)


def test_files_are_joined_without_their_repeats():
    reading = read(long(runs=[2]), long(line="{i}+00:00,{t}+00:00,{x}.0"))
    assert rows(reading) == TWO_RUNS
    assert "left out 3 repeated rows" in notes(reading)


def test_each_file_keeps_its_own_step():
    wind = long("issue_time,target_time,wind", runs=[0], leads=(0, 2))
    assert rows(read(long(runs=[0]), wind)) == [
        (0, 0, 1, 0, 0),
        (0, 1, 2, 1, 0),
        (0, 2, 3, 2, 2),
        (0, 3, 4, None, 2),
    ]


def test_the_table_has_an_ordinary_files_values_where_it_has_the_column():
    observed = long("time,temperature,cloud", "{t}Z,-{x},1", runs=[0], leads=range(5))
    reading = read(long(HEADER + ",ghi", LINE + ",{x}"), observed)
    assert reading.table.to_dict("list") == {
        "temperature": [0, -1, -2, -3, -4],
        "cloud": [1] * 5,
        "ghi": [0, 1, 20, 21, 22],
    }
    assert reading.runs.observed == {"temperature"}
    assert rows(reading) == [(*row, row[-1]) for row in TWO_RUNS]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("time,valid_time,temperature", "{t},{t},{x}"),
        ("reference_time,temperature", "{t},{x}"),
        ("time,issue date,load_kw", "{t},2024-02-01,{x}"),
        ("time,load_kw,load_previous_day1", "{t},{x},1"),
    ],
)
def test_files_that_only_resemble_runs_are_read_as_before(header, line):
    reading = read(long(header, line, runs=[0], leads=range(48)), kind=None)
    assert reading.runs is None
    assert reading.table.iloc[:, 0].tolist() == list(range(48))


def test_runs_have_their_own_clock_or_take_that_of_the_other_files():
    berlin = Clock(ZoneInfo("Europe/Berlin"))
    assert str(reader(long(line="{i}+01:00,{t}+01:00,{x}")).own_clock().zone) == "UTC+01:00"
    assert reader(long(line="{i},{t},{x}")).own_clock() == Clock()
    assert rows(reader(long(line="{i},{t},{x}")).read(berlin), START - HOUR) == TWO_RUNS
    assert rows(reader(long()).read(berlin)) == TWO_RUNS


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_runs_on_the_wall_clock_pass_a_clock_change(day):
    start = pd.Timestamp(f"{day} 15:00", tz="UTC").tz_convert("Europe/Berlin")
    shape = {"runs": (0, 6), "leads": range(24), "start": start}
    on_the_wall = read(long(line="{i:%F %R},{t:%F %R},{x}", **shape), timezone="Europe/Berlin")
    expected = [(run, run + h, run + h + 1, 10 * run + h) for run in (0, 6) for h in range(24)]
    assert rows(on_the_wall, start) == expected


@pytest.mark.parametrize(
    ("runs", "rhythm", "missing"),
    [
        (range(0, 240, 6), "every 6 hours", None),
        ([run for run in range(0, 240, 6) if run not in (30, 36, 90)], "every 6 hours", "3 runs are"),
        ([run for run in range(240) if run % 24 in (0, 6)], "2 times a day", None),
        ([0, 24, 72, 96], "every 24 hours", "1 run is"),
    ],
)
def test_missing_runs_are_counted(runs, rhythm, missing):
    said = notes(read(long(runs=runs)))
    assert rhythm in said
    assert (
        (f"{missing} missing" in said and "run before stands in" in said) if missing else "miss" not in said
    )


def test_previous_runs_were_issued_whole_days_before_on_the_stated_offset():
    reading = read(OPEN_METEO, kind=None)  # two hours ahead of UTC, though Berlin is one in January
    assert rows(reading) == [
        (-48, 0, 1, 3.5),
        (-47, 1, 2, 5.5),
        (-46, 2, 3, 7.5),
        (-24, 0, 1, 2.5),
        (-23, 1, 2, 4.5),
        (0, 0, 1, 1.5),
        (2, 2, 3, 6.5),
    ]
    assert reading.table.to_dict("list") == {"temperature_2_m_c": [1.5, 4.5, 6.5]}
    assert str(reading.clock.zone) == "Europe/Berlin"
    assert "2 cells are blank" in notes(reading)
    assert "missing" not in notes(reading)


@pytest.mark.parametrize("offset", [0, -18000, 19800, 36000])
def test_previous_runs_in_any_zone(offset):
    reading = read(OPEN_METEO.replace("7200,Europe/Berlin", f"{offset},GMT"))
    assert reading.edges[0] == START.timestamp() + 7200 - offset


def test_previous_runs_of_two_places_in_unix_time():
    preamble = "location_id," + OPEN_METEO.partition("\n")[0]
    places = "0,52.5,13.4,38.0,3600,Europe/Berlin,GMT+1\n1,52.6,13.4,NaN,3600,Europe/Berlin,GMT+1"
    lines = [f"{p},{START.timestamp() + 3600 * h:.0f},{p + h}" for p in (0, 1) for h in (0, 1)]
    reading = read("\n".join([preamble, places, "", "location_id,time,rain_previous_day1 (mm)", *lines]))
    assert rows(reading) == [(-24, 0, 1, 0.5), (-23, 1, 2, 1.5)]


def test_previous_runs_from_a_frame():
    time = pd.date_range(START, periods=2, freq="h", tz="UTC")
    frame = pd.DataFrame({"date": time, "rain_previous_day0": [1, 2], "rain_previous_day1": [3, 4]})
    reading = Reader([frame], Context(ReadingOptions())).read()
    assert list(reading.table) == ["rain"]
    assert rows(reading) == [(-24, 0, 1, 3), (-23, 1, 2, 4), (0, 0, 1, 1), (1, 1, 2, 2)]


@pytest.mark.parametrize(
    ("contents", "kind", "message"),
    [
        (
            [long(line="{t},{i},{x}")],
            "weather",
            r"a.csv: row 2 .* issued at 2024-01-15 01:00, after its target, 2024-01-15 00:00.*swapped.*zones",
        ),
        ([long(line="{i}Z,{t}+01:00,{x}")], "weather", r"row 1 .*00:00 UTC, after .*00:00 UTC\+1"),
        (
            [long(), long().replace(",21\n", ",5\n")],
            "weather",
            r'b.csv: the run of 2024-01-15 02:00 has two .* "temperature" for .*03:00: 21 in a.csv and 5',
        ),
        ([long(line="{i}Z,{t},{x}")], "weather", '"issue_time" has an offset .* "target_time" has none'),
        ([OPEN_METEO.replace("7200", "")], "weather", "no single utc_offset_seconds"),
        ([pd.DataFrame(columns=["time", "rain_previous_day1"]).to_parquet()], None, "too little data"),
        ([long()], "meter", "not meter data. Pass it with --weather"),
        ([OPEN_METEO], "prices", "not prices. Pass it with --weather"),
        ([long(), long("time,load_kw", "{t}Z,{x}", runs=[0])], None, "b.csv holds no weather"),
        ([long("issue_time,target_time,day_ahead")], None, 'holds forecasts by issue time, of "day_ahead"'),
        ([long("issue_time,target_time,wind_mw")], "meter", 'holds forecasts by issue time, of "wind_mw"'),
        ([long(line="{i},{t},-999")], "weather", "have no values"),
    ],
)
def test_errors_name_the_place_and_the_cause(contents, kind, message):
    with pytest.raises(dfenv.InputError, match=message):
        read(*contents, kind=kind)


@pytest.mark.parametrize("clean", ["clean.csv", "clean.parquet"])
@pytest.mark.parametrize(
    ("content", "stamps", "runs", "ends"),
    [
        (long(leads=(0, 1, 2, 5, 8)), "start", 2, []),
        (long(line="{i},{t},{x}", leads=(0, 1, 2, 5, 8)), "end", 2, ["end_time"]),
        (OPEN_METEO, "start", 7, []),
    ],
    ids=["long", "ends", "previous runs"],
)
def test_the_clean_file_keeps_every_run(clean, content, stamps, runs, ends):
    result = CliRunner().invoke(app, ["data", *saved(content), "--stamps", stamps, "--out", clean, "--json"])
    assert json.loads(result.stdout)["runs"] == runs
    first, again = read(content, stamps=stamps), Reader([clean], Context(ReadingOptions())).read()
    written = pd.read_csv(clean) if clean.endswith("csv") else pd.read_parquet(clean)
    assert list(written) == ["issue_time", "target_time", *ends, *first.table]
    assert rows(again) == rows(first)
    assert again.table.to_dict("list") == first.table.to_dict("list")


def test_no_clean_file_mixes_runs_with_other_weather():
    files = saved(long(), long("time,cloud", "{t}Z,{x}", runs=[0]))
    result = CliRunner().invoke(app, ["data", *files, "--out", "clean.csv"])
    assert result.exit_code == 2
    assert "cannot hold both" in " ".join(result.stderr.split())


def test_the_real_icon_runs(real_data):
    reading = Reader([real_data / "exports/icon_eu_runs.csv"], Context(ReadingOptions())).read()
    runs = reading.runs
    assert (len(np.unique(runs.issued)), len(runs.issued), len(runs.columns)) == (17, 17 * 93, 9)
    assert np.array_equal(
        runs.ends - runs.starts, np.where(runs.starts - runs.issued < 78 * 3600, 3600, 10800)
    )
    raw = pd.read_csv(real_data / "exports/icon_eu_runs.csv")
    means = raw.groupby(["ref_datetime", "valid_datetime"])["Temperature"].mean()
    assert [row[3] for row in rows(reading)] == pytest.approx(means.tolist())


def test_the_real_pvod_runs(real_data):
    raw = pd.read_parquet(path := real_data / "pvod/forecast01.parquet")
    reading = Reader([path], Context(ReadingOptions())).read()
    assert (len(np.unique(reading.runs.issued)), reading.step) == (348, 900)
    assert reading.table["ghi"].tolist() == raw["ghi"].tolist()


@pytest.mark.parametrize(
    ("offset", "zone", "first"), [(7200, "Europe/Berlin", "2023-12-31 22:00"), (0, "GMT", "2024-01-01")]
)
def test_open_meteos_observed_weather_has_its_stated_offset_too(tmp_path, offset, zone, first):
    rows = "".join(
        f"{time:%Y-%m-%dT%H:%M},{time.hour}\n" for time in pd.date_range("2024-01-01", periods=72, freq="h")
    )
    (path := tmp_path / "open-meteo.csv").write_text(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        f"50.0,10.0,30.0,{offset},{zone},GMT\n\ntime,temperature_2m (°C)\n{rows}",
        encoding="utf-8",
    )
    assert dfenv.read_data(path, timezone="Europe/Berlin").index[0] == pd.Timestamp(first, tz="UTC")


def test_an_observed_column_without_its_unit_meets_its_forecasts():
    observed = "time,temperature_2m\n" + "".join(f"2024-01-15T0{hour}:00Z,9\n" for hour in range(3))
    reading = read(OPEN_METEO, observed)
    assert list(reading.table) == list(reading.runs.observed) == list(reading.runs.columns)
    assert (reading.table == 9).all(axis=None)


def test_a_second_column_of_times_that_is_not_used_is_named():
    reading = read(long("time,created_at,temperature", "{t}Z,{i}Z,{x}", runs=(0, 3)))
    assert reading.runs is None
    assert '"created_at"' in notes(reading)
    assert 'name it "issue_time"' in notes(reading)
