"""One score, gaps that change nothing, and notes on all that could mislead."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from tests.support import constant_table, play, random_table, zero

NO_MARKET = {"market.day_ahead": False, "forecast.method": "persistence"}


def berlin(first, last):
    time = pd.date_range(first, last, freq="h", tz="Europe/Berlin", name="time")
    return pd.DataFrame({"load_kw": 1.0 + 0.5 * (time.hour == 18)}, time)


def said(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize(
    "forecast",
    [{"method": "perfect"}, {"method": "persistence"}, {"power_bias": 0.8}, {"method": "linear:ridge=1"}],
)
def test_the_score_has_the_same_ends_for_every_forecast(sites, forecast):
    scenario = sites.random()
    idle, floor = dfenv.benchmark(["no-battery", "perfect"], scenario)["objective_per_day"]
    metrics = dfenv.evaluate("point-mpc", dfenv.load_scenario(scenario, {"forecast": forecast})).metrics
    assert metrics["score"] == pytest.approx((idle - metrics["objective_per_day"]) / (idle - floor))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"market.imbalance_factor": 0, "tariff.export_quadratic": 0}, "earns without end"),
        ({"market.imbalance_price": -0.1}, "never negative"),
        ({"battery.capacity_kwh": 0}, "nothing can be saved"),
    ],
)
def test_where_there_is_no_score_a_note_says_why(sites, keys, cause):
    result = dfenv.evaluate("no-battery", sites.constant(keys))
    assert np.isnan(result.metrics["score"])
    assert any("no score" in note and cause in note for note in result.notes)


@pytest.mark.parametrize("agent", ["self-consumption", "perfect"])
@pytest.mark.parametrize("keys", [{}, {"heat.heater_kw": 3, "tariff.demand_charge": 5}])
def test_a_gap_costs_what_the_other_days_cost_side_by_side(sites, agent, keys):
    table, gap = random_table().assign(heat_kw=1.0), slice("2021-03-23", "2021-03-24")
    holed = table.drop(table[gap].index)
    closed = holed.set_axis(table.index[: len(holed)])
    results = [
        dfenv.evaluate(agent, sites.scenario(each, NO_MARKET | keys | {"time.test_start": "2021-03-20"}))
        for each in (holed, closed)
    ]
    for name in ("total_cost_per_day", "stored_value_per_day", "floor_per_day", "days"):
        assert results[0].metrics[name] == pytest.approx(results[1].metrics[name], abs=1e-6)


def test_an_optimiser_does_not_empty_the_battery_before_a_gap(sites):
    table = constant_table(0.0, days=12)
    keys = NO_MARKET | {"tariff.stored_energy_price": 0.25, "time.test_start": "2021-03-04"}
    result = dfenv.evaluate("economic-mpc", sites.scenario(table.drop(table.loc["2021-03-06"].index), keys))
    assert result.trajectory["energy_kwh"]["2021-03-05 23:00"] == pytest.approx(9.75)


def test_a_gap_over_a_months_end_opens_one_new_period(sites):
    table = berlin("2023-05-01", "2023-07-10")
    table = table.drop(table["2023-06-10":"2023-06-11"].index).drop(table["2023-06-29":"2023-07-02"].index)
    keys = NO_MARKET | {"tariff.demand_charge": 10, "time.test_start": "2023-06-01"}
    assert dfenv.evaluate("no-battery", sites.scenario(table, keys)).trajectory["demand_cost"].sum() == 2 * 15


@pytest.mark.parametrize(("period", "periods"), [("month", 1), ("day", 3)])
def test_summer_time_opens_no_period_at_the_end(sites, period, periods):
    keys = {"tariff.demand_charge": 10, "tariff.demand_period": period, "battery.capacity_kwh": 0}
    keys |= {"time.test_start": "2023-06-28", "time.test_end": "2023-06-30", "data.timezone": "Europe/Berlin"}
    scenario = sites.scenario(berlin("2023-06-01", "2023-07-10"), NO_MARKET | keys)
    result = dfenv.evaluate("perfect", scenario)
    env = gym.make("dfenv/Feeder-v0", scenario=scenario, split="test")
    assert (
        result.trajectory["demand_cost"].sum() == play(env, zero(env))[0]["demand_cost"].sum() == 15 * periods
    )
    assert result.metrics["floor_gap_per_day"] == 0


@pytest.mark.parametrize("month", ["01", "07"])
def test_no_price_is_seen_before_its_publication_and_a_fixed_one_always_is(sites, month):
    table = berlin(f"2023-{month}-01", f"2023-{month}-28")
    table["spot"] = np.arange(len(table)) / 1e4  # each price tells its hour
    seen = []

    class Looks(dfenv.Agent):
        def dispatch(self, view):
            seen.append((view.wall_clock, view.prices(72)))
            return dfenv.Setpoint(grid_kw=0)

    keys = {"tariff.export_price": "spot", "tariff.import_price": {"weekday": 0.3, "weekend": 0.1}}
    keys |= {
        "market.prices_published": "13:00",
        "data.timezone": "Europe/Berlin",
        "time.test_end": f"2023-{month}-20",
    }
    dfenv.evaluate(Looks(), sites.scenario(table, NO_MARKET | keys))
    for now, prices in seen:
        latest = table.index[round(prices.export_price.max() * 1e4)].tz_localize(None)
        assert latest < now.normalize() + pd.Timedelta(days=1 + (now.hour >= 13))
        assert latest.date() > now.date() or now.hour < 14
        weekend = pd.date_range(now, periods=72, freq="h").day_of_week >= 5
        assert prices.import_price.tolist() == np.where(weekend, 0.1, 0.3).tolist()


def test_a_fine_from_a_column_is_known_only_after_delivery(sites):
    class Looks(dfenv.Agent):
        def commit(self, view):
            known.extend(view.prices().known["imbalance_price"])
            return super().commit(view)

    known = []
    dfenv.evaluate(
        Looks(), sites.scenario(random_table().assign(fine=0.5), {"market.imbalance_price": "fine"})
    )
    assert set(known) == {False}


def test_ignored_terms_are_named_together_and_an_unknown_one_is_refused(sites):
    scenario = sites.random(0, {"heat.heater_kw": 2, "tariff.demand_charge": 1, "battery.wear_price": 0.1})
    agent = type("Mine", (dfenv.Agent,), {"plans_for": ["wear"]})
    assert said(dfenv.evaluate(agent, scenario), '"Mine" does not plan for the demand charge or the')
    agent.plans_for = ["waer"]
    with pytest.raises(dfenv.InputError, match='Did you mean "wear"'):
        dfenv.evaluate(agent, scenario)


def test_a_printed_benchmark_shows_agents_and_costs_in_80_columns(sites):
    table = dfenv.benchmark(["point-mpc", "perfect"], sites.random())
    lines = str(table).splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[1].split()[1:3] == ["point-mpc", f"{table['total_cost_per_day'][0]:.3f}"]
    assert type(table[["agent"]]) is pd.DataFrame
