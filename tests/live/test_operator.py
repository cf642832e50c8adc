"""Measurements that come late, twice or never; agents that fail; bad input; and restarts."""

import json
import zipfile

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.live import saving
from tests.support import MARKET, constant_table, market_table

HOUR = pd.Timedelta(hours=1)
START = pd.Timestamp("2021-03-09")
LOSSLESS = {"battery.capacity_kwh": 10, "battery.power_kw": 5}
LOSSLESS |= {"battery.charge_efficiency": 1, "battery.discharge_efficiency": 1}


def steady(sites, agent=dfenv.Agent, keys=None, **arguments):
    """A load of 1 kW, 5 kWh in a lossless battery, and a schedule of 1.5 kW for today."""
    scenario = sites.constant(LOSSLESS | (keys or {}))
    return dfenv.Operator(agent, scenario, 5.0, **{"schedule": np.full(24, 1.5)} | arguments)


class Witness(dfenv.Agent):
    """It tracks the schedule, and notes what it sees."""

    def dispatch(self, view):
        self.energy_kwh, self.past_kw = view.energy_kwh, view.past(3).load_kw.tolist()
        self.stores = {name: store.energy_kwh for name, store in view.stores.items()}
        return super().dispatch(view)


def test_a_setpoint_and_the_charge_by_hand(sites):
    operator = steady(sites, agent := Witness())
    step = operator.dispatch()
    assert (step.time, step.setpoint.grid_kw, step.grid_kw, step.battery_kw, step.notes) == (
        START,
        1.5,
        1.5,
        0.5,
        (),
    )
    operator.measure(START, load_kw=3.0)
    assert operator.dispatch().time == operator.time == START + HOUR
    assert agent.energy_kwh == 5 + 1.5 - 3
    operator.measure(START + HOUR, net_kw=1.0, energy_kwh=7.0)
    assert operator.dispatch().notes == ()
    assert agent.energy_kwh == 7


def test_the_forecast_stands_in_until_a_late_measurement_corrects_the_charge(sites):
    operator = steady(sites, agent := Witness())
    for hours in range(3):
        step = operator.dispatch(START + hours * HOUR)
    assert "missing for 2 h of the last day, the latest at 2021-03-09 01:00" in step.notes[0]
    assert (agent.energy_kwh, agent.past_kw) == (6, [1, 1, 1])
    operator.measure(START + HOUR, load_kw=2.0)
    operator.measure(START, load_kw=4.0)
    assert not any("last day" in note for note in operator.dispatch().notes)
    assert (agent.energy_kwh, agent.past_kw) == (5 + 2 * 1.5 - 6, [1, 4, 2])


def test_a_measurement_that_comes_twice_counts_once(sites):
    operator = steady(sites, agent := Witness())
    operator.dispatch()
    operator.measure(START, load_kw=2.0)
    first = operator.dispatch()
    operator.measure(START, load_kw=2.0)
    assert operator.dispatch() is first
    operator.measure(START, load_kw=3.0)
    assert "load_kw of 2021-03-09 00:00 came again" in operator.dispatch().notes[0]
    assert agent.energy_kwh == 3.5


def test_after_a_day_without_data_it_says_so_and_goes_on_once_some_comes(sites):
    operator = steady(sites)
    operator.dispatch(START + 24 * HOUR)
    with pytest.raises(
        dfenv.InputError, match="nothing left to go on: the last measurement ended at 2021-03-09 00:00"
    ):
        operator.dispatch(START + 25 * HOUR)
    operator.measure(START + 200 * HOUR, load_kw=1.0, energy_kwh=4.0)
    step = operator.dispatch()
    assert (step.grid_kw, step.battery_kw) == (0, -1)
    assert any("Today has no schedule" in note for note in step.notes)
    operator.keep(np.full(24, 2.0))
    assert operator.dispatch().grid_kw == 2


class Failing(dfenv.Agent):
    def commit(self, view):
        raise RuntimeError("no licence")

    def dispatch(self, view):
        return dfenv.Setpoint(battery_kw=1 / view.step_of_day)


def test_a_failing_agent_tracks_the_schedule_and_commits_the_forecast(sites):
    operator = steady(sites, Failing)
    step = operator.dispatch()
    assert step.setpoint.grid_kw == 1.5
    assert "ZeroDivisionError" in step.notes[0]
    assert operator.dispatch(START + HOUR).setpoint.battery_kw == 1
    plan = operator.plan(START + 12 * HOUR)
    assert plan.schedule_kw.tolist() == [1] * 24
    assert "no licence" in plan.notes[0]


