"""Relations that must always hold, on scenarios that are drawn from every key.

That training shows nothing of the test is in `tasks/test_leaks.py` too, for the real tasks.
"""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.simulation.case import Case
from dfenv.simulation.training import Training
from tests.drawn import drawn_keys, drawn_scenario, drawn_table
from tests.support import INVERTER, play, spied, unscored

HOUR = pd.Timedelta(hours=1)
COST = {"objective": "cost", "tariff.co2_kg_per_kwh": None}
ALONE = COST | {"stores": {}, "heat.heater_kw": 0}


def enlarged(table, factor):
    """A scenario's table with every power and energy so many times as large."""

    def scaled(key, value):
        if isinstance(value, dict):
            return enlarged(value, factor)
        powers = key.endswith(("_kw", "_kwh", "_scale", "_per_kelvin", "kwh_per_day")) and not key.endswith(
            "_per_kwh"
        )
        powers |= key == "discomfort_price"
        squares = key.endswith("_quadratic")
        if value is None or isinstance(value, str) or not (powers or squares):
            return value
        return (np.asarray(value) * (factor if powers else 1 / factor)).tolist()

    return {key: scaled(key, value) for key, value in table.items()}


@pytest.mark.parametrize("seed", range(12))
def test_a_site_a_thousand_times_as_large_has_the_same_scores_observations_and_rewards(sites, seed):
    small = drawn_scenario(sites, seed, {"heat.heater_kw": 0})  # its synthetic demand has a size of its own
    table = drawn_table(seed).assign(draw=lambda table: 1000 * table["draw"])
    large = dfenv.load_scenario(
        small, enlarged(small.model_dump(), 1000) | {"data.files": sites.write(table)}
    )
    ours, theirs = (dfenv.evaluate("self-consumption", each).metrics for each in (small, large))
    assert theirs["objective_per_day"] == pytest.approx(1000 * ours["objective_per_day"], rel=1e-6)
    assert theirs["score"] == pytest.approx(ours["score"], abs=0.01, nan_ok=True)

    def played(scenario):
        name = "dfenv/Feeder-v1" if scenario.market.day_ahead else "dfenv/Intraday-v1"
        env, random = gym.make(name, scenario=scenario, days=2, base_agent=None), np.random.default_rng(seed)
        rows, observations = play(env, lambda _: random.uniform(-1, 1, env.action_space.shape), seed=seed)
        return np.column_stack([rows["reward"], observations[1:]])

    np.testing.assert_allclose(played(large), played(small), atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_battery_of_no_size_is_worth_nothing(sites, seed):
    """Whatever its power and its losses."""
    empty = drawn_scenario(sites, seed, ALONE | {"battery.capacity_kwh": 0, "market.day_ahead": False})
    agents = ("no-battery", "self-consumption", "economic-mpc", "expected-cost", "perfect")
    scenario = dfenv.load_scenario(empty, {"grid.curtail_pv": False})
    bills = [unscored(agent, scenario)["total_cost"].sum() for agent in agents]
    assert bills == pytest.approx([bills[0]] * len(agents), abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_half_the_test_days_give_about_the_same_daily_figure(sites, seed):
    """On days that are all alike. A monthly demand charge is due once, however short the test."""
    day = drawn_table(seed)[:24]
    table = pd.concat([day.shift(days, "D") for days in range(40)])
    keys = drawn_keys(seed) | {
        "tariff.demand_period": "day",
        "grid.lowered_limit_kw": None,
        "heat.heater_kw": 0,
    }
    keys = {key: value for key, value in keys.items() if not key.startswith("stores")} | COST
    keys |= {"battery.initial_fraction": keys["battery.minimum_fraction"]}
    whole, half = (
        unscored("self-consumption", sites.scenario(table, keys | {"time.test_days": days}))[
            "total_cost"
        ].sum()
        / days
        for days in (16, 8)
    )
    assert half == pytest.approx(whole, rel=0.1, abs=0.2)


RICH = {
    "tariff.import_price": "spot",
    "tariff.export_price": "spot",
    "market": {"long_price": "long", "short_price": "short", "imbalance_price": 0.05},
    "data.pv_scale": 4,
    "time": {"step_minutes": 30, "test_start": "2021-03-27"},
    "forecast.prices": "linear",
}
SET_KEYS = {
    "time.periods": "step",
    "data.weather_delay_minutes": 60,
    "battery.grid_charging": False,
    "battery.charge_kw": 1,
    "battery.wear_price": 0.05,
    "grid.curtail_pv": True,
    "grid.export_limit_kw": 1,
    "tariff.import_surcharge": 0.1,
    "tariff.meter_fee": 0.1,
    "tariff.demand_charge": 1,
    "market.day_start": "23:00",
    "market.gate_closure": "09:00",
    "market.prices_published": "13:00",
    "market.product_minutes": 30,
    "market.min_schedule_kw": -0.1,
    "market.max_schedule_kw": 0.1,
    "market.tolerance_kw": 0.5,
    "market.settlement_delay_minutes": 120,
}


@pytest.mark.parametrize("key", SET_KEYS)
def test_a_key_that_is_set_changes_the_result_or_is_noted(sites, key):
    table = (
        drawn_table(1)
        .resample("30min")
        .ffill()
        .assign(pv_kw=lambda table: table["pv_kw"].rolling(2, 1).mean())
    )
    scenarios = [sites.scenario(table, RICH | keys) for keys in ({}, {key: SET_KEYS[key]})]
    plain, changed = (
        unscored("expected-cost", each)[["total_cost", "overload_cost"]].sum(axis=None) for each in scenarios
    )
    assert plain != pytest.approx(changed, abs=1e-6) or any(key in note for note in Case(scenarios[1]).notes)


@pytest.mark.parametrize("key", ["weather", "prices", "sessions"])
def test_so_does_a_file_that_is_given(sites, key):
    table, days = drawn_table(1), pd.date_range("2021-03-01", periods=27)
    files = {
        "weather": table[["pv_kw"]].set_axis(["ghi"], axis=1),
        "prices": table[["spot"]].set_axis(["price_per_kwh"], axis=1),
        "sessions": pd.DataFrame(
            {"plug_out": days + 20 * HOUR, "energy_kwh": 5.0}, (days + 9 * HOUR).rename("plug_in")
        ),
    }
    plain, given = (
        dfenv.evaluate("point-mpc", sites.scenario(table[["load_kw", "pv_kw"]], keys))
        for keys in ({}, {f"data.{key}": sites.write(files[key])})
    )
    changed = given.metrics["total_cost_per_day"] != plain.metrics["total_cost_per_day"]
    assert changed or any("not used" in note for note in given.notes)


@pytest.mark.parametrize("seed", range(8))
def test_the_same_data_at_a_finer_step_gives_no_more_knowledge(sites, seed):
    """An hour's load and its imbalance prices are altered. Every view within that hour stays as it was."""
    keys = drawn_keys(seed) | {
        "control.observe_current": False,
        "time.step_minutes": 15,
        "market.day_ahead": True,
    }
    keys = {key: value for key, value in keys.items() if not key.startswith(("stores", "heat"))}
    table, hour = drawn_table(1), pd.Timestamp("2021-03-28 10:00")
    other = table.copy()
    other.loc[hour, ["load_kw", "pv_kw", "long", "short"]] += [2, 1, 0.3, 0.3]

    def known(view):
        if not hour <= view.time <= hour + HOUR:
            return None
        forecast, prices = view.forecast(), view.prices()
        parts = [*view.past(), *view.past_prices().values(), forecast.mean_kw, forecast.paths_kw(), *prices]
        return np.concatenate([*parts, prices.long_price, prices.paths("short_price")], axis=None)

    ours, theirs = (spied(sites.scenario(each, keys), known) for each in (table, other))
    assert next(time for time in ours if not np.array_equal(ours[time], theirs[time])) == hour + HOUR


@pytest.mark.parametrize("seed", range(12))
def test_nothing_of_the_test_days_can_be_found_in_what_training_shows(sites, seed):
    table, keys = drawn_table(seed), drawn_keys(seed) | {"time.test_start": "2021-03-26"}
    start = "2021-03-25 23:00" if keys["market.day_start"] == "23:00" else "2021-03-26"
    other = table.mul(np.where(table.index >= start, 0.5, 1), axis=0)

    def shown(table):
        training = Training(case := Case(sites.scenario(table, keys)), None)
        last = len(training.data) - 1
        stores = [
            getattr(store, name) for store in training.stores.values() for name in ("drain_kw", "min_kwh")
        ]
        prices = training.prices(last, 48, *training.scenario.prices)
        paths_kw, site = training.forecast(training.data.index[last]).paths_kw(), training.site
        return np.concatenate(
            [site.frame(0, len(site.time)), paths_kw, prices, case.scaling, *stores], axis=None
        )

    np.testing.assert_array_equal(shown(table), shown(other))


@pytest.mark.parametrize("seed", range(14))
def test_a_plan_gives_what_a_run_did(sites, seed):
    """With the clocks going forward on 28 March."""
    keys = drawn_keys(seed) | {
        "market.day_ahead": True,
        "time.test_start": "2021-03-25",
        "time.test_days": None,
    }
    keys |= {
        "data.timezone": "Europe/Berlin",
        "time.days": ("wall", "standard")[seed % 2],
        "objective": "cost",
    }
    keys |= {"control.observe_current": False} | dict.fromkeys(INVERTER, 0)
    table = drawn_table(1, days=34).tz_localize("UTC")
    scenario = sites.scenario(table, keys | {"time.test_end": "2021-04-01"})
    case = Case(scenario)
    remembers = not all(store.balances for store in case.stores.values())  # point-mpc would, and plan says so
    agent = "economic-mpc:replan_hours=12" if remembers or seed % 3 == 0 else "point-mpc"
    run = unscored(agent, scenario)
    day = case.splits.test.start + 2
    today, tomorrow = (case.site.time[case.calendar.span(range(each, each + 1))] for each in (day, day + 1))
    gate = case.site.time[case.calendar.gates[day]]
    before = run[run.index < gate]
    made = dfenv.plan(
        agent,
        scenario,
        before["energy_kwh"].iloc[-1],
        run["schedule_kw"][today],
        stores_kwh={name: before[f"{name}_kwh"].iloc[-1] for name in case.stores},
        peak_kw=peak_at(before, scenario, today[0]),
    )
    np.testing.assert_allclose(made.schedule_kw, run["schedule_kw"][tomorrow], atol=1e-4)


def peak_at(before, scenario, today):
    period = before[today:] if scenario.tariff.demand_period == "day" else before
    return max(period["grid_kw"].max(), 0) * bool(scenario.tariff.demand_charge)
