"""Inputs for learning forecasters: one row for each origin, or one for each interval to be predicted."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.data.weather_runs import LAYER_DAYS
from dfenv.errors import InputError
from dfenv.forecasts.layers import standardiser
from dfenv.forecasts.smoothing import delay, same_time_mean, trailing_mean

HORIZON_HOURS = 24 * HORIZON_DAYS
_CLOCK_COLUMNS = 9
DATE_COLUMNS = slice(6, _CLOCK_COLUMNS + 2)
"""Those of `calendar` for the day of the week and the season."""


def learnable_origins(site: Site, targets: np.ndarray, name: str, every: int = 1) -> np.ndarray:
    """The origins, from the second day on, whose whole horizon is flagged."""
    steps = HORIZON_DAYS * site.steps_per_day
    origins = np.arange(site.steps_per_day, site.days * site.steps_per_day, every)
    flagged = np.append(0, np.cumsum(targets))
    origins = origins[flagged[origins + steps] - flagged[origins] == steps]
    if len(origins) * every < 2 * site.steps_per_day:
        raise InputError(
            f"Too little data: {site.source} has {site.days + 1} days before the test, too few for {name}. "
            "Give three months or more."
        )
    return origins


def by_day(site: Site, values: np.ndarray) -> np.ndarray:
    """The last axis as the site's days and their intervals, without the days that run on."""
    return values[..., : site.days * site.steps_per_day].reshape(*values.shape[:-1], site.days, -1)


def flagged_days(site: Site, targets: np.ndarray) -> np.ndarray:
    """For each day of the site, whether all of it is flagged."""
    return np.asarray(by_day(site, targets).all(axis=1))


def validation_flags(site: Site, intervals: np.ndarray) -> np.ndarray:
    """Every fifth week, for early stopping; with too few weeks, the last fifth."""
    flags = intervals // (7 * site.steps_per_day) % 5 == 4
    return np.asarray(flags if 0.1 < flags.mean() < 0.4 else intervals > np.quantile(intervals, 0.8))


def calendar(site: Site) -> np.ndarray:
    """For each interval: the time of day, the day of the week, the season, and what the place adds."""
    return _calendar(site.without_weather)


@lru_cache(maxsize=2)
def _calendar(site: Site) -> np.ndarray:
    clock = site.wall_clock
    angle = 2 * np.pi * (clock.hour + clock.minute / 60).to_numpy() / 24
    weekday = clock.day_of_week.to_numpy()
    columns = [wave(turns * angle) for turns in (1, 2, 3) for wave in (np.sin, np.cos)]
    columns += [np.sin(2 * np.pi * weekday / 7), np.cos(2 * np.pi * weekday / 7), weekday >= 5]
    return np.transpose([*columns, *site.seasons[:2], *site.place.values()]).astype(np.float32)


def known_ahead(site: Site) -> np.ndarray:
    """For each interval, the calendar and the weather."""
    return np.column_stack([calendar(site), *site.weather.values()]).astype(np.float32)


