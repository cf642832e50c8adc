"""A scenario's numbers as the records that compiled code reads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dfenv import released
from dfenv.compiled import Record, record
from dfenv.data.calendar import Calendar, product_stops
from dfenv.data.knowledge import settled_columns, spread_columns
from dfenv.data.site import Site, curtailable
from dfenv.errors import InputError
from dfenv.hours import by_hour
from dfenv.model.records import INTERVAL, PLANT, VARYING, firsts_of, unlimited_intervals
from dfenv.model.store import FIXED, STORE
from dfenv.recipes.recipe import Store
from dfenv.schema.scenario import CO2_COLUMN, Battery, Scenario


def packed(stores: Sequence[Store], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The stores as records, and the table of their series over `steps` intervals."""
    records, series = np.zeros(len(stores), STORE), list[np.ndarray]()
    records["columns"] = -1
    for own, store in zip(records, stores, strict=True):
        for name in (*FIXED, "balances"):
            own[name] = getattr(store, name)
        own["energy_kwh"] = store.initial_kwh
        for term, name in enumerate(VARYING):
            if np.ndim(values := getattr(store, name)):
                own["columns"][term] = len(series)
                series.append(values)
            else:
                own["now"][term] = values
    return records, np.column_stack(series).astype(float) if series else np.empty((steps, 0))


def stores_of(scenario: Scenario, site: Site) -> dict[str, Store]:
    stores = {name: recipe.store(site) for name, recipe in scenario.recipes.items()}
    for name, store in stores.items():
        if not isinstance(store, Store):
            raise InputError(f'The recipe of the store "{name}" must return a dfenv.Store, not {store!r}.')
        store.check(name, site.time)
    if site.weather_runs:
        forecast = site.with_weather(site.weather_runs.at_gates)
        for name, recipe in scenario.recipes.items():
            stores[name] = _with_unknown_weather(stores[name], recipe.store(forecast))
    return stores


def _with_unknown_weather(store: Store, forecast: Store) -> Store:
    """What differs in the same store on the weather's `forecast` is not known in advance."""
    unknown = [name for name in VARYING if not np.array_equal(getattr(store, name), getattr(forecast, name))]
    return replace(store, measured=tuple(dict.fromkeys((*store.measured, *unknown))), shown=forecast.shown)


def series_of(scenario: Scenario, site: Site, calendar: Calendar, stores: Sequence[Store]) -> np.ndarray:
    series, now = unlimited_intervals(len(site.load_kw)), np.arange(len(site.load_kw))
    put_data(series, scenario, site, slice(None))
    for name, value in scenario.limits.items():
        series[name] = site.series(value)
    for name in (name for name in scenario.grid.limits if series[name].min() < 0):
        moment = site.time[series[name].argmin()]
        raise InputError(f"grid.{name} is negative at {moment:%Y-%m-%d %H:%M}. Give both limits as sizes.")
    _check_battery_limits(series, scenario.battery, site)
    co2 = scenario.tariff.co2_kg_per_kwh or 0.0
    series[CO2_COLUMN] = site.series(CO2_COLUMN if isinstance(co2, str) else co2)
    series["slot"], series["opens_day"] = calendar.slots, now == calendar.starts[calendar.days]
    series["day_left"] = calendar.starts[calendar.days + 1] - now
    series["product_left"] = product_stops(site, scenario, calendar) - now
    check_settlement(series, scenario, site.time)
    _bound_schedule(series, scenario, site, calendar, stores)
    if scenario.tariff.demand_charge:
        series["period_left"] = _left_of_periods(scenario, site)
    return series


def put_data(rows: np.ndarray, scenario: Scenario, site: Site, span: slice) -> None:
    """Write the load, PV and prices of the intervals `span` into their `rows` of a series."""
    rows["prosumption_kw"] = prosumption_kw = site.prosumption_kw[span]
    rows["pv_kw"] = curtailable(site.pv_kw[span], prosumption_kw)
    for name, price in scenario.prices.items():
        values = (
            by_hour(price, site.wall_clock[span]) if isinstance(price, tuple | list) else site.series(price)
        )
        rows[name] = (values[span] if isinstance(price, str) else values) + scenario.surcharges.get(name, 0.0)


def demand_periods(scenario: Scenario, site: Site) -> np.ndarray:
    """For each interval, the day, month or year in which its peak counts."""
    unit = f"datetime64[{scenario.tariff.demand_period[0].upper()}]"
    periods = (site.wall_clock + scenario.market.day_lead).to_numpy().astype(unit)
    return np.maximum.accumulate(periods)  # a clock that goes back at midnight reopens no period


def _left_of_periods(scenario: Scenario, site: Site) -> np.ndarray:
    periods = demand_periods(scenario, site)
    left = np.searchsorted(periods, periods, side="right") - np.arange(len(periods))
    if left.max() > np.iinfo(INTERVAL["period_left"]).max:
        raise InputError("A yearly demand charge needs a step of 10 minutes or more. Set time.step_minutes.")
    return left


