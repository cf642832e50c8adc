import numpy as np
import pytest

from dfenv.model.battery import operate
from dfenv.model.feeder import energy_after
from tests import support
from tests.support import intervals, plant


def settled(wanted_kw, schedule_kw, energy_kwh, prosumption_kw, pv_kw=None, **changes):
    interval = intervals(prosumption_kw, pv_kw=pv_kw)[0]
    return support.settled(wanted_kw, schedule_kw, energy_kwh, interval, plant(**changes))


@pytest.mark.parametrize(
    ("wanted_kw", "energy_kwh", "hours", "expected"),
    [
        (0.0, 7.0, 1.0, (0.0, 7.0)),
        (2.0, 7.0, 1.0, (2.0, 8.9)),
        (-2.0, 7.0, 1.0, (-2.0, 4.9)),
        (2.0, 7.0, 0.25, (2.0, 7.475)),
        (9.0, 7.0, 1.0, (5.0, 11.75)),
        (-9.0, 7.0, 1.0, (-5.0, 1.75)),
        (5.0, 18.55, 1.0, (1.0, 19.5)),
        (5.0, 18.55, 0.25, (4.0, 19.5)),
        (-5.0, 1.05, 1.0, (-1.0, 0.0)),
        (-5.0, 1.05, 0.25, (-4.0, 0.0)),
    ],
)
def test_the_battery_loses_five_percent_each_way_and_keeps_its_limits(wanted_kw, energy_kwh, hours, expected):
    assert operate(wanted_kw, energy_kwh, plant(hours=hours)) == pytest.approx(expected)


def test_a_missed_schedule_is_billed_as_in_werlings_equation_4_2():
    outcome = settled(0.0, 2.0, 0.0, 3.0)
    assert outcome["schedule_cost"] == pytest.approx(0.3 * 2 + 0.05 * 4)
    assert outcome["imbalance_cost"] == pytest.approx(0.3 * 1 + 0.05 * 1)
    assert outcome["total_cost"] == pytest.approx(0.8 + 2 * 0.35)


@pytest.mark.parametrize(("export_kw", "cost"), [(1.0, -0.10), (1.5, -0.1125), (3.0, 0.0), (4.0, 0.2)])
def test_exports_earn_most_at_one_and_a_half_kilowatts(export_kw, cost):
    assert settled(0.0, -export_kw, 0.0, -export_kw)["total_cost"] == pytest.approx(cost)


def test_without_a_market_the_actual_exchange_is_billed():
    assert settled(0.0, 0.0, 0.0, 3.0, day_ahead=False)["total_cost"] == pytest.approx(0.3 * 3 + 0.05 * 9)


@pytest.mark.parametrize(
    ("battery_kw", "curtail_pv", "expected"),
    [(0.0, True, (-1.0, 2.0, 0.0)), (0.0, False, (-3.0, 0.0, 2.0)), (-5.0, True, (-4.0, 4.0, 3.0))],
)
def test_only_pv_is_curtailed_and_the_rest_is_overload(battery_kw, curtail_pv, expected):
    outcome = settled(battery_kw, -1.0, 10.0, -3.0, pv_kw=4.0, export_limit_kw=1.0, curtail_pv=curtail_pv)
    assert (outcome["grid_kw"], outcome["curtailed_kw"], outcome["overload_kw"]) == pytest.approx(expected)
    assert outcome["overload_cost"] == pytest.approx(10 * expected[2])


def test_an_import_beyond_the_limit_is_recorded_and_not_hidden():
    outcome = settled(0.0, 2.0, 0.0, 5.0, import_limit_kw=2.0, hours=0.5)
    assert (outcome["grid_kw"], outcome["overload_kw"], outcome["overload_cost"]) == (5.0, 3.0, 15.0)


def test_the_midnight_estimate_stops_at_an_empty_battery():
    # Two hours of 1 kW short drain 1.5 kWh to nothing; the third stores 0.95 of 2 kWh.
    assert energy_after(
        np.zeros(3), np.array([1.0, 1.0, -2.0]), intervals(np.zeros(3)), 1.5, plant()
    ) == pytest.approx(1.9)


GROSS = {
    "inverter": True,
    "capacity_kwh": 5.0,
    "power_kw": 2.5,
    "hours": 0.25,
    "charge_efficiency": 0.98,
    "discharge_efficiency": 1 / 1.02,
    "fixed_loss": 0.00387,
    "linear_loss": 0.0178,
    "quadratic_loss": 0.0272,
    "dead_band": 0.05,
}


@pytest.mark.parametrize(
    ("wanted_kw", "energy_kwh", "expected"),
    [
        # At 1 kW the inverter loses 0.009675 + 0.0178 + 0.01088 = 0.038355 kW, either way.
        (1.0, 2.0, (1.0, 2.0 + 0.25 * 0.98 * 0.961645)),
        (-1.0, 2.0, (-1.0, 2.0 - 0.25 * 1.02 * 1.038355)),
        (2.5, 5.0 - 0.25 * 0.98 * 0.961645, (1.0, 5.0)),
        (-2.5, 0.25 * 1.02 * 1.038355, (-1.0, 0.0)),
        (0.12, 2.0, (0.0, 2.0)),
        (-2.5, 0.01, (0.0, 0.01)),
    ],
)
def test_the_inverter_loses_as_in_gross_and_stays_off_in_its_dead_band(wanted_kw, energy_kwh, expected):
    assert operate(wanted_kw, energy_kwh, plant(**GROSS)) == pytest.approx(expected)
