"""Putting a scenario's files, or their synthetic stand-ins, together into a site."""

from collections import OrderedDict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from dfenv.data.clock import resample, seconds, standard_zone
from dfenv.data.gaps import MOST_FILLED_SHARE, describe_gaps, fill_gaps
from dfenv.data.place import place_features
from dfenv.data.reading.containers import check_size
from dfenv.data.reading.context import DAY, HOUR, Context, Kind
from dfenv.data.reading.reader import Reader, Reading
from dfenv.data.reading.zones import Clock
from dfenv.data.scenario import CO2_COLUMN, HEAT_COLUMN, Data, ReadingOptions, Scenario
from dfenv.data.site import HORIZON_DAYS, Site, run_on
from dfenv.data.synthetic import STEP_MINUTES, synthetic_co2, synthetic_heat, synthetic_prices, synthetic_site
from dfenv.errors import InputError, suggest
from dfenv.storage import content_hash

_KEPT = 4
_sites: OrderedDict[tuple, Site] = OrderedDict()


def load_site(scenario: Scenario) -> Site:
    """The scenario's data, on its step, over the whole days that all of its files cover.

    The latest few are kept, by the content of their files, so that variations of a scenario read once.
    """
    key = (*site_key(scenario), file_hashes(scenario.data))
    _sites[key] = site = _sites.pop(key, None) or _assemble(scenario)
    if len(_sites) > _KEPT:
        _sites.popitem(last=False)
    return site


def site_key(scenario: Scenario) -> tuple:
    """All of a scenario that its site depends on."""
    sections = (scenario.data, scenario.synthetic, scenario.place, scenario.time.step_minutes)
    return (*sections, *price_columns(scenario), *_extra_columns(scenario).items())


def _extra_columns(scenario: Scenario) -> dict[str, str]:
    """The user's name for the column of heat and of carbon intensity, where they are wanted."""
    wanted = {
        HEAT_COLUMN: scenario.heat.heater_kw and scenario.heat.demand_column,
        CO2_COLUMN: scenario.tariff.co2_kg_per_kwh,
    }
    return {name: column for name, column in wanted.items() if isinstance(column, str)}


def file_hashes(data: Data) -> tuple[str, ...]:
    for path in (paths := (*data.files, *data.weather, *data.prices)):
        check_size(path, Context(data))
    return tuple(map(content_hash, paths))


def price_columns(scenario: Scenario) -> list[str]:
    return sorted({price for price in scenario.prices.values() if isinstance(price, str)})