class Counting(dfenv.Agent):
    """Each schedule is the energy that it finds at the gate."""

    def commit(self, view):
        return np.full(24, view.energy_kwh / 10)


def test_the_last_plan_before_the_gate_is_kept(sites):
    operator = steady(sites, Counting, schedule=np.ones(24))
    assert operator.plan().schedule_kw.iloc[0] == 0.5
    operator.measure(START + 10 * HOUR, load_kw=1.0, energy_kwh=8.0)
    plan = operator.plan()
    assert (plan.schedule_kw.iloc[0], plan.notes[0]) == (0.8, "The forecast bridges the 1 h to the gate.")
    operator.measure(START + 11 * HOUR, load_kw=1.0, energy_kwh=2.0)
    operator.dispatch()
    assert operator.plan() is plan
    assert operator.dispatch(START + 24 * HOUR).grid_kw == 0.8


def test_a_gate_that_nobody_asked_for_is_planned_and_told(sites):
    operator = steady(sites, Counting, schedule=np.ones(24))
    assert "tomorrow's schedule is made" in operator.dispatch(START + 12 * HOUR).notes[0]
    assert operator.plan().schedule_kw.iloc[0] == 0.5


def test_with_no_schedule_the_battery_rests(sites):
    step = steady(sites, schedule=None).dispatch()
    assert (step.battery_kw, step.notes) == (
        0,
        ("With no schedule to keep, the battery rests until 2021-03-10 00:00.",),
    )


def test_only_a_car_that_was_told_is_charged(sites):
    keys = {"stores.car": {"kind": "car", "charge_kw": 4, "kwh_per_day": 0}, "market.day_ahead": False}
    operator = steady(sites, agent := Witness(), keys, schedule=None)
    operator.plug_in(START + 16.5 * HOUR, START + 30 * HOUR, 7.0)
    powers_kw = [operator.dispatch(START + hours * HOUR).stores_kw["car"] for hours in range(16, 21)]
    assert powers_kw == pytest.approx([2, 4, 1, 0, 0])
    assert agent.stores == {"car": 75}


@pytest.mark.parametrize(("stores_kwh", "charged_kwh"), [({}, 7), ({"car": 72}, 3)])
def test_a_car_that_came_before_the_start_is_charged(sites, stores_kwh, charged_kwh):
    keys = {"stores.car": {"kind": "car", "charge_kw": 4, "kwh_per_day": 0}, "market.day_ahead": False}
    operator = steady(sites, keys=keys, schedule=None, stores_kwh=stores_kwh)
    operator.plug_in(START - 2 * HOUR, START + 6 * HOUR, 7.0)
    assert sum(operator.dispatch(START + hours * HOUR).stores_kw["car"] for hours in range(6)) == charged_kwh


def test_a_session_in_the_file_goes_on(sites):
    days = pd.date_range("2021-03-01 22:00", periods=8)
    path = sites.write(pd.DataFrame({"out": days + 8 * HOUR, "kWh": np.arange(8.0)}, days.rename("in")))
    operator = steady(sites, keys={"stores.car": {"kind": "car"}, "data.sessions": path})
    assert operator.dispatch().stores_kw == {"car": 7}
    assert "is taken to need 7 kWh still" in operator.notes[0]


def test_half_a_measurement_and_finer_rows_are_used(sites):
    operator = dfenv.Operator(agent := Witness(), sites.constant(LOSSLESS, pv_kw=0.5), 5.0, np.zeros(24))
    operator.measure(START, load_kw=3.0, pv_kw=pd.NA)
    assert "pv_kw of 2021-03-09 00:00 is missing" in " ".join(operator.dispatch().notes)
    operator.receive(
        pd.DataFrame({"time": [START + HOUR, START + 1.5 * HOUR], "net_kw": [1, 2], "energy_kwh": [3, 4]})
    )
    operator.dispatch()
    assert (agent.past_kw, agent.energy_kwh) == ([1, 3, 2], 4)


def test_a_resting_battery_guards_the_line_and_curtailment_is_told(sites):
    keys = LOSSLESS | {"grid.export_limit_kw": 2, "grid.curtail_pv": True}
    step = dfenv.Operator(dfenv.Agent, sites.constant(keys, load_kw=1.0, pv_kw=10.0), 0.0).dispatch()
    assert (step.grid_kw, step.battery_kw, step.curtailed_kw) == (-2, 5, 2)


