"""Reading all of a scenario's files onto one clock, and finding the days that they share."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.clock import standard_zone
from dfenv.data.gaps import describe_gaps
from dfenv.data.reading.context import Context, Kind
from dfenv.data.reading.result import Reading
from dfenv.data.reading.zones import Clock
from dfenv.data.synthetic import (
    STEP_MINUTES,
    synthetic_co2,
    synthetic_homes,
    synthetic_lowerings,
    synthetic_site,
)
from dfenv.errors import InputError
from dfenv.recipes.recipe import Column
from dfenv.schema.scenario import CO2_COLUMN, LOWERED_COLUMN, Data, ReadingOptions, Scenario
from dfenv.synthetic_keys import Synthetic

MOST_METER_NOTES = 10


class Inputs(NamedTuple):
    meters: dict[str, Reading]
    """By name. A site that is not made of `data.meters` has one."""
    others: dict[Kind, Reading]
    """The prices and the weather, if there are any."""

    @property
    def first(self) -> Reading:
        """The meter that sets the clock."""
        return next(iter(self.meters.values()))


def price_columns(scenario: Scenario) -> list[str]:
    prices = [*scenario.prices.values(), *(each.price for each in scenario.markets.values())]
    return sorted({price for price in prices if isinstance(price, str)})


def extra_columns(scenario: Scenario) -> dict[str, Column]:
    """What the stores, the limits and the carbon intensity need of the data, by the name in `site.extras`."""
    wanted = {
        name: column for recipe in scenario.recipes.values() for name, column in recipe.columns().items()
    }
    wanted |= {name: Column(name, "rate") for name in scenario.limits.values() if isinstance(name, str)}
    if isinstance(name := scenario.tariff.co2_kg_per_kwh, str):
        wanted[CO2_COLUMN] = Column(name, "carbon", "carbon intensity", _synthetic_co2)
    if scenario.grid.lowered_limit_kw is not None:
        wanted[LOWERED_COLUMN] = Column(
            scenario.grid.lowered_when,
            "plain",
            "grid operator's lowering of the limit",
            _synthetic_lowerings,
        )
    return wanted


def _synthetic_lowerings(settings: Synthetic, clock: pd.DatetimeIndex) -> np.ndarray:
    return synthetic_lowerings(settings.seed, clock)


def _synthetic_co2(settings: Synthetic, clock: pd.DatetimeIndex) -> np.ndarray:
    return synthetic_co2(settings.seed, clock)


def source_name(scenario: Scenario) -> str:
    """What results call the site."""
    data, made_up = scenario.data, scenario.synthetic
    if not (paths := data.files or data.meters):
        homes = "household" if made_up.homes == 1 else f"neighbourhood of {made_up.homes} homes"
        return f"synthetic {homes} (seed {made_up.seed})"
    names = ", ".join(path.name for path in paths[:3]) + ", ..." * (len(paths) > 3)
    if data.meters:
        return f"{len(_meters(data))} meters ({names})"
    return names + f" (home {', '.join(data.home)})" * bool(data.home)


def read_inputs(scenario: Scenario) -> Inputs:
    """The files, on one clock: the first meter's if it has one, or else that of the prices or the weather."""
    data, made_up = scenario.data, scenario.synthetic
    if any(data.paths.values()):
        from dfenv.data.reading.reader import Reader  # slow to load, and a synthetic site needs none

    shared = {"timezone": data.timezone, "max_gap_hours": data.max_gap_hours}
    priced = {key: value for key in ("price_column", "price_unit") if (value := getattr(data, key))}

    def context(kind: Kind, key: str, inherited: dict) -> Context:
        own: ReadingOptions = getattr(data, key)
        options = own.model_copy(update=inherited | own.model_dump(exclude_unset=True))
        return Context(options, kind, f"data.{key}")

    readers: dict[Kind, Reader] = {}
    if data.prices:
        readers["prices"] = Reader(data.prices, context("prices", "price_options", shared | priced))
    if data.weather:
        readers["weather"] = Reader(data.weather, context("weather", "weather_options", shared))
    clocks = [reader.own_clock() for reader in readers.values()]
    # A reserve's price is for no kWh, so it is read as it stands.
    plain = {
        each.price: Column(each.price) for each in scenario.reserves.values() if isinstance(each.price, str)
    }
    named, extras = (
        [name for name in price_columns(scenario) if name not in plain],
        extra_columns(scenario) | plain,
    )
    meters: dict[str, Reading] = {}
    for name, (paths, homes) in _meters(data).items():
        # A meter file's prices are read only where no price file has them.
        options = data.model_copy(update={"home": homes, **dict.fromkeys(priced if data.prices else ())})
        reader = Reader(paths, Context(options, "meter"))
        if not meters:
            clocks.insert(0, reader.own_clock())
        # Where the first meter's own clock wins, it finds that again, and says how.
        fallback = Clock() if not meters and _fallback(clocks) is clocks[0] else _fallback(clocks)
        meters[name] = reader.read(fallback, () if data.prices else named, extras)
    others = {
        kind: reader.read(_fallback(clocks), named if kind == "prices" else (), extras)
        for kind, reader in readers.items()
    }
    if not meters:
        if any(reading.clock.zone for reading in others.values()):
            raise InputError(
                "The synthetic site has no time zone, and runs from July 2010 to June 2013. Pass --data too."
            )
        sizes = made_up.seed, made_up.homes, made_up.pv_peak_kw
        for name, table in synthetic_homes(*sizes) if made_up.meters else [("", synthetic_site(*sizes))]:
            meters[name] = Reading(table, 60 * STEP_MINUTES, Clock(), {}, {}, [], [])
    if (
        len({(each.clock.zone is None, each.clock.floating) for each in (*meters.values(), *others.values())})
        > 1
    ):
        raise InputError(
            "Some files have times in UTC or in a zone, and others name no zone. Pass --timezone ZONE, the "
            "site's own."
        )
    for name, meter in meters.items():
        if not {"load_kw", "net_kw", *["pv_kw"] * (data.load_scale == 0)} & set(meter.table):
            raise InputError(
                f"{name or source_name(scenario)} holds no load, only {', '.join(meter.columns.values())}. "
                + ("Leave it out." if name else "Add a file with the load or the import.")
            )
    return Inputs(meters, others)


