"""The parts of an observation that no action changes, worked out once for all episodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.compiled import Record, record
from dfenv.data.splits import measured_runs
from dfenv.envs.interface import smooth_shapes
from dfenv.envs.layout import BOUND, FEATURES, SETTLEMENT
from dfenv.forecasts.smoothing import delay, trailing_mean
from dfenv.recipes.recipe import Store
from dfenv.simulation.case import Case, Scaling
from dfenv.simulation.plant import packed

SPREAD_HALF_LIFE_DAYS = 14
_NOW = ("import_price", "export_price", "imbalance_price")
_ABSENT = packed([Store(capacity_kwh=0.0, charge_kw=0.0)], 0)[0]
"""Stands in at a site that lacks the first store of the others."""

SITE = np.dtype(
    [
        ("series_start", np.int64),  # where the site's series begins in that of all sites
        ("day_shift", np.int64),  # added to a day of the site, gives its day in the other tables
        ("first_start", np.int64),  # its rows in `Tables.starts`
        ("start_count", np.int64),
        ("scale_kw", np.float64),
        ("peak_kw", np.float64),
        ("price_scale", np.float64),
        ("initial_fraction", np.float64),
        ("fine", np.float64),  # the mean on the training days, before the factor
        ("start_seconds", np.float64),  # since 1970
    ]
)


class Tables(NamedTuple):
    """One or more sites, one after another."""

    sites: np.ndarray
    starts: np.ndarray
    """The days on which an episode may begin."""
    stops: np.ndarray
    """For each day, the day after the last that an episode from it may reach."""
    firsts: np.ndarray
    """For each day, its first interval."""
    plants: np.ndarray
    series: np.ndarray
    stores: np.ndarray
    columns: np.ndarray
    """Beside `series`, those numbers of the stores that vary."""
    features: np.ndarray
    """For each interval, the scaled `FEATURES`."""
    forecasts: np.ndarray
    """For each hour, the scaled forecast of the next 25."""
    gate_forecasts_kw: np.ndarray
    """For each day, the forecast at gate closure, laid over that day and the next."""
    prices: np.ndarray
    """For each hour where prices wait to be known, the scaled import and export prices of the next 49."""
    extras: np.ndarray
    """For each interval, the scaled entries that `layout.extras` names."""
    shapes: np.ndarray
    """Those of a smooth schedule, the same for all sites."""


def build_tables(
    cases: Sequence[Case], days: Sequence[range], episode_days: int, scaling: Scaling | None
) -> Tables:
    """The tables for episodes within the given days of each case, by default in its own scaling."""
    parts, series_start, table_day, first_start = [], 0, 0, 0
    stores, width = (
        max(len(case.stores) for case in cases),
        max(case.store_columns.shape[1] for case in cases),
    )
    for case, delivered in zip(cases, days, strict=True):
        # An episode opens on the day before its first, and its last observation is from the day after.
        seen = range(delivered.start - 1, delivered.stop + 1)
        runs, stops = measured_runs(case.site, delivered), np.zeros(len(seen), np.int64)
        for run in runs:
            stops[run.start - seen.start : run.stop - seen.start] = run.stop
        starts = [
            day
            for run in runs
            for day in (
                run[: len(run) - episode_days + 1]
                if len(run) >= episode_days > 0
                else run[: not episode_days]
            )
        ]
        site = _site(
            case,
            scaling or case.scaling,
            range(first_start, first_start + len(starts)),
            series_start,
            table_day - seen.start,
        )
        parts.append(
            (
                np.array([site]),
                np.array(starts),
                stops,
                case.calendar.starts[seen.start : seen.stop],
                case.plants,
                case.series,
                np.concatenate(
                    [np.repeat(_ABSENT, stores - len(case.stores)), case.store_records], dtype=_ABSENT.dtype
                )[None],
                np.pad(case.store_columns, ((0, 0), (0, width - case.store_columns.shape[1]))),
                *_observed(case, scaling or case.scaling, seen),
                *_prices(case, scaling or case.scaling, seen, any(map(_awaits_prices, cases))),
            )
        )
        first_start += len(starts)
        series_start, table_day = series_start + len(case.series), table_day + len(seen)
    columns = (np.concatenate(column, dtype=column[0].dtype) for column in zip(*parts, strict=True))
    return Tables._make((*columns, smooth_shapes(cases[0].steps_per_day)))


def _site(case: Case, scaling: Scaling, starts: range, series_start: int, day_shift: int) -> Record:
    return record(
        SITE,
        series_start=series_start,
        day_shift=day_shift,
        first_start=starts.start,
        start_count=len(starts),
        scale_kw=scaling.scale_kw,
        peak_kw=scaling.peak_kw,
        price_scale=scaling.price_scale,
        fine=np.abs(case.series["imbalance_price"][: case.splits.train.stop * case.steps_per_day]).mean(),
        start_seconds=case.site.start.timestamp(),
        initial_fraction=case.scenario.battery.initial_fraction,
    )


def _observed(case: Case, scaling: Scaling, days: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    steps, hour = case.steps_per_day, case.steps_per_day // 24
    first, stop = days.start * steps, days.stop * steps
    hourly_kw = case.forecasts.predict(np.arange(first, stop, hour), steps + hour)
    calendar, gate_kw = case.calendar, np.zeros((days.stop, 2 * steps + hour))
    gates, starts = calendar.gates[: days.stop], calendar.starts[: days.stop]
    for gate in np.unique((gates - starts)[1:]):
        own = 1 + np.flatnonzero((gates - starts)[1:] == gate)
        width = (calendar.starts[own + 2] - starts[own]).max()
        gate_kw[own, gate:width] = case.forecasts.predict(gates[own], width - gate)

    actual_kw = case.site.prosumption_kw[:stop]
    # The error of the forecast on which each day was committed. The first two days had none.
    day_ahead_error_kw, later = np.zeros(stop), np.arange(2 * steps, stop)
    before = calendar.days[later] - 1
    day_ahead_error_kw[later] = actual_kw[later] - gate_kw[before, later - starts[before]]
    hourly_error_kw = np.zeros(stop)
    hourly_error_kw[first:] = actual_kw[first:] - hourly_kw[:, :hour].ravel()

    def spread(error_kw: np.ndarray) -> np.ndarray:
        squares = pd.Series(error_kw[2 * steps :] ** 2).ewm(halflife=SPREAD_HALF_LIFE_DAYS * steps).mean()
        return np.concatenate([np.zeros(2 * steps), np.sqrt(squares)])

    measured_kw = {
        "last": actual_kw,
        "week_mean": trailing_mean(actual_kw, 7 * steps),
        "last_error": hourly_error_kw,
        "recent_error": trailing_mean(day_ahead_error_kw, 6 * hour),
        "power_spread": spread(day_ahead_error_kw),
        "energy_spread": spread(trailing_mean(day_ahead_error_kw, steps)),
    }
    clock, coming = (
        case.site.wall_clock[:stop],
        case.prices.ahead(case.series, np.arange(first, stop), 1, *_NOW),
    )
    day_angle = 2 * np.pi * calendar.slots[:stop] / steps
    year_angle = 2 * np.pi * clock.day_of_year.to_numpy() / 365.25
    columns = {
        **{name: delay(values, 1) / scaling.scale_kw for name, values in measured_kw.items()},
        **{
            name: np.pad(prices[:, 0], (first, 0)) / scaling.price_scale
            for name, prices in zip(_NOW, coming, strict=True)
        },
        "current": actual_kw / scaling.scale_kw * case.scenario.control.observe_current,
        "hour_sin": np.sin(day_angle),
        "hour_cos": np.cos(day_angle),
        "season_sin": np.sin(year_angle),
        "season_cos": np.cos(year_angle),
        "weekend": clock.day_of_week >= 5,
        "weekend_tomorrow": clock.day_of_week.isin([4, 5]),
    }
    features = np.transpose([columns[name][first:] for name in FEATURES])
    return _clipped(features), _clipped(hourly_kw / scaling.scale_kw), gate_kw[days.start :]


def _awaits_prices(case: Case) -> bool:
    return bool(case.prices.rows.keys() & _NOW[:2])


def _prices(case: Case, scaling: Scaling, days: range, awaited: bool) -> tuple[np.ndarray, np.ndarray]:
    steps, book, series = case.steps_per_day, case.prices, case.series
    origins, hour = np.arange(days.start * steps, days.stop * steps), steps // 24
    windows = [
        _clipped(
            np.stack(book.ahead(series, part, 2 * steps + hour, *_NOW[:2]), axis=1) / scaling.price_scale
        )
        for part in np.array_split(origins[::hour] if awaited else origins[:0], 1 + len(days) // 100)
    ]
    return np.concatenate(windows), _clipped(_extras(case, scaling, origins))


def _extras(case: Case, scaling: Scaling, origins: np.ndarray) -> np.ndarray:
    columns = [np.empty((len(origins), 0))]
    if case.scenario.market.settles:
        for key in SETTLEMENT[2:]:
            known = case.prices.known_until(key)
            stops = origins if known is None else np.minimum(known[origins], origins)
            columns.append(case.series[key][stops - 1] / scaling.price_scale)
        columns += [
            each / scaling.price_scale for each in case.prices.ahead(case.series, origins, 1, *SETTLEMENT[2:])
        ]
    if case.lowering:
        columns.append(case.lowering.flags(origins))
    columns += [values[origins] for store in case.stores.values() for values in store.shown.values()]
    return np.column_stack(columns)


def _clipped(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.clip(values, -BOUND, BOUND), dtype=np.float32)
