"""No current task shows a value before it would be known. A new task is tested by being registered.

The files are altered by their own time stamps, by rules that are written here again from the manual.
"""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.envs.observation import OPTIONS
from dfenv.simulation.case import Case
from dfenv.simulation.controller import Controller
from dfenv.simulation.training import Training
from dfenv.tasks.catalogue import TASKS
from tests.support import play, unscored, zero

CURRENT = [name for name, task in TASKS.items() if not task.replaced_by]
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
METERS_KEPT = 3


def read(path):
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, parse_dates=["time"])
    return table.reset_index(drop=table.index.name != "time")


def first_site(name):
    """With a test of two days, and with few meters."""
    scenario = next(iter(TASKS[name].scenarios().values()))
    case = Case(scenario, "persistence")
    start = case.site.start.date() + case.splits.test.start * DAY
    days = {"test_start": start, "test_end": start + DAY}
    return dfenv.load_scenario(scenario, {"time": days, "data.meters": scenario.data.meters[:METERS_KEPT]})


def altered(scenario, folder, moment, everything=False):
    """The scenario with other values for all that is unknown at `moment`; or for `everything` after it."""
    market, zone, data = scenario.market, scenario.data.timezone, scenario.data
    wall = moment.tz_convert(zone) if zone else moment
    out = wall.time() >= (market.prices_published or market.gate_closure)
    unpublished = wall.normalize() + pd.DateOffset(days=1 + out) - market.day_lead
    settled = {market.long_price, market.short_price} - {scenario.tariff.import_price}

    def unknown(table, key, column):
        if "issue_time" in table:
            late = table["issue_time"] + pd.Timedelta(minutes=data.weather_delay_minutes) > moment
            return table["target_time"] >= moment if everything else late
        if key == "sessions":
            return table["plug_in"] >= wall.tz_localize(None)
        if everything or key in ("files", "meters"):
            return table["time"] >= moment
        for further in (each for each in scenario.markets.values() if each.price == column):
            if further.gate is None:  # the index of an interval is known once that begins
                return table["time"] > moment
            return table["time"] >= wall.normalize() + pd.DateOffset(days=1 + (wall.time() > further.gate))
        if column in settled:
            return table["time"] >= moment - pd.Timedelta(minutes=market.settlement_delay_minutes)
        if key == "weather" or column == "co2_kg_per_kwh":
            assert any("weather" in each or "carbon" in each for each in scenario.caveats), (
                "say so in a caveat"
            )
            return np.zeros(len(table), bool)
        return table["time"] >= unpublished

    def changed(path, key):
        table = read(path)
        for column in table.select_dtypes("floating"):
            table[column] *= np.where(unknown(table, key, column), 0.6, 1).astype(table[column].dtype)
        (target := folder / key / f"{path.stem}.parquet").parent.mkdir(exist_ok=True)
        table.to_parquet(target)
        return target

    keys = {f"data.{key}": [changed(path, key) for path in paths] for key, paths in data.paths.items()}
    if (method := scenario.forecast.method).startswith("file:"):
        keys["forecast.method"] = f"file:path={changed(type(folder)(method.partition('=')[2]), 'forecasts')}"
    return dfenv.load_scenario(scenario, keys)


def observed(scenario):
    """Each observation of an episode of zeros, with every feature that the task has."""
    case = Case(scenario)
    features = [name for name, option in OPTIONS.items() if option.features[0].when(case)]
    name = "dfenv/Feeder-v1" if scenario.market.day_ahead else "dfenv/Intraday-v1"
    env, times = gym.make(name, scenario=scenario, split="test", features=features), []
    observations = play(env, lambda _: times.append(env.unwrapped.view.time) or zero(env)(_), seed=0)[1]
    return pd.DataFrame(observations[:-1], times)


@pytest.mark.parametrize("name", CURRENT)
def test_nothing_rests_on_a_value_before_it_is_known(real_data, tmp_path, name):
    scenario = first_site(name)
    case, task = Case(scenario), TASKS[name]
    moment = case.site.time[case.calendar.gates[case.splits.test.start]]
    other = altered(scenario, tmp_path, moment)
    true_rows, other_rows = observed(scenario), observed(other)
    pd.testing.assert_frame_equal(true_rows[:moment], other_rows[:moment], check_exact=True)
    assert not true_rows.equals(other_rows)

    blind = [spec for spec in task.agents if not isinstance(Controller(spec).agent, dfenv.Clairvoyant)]
    for spec in [each for each in blind if not each.startswith("pretrained")][-2:]:
        ours, theirs = (unscored(spec, each) for each in (scenario, other))
        first_kw = (
            each["schedule_kw"] - sum(each[f"{name}_kw"] for name in scenario.trades)
            for each in (ours, theirs)
        )
        np.testing.assert_allclose(*first_kw, rtol=0, atol=1e-9 * bool(scenario.trades))
        powers_kw = (each[each.index < moment].filter(regex="_kw$") for each in (ours, theirs))
        pd.testing.assert_frame_equal(*powers_kw, check_exact=True)


def shown_in_training(scenario):
    training = Training(Case(scenario), None)
    site, last = training.site, len(training.data) - 1
    arrays = [*site.frame(0, len(site.time)).to_numpy().T, *site.meters.values(), *site.sessions.values()]
    arrays += [site.weather_runs.values] if site.weather_runs else []
    # A forecast rightly knows the weather of its horizon.
    origin = site.time[last - 3 * site.steps_per_day * bool(site.weather)]
    arrays += [training.forecast(origin).paths_kw(), training.prices(last, 48, *scenario.prices)]
    return arrays + [store.drain_kw for store in training.stores.values()]


@pytest.mark.parametrize("name", CURRENT)
def test_training_shows_nothing_of_the_test(real_data, tmp_path, name):
    scenario = first_site(name)
    case = Case(scenario)
    start = case.site.time[case.calendar.starts[case.splits.test.start]]
    pairs = (
        shown_in_training(each) for each in (scenario, altered(scenario, tmp_path, start, everything=True))
    )
    for ours, theirs in zip(*pairs, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def repeated_days(case):
    """How many test days of the load, or of a store's drain, are also among the days before."""
    count, test, steps = 0, case.splits.test, case.steps_per_day
    for values in (case.site.prosumption_kw, *(store.drain_kw for store in case.stores.values())):
        days = (values + np.zeros(len(case.site.time))).reshape(-1, steps)[: test.stop]
        telling = np.flatnonzero((np.ptp(days, axis=1) > 0) & ~case.site.invented[: test.stop])
        before = {days[day].tobytes() for day in telling if day < test.start}
        count += sum(days[day].tobytes() in before for day in telling if day >= test.start)
    return count


def leaks(name):
    """Whether a site's test days recur in its training, and whether one site learns on another's test."""
    task = TASKS[name]
    cases = [Case(each, "persistence") for each in list(task.scenarios().values())[: task.trained_sites or 5]]
    starts = {case.site.start.date() + case.splits.test.start * DAY for case in cases}
    return any(repeated_days(case) > 0.05 * len(case.splits.test) for case in cases), len(starts) > 1


@pytest.mark.parametrize("name", CURRENT)
def test_no_test_day_is_repeated_in_training_or_learnt_from_at_another_site(real_data, name):
    assert leaks(name) == (False, False)


def test_those_checks_find_the_leaks_of_the_tasks_that_were_replaced(real_data):
    assert (leaks("car-v1"), leaks("germany-v1")) == ((True, False), (False, True))