def market_operator(sites, agent="economic-mpc"):
    table = market_table(days=20)
    return dfenv.Operator(agent, sites.scenario(table, MARKET), 5.0, np.zeros(24)), table.index[-1] + HOUR


def test_a_missing_price_is_forecast_with_a_note(sites):
    operator, now = market_operator(sites)
    assert '"spot" is missing from 2021-03-21 01:00 on. It is forecast.' in operator.dispatch().notes
    operator.receive(pd.Series(0.2, pd.date_range(now, periods=23, freq="h"), name="spot"))
    assert operator.dispatch().notes == ()
    operator.measure(now, load_kw=1, pv_kw=0, energy_kwh=4)
    assert [note[:18] for note in operator.dispatch().notes] == ['"long" is missing ', '"short" is missing']


BAD = {
    "Time runs backwards": lambda operator, now: operator.dispatch(now - HOUR),
    "times run backwards": lambda operator, now: operator.receive(
        pd.DataFrame({"spot": 0.3}, [now + HOUR, now])
    ),
    "The schedule is for 2021-03-25": lambda operator, now: operator.keep(
        pd.Series(1.0, pd.date_range(now + 95 * HOUR, periods=24, freq="h"))
    ),
    "mean in kW": lambda operator, now: operator.measure(now, load_kw=1200, pv_kw=0, spot=0.3),
    "for a kWh": lambda operator, now: operator.measure(now, spot=120),
    "positive number": lambda operator, now: operator.measure(now, load_kw=1, pv_kw=-2),
    "schedule reaches 1500": lambda operator, now: operator.keep(np.full(24, 1500.0)),
    "as its index": lambda operator, now: operator.receive(pd.DataFrame({"spot": [0.3]})),
    "it is a folder": lambda operator, now: operator.save("."),
    "Give both": lambda operator, now: operator.measure(now, long=1),
    'Did you mean "load_kw"': lambda operator, now: operator.measure(now, load_kW=1),
    "must be a number": lambda operator, now: operator.measure(now, load_kw="high", pv_kw=0),
    "energy_kwh must be": lambda operator, now: operator.measure(now, load_kw=1, pv_kw=0, energy_kwh=80),
    "No interval of 60 minutes": lambda operator, now: operator.measure(now + HOUR / 4, spot=0.3),
    "A time is": lambda operator, now: operator.dispatch("noon"),
    "45 days after": lambda operator, now: operator.measure(now + 24 * 365 * HOUR, load_kw=1, pv_kw=0),
    "outside the site's time": lambda operator, now: operator.measure("1970-01-01", spot=0.3),
    "no store with kind": lambda operator, now: operator.plug_in(now, now + HOUR, 3),
}


def test_bad_input_names_its_fix_and_changes_nothing(sites):
    operator, now = market_operator(sites)
    operator.dispatch()
    before = cloudpickle.dumps(operator)
    for message, call in BAD.items():
        with pytest.raises(dfenv.InputError, match=message):
            call(operator, now)
        assert cloudpickle.dumps(operator) == before


def test_a_limit_that_no_line_can_have_is_refused_and_leaves_no_trace(sites):
    scenario = sites.scenario(
        constant_table().assign(cap=3.0), {"grid.import_limit_kw": "cap", "forecast.method": "persistence"}
    )
    operator = dfenv.Operator("economic-mpc", scenario, 5.0, np.full(24, 2.0))
    with pytest.raises(dfenv.InputError, match="negative"):
        operator.measure(START, cap=-1, load_kw=1)
    assert operator.time == START
    operator.measure(START, cap=0.5)
    assert operator.dispatch().grid_kw <= 0.5 + 1e-9


@pytest.mark.parametrize(("agent", "keys"), [("perfect", {}), ("point-mpc", {"forecast.method": "perfect"})])
def test_it_cannot_be_given_the_future(sites, agent, keys):
    with pytest.raises(dfenv.InputError, match="cannot be given the future"):
        steady(sites, agent, keys)


