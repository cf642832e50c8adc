"""Putting a scenario's files, or its synthetic stand-in, together into a site."""

from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from dfenv.data.clock import resample, seconds, standard_zone
from dfenv.data.scenario import Scenario
from dfenv.data.site import HORIZON_DAYS, Site, run_on
from dfenv.data.synthetic import synthetic_prices, synthetic_site
from dfenv.data.tidy import read_tidy
from dfenv.errors import InputError, suggest
from dfenv.storage import content_hash

_SITES_KEPT = 4
_sites: OrderedDict[tuple, Site] = OrderedDict()


def load_site(scenario: Scenario) -> Site:
    """The scenario's data, on its step, over the whole days that all of its files cover.

    The latest few are kept, by the content of their files, so that variations of a scenario read once.
    """
    data = scenario.data
    contents = tuple(map(content_hash, (*data.files, *data.weather, *data.prices)))
    key = (data, contents, scenario.synthetic, scenario.time.step_minutes, *_price_columns(scenario))
    _sites[key] = site = _sites.pop(key, None) or _assemble(scenario)
    if len(_sites) > _SITES_KEPT:
        _sites.popitem(last=False)
    return site


def _price_columns(scenario: Scenario) -> list[str]:
    return sorted({price for price in scenario.prices.values() if isinstance(price, str)})


def _assemble(scenario: Scenario) -> Site:
    data, step, made_up = scenario.data, scenario.time.step_minutes, scenario.synthetic
    homes = "household" if made_up.homes == 1 else f"neighbourhood of {made_up.homes} homes"
    source = ", ".join(path.name for path in data.files) or f"synthetic {homes} (seed {made_up.seed})"
    meter = (
        _read(data.files, data.timezone)
        if data.files
        else synthetic_site(made_up.seed, made_up.homes, made_up.pv_peak_kw)
    )
    weather = _read(data.weather, data.timezone) if data.weather else None
    prices = _read(data.prices, data.timezone) if data.prices else None

    zone = meter.index.tz
    tables = [table for table in (meter, weather, prices) if table is not None]
    if len({table.index.tz is None for table in tables}) > 1:
        raise InputError("Some files have times with a zone and some without. Set data.timezone.")
    start, days = _whole_days(tables, source)
    steps = 1440 // step
    time = pd.date_range(start, periods=(days + HORIZON_DAYS) * steps, freq=f"{step}min")

    def on_step(table: pd.DataFrame, column: str) -> np.ndarray:
        return run_on(
            resample(table[column].to_numpy(), _edges(table), seconds(time[: days * steps + 1])), steps
        )

    load_column = "load_kw" if "load_kw" in meter else "net_kw"
    if load_column not in meter:
        raise InputError(f'{source}: no "load_kw" or "net_kw" column among {list(meter.columns)}.')
    load_kw = on_step(meter, load_column)
    pv_kw = on_step(meter, "pv_kw") if "pv_kw" in meter else np.zeros_like(load_kw)
    if load_column == "net_kw":
        load_kw += pv_kw
        if "pv_kw" not in meter and data.load_scale != data.pv_scale:
            raise InputError(f"{source} has net power alone, so load and PV cannot be scaled apart.")

    holders = {name: table for table in (meter, prices) if table is not None for name in table}
    wall_clock = time if zone is None else time.tz_convert(zone).tz_localize(None)
    columns, notes = {}, []
    for name in _price_columns(scenario):
        if name in holders:
            columns[name] = on_step(holders[name], name)
        elif made_up.prices and prices is None:
            columns[name] = run_on(synthetic_prices(made_up.seed, wall_clock[: days * steps]), steps)
            notes.append("The prices are synthetic. Pass real ones with --prices.")
        else:
            raise InputError(f'No file has the price column "{name}". {suggest(name, holders)}')

    return Site(
        start=start,
        step_minutes=step,
        days=days,
        load_kw=load_kw * data.load_scale,
        pv_kw=pv_kw * data.pv_scale,
        weather={} if weather is None else {name: on_step(weather, name) for name in weather},
        prices=columns,
        wall_clock=wall_clock,
        source=source,
        synthetic=not data.files,
        notes=tuple(notes),
    )


def _read(paths: Sequence[Path], timezone: str | None) -> pd.DataFrame:
    if len(paths) > 1:
        raise InputError(f"Give one file where there are {len(paths)}: {', '.join(map(str, paths))}.")
    return read_tidy(paths[0], timezone)


def _edges(table: pd.DataFrame) -> np.ndarray:
    starts = seconds(table.index)
    return np.append(starts, 2 * starts[-1] - starts[-2])


def _whole_days(tables: Sequence[pd.DataFrame], source: str) -> tuple[pd.Timestamp, int]:
    first = max(table.index[0] for table in tables)
    end = min(table.index[-1] + (table.index[-1] - table.index[-2]) for table in tables)
    if zone := standard_zone(tables[0].index[0]):
        first, end = first.tz_convert(zone), end.tz_convert(zone)
    days = (end.floor("D") - first.ceil("D")).days
    if days < 1:
        spans = "; ".join(f"{table.index[0]} to {table.index[-1]}" for table in tables)
        raise InputError(f"Too little data: {source} has no whole day that all files cover ({spans}).")
    return first.ceil("D"), days
