"""Trades and reserves: the bill by hand, the limits, bad input and the reference values."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import dfenv
from dfenv.evaluation.runs import Trial
from dfenv.evaluation.value import worth
from dfenv.simulation.case import Case
from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.runs import decisions_of, replayed
from tests.drawn import drawn_with_markets
from tests.support import constant_table, play, unscored, zero

BY_HAND = {
    "battery": {"capacity_kwh": 10, "power_kw": 5, "initial_fraction": 0.5}
    | {"charge_efficiency": 1, "discharge_efficiency": 1},
    "tariff": {"import_price": 0.2, "export_price": 0.2, "import_quadratic": 0, "export_quadratic": 0},
    "market": {"imbalance_price": 1, "imbalance_factor": 1, "imbalance_quadratic": 0},
    "time.test_days": 1,
    "forecast.method": "persistence",
}
MARKETS = {
    "reserves.fcr": {"price": 0.01, "gate": "08:00", "power_margin": 1.25, "energy_minutes": 30},
    "trades.auction": {"price": [0.1] * 12 + [0.3] * 12, "gate": "15:00", "fee": 0.01},
    "trades.index": {"price": 0.5, "lead_minutes": 60},
}


class Scripted(dfenv.Agent):
    """For a load of 1 kW. It buys 2 kWh more at 02:00, and sells one of them at 18:00 and one at 20:00."""

    def __init__(self, offer_kw=(2, 2, 2, 2, 2, 0)):
        self.offer_kw, self.asked = offer_kw, []

    def offer(self, view):
        self.asked.append((view.gate.market, f"{view.time:%d %H}"))
        return self.offer_kw

    def commit(self, view):
        self.asked.append(("day-ahead", f"{view.time:%d %H}"))
        return np.ones(24)

    def trade(self, view):
        self.asked.append((view.gate.market, f"{view.time:%d %H}"))
        schedule_kw = super().trade(view).copy()
        if view.gate.market == "auction":
            schedule_kw[[2, 18]] += 2, -1
        return schedule_kw - (view.gate.market == "index" and view.time.hour == 19)


@pytest.fixture
def by_hand(sites):
    return sites.scenario(constant_table(), BY_HAND | MARKETS)


def test_a_day_with_three_gates_and_a_reserve(by_hand):
    result = dfenv.evaluate(agent := Scripted(), by_hand)
    day, metrics = result.trajectory, result.metrics
    assert agent.asked[:5] == [
        ("fcr", "07 08"), ("day-ahead", "07 12"), ("auction", "07 15"), ("index", "07 23"), ("index", "08 00")
    ]  # fmt: skip
    assert len(agent.asked) == 3 + 24
    expected = {
        "schedule_cost": 24 * 0.2,
        "auction_cost": 2 * 0.1 - 0.3 + 3 * 0.01,
        "index_cost": -0.5,
        "fcr_cost": -2 * 20 * 0.01,
        "imbalance_cost": 0,
        "total_cost": 4.8 - 0.07 - 0.5 - 0.4,
    }
    assert day[list(expected)].sum().to_dict() == pytest.approx(expected)
    assert day["schedule_kw"].iloc[[2, 18, 20, 21]].tolist() == [3, 0, 0, 1]
    assert day["energy_kwh"].iloc[[1, 2, 18, 23]].tolist() == pytest.approx([5, 7, 6, 5])
    assert (metrics["fcr_mean_kw"], metrics["index_cost_per_day"]) == pytest.approx((40 / 24, -0.5))


def test_a_reserve_holds_back_its_power_with_the_margin(by_hand):
    """3.2 kW hold back 4 of the 5, so only 1 of the 2 kW that were bought is charged."""
    hour = unscored(Scripted([3.2, 0, 0, 0, 0, 0]), by_hand).iloc[2]
    assert hour[["battery_kw", "imbalance_cost", "fcr_missing_kw"]].tolist() == pytest.approx([1, 1, 0])


def test_an_offer_beyond_the_battery_is_cut_to_what_it_can_hold_back(by_hand):
    assert unscored(Scripted([99, -1, 0, 0, 0, 0]), by_hand)["fcr_kw"].iloc[[0, 4]].tolist() == [4, 0]


def test_reserve_that_lacks_its_energy_earns_nothing_and_is_fined(by_hand):
    """2 kW for 30 minutes need 1 kWh, and a quarter of that is stored."""
    hour = unscored(Scripted(), dfenv.load_scenario(by_hand, {"battery.initial_fraction": 0.025})).iloc[0]
    assert hour[["fcr_missing_kw", "fcr_cost"]].tolist() == pytest.approx([1.5, 0.01 * (2 * 1.5 - 0.5)])


@pytest.mark.parametrize("agent", ["point-mpc", "self-consumption", "peak-shift"])
def test_other_agents_leave_the_schedule_alone_and_offer_nothing(sites, by_hand, agent):
    result, plain = (
        dfenv.evaluate(agent, each) for each in (by_hand, sites.scenario(constant_table(), BY_HAND))
    )
    assert not result.trajectory[["fcr_kw", "auction_kw", "index_kw"]].to_numpy().any()
    assert result.metrics["total_cost_per_day"] == pytest.approx(plain.metrics["total_cost_per_day"])
    assert agent != "point-mpc" or any("later trades" in note and "reserves" in note for note in result.notes)


@pytest.mark.parametrize(
    ("markets", "due"),
    [
        (None, ["fcr", "schedule", "auction", *["index"] * 24]),
        (["auction"], ["schedule", "auction"]),
        ([], ["schedule"]),
    ],
)
def test_each_gate_is_a_step_and_the_observation_says_which(by_hand, markets, due):
    env = gym.make(
        "dfenv/DayAhead-v1", scenario=by_hand, split="test", base_agent=Scripted(), markets=markets
    )
    rows, observations = play(env, zero(env))
    layout = env.unwrapped.observation_layout
    said = [
        next((name for name in by_hand.markets if each[layout[f"{name}_due"]] == 1), "schedule")
        for each in observations[:-1]
    ]
    assert said == due
    assert rows[["total_cost", "fcr_cost", "reward"]].sum().tolist() == pytest.approx([3.83, -0.4, 0])


def test_an_entry_of_one_offers_all_that_the_battery_can(by_hand):
    env = gym.make("dfenv/DayAhead-v1", scenario=by_hand, split="test", markets="fcr")
    env.reset()
    observation, *_ = env.step(np.repeat([1, 0.5, 0, -1, 0, 0], 4))
    assert env.unwrapped.view.sold_kw("fcr")[12:36:4].tolist() == [4, 2, 0, 0, 0, 0]
    assert observation[env.unwrapped.observation_layout["reserved"]][::4].tolist() == [4, 2, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trades.index.lead_minutes": -15}, "after its delivery. Give lead_minutes of 0 or more"),
        ({"market.day_start": "23:00", "trades.auction.gate": "23:00"}, "after its delivery begins. Move it"),
        ({"trades.auction.gate": "11:00"}, "before the schedule is made"),
        ({"reserves.fcr.block_hours": 5}, "do not divide a day. Choose"),
        ({"reserves.fcr.price": 12.5}, "is about 12.5 .*divide one for a MW and hour by 1,000"),
        ({"reserves.fcr.price": "per_mw"}, "is about 14.*divide"),
        ({"trades.index.price": 80}, "is about 80 .*divide one for a MWh by 1,000"),
        ({"reserves.fcr.price": "gappy"}, 'long gaps, mostly in "gappy"'),
        ({"trade.x.price": 1}, 'Did you mean "trades.x.price"'),
        ({"market.imbalance_price": 0.01}, "no bound on profit.*Raise market.imbalance_price"),
        ({"trades.index.fee": -0.01}, "earns for nothing"),
        ({"trades.index.gate": "16:00"}, "either gate"),
        ({"trades.index.lead": 60}, "lead_minutes"),
        ({"market.day_ahead": False}, "need market.day_ahead"),
        ({"trades.grid": {"price": 0.2, "gate": "16:00"}}, "Rename it"),
    ],
)
def test_bad_tables_get_one_message_with_the_fix(sites, keys, message):
    scenario = sites.scenario(
        (table := constant_table()).assign(per_mw=14.0, gappy=np.where(table.index.hour % 12, np.nan, 0.01)),
        BY_HAND | MARKETS,
    )
    with pytest.raises(dfenv.InputError, match=message):
        unscored("point-mpc", dfenv.load_scenario(scenario, keys))


@pytest.mark.parametrize("answer", [[1, 2], [np.nan] * 6, None])
def test_an_offer_of_the_wrong_form_is_refused(by_hand, answer):
    with pytest.raises(dfenv.InputError, match=r"in offer at .* must return 6 finite numbers"):
        unscored(Scripted(answer), by_hand)


def test_the_worth_of_a_reserve_to_an_idle_battery_is_its_price(sites):
    """At a flat price it never charges, so it can hold back all its 5 kW for 4 kW of reserve."""
    reserve = MARKETS["reserves.fcr"] | {"direction": "down"}
    scenario = sites.scenario(
        constant_table(days=12), BY_HAND | {"reserves.fcr": reserve, "time.test_days": 4}
    )
    table, _ = worth(scenario, None, None, lambda share: None)
    assert table.loc['the market "fcr"', "a year"] == pytest.approx(4 * 0.01 * 24 * 365, rel=0.002)


class Steady(dfenv.Agent):
    def offer(self, view):
        return np.full(6, 800.0)


def test_800_kw_of_fcr_through_2024_earn_the_reference_value(real_data, sites):
    """The year is run after a week of its own first prices, since a run needs days to learn from."""
    prices = pd.read_parquet(real_data / "markets/de_2024.parquet")
    prices = (prices.set_index("time") if "time" in prices else prices)[["day_ahead", "fcr"]]
    table = pd.concat([prices[: 7 * 96].shift(-7, "D"), prices]).assign(load_kw=0.0)
    keys = BY_HAND | {"battery": {"capacity_kwh": 2000, "power_kw": 1000}, "data.timezone": "Europe/Berlin"}
    keys |= {"time": {"days": "wall", "step_minutes": 15, "test_start": "2024-01-01"}, "time.test_days": None}
    keys |= {"reserves.fcr": {"price": "fcr", "gate": "08:00", "power_margin": 1.25}}
    assert -unscored(Steady(), sites.scenario(table, keys))["fcr_cost"].sum() == pytest.approx(114_312, abs=1)


@pytest.mark.parametrize(
    ("task", "kept", "reference"),
    [
        ("intraday-v1", ["auction"], 589.6),
        ("intraday-v1", ["auction", "id1"], 799.2),
        ("reserves-v1", ["auction"], 401.7),
        ("reserves-v1", ["auction", "fcr"], 486.9),
    ],
)
def test_hindsight_is_at_or_a_little_above_the_reference_values(real_data, task, kept, reference):
    """Those return to half full at each midnight, and so earn a little less."""
    (scenario,) = TASKS[task].scenarios().values()
    run = unscored("perfect:deviate=false", scenario.without_markets(*scenario.markets.keys() - kept))
    earned = -96 * run["total_cost"].mean()
    assert reference <= earned <= 1.05 * reference


def best_arbitrage(prices, pinned):
    """A day's earnings of the tasks' battery on hourly prices for a MWh, by a programme of the test's own."""
    ones, same = np.ones(hours := len(prices)), sparse.eye(hours)
    balance = sparse.hstack([-0.95 * same, same / 0.95, same - sparse.eye(hours, k=-1)])
    bounds = np.column_stack([np.r_[0 * ones, 0 * ones, pinned], np.r_[ones, ones, 2 - pinned]])
    costs, first = np.r_[prices, 10 - prices, 0 * ones], np.r_[1, 0 * ones[1:]]
    return -24 * linprog(costs, A_eq=balance, b_eq=first, bounds=bounds).fun / hours


