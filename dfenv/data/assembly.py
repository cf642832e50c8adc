"""Putting a scenario's files, or their synthetic stand-ins, together into a site."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from dfenv.data.calendar import day_numbers
from dfenv.data.clock import resample, seconds
from dfenv.data.gaps import MOST_FILLED_SHARE, fill_gaps
from dfenv.data.inputs import (
    Inputs,
    extra_columns,
    price_columns,
    read_inputs,
    reading_notes,
    source_name,
    whole_days,
)
from dfenv.data.knowledge import settled_columns
from dfenv.data.periods import MEASURED, Periods, SitePeriods
from dfenv.data.place import place_features
from dfenv.data.reading.containers import check_size
from dfenv.data.reading.context import DAY, HOUR, Context
from dfenv.data.reading.result import Reading
from dfenv.data.site import HORIZON_DAYS, Site, run_on
from dfenv.data.synthetic import STEP_MINUTES, synthetic_market, synthetic_prices, synthetic_spreads
from dfenv.data.weather import with_runs
from dfenv.errors import InputError, suggest
from dfenv.schema.scenario import Data, Scenario
from dfenv.storage import content_hash

MOST_METERS_MISSING = 0.1
"""The share of a site's meters that may have long gaps on a day that still counts as measured."""
MOST_CROSSED = 2e-4
"""The share of intervals whose long price may be above the short one. The Dutch market has a few a year."""
_KEPT = 4
_sites: OrderedDict[tuple, Site] = OrderedDict()


def load_site(scenario: Scenario) -> Site:
    """The scenario's data, on its step, over the whole days that all of its files cover.

    The latest few are kept, by the content of their files, so that variations of a scenario read once.
    """
    key = (*site_key(scenario), *file_hashes(scenario.data).values())
    _sites[key] = site = _sites.pop(key, None) or _Assembly(scenario, read_inputs(scenario)).site()
    if len(_sites) > _KEPT:
        _sites.popitem(last=False)
    return site


def open_site(scenario: Scenario, days_ahead: int) -> Site:
    """The data to its very end, which `site.stops` gives for each column, filled in for some days more."""
    return _Assembly(scenario, read_inputs(scenario), days_ahead).site()


def site_key(scenario: Scenario) -> tuple:
    """All of a scenario that its site depends on."""
    sections: tuple = (
        scenario.data,
        scenario.synthetic,
        scenario.place,
        scenario.time.step_minutes,
        scenario.time.days,
        scenario.time.periods,
        scenario.market.day_start,
        scenario.data.weather and (scenario.market.gate_closure, scenario.market.day_ahead),
    )
    sections += (scenario.market.long_price, scenario.market.short_price, scenario.trades, scenario.reserves)
    return (*sections, *price_columns(scenario), *extra_columns(scenario).items())


def file_hashes(data: Data) -> dict[str, str]:
    """The hash of each file's content, by its path."""
    paths = [path for group in data.paths.values() for path in group]
    for path in paths:
        check_size(path, Context(data))
    return {str(path): content_hash(path) for path in paths}


