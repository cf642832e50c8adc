"""An operator and a plan at the gates of further markets, when they are told what the market holds."""

import numpy as np
import pandas as pd
import pytest

import dfenv

AGENT = "economic-mpc:deviate=false"


@pytest.fixture
def after_the_auction():
    operator = dfenv.Operator(AGENT, "multi-market", 6.0, now="2013-03-01 12:00")
    noon, last = operator.plan(), operator.plan("2013-03-01 15:00", gate="auction")
    operator.measure("2013-03-01 23:45", load_kw=1.0, pv_kw=0.0, energy_kwh=6.0)
    return operator, noon, last


@pytest.mark.parametrize("told", ["the last series", "the last plan", "the table of noon"])
def test_the_schedule_that_is_told_is_the_one_that_is_kept(after_the_auction, told):
    operator, noon, last = after_the_auction
    given = {"the last series": last.schedule_kw, "the last plan": last, "the table of noon": noon.table}[
        told
    ]
    operator.keep(given)
    time = last.table["auction_kw"].abs().idxmax()
    assert abs(last.schedule_kw[time] - noon.schedule_kw[time]) > 1
    expected_kw = (noon if "noon" in told else last).schedule_kw[time]
    assert operator.dispatch(time).setpoint.grid_kw == pytest.approx(expected_kw)


def test_nothing_is_traded_for_a_day_whose_schedule_is_not_known():
    operator = dfenv.Operator(AGENT, "multi-market", 6.0, np.zeros(96), now="2013-03-01 15:00")
    made = operator.dispatch()
    assert not made.bids_kw
    assert any('Nothing is bid in "auction"' in note for note in made.notes)


@pytest.mark.parametrize(
    ("sold_kw", "message"),
    [
        (np.arange(96) / 100, "changes at 00:15, within a block"),
        (np.repeat([1, np.nan], 48), "row 49 has a fcr_kw that is no number"),
        (np.full(96, 4.5), "can sell from 0 to 4 kW"),
    ],
)
def test_reserve_that_cannot_have_been_sold_is_refused(sold_kw, message):
    table = pd.DataFrame({"fcr_kw": sold_kw}, pd.date_range("2013-03-02", periods=96, freq="15min"))
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.plan(AGENT, "multi-market", 6.0, tomorrow=table)


def test_a_table_of_reserve_alone_needs_no_schedule():
    table = pd.DataFrame({"fcr_kw": 2.0}, pd.date_range("2013-03-02", periods=96, freq="15min"))
    assert (dfenv.plan(AGENT, "multi-market", 6.0, tomorrow=table).table["fcr_kw"] == 2).all()


@pytest.mark.parametrize("argument", ["schedule", "tomorrow"])
@pytest.mark.parametrize("in_watts", ["schedule_kw", "auction_kw"])
def test_a_plan_refuses_a_schedule_in_watts(argument, in_watts):
    tables = {
        name: pd.DataFrame(
            {"schedule_kw": 2.0, "auction_kw": 1.0}, pd.date_range(day, periods=96, freq="15min")
        )
        for name, day in {"schedule": "2013-03-01", "tomorrow": "2013-03-02"}.items()
    }
    tables[argument][in_watts] *= 1000
    with pytest.raises(dfenv.InputError, match=r"reaches (2000|998), far beyond"):
        dfenv.plan(AGENT, "multi-market", 6.0, gate="auction", **tables)


def test_a_reserves_price_for_a_megawatt_is_refused_in_its_own_unit():
    operator = dfenv.Operator(AGENT, "multi-market", 6.0, now="2013-03-01 09:00")
    with pytest.raises(dfenv.InputError, match="for a kW and hour, not a MW and hour"):
        operator.measure("2013-03-02 00:00", fcr=15.0)


def two_reserves(now):
    """Either pays far more than the battery could earn otherwise."""
    keys = {
        "time.step_minutes": 60,
        "reserves.fcr.price": 0.2,
        "reserves.up": {"price": 0.2, "gate": "08:00", "direction": "up"},
    }
    return dfenv.Operator(AGENT, dfenv.load_scenario("multi-market", keys), 9.0, now=now)


@pytest.mark.parametrize("now", ["2013-03-01 07:00", "2013-03-01 08:00"])
def test_gates_out_of_turn_cannot_sell_the_battery_twice(now):
    operator = two_reserves(now)
    for later in ("up", None):
        with pytest.raises(dfenv.InputError, match=r'Call plan\(gate="fcr"\) first'):
            operator.plan(gate=later)
    sent_kw = {name: operator.plan(gate=name).table[f"{name}_kw"].to_numpy() for name in ("fcr", "up")}
    assert 1.25 * sent_kw["fcr"] + sent_kw["up"] == pytest.approx(5.0, abs=1e-3)
    for name, bid_kw in operator.dispatch("2013-03-01 08:00").bids_kw.items():
        assert bid_kw.to_numpy() == pytest.approx(sent_kw[name])


def test_zeros_stay_out_of_a_market_and_leave_the_whole_battery_to_the_next():
    operator = two_reserves("2013-03-01 07:00")
    operator.keep(pd.DataFrame({"fcr_kw": 0.0}, pd.date_range("2013-03-02", periods=24, freq="h")))
    assert operator.plan(gate="up").table["up_kw"].to_numpy() == pytest.approx(5.0, abs=1e-3)


def test_planning_a_gate_again_names_the_answers_that_rested_on_it():
    operator = two_reserves("2013-03-01 07:00")
    for gate in ("fcr", "up", None):
        assert not any("again" in note for note in operator.plan(gate=gate).notes)
    notes = " ".join(operator.plan(gate="fcr").notes)
    assert 'The bid in "up" rested on this gate' in notes
    assert "Call plan() again" in notes


def test_the_plans_of_gates_that_have_passed_outlast_a_refit():
    operator = dfenv.Operator(AGENT, "multi-market", 6.0, now="2013-03-01 12:00")
    noon, last = operator.plan(), operator.plan("2013-03-01 15:00", gate="auction")
    operator.refit()
    pd.testing.assert_frame_equal(operator.plan().table, noon.table)
    pd.testing.assert_frame_equal(operator.plan(gate="auction").table, last.table)


@pytest.fixture
def berlin(tmp_path):
    time = pd.date_range("2024-09-15", "2024-10-30", freq="h", tz="UTC", name="time")
    load_kw = 1 + np.random.default_rng(0).random(len(time))
    pd.DataFrame({"load_kw": load_kw}, time).to_csv(tmp_path / "meter.csv")
    data = {"files": [str(tmp_path / "meter.csv")], "timezone": "Europe/Berlin"}
    return dfenv.load_scenario("single-price", {"data": data, "time.step_minutes": 60})


@pytest.mark.parametrize(
    ("day", "now", "hours_since_midnight"),
    [
        ("2024-10-21", "2024-10-21 09:00+02:00", 9),
        ("2024-10-27", "2024-10-27 02:00+02:00", 2),
        ("2024-10-27", "2024-10-27 02:00+01:00", 3),
        ("2024-10-28", "2024-10-28 09:00+01:00", 9),
    ],
)
def test_a_schedule_without_zones_is_on_the_wall_clock(berlin, day, now, hours_since_midnight):
    time = pd.date_range(day, f"{day} 23:00", freq="h", tz="Europe/Berlin").tz_localize(None)
    schedule_kw = pd.Series(np.arange(len(time)) / 10, time)
    operator = dfenv.Operator("point-mpc", berlin, 9.0, schedule_kw, now=now)
    assert operator.dispatch().setpoint.grid_kw == pytest.approx(hours_since_midnight / 10)