def _meters(data: Data) -> dict[str, tuple[tuple[Path, ...], tuple[str, ...]]]:
    """Each meter's files and homes, by its name."""
    if not data.meters:
        return {"": (data.files, data.home)} if data.files else {}
    if len(data.meters) == 1 and "all" in data.home:
        raise InputError(
            "List the homes that are the meters, as in --home 1,2,3. For their sum alone, use --data."
        )
    if len(data.meters) == 1 and len(data.home) > 1:
        return {home: (data.meters, (home,)) for home in data.home}
    distinct = len({path.stem for path in data.meters}) == len(data.meters)
    return {
        path.stem if distinct else f"{place} {path.stem}": ((path,), data.home)
        for place, path in enumerate(data.meters, start=1)
    }


def _fallback(clocks: list[Clock]) -> Clock:
    """The first with a real zone, or else the first that is local at all."""
    return min((clock for clock in clocks if clock.local), key=lambda clock: clock.floating, default=Clock())


def whole_days(
    inputs: Inputs, scenario: Scenario, days_ahead: int = 0
) -> tuple[pd.Timestamp, int, list[str]]:
    """The first of the days that all files cover, their number, and what is to be said of that.

    With `days_ahead`, they go on that far past the meters' end, wherever the other files end.
    """
    labelled = {f"meter {name}".strip(): meter for name, meter in inputs.meters.items()} | inputs.others
    spans = {label: _span(label, reading) for label, reading in labelled.items()}
    if zone := standard_zone(next(iter(spans.values()))[0]):
        spans = {
            label: (begin.tz_convert(zone), end.tz_convert(zone)) for label, (begin, end) in spans.items()
        }
    latest = max(spans, key=lambda label: spans[label][0])
    earliest = min(spans, key=lambda label: spans[label][1])
    longest = max(list(spans)[: len(inputs.meters)], key=lambda label: spans[label][1] - spans[label][0])
    covered = "; ".join(
        f"{label} {begin:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
        for label, (begin, end) in spans.items()
        if label in (latest, earliest, longest, *inputs.others)
    )
    first, notes = spans[latest][0].ceil("D"), []
    end, source = spans[earliest][1], source_name(scenario)
    if scenario.time.days == "wall" and inputs.first.clock.zone and end.tz:
        # A summer day ends an hour before the standard one.
        end += end.tz_convert(inputs.first.clock.zone).utcoffset() - end.utcoffset()
    if (days := ((end + scenario.market.day_lead).floor("D") - first).days) < 1:
        raise InputError(f"Too little data: {source} has no whole day that all files cover ({covered}).")
    if (spans[longest][1] - spans[longest][0]).days > days + 2:
        notes.append(f"Only the {days} days that all files cover are used ({covered}).")
    if days_ahead:
        days, notes = (
            (min(end for _, end in list(spans.values())[: len(inputs.meters)]) - first).days + days_ahead,
            [],
        )
    if str(inputs.first.clock.zone) == "UTC":
        notes.append("Days and clock times are in UTC. Pass --timezone for the site's own.")
    return first, days, notes


def _span(label: str, reading: Reading) -> tuple[pd.Timestamp, pd.Timestamp]:
    measured = reading.table.notna()
    known = reading.table.index[measured.any(axis=1) if label == "weather" else measured.all(axis=1)]
    if not len(known):
        raise InputError(
            f"The columns of the {label} data have no time in common: {', '.join(reading.columns.values())}."
        )
    return known[0], known[-1] + pd.Timedelta(seconds=reading.step)


def reading_notes(inputs: Inputs) -> list[str]:
    """What was inferred or repaired. What holds for several meters is said once."""

    def notes(label: str, reading: Reading) -> list[str]:
        gaps = describe_gaps(reading.table, reading.step, reading.longest_gap_hours)
        return [*reading.notes, *(f"In the {label} data, {note}" for note in gaps)]

    alike = defaultdict(list)
    for name, meter in inputs.meters.items():
        for note in notes(f"meter {name}".strip(), meter):
            alike[note.partition(": ")[2] if name and note in meter.notes else note].append(note)
    told = [
        same[0] + f" The same holds for {len(same) - 1} more." * (len(same) > 1) for same in alike.values()
    ]
    if len(inputs.meters) > 1 and len(told) > MOST_METER_NOTES:
        told[MOST_METER_NOTES:] = [
            f"There are {len(told) - MOST_METER_NOTES} more such notes. dfenv data shows those of one file."
        ]
    return [*told, *(note for kind, reading in inputs.others.items() for note in notes(kind, reading))]
