"""A day's schedule, as `dfenv plan` wrote it or as a user gives it."""

import datetime as dt
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.calendar import market_product_stops
from dfenv.data.clock import seconds
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.forecasts.forecast_file import as_header, read_seconds, read_table
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case

MOST_POWER_RATIO = 30
"""A power so many times the site's peak, or its battery's rating, is in another unit."""


class Position(NamedTuple):
    """What is committed for one day, by interval."""

    day_ahead_kw: np.ndarray | None
    """None before its gate."""
    markets_kw: dict[str, np.ndarray]
    """What each trade bought, and what is sold of each reserve."""


class Schedule(NamedTuple):
    powers_kw: np.ndarray
    """After the trades of `markets_kw`. All NaN if only reserves are sold so far."""
    stamps: np.ndarray | None
    """In seconds since 1970; unless they are `zoned`, on the site's wall clock."""
    zoned: bool
    date: dt.date | None
    markets_kw: dict[str, np.ndarray]

    def position(self, case: Case, day: int, now: int) -> Position:
        span, scenario = case.calendar.span(range(day, day + 1)), case.scenario
        place = case.site, span, case.calendar.slots[span], max(now - span.start, 0)
        markets_kw = {name: self._replace(powers_kw=own)._on(*place) for name, own in self.markets_kw.items()}
        for name in markets_kw.keys() & scenario.reserves.keys():
            _check_reserve(name, markets_kw[name][place[-1] :], case, span.start + place[-1])
        if np.isnan(self.powers_kw).all():
            return Position(None, markets_kw)
        trades_kw = [own for name, own in markets_kw.items() if name in scenario.trades]
        last_kw, most_kw = self._on(*place), most_credible_kw(case)
        for size_kw in (np.abs(own).max() for own in (last_kw, last_kw - sum(trades_kw))):
            check_power(f"The schedule reaches {size_kw:g}", size_kw, most_kw)
        for size_kw in (np.abs(own).max() for own in trades_kw):  # a trade may turn the schedule round
            check_power(f"A trade of the schedule reaches {size_kw:g}", size_kw, 2 * most_kw)
        return Position(last_kw - sum(trades_kw), markets_kw)

    def _on(self, site: Site, day: slice, slots: np.ndarray, gate: int) -> np.ndarray:
        """The power in each interval of `day`. Those before its `gate` are over, and may be missing."""
        if self.stamps is None:
            if len(self.powers_kw) not in (len(slots), site.steps_per_day):
                raise InputError(f"The schedule needs {len(slots)} values, and has {len(self.powers_kw)}.")
            return self.powers_kw if len(self.powers_kw) == len(slots) else self.powers_kw[slots]
        time = site.time[day] if self.zoned or not site.start.tz else site.wall_clock[day].tz_localize(None)
        if np.array_equal(self.stamps, seconds(time)):  # only its order tells a repeated hour apart
            return self.powers_kw
        given, step = pd.Series(self.powers_kw, self.stamps).groupby(level=0).first(), 60 * site.step_minutes
        own = int(np.diff(given.index).min()) if len(given) > 1 else step  # an hour's value holds through it
        found = given.reindex(seconds(time), method="ffill", tolerance=own - 1 if own <= 3600 else 0)
        for missing in site.wall_clock[day][gate:][found.iloc[gate:].isna()][:1]:
            raise InputError(
                f"The schedule has no value for {missing:%Y-%m-%d %H:%M}. Give one for each interval of "
                f"{site.step_minutes} minutes."
            )
        if np.any(np.diff(np.unique(self.stamps)) < 60 * site.step_minutes):
            raise InputError(
                f"The schedule has a step below {site.step_minutes} minutes. Set time.step_minutes."
            )
        return np.asarray(found.fillna(0))


def most_credible_kw(case: Case) -> float:
    """The largest power that a user may tell of this site."""
    site, stores_kw = case.site, sum(np.max(store.charge_kw) for store in case.stores.values())
    sizes_kw = np.abs(site.load_kw).max(), site.pv_kw.max(), case.scenario.battery.power_kw, stores_kw
    return MOST_POWER_RATIO * float(max(sizes_kw))


def check_power(said: str, size_kw: float, most_kw: float) -> None:
    if size_kw > most_kw > 0:
        raise InputError(f"{said}, far beyond the site's history. Give the interval's mean in kW.")


def _check_reserve(name: str, sold_kw: np.ndarray, case: Case, first: int) -> None:
    reserve = case.scenario.reserves[name]
    most_kw = case.scenario.battery.power_kw / reserve.power_margin
    for wrong_kw in sold_kw[(sold_kw < 0) | (sold_kw > 1.001 * most_kw)][:1]:
        raise InputError(
            f"The schedule's {name}_kw has {wrong_kw:g}, and this battery can sell from 0 to {most_kw:g} kW."
        )
    stops = market_product_stops(reserve, case.site, case.calendar)[first:][: len(sold_kw)]
    for step in np.flatnonzero((np.diff(stops) == 0) & (np.abs(np.diff(sold_kw)) > 1e-3 * most_kw))[:1]:
        time = case.site.wall_clock[first + step + 1]
        raise InputError(
            f"The schedule's {name}_kw changes at {time:%H:%M}, within a block. "
            f"Give one amount for each block of {reserve.block_hours:g} hours."
        )


def read_schedule(given: Any, scenario: Scenario) -> Schedule:
    """From a file, a table or a series with `time`, `schedule_kw` and each market's; or from bare numbers."""
    place = str(given) if isinstance(given, str | os.PathLike) else "The schedule"
    table = _table(given, place, [f"{name}_kw" for name in scenario.markets])
    markets_kw = {
        name: _numbers(table[column] if market.gate else table[column].where(table[column].notna(), 0), place)
        for name, market in scenario.markets.items()
        for column in table.columns.intersection([f"{name}_kw", as_header(f"{name}_kw")])
        if table[column].notna().any()
    }
    only_reserves = bool(markets_kw) and markets_kw.keys() <= scenario.reserves.keys()
    if table.empty or not ("schedule_kw" in table or only_reserves):
        raise InputError(
            f"{place} needs rows with the columns time and schedule_kw, as dfenv plan writes them."
        )
    to_come = only_reserves and table.filter(["schedule_kw"]).isna().all(axis=None)
    powers_kw = np.full(len(table), np.nan) if to_come else _numbers(table["schedule_kw"], place)
    if "time" not in table:
        return Schedule(powers_kw, None, False, None, markets_kw)
    stamps, zoned = read_seconds(table["time"], place)
    date = pd.Timestamp(str(table["time"].iloc[len(table) // 2])).date()
    return Schedule(powers_kw, stamps, zoned, date, markets_kw)


def _numbers(column: pd.Series, place: str) -> np.ndarray:
    powers_kw = pd.to_numeric(column, errors="coerce").to_numpy(float)
    for row in np.flatnonzero(~np.isfinite(powers_kw))[:1]:
        raise InputError(f"{place}: data row {row + 1} has a {column.name} that is no number.")
    return np.asarray(powers_kw)


def _table(given: Any, place: str, optional: list[str]) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        if Path(given).suffix.lower() != ".json":
            return read_table(Path(given))
        try:
            document = json.loads(Path(given).read_bytes())
            names = "time", "schedule_kw", *(name for name in optional if name in document)
            return pd.DataFrame({name: document[name] for name in names})
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{place} is not what dfenv plan --json prints ({error}).") from error
    table = given if isinstance(given, pd.DataFrame) else pd.Series(given).rename("schedule_kw").to_frame()
    return table.rename_axis("time").reset_index() if isinstance(table.index, pd.DatetimeIndex) else table