@pytest.mark.parametrize(("task", "reference"), [("intraday-v1", 313.5), ("reserves-v1", 220.5)])
def test_on_day_ahead_prices_alone_the_gap_to_the_reference_is_the_charge_at_midnight(
    real_data, task, reference
):
    (scenario,) = TASKS[task].scenarios().values()
    run = unscored("perfect:deviate=false", scenario.without_markets(*scenario.markets))
    hours = run[::4]
    prices, last = 1000 * hours["import_price"].to_numpy(), hours.index.tz_convert("Europe/Berlin").hour == 23
    assert best_arbitrage(prices, last) == pytest.approx(reference, rel=0.005)
    assert -96 * run["total_cost"].mean() == pytest.approx(best_arbitrage(prices, 0 * last), rel=0.005)


def test_training_finds_a_steady_gap_between_two_markets(sites):
    """The auction is 0.1 below the day-ahead price until noon, and as far above it then."""
    pytest.importorskip("torch")
    auction = {"trades.auction": {"price": [0.1] * 12 + [0.3] * 12, "gate": "15:00"}}
    scenario = sites.scenario(constant_table(days=30), BY_HAND | auction | {"time.test_days": 3})
    trained = dfenv.train(scenario, steps=20_000, settings={"caution": 0})
    run = unscored(trained.agent, scenario)
    day_ahead_kw = (run["schedule_kw"] - run["auction_kw"]).to_numpy().reshape(3, 2, 12).mean(axis=(0, 2))
    assert "economic-mpc:deviate=false" in trained.notes[0]
    assert day_ahead_kw[0] < -3 < 3 < day_ahead_kw[1]
    assert run["imbalance_cost"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("seed", "dropped"), [(0, []), (3, []), (9, []), (9, ["index"])])