class _Assembly:
    """Lays each column on the site's clock, and keeps track of the days on which that invents values."""

    def __init__(self, scenario: Scenario, inputs: Inputs, days_ahead: int = 0) -> None:
        self.scenario, self.inputs, self.source = scenario, inputs, source_name(scenario)
        self.start, self.days, notes = whole_days(inputs, scenario, days_ahead)
        self._days_of_a_run = whole_days(inputs, scenario)[1] if days_ahead else self.days
        self.notes = [*reading_notes(inputs), *notes]
        step, zone = scenario.time.step_minutes, inputs.first.clock.zone
        self.steps = 1440 // step
        self.time = pd.date_range(
            self.start, periods=(self.days + HORIZON_DAYS) * self.steps, freq=f"{step}min"
        )
        self.edges = seconds(self.time[: self.days * self.steps + 1])
        self.wall_clock = self.time if zone is None else self.time.tz_convert(zone).tz_localize(None)
        clock = self.wall_clock if scenario.time.days == "wall" else self.time
        days = day_numbers(clock + scenario.market.day_lead)
        self.day_edges = seconds(self.time[np.searchsorted(days, np.arange(self.days + 1))])
        self.invented = np.zeros(self.days, bool)
        self._spoilers: dict[str, int] = {}
        """For each column with long gaps, the days that it was the first to spoil."""
        self.stops: dict[str, int] = {}
        self.holders = dict.fromkeys(inputs.first.table, inputs.first)
        if prices := inputs.others.get("prices"):
            self.holders |= dict.fromkeys(prices.table, prices)
        self.periods = SitePeriods(scenario, self.edges, len(self.time))

    def site(self) -> Site:
        data, first, weather = self.scenario.data, self.inputs.first, self.inputs.others.get("weather")
        load_kw, pv_kw, meters, meters_pv = self._powers()
        prices, extras = self._uncrossed(self._prices()), self._extras()
        sessions = self._sessions()
        if data.prices and not prices and not extras.keys() & self.holders:
            self.notes.append("The price file is not used, as the scenario sets every price itself.")
        if self.invented.any():
            worst = max(self._spoilers, key=self._spoilers.__getitem__, default="load_kw")
            where = f', mostly in "{worst}"' * (worst not in MEASURED)
            self.notes.append(
                f"{self.invented.sum()} of {self.days} days have long gaps{where}. They are neither scored "
                "nor learnt from."
            )
        if weather:
            self.periods.of_other(Periods.even("weather", weather.step, weather.edges[0]), known_ahead=True)
        synthetic = not (data.files or data.meters)
        site = Site(
            start=self.start.tz_localize(None) if first.clock.floating else self.start,
            step_minutes=self.scenario.time.step_minutes,
            days=self.days,
            load_kw=load_kw,
            pv_kw=pv_kw,
            # The weather only informs forecasts, so its gaps invent no cost.
            weather={name: self._on_step(weather, name, None) for name in weather.table} if weather else {},
            prices=prices,
            wall_clock=self.wall_clock,
            invented=self.invented,
            source=self.source,
            synthetic=synthetic,
            notes=(*self.notes, *self.periods.notes(synthetic)),
            extras=extras,
            place=place_features(self.scenario.place, self.time, self.wall_clock),
            meters=meters,
            stops=self.stops,
            zone=first.clock.zone,
            meters_pv=meters_pv,
            sessions=sessions,
            seed=self.scenario.synthetic.seed,
            period_stops=self.periods.stops,
        )
        return with_runs(site, weather.runs if weather else None, self.scenario, int(self.edges[0]))

    def _on_step(self, reading: Reading, column: str, invented: np.ndarray | None) -> np.ndarray:
        """The column with its gaps filled. The days that this spoils are flagged in `invented`.

        After its end, its last day repeats.
        """
        values, own = reading.table[column].to_numpy(), reading.edges
        longest = int(self.scenario.data.max_gap_hours * HOUR // reading.step)
        filled, starts, ends = fill_gaps(values, max(DAY // reading.step, 1), longest), own[:-1], own[1:]
        end = own[-1] if invented is None else own[len(values) - np.isfinite(values)[::-1].argmax()]
        edges = self.edges[self.edges <= end]
        if len(edges) < len(self.edges):
            name = "load_kw" if column in ("net_kw", "pv_kw") else column
            self.stops[name] = min(self.stops.get(name, len(edges)), len(edges) - 1)
        days = np.unique(np.minimum(self.day_edges, edges[-1]))
        for flags, most in ((filled.long, 0.0), (filled.short, MOST_FILLED_SHARE)):
            if invented is not None and flags.any():
                before = invented.sum()
                invented[: len(days) - 1] |= resample(1.0 * flags, starts, ends, days) > most
                self._spoilers[column] = self._spoilers.get(column, 0) + invented.sum() - before
        values = resample(filled.values, starts, ends, edges)
        return np.append(values, np.resize(values[-self.steps :], len(self.time) - len(values)))

    def _made_up(self, make: Callable[[pd.DatetimeIndex], Any]) -> list[np.ndarray]:
        """Synthetic columns. They depend on their length, so days ahead are added to those of a run."""
        columns = np.atleast_2d(make(self.wall_clock[: self.days * self.steps])).copy()
        if (stop := self._days_of_a_run * self.steps) < columns.shape[1]:
            columns[:, :stop] = make(self.wall_clock[:stop])
        return [run_on(each, self.steps) for each in columns]

    def _sessions(self) -> dict[str, np.ndarray]:
        data, clock = self.scenario.data, self.inputs.first.clock
        if not data.sessions:
            return {}
        from dfenv.data.reading.sessions import read_sessions  # slow to load

        told = Context(data.session_options, section="data.session_options", notes=self.notes)
        zone = ZoneInfo(data.timezone) if data.timezone else None if clock.floating else clock.zone
        return read_sessions(data.sessions, told, zone)

    def _powers(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The site's load and PV, and the prosumption and the PV of each of its meters."""
        data, readings = self.scenario.data, self.inputs.meters
        totals_kw, meters, meters_pv = np.zeros((2, len(self.time))), {}, {}
        missing = np.zeros((len(readings), self.days), bool)
        for (name, meter), invented in zip(readings.items(), missing, strict=True):
            pv_kw = (
                self._on_step(meter, "pv_kw", invented)
                if "pv_kw" in meter.table
                else np.zeros(len(self.time))
            )
            if "load_kw" in meter.table:
                load_kw = self._on_step(meter, "load_kw", invented)
            elif "net_kw" in meter.table:
                load_kw = self._on_step(meter, "net_kw", invented) + pv_kw
            else:
                load_kw = np.zeros(len(self.time))
            load_kw, pv_kw = load_kw * data.load_scale, pv_kw * data.pv_scale
            totals_kw += load_kw, pv_kw
            for column in (column for column in MEASURED if column in meter.table):
                if data.pv_scale if column == "pv_kw" else data.load_scale:
                    self.periods.of_meter(Periods.of(meter, column, MEASURED[column]))
            if name:
                meters[name], meters_pv[name] = load_kw - pv_kw, pv_kw
        self.invented |= missing.mean(axis=0) > MOST_METERS_MISSING
        if patched := np.sum(missing.any(axis=0) & ~self.invented):
            self.notes.append(
                f"On {patched} days, up to {MOST_METERS_MISSING:.0%} of the meters have long gaps. Those are "
                "filled in, and the days count."
            )
        if data.pv_scale != data.load_scale and not any("pv_kw" in each.table for each in readings.values()):
            if data.load_scale == 0:
                self.notes.append(
                    f"{self.source} has no column of PV, and data.load_scale is 0, so the battery is alone. "
                    "If the file is a plant's output, pass --pv-column NAME."
                )
            elif data.pv_scale != 1:
                self.notes.append(f"{self.source} has no column of PV, so data.pv_scale changes nothing.")
        return totals_kw[0], totals_kw[1], meters, meters_pv

    def _prices(self) -> dict[str, np.ndarray]:
        names = price_columns(self.scenario)
        prices = {
            name: self._on_step(self.holders[name], name, self.invented)
            for name in names
            if name in self.holders
        }
        for name in prices:
            self.periods.of_price(name, Periods.of(self.holders[name], name, f'"{name}" price'))
        if not (missing := [name for name in names if name not in prices]):
            return prices
        if self.scenario.data.prices or not self.scenario.synthetic.prices:
            readings = self.inputs.first, *self.holders.values()
            known = {*self.holders, *(name for each in readings for name in each.unused)}
            raise InputError(f'No file has the price column "{missing[0]}". {suggest(missing[0], known)}')
        which = f" of {', '.join(missing)}" * bool(prices)
        self.notes.append(f"The prices{which} are synthetic. Pass real ones with --prices.")
        seed = self.scenario.synthetic.seed
        base = prices.get(
            str(self.scenario.tariff.import_price), self._made_up(partial(synthetic_prices, seed))[0]
        )
        spreads = {}
        if settled := settled_columns(self.scenario):
            single, low, high = self._made_up(partial(synthetic_spreads, seed))
            long, short = self.scenario.market.long_price, self.scenario.market.short_price
            spreads = {long: single} if long == short else {long: low, short: high}
            for name in settled & {*missing}:
                self.periods.wait_for(name, Periods.even(name, 60 * STEP_MINUTES, self.edges[0]))
        for name, market in self.scenario.markets.items():
            if isinstance(market.price, str):
                (own,) = self._made_up(
                    partial(synthetic_market, seed, market.price, getattr(market, "block_hours", 0))
                )
                prices.setdefault(market.price, own if name in self.scenario.reserves else base + own)
        return {
            name: prices.get(name, base + (spreads.get(name, 0) if name in settled else 0)) for name in names
        }

    def _uncrossed(self, prices: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        long, short = str(self.scenario.market.long_price), str(self.scenario.market.short_price)
        crossed = np.sum(prices[long] > prices[short] + 1e-9) if {long, short} <= prices.keys() else 0
        if not 0 < crossed <= MOST_CROSSED * len(self.time):
            return prices
        self.notes.append(
            f"In {crossed} intervals the long price is above the short one, and is lowered to that."
        )
        return prices | {long: np.minimum(prices[long], prices[short])}

    def _extras(self) -> dict[str, np.ndarray]:
        made_up, extras = self.scenario.synthetic, {}
        for name, column in extra_columns(self.scenario).items():
            drawn = column.quantity in ("power", "rate")  # several meters' powers add up
            holders = [meter for meter in self.inputs.meters.values() if drawn and name in meter.table]
            if holders or name in self.holders:
                holders = holders or [self.holders[name]]
                parts = [self._on_step(each, name, self.invented) for each in holders]
                for each in holders:
                    periods = Periods.of(each, name, name.removesuffix("_kw"))
                    self.periods.of_other(
                        periods, known_ahead=not drawn or name in self.scenario.limits.values()
                    )
                signed = column.quantity in ("rate", "plain")
                extras[name] = np.maximum(parts, -np.inf if signed else 0).sum(axis=0)
            elif column.stand_in and column.name == name:
                (extras[name],) = self._made_up(partial(column.stand_in, made_up))
                if column.quantity == "power":
                    self.periods.of_other(Periods.even(name.removesuffix("_kw"), HOUR, self.edges[0]), False)
                self.notes.append(f"The {column.label} is synthetic: the data has no column {name}.")
            else:
                known = self.inputs.first.unused
                raise InputError(f'No file has the column "{column.name}". {suggest(column.name, known)}')
        return extras
