"""A scenario's numbers as the records that compiled code reads."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from dfenv import released
from dfenv.compiled import Record, record
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.model.records import INTERVAL, PLANT, VARYING
from dfenv.model.store import FIXED, NO_ORDER, STORE
from dfenv.recipes.recipe import Store
from dfenv.schema.scenario import CO2_COLUMN, Scenario


def packed(stores: Sequence[Store], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The stores as records, and the table of their series over `steps` intervals."""
    records, series = np.zeros(len(stores), STORE), list[np.ndarray]()
    records["columns"], records["order"] = -1, NO_ORDER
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
    return stores


def series_of(scenario: Scenario, site: Site) -> np.ndarray:
    series, clock = np.zeros(len(site.load_kw), INTERVAL), site.wall_clock
    series["prosumption_kw"] = site.prosumption_kw
    series["pv_kw"] = site.curtailable_kw
    series["import_limit_kw"] = series["export_limit_kw"] = np.inf
    for name, value in (scenario.prices | scenario.grid.limits).items():
        series[name] = site.series(value)
    for name in (name for name in scenario.grid.limits if series[name].min() < 0):
        moment = site.time[series[name].argmin()]
        raise InputError(f"grid.{name} is negative at {moment:%Y-%m-%d %H:%M}. Give both limits as sizes.")
    co2 = scenario.tariff.co2_kg_per_kwh or 0.0
    series[CO2_COLUMN] = site.series(CO2_COLUMN if isinstance(co2, str) else co2)
    series["import_price"] += scenario.tariff.import_surcharge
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
        import_limit_kw=training["import_limit_kw"].max(),
        export_limit_kw=training["export_limit_kw"].max(),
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
        **released.plant_fields(scenario),
    )