def _assemble(scenario: Scenario) -> Site:
    data, step, made_up = scenario.data, scenario.time.step_minutes, scenario.synthetic
    homes = "household" if made_up.homes == 1 else f"neighbourhood of {made_up.homes} homes"
    source = ", ".join(path.name for path in data.files[:3]) + ", ..." * (len(data.files) > 3)
    source += (
        f" (home {', '.join(data.home)})" * bool(data.home)
        if data.files
        else f"synthetic {homes} (seed {made_up.seed})"
    )
    readings = _read_all(scenario)
    meter = readings["meter"]
    if not {"load_kw", "net_kw"} & set(meter.table):
        raise InputError(
            f"{source} holds no load, only {', '.join(meter.columns.values())}. Add a file with the load or "
            "the import."
        )
    start, days, notes = _whole_days(readings, source)
    steps = 1440 // step
    time = pd.date_range(start, periods=(days + HORIZON_DAYS) * steps, freq=f"{step}min")
    edges, invented = seconds(time[: days * steps + 1]), np.zeros(days, bool)

    def on_step(kind: Kind, column: str) -> np.ndarray:
        reading = readings[kind]
        filled = fill_gaps(
            reading.table[column].to_numpy(),
            max(DAY // reading.step, 1),
            int(data.max_gap_hours * HOUR // reading.step),
        )
        own = reading.edges
        if kind != "weather":  # it only informs forecasts, so its gaps invent no cost
            for flags, most in ((filled.long, 0.0), (filled.short, MOST_FILLED_SHARE)):
                if flags.any():
                    invented[resample(1.0 * flags, own[:-1], own[1:], edges[::steps]) > most] = True
        return run_on(resample(filled.values, own[:-1], own[1:], edges), steps)

    load_column = "load_kw" if "load_kw" in meter.table else "net_kw"
    load_kw = on_step("meter", load_column)
    pv_kw = on_step("meter", "pv_kw") if "pv_kw" in meter.table else np.zeros_like(load_kw)
    load_kw = load_kw + pv_kw if load_column == "net_kw" else load_kw
    if data.pv_scale not in (1, data.load_scale) and "pv_kw" not in meter.table:
        notes.append(f"{source} has no column of PV, so data.pv_scale changes nothing.")

    wall_clock = time if meter.clock.zone is None else time.tz_convert(meter.clock.zone).tz_localize(None)
    holders = {
        name: kind for kind, reading in readings.items() if kind != "weather" for name in reading.table
    }
    prices = {}
    for name in price_columns(scenario):
        if name in holders:
            prices[name] = on_step(holders[name], name)
        elif made_up.prices and not data.prices:
            prices[name] = run_on(synthetic_prices(made_up.seed, wall_clock[: days * steps]), steps)
            notes.append("The prices are synthetic. Pass real ones with --prices.")
        else:
            raise InputError(
                f'No file has the price column "{name}". {suggest(name, [*holders, *meter.unused])}'
            )
    extras = {}
    for name, column in _extra_columns(scenario).items():
        if name in holders:
            extras[name] = np.maximum(on_step(holders[name], name), 0)
        elif column != name:
            raise InputError(f'No file has the column "{column}". {suggest(column, meter.unused)}')
        else:
            clock, is_heat = wall_clock[: days * steps], name == HEAT_COLUMN
            extras[name] = run_on(
                synthetic_heat(made_up, clock) if is_heat else synthetic_co2(made_up.seed, clock), steps
            )
            notes.append(
                f"The {'hot-water demand' if is_heat else 'carbon intensity'} is synthetic: the data has no "
                f"column {name}."
            )
    if data.prices and not prices and CO2_COLUMN not in holders:
        notes.append("The price file is not used, as the scenario sets every price itself.")
    weather = {name: on_step("weather", name) for name in readings["weather"].table} if data.weather else {}
    if invented.any():
        notes.append(
            f"{invented.sum()} of {days} days have long gaps. They are neither scored nor learnt from."
        )

    return Site(
        start=start.tz_localize(None) if meter.clock.floating else start,
        step_minutes=step,
        days=days,
        load_kw=load_kw * data.load_scale,
        pv_kw=pv_kw * data.pv_scale,
        weather=weather,
        prices=prices,
        wall_clock=wall_clock,
        invented=invented,
        source=source,
        synthetic=not data.files,
        notes=tuple(notes),
        extras=extras,
        place=place_features(scenario.place, time, wall_clock),
    )


def _read_all(scenario: Scenario) -> dict[Kind, Reading]:
    """The files, on one clock: the meter's if it has one, or else that of the prices or the weather."""
    data, made_up = scenario.data, scenario.synthetic
    shared = {"timezone": data.timezone, "max_gap_hours": data.max_gap_hours}
    priced = {key: value for key in ("price_column", "price_unit") if (value := getattr(data, key))}
    wanted: dict[Kind, tuple[tuple[Path, ...], ReadingOptions, str]] = {
        "meter": (data.files, data.model_copy(update=dict.fromkeys(priced if data.prices else ())), ""),
        "prices": (
            data.prices,
            data.price_options.model_copy(
                update=shared | priced | data.price_options.model_dump(exclude_unset=True)
            ),
            "data.price_options",
        ),
        "weather": (
            data.weather,
            data.weather_options.model_copy(
                update=shared | data.weather_options.model_dump(exclude_unset=True)
            ),
            "data.weather_options",
        ),
    }
    readers = {
        kind: Reader(paths, Context(options, kind, section))
        for kind, (paths, options, section) in wanted.items()
        if paths
    }
    clocks = [reader.own_clock() for reader in readers.values()]
    fallback = next(
        (clock for clock in clocks if clock.local and not clock.floating),
        next((c for c in clocks if c.local), Clock()),
    )
    named = price_columns(scenario)
    # A meter file's prices are read only where no price file has them.
    readings = {
        kind: reader.read(
            fallback,
            () if kind == "weather" or (kind == "meter" and data.prices) else named,
            _extra_columns(scenario),
        )
        for kind, reader in readers.items()
    }
    if not data.files:
        table = synthetic_site(made_up.seed, made_up.homes, made_up.pv_peak_kw)
        readings = {"meter": Reading(table, 60 * STEP_MINUTES, Clock(), {}, {}, [], []), **readings}
        if len(readings) > 1 and any(reading.clock.zone for reading in readings.values()):
            raise InputError(
                "The synthetic site has no time zone, and runs from July 2010 to June 2013. Pass --data too."
            )
    if len({reading.clock.zone is None for reading in readings.values()}) > 1:
        raise InputError(
            "Some files have times in UTC, and others name no zone. Pass --timezone ZONE, the site's own."
        )
    return readings


def _whole_days(readings: Mapping[Kind, Reading], source: str) -> tuple[pd.Timestamp, int, list[str]]:
    """The first of the days that all files cover, their number, and the files' notes."""
    spans, notes = {}, []
    for kind, reading in readings.items():
        known = reading.table.index[
            reading.table.notna().any(axis=1) if kind == "weather" else reading.table.notna().all(axis=1)
        ]
        if not len(known):
            raise InputError(
                f"The columns of the {kind} data have no time in common: "
                f"{', '.join(reading.columns.values())}."
            )
        spans[kind] = known[0], known[-1] + pd.Timedelta(seconds=reading.step)
        notes += [
            *reading.notes,
            *(
                f"In the {kind} data, {note}"
                for note in describe_gaps(reading.table, reading.step, reading.longest_gap_hours)
            ),
        ]
    zone = standard_zone(spans["meter"][0])
    spans = {
        kind: tuple(each.tz_convert(zone) if zone else each for each in span) for kind, span in spans.items()
    }
    first, end = (
        max(span[0] for span in spans.values()).ceil("D"),
        min(span[1] for span in spans.values()).floor("D"),
    )
    covered = "; ".join(
        f"{kind} {begin:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M}" for kind, (begin, until) in spans.items()
    )
    if (days := (end - first).days) < 1:
        raise InputError(f"Too little data: {source} has no whole day that all files cover ({covered}).")
    if (spans["meter"][1] - spans["meter"][0]).days > days + 2:
        notes.append(f"Only the {days} days that all files cover are used ({covered}).")
    if str(readings["meter"].clock.zone) == "UTC":
        notes.append("Days and clock times are in UTC. Pass --timezone for the site's own.")
    return first, days, notes
