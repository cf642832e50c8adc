import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from tests.support import AGENTS, able, constant_table, play, random_table, unscored, zero

EVENING = "in,out,kWh\n2021-03-07 18:30,2021-03-08 07:00,10\n"
FLAT = {"market.day_ahead": False, "battery.capacity_kwh": 0, "forecast.method": "persistence"}
FLAT |= {"tariff": {"import_quadratic": 0, "export_quadratic": 0}}


def with_car(sites, text, keys=None, table=None, **car):
    (path := sites.folder / f"cars{len(list(sites.folder.iterdir()))}.csv").write_text(text, encoding="utf-8")
    own = {"data.sessions": path, "stores.car": {"kind": "car", "charge_kw": 4, **car}}
    return sites.scenario(constant_table(0.0) if table is None else table, FLAT | own | (keys or {}))


class Ordering(dfenv.Agent):
    def __init__(self, order):
        self.order = order

    def dispatch(self, view):
        return dfenv.Setpoint(battery_kw=0, stores_kw={"car": self.order})


def test_a_day_by_hand(sites):
    """10 kWh on a charger of 4 kW, from 18:30 to 07:00. The night is cheap from 02:00 to 04:00."""
    scenario = with_car(sites, EVENING, {"tariff.import_price": [0.3] * 2 + [0.1] * 2 + [0.3] * 20})
    at_once, late = (
        unscored(each, scenario)["car_kw"] for each in ("no-battery", Ordering((-np.inf, 0, np.inf)))
    )
    assert at_once["2021-03-07 18:00":"2021-03-07 21:00"].tolist() == pytest.approx([2, 4, 4, 0])
    assert late["2021-03-08 03:00":"2021-03-08 07:00"].tolist() == pytest.approx([0, 2, 4, 4, 0])
    for agent in ("perfect", "economic-mpc"):
        assert dfenv.evaluate(agent, scenario).trajectory["total_cost"].sum() == pytest.approx(0.8 + 0.6)
    slow = dfenv.evaluate(Ordering(0.5), scenario)  # for 13 intervals
    assert slow.metrics["car_shortfall_kwh"] == pytest.approx(10 - 6.5)
    assert slow.trajectory["total_cost"].sum() == pytest.approx(3.5 * 2 + 5.5 * 0.3 + 0.1)


def test_feeding_back_by_hand(sites):
    """It sells for one hour at 1, and buys 10 kWh and the 4 / 0.8 that it sold at 0.3."""
    prices = [0.3] * 20 + [1.0] + [0.3] * 3
    keys = {"tariff.import_price": prices, "tariff.export_price": prices}
    scenario = with_car(sites, EVENING, keys, discharge_kw=4, round_trip_efficiency=0.8)
    assert dfenv.evaluate("perfect", scenario).trajectory["total_cost"].sum() == pytest.approx(15 * 0.3 - 4)


def commutes(*more):
    days = pd.date_range("2021-03-01", "2021-03-26")
    rows = [f"{day:%F} 19:00,{day + pd.Timedelta(days=1):%F} 06:00,{day.day % 7 + 3}" for day in days]
    return "\n".join(["in,out,kWh", *rows, *more])


@pytest.mark.parametrize("agent", sorted(set(AGENTS) - {"perfect"}))
def test_no_agent_sees_an_arrival_early(sites, agent):
    keys = {"market.day_ahead": True, "battery.capacity_kwh": 5, "time.test_days": 2}
    results = [
        able(agent, with_car(sites, commutes(*more), keys, random_table()))
        for more in ([], ["2021-03-27 12:00,2021-03-27 23:00,20"])
    ]
    if results[0] is None:
        pytest.skip("the agent does not suit this scenario")
    first, second = (result.trajectory for result in results)
    pd.testing.assert_frame_equal(first[:"2021-03-27 11:00"], second[:"2021-03-27 11:00"], check_exact=True)
    pd.testing.assert_series_equal(first.schedule_kw, second.schedule_kw, check_exact=True)
    assert second.car_kw.sum() > first.car_kw.sum() + 19


def test_no_observation_or_view_shows_an_arrival_early(sites):
    seen = []
    for more in ([], ["2021-03-27 12:00,2021-03-27 23:00,20"]):
        env = gym.make(
            "dfenv/Intraday-v1",
            scenario=with_car(sites, commutes(*more), table=random_table()),
            split="test",
            days=1,
        )
        views = []

        def policy(observation, env=env, views=views):
            car = env.unwrapped.view.stores["car"]
            views.append([car.min_kwh, *car.shown.values(), *car.ahead().min_kwh, *car.ahead().drain_kw])
            return zero(env)(observation)

        seen.append(np.hstack([play(env, policy, options={"day": "2021-03-27"})[1][:-1], views]))
    assert np.flatnonzero((seen[0] != seen[1]).any(axis=1))[0] == 13
    assert seen[1][13, env.unwrapped.observation_layout["car_days_to_departure"]] == pytest.approx(10 / 24)


def test_the_forecast_is_the_mean_of_earlier_weeks(sites):
    env = gym.make(
        "dfenv/Intraday-v1", scenario=with_car(sites, commutes(), table=random_table()), split="test"
    )
    env.reset(options={"day": "2021-03-23"})
    ahead = env.unwrapped.view.stores["car"].ahead(24)
    assert ahead.drain_kw.tolist() == pytest.approx([0] * 19 + [5] + [0] * 4)  # as on the 2nd, 9th and 16th


