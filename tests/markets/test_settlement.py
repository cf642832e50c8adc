"""Bills in real markets, by hand and against an independent computation."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from tests.support import ALL_IDS, MARKET, OPTIMISERS, market_table, play

LINEAR = {"tariff.import_quadratic": 0, "tariff.export_quadratic": 0, "market.imbalance_quadratic": 0}
LINEAR |= {"market.imbalance_factor": 1, "market.imbalance_price": 0.02, "time.test_days": 1}


class Fixed(dfenv.Agent):
    """Commits the same schedule every day, and rests."""

    def __init__(self, schedule_kw=()):
        self.schedule_kw = np.array(schedule_kw, float)

    def commit(self, view):
        return self.schedule_kw

    def dispatch(self, view):
        return dfenv.Setpoint(battery_kw=0.0)


def test_two_prices_by_hand(sites):
    """Of a load of 2 kW, 1 is short for six hours; for eighteen, 0.5 too much was bought."""
    keys = LINEAR | {"market.long_price": -0.05, "market.short_price": 0.5, "tariff.meter_fee": 0.1}
    metrics = dfenv.evaluate(Fixed([1] * 6 + [2.5] * 18), sites.constant(keys, load_kw=2.0)).metrics
    assert metrics["schedule_cost_per_day"] == pytest.approx(0.3 * 51)
    assert metrics["imbalance_energy_cost_per_day"] == pytest.approx(6 * 0.5 + 9 * 0.05)
    assert metrics["imbalance_cost_per_day"] == pytest.approx(0.02 * 15)
    assert metrics["meter_cost_per_day"] == pytest.approx(4.8)
    assert metrics["total_cost_per_day"] == pytest.approx(15.3 + 3.45 + 0.3 + 4.8)


def test_a_band_by_hand(sites):
    """All energy costs 0.3. Only the six hours that are 1 kW off are fined, for 0.25 kW and twice."""
    keys = LINEAR | {"market": {"long_price": 0.3, "short_price": 0.3, "tolerance_kw": 0.75}}
    scenario = sites.constant(keys | {"market.imbalance_factor": 2}, load_kw=2.0)
    metrics = dfenv.evaluate(Fixed([1] * 6 + [2.5] * 18), scenario).metrics
    assert metrics["total_cost_per_day"] == pytest.approx(0.3 * 48 + 2 * 0.02 * 6 * 0.25)


def test_a_schedule_is_bounded_by_what_the_site_could_exchange(sites):
    scenario = sites.constant(LINEAR | {"market.long_price": 0.4, "market.short_price": 0.4}, load_kw=2.0)
    schedule_kw = dfenv.evaluate(Fixed([99, -99] * 12), scenario).trajectory["schedule_kw"]
    assert set(schedule_kw) == {2 + 5, -5}


@pytest.mark.parametrize(
    ("day", "slots"), [("2021-03-28", [0, 1, *range(3, 24)]), ("2021-10-31", [0, 1, 2, *range(2, 24)])]
)
def test_the_days_on_which_clocks_change_by_hand(sites, day, slots):
    """Entry k is k / 10 kW, against a load of 3 kW. The data ends with that day on the wall."""
    midnight = pd.Timestamp(day, tz="Europe/Berlin") + pd.DateOffset(days=1)
    time = pd.date_range(end=midnight, periods=241, freq="h", name="time")[:-1].tz_convert("UTC")
    keys = LINEAR | {"market.long_price": 0.1, "market.short_price": 0.5, "forecast.method": "persistence"}
    keys |= {"data.timezone": "Europe/Berlin", "time.days": "wall"}
    result = dfenv.evaluate(
        Fixed(np.arange(24) / 10), sites.scenario(pd.DataFrame({"load_kw": 3.0}, time), keys)
    )
    bought_kwh = sum(slots) / 10
    assert result.trajectory["schedule_kw"].tolist() == pytest.approx(np.array(slots) / 10)
    assert result.metrics["total_cost_per_day"] == pytest.approx(
        0.3 * bought_kwh + 0.52 * (3 * len(slots) - bought_kwh)
    )
    assert result.daily.index.strftime("%F").tolist() == [day]


@pytest.fixture(params=["2021-03-03", "2021-10-06"])
def changing(request, sites):
    """A market whose clocks change within the test."""
    return sites.scenario(market_table(start=request.param), MARKET | {"time.test_days": 4})


def test_the_gate_is_at_noon_on_the_wall(changing):
    class Watch(dfenv.Agent):
        def commit(self, view):
            seen.append((view.wall_clock.hour, view.tomorrow.stop - view.tomorrow.start))
            return super().commit(view)

    seen = []
    trajectory = dfenv.evaluate(Watch(), changing).trajectory
    hours, lengths = zip(*seen[-4:], strict=True)
    assert set(hours) == {12}
    assert sum(lengths) == len(trajectory) in (95, 97)
    assert trajectory.index[0].tz_convert("Europe/Berlin").hour == 0
    assert (np.diff(trajectory.index) == pd.Timedelta(hours=1)).all()


def test_every_agent_runs_across_a_change_of_clocks(changing):
    table = dfenv.benchmark([*OPTIMISERS, "perfect", "perfect:deviate=false"], changing).set_index("agent")
    assert "error" not in table
    assert table["total_cost_per_day"].idxmin() == "perfect"
    assert table["score"]["perfect:deviate=false"] == table["tracking_ratio"]["perfect:deviate=false"] == 1
    assert table["score"]["perfect"] > 1


@pytest.mark.parametrize("name", ALL_IDS)
def test_an_environment_bills_as_the_benchmark_does(changing, name):
    env, random = gym.make(name, scenario=changing, split="test"), np.random.default_rng(0)
    weights = random.normal(0, 0.1, (*env.action_space.shape, *env.observation_space.shape))

    def policy(observation):
        return np.tanh(weights @ observation).astype(np.float32)

    paid = play(env, policy, seed=0)[0]["total_cost"].sum()
    assert dfenv.evaluate(dfenv.from_policy(policy, env), changing).trajectory[
        "total_cost"
    ].sum() == pytest.approx(paid)


def test_reacting_to_imbalance_prices_pays(sites):
    scenario = sites.scenario(market_table(days=80), MARKET)
    costs = dfenv.benchmark(["expected-cost", "expected-cost:react=false", "no-battery"], scenario)
    assert costs["total_cost_per_day"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({}, {"market.long_price": "short", "market.short_price": "long"}, "swap them"),
        ({"long": 80.0, "short": 90.0}, {}, "MWh"),
    ],
)
def test_bad_prices_are_refused_with_the_fix(sites, change, keys, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.evaluate(
            "no-battery", dfenv.load_scenario(sites.scenario(market_table().assign(**change), MARKET), keys)
        )


def test_prices_that_end_too_soon_are_named(sites):
    table = market_table()
    prices = sites.write(table[["spot", "long", "short"]][: 24 * 20])
    keys = MARKET | {"data.prices": prices, "time.test_start": "2021-03-24"}
    with pytest.raises(dfenv.InputError, match="prices 2021-03-01 01:00 to 2021-03-21"):
        dfenv.evaluate("no-battery", sites.scenario(table[["load_kw", "pv_kw"]], keys))


def test_prices_may_come_in_several_files(sites):
    table = market_table()
    files = [sites.write(table[names]) for names in (["spot"], ["long", "short"])]
    apart = sites.scenario(table[["load_kw", "pv_kw"]], MARKET | {"data.prices": files})
    costs = [dfenv.evaluate("point-mpc", each).daily for each in (apart, sites.scenario(table, MARKET))]
    pd.testing.assert_series_equal(*costs)


def test_a_market_without_a_bound_on_profit_has_no_floor(sites):
    with pytest.raises(dfenv.UnsuitableError, match=r"earns without end\. Raise market"):
        dfenv.evaluate("perfect", sites.constant(LINEAR))


@pytest.mark.parametrize("name", ["single-price", "dual-price", "firming"])
def test_the_built_in_markets_say_that_they_are_synthetic(name):
    result = dfenv.evaluate("point-mpc", dfenv.load_scenario(name, {"time.test_days": 5}))
    assert sum("prices are synthetic" in note for note in result.notes) == 1
    assert 0 < result.metrics["score"] < 1.2


def test_firming_takes_a_file_of_pv_alone(sites):
    keys = {"data.files": sites.write(market_table()[["pv_kw"]].tz_localize(None)), "time.test_days": 3}
    trajectory = dfenv.evaluate("no-battery", dfenv.load_scenario("firming", keys)).trajectory
    assert trajectory["grid_kw"].min() < trajectory["grid_kw"].max() == 0


@pytest.mark.parametrize(
    ("first", "last", "bills"),
    [
        ("2017-06-01", "2017-06-30", (-1.280029, -0.807410, -1.599527)),
        ("2016-12-01", "2017-11-30", (-0.172348, 0.330449, -0.764534)),
    ],
)
def test_a_german_home_against_an_independent_computation(real_data, first, last, bills):
    data = {
        "files": real_data / "germany/household.csv",
        "prices": real_data / "markets/de_2016_2017.parquet",
    }
    keys = {"data": data | {"timezone": "Etc/GMT-1"}, "time": {"test_start": first, "test_end": last}}
    keys |= {"market.product_minutes": 15}  # as that computation had it
    scenario = dfenv.load_scenario("single-price", keys | {"forecast.method": "persistence"})
    unfined, fined, hindsight = (
        dfenv.evaluate(agent, dfenv.load_scenario(scenario, {"market.imbalance_price": fine})).metrics[
            "total_cost_per_day"
        ]
        for agent, fine in (("no-battery", 0), ("no-battery", 0.025), ("perfect:deviate=false", 0.025))
    )
    assert (unfined, fined) == pytest.approx(bills[:2], abs=1e-5)
    assert hindsight == pytest.approx(bills[2], abs=1e-5) if first == "2017-06-01" else hindsight <= bills[2]


@pytest.mark.parametrize("scheduled_kw", [0.0, 2.0, 3.0])
@pytest.mark.parametrize("fee", [0.0, 0.05])
def test_a_surcharge_is_due_on_the_meter_whatever_is_scheduled(sites, scheduled_kw, fee):
    class Fixed(dfenv.Agent):
        def commit(self, view):
            assert view.prices().meter_fee == pytest.approx(0.2 + fee)
            return np.full(24, scheduled_kw)

    keys = {"tariff.import_price": 0.1, "tariff.import_quadratic": 0, "battery.capacity_kwh": 0}
    keys |= {"market": {"long_price": 0.1, "short_price": 0.1, "imbalance_factor": 0}}
    scenario = sites.constant(keys | {"tariff.import_surcharge": 0.2, "tariff.meter_fee": fee}, load_kw=2.0)
    result = dfenv.evaluate(Fixed(), scenario)
    assert result.metrics["total_cost_per_day"] == pytest.approx(48 * (0.1 + 0.2 + fee))
    assert result.trajectory["meter_cost"].to_numpy() == pytest.approx(2 * (0.2 + fee))
