"""Every series has a period of its own, whatever the scenario's step."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.assembly import load_site
from tests.support import ALL_IDS, MARKET, constant_table, market_table, play, random_table, spied, zero


def notes(scenario):
    return [note for note in load_site(scenario).notes if "time.step_minutes" in note]


@pytest.mark.parametrize(
    ("own", "step", "expected"),
    [
        (60, 60, []),
        (15, 15, []),
        (60, 15, ["60 minutes, which is coarser"]),
        (30, 20, ["30 minutes, which is coarser"]),
        (15, 60, ["15 minutes and was averaged to 60"]),
        (15, 20, ["whose intervals straddle", "averaged to 20"]),
    ],
)
def test_a_file_on_another_step_is_noted(sites, own, step, expected):
    found = notes(sites.scenario(random_table(step_minutes=own), {"time.step_minutes": step}))
    assert len(found) == len(expected)
    assert all(part in note for part, note in zip(expected, found, strict=True))


@pytest.mark.parametrize(("column", "name"), [("load_kw", "load"), ("pv_kw", "PV"), ("heat_kw", "heat")])
def test_one_hourly_column_on_quarter_hour_rows_is_noted(sites, column, name):
    table = random_table(step_minutes=15).assign(heat_kw=random_table(1, step_minutes=15)["load_kw"])
    table[column] = np.repeat(table[column].to_numpy()[::4], 4)
    (note,) = notes(sites.scenario(table, {"time.step_minutes": 15, "heat.heater_kw": 3}))
    assert note.startswith(f"The {name} data has a step of 60 minutes, which is coarser")


def test_a_meter_that_was_coarser_at_first_is_noted(sites):
    table = random_table(step_minutes=15)
    table = pd.concat([table[: 14 * 96].resample("h").transform("mean"), table[14 * 96 :]])
    assert "60 minutes, which is coarser" in notes(sites.scenario(table, {"time.step_minutes": 15}))[0]


def test_constant_data_has_the_step_of_its_rows(sites):
    table = constant_table().resample("15min").ffill()
    assert notes(sites.scenario(table, {"time.step_minutes": 15})) == []


def test_the_synthetic_site_and_its_heat_have_steps_of_their_own():
    def synthetic(step, **heat):
        return " ".join(notes(dfenv.load_scenario("household", {"time.step_minutes": step, "heat": heat})))

    assert synthetic(60) == synthetic(15) == ""
    assert "load and PV data has a step of 15 minutes, which is coarser" in synthetic(5)
    assert "heat data has a step of 60 minutes, which is coarser" in synthetic(15, heater_kw=3)


def on_quarters(table):
    time = pd.date_range(table.index[0], periods=4 * len(table), freq="15min", name="time")
    return table.reindex(time, method="ffill")


def test_prices_and_weather_that_are_held_or_averaged_are_noted(sites):
    table = market_table()
    table = on_quarters(table).assign(short=0.8 + 0.1 * np.random.default_rng(0).random(4 * len(table)))
    keys = MARKET | {
        "time.step_minutes": 30,
        "data.weather": sites.write(market_table()[["spot"]].add_prefix("wind_")),
    }
    found = " ".join(notes(sites.scenario(table, keys)))
    assert (
        '"long" price and "spot" price and weather data has a step of 60 minutes, which is coarser' in found
    )
    assert '"short" price data has a step of 15 minutes and was averaged to 30' in found


@pytest.mark.parametrize("rows", ["own", "quarters"])
@pytest.mark.parametrize(
    ("delay", "latest"), [(0, [-2, -2, 0, 0]), (15, [-4, -2, -2, 0]), (40, [-6, -4, -4, -2])]
)
def test_a_half_hours_imbalance_price_is_known_when_that_is_over(sites, rows, delay, latest):
    """Each price is the number of the quarter hour at which its half hour begins."""
    meter = on_quarters(market_table()).assign(load_kw=lambda table: np.arange(len(table)) % 7)
    halves = pd.DataFrame({"spot": 0.1, "long": np.arange(0, len(meter), 2) / 1e4}, meter.index[::2])
    prices = halves if rows == "own" else halves.reindex(meter.index, method="ffill")
    keys = {"time.step_minutes": 15, "time.test_days": 1, "market.settlement_delay_minutes": delay}
    keys |= {"data.prices": sites.write(prices), "market.short_price": "long"}
    scenario = sites.scenario(meter[["load_kw"]], MARKET | keys)
    seen = spied(scenario, lambda view: view.past_prices(0.25)["long_price"][-1])
    first = meter.index.get_loc(moment := list(seen)[8])
    times = pd.date_range(moment, periods=4, freq="15min")
    assert [round(1e4 * seen[time]) - first for time in times] == latest


def test_imbalance_prices_may_be_weeks_late(sites):
    class Reader(dfenv.Agent):
        def fit(self, training):
            self.shown = training.data["long"]

    table, keys = market_table(days=60), MARKET | {"market.settlement_delay_minutes": 20 * 1440}
    scenario = sites.scenario(table, keys | {"time.test_start": "2021-04-26"})
    moment, latest = spied(scenario, lambda view: view.past_prices(1)["long_price"][0]).popitem()
    assert latest == pytest.approx(table["long"][moment - pd.Timedelta(days=20, hours=1)])
    dfenv.evaluate(reader := Reader(), scenario)
    assert reader.shown[:"2021-04-05 09:00"].isin(table["long"]).any()
    assert not reader.shown.round(12).isin(table["long"]["2021-04-05 10:00":].round(12)).any()
    assert np.isfinite(dfenv.evaluate("expected-cost", scenario).metrics["total_cost_per_day"])
    with pytest.raises(dfenv.InputError, match='"long" is known before the test'):
        dfenv.evaluate(
            "no-battery", sites.scenario(market_table(), MARKET | {"market.settlement_delay_minutes": 40_000})
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time.step_minutes": 20}, '"long" has a period of 30 minutes.*Set time.step_minutes to 30'),
        ({"time.step_minutes": 12, "market.product_minutes": 30}, "does not divide market.product_minutes"),
        ({"market.day_start": "06:00"}, "a full hour from 20:00 on"),
        ({"market.day_start": "22:00", "market.prices_published": "22:00"}, "before day_start"),
    ],
)
def test_periods_that_do_not_fit_are_refused(sites, keys, message):
    table = market_table().resample("30min").interpolate()
    with pytest.raises(dfenv.InputError, match=message):
        load_site(sites.scenario(table, MARKET | keys))


def parting_meters(sites, **keys):
    """Hourly data at quarter hours, which differs from the hour that begins at 10:00 of the last day."""
    table, moment = random_table(), pd.Timestamp("2021-03-28 10:00")
    other = table.assign(load_kw=table["load_kw"] + 5 * (table.index >= moment))
    keys |= {"time.step_minutes": 15, "time.test_days": 1}
    return [sites.scenario(each, keys) for each in (table, other)], moment + pd.Timedelta(hours=1)


@pytest.mark.parametrize("keys", [{}, {"forecast.calibrate": True}, {"forecast.method": "knn"}])
def test_an_hours_load_is_unknown_until_the_hour_is_over(sites, keys):
    def read(view):
        forecast = view.forecast(72)
        parts = (*view.past(), forecast.mean_kw, forecast.paths_kw(), forecast.energy_error_kwh([0.1]))
        return np.concatenate([part.ravel() for part in parts]) if 9 <= view.time.hour <= 11 else 0

    scenarios, over = parting_meters(sites, **keys)
    true, other = (spied(each, read) for each in scenarios)
    assert next(time for time in true if not np.array_equal(true[time], other[time])) == over


@pytest.mark.parametrize("name", [name for name in ALL_IDS if "DayAhead" not in name])
def test_no_observation_shows_it_sooner(sites, name):
    def observed(scenario):
        env, times = gym.make(name, scenario=scenario, split="test", setpoint="battery", base_agent=None), []
        observations = play(env, lambda _: times.append(env.unwrapped.view.time) or zero(env)(_), seed=0)[1]
        return np.array(observations[:-1]), times

    scenarios, over = parting_meters(sites)
    (true, times), (other, _) = map(observed, scenarios)
    assert times[(true != other).any(axis=1).argmax()] == over


def test_periods_by_the_step_keep_the_leak_and_say_so(sites):
    scenarios, over = parting_meters(sites, **{"time.periods": "step"})
    true, other = (spied(each, lambda view: view.past(0.25).load_kw[0]) for each in scenarios)
    assert next(time for time in true if true[time] != other[time]) == over - pd.Timedelta(minutes=45)
    assert "gives away" in notes(scenarios[0])[0]


@pytest.mark.parametrize("days", [1, 2, 14])
def test_late_prices_leave_the_paths_free_of_the_future(sites, days):
    table = market_table(days=60)
    later = table.assign(long=table["long"] - (table.index >= "2021-04-25"))
    keys = {"market.settlement_delay_minutes": 1440 * days, "time.test_start": "2021-04-15"}
    keys = MARKET | keys | {"time.test_end": "2021-04-15"}
    one, other = (
        spied(sites.scenario(each, keys), lambda view: view.prices(36).paths("long_price"))
        for each in (table, later)
    )
    assert len(one[min(one)]) > 1
    np.testing.assert_array_equal(one[min(one)], other[min(one)])
