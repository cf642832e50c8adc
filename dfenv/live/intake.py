"""Checking what an operator is told, before any of it counts."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.knowledge import settled_columns
from dfenv.errors import InputError, suggest
from dfenv.evaluation.planning import measured_charge
from dfenv.evaluation.schedule_file import check_power, most_credible_kw
from dfenv.live.clock import SiteClock
from dfenv.live.feed import POWERS, TOLD, Feed, Values
from dfenv.plugins import number
from dfenv.recipes.car import Car
from dfenv.simulation.case import Case

BATTERY, PEAK = "energy_kwh", "peak_kw"
MOST_PRICE_RATIO, NOTED_PRICE_RATIO = 200, 15
"""A price so many times its column's mean size is in another unit, unless its extremes come near to that."""
MOST_DAYS_AHEAD = 45


class Intake(NamedTuple):
    columns: dict[str, Values]
    """Only what is new."""
    charges: dict[int, dict[str, float]]
    """By the interval at whose start they hold, and by their column."""
    notes: list[str]


class Checker:
    """It knows the sizes of the site's history."""

    def __init__(self, case: Case, clock: SiteClock) -> None:
        self._case, self._clock, site = case, clock, case.site
        self._powers = {name for name in POWERS if getattr(site, name).any()}
        self._least_pv_kw = min(2 * site.pv_kw.min(), -0.05 * site.pv_kw.max() - 1e-9)
        self._most_kw = most_credible_kw(case)
        sizes = {name: np.abs(values) for name, values in site.prices.items()}
        self._most_prices = {
            name: tuple(
                max(ratio * own.mean(), 3 * own.max()) or np.inf
                for ratio in (MOST_PRICE_RATIO, NOTED_PRICE_RATIO)
            )
            for name, own in sizes.items()
        }
        """For each column, the size that is refused, and that which is noted."""
        self._reserve_prices = {str(reserve.price) for reserve in case.scenario.reserves.values()}
        self._late = settled_columns(case.scenario)
        self._stores = {f"{name}_kwh": name for name in case.stores}

    def rows(self, feed: Feed, rows: Iterable[tuple[Any, Mapping[str, Any]]]) -> Intake:
        """Each row is a time and the values of the interval that begins then. NaN and None say nothing."""
        site, notes, placed = feed.site, list[str](), self._placed(feed, rows)
        gaps = np.diff([interval for interval, _ in placed])
        own_step = int(gaps.min()) if len(gaps) and gaps.min() * site.hours <= 1 else 1
        columns, charges = defaultdict[str, dict[int, float]](dict), {}
        for interval, given in placed:
            values = self._numbers(feed, given, interval, notes)
            for name in values.keys() & feed.sources.keys():
                stops = site.period_stops.get("load_kw" if name in POWERS else name)
                steps = 1 if name in POWERS or name in site.prices else own_step
                stop = interval + steps if stops is None else int(stops[interval])
                columns[name] |= dict.fromkeys(range(interval, stop), values[name])
            if held := {name: kwh for name, kwh in values.items() if name not in feed.sources}:
                charges[max(columns["load_kw"]) + 1 if "load_kw" in values else interval + 1] = held
        news = feed.news(
            {name: Values(np.array([*own]), np.array([*own.values()])) for name, own in columns.items()}
        )
        for name, (intervals, _) in news.items():
            if name not in site.weather and len(again := intervals[feed.sources[name][intervals] == TOLD]):
                notes.append(
                    f"{name} of {self._clock.text(again[0])} came again with another value, which counts."
                )
        return Intake(news, charges, notes)

    def _placed(self, feed: Feed, rows: Iterable[tuple[Any, Mapping[str, Any]]]) -> list[tuple[int, Mapping]]:
        placed, latest = list[tuple[int, Mapping]](), feed.measured_stop
        for time, given in rows:
            interval = self._clock.interval(time, placed[-1][0] + 1 if placed else latest)
            if placed and interval < placed[-1][0]:
                raise InputError(
                    f"The table's times run backwards: {self._clock.text(interval)} follows "
                    f"{self._clock.text(placed[-1][0])}. Sort it by time."
                )
            if (interval - latest) * feed.site.hours > 24 * MOST_DAYS_AHEAD:
                raise InputError(
                    f"{self._clock.text(interval)} is more than {MOST_DAYS_AHEAD} days after the last "
                    "measurement. "
                    "Check its date, or give the measurements in between first."
                )
            if placed and interval == placed[-1][0]:
                placed.pop()
            placed.append((interval, given))
            latest = max(latest, interval)
        return placed

    def _numbers(
        self, feed: Feed, given: Mapping[str, Any], interval: int, notes: list[str]
    ) -> dict[str, float]:
        values = {}
        for name, value in given.items():
            if name not in (known := [*feed.sources, "net_kw", BATTERY, PEAK, *self._stores]):
                runs = feed.site.weather_runs
                raise InputError(
                    f'The weather "{name}" has issue times. Add its new runs to the file, and call refit().'
                    if runs and name in runs.names
                    else f'The site has no column "{name}". {suggest(str(name), known)}'
                )
            try:
                values[name] = math.nan if value is None or value is pd.NA else float(value)
            except (TypeError, ValueError):
                values[name] = math.inf
            if math.isinf(values[name]):
                raise InputError(f"{name} of {self._clock.text(interval)} must be a number, not {value!r}.")
        values = {name: value for name, value in values.items() if not math.isnan(value)}
        values = self._with_both_powers(values, feed, interval, notes)
        for name, value in values.items():
            self._check_size(name, value, interval, notes)
        return self._uncrossed(values) | self.charges(values, notes)

    def _with_both_powers(
        self, values: dict[str, float], feed: Feed, interval: int, notes: list[str]
    ) -> dict[str, float]:
        """Where one of load and PV is missing, that of the last measured day stands in."""
        if not (names := values.keys() & {*POWERS, "net_kw"}):
            return values
        load_kw, pv_kw = (values.get(name, float(feed.column(name)[interval])) for name in POWERS)
        net_kw = values.pop("net_kw", None)
        if len(names) == 1 and net_kw is None and (lacking := self._powers - names):
            notes.append(
                f"{lacking.pop()} of {self._clock.text(interval)} is missing. An earlier day stands in."
            )
        if net_kw is not None and "load_kw" not in names:
            load_kw = net_kw + pv_kw
        elif net_kw is not None and "pv_kw" not in names:
            pv_kw = max(load_kw - net_kw, 0.0)
        return values | {"load_kw": load_kw, "pv_kw": pv_kw}

    def _check_size(self, name: str, value: float, interval: int, notes: list[str]) -> None:
        said = f"{name} of {self._clock.text(interval)} is {value:g}"
        if name in POWERS:
            check_power(said, abs(value), self._most_kw)
        if name == "pv_kw" and value < self._least_pv_kw:
            raise InputError(f"{said}. Give what the PV generates as a positive number.")
        most, usual = self._most_prices.get(name, (np.inf, np.inf))
        unit = "W and hour" if name in self._reserve_prices else "Wh"
        if abs(value) > most and name not in self._late:  # real imbalance prices have such spikes
            raise InputError(
                f"{said}, far beyond the site's history. Give prices for a k{unit}, not a M{unit}."
            )
        if abs(value) > usual and not any(note.startswith(name) for note in notes):
            notes.append(f"{said}, far above any before. It must be in whole money for a k{unit}.")

    def _uncrossed(self, values: dict[str, float]) -> dict[str, float]:
        """A long price above the short one is lowered to that, as in a file."""
        market = self._case.scenario.market
        long, short = str(market.long_price), str(market.short_price)
        if not ({long, short} <= self._most_prices.keys() and {long, short} & values.keys()):
            return values
        if not {long, short} <= values.keys():
            raise InputError(f'The prices "{long}" and "{short}" are published together. Give both.')
        return values | {long: min(values[long], values[short])}

    def charges(self, values: Mapping[str, Any], notes: list[str]) -> dict[str, float]:
        """Those of `values` that are what the battery or a store holds, or the demand charge's peak."""
        held = {PEAK: number(PEAK, values[PEAK], 0, np.inf)} if PEAK in values else {}
        if BATTERY in values:
            held[BATTERY] = measured_charge(values[BATTERY], self._case, notes)
        for column in self._stores.keys() & values.keys():
            held[column] = number(
                column, values[column], 0, self._case.stores[self._stores[column]].capacity_kwh * (1 + 1e-9)
            )
        return held

    def session(
        self, feed: Feed, store: str | None, arrival: Any, departure: Any, kwh: float, notes: list[str]
    ) -> tuple[str, dict[str, np.ndarray]]:
        """The car's name; and its sessions with this one, under the car's key in `site.sessions`."""
        cars = {name: each for name, each in self._case.scenario.recipes.items() if isinstance(each, Car)}
        if not cars:
            raise InputError('The scenario has no store with kind = "car".')
        if store not in cars and (store is not None or len(cars) > 1):
            raise InputError(f"Name the car with store=. {suggest(store or '', cars)}")
        car = cars[name := store or next(iter(cars))]
        if sum(each == car for each in cars.values()) > 1:
            raise InputError(
                "Two cars have the same keys, and so the same sessions. Give each its own place or driver."
            )
        arrives, leaves = map(self._clock.wall_seconds, (arrival, departure))
        if leaves <= arrives:
            raise InputError(f"The departure, {departure}, is not after the arrival, {arrival}.")
        kwh = number("kwh", kwh, 0, car.capacity_kwh)
        if kwh > (most_kwh := (leaves - arrives) / 3600 * car.charge_kw):
            notes.append(
                f"The car needs {kwh:g} kWh, and its charger can give only {most_kwh:.1f} before it leaves."
            )
        rows = feed.site.sessions[repr(car)]
        earlier, later = rows[:, rows[0] < arrives], rows[:, rows[0] >= leaves]
        earlier[1] = np.minimum(earlier[1], arrives)
        return name, {repr(car): np.hstack([earlier, [[arrives], [leaves], [kwh]], later])}


def rows_of(table: Any, step_minutes: int) -> list[tuple[Any, dict[str, Any]]]:
    """A table's rows. Finer ones than intervals are averaged, but for charges, of which the last counts."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"receive takes a pandas table by time, not a {type(table).__name__}.")
    table = pd.DataFrame(table)
    table = table.set_index("time") if "time" in table else table
    if pd.api.types.is_numeric_dtype(table.index):
        raise InputError("The table needs its times as its index, or in a column named time.")
    time, step = table.index, pd.Timedelta(minutes=step_minutes)
    if (
        isinstance(time, pd.DatetimeIndex)
        and len(time) > 1
        and pd.Timedelta(0) < (own := time.diff().min()) < step
    ):
        groups = table.groupby(time - pd.to_timedelta(time.minute % step_minutes, "min"))
        if step % own or (groups.size() != step // own).any():
            raise InputError(
                f"The table's rows must fill whole intervals of {step_minutes} minutes. Give the rest once "
                "it is there."
            )
        table = groups.agg(
            {
                name: "last" if re.search(f"_kwh$|^{PEAK}$", str(name)) and "per" not in name else "mean"
                for name in table
            }
        )
    return list(zip(table.index, table.to_dict("records"), strict=True))
