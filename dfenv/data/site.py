"""A site: its measurements, weather and prices on one regular clock."""

import copy
import datetime as dt
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dfenv.data.weather_runs import WeatherRuns
from dfenv.errors import InputError
from dfenv.hours import by_hour

HORIZON_DAYS = 3
"""The furthest that a forecast looks."""
_LAYERS_KEPT = 24


@dataclass(frozen=True, eq=False)
class Site:
    """Whole days of data. Arrays are read-only, have one value an interval, and count from `start`.

    A plan made on the last day looks past the end, so every array runs on for `HORIZON_DAYS` more days
    that repeat the last one. Those are never simulated or learnt from.
    """

    start: pd.Timestamp
    """00:00 of the first day, in local standard time."""
    step_minutes: int
    days: int
    load_kw: np.ndarray
    """For a site with a net meter alone, the net power."""
    pv_kw: np.ndarray
    weather: Mapping[str, np.ndarray]
    """What happened, as well as the files say. A forecaster gets it as it was forecast: see `seen_from`."""
    prices: Mapping[str, np.ndarray]
    wall_clock: pd.DatetimeIndex
    """What a clock on the wall shows, daylight saving included, at the start of each interval."""
    invented: np.ndarray
    """For each day, whether it has gaps too long to count as measured."""
    source: str
    synthetic: bool = False
    notes: tuple[str, ...] = ()
    place: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Holidays and the sun's position, if the scenario gives a place."""
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The columns that the scenario's stores, its line and its carbon intensity name."""
    meters: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The prosumption of each meter, if the site is made of `data.meters`."""
    stops: Mapping[str, int] = field(default_factory=dict)
    """For a column whose file ends before the last day does, the first interval that is only filled in."""
    zone: dt.tzinfo | None = None
    """That of the wall clock, if the data has one."""
    meters_pv: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The PV of each of `meters`."""
    sessions: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By driver, three rows: plug-in and plug-out in seconds on the wall clock, and kWh."""
    seed: int = 0
    """For whatever a recipe makes up."""
    period_stops: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each interval, the first after its period: for each price whose periods span several intervals,
    and under "load_kw" for the measurements, if theirs do."""
    weather_runs: WeatherRuns | None = None
    """For those columns of the weather that were given by issue time."""
    live: bool = False
    """Whether each measurement replaces it by another, so that it pays to work out only what is asked for."""

    def __post_init__(self) -> None:
        for values in self._columns():
            values.flags.writeable = False

    def __deepcopy__(self, memo: dict[Any, Any]) -> "Site":
        """Itself, as it never changes; or the site that `memo` gives for its fingerprint."""
        site: Site = memo.get(self.fingerprint, self)
        return site

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_layers"}

    def _columns(self) -> list[np.ndarray]:
        tables = (self.weather, self.prices, self.place, self.extras, self.meters)
        return [self.load_kw, self.pv_kw, *(values for table in tables for values in table.values())]

    @property
    def steps_per_day(self) -> int:
        return 1440 // self.step_minutes

    @property
    def hours(self) -> float:
        """The length of an interval."""
        return self.step_minutes / 60

    @cached_property
    def time(self) -> pd.DatetimeIndex:
        """The start of each interval, in local standard time."""
        return pd.date_range(
            self.start, periods=len(self.load_kw), freq=f"{self.step_minutes}min", name="time"
        )

    @cached_property
    def prosumption_kw(self) -> np.ndarray:
        """Load minus PV."""
        values = self.load_kw - self.pv_kw
        values.flags.writeable = False
        return values

    @cached_property
    def seasons(self) -> list[np.ndarray]:
        """The time of year, as the sine and cosine of one and two turns a year."""
        angle = 2 * np.pi * self.wall_clock.day_of_year.to_numpy() / 365.25
        return [wave(turns * angle) for turns in (1, 2) for wave in (np.sin, np.cos)]

    @property
    def curtailable_kw(self) -> np.ndarray:
        """The most that curtailment can give up: the PV power, or what a net meter shows of it."""
        return curtailable(self.pv_kw, self.prosumption_kw)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all the data."""
        names = [*self.weather, *self.prices, *self.meters]
        digest = hashlib.sha256(repr((self.start, self.step_minutes, names)).encode())
        for values in (
            self.wall_clock.as_unit("s").asi8,
            self.invented,
            *self._columns(),
            *self.sessions.values(),
            *self.period_stops.values(),
            *((runs.keys, runs.values, runs.gates) if (runs := self.weather_runs) else ()),
        ):
            digest.update(values.tobytes())
        return digest.hexdigest()

    def series(self, value: float | Sequence[float] | str) -> Any:
        """A number as it is; and hourly numbers, or the name of a column, as an array by interval."""
        if not isinstance(value, str):
            return value if isinstance(value, int | float) else by_hour(value, self.wall_clock)
        columns = {**self.weather, **self.extras, **self.prices}
        if value not in columns:
            raise InputError(f'The column "{value}" is needed, and no key of this scenario names it.')
        return columns[value]

    def over_until(self, name: str, delay: int = 0) -> np.ndarray:
        """For each origin, the first interval of a series whose period was not over `delay` intervals ago."""
        origins = np.arange(len(self.load_kw))
        return np.searchsorted(self.period_stops.get(name, origins + 1), origins - delay, side="right")

    @cached_property
    def measured_until(self) -> np.ndarray:
        """For each origin, the first interval whose load and PV are not known there."""
        return self.over_until("load_kw")

    def weather_ahead(self, origin: int, steps: int) -> dict[str, np.ndarray]:
        """Each column of the weather over the `steps` from `origin`, as it is known there."""
        ahead = {name: values[origin : origin + steps] for name, values in self.weather.items()}
        if runs := self.weather_runs:
            ahead |= runs.as_known(runs.updated(origin), origin + np.arange(steps))
        return ahead

    def seen_from(self, origin: int) -> "Site":
        """The site whose weather is as known at `origin`, from 12 hours before it to past the horizon."""
        if not (runs := self.weather_runs):
            return self
        number = int(runs.layer_of(origin))
        self._layers[number] = site = self._layers.pop(number, None) or self.with_weather(runs.layer(number))
        if len(self._layers) > _LAYERS_KEPT:
            del self._layers[next(iter(self._layers))]
        return site

    @cached_property
    def _layers(self) -> dict[int, "Site"]:
        return {}

    def with_weather(self, columns: Mapping[str, np.ndarray]) -> "Site":
        """The same with other values for some of the weather. It shares all that was worked out so far."""
        site = copy.copy(self)
        vars(site).update(weather={**self.weather, **columns}, _without_runs=self._without_runs)
        vars(site).pop("fingerprint", None)
        site.__post_init__()
        return site

    def changed(self, **fields: Any) -> "Site":
        """The same with other data. It shares what was worked out of the clock."""
        site = replace(self, **fields)
        vars(site).update({name: getattr(self, name) for name in ("time", "seasons", "measured_until")})
        return site

    @property
    def without_weather(self) -> "Site":
        """One and the same for all that `seen_from` gives, so that a cache by site can serve them all."""
        return self._without_runs if self.weather_runs else self

    @cached_property
    def _without_runs(self) -> "Site":
        return replace(self, weather={}, weather_runs=None)

    def past(self, values: np.ndarray, origins: np.ndarray, steps: int) -> np.ndarray:
        """For each origin, the `steps` values before it, oldest first.

        Before the start of the data, the first day repeats.
        """
        return values_at(values, np.asarray(origins)[:, None] + np.arange(-steps, 0), self.steps_per_day)

    def ahead(self, values: np.ndarray, origins: np.ndarray, steps: int) -> np.ndarray:
        """For each origin, the `steps` values from it on: targets in `fit`, or the weather."""
        return np.lib.stride_tricks.sliding_window_view(values, steps)[origins]

    def until(self, day: int) -> "Site":
        """The site as it was known at the start of `day`, with the weather as forecast at the gates."""
        runs, length = self.weather_runs, (day + HORIZON_DAYS) * self.steps_per_day
        weather = {**self.weather, **(runs.at_gates if runs else {})}

        def cut(values: np.ndarray) -> np.ndarray:
            return run_on(values[: day * self.steps_per_day], self.steps_per_day)

        def over(sessions: np.ndarray) -> np.ndarray:
            """Of sessions from later years, the first few stand in."""
            count = np.searchsorted(sessions[1], self.wall_clock[day * self.steps_per_day].timestamp())
            return sessions[:, : count or 1 + sessions.shape[1] // 10]

        return replace(
            self,
            days=day,
            invented=self.invented[:day],
            load_kw=cut(self.load_kw),
            pv_kw=cut(self.pv_kw),
            weather={name: cut(values) for name, values in weather.items()},
            weather_runs=runs and runs.until(day * self.steps_per_day, length),
            prices={name: cut(values) for name, values in self.prices.items()},
            extras={name: cut(values) for name, values in self.extras.items()},
            meters={name: cut(values) for name, values in self.meters.items()},
            meters_pv={name: cut(values) for name, values in self.meters_pv.items()},
            sessions={name: over(rows) for name, rows in self.sessions.items()},
            place={name: values[:length] for name, values in self.place.items()},
            wall_clock=self.wall_clock[:length],
            period_stops={name: stops[:length] for name, stops in self.period_stops.items()},
        )

    def of_meter(self, name: str) -> "Site":
        """One of `meters` as a site of its own."""
        pv_kw = self.meters_pv[name]
        return replace(
            self, load_kw=self.meters[name] + pv_kw, pv_kw=pv_kw, meters={}, meters_pv={}, source=name
        )

    def frame(self, first: int, stop: int) -> pd.DataFrame:
        """A copy of the intervals from `first` up to `stop`."""
        columns = {
            "load_kw": self.load_kw,
            "pv_kw": self.pv_kw,
            "prosumption_kw": self.prosumption_kw,
            **self.weather,
            **self.prices,
            **self.extras,
        }
        return pd.DataFrame({k: v[first:stop].copy() for k, v in columns.items()}, self.time[first:stop])


def curtailable(pv_kw: np.ndarray, prosumption_kw: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(pv_kw, -prosumption_kw), 0)


def values_at(values: np.ndarray, intervals: np.ndarray, steps_per_day: int) -> np.ndarray:
    """Before the start of the data, the first day repeats."""
    return np.asarray(values[np.where(intervals < 0, intervals % steps_per_day, intervals)])


def run_on(values: np.ndarray, steps_per_day: int) -> np.ndarray:
    """`values`, followed by `HORIZON_DAYS` repeats of their last day."""
    return np.concatenate([values, np.tile(values[-steps_per_day:], HORIZON_DAYS)])
