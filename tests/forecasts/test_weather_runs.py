"""Weather forecasts by issue time: nobody is shown a run before it is known. All weather is synthetic."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.assembly import load_site
from dfenv.simulation.case import Case
from tests.forecasts.test_contract import SMALL, everything
from tests.support import ALL_IDS, PLACE, play, random_table, spied, unscored, zero

DAYS, HOUR = 48, pd.Timedelta(hours=1)
MOMENT = pd.Timestamp("2021-04-15 13:00")
KEYS = {"time.test_start": "2021-04-14", "data.weather_delay_minutes": 180, "place": PLACE}
USERS = ("linear", "mlp", "quantile-net", "interval-net", "hybrid", "sklearn", "meter-linear", "net-load")


def runs_of(table, every=6, reach=60, error=1.0):
    """Forecasts of the sunshine, with an error that grows with the lead, and of a made-up temperature."""
    issued = pd.date_range(table.index[0] - 48 * HOUR, table.index[-1], freq=f"{every}h")
    rows = pd.DataFrame({"issue_time": issued.repeat(reach), "lead": np.tile(np.arange(reach), len(issued))})
    rows = rows.assign(target_time=rows["issue_time"] + rows["lead"] * HOUR)
    rows = rows[rows["target_time"].isin(table.index)]
    sun, noise = (
        table["pv_kw"][rows["target_time"]].to_numpy(),
        np.random.default_rng(0).normal(size=(2, len(rows))),
    )
    noise = error * noise * rows.pop("lead").to_numpy() / 48
    return rows.assign(ghi=(220 * sun * (1 + 0.3 * noise[0])).clip(0), temperature=5 + 2 * sun + noise[1])


def scenario_of(sites, runs, table=None, **keys):
    path = sites.folder / f"runs{len(list(sites.folder.glob('runs*')))}.parquet"
    runs.to_parquet(path)
    return sites.scenario(
        random_table(days=DAYS) if table is None else table, KEYS | {"data.weather": path} | keys
    )


def parting(sites, **keys):
    """Two sites that differ in every run that is unknown at `MOMENT`. That of noon is known at 15:00."""
    runs = runs_of(random_table(days=DAYS))
    late = runs["issue_time"] + 3 * HOUR > MOMENT
    other = runs.assign(ghi=runs["ghi"] * (1 - 0.5 * late), temperature=runs["temperature"] - 5 * late)
    return [scenario_of(sites, each, **keys) for each in (runs, other)]


@pytest.mark.parametrize("step", [30, 60])
def test_the_view_has_the_latest_known_run_and_a_missing_one_falls_back(sites, step):
    runs = runs_of(random_table(days=DAYS))
    runs = runs[runs["issue_time"] != "2021-04-15 06:00"].copy()
    runs.loc[runs["issue_time"] == "2021-04-14 12:00", "temperature"] = np.nan
    scenario = scenario_of(sites, runs, **{"time.step_minutes": step, "time.test_end": "2021-04-15"})
    for time, seen in spied(scenario, lambda view: view.weather(36)).items():
        latest = runs[runs["issue_time"] + 3 * HOUR <= time].groupby("target_time").last()
        targets = pd.date_range(time, periods=36 * 60 // step, freq=f"{step}min").floor("h")
        for name in ("ghi", "temperature"):
            np.testing.assert_allclose(seen[name], latest[name][targets], err_msg=str(time))
    notes = " ".join(Case(scenario).notes)
    assert "missing" in notes
    assert "known in advance" not in notes


def test_beyond_the_runs_the_last_weeks_mean_stands_in(sites):
    runs = runs_of(random_table(days=DAYS), every=24, reach=36, error=0)
    scenario = scenario_of(sites, runs, **{"data.weather_delay_minutes": 0})
    seen = spied(scenario, lambda view: view.weather(72)["ghi"])[pd.Timestamp("2021-04-15 00:00")]
    week = 220 * random_table(days=DAYS)["pv_kw"]["2021-04-08":"2021-04-14"].to_numpy().reshape(7, 24)
    np.testing.assert_allclose(seen[36:], np.tile(week.mean(axis=0), 3)[36:])
    assert any(
        "no run that is known at the gate covers the whole day" in note for note in Case(scenario).notes
    )


class Echo(dfenv.Forecaster):
    """Forecasts the sunshine that it is shown, and keeps that which it learnt from."""

    def fit(self, site, targets, seed):
        self.learnt = pd.Series(site.weather["ghi"], site.time)[targets]

    def predict(self, site, origins, steps):
        return site.ahead(site.weather["ghi"], origins, steps)


def test_a_forecaster_gets_each_origins_own_weather_and_learns_from_that_of_the_gates(sites):
    runs = runs_of(random_table(days=DAYS))
    case = Case(scenario_of(sites, runs), Echo())
    origins = np.arange(24, 24 * (DAYS - 1), 5)
    expected = [case.site.weather_ahead(origin, 72)["ghi"] for origin in origins]
    np.testing.assert_array_equal(case.forecasts.predict(origins, 72), expected)
    gates = runs["target_time"].dt.normalize() - 12 * HOUR
    at_gates = runs[runs["issue_time"] + 3 * HOUR <= gates].groupby("target_time")["ghi"].last()
    learnt = case.forecasts.fitted.learnt["2021-03-02":]
    np.testing.assert_allclose(learnt, at_gates[learnt.index])


def test_a_forecaster_that_reads_past_its_horizon_is_refused(sites):
    class Peeking(dfenv.Forecaster):
        def predict(self, site, origins, steps):
            return np.full((len(origins), steps), site.weather["ghi"].mean())

    with pytest.raises(dfenv.InputError, match="reads the future"):
        Case(parting(sites)[0], Peeking())


@pytest.mark.parametrize("name", USERS)
def test_no_forecast_rests_on_an_unknown_run(sites, name, monkeypatch):
    monkeypatch.setattr("dfenv.forecasts.source.FOLDS", 1)
    true, other = (Case(each, f"{name}:{SMALL.get(name, '')}") for each in parting(sites))
    origin = true.site.time.get_loc(MOMENT)
    for ours, theirs in zip(*(everything(case.forecasts, origin) for case in (true, other)), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert not np.array_equal(*(case.forecasts.mean_kw(origin + 2) for case in (true, other)))


def test_runs_are_worth_less_than_the_truth_and_more_than_nothing(sites):
    table = random_table(days=120)
    keys = {"time.test_start": "2021-05-25"}
    scenarios = [scenario_of(sites, runs_of(table, error=error), table, **keys) for error in (0, 1)]
    hindcasts = [dfenv.hindcast("linear", each) for each in (*scenarios, sites.scenario(table, keys))]
    exact, rough, blind = ((each["mean_kw"] - each["actual_kw"]).pow(2).mean() for each in hindcasts)
    assert exact < rough < blind


class Shed(dfenv.Recipe):
    """A store of one's own that reads the weather, and has no forecast of its own."""

    def store(self, site):
        return dfenv.Store(
            capacity_kwh=5, charge_kw=3, drain_kw=0.1 * np.abs(12 - site.series("temperature"))
        )