def input_standardiser(site: Site, known: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For columns that begin with `known_ahead`'s. With less than a year, the season would only mislead."""
    by = standardiser(known[targets])
    if np.sum(~site.invented) < 360:
        by[1, _CLOCK_COLUMNS : _CLOCK_COLUMNS + 2] = np.inf
    return by


def hourly_ahead(site: Site, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The mean of each hour of the horizon."""
    return np.asarray(
        site.ahead(values, origins, HORIZON_DAYS * site.steps_per_day)
        .reshape(len(origins), HORIZON_HOURS, -1)
        .mean(axis=2)
    )


def hour_of(site: Site, steps: int) -> np.ndarray:
    """For each step of a forecast, the hour of the horizon that it lies in."""
    return np.arange(steps) * 24 // site.steps_per_day


def origin_rows(site: Site, origins: np.ndarray) -> np.ndarray:
    """Werling's inputs: the last week hour by hour, the calendar, and the weather over the horizon."""
    week_kw = site.past(site.prosumption_kw, origins, 7 * site.steps_per_day).reshape(len(origins), 168, -1)
    ahead = [calendar(site)[origins + days * site.steps_per_day] for days in (0, 1)]
    weather = [hourly_ahead(site, values, origins) for values in site.weather.values()]
    return np.column_stack([week_kw.mean(axis=2), *ahead, *weather]).astype(np.float32)


def interval_rows(site: Site, origins: np.ndarray, leads: np.ndarray, scale_kw: float = 1.0) -> np.ndarray:
    """A row for each pair of an origin and a lead, in intervals. Powers are divided by `scale_kw`.

    The columns that mean the same at every site come first; then the season, the place and the weather.
    """
    (weekly, daily, latest), day = _summaries(site.without_weather), site.steps_per_day
    local = _weather_summaries(site)
    target, hours = origins + leads, leads * site.hours
    fresh, recent = np.exp(-hours / 3)[:, None], latest[origins - 1]
    # The latest measured interval at the target's time of day.
    before = np.maximum(target - (leads // day + 1) * day, 0)
    powers = np.column_stack([weekly[target], daily[before], recent, fresh * recent[:, :4]]) / scale_kw
    known = calendar(site)[target]
    columns = [known[:, :_CLOCK_COLUMNS], powers, fresh, hours / 24, known[:, _CLOCK_COLUMNS:], local[target]]
    return np.column_stack(columns).astype(np.float32)


def in_batches(predict: Callable[[np.ndarray], np.ndarray], origins: np.ndarray, most: float) -> np.ndarray:
    """`predict` for at most so many origins at a time, which bounds its memory."""
    parts = np.array_split(origins, min(1 + int(len(origins) // most), len(origins)))
    return np.concatenate([np.array(predict(part), float) for part in parts])


def every_pair(origins: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(origins, steps), np.tile(np.arange(steps), len(origins))


def sample_pairs(
    site: Site, targets: np.ndarray, count: int, seed: int, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """About `count` origins and leads with a flagged target, the shorter leads more often."""
    day, random = site.steps_per_day, np.random.default_rng(seed)
    learnable_origins(site, targets, name)
    flagged = np.flatnonzero(targets[day:]) + day
    intervals = np.resize(random.permutation(flagged), min(count, 8 * len(flagged)))
    leads = (HORIZON_DAYS * day * random.random(len(intervals)) ** 1.5).astype(int)
    origins = np.maximum(intervals - leads, day)
    return origins, intervals - origins


@lru_cache(maxsize=2)
def _summaries(site: Site) -> list[np.ndarray]:
    """For each interval: its past weeks, the past of its time of day, and the state at its end."""
    day = site.steps_per_day
    hour = day // 24
    usual = {
        name: same_time_mean(values, day, 10) for name, values in (("load", site.load_kw), ("pv", site.pv_kw))
    }
    loads, pvs = (
        pd.DataFrame(each.reshape(-1, day)).rolling(days, min_periods=1)
        for each, days in ((site.load_kw, 28), (site.pv_kw, 14))
    )
    daily = [site.pv_kw, *usual.values(), *(each.to_numpy().ravel() for each in (pvs.max(), pvs.median()))]
    daily += [delay(site.load_kw, days * day, day) for days in (0, 1, 2)]
    daily += [same_time_mean(site.load_kw, day, memory) for memory in (3, 50)]
    daily += [loads.quantile(level).to_numpy().ravel() for level in (0.1, 0.3, 0.5, 0.7, 0.9)]
    daily += [same_time_mean(np.abs(site.load_kw - usual["load"]), day, 15)]
    # The hours on either side. The later one is a day older, as its latest value may lie after the origin.
    daily += [
        delay(each, steps, day) for each in (usual["load"], site.load_kw) for steps in (hour, day - hour)
    ]
    surprises = [
        values - delay(usual[name], day, day) for name, values in (("load", site.load_kw), ("pv", site.pv_kw))
    ]
    latest = [trailing_mean(values, steps) for steps in (1, 3 * hour, day) for values in surprises]
    latest += [trailing_mean(site.load_kw, steps) for steps in (6 * hour, day, 7 * day)]
    latest += [trailing_mean(site.load_kw, 28 * day), trailing_mean(np.abs(surprises[0]), 3 * day)]
    latest += [trailing_mean(np.abs(np.diff(site.load_kw, prepend=site.load_kw[0])), day)]
    weekly = [delay(same_time_mean(site.load_kw, 7 * day, weeks), 7 * day, day) for weeks in (2, 12)]
    return [_columns(each, site) for each in (weekly, daily, latest)]


@lru_cache(maxsize=LAYER_DAYS + 1)
def _weather_summaries(site: Site) -> np.ndarray:
    """For each interval: the weather, its mean over the day around, and how unusual it is."""
    day = site.steps_per_day
    summaries = [
        each
        for values in site.weather.values()
        for each in (values, uniform_filter1d(values, day), values - same_time_mean(values, day, 10))
    ]
    return _columns(summaries, site)


def _columns(series: list[np.ndarray], site: Site) -> np.ndarray:
    return np.array(series, np.float32).reshape(-1, len(site.load_kw)).T.copy()
