"""A scenario's numbers as the records that compiled code reads."""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np

from dfenv.compiled import Record, record
from dfenv.data.scenario import CO2_COLUMN, Heat, Scenario
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.model.records import INTERVAL, PLANT


def price_series(price: float | Sequence[float] | str, site: Site) -> np.ndarray:
    """A scenario's price in each interval: a number, hourly numbers for a day or a week, or a column."""
    if isinstance(price, str):
        if price not in site.prices:
            raise InputError(f'The price column "{price}" is needed, and no price of this scenario names it.')
        return site.prices[price]
    hourly, clock = np.atleast_1d(price), site.wall_clock
    if len(hourly) == 1:
        return np.full(len(clock), hourly[0])
    return np.asarray(hourly[(24 * clock.day_of_week + clock.hour) % len(hourly)])


def series_of(scenario: Scenario, site: Site) -> np.ndarray:
    series, clock = np.zeros(len(site.load_kw), INTERVAL), site.wall_clock
    series["prosumption_kw"] = site.prosumption_kw
    series["pv_kw"] = site.curtailable_kw
    for name, price in scenario.prices.items():
        series[name] = price_series(price, site)
    co2 = scenario.tariff.co2_kg_per_kwh or 0.0
    series[CO2_COLUMN] = site.extras[CO2_COLUMN] if isinstance(co2, str) else price_series(co2, site)
    series["import_price"] += scenario.tariff.import_surcharge
    series["heat_kw"] = site.extras.get("heat_kw", 0.0)
    if site.prices:
        series["published"] = _published(
            site, scenario.market.prices_published or scenario.market.gate_closure
        )
    if scenario.tariff.demand_charge:
        periods = clock.to_numpy().astype(
            "datetime64[D]" if scenario.tariff.demand_period == "day" else "datetime64[M]"
        )
        periods = np.maximum.accumulate(periods)  # a clock that goes back at midnight reopens no period
        series["period_left"] = np.searchsorted(periods, periods, side="right") - np.arange(len(periods))
    return series


def _published(site: Site, moment: dt.time) -> np.ndarray:
    """How many intervals from each one on have their prices published, if tomorrow's appear at `moment`.

    A market's day ends at midnight on the wall, which in summer is an hour before the site's day does.
    """
    now, steps = np.arange(len(site.time)), site.steps_per_day
    appeared = now % steps >= (moment.hour * 60 + moment.minute) // site.step_minutes
    last_day = np.datetime64(site.start.date()) + now // steps + appeared
    wall_days = np.maximum.accumulate(site.wall_clock.to_numpy().astype("datetime64[D]"))
    return np.asarray(np.maximum(np.searchsorted(wall_days, last_day, side="right") - now, 1))


def plant_of(scenario: Scenario, training: np.ndarray) -> Record:
    """`training` is the series of the training days, which sets the worth of stored energy."""
    battery, grid, tariff, market = scenario.battery, scenario.grid, scenario.tariff, scenario.market
    hours, by_co2 = scenario.time.step_minutes / 60, scenario.objective == "co2"
    losses = (battery.inverter_fixed_loss, battery.inverter_linear_loss, battery.inverter_quadratic_loss)
    marginal_price = training["import_price"].mean() + (
        2 * tariff.import_quadratic * np.maximum(training["prosumption_kw"], 0).mean()
    )
    marginal_price = training["co2_kg_per_kwh"].mean() if by_co2 else marginal_price
    return record(
        PLANT,
        hours=hours,
        capacity_kwh=battery.capacity_kwh,
        power_kw=battery.power_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        minimum_fraction=battery.minimum_fraction,
        self_discharge=battery.self_discharge_per_hour * hours,
        wear_price=battery.wear_price,
        fixed_loss=losses[0],
        linear_loss=losses[1],
        quadratic_loss=losses[2],
        dead_band=max(battery.dead_band, 2 * losses[0]),  # below that, charging would store next to nothing
        inverter=any(losses) or battery.dead_band > 0,
        by_bandwidth=scenario.objective == "bandwidth",
        by_co2=by_co2,
        **{f"{name}_awaited": isinstance(price, str) for name, price in scenario.prices.items()},
        extended=scenario.extended,
        import_limit_kw=math.inf if grid.import_limit_kw is None else grid.import_limit_kw,
        export_limit_kw=math.inf if grid.export_limit_kw is None else grid.export_limit_kw,
        overload_price=grid.overload_price,
        curtail_pv=grid.curtail_pv,
        import_quadratic=tariff.import_quadratic,
        export_quadratic=tariff.export_quadratic,
        demand_charge=tariff.demand_charge,
        stored_energy_price=marginal_price
        if tariff.stored_energy_price is None
        else tariff.stored_energy_price,
        imbalance_quadratic=market.imbalance_quadratic,
        imbalance_factor=market.imbalance_factor,
        day_ahead=market.day_ahead,
        **_heat_fields(scenario.heat, hours),
    )


def _heat_fields(heat: Heat, hours: float) -> dict[str, float]:
    capacity_kwh = heat.capacity_kwh if heat.heater_kw else 0.0
    return {
        "heater_kw": heat.heater_kw,
        "heater_efficiency": heat.heater_efficiency,
        "heat_capacity_kwh": capacity_kwh,
        "heat_minimum_kwh": heat.minimum_fraction * capacity_kwh,
        "first_heat_kwh": heat.initial_fraction * capacity_kwh,
        "heat_charge_kw": heat.charge_per_hour * capacity_kwh,
        "heat_discharge_kw": heat.discharge_per_hour * capacity_kwh,
        "heat_charge_efficiency": heat.charge_efficiency,
        "heat_discharge_efficiency": heat.discharge_efficiency,
        "heat_loss": heat.self_discharge_per_hour * hours,
        "unmet_heat_price": heat.unmet_price,
    }
