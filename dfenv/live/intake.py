"""Checking what an operator is told, before any of it counts."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dfenv.data.knowledge import settled_columns
from dfenv.errors import InputError, suggest
from dfenv.evaluation.planning import measured_charge
from dfenv.live.clock import SiteClock
from dfenv.live.feed import POWERS, TOLD, Feed, Values
from dfenv.plugins import number
from dfenv.recipes.car import Car
from dfenv.simulation.case import Case

BATTERY = "energy_kwh"
MOST_POWER_RATIO = 30
"""A power so many times the site's peak, or its battery's rating, is in another unit."""
MOST_PRICE_RATIO = 200
"""The same for a price, beside the column's mean size; unless its extremes come near to that."""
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
        self._has_pv = bool(site.pv_kw.any())
        self._most_kw = MOST_POWER_RATIO * max(
            np.abs(site.load_kw).max(), site.pv_kw.max(), case.scenario.battery.power_kw
        )
        self._most_prices = {
            name: max(MOST_PRICE_RATIO * np.abs(values).mean(), 3 * np.abs(values).max()) or np.inf
            for name, values in site.prices.items()
        }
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
            if name not in (known := [*feed.sources, "net_kw", BATTERY, *self._stores]):
                runs = feed.site.weather_runs
                raise InputError(
                    f'The weather "{name}" has issue times. Add its new runs to the file, and call refit().'
                    if runs and name in runs.names
                    else f'The site has no column "{name}". {suggest(str(name), known)}'
                )
            try:
                values[name] = math.nan if value is None else float(value)
            except (TypeError, ValueError):
                values[name] = math.inf
            if math.isinf(values[name]):
                raise InputError(f"{name} of {self._clock.text(interval)} must be a number, not {value!r}.")
        values = {name: value for name, value in self._powers(values).items() if not math.isnan(value)}
        for name, value in values.items():
            most = self._most_kw or np.inf if name in POWERS else self._most_prices.get(name, np.inf)
            if abs(value) > most and name in self._late:  # real ones have such spikes
                notes.append(
                    f"{name} of {self._clock.text(interval)} is {value:g}. Is that for a kWh, as it must be?"
                )
            elif abs(value) > most:
                raise InputError(
                    f"{name} of {self._clock.text(interval)} is {value:g}, far beyond the site's history. "
                    "Give "
                    + ("the interval's mean in kW." if name in POWERS else "prices for a kWh, not a MWh.")
                )
        return self._uncrossed(values) | self.charges(values, notes)

    def _powers(self, values: dict[str, float]) -> dict[str, float]:
        """Load and PV, both or neither."""
        if not (names := values.keys() & {*POWERS, "net_kw"}):
            return values
        if len(names - {"pv_kw"}) != 1 or (self._has_pv and "pv_kw" not in names):
            raise InputError(
                "A measurement needs load_kw or net_kw"
                + ", and pv_kw" * self._has_pv
                + ". Give NaN for one that is missing."
            )
        pv_kw = values.get("pv_kw", 0.0)
        load_kw = values["load_kw"] if "load_kw" in names else values.pop("net_kw") + pv_kw
        return values | {"load_kw": load_kw + 0 * pv_kw, "pv_kw": pv_kw + 0 * load_kw}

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
        """Those of `values` that are what the battery or a store holds."""
        held = {}
        if BATTERY in values:
            held[BATTERY] = measured_charge(values[BATTERY], self._case, notes)
        for column in self._stores.keys() & values.keys():
            held[column] = number(
                column, values[column], 0, self._case.stores[self._stores[column]].capacity_kwh * (1 + 1e-9)
            )
        return held

    def session(
        self, feed: Feed, store: str | None, arrival: Any, departure: Any, kwh: float, notes: list[str]
    ) -> dict[str, np.ndarray]:
        """The car's sessions with this one, under the car's key in `site.sessions`."""
        cars = {name: each for name, each in self._case.scenario.recipes.items() if isinstance(each, Car)}
        if not cars:
            raise InputError('The scenario has no store with kind = "car".')
        if store not in cars and (store is not None or len(cars) > 1):
            raise InputError(f"Name the car with store=. {suggest(store or '', cars)}")
        car = cars[store or next(iter(cars))]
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
        return {repr(car): np.hstack([earlier, [[arrives], [leaves], [kwh]], later])}