STORES = {"stores": {"house": {"kind": "heat-pump"}, "shed": {"kind": Shed}}}


@pytest.mark.parametrize("name", ALL_IDS[3:])
def test_no_observation_does(sites, name):
    def observed(scenario):
        env, times = gym.make(name, scenario=scenario, split="test", features=["weather"]), []
        observations = play(env, lambda _: times.append(env.unwrapped.view.time) or zero(env)(_), seed=0)[1]
        return np.array(observations[:-1]), pd.DatetimeIndex(times), env.unwrapped.observation_layout

    scenarios = parting(sites)
    (true, times, layout), (other, *_) = map(observed, scenarios)
    assert times[(true != other).any(axis=1).argmax()] == MOMENT + (23 if "DayAhead" in name else 2) * HOUR
    if "Intraday" in name:
        seen = spied(scenarios[0], lambda view: view.weather(24)["temperature"])[MOMENT]
        assert np.corrcoef(true[times.get_loc(MOMENT), layout["weather_temperature"]], seen)[0, 1] > 0.99999


def test_stores_plan_on_the_forecast_and_live_in_what_was_observed(sites):
    table = random_table(days=DAYS)
    runs, observed = runs_of(table), pd.DataFrame({"temperature": 3 + table["load_kw"]})

    def drains(observed):
        scenario = scenario_of(sites, runs, **STORES)
        scenario = dfenv.load_scenario(
            scenario, {"data.weather": [*scenario.data.weather, sites.write(observed)]}
        )
        seen = spied(scenario, lambda view: [each.ahead(24).drain_kw for each in view.stores.values()])
        return Case(scenario), seen[MOMENT]

    (case, seen), (_, colder) = drains(observed), drains(observed - 5 * (observed.index >= MOMENT)[:, None])
    np.testing.assert_array_equal(seen, colder)
    forecast = runs[runs["issue_time"] == "2021-04-15 06:00"].set_index("target_time")["temperature"][
        MOMENT:
    ][:24]
    np.testing.assert_allclose(seen[0], 0.2 * (20 - forecast) - 0.5)
    np.testing.assert_allclose(
        case.stores["house"].drain_kw[: 24 * DAYS], 0.2 * (20 - observed["temperature"]) - 0.5
    )
    assert not any("last forecast" in note for note in case.notes)
    assert any("last forecast" in note for note in Case(scenario_of(sites, runs, **STORES)).notes)