def test_a_failed_save_leaves_the_earlier_file(sites, tmp_path):
    operator = steady(sites, agent := Witness())
    operator.save(path := tmp_path / "saved")
    before, agent.pipe = path.read_bytes(), (each for each in "")
    with pytest.raises(dfenv.InputError, match="cannot be pickled"):
        operator.save(path)
    assert path.read_bytes() == before
    path.write_bytes(before[: len(before) // 2])
    with pytest.raises(dfenv.InputError, match="damaged"):
        dfenv.Operator.load(path)


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_refit_or_an_upgrade_keeps_all_that_it_was_told(sites, tmp_path, monkeypatch, upgraded):
    operator = steady(sites, Witness(), {"stores.car": {"kind": "car", "charge_kw": 1, "kwh_per_day": 0}})
    time = pd.date_range(START, periods=24 * 30 + 14, freq="h")
    operator.receive(pd.DataFrame({"load_kw": 2.0, "energy_kwh": 6.0}, time))
    operator.keep(np.full(24, 3.5))
    operator.plug_in(time[-1], time[-1] + 9 * HOUR, 5.0)
    plan = operator.plan()
    if upgraded:
        operator.save(tmp_path / "saved")
        monkeypatch.setattr(saving, "_code", lambda: "other")
        with pytest.raises(dfenv.InputError, match="agent="):
            dfenv.Operator.load(tmp_path / "saved")
        operator = dfenv.Operator.load(tmp_path / "saved", Witness())
    else:
        operator.refit()
    step = operator.dispatch()
    assert (step.time, step.grid_kw, step.stores_kw, step.battery_kw) == (
        time[-1] + HOUR,
        3.5,
        {"car": 1},
        0.5,
    )
    assert operator.dispatch(plan.schedule_kw.index[0]).setpoint.grid_kw == plan.schedule_kw.iloc[0]


def test_it_does_not_grow(sites, tmp_path):
    operator, sizes = steady(sites, "point-mpc"), []
    for hour, now in enumerate(pd.date_range(START, periods=24 * 12, freq="h")):
        operator.dispatch(now)
        operator.measure(now, load_kw=1.0 + hour % 3, energy_kwh=5.0)
        if hour % 96 == 95:
            operator.save(tmp_path / "saved")
            sizes.append(zipfile.ZipFile(tmp_path / "saved").getinfo("running.pickle").file_size)
    assert sizes[2] - sizes[1] < 100


def test_a_community_is_told_its_sum():
    operator = dfenv.Operator(
        "self-consumption",
        dfenv.load_scenario("community", {"market.day_ahead": False, "forecast.method": "persistence"}),
        20.0,
        now="2012-03-01",
    )
    operator.dispatch()
    operator.measure("2012-03-01", load_kw=5.0, pv_kw=0.0)
    assert operator.dispatch().grid_kw == pytest.approx(0)


def test_the_command_gives_what_a_run_did(sites, tmp_path):
    table, keys = market_table(days=24), MARKET | {"time.test_start": "2021-03-20"}
    run = dfenv.evaluate("economic-mpc", sites.scenario(table, keys)).trajectory
    now, words = pd.Timestamp("2021-03-21 15:00", tz="Europe/Berlin"), []
    for day in ("2021-03-21", "2021-03-22"):
        run.loc[day, "schedule_kw"].to_csv(tmp_path / f"{day}.csv")
        words += ["--schedule", str(tmp_path / f"{day}.csv")]
    scenario = sites.scenario(table, keys)
    (path := tmp_path / "site.toml").write_text(
        f'extends = "dual-price"\n[data]\nfiles = ["{scenario.data.files[0].name}"]\ntimezone = '
        '"Europe/Berlin"\n'
        '[time]\nstep_minutes = 60\ntest_start = 2021-03-20\n[tariff]\nimport_price = "spot"\nexport_price = '
        '"spot"\n'
        '[market]\nlong_price = "long"\nshort_price = "short"\n'
    )
    words += [
        "--agent",
        "economic-mpc",
        "--now",
        str(now),
        "--energy-kwh",
        str(run["energy_kwh"][now - HOUR]),
    ]
    done = CliRunner().invoke(app, ["dispatch", str(path), *words, "--json"])
    answer = json.loads(done.stdout)
    assert pd.Timestamp(answer["time"]) == now
    ((name, power_kw),) = (each for each in answer["setpoint"].items() if each[0] != "stores_kw")
    assert power_kw == pytest.approx(run[name][now], abs=1e-6)
    assert "battery_kw" in CliRunner().invoke(app, ["dispatch", str(path), *words]).stdout
    done = CliRunner().invoke(app, ["dispatch", str(path), *words, "--now", "2021-03-23 15:00"])
    assert done.exit_code == 2
    assert "The schedule is for 2021-03-21" in done.stderr
