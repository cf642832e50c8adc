import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.assembly import load_site
from tests.support import play, random_table, zero


def with_gaps():
    table = random_table(days=48)
    return table.drop(table["2021-04-10 10:00":"2021-04-11 20:00"].index).drop(
        table["2021-03-10":"2021-03-13"].index
    )


def test_a_short_gap_is_filled_from_the_day_before_and_never_from_after(sites):
    table = random_table()
    holed = table.drop(table["2021-03-24 10:00":"2021-03-24 11:00"].index)
    result = dfenv.evaluate("no-battery", sites.scenario(holed))
    np.testing.assert_allclose(
        result.trajectory.load_kw["2021-03-24 10:00":"2021-03-24 11:00"],
        table.load_kw["2021-03-23 10:00":"2021-03-23 11:00"],
    )
    assert result.metrics["days"] == 7
    assert "1 short gaps, 2 hours in all" in " ".join(result.notes)


def test_days_with_long_gaps_are_not_scored(sites):
    scenario = sites.scenario(with_gaps(), {"time.test_start": "2021-04-06"})
    result = dfenv.evaluate("perfect", scenario)
    assert sorted(set(result.trajectory.index.day)) == [6, 7, 8, 9, 12, 13, 14, 15, 16, 17]
    assert result.metrics["days"] == 10
    assert "6 of 48 days have long gaps" in " ".join(result.notes)
    assert dfenv.benchmark(["expected-cost", "pretrained"], scenario)["score"].between(0, 1).all()


def test_no_episode_and_no_forecaster_meets_an_invented_day(sites):
    class Spy(dfenv.Forecaster):
        def fit(self, site, targets, seed):
            assert not targets[9 * 24 : 13 * 24].any()

        def predict(self, site, origins, steps):
            return np.zeros((len(origins), steps))

    env = gym.make("dfenv/DayAhead-v0", scenario=sites.scenario(with_gaps()), days=4, forecaster=Spy())
    firsts = {
        env.reset(seed=seed) and (env.unwrapped.view.time + pd.Timedelta(days=1)).day for seed in range(200)
    }
    assert firsts.isdisjoint(range(7, 14))
    assert {6, 14} <= firsts
    assert len(play(env, zero(env), options={"day": "2021-03-08"})[0]) == 2
    with pytest.raises(dfenv.InputError, match="long gaps"):
        env.reset(options={"day": "2021-03-11"})


def test_the_longest_filled_gap_can_be_set(sites):
    table = random_table()
    holed = table.drop(table["2021-03-24 10:00":"2021-03-24 14:00"].index)
    assert [
        load_site(sites.scenario(holed, {"data.max_gap_hours": hours})).invented.sum() for hours in (3, 5)
    ] == [1, 0]


def test_a_battery_or_tariff_out_of_scale_is_pointed_out(sites):
    notes = " ".join(dfenv.evaluate("no-battery", sites.random(0, {"data.load_scale": 100})).notes)
    assert "battery of 19.5 kWh is out of scale" in notes
    assert "tariff is out of scale" in notes
    assert "out of scale" not in " ".join(dfenv.evaluate("no-battery", sites.random()).notes)


def test_prices_in_utc_meet_a_meter_on_the_wall_clock(sites):
    table = random_table(days=40).tz_localize("UTC")
    meter = table[["load_kw"]].tz_convert("Europe/Berlin").tz_localize(None)
    prices = sites.write((1000 * table["spot"]).rename("Day-ahead [EUR/MWh]"))
    site = load_site(sites.scenario(meter, {"data.prices": prices}))
    found = site.frame(0, site.days * 24).tz_convert("UTC")
    np.testing.assert_allclose(
        found[["load_kw", "price_per_kwh"]], table.loc[found.index, ["load_kw", "spot"]]
    )
    with pytest.raises(dfenv.InputError, match="--timezone"):
        load_site(sites.scenario(meter[:"2021-03-25"], {"data.prices": prices}))
