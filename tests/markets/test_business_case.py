"""What a battery is worth, and which size pays."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.evaluation.savings import savings
from dfenv.evaluation.sizing import Investment, net_present_values
from dfenv.evaluation.value import worth
from dfenv.evaluation.yearly import Year, caveats
from dfenv.simulation.case import Case
from tests.support import MARKET, constant_table, market_table

LINEAR = {"import_quadratic": 0, "export_quadratic": 0, "export_price": 0}
CHEAP_NIGHT = {
    "market.day_ahead": False,
    "tariff": LINEAR | {"import_price": [0.1] * 6 + [0.3] * 18, "stored_energy_price": 0.1},
    "battery": {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_fraction": 0},
}
"""On a steady load of 2 kW, each kWh of battery saves 0.2 a day."""


def ignore(share):
    pass


def test_a_business_case_by_hand(sites):
    investment = Investment(price_per_kwh=100, price_per_kw=50, lifetime=3, capacity_loss=0.1, interest=0.25)
    scenario = sites.constant(CHEAP_NIGHT, load_kw=2.0)
    table, notes = net_present_values(scenario, "economic-mpc", [4, 10], [1, 2], investment, 1, ignore)
    years = 0.2 * 365.25 * np.array([1 / 1.25, 0.9 / 1.25**2, 0.81 / 1.25**3])
    # In a night of six hours, 1 kW fills 6 kWh, however much of the 10 is left.
    expected = [4 * years.sum() - 450, 4 * years.sum() - 500, 6 * years @ [1, 1 / 0.9, 1 / 0.81] - 1050]
    np.testing.assert_allclose(table["net present value"], [*expected, 10 * years.sum() - 1100], atol=0.01)
    np.testing.assert_allclose(table["cycles a year"], 365.25 * np.array([1, 1, 0.6, 1]), atol=0.01)
    assert notes[0].startswith("The best size is 10 kWh and 2 kW")


def test_the_command_saves_the_table_and_its_picture(sites):
    words = [
        "study",
        "sizing",
        "spot-market",
        "--set",
        "time.test_days=3",
        "--capacity",
        "5",
        "--workers",
        "1",
    ]
    done = CliRunner().invoke(app, [*words, "--price-per-kwh", "1e5", "--out", str(sites.folder), "--json"])
    printed = json.loads(done.stdout)
    assert printed["table"][0]["price"] == 5e5
    assert printed["notes"][0].startswith("No size is expected to pay")
    assert (sites.folder / "sizing.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--price-per-kwh -1", "--price-per-kwh must be"),
        ("--price-per-kw 5 --lifetime -3", "--lifetime must be"),
        ("--price-per-kw 5 --interest 5", "--interest must be"),
        ("--lifetime 10", "needs the battery's price"),
        ("--power 3", "--power needs"),
        ("--price-per-kw 5 --agent self-consumption --workers 1 --set time.test_days=2", "does not plan for"),
    ],
)
def test_bad_terms_get_one_message_and_leave_no_folder(tmp_path, words, message):
    done = CliRunner().invoke(
        app, ["study", "sizing", "spot-market", *words.split(), "--out", str(tmp_path / "out")]
    )
    assert done.exit_code == 2
    assert message in " ".join(done.stderr.split())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("keys", [{}, MARKET, {"stores.car.kind": "car", "market.day_ahead": False}])
def test_a_battery_of_no_size_is_worth_nothing(sites, keys):
    tiny = {"battery": {"capacity_kwh": 1e-3, "power_kw": 1e-3}, "time.test_days": 3}
    table, _ = worth(sites.scenario(market_table(), keys | tiny), None, None, ignore)
    assert abs(table.loc["the battery", "a year"]) < 5


def test_the_charge_at_the_start_is_no_saving(sites):
    flat = {
        "market.day_ahead": False,
        "tariff": LINEAR,
        "battery": {"discharge_efficiency": 1, "initial_fraction": 1},
    }
    table, _ = worth(sites.constant(flat, load_kw=2.0), "self-consumption", None, ignore)
    assert table.loc["the battery", "a year"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("period", "times"), [("day", 365.25), ("month", 12), ("year", 1)])
@pytest.mark.parametrize("days", [4, 30])
def test_a_year_has_as_many_demand_charges_as_periods(sites, period, times, days):
    table = constant_table(load_kw=2.0, days=60)
    table.index = pd.date_range(end="2022-01-02 23:00", periods=len(table), freq="h", name="time")
    tariff = LINEAR | {"import_price": 0, "demand_charge": 10, "demand_period": period}
    keys = {
        "market.day_ahead": False,
        "tariff": tariff,
        "time.test_days": days,
        "forecast.method": "persistence",
    }
    assert 365.25 * Year.of("no-battery", Case(sites.scenario(table, keys))).daily.mean() == pytest.approx(
        20 * times
    )


@pytest.mark.parametrize(("period", "days", "times"), [("year", 365, 1), ("year", 14, 1), ("month", 14, 12)])
@pytest.mark.parametrize("peak_day", ["2021-12-29", "2022-01-03"])
def test_a_test_across_new_year_pays_for_its_whole_peak(sites, period, days, times, peak_day):
    table = constant_table(load_kw=2.0, days=2 * days + 20)
    table.index = pd.date_range(end="2022-01-07 23:00", periods=len(table), freq="h", name="time")
    table.loc[f"{peak_day} 18:00", "load_kw"] = 5.0
    keys = {
        "market.day_ahead": False,
        "tariff": LINEAR | {"import_price": 0, "demand_charge": 10, "demand_period": period},
        "time.test_days": days,
        "forecast.method": "persistence",
    }
    year = Year.of("no-battery", case := Case(sites.scenario(table, keys)))
    assert 365.25 * year.daily.mean() == pytest.approx(5 * 10 * times)
    assert "the intervals leave that out" in caveats(case, year)[-1]


def test_a_yearly_peak_is_paid_once_a_calendar_year(sites):
    table = constant_table(load_kw=2.0, days=60)
    table.index = pd.date_range(end="2022-01-15 23:00", periods=len(table), freq="h", name="time")
    keys = {
        "tariff": {"demand_charge": 10, "demand_period": "year"},
        "time": {"test_days": 30, "step_minutes": 15},
    }
    rows = dfenv.evaluate("no-battery", sites.scenario(table, keys)).trajectory
    assert rows["demand_cost"].groupby(rows.index.year).sum().tolist() == pytest.approx([20, 20])


def test_an_agent_that_ignores_a_term_gives_no_payback(sites):
    scenario = sites.constant(CHEAP_NIGHT, load_kw=2.0)
    (ignoring, notes), (planning, _) = (
        worth(scenario, agent, 1000, ignore) for agent in ("self-consumption", "economic-mpc")
    )
    assert ignoring["payback, years"].isna().all()
    assert not any("never pays back" in note for note in notes)
    assert planning.loc["the battery", "payback, years"] == pytest.approx(
        1000 / (19.5 * 0.2 * 365.25), rel=1e-4
    )


@pytest.mark.parametrize(
    "keys",
    [
        MARKET | {"stores.car.kind": "car", "grid.import_limit_kw": 9},
        MARKET | {"tariff.demand_charge": 10},
        CHEAP_NIGHT | {"grid.import_limit_kw": 3, "control.observe_current": True},
    ],
)
def test_the_default_agent_plans_for_every_term_and_beats_the_rules(sites, keys):
    case = Case(sites.scenario(market_table(), keys | {"time.test_days": 7}))
    own, *rules = (Year.of(agent, case) for agent in ("expected-cost", "self-consumption", "no-battery"))
    assert not own.ignored
    assert own.daily.mean() <= min(each.daily.mean() for each in rules)


def test_penalties_that_a_battery_avoids_are_told_apart_from_the_bill(sites):
    # Each evening, 1 kWh would pass the line at a penalty of 10. The lossless battery saves nothing else.
    table = constant_table(load_kw=2.0)
    table.loc[table.index.hour == 18, "load_kw"] = 4.0
    keys = CHEAP_NIGHT | {
        "tariff": LINEAR | {"import_price": 0.3},
        "grid.import_limit_kw": 3,
        "forecast.method": "persistence",
    }
    scenario = sites.scenario(table, keys)
    _, of_value = worth(scenario, "economic-mpc", 1000, ignore)
    _, of_sizing = net_present_values(scenario, "economic-mpc", [4], [2], Investment(100), 1, ignore)
    for notes in (of_value, of_sizing):
        (note,) = (each for each in notes if "The bill alone" in each)
        saved, avoided, billed = (
            float(each.replace(",", "")) for each in re.findall(r"-?\d,\d+|-?0\b", note)
        )
        assert (saved, avoided, billed) == pytest.approx((3652.5, 3652.5, 0), abs=1)


def test_a_saving_that_is_all_money_has_no_note_on_penalties(sites):
    _, notes = worth(sites.constant(CHEAP_NIGHT, load_kw=2.0), "economic-mpc", 1000, ignore)
    assert not any("penalties" in note for note in notes)


@pytest.mark.parametrize(("swing_kw", "sure"), [(0.0, True), (1.5, False)])
def test_never_paying_back_is_said_only_of_a_sure_loss(sites, swing_kw, sure):
    # Prices are flat, so all that the agent does is lose 5% of what it charges. Its swings hide that.
    scenario = sites.constant({"market.day_ahead": False, "tariff": LINEAR, "time.test_days": 4}, load_kw=3.0)
    table, notes = worth(scenario, f"{__name__}.Swinging:swing_kw={swing_kw}", 1000, ignore)
    assert table.loc["the battery", "a year"] < 0
    assert ("The battery never pays back." in notes) is sure
    assert any("do not rule out a gain" in note for note in notes) is not sure


class Swinging(dfenv.Agent):
    """Charges for an hour a day, and moves some more energy from the first day to the second."""

    def __init__(self, swing_kw):
        self.swing_kw = swing_kw

    def dispatch(self, view):
        swing_kw = {4: self.swing_kw, 3: -self.swing_kw}.get(view.steps_left / 24, 0)
        return dfenv.Setpoint(battery_kw=(view.step_of_day == 1) + swing_kw)

    def caveats(self, site, days):
        return ("It swings.",)


@pytest.mark.parametrize(
    ("agent", "words"),
    [("perfect", "is given the future"), (f"{__name__}.Swinging:swing_kw=0", "It swings.")],
)
def test_a_study_says_of_its_agent_what_a_run_would(sites, agent, words):
    scenario = sites.constant(CHEAP_NIGHT, load_kw=2.0)
    _, of_value = worth(scenario, agent, 1000, ignore)
    _, of_sizing = net_present_values(scenario, agent, [4], [2], Investment(100), 1, ignore)
    assert words in " ".join(of_value)
    assert words in " ".join(of_sizing)


@pytest.mark.parametrize("limit_kw", [1.5, [1.5] * 6 + [0.5] * 18])
def test_a_limit_on_charging_holds_for_the_sizes_above_it(sites, limit_kw):
    scenario = dfenv.load_scenario(sites.constant(CHEAP_NIGHT, load_kw=2.0), {"battery.charge_kw": limit_kw})
    table, notes = net_present_values(scenario, "economic-mpc", [20], [1, 2], Investment(1), 1, ignore)
    np.testing.assert_allclose(table["saved in year 1"], 0.2 * 365.25 * 6 * np.array([1, 1.5]), atol=0.01)
    assert "held to battery.charge_kw" in notes[1]


def test_sizing_takes_one_file_of_data(sites):
    keys = sites.folder / "night.toml"
    keys.write_text(
        f"[market]\nday_ahead = false\n[forecast]\nmethod = 'persistence'\n[tariff]\nimport_quadratic = 0\n"
        f"import_price = {[0.1] * 6 + [0.3] * 18}\nexport_price = 0\nstored_energy_price = 0.1\n"
        "[battery]\ncharge_efficiency = 1\ndischarge_efficiency = 1\ninitial_fraction = 0\n"
    )
    data = sites.write(constant_table(load_kw=2.0))
    words = "--capacity 4 --power 2 --price-per-kwh 100 --agent economic-mpc --workers 1 --json"
    command = ["study", "sizing", str(keys), "--data", str(data), "--out", str(sites.folder / "out")]
    (row,) = json.loads(CliRunner().invoke(app, [*command, *words.split()]).stdout)["table"]
    assert row["saved in year 1"] == pytest.approx(4 * 0.2 * 365.25, abs=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("value spot-market --agent nobody", "Unknown agent"),
        ("savings --capacity -1", "capacity_kwh cannot be"),
        (
            "sizing community --price-per-kw 5 --set synthetic.homes=2 --set community.battery_scales=[0,0]",
            "No home has a battery",
        ),
    ],
)
def test_a_refused_study_leaves_no_folder(tmp_path, words, message):
    done = CliRunner().invoke(app, ["study", *words.split(), "--out", str(tmp_path / "out")])
    assert done.exit_code == 2
    assert message in " ".join(done.stderr.split())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("agent", "ignores"), [("sdp", True), ("economic-mpc", False)])
def test_savings_say_which_terms_their_agent_ignores(sites, agent, ignores):
    scenario = sites.constant({"market.day_ahead": False, "tariff": LINEAR}, load_kw=2.0)
    _, notes = savings(scenario, agent, ["ft-dc"], [5], workers=1)
    assert any("does not plan for the demand charge" in note for note in notes) is ignores
