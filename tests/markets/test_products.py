"""A schedule holds one value for each period that the market sells, and a market's day may start at 23:00."""

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from tests.support import AGENTS, MARKET, V1_IDS, able, market_table, spied, unscored

SAW = np.array([1.0, 0.0, 0.0, -1.0])
KEYS = MARKET | {"time.step_minutes": 15, "time.test_start": "2021-03-13", "forecast.method": "persistence"}


def quarter_hours(days=14, start="2021-03-01"):
    """An hourly day-ahead price, and a load and imbalance prices that vary within the hour."""
    hourly, random = market_table(days=days, start=start), np.random.default_rng(24)
    table = hourly.reindex(
        pd.date_range(start, periods=96 * days, freq="15min", tz="UTC", name="time"), method="ffill"
    )
    spread = 0.06 * np.resize(SAW, len(table)) + random.normal(0, 0.03, len(table))
    return table.assign(
        load_kw=random.gamma(2, 0.5, len(table)),
        long=table["spot"] + spread,
        short=table["spot"] + spread + 0.01,
    )


class Saw(dfenv.Agent):
    def commit(self, view):
        return 1 + np.tile(3 * SAW, 24)


def test_a_schedule_is_held_at_its_mean_over_each_hour(sites):
    result = dfenv.evaluate(Saw(), sites.scenario(quarter_hours(), KEYS))
    assert set(result.trajectory["schedule_kw"]) == {1.0}
    assert any("periods of up to 60 minutes" in note for note in result.notes)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"market.product_minutes": 30}, [2.5, 2.5, -0.5, -0.5]),
        ({"market.product_minutes": 15}, [4, 1, 1, -2]),
        ({"time.periods": "step"}, [4, 1, 1, -2]),
        (
            {"market.product_minutes": 15, "market.min_schedule_kw": 0, "market.max_schedule_kw": 3},
            [3, 1, 1, 0],
        ),
    ],
)
def test_a_scenario_may_say_what_is_sold(sites, keys, expected):
    schedule_kw = unscored(Saw(), sites.scenario(quarter_hours(), KEYS | keys))["schedule_kw"]
    assert schedule_kw.tolist() == 48 * expected


def test_products_follow_a_file_that_changes_to_quarter_hours(sites):
    table, change = quarter_hours(), pd.Timestamp("2021-03-14", tz="Europe/Berlin")
    table.loc[change:, "spot"] += np.random.default_rng(0).normal(0, 0.01, len(table[change:]))
    scenario = sites.scenario(table, KEYS)
    assert unscored(Saw(), scenario)["schedule_kw"].tolist() == [1] * 96 + [4, 1, 1, -2] * 24
    assert list(spied(scenario, lambda view: view.product_steps_left(0.25)[0]).values())[92:100] == [
        4,
        3,
        2,
        1,
        1,
        1,
        1,
        1,
    ]
    assert dfenv.evaluate("perfect:deviate=false", scenario).metrics["score"] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(2))