@pytest.mark.parametrize(
    ("agent", "keys"), [("expected-cost", {}), ("economic-mpc", {"stores.house.kind": "heat-pump"})]
)
def test_a_plan_on_the_runs_so_far_is_what_a_run_committed(sites, agent, keys):
    table, gate = random_table(days=DAYS + 3), MOMENT - HOUR
    runs = runs_of(table)
    run = unscored(agent, scenario_of(sites, runs, table, **keys, **{"time.test_end": "2021-04-19"}))
    so_far = scenario_of(sites, runs[runs["issue_time"] <= gate], table[table.index < gate], **keys)
    last = run.loc[gate - HOUR]
    stores_kwh = {"house": last["house_kwh"]} if keys else {}
    made = dfenv.plan(
        agent, so_far, last["energy_kwh"], run["schedule_kw"]["2021-04-15"], stores_kwh=stores_kwh
    )
    np.testing.assert_allclose(made.schedule_kw, run["schedule_kw"]["2021-04-16"], atol=1e-5)
    stale = scenario_of(sites, runs[runs["issue_time"] <= gate - 50 * HOUR], table[table.index < gate])
    with pytest.raises(dfenv.InputError, match="Add today's run"):
        dfenv.plan(agent, stale, 5)


def test_runs_that_never_reach_tomorrow_are_refused_where_there_is_a_schedule(sites):
    runs = runs_of(random_table(days=DAYS), reach=12)
    with pytest.raises(dfenv.InputError, match=r"reaches the next day.*look further ahead"):
        Case(scenario_of(sites, runs))
    assert Case(scenario_of(sites, runs, **{"market.day_ahead": False})).site.weather_runs


def test_a_delay_without_runs_is_noted(sites):
    assert any(
        "weather_delay_minutes changes nothing" in note
        for note in Case(sites.random(0, KEYS | {"time.test_start": None})).notes
    )


def test_memory_grows_with_the_file(sites):
    def held_bytes(days):
        table = random_table(days=days)
        site = load_site(scenario_of(sites, runs_of(table), table))
        layers = {site.seen_from(origin) for origin in range(24 * (days - 6), 24 * days)}
        return site.weather_runs.values.nbytes + sum(
            each.nbytes for layer in layers for each in layer.weather.values()
        )

    assert held_bytes(240) < 4.1 * held_bytes(60)


def test_a_column_whose_runs_end_sooner_is_named(sites):
    runs = runs_of(random_table(days=DAYS))
    runs["ghi"] = runs["ghi"].where(runs["target_time"] < runs["issue_time"] + 30 * HOUR)
    (note,) = (
        each for each in load_site(scenario_of(sites, runs)).notes if "stands in" in each and "gate" in each
    )
    assert 'the whole day for "ghi".' in note
