import numpy as np
import pandas as pd
import pytest

import dfenv
from tests.support import constant_table, random_table


class Recorder(dfenv.Agent):
    def reset(self, seed=None):
        self.commits, self.dispatches = [], []

    def commit(self, view):
        self.commits.append(view)
        return np.full(view.steps_per_day, float(len(self.commits)))

    def dispatch(self, view):
        self.dispatches.append(view)
        return super().dispatch(view)


@pytest.fixture
def recorded(sites):
    dfenv.evaluate(agent := Recorder(), sites.constant({"time.test_start": "2021-03-06"}, load_kw=2.0))
    return agent


def test_schedules_are_due_at_noon_of_the_day_before(recorded):
    assert [view.time for view in recorded.commits] == list(pd.date_range("2021-03-05 12:00", periods=3))
    assert [view.time for view in recorded.dispatches] == list(
        pd.date_range("2021-03-06", periods=72, freq="h")
    )


def test_a_view_holds_the_schedule_as_far_as_it_is_committed(recorded):
    assert [list(view.schedule_kw) for view in recorded.commits] == [[], [1] * 12, [2] * 12]
    assert list(recorded.dispatches[11].schedule_kw) == [1] * 13
    assert list(recorded.dispatches[12].schedule_kw) == [1] * 12 + [2] * 24
    assert list(recorded.dispatches[60].schedule_kw) == [3] * 12


def test_the_midnight_estimate_follows_the_schedule(sites):
    overrides = {"time.test_start": "2021-03-06", "battery.capacity_kwh": 100}
    dfenv.evaluate(agent := Recorder(), sites.constant(overrides, load_kw=2.0))
    assert agent.commits[0].midnight_energy_kwh == 50
    assert agent.commits[1].energy_kwh == pytest.approx(50 - 12 * 1.05)
    assert agent.commits[1].midnight_energy_kwh == pytest.approx(50 - 24 * 1.05)


def test_a_view_is_read_only(recorded):
    view = recorded.dispatches[3]
    with pytest.raises(AttributeError):
        view.energy_kwh = 0
    for values in (view.schedule_kw, view.past().load_kw, view.forecast().mean_kw, view.plant):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 0


@pytest.mark.parametrize("observe_current", [False, True])
def test_a_view_measures_up_to_now(sites, observe_current):
    table = random_table()
    dfenv.evaluate(agent := Recorder(), sites.scenario(table, {"control.observe_current": observe_current}))
    view = agent.dispatches[10]
    assert view.past(hours=2).load_kw == pytest.approx(
        table.load_kw["2021-03-22 08:00":"2021-03-22 09:00"].to_numpy()
    )
    assert (view.current and view.current.pv_kw) == (
        pytest.approx(table.pv_kw[view.time]) if observe_current else None
    )


def test_prices_are_known_only_once_published(sites):
    table = random_table()
    overrides = {"tariff.import_price": "spot", "market.prices_published": "13:00"}
    dfenv.evaluate(agent := Recorder(), sites.scenario(table, overrides))
    for hour, day in ((12, "2021-03-22"), (13, "2021-03-23")):
        view = agent.dispatches[hour]
        assert view.prices().import_price[view.tomorrow] == pytest.approx(table.spot[day].to_numpy())


@pytest.mark.parametrize("step_minutes", [5, 15, 30, 60])
@pytest.mark.parametrize("agent", ["no-battery", "point-mpc", "perfect"])
def test_every_step_length_costs_the_same_on_hourly_data(sites, step_minutes, agent):
    overrides = {"forecast.method": "perfect", "data.pv_scale": 0.5}
    costs = [
        dfenv.evaluate(agent, sites.random(0, {**overrides, "time.step_minutes": minutes})).metrics[
            "total_cost_per_day"
        ]
        for minutes in (60, step_minutes)
    ]
    assert costs[1] == pytest.approx(costs[0], rel=1e-9)


def test_hourly_prices_follow_the_wall_clock_across_a_clock_change(sites):
    table = constant_table(days=10)
    table.index = pd.date_range("2021-03-21 23:00", periods=240, freq="h", tz="UTC", name="time")
    overrides = {
        "data.timezone": "Europe/Berlin",
        "time.test_start": "2021-03-27",
        "tariff.import_price": [float(hour == 18) for hour in range(24)],
        "tariff.import_quadratic": 0,
        "forecast.method": "persistence",
    }
    t = dfenv.evaluate("no-battery", sites.scenario(table, overrides)).trajectory
    assert len(t) == 5 * 24
    assert list(t.index[t.total_cost == 1].hour) == [18, 17, 17, 17, 17]
    assert set(t.index[t.total_cost == 1].tz_convert("Europe/Berlin").hour) == {18}


def test_a_schedule_is_held_within_the_line(sites):
    t = dfenv.evaluate(Recorder(), sites.constant({"grid.import_limit_kw": 1.5})).trajectory
    assert list(t.schedule_kw[::24]) == [1.0, 1.5]


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("commit", np.zeros(23), "needs 24 values, one for each interval of the day, and it gave 23 values"),
        ("commit", np.zeros((24, 1)), r"gave shape \(24, 1\)"),
        ("commit", None, "gave a NoneType"),
        ("commit", [0.0] * 23 + [np.nan], "entry 23 of its schedule is nan"),
        ("dispatch", 1.0, r"returned 1.0. Return dfenv.Setpoint"),
    ],
)
def test_a_wrong_answer_names_the_agent_the_time_and_the_cause(sites, method, answer, message):
    agent = type("Sloppy", (dfenv.Agent,), {method: lambda self, view: answer})
    with pytest.raises(dfenv.InputError, match=f'Agent "Sloppy", in {method} at 2021-03-0.*{message}'):
        dfenv.evaluate(agent(), sites.constant())


@pytest.mark.parametrize(
    "fields",
    [{}, {"grid_kw": 1, "battery_kw": 1}, {"grid_kw": np.nan}, {"battery_kw": [1, 2]}, {"grid_kw": "much"}],
)
def test_a_setpoint_is_one_finite_number(fields):
    with pytest.raises(dfenv.InputError, match="Setpoint"):
        dfenv.Setpoint(**fields)
