import pytest

import dfenv
from tests.devices.test_car import FLAT
from tests.support import constant_table, unscored

COP = 0.4 * 313.15 / 40


def with_house(sites, keys=None, **house):
    own = {"stores.house": {"kind": "heat-pump", "outdoor_c": 0, "thermostat_c": 21, **house}}
    return sites.scenario(constant_table(0.0), FLAT | own | (keys or {}))


class Off(dfenv.Agent):
    def dispatch(self, view):
        return dfenv.Setpoint(battery_kw=0, stores_kw={"house": 0})


def test_a_day_by_hand(sites):
    """At 0 °C the house loses 0.2 kW a kelvin, less 0.5 kW of gains; 8 kWh warm it by one kelvin."""
    held = unscored("no-battery", with_house(sites))
    assert held["house_kw"].tolist() == pytest.approx([(0.2 * 21 - 0.5) / COP] * 48)
    assert held["house_temperature_c"].tolist() == pytest.approx([21] * 48)
    cooling = dfenv.evaluate(Off(), with_house(sites))
    after = [21 - 3.7 / 8, 21 - 3.7 / 8 - (0.2 * (21 - 3.7 / 8) - 0.5) / 8, 20]
    assert cooling.trajectory["house_temperature_c"][:3].tolist() == pytest.approx(after)
    # Unheated, it would settle at 2.5 °C, which is 17.5 kelvin too cold.
    assert cooling.trajectory["total_cost"].iloc[-1] == pytest.approx(17.5 * 0.4)
    assert cooling.metrics["house_discomfort_kelvin_hours"] == pytest.approx(
        cooling.trajectory["total_cost"].sum() / 0.4
    )


def test_the_weather_gives_the_temperature(sites):
    weather = constant_table().assign(temperature_c=10.0, ghi=0.0)[["temperature_c", "ghi"]]
    scenario = with_house(sites, {"data.weather": sites.write(weather)}, outdoor_c=None)
    assert unscored("no-battery", scenario)["house_kw"].mean() == pytest.approx((2.2 - 0.5) / (COP * 4 / 3))
    with pytest.raises(dfenv.InputError, match="Give it in °C"):
        unscored(
            "no-battery",
            with_house(sites, {"data.weather": sites.write(weather + 273.15)}, outdoor_c=None),
        )


def test_a_band_that_the_pump_cannot_hold(sites):
    with pytest.raises(dfenv.InputError, match=r"cannot hold 20 °C in 100.0% .* power_kw = 1.12"):
        dfenv.evaluate("no-battery", with_house(sites, power_kw=1))
    notes = dfenv.evaluate("no-battery", with_house(sites, power_kw=1, outdoor_c=[0] + [10] * 23)).notes
    assert "cannot hold 20 °C in 4.2%" in " ".join(notes)
    with pytest.raises(dfenv.InputError, match="must be in this order"):
        with_house(sites, comfort_min_c=24)


@pytest.mark.parametrize("name", ["car", "heat-pump"])
def test_planning_beats_the_rule_and_lacks_nothing(name):
    scenario = dfenv.load_scenario(name, {"time.test_days": 5})
    table = dfenv.benchmark(["perfect", "economic-mpc", "self-consumption"], scenario)
    assert table["total_cost_per_day"].diff()[1:].gt([-1e-9, 0.1]).all()
    assert table["shortfall_cost_per_day"].max() < 1e-6
