"""Reading files into one regular table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfenv.data.clock import resample
from dfenv.data.gaps import describe_gaps
from dfenv.data.reading.channels import Channel, check_span, plain_channel, power_channel
from dfenv.data.reading.context import HOUR, Context, Kind, Series, listed
from dfenv.data.reading.dialects import Source, kind_of, read_sources
from dfenv.data.reading.naming import check_ignored, kept
from dfenv.data.reading.parts import follow_one_another, join_files, zero_while_off
from dfenv.data.reading.physics import check_coverage, check_sun, without_dead_days, without_spikes
from dfenv.data.reading.prices import price_channels
from dfenv.data.reading.prosumption import as_prosumption
from dfenv.data.reading.registers import is_register, with_ends_shown
from dfenv.data.reading.result import Reading, Runs
from dfenv.data.reading.roles import assign_power_roles
from dfenv.data.reading.run_joining import join_runs
from dfenv.data.reading.run_periods import latest_channels
from dfenv.data.reading.run_times import timelines
from dfenv.data.reading.vocabulary import OWN_NAMES, role_of, unit_of, words
from dfenv.data.reading.weather import named_like_forecasts, weather_channels
from dfenv.data.reading.zones import Clock, find_clock, on_one_clock
from dfenv.errors import InputError
from dfenv.recipes.recipe import Column
from dfenv.schema.loading import validated
from dfenv.schema.scenario import PRICE_COLUMN, ReadingOptions

MOST_INTERVALS = 5_000_000


def read_data(source: Source | Iterable[Source], **options: Any) -> pd.DataFrame:
    """A clean table from files or DataFrames of load, PV, prices or weather, as `dfenv data` reads them.

    Its rows are evenly spaced and NaN in gaps. `attrs` has the `notes`, the `totals` and where the
    `columns` came from. `options` are the reading keys of a scenario, such as `unit="Wh"`.
    """
    sources = [source] if isinstance(source, str | os.PathLike | pd.DataFrame) else list(source)
    reading = Reader(sources, Context(validated(ReadingOptions, options))).read()
    table = reading.shown()
    notes = [*reading.notes, *describe_gaps(table, reading.step, reading.longest_gap_hours)]
    if reading.runs is not None and set(reading.runs.columns) - reading.runs.observed:
        notes.append(
            "This table has only the latest forecast for each time, without its issue time. To use each run "
            "only once it was issued, give a scenario the files themselves as its weather."
        )
    table.attrs = {"notes": notes, "totals": reading.totals, "columns": reading.columns}
    return table


class Reader:
    """The series in some files, from which `read` makes a table once the zone is settled."""

    def __init__(self, sources: Sequence[Source], context: Context) -> None:
        series, self.run_tables = read_sources(sources, context)
        self._timelines = timelines(self.run_tables)
        contexts = [each.context for each in series] + [each.context for each in self.run_tables]
        places = list(dict.fromkeys(each.place for each in contexts))
        if not places:
            raise InputError(
                f"{', '.join(map(str, sources))[:200] or 'No file was given'}: there are no values to read."
            )
        self.context = context.at(_in_short(places))
        series = join_files(series)
        names = [each.name for each in series]
        self.series = with_ends_shown([series[place] for place in kept(names, self.context)])
        check_ignored(names, self.context)

    def own_clock(self) -> Clock:
        """The zone that these files name or reveal by themselves."""
        return find_clock([*self.series, *self._timelines], Context(self.context.options), Clock())

    def read(
        self,
        fallback: Clock = Clock(),  # noqa: B008
        named_prices: Iterable[str] = (PRICE_COLUMN,),
        extras: Mapping[str, Column] | None = None,
    ) -> Reading:
        """The table, with any `named_prices` and `extras`. Times without a zone are in `fallback`'s."""
        context, kind = self.context, self.context.kind or self._kind()
        clock = find_clock([*self.series, *self._timelines], context, fallback)
        self.series = on_one_clock(self.series, clock)
        channels: dict[str, list[Channel]] = {}
        in_turn: set[str] = set()
        found = self._take_extras(extras or {}, clock) if kind != "weather" else {}
        if kind == "meter":
            roles = assign_power_roles(self.series, context)
            if not roles:
                raise context.error(
                    f"found no load, PV or grid power among {listed([each.name for each in self.series])}. "
                    f"Pass {context.flag('load_column', 'NAME')}."
                )
            in_turn = {f"{role}_kw" for role, group in roles.items() if follow_one_another(group)}
            channels = _power_channels(_blanks_as_zeros(roles), clock)
        powers = dict(channels)
        runs = None
        if kind == "weather":
            channels, runs = self._weather(clock)
        elif self.series:
            channels |= price_channels(
                self.series, context, clock, set(named_prices), required=kind == "prices"
            )
        channels |= found

        table, step = self._on_grid(channels, in_turn, clock)
        totals = {
            f"{name}h" if name.endswith("_kw") else f"mean_{name}": float(sum(part.total for part in parts))
            for name, parts in channels.items()
        }
        columns = {
            name: " + ".join(f'"{part.name}" ({part.description})' for part in parts)
            for name, parts in channels.items()
        }
        for name in (name for name in in_turn if len(channels[name]) > 1):  # an overlap counts once
            totals[f"{name}h"] = float(table[name].sum()) * step / HOUR
        if kind == "meter":
            vouched = {name for name, parts in powers.items() if parts[0].name in OWN_NAMES}
            check_coverage(table, powers, context)
            table = as_prosumption(table, totals, columns, vouched, context)
            if "pv_kw" in table:
                check_sun(table["pv_kw"], "pv_kw" in vouched, context)
            for name in {"load_kw", "net_kw"} & set(table):
                table[name] = without_dead_days(table[name], step, name in vouched, context)
        used = {part.name for parts in channels.values() for part in parts}
        unused = list(dict.fromkeys(each.name for each in self.series if each.name not in used))
        unused += dict.fromkeys(name for each in self.run_tables for name in each.unused)
        return Reading(
            table,
            step,
            clock,
            totals,
            columns,
            unused,
            context.notes,
            context.options.max_gap_hours,
            runs,
            kind,
        )

    def _kind(self) -> Kind:
        if not self.run_tables:
            return kind_of(self.series, self.context)
        others = [each for each in self.series if role_of(each.name) or unit_of(each.name)]
        if others and kind_of(self.series, self.context) != "weather":
            raise self.run_tables[0].context.error(
                f"it holds weather forecasts by issue time, and {others[0].context.place} holds no weather. "
                "Read them one at a time; for a run, pass the forecasts with --weather."
            )
        return "weather"

    def _weather(self, clock: Clock) -> tuple[dict[str, list[Channel]], Runs | None]:
        """The columns of files without issue times, and the latest forecasts of all others."""
        channels = weather_channels(self.series, clock)
        if not self.run_tables:
            return channels, None
        places = list(dict.fromkeys(each.context.place for each in self.run_tables))
        runs, origins = join_runs(self.run_tables, clock, self.context.at(_in_short(places)))
        channels = named_like_forecasts(channels, self.series, origins)
        forecast = {name: origin for name, origin in origins.items() if name not in channels}
        observed = frozenset(origins) - frozenset(forecast)
        return channels | latest_channels(runs, forecast), runs._replace(observed=observed)

    def _take_extras(self, columns: Mapping[str, Column], clock: Clock) -> dict[str, list[Channel]]:
        """The columns that a scenario names, taken out first so that none passes for load or a price."""
        found, everything = {}, self.series
        for name, column in columns.items():
            for series in [each for each in everything if words(each.name) == words(column.name)]:
                self.series = [each for each in self.series if each is not series]
                if column.quantity == "power" or (column.quantity == "rate" and unit_of(series.name)):
                    found[name] = [power_channel(series, clock, is_register(series))]
                elif (
                    column.quantity == "carbon" and np.nanmedian(series.values) > 5
                ):  # no grid emits 5 kg a kWh
                    found[name] = [plain_channel(series, clock, 0.001, "g/kWh")]
                else:
                    found[name] = [plain_channel(series, clock, 1.0, "as given")]
        return found

    def _on_grid(
        self, channels: dict[str, list[Channel]], in_turn: set[str], clock: Clock
    ) -> tuple[pd.DataFrame, int]:
        parts = [part for group in channels.values() for part in group]
        first, last = min(part.starts[0] for part in parts), max(part.ends[-1] for part in parts)
        check_span(first, last, [*self.series, *self._timelines][0])
        step = min(part.step for part in parts)
        step = step if (last - first) / step <= MOST_INTERVALS else max(step, 300)
        # Zones lie whole quarter hours from UTC, so a grid that starts on one keeps the file's own.
        phase = (
            int(np.median(parts[0].starts % step + step / 20) // 900 * 900) % step
            if _is_aligned(parts[0], step)
            else 0
        )
        first, last = (first - phase + step // 20) // step * step + phase, last - step // 20
        edges = np.arange(first, last + step, step)
        time = pd.DatetimeIndex(edges[:-1].astype("datetime64[s]"), name="time")
        time = time.tz_localize("UTC").tz_convert(clock.zone) if clock.zone else time
        return pd.DataFrame(
            {name: _added(group, name in in_turn, edges) for name, group in channels.items()}, time
        ), int(step)


def _in_short(places: list[str]) -> str:
    return places[0] if len(places) == 1 else f"{places[0]} and {len(places) - 1} more"


def _blanks_as_zeros(roles: dict[str, list[Series]]) -> dict[str, list[Series]]:
    """A circuit, PV or one way of a grid meter may be off. A site's load beside them is never."""
    used = [each for group in roles.values() for each in group]
    return {
        role: group
        if (role in ("load", "net") and len(group) == 1 < len(used))
        or (len(group) > 1 and follow_one_another(group))
        else [zero_while_off(each, used) for each in group]
        for role, group in roles.items()
    }


def _power_channels(roles: dict[str, list[Series]], clock: Clock) -> dict[str, list[Channel]]:
    used = [each for group in roles.values() for each in group]
    counting = any(map(is_register, used))
    # Where only some columns lack a unit, the one that was asked for is theirs.
    own_units = not all(unit_of(each.name) for each in used)
    return {
        f"{role}_kw": [
            without_spikes(
                power_channel(each, clock, is_register(each, counting), own_units, role == "net"),
                each.context,
            )
            for each in group
        ]
        for role, group in roles.items()
    }


def _is_aligned(channel: Channel, step: int) -> bool:
    return bool(np.mean((channel.starts - channel.starts[0]) % step == 0) > 0.9)


def _added(parts: list[Channel], in_turn: bool, edges: np.ndarray) -> np.ndarray:
    """The sum of some channels. It is missing where one is, unless they take turns or it is optional."""
    grids = np.array([resample(part.values, part.starts, part.ends, edges) for part in parts])
    known = ~np.isnan(grids)
    if in_turn:
        return np.asarray(
            np.where(known.any(axis=0), np.nansum(grids, axis=0) / np.maximum(known.sum(axis=0), 1), np.nan)
        )
    needed = np.array(["controlled" not in words(part.name) for part in parts])
    return np.asarray(
        np.where(known[needed].all(axis=0) & known.any(axis=0), np.nansum(grids, axis=0), np.nan)
    )
