"""No price is seen before it is known."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from tests.support import ALL_IDS, MARKET, OPTIMISERS, market_table, play

KEYS = MARKET | {"time.test_start": "2021-06-25"}
MOMENTS = [pd.Timestamp(f"2021-06-26 {hour}:00", tz="Europe/Berlin") for hour in (12, 17)]


def parting_sites(sites, moment, delay_minutes=0, **keys):
    """Two markets that differ in every price that is unknown at `moment`."""
    table = market_table(start="2021-06-01")
    other, keys = table.copy(), KEYS | {"market.settlement_delay_minutes": delay_minutes} | keys
    published = moment.normalize() + pd.Timedelta(days=1 + (moment.hour >= 13))
    other.loc[other.index >= published, "spot"] *= -1.5
    other.loc[other.index >= moment - pd.Timedelta(minutes=delay_minutes), ["long", "short"]] += 0.7
    return sites.scenario(table, keys), sites.scenario(other, keys)


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize(("delay_minutes", "prices"), [(0, "linear"), (120, "linear"), (0, "week-mean")])
def test_no_decision_rests_on_an_unknown_price(sites, moment, delay_minutes, prices):
    scenarios = parting_sites(sites, moment, delay_minutes, **{"forecast.prices": prices})
    for agent in OPTIMISERS:
        true, other = (dfenv.evaluate(agent, each).trajectory for each in scenarios)
        committed = moment.normalize() + pd.Timedelta(hours=47)
        np.testing.assert_array_equal(
            true["schedule_kw"][:committed], other["schedule_kw"][:committed], agent
        )
        np.testing.assert_array_equal(true["battery_kw"][:moment], other["battery_kw"][:moment], agent)
        assert true["total_cost"].sum() != other["total_cost"].sum()


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("name", ALL_IDS)
def test_no_observation_does(sites, name, moment):
    def observed(scenario):
        env, times = gym.make(name, scenario=scenario, split="test"), []

        def policy(observation):
            times.append(env.unwrapped.view.time)
            return np.zeros(env.action_space.shape, np.float32)

        return np.array(play(env, policy, seed=0)[1][:-1]), pd.DatetimeIndex(times) <= moment

    (true, early), (other, _) = map(observed, parting_sites(sites, moment))
    np.testing.assert_array_equal(true[early], other[early])
    assert (true[~early] != other[~early]).any()


def views_at(scenario, moment, read):
    class Spy(dfenv.Agent):
        def dispatch(self, view):
            if view.time == moment:
                seen.append(read(view))
            return super().dispatch(view)

    seen = []
    dfenv.evaluate(Spy(), scenario)
    return seen[-1]


@pytest.mark.parametrize(("moment", "known_hours"), zip(MOMENTS, (12, 31), strict=True))
def test_the_view_says_what_is_known(sites, moment, known_hours):
    def read(view):
        return view.prices(), view.prices().paths("short_price"), view.past_prices(2)

    table = market_table(start="2021-06-01")
    (prices, paths, past), (other, other_paths, _) = (
        views_at(each, moment, read) for each in parting_sites(sites, moment, 60)
    )
    assert prices.known["import_price"].tolist() == [True] * known_hours + [False] * (48 - known_hours)
    assert not prices.known["long_price"].any()
    assert prices.known["imbalance_price"].all()
    assert prices.import_price[:known_hours] == pytest.approx(table["spot"][moment:][:known_hours].to_numpy())
    assert past["short_price"] == pytest.approx(table["short"][:moment][-4:-2].to_numpy())
    np.testing.assert_array_equal(
        [*prices, prices.long_price, *paths], [*other, other.long_price, *other_paths]
    )
    assert len(paths) > 10
    assert paths.std(axis=0).min() > 0


def test_the_week_mean_by_hand(sites):
    scenario = parting_sites(sites, MOMENTS[0], **{"forecast.prices": "week-mean"})[0]
    week = market_table(start="2021-06-01")["spot"][: MOMENTS[0] + pd.Timedelta(hours=11)][-168:]
    tomorrow = views_at(scenario, MOMENTS[0], lambda view: view.prices().import_price[view.tomorrow])
    assert tomorrow == pytest.approx(week.to_numpy().reshape(7, 24).mean(axis=0))


class Peeking(dfenv.PriceForecaster):
    def predict(self, series, origins, steps):
        return series.site.ahead(series.values, origins, steps)


def test_a_price_forecaster_that_peeks_is_refused(sites):
    with pytest.raises(dfenv.InputError, match="reads the future"):
        dfenv.evaluate("point-mpc", sites.scenario(market_table(), MARKET | {"forecast.prices": Peeking}))


def test_perfect_prices_are_worth_money_and_say_so(sites):
    seeing, blind = (
        dfenv.evaluate(
            "point-mpc",
            sites.scenario(
                market_table(days=60), MARKET | {"forecast": {"prices": name, "method": "perfect"}}
            ),
        )
        for name in ("perfect", "persistence")
    )
    assert seeing.metrics["total_cost_per_day"] < blind.metrics["total_cost_per_day"]
    assert any("price forecaster" in note and "future" in note for note in seeing.notes)


def test_a_file_gives_the_latest_forecast_that_was_issued_in_time(sites):
    targets = pd.date_range("2021-06-27", periods=24, freq="h", tz="Europe/Berlin")
    issues = {
        MOMENTS[0] - pd.Timedelta(hours=hours): price for hours, price in ((5, 0.1), (1, 0.2), (-1, 0.3))
    }
    rows = [(issue, target, price) for issue, price in issues.items() for target in targets]
    pd.DataFrame(rows, columns=["issue_time", "target_time", "spot"]).to_csv(
        path := sites.folder / "own.csv", index=False
    )
    scenario = parting_sites(sites, MOMENTS[0], **{"forecast.prices": f"file:path={path}"})[0]
    assert set(views_at(scenario, MOMENTS[0], lambda view: view.prices().import_price[view.tomorrow])) == {
        0.2
    }


def test_training_gives_prices_as_they_were_known(sites):
    class Asking(dfenv.Agent):
        def fit(self, training):
            self.training = training

    seen, table = [], market_table()
    for changed in (table, table.assign(short=table["short"] + (np.arange(len(table)) >= 24 * 24))):
        dfenv.evaluate(agent := Asking(), sites.scenario(changed, MARKET))
        rows = len(agent.training.data) - np.array([30, 1])
        seen.append(agent.training.prices(rows, 48, "import_price", "short_price"))
    np.testing.assert_array_equal(*seen)
    assert seen[0][0, :, 0] == pytest.approx(agent.training.data["spot"].to_numpy()[rows])
    assert agent.training.prices_bring_news
    for arguments, message in (
        ((rows + 1, 1, "long_price"), "rows of training.data"),
        ((rows, 1, "long"), "long_price"),
    ):
        with pytest.raises(dfenv.InputError, match=message):
            agent.training.prices(*arguments)