def test_the_floor_with_products_is_that_of_an_independent_programme(sites, seed):
    """Over nine days, so that it is put together from several stretches."""
    table = quarter_hours(days=20)
    table[["spot", "long", "short"]] += 0.6  # so that wasting energy never pays
    keys = KEYS | {"time.test_start": "2021-03-12", "market.min_schedule_kw": -6, "market.max_schedule_kw": 7}
    keys |= {"market.imbalance_quadratic": 0.01 * seed, "market.imbalance_price": 0.05}
    result = dfenv.evaluate("perfect", sites.scenario(table, keys))
    rows = result.trajectory
    hourly_kw, (into_kw, out_kw) = cp.Variable(len(rows) // 4), cp.Variable((2, len(rows)), nonneg=True)
    schedule_kw = np.kron(np.eye(len(rows) // 4), np.ones((4, 1))) @ hourly_kw
    missed_kw = rows["prosumption_kw"].to_numpy() + into_kw - out_kw - schedule_kw
    long, short = (rows[f"{side}_price"].to_numpy() for side in ("long", "short"))
    bill = (
        rows["import_price"].to_numpy() @ schedule_kw + long @ missed_kw + (short - long) @ cp.pos(missed_kw)
    )
    bill += 0.05 * cp.norm1(missed_kw) + 0.01 * seed * cp.sum_squares(missed_kw)
    energy_kwh = 9.75 + cp.cumsum(0.95 * into_kw - 1.05 * out_kw) / 4
    bounds = [into_kw <= 5, out_kw <= 5, energy_kwh >= 0, energy_kwh <= 19.5, hourly_kw >= -6, hourly_kw <= 7]
    best = cp.Problem(cp.Minimize(bill / 4 / result.metrics["days"]), bounds).solve(cp.CLARABEL)
    assert result.metrics["floor_per_day"] <= best + 1e-6 <= result.metrics["total_cost_per_day"] + 2e-6
    assert result.metrics["floor_gap_per_day"] < 0.002


def test_hindsight_that_keeps_hourly_products_costs_what_it_does_at_hourly_steps(sites):
    scenarios = (sites.scenario(market_table(), KEYS | {"time.step_minutes": step}) for step in (15, 60))
    fine, hourly = (unscored("perfect:deviate=false", each) for each in scenarios)
    assert fine["total_cost"].sum() == pytest.approx(hourly["total_cost"].sum())
    np.testing.assert_allclose(fine["grid_kw"], fine["schedule_kw"], atol=1e-9)


@pytest.mark.parametrize("stores", [{}, {"car": {"kind": "car"}}])
def test_every_agent_runs_on_products_and_none_beats_the_floor(sites, stores):
    scenario = sites.scenario(quarter_hours(), KEYS | {"stores": stores, "time.test_end": "2021-03-13"})
    for result in filter(None, (able(agent, scenario) for agent in AGENTS)):
        assert np.ptp(result.trajectory["schedule_kw"].to_numpy().reshape(-1, 4), axis=1).max() == 0
        assert result.metrics["total_cost_per_day"] >= result.metrics["floor_per_day"] - 1e-6
        assert not result.metrics.get("solver_failures")


@pytest.mark.parametrize("name", V1_IDS)
def test_no_action_trades_within_a_product(sites, name):
    env, random = (
        gym.make(name, scenario=sites.scenario(quarter_hours(), KEYS), split="test"),
        np.random.default_rng(0),
    )
    env.reset(seed=0)
    env.step(random.uniform(-1, 1, env.action_space.shape))
    schedule_kw = env.unwrapped.view.schedule_kw[-48:].reshape(-1, 4)
    assert np.ptp(schedule_kw, axis=1).max() == 0 < np.ptp(schedule_kw)


def test_a_plan_holds_its_products(sites):
    made = dfenv.plan(Saw(), sites.scenario(quarter_hours(), KEYS), 5, today="2021-03-13")
    assert set(made.schedule_kw) == {1.0}


BRITISH = MARKET | {
    "data.timezone": "Europe/London",
    "market.day_start": "23:00",
    "market.gate_closure": "09:00",
}


def test_a_day_that_starts_at_eleven(sites):
    """The clocks go forward in the night to 28 March."""

    class Counter(dfenv.Agent):
        def commit(self, view):
            seen.append(
                (f"{view.wall_clock:%d %H}", view.tomorrow.start, view.prices().known["import_price"].sum())
            )
            return np.arange(24) / 100

    seen, days = [], {"time.test_start": "2021-03-27", "time.test_end": "2021-03-29"}
    result = dfenv.evaluate(Counter(), sites.scenario(market_table(days=32), BRITISH | days))
    assert seen == [("26 09", 14, 14), ("27 09", 14, 14), ("28 09", 14, 14)]
    rows = result.trajectory.tz_convert("Europe/London")
    assert (f"{rows.index[0]:%d %H}", f"{rows.index[-1]:%d %H}", len(rows)) == ("26 23", "29 22", 71)
    np.testing.assert_allclose(100 * rows["schedule_kw"], (rows.index.hour + 1) % 24)
    assert result.daily.index.day.tolist() == [27, 28, 29]


@pytest.mark.parametrize("keys", [MARKET, BRITISH, BRITISH | {"time.days": "standard"}])
def test_a_hindcast_is_what_a_run_was_shown_at_its_gates(sites, keys):
    class Recorder(dfenv.Agent):
        def commit(self, view):
            forecast = view.forecast()
            shown.append(
                pd.DataFrame({"issue_time": view.time, "mean_kw": forecast.mean_kw}, forecast.time)[
                    view.tomorrow
                ]
            )
            return super().commit(view)

    shown, scenario = [], sites.scenario(market_table(days=32), keys | {"time.test_start": "2021-03-27"})
    unscored(Recorder(), scenario)
    table, expected = dfenv.hindcast(None, scenario), pd.concat(shown)
    assert table.index.tolist() == expected.index.tolist()
    assert table["issue_time"].tolist() == expected["issue_time"].tolist()
    np.testing.assert_allclose(table["mean_kw"], expected["mean_kw"])
    error_kw = dfenv.backtest("linear", scenario)["mae_kw"].item()
    assert error_kw == pytest.approx((table["actual_kw"] - expected["mean_kw"]).abs().mean())
