"""Which prices a scenario's names stand for, over several files."""

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.assembly import load_site

HOURS = pd.date_range("2023-01-13", periods=8 * 24, freq="h", tz="UTC", name="time")
QUARTERS = pd.date_range("2023-01-13", periods=8 * 96, freq="15min", tz="UTC", name="time")
SPOT = pd.Series(np.round(0.1 + 0.05 * np.sin(np.arange(len(HOURS))), 4), HOURS)
LONG = pd.Series(np.round(0.08 + 0.1 * np.cos(np.arange(len(QUARTERS))), 4), QUARTERS)
SHORT = LONG + 0.02


@pytest.fixture
def prices(tmp_path):
    def prices(files, *names, beside=None, **data):
        load = pd.DataFrame({"load_kw": 1 + SPOT, **(beside or {})})
        load.to_csv(tmp_path / "meter.csv")
        for name, columns in files.items():
            pd.DataFrame(columns).to_csv(tmp_path / name)
        keys = {"data.files": tmp_path / "meter.csv", "data.prices": [tmp_path / name for name in files]}
        keys |= {"tariff.import_price": names[0], "tariff.export_price": names[-1], "time.step_minutes": 15}
        keys |= {f"data.{key}": value for key, value in {"timezone": "UTC", **data}.items()}
        site = load_site(dfenv.load_scenario("household", keys))
        assert set(site.prices) == set(names)
        return [site.prices[name][: len(QUARTERS)] for name in names]

    return prices


@pytest.mark.parametrize("name", ["price_per_kwh", "day_ahead"])
def test_files_of_different_steps_zones_and_units_serve_together(prices, name):
    wall = SPOT.tz_convert("Europe/Berlin").tz_localize(None).rename_axis("MTU (CET/CEST)")
    files = {"a.csv": {"Day-ahead [ct/kWh]": wall * 100}, "b.csv": {"Long": LONG * 1e3, "Short": SHORT * 1e3}}
    spot, short = prices(files, name, "imbalance_short", price_unit="EUR/MWh")
    np.testing.assert_allclose(spot, SPOT.repeat(4))
    np.testing.assert_allclose(short, SHORT)


@pytest.mark.parametrize(
    ("long", "short"),
    [
        ("imbalance_long", "imbalance_short"),
        ("reBAP ueberdeckt", "reBAP unterdeckt"),
        ("+ Imbalance Price", "- Imbalance Price"),
        ("Positive imbalance price", "Negative imbalance price"),
        ("systemSellPrice", "systemBuyPrice"),
        ("Price Surplus", "Price Shortage"),
    ],
)
def test_the_two_sides_are_known_by_their_usual_names(prices, long, short):
    files = {"a.csv": {short: SHORT, long: LONG, "Imbalance volume (MWh)": LONG * 999}}
    np.testing.assert_allclose(prices(files, "imbalance_long", "imbalance_short"), [LONG, SHORT])
    with pytest.raises(dfenv.InputError, match=r'no single "imbalance". Name "imbalance_long"'):
        prices(files, "imbalance")
    np.testing.assert_allclose(prices({"a.csv": {short: LONG, long: LONG}}, "imbalance"), [LONG])


def test_a_single_imbalance_price_serves_both_sides_but_not_the_day_ahead(prices):
    files = {"a.csv": {"Balancing energy price[Euro/MWh]": LONG * 1000}}
    np.testing.assert_allclose(prices(files, "imbalance_long", "imbalance_short"), [LONG, LONG])
    with pytest.raises(dfenv.InputError, match=r"no day-ahead price.*--price-column"):
        prices(files, "price_per_kwh")


def test_an_exact_name_comes_before_what_is_recognised(prices):
    files = {"a.csv": {"Spot price (EUR/kWh)": SPOT * 2, "day_ahead": SPOT, "mine": SPOT * 3}}
    np.testing.assert_allclose(prices(files, "day_ahead", "mine"), [SPOT.repeat(4), 3 * SPOT.repeat(4)])


def test_a_file_a_year_may_change_its_header_unit_and_step(prices):
    files = {"1.csv": {"day_ahead": SPOT[:96]}, "2.csv": {"DA_price": LONG[384:] * 1000}}
    (spot,) = prices(files, "price_per_kwh", price_unit="EUR/MWh")
    np.testing.assert_allclose(spot, [*SPOT[:96].repeat(4), *LONG[384:]])


def test_a_copy_of_the_day_ahead_price_beside_imbalance_prices_yields_to_the_original(prices):
    both = pd.DataFrame({"Long": LONG, "Short": SHORT, "DA_price": LONG * 2})
    files = {"b1.csv": both[:384], "b2.csv": both[384:], "a.csv": {"DA_price": SPOT}}
    np.testing.assert_allclose(prices(files, "day_ahead"), [SPOT.repeat(4)])


def test_files_with_one_header_are_told_apart_by_name_or_asked_about(prices):
    files = {"spot.csv": {"price": SPOT}, "imbalance.csv": {"price": LONG}}
    np.testing.assert_allclose(prices(files, "day_ahead", "imbalance"), [SPOT.repeat(4), LONG])
    files = {"north.csv": {"price": SPOT}, "south.csv": {"price": LONG}}
    with pytest.raises(dfenv.InputError, match=r"price \(in south.csv\).*--price-column"):
        prices(files, "day_ahead")
    np.testing.assert_allclose(prices(files, "day_ahead", price_column="south"), [LONG])


@pytest.mark.parametrize("name", ["day_ahead", "price_per_kwh", "spot"])
@pytest.mark.parametrize("in_meter_file", [False, True])
def test_prices_that_look_like_those_of_a_mwh_are_never_taken_as_they_are(prices, name, in_meter_file):
    columns = {"spot" if name == "spot" else "day_ahead": SPOT * 1000}
    files, beside = ({}, columns) if in_meter_file else ({"a.csv": columns}, None)
    with pytest.raises(dfenv.InputError, match=r"has no unit.*--price-unit EUR/MWh"):
        prices(files, name, beside=beside)
    np.testing.assert_allclose(prices(files, name, beside=beside, price_unit="EUR/MWh"), [SPOT.repeat(4)])


def test_a_spike_does_not_change_the_unit(prices):
    spiked = LONG.mask(np.arange(len(LONG)) % 50 == 0, 24.46)
    np.testing.assert_allclose(prices({"a.csv": {"imbalance": spiked}}, "imbalance"), [spiked])


def test_files_with_one_header_and_two_units_are_refused(prices):
    later = (SPOT * 1000).shift(8, "D")
    with pytest.raises(dfenv.InputError, match="Write each file's unit in its header"):
        prices({"1.csv": {"price": SPOT}, "2.csv": {"price": later}}, "day_ahead", price_unit="EUR/MWh")


def test_a_markets_file_is_shown_with_each_of_its_prices():
    frame = pd.DataFrame(
        {"day_ahead": SHORT * 2, "imbalance_long": LONG, "imbalance_short": SHORT, "pv_mw": 9.0}
    )
    table = dfenv.read_data(frame)
    assert list(table) == ["price_per_kwh", "imbalance_long", "imbalance_short"]
    np.testing.assert_allclose(table, frame.iloc[:, :3])
