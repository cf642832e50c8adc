"""What a table's structure shows, whatever its headers; and the flags that describe what it does not."""

import json
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app

TIME = pd.date_range("2024-06-13", periods=5 * 48, freq="30min")
RANDOM = np.random.default_rng(0)
LOAD = RANDOM.gamma(3, 0.25, len(TIME)).round(3)
KITCHEN = (RANDOM.uniform(1, 2, len(TIME)) * (TIME.hour // 4 == 3)).round(3)
DATE, PERIOD = TIME.strftime("%Y-%m-%d"), np.arange(len(TIME)) % 48 + 1


@pytest.fixture
def write(tmp_path):
    def write(columns, name="meter.csv", header=True):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False, header=header)
        return tmp_path / name

    return write


def notes(table):
    return " ".join(table.attrs["notes"])


def command(*words):
    return CliRunner().invoke(app, [*map(str, words)])


TIMES = {
    "a period under any header": ({"Zo": DATE, "Qu": PERIOD}, {}),
    "periods beside hours": ({"Zo": DATE, "Hour": TIME.hour, "Qu": PERIOD}, {"ignore_column": "Hour"}),
    "an hour and its half": ({"Zo": DATE, "Qu": TIME.hour + 1, "Interval": TIME.minute // 30 + 1}, {}),
    "an hour ending, and its half": (
        {"Zo": DATE, "Hour ending": [f"{h + 1}:00" for h in TIME.hour], "Interval": TIME.minute // 30 + 1},
        {},
    ),
    "year, month and day": (
        {"Zo": TIME.year, "Qu": TIME.month, "Xy": TIME.day, "Vy": TIME.strftime("%H:%M")},
        {},
    ),
    "month, day and year": ({"Zo": TIME.month, "Qu": TIME.day, "Xy": TIME.year, "Vy": PERIOD}, {}),
    "rows in order": ({"Zo": DATE}, {"period_column": "rows"}),
    "a format": (
        {"Zo": TIME.strftime("%j/%y"), "Qu": TIME.strftime("%I%M%p")},
        {"time_column": ["Zo", "Qu"], "time_format": "%j/%y %I%M%p"},
    ),
    "an end and a duration": (
        {"Zo": TIME + TIME.freq, "Qu": "PT30M"},
        {"duration_column": "Qu", "stamps": "end"},
    ),
    "a duration in numbers": (
        {"Zo": TIME, "Qu": 1800},
        {"duration_column": "Qu", "duration_unit": "seconds"},
    ),
}


@pytest.mark.parametrize("kind", TIMES)
def test_the_times_are_found(write, kind):
    columns, options = TIMES[kind]
    table = dfenv.read_data(write(columns | {"Usage (kWh)": LOAD / 2}), **options)
    assert list(table.index) == list(TIME)
    np.testing.assert_allclose(table["load_kw"], LOAD)


def test_a_date_with_a_range_of_hours(write):
    hours = TIME[::2]
    path = write({"Dato": [f"{each:%F} Kl. {each:%H}-{each.hour + 1:02}" for each in hours], "kW": LOAD[::2]})
    assert list(dfenv.read_data(path).index) == list(hours)


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("Europe/London", "2024-03-29"),
        ("Europe/London", "2024-10-25"),
        ("Europe/Helsinki", "2024-03-29"),
        ("America/Santiago", "2024-09-06"),
        ("America/Santiago", "2024-04-04"),
        ("Asia/Jerusalem", "2024-03-27"),
    ],
)
def test_periods_count_the_time_since_midnight_in_any_zone(write, zone, first):
    time = pd.date_range(first, periods=len(LOAD), freq="30min", tz=zone)
    dates = pd.Series(time.strftime("%F"))
    table = dfenv.read_data(
        write({"Zo": dates, "Qu": dates.groupby(dates).cumcount() + 1, "kW": LOAD}), timezone=zone
    )
    assert list(table.index) == list(time)
    np.testing.assert_allclose(table["load_kw"], LOAD)


def test_the_count_of_periods_may_change(write):
    time = pd.date_range("2025-09-28", periods=72, freq="h").append(
        pd.date_range("2025-10-01", periods=216, freq="15min")
    )
    dates, prices = pd.Series(time.strftime("%F")), np.arange(len(time)) % 31 + 40.0
    table = dfenv.read_data(
        write({"Zo": dates, "Qu": dates.groupby(dates).cumcount() + 1, "EUR/MWh": prices})
    )
    np.testing.assert_allclose(1000 * table["price_per_kwh"], [*prices[:72].repeat(4), *prices[72:]])


@pytest.mark.parametrize("ends", [False, True])
def test_a_register_shows_whether_times_are_ends(write, ends):
    values = np.append(np.nan, LOAD) if ends else np.append(LOAD, np.nan)
    time = pd.date_range(TIME[0], periods=len(values), freq="30min")
    table = dfenv.read_data(
        write({"Zo": time, "Qu kWh": 5000 + np.append(0, LOAD.cumsum()), "Xy kWh": values})
    )
    np.testing.assert_allclose(table["load_kw"].reindex(TIME), 2 * LOAD)


@pytest.mark.parametrize("form", ["times", "days", "frame"])
def test_times_across_the_header(write, form):
    rows = pd.DataFrame([LOAD, 0.3 * LOAD], ["consumption kW", "cost EUR"], TIME)
    if form == "days":
        rows = pd.DataFrame(
            np.resize(LOAD, (7, 48)).T, TIME[:48].strftime("%H:%M"), pd.date_range(TIME[0], periods=7).date
        )
    table = dfenv.read_data(rows if form == "frame" else write(rows.reset_index()), unit="kW")
    np.testing.assert_allclose(table["load_kw"][TIME], LOAD)


LOADS = {
    "a sub-meter beside its total": {"Zo (kW)": LOAD, "Qu (kW)": KITCHEN},
    "two that are called consumption": {"Consumption (kW)": LOAD, "Kitchen consumption (kW)": KITCHEN},
    "a small one beside a total so called": {"Total (kW)": LOAD, "Fridge (kW)": 0.02 * (PERIOD % 2)},
    "row numbers and a temperature": {
        "Zo": -np.arange(len(TIME)),
        "Qu": RANDOM.normal(15, 3, len(TIME)),
        "Xy (kW)": LOAD,
    },
    "a flag": {"Zo kW": LOAD, "missing": 1 * (PERIOD == 7)},
    "a charger's own export": {
        "Charged energy (kWh)": LOAD / 2,
        "Zo": 16 * np.sqrt(LOAD),
        "Charge point ID": 7,
    },
    "a charger's power": {"Charging power (kW)": LOAD},
}


@pytest.mark.parametrize("kind", LOADS)
def test_the_load_is_found_without_a_flag(write, kind):
    columns = {name: values + KITCHEN if values is LOAD else values for name, values in LOADS[kind].items()}
    expected = LOAD if "Charged energy (kWh)" in columns else LOAD + KITCHEN
    np.testing.assert_allclose(
        dfenv.read_data(write({"time": TIME} | columns, "MusterNetz.csv"))["load_kw"], expected
    )


def test_a_peak_by_day_suggests_no_role(write):
    with pytest.raises(dfenv.InputError, match="Say what each is") as refusal:
        dfenv.read_data(write({"time": TIME, "Zo (kW)": LOAD + 2, "Qu (kW)": KITCHEN}))
    assert set(re.findall(r"--\w+-column (\w+)", str(refusal.value))) == {"NAME"}
    assert f'"Qu (kW)": kW, {KITCHEN.sum() / 2:g} kWh in all, first 0 0 0' in str(refusal.value)


def test_a_circuit_that_is_blank_while_off_is_asked_about_and_then_counts(write):
    on = np.where(PERIOD % 7 == 3, 2.0, np.nan)
    path = write({"time": TIME, "Circuit 1 (kW)": LOAD, "Circuit 2 (kW)": on})
    with pytest.raises(dfenv.InputError, match=r'"Circuit 2 \(kW\)": .* blank in 85% of its rows'):
        dfenv.read_data(path)
    np.testing.assert_allclose(
        dfenv.read_data(path, load_column=["Circuit 1", "Circuit 2"])["load_kw"], LOAD + np.nan_to_num(on)
    )
    np.testing.assert_allclose(dfenv.read_data(path, ignore_column="Circuit 2")["load_kw"], LOAD)
    with pytest.raises(dfenv.InputError, match='no single column "Circuit 3"'):
        dfenv.read_data(path, ignore_column="Circuit 3")


def test_a_surplus_may_go_into_a_battery(write):
    columns = {
        "Import kW": 0.0,
        "Export kW": 0.01,
        "Load kW": LOAD[:48] / 4,
        "Zo kW": 2 - LOAD[:48] / 4,
        "PV kW": 2 + LOAD[:48] / 50,
    }
    table = dfenv.read_data(
        write({"time": pd.date_range("2024-09-26 10:00", periods=48, freq="5min")} | columns)
    )
    np.testing.assert_allclose(table["load_kw"], LOAD[:48] / 4)


def test_members_without_headers_are_told_apart_by_their_names(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for name, values in (
            ("elec_1.csv", LOAD[:120]),
            ("gas_1.csv", KITCHEN[:120] + 1),
            ("elec_2.csv", LOAD[120:]),
        ):
            time = TIME[120:] if "2" in name else TIME[:120]
            archive.write(write({"a": time, "b": values}, name, header=False), name)
    np.testing.assert_allclose(dfenv.read_data(tmp_path / "export.zip", unit="kW")["load_kw"], LOAD)


def test_a_refusal_gives_the_true_cause_and_its_flag_works_as_printed(write):
    with pytest.raises(
        dfenv.InputError, match="48 rows for each date, and no column was found to tell their times"
    ):
        dfenv.read_data(write({"Date": DATE, "kW": LOAD}))
    path = write({"time": TIME[::2].repeat(2), 'Zo "$x"': [1, 2] * 120, "kW": LOAD})
    meters, halves = (
        shlex.split(each) for each in re.findall(r"pass (--\S+ '.*?')", command("data", path).stderr)
    )
    assert json.loads(command("data", path, *halves, "--json").stdout)["step_minutes"] == 30
    assert json.loads(command("data", path, *meters, "--home", "2", "--json").stdout)[
        "load_kwh"
    ] == pytest.approx(LOAD[1::2].sum())


def test_zones_are_never_added_up(write):
    path = write(
        {
            "time": TIME.repeat(2),
            "Name": ["N", "S"] * 240,
            "PTID": [71, 72] * 240,
            "LBMP ($/MWh)": 50 * np.repeat(LOAD, 2) + [0, 9] * 240,
        }
    )
    with pytest.raises(dfenv.InputError, match="a price or the weather cannot be added up"):
        dfenv.read_data(path, home="all")
    with pytest.raises(dfenv.InputError, match="Which zone"):
        dfenv.read_data(path)
    for options in ({"home": "72"}, {"price_column": "S"}):
        np.testing.assert_allclose(1000 * dfenv.read_data(path, **options)["price_per_kwh"], 50 * LOAD + 9)


def test_prices_per_kwh_under_a_header_per_mwh_are_named(write):
    path = write({"time": TIME, "price (EUR/MWh)": LOAD / 20})
    assert re.search("check this.*very little", notes(dfenv.read_data(path)))
    np.testing.assert_allclose(
        (table := dfenv.read_data(path, price_unit="EUR/kWh"))["price_per_kwh"], LOAD / 20
    )
    assert "very little" not in notes(table)


def test_an_impossible_price_is_missing_and_that_of_a_crisis_is_named(write):
    def read(price, count=1):
        return dfenv.read_data(
            write({"time": TIME, "price (EUR/kWh)": np.append([price] * count, LOAD[count:] / 20)})
        )

    assert np.isnan((table := read(214748.3647))["price_per_kwh"].iloc[0])
    assert re.search("check this.*214748", notes(table))
    assert (table := read(24.46))["price_per_kwh"].iloc[0] == 24.46
    assert "They are kept" in notes(table)
    with pytest.raises(dfenv.InputError, match="No market has such prices"):
        read(214748.3647, 20)


def test_a_markets_volume_is_not_the_site(write):
    path = write(
        {
            "time": TIME,
            "System Sell Price(£/MWh)": 80 * LOAD,
            "System Buy Price(£/MWh)": 80 * LOAD,
            "Net Imbalance Volume(MWh)": 300 * (LOAD - 1),
        }
    )
    assert not {"net_kw", "load_kw"} & set(dfenv.read_data(path))
    with pytest.raises(dfenv.InputError, match="found no load"):
        dfenv.evaluate("no-battery", dfenv.load_scenario("household", {"data.files": path}))


def test_the_answers_are_saved_once_for_each_kind_of_file(write, tmp_path):
    time = pd.date_range("2024-06-01", periods=20 * 24, freq="h")
    meter = write({"time": time, "Zo": 500.0 + 100 * (time.hour % 3), "Qu": 900.0 * (time.hour == 12)})
    prices = write({"time": time.strftime("%Y%j%H"), "Zo": 80.0 + time.hour, "Qu": 10.0}, "prices.csv")
    stays = write({"Zo": time[18::24], "Qu": 600, "kWh": 5.0 + np.arange(20) % 2}, "stays.csv")
    (path := tmp_path / "site.toml").write_text(
        'extends = "car"  # my site\n\n[data]\npv_scale = 2\n\n[time]\ntest_days = 2\n'
    )
    for file, flags in (
        (meter, "--load-column Zo --pv-column Qu --unit W --timezone Europe/Oslo"),
        (prices, "--time-format %Y%j%H --price-column Zo --price-unit EUR/MWh"),
        (stays, "--sessions --duration-column Qu --duration-unit minutes"),
    ):
        done = command("data", file, *flags.split(), "--save", path, "--json")
        assert done.exit_code == 0, done.stderr
    assert "# my site" in path.read_text()
    run = dfenv.evaluate("no-battery", path).trajectory.tz_convert("Europe/Oslo").loc["2024-06-19"]
    assert run.loc["2024-06-19 12:00", ["load_kw", "pv_kw", "export_price"]].tolist() == pytest.approx(
        [0.5, 1.8, 0.092]
    )
    assert run.loc["2024-06-19 18:00", "car_kw"] == 5
    assert (
        "20"
        in command(
            "data", stays, "--sessions", "--duration-column", "Qu", "--duration-unit", "minutes"
        ).stdout
    )


@pytest.mark.parametrize("extra", ["25", "2A"])
def test_a_long_days_extra_hour_is_read_where_it_stands(write, extra):
    usual = [str(hour) for hour in range(1, 25)]
    hours = [*usual, *usual[:2], extra, *usual[2:], *usual]
    dates = ["2024-10-26"] * 24 + ["2024-10-27"] * 25 + ["2024-10-28"] * 24
    path = write({"Zo": dates, "Qu": hours, "Price (EUR/MWh)": 50.5 + np.arange(73)})
    table = dfenv.read_data(path, timezone="Europe/Warsaw")
    assert table.iloc[:, 0].to_numpy() == pytest.approx((50.5 + np.arange(73)) / 1000)


def test_a_total_without_a_date_leaves_the_periods_alone(write):
    columns = {"Zo": [*DATE, "Total"], "Qu": [*PERIOD, PERIOD.sum()], "Load (kW)": [*LOAD, LOAD.sum()]}
    table = dfenv.read_data(write(columns))
    assert (table.index == TIME).all()
    assert table["load_kw"].to_numpy() == pytest.approx(LOAD)


def test_a_net_register_exports_while_it_runs_backwards(write):
    net_kw = LOAD - 2 * KITCHEN
    readings = (5000 + np.cumsum(np.append(0, net_kw[:-1])) / 2).round(4)
    table = dfenv.read_data(write({"Time": TIME, "Net reading (kWh)": readings}), cumulative=True)
    assert table["net_kw"].to_numpy() == pytest.approx(net_kw[:-1], abs=1e-3)
    with pytest.raises(dfenv.InputError, match="runs backwards"):
        dfenv.read_data(write({"Time": TIME, "Reading (kWh)": readings}), cumulative=True)


def test_a_header_may_name_any_zone(write):
    table = dfenv.read_data(write({"Time (America/New_York)": TIME, "Load (kW)": LOAD}))
    assert table.index[0] == pd.Timestamp("2024-06-13 04:00", tz="UTC")


SUN = np.maximum(4 * np.sin((TIME.hour + TIME.minute / 60 - 6) * np.pi / 12), 0).to_numpy().round(3)


def test_a_day_without_any_pv_is_a_gap(write):
    pv_kw = np.where((SUN == 0) | (TIME.day == 15), np.nan, SUN)
    table = dfenv.read_data(write({"Time": TIME, "Load (kW)": LOAD, "PV (kW)": pv_kw}))
    assert table["pv_kw"].to_numpy() == pytest.approx(np.where(TIME.day == 15, np.nan, SUN), nan_ok=True)


def test_a_net_that_ignores_the_sun_is_doubted(write):
    for net_kw, doubted in ((LOAD, True), (LOAD - SUN, False)):
        table = dfenv.read_data(write({"Time": TIME, "Mains (kW)": net_kw, "PV (kW)": SUN}))
        assert ("may be the load" in notes(table)) == doubted


def test_a_neighbour_with_the_same_rhythm_is_no_sub_meter(write):
    time, random = pd.date_range("2024-05-01", periods=28 * 48, freq="30min"), np.random.default_rng(1)
    rhythm = np.tile(random.uniform(0, 1, 48), 28)
    house, annex = (2 + rhythm + random.gamma(1, 0.3, len(time)), rhythm + random.gamma(1, 0.1, len(time)))
    with pytest.raises(dfenv.InputError, match="could each be the load"):
        dfenv.read_data(write({"Time": time, "House load (kW)": house, "Annex load (kW)": annex}))


def test_a_price_per_megawatt_hour_is_no_load(write):
    table = dfenv.read_data(write({"Time": TIME, "LBMP ($/MWHr)": 40 * LOAD}))
    assert table.iloc[:, 0].to_numpy() == pytest.approx(0.04 * LOAD)


def test_a_chargers_own_file_is_zero_where_it_is_blank(write):
    power_kw = np.where((TIME.day > 14) & (TIME.hour > 19), 7.0, 0)
    table = dfenv.read_data(
        write({"Time": TIME, "Charging power (kW)": np.where(power_kw, power_kw, np.nan)})
    )
    assert table["load_kw"].dropna().sum() == power_kw.sum()
    assert table.loc["2024-06-16", "load_kw"].to_numpy() == pytest.approx(power_kw[TIME.day == 16])


def test_a_question_offers_prices_where_nothing_says_power(write):
    path = write({"time": TIME, "Zo": 80 * LOAD, "Qu": 70 * LOAD[::-1]})
    with pytest.raises(dfenv.InputError, match="If they are prices, choose one with --price-column"):
        dfenv.read_data(path)
    assert list(dfenv.read_data(path, price_column="Qu", price_unit="EUR/MWh")) == ["price_per_kwh"]


def test_saving_prices_keeps_neither_the_last_files_flags_nor_moves_the_meter(write, tmp_path):
    time, path = pd.date_range("2024-06-01", periods=20 * 24, freq="h"), tmp_path / "site.toml"
    meter = write({"time": time, "load_kw": 1.0 + time.hour})
    old = write({"time": time, "Zo": 80.0 + time.hour, "Qu": 10.0}, "old.csv")
    new = write({"time": time, "price (EUR/kWh)": time.hour / 100}, "new.csv")
    path.write_text('extends = "household"\n[time]\ntest_days = 3\n')
    for file, flags in (
        (meter, "--timezone Europe/London"),
        (old, "--price-column Zo --price-unit EUR/MWh"),
        (new, "--timezone Europe/Berlin"),
    ):
        assert command("data", file, *flags.split(), "--save", path, "--json").exit_code == 0
    run = dfenv.evaluate("no-battery", path).trajectory.tz_convert("Europe/London")
    assert run.loc["2024-06-18 12:00", ["load_kw", "export_price"]].tolist() == pytest.approx([13, 0.13])


@pytest.mark.parametrize("kept", [24, 46])
@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_a_day_whose_last_periods_are_missing_keeps_the_others_in_place(write, kept, zone):
    rows = (DATE != "2024-06-15") | (kept >= PERIOD)  # a Saturday
    table = dfenv.read_data(write({"Zo": DATE[rows], "Qu": PERIOD[rows], "kW": LOAD[rows]}), timezone=zone)
    np.testing.assert_allclose(table["load_kw"], np.where(rows, LOAD, np.nan))


def test_the_first_period_begins_at_midnight_though_it_is_named_by_its_end(write):
    table = dfenv.read_data(write({"Zo": DATE, "Qu": PERIOD, "kW": LOAD}), stamps="end")
    assert list(table.index) == list(TIME)


def test_named_periods_need_not_reach_either_end_of_the_day(write):
    rows = (PERIOD > 14) & (PERIOD < 33)
    path = write({"Zo": DATE[rows], "Qu": PERIOD[rows], "load_kw": LOAD[rows]})
    table = dfenv.read_data(path, period_column="Qu").dropna()
    assert list(table.index) == list(TIME[rows])
    assert "check this" in notes(table)


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
@pytest.mark.parametrize(("first", "last"), [("2024-03-29", "2024-04-02"), ("2024-10-25", "2024-10-29")])
def test_periods_across_the_header_count_through_a_change_of_the_clocks(write, first, last, zone):
    time = pd.date_range(first, last, freq="30min", tz="Europe/Rome", inclusive="left")
    load = pd.Series(LOAD[: len(time)])
    days = load.groupby(time.strftime("%F")).apply(lambda day: day.set_axis(range(1, len(day) + 1))).unstack()
    table = dfenv.read_data(write(days.rename_axis("Zo").reset_index()), unit="kW", timezone=zone)
    assert list(table.index) == list(time)
    np.testing.assert_allclose(table["load_kw"], load)


@pytest.mark.parametrize("count", [24, 25])
def test_numbered_homes_are_no_periods(write, count):
    path = write({"time": TIME} | {home: home * LOAD for home in range(1, count + 1)})
    np.testing.assert_allclose(dfenv.read_data(path, load_column="3", unit="kW")["load_kw"], 3 * LOAD)


def test_a_last_column_for_24_00_makes_no_long_days(write):
    readings = 500 + np.append(0, LOAD.cumsum())
    days = pd.DataFrame([readings[48 * day :][:49] for day in range(5)])
    days.columns = [*TIME[:48].strftime("%H:%M"), "24:00"]
    days.iloc[2, -1] = np.nan
    table = dfenv.read_data(write({"Zo": DATE[::48], **days}), unit="kWh", stamps="start")
    np.testing.assert_allclose(table["load_kw"], 2 * LOAD, atol=1e-6)