def _check_battery_limits(series: np.ndarray, battery: Battery, site: Site) -> None:
    lost_kw = battery.self_discharge_per_hour * battery.minimum_fraction * battery.capacity_kwh
    for key, limit in battery.limits.items():
        values = series[key]
        faults = {
            "which is negative. Give both limits as sizes": values < 0,
            f"above battery.power_kw ({battery.power_kw:g}), its rating. Raise that, or lower this limit": (
                values > battery.power_kw * (1 + 1e-9)
            ),
            "less than the battery loses at its minimum. Raise it, or lower battery.minimum_fraction": (
                (key == "charge_kw") & (values * battery.charge_efficiency < lost_kw)
            ),
        }
        for fault, flags in faults.items():
            for now in np.flatnonzero(flags)[:1]:
                when = "" if isinstance(limit, float) else f" at {site.wall_clock[now]:%Y-%m-%d %H:%M}"
                raise InputError(f"battery.{key} is {values[now]:g}{when}, {fault}.")


def check_settlement(series: np.ndarray, scenario: Scenario, time: pd.DatetimeIndex) -> None:
    crossed = np.flatnonzero(series["long_price"] > series["short_price"] + 1e-9)
    for now in crossed[: int(scenario.market.settles)]:
        raise InputError(
            f"market.long_price ({series['long_price'][now]:g}) is above market.short_price "
            f"({series['short_price'][now]:g}) at {time[now]:%Y-%m-%d %H:%M}, and in {len(crossed) - 1} "
            "more intervals. The long price is paid for a surplus and the short one for a shortage: swap "
            "them, or mend those rows."
        )


def _bound_schedule(
    series: np.ndarray, scenario: Scenario, site: Site, calendar: Calendar, stores: Sequence[Store]
) -> None:
    """To the line, and to the market's own bounds.

    Where it has none but energy can be bought off the schedule, those are what the site could exchange: its
    most so far at the day's gate, with every store at full power.
    """
    market, gates = scenario.market, calendar.gates[np.maximum(calendar.days - 1, 0)]
    measured = np.maximum(site.measured_until[gates] - 1, 0)
    firsts = firsts_of(series["product_left"])
    for name, sign, limit, power, given_kw in (
        ("most_schedule_kw", 1, "import_limit_kw", "charge_kw", market.max_schedule_kw),
        ("least_schedule_kw", -1, "export_limit_kw", "discharge_kw", market.min_schedule_kw),
    ):
        reach_kw: Any = np.inf if given_kw is None else sign * given_kw
        if scenario.buys_off_the_schedule and given_kw is None:
            reach_kw = np.maximum.accumulate(np.maximum(sign * series["prosumption_kw"], 0))[measured]
            reach_kw += scenario.battery.power_kw + sum(np.max(getattr(store, power)) for store in stores)
        tightest_kw = np.minimum.reduceat(np.minimum(series[limit], reach_kw), firsts)
        series[name] = sign * tightest_kw.repeat(series["product_left"][firsts])


def plant_of(scenario: Scenario, training: np.ndarray, series: np.ndarray) -> Record:
    """`training` is the part of `series` for the training days, which sets the worth of stored energy."""
    battery, grid, tariff, market = scenario.battery, scenario.grid, scenario.tariff, scenario.market
    hours, by_co2 = scenario.time.step_minutes / 60, scenario.objective == "co2"
    losses = (battery.inverter_fixed_loss, battery.inverter_linear_loss, battery.inverter_quadratic_loss)
    marginal_price = (training["import_price"] + training["meter_fee"]).mean() + (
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
        settles=market.settles,
        has_products=series["product_left"].max() > 1,
        tolerance_kw=market.tolerance_kw,
        import_limit_kw=training["import_limit_kw"].max(),
        export_limit_kw=training["export_limit_kw"].max(),
        overload_price=grid.overload_price,
        curtail_pv=bool(grid.curtail_pv),
        curtails_freely=grid.curtails_freely,
        surplus_only=not battery.grid_charging,
        settles_late=bool(spread_columns(scenario)),
        fines_late=market.imbalance_price in settled_columns(scenario),
        usual_fine=training["imbalance_price"].mean(),
        import_quadratic=tariff.import_quadratic,
        export_quadratic=tariff.export_quadratic,
        demand_charge=tariff.demand_charge,
        stored_energy_price=marginal_price
        if tariff.stored_energy_price is None
        else tariff.stored_energy_price,
        imbalance_quadratic=market.imbalance_quadratic,
        imbalance_factor=market.imbalance_factor,
        day_ahead=market.day_ahead,
        **released.plant_fields(scenario),
    )