def test_training_needs_no_flags(sites, seed, dropped):
    """With stores; with reserves and auctions; with a trade for each interval; and with a reserve alone."""
    pytest.importorskip("stable_baselines3")
    scenario = drawn_with_markets(sites, seed, {"stores": {}, "heat.heater_kw": 0} if seed else {})
    settings = {"n_steps": 2, "batch_size": 8} if dropped else {"recorded_days": 3}
    trained = dfenv.train(scenario := scenario.without_markets(*dropped), steps=8, settings=settings)
    assert np.isfinite(unscored(trained.agent, scenario)["total_cost"].sum())


def test_a_unit_that_changes_late_is_refused_and_a_high_price_is_doubted(sites):
    table, keys = constant_table(days=28), BY_HAND | {"reserves.fcr": {"price": "fcr", "gate": "08:00"}}
    with pytest.raises(dfenv.InputError, match="is about 10 in the week from"):
        unscored("no-battery", sites.scenario(table.assign(fcr=np.repeat([0.01, 0.01, 0.01, 10], 168)), keys))
    notes = dfenv.evaluate("no-battery", sites.scenario(table.assign(fcr=0.8), keys)).notes
    assert any(note.startswith("Check this: the price of reserves.fcr") for note in notes)


def test_none_drops_an_inherited_market():
    assert list(dfenv.load_scenario("multi-market", {"reserves.fcr": None}).markets) == ["auction"]


def test_a_battery_that_may_not_charge_from_the_grid_has_no_downward_reserve(by_hand):
    run = unscored(Scripted(), dfenv.load_scenario(by_hand, {"battery.grid_charging": False}))
    assert run["fcr_missing_kw"].tolist() == run["fcr_kw"].tolist()


def test_stored_decisions_replay_to_the_same_bill(by_hand):
    result = dfenv.evaluate(Scripted(), by_hand)
    again = replayed(decisions_of(result), Trial(Case(by_hand), "test", scored=False))
    pd.testing.assert_frame_equal(again.trajectory, result.trajectory, atol=1e-9)