@pytest.mark.parametrize(
    "text",
    [
        "Ende;Beginn;Kosten (EUR);Lademenge\n15.03.2021 07:00;14.03.2021 18:30;3,10;10,0\n",
        "Date,Start,End,Energy (Wh),Max power (kW)\n2021-03-14,18:30,07:00,10000,4\n",
        "Start,Duration,Energy\n03/14/2021 6:30 PM,12:30,10 kWh\n",
        "start\tduration (h)\tenergy_kwh\n2021-03-14T18:30:00+01:00\t12.5\t10\n",
        "in,out,kWh\n2019-03-17 18:30,2019-03-18 07:00,10\n",
    ],
)
def test_sessions_are_read_as_they_come(sites, text):
    pd.testing.assert_frame_equal(
        *(unscored("no-battery", with_car(sites, each)) for each in (text, EVENING))
    )


@pytest.mark.parametrize(
    ("more", "note", "kwh"),
    [
        ("2021-03-07 22:00,2021-03-08 01:00,3", "overlap an earlier one", 13),
        ("2021-03-08 10:00,2021-03-08 11:00,6", "more than the charger can give", 14),
        ("2021-03-07 18:30,2021-03-08 07:00,10", "stand twice", 10),
        ("2021-03-08 10:00,,6\n2021-03-08 12:00,2021-03-08 13:00,1", "are left out", 11),
    ],
)
def test_faulty_sessions_are_repaired_with_a_note(sites, more, note, kwh):
    result = dfenv.evaluate("no-battery", with_car(sites, EVENING + more))
    assert note in " ".join(result.notes)
    assert (result.trajectory["car_kw"].sum(), result.metrics["car_shortfall_kwh"]) == pytest.approx((kwh, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EVENING.replace(",10", ",900"), "Check their unit"),
        (EVENING.replace(",10", ",9000").replace("kWh", "amount"), "has no unit of energy"),
        ("user,in,out,kWh\n" + "".join(f"{name},{EVENING[11:]}" for name in "ab"), "of 2 drivers"),
        (EVENING + "".join(EVENING[11:].replace(":30", f":3{k}") for k in range(1, 5)), "of several cars"),
        ("in,kWh\n2021-03-07 18:30,10\n", "needs its plug-in and its plug-out"),
    ],
)
def test_sessions_past_repair_are_refused(sites, text, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.evaluate("no-battery", with_car(sites, text))


def test_a_real_driver_gets_what_the_file_says(sites, real_data):
    rows = pd.read_parquet(tidy := real_data / "cars/norway_sessions.parquet")
    rows = rows[(rows.user == "ASK_Plass15") & rows.plug_in.between("2019-11-22", "2019-11-28")]
    table = constant_table(0.0, days=28).shift(freq=pd.Timestamp("2019-11-01") - pd.Timestamp("2021-03-01"))
    for path in (tidy, real_data / "sources/norway-charging/Dataset1_charging_reports.csv"):
        keys = {"data.sessions": path, "stores.car": {"kind": "car", "driver": "ASK_Plass15"}}
        charged = unscored("no-battery", sites.scenario(table, FLAT | keys))["car_kw"]
        assert charged[:"2019-11-28 12:00"].sum() == pytest.approx(rows.energy_kwh.sum())


def test_training_has_only_the_sessions_that_are_over(sites):
    class Learner(dfenv.Agent):
        def fit(self, training):
            self.kwh = training.site.sessions[""][2].sum(), training.stores["car"].drain_kw.sum()

    unscored(agent := Learner(), with_car(sites, commutes(), table=random_table()))
    assert agent.kwh == pytest.approx((114, 123))  # the 20th's is still plugged in when the 21st begins


@pytest.mark.parametrize("discharge_kw", [0, 5])
def test_a_gap_in_the_data_strands_no_car(sites, discharge_kw):
    """The car is to leave on the morning of a day that is left out, and energy is cheap only that night."""
    table = constant_table(days=28)
    table.loc["2021-03-23 10:00":"2021-03-23 15:00", "load_kw"] = np.nan
    days = table.index[:: 24 * 7]
    sessions = {
        "plug_in": days + pd.Timedelta(hours=18),
        "plug_out": days + pd.Timedelta(hours=31),
        "energy_kwh": 20.0,
    }
    pd.DataFrame(sessions).to_csv(path := sites.folder / "sessions.csv", index=False)
    keys = {"data.files": sites.write(table), "data.sessions": path, "time.test_start": "2021-03-21"}
    keys |= {"tariff.import_price": [0.1] * 6 + [0.2] * 18, "tariff.export_price": 0.0}
    keys |= {"stores.car.discharge_kw": discharge_kw, "battery.capacity_kwh": 0}
    rule, planned, best = (
        dfenv.evaluate(agent, dfenv.load_scenario("car", keys)).metrics
        for agent in ("no-battery", "economic-mpc", "perfect")
    )
    assert rule["car_shortfall_kwh"] == planned["car_shortfall_kwh"] == best["car_shortfall_kwh"] == 0
    assert planned["stored_value_per_day"] < 0  # what the gap gave it is no gain
    assert best["floor_per_day"] == pytest.approx(best["total_cost_per_day"])
    assert (
        best["total_cost_per_day"] - 1e-6 <= planned["total_cost_per_day"] <= rule["total_cost_per_day"] - 0.8
    )
