"""Ridge regression on the recent past, the calendar and the weather."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.errors import InputError
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.smoothing import (
    delay,
    same_time_mean,
    signature,
    total,
    trailing_mean,
    trailing_mean_after,
)
from dfenv.plugins import number

FEWEST_DAYS = 13
_TOTALS_KEPT = 8
INPUT_DAYS = 7
"""The first stage reads running summaries from up to so many days before."""
NEIGHBOUR_WEIGHT = 0.5
"""What each hour's regression takes from the data of the two hours beside it."""


class Profiles(NamedTuple):
    """The first stage's view of some days of one site."""

    site: Site
    span: range
    """The intervals that were worked out."""
    prosumption_kw: np.ndarray
    """For each interval, as predicted one, two and three days before it."""
    surprises_kw: np.ndarray
    """For each origin, the latest errors of the one-day predictions."""
    first: int
    """The interval at which both arrays begin."""

    def ahead(self, origins: np.ndarray, steps: int) -> np.ndarray:
        lead, places = np.arange(steps), origins - self.first
        return np.asarray(self.prosumption_kw[lead // self.site.steps_per_day, places[:, None] + lead])


class Linear(Forecaster):
    """Ridge regression on the recent past, the calendar and the weather.

    The first stage predicts load and PV apart, from what was known one, two or three whole days earlier,
    with one regression for each hour of the day. The second corrects their difference by its latest
    errors, with one regression for each hour of issue and lead time. All the regressions of a stage
    share their sums of squares, which is why they are solved here and not one by one in a library.

    `ridge` is the penalty on standardised weights, in samples.
    """

    uses_seed = False
    _before: Mapping[tuple, list[float]] = {}

    def __init__(self, ridge: float = 50.0) -> None:
        self.ridge = number("ridge", ridge, 1e-6, 1e9)
        self._profiles: Profiles | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_before"} | {"_profiles": None}

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        if (days := np.sum(~site.invented)) < FEWEST_DAYS:
            raise InputError(
                f"Too little data: {site.source} has {days + 1} days before the test, and the linear "
                f'forecaster needs {FEWEST_DAYS + 1}. Give a month or more, or use "persistence".'
            )
        day, steps = site.steps_per_day, HORIZON_DAYS * site.steps_per_day
        targets = targets & (np.arange(len(targets)) >= steps)
        self._seasonal = bool(days >= 360)
        levels = [0, 0.1, 0.35, 0.8, 0.95, 1]
        self._knots = {name: np.quantile(values[targets], levels) for name, values in site.weather.items()}

        self._weights, fitted, span = [], [], range(len(site.load_kw))
        for measured, features in self._features(site, span):
            self._weights.append(_fit_by_hour(features, measured, targets, day, self.ridge))
            fitted.append(_apply_by_hour(features, self._weights[-1], day))
        profiles = _combine(site, span, fitted, [0.0, 0.0])

        self._corrections = np.zeros((24, profiles.surprises_kw.shape[1], steps))
        for hour in range(24):
            origins = np.arange(hour * day // 24, site.days * day, day)
            origins = origins[targets[origins]]
            errors = site.ahead(site.prosumption_kw, origins, steps) - profiles.ahead(origins, steps)
            errors *= site.ahead(targets, origins, steps)
            inputs = profiles.surprises_kw[origins]
            penalty = self.ridge * np.diag(np.mean(inputs**2, axis=0) + 1e-12)
            self._corrections[hour] = np.linalg.solve(inputs.T @ inputs + penalty, inputs.T @ errors)
        self._profiles, self._before = None, {}

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        day, span = site.steps_per_day, _needed_for(site, origins)
        if self._profiles is None or self._profiles.site is not site or self._profiles.span != span:
            self._profiles = _combine(
                site, span, self._first_stage(site, span), self._errors_before(site, span)
            )
        mean_kw = self._profiles.ahead(origins, steps)
        hours = origins % day * 24 // day
        for hour in np.unique(hours):
            surprises = self._profiles.surprises_kw[origins[hours == hour] - self._profiles.first]
            # Unlike BLAS, einsum rounds each row the same way in a batch of any size.
            mean_kw[hours == hour] += np.einsum("of,fs->os", surprises, self._corrections[hour, :, :steps])
        return mean_kw

    def _first_stage(self, site: Site, span: range) -> list[np.ndarray]:
        pairs = zip(self._features(site, span), self._weights, strict=True)
        return [_apply_by_hour(features, weights, site.steps_per_day) for (_, features), weights in pairs]

    def _errors_before(self, site: Site, span: range) -> list[float]:
        """The totals of the errors in load and in PV, up to where those of `span` have all their inputs."""
        if not span.start:
            return [0.0, 0.0]
        stop, day = span.start + INPUT_DAYS * site.steps_per_day, site.steps_per_day
        key = tuple(
            signature(each[: stop + day]) for each in (site.load_kw, site.pv_kw, *site.weather.values())
        )
        if key not in self._before:
            errors_kw = _errors(site, range(stop + day), self._first_stage(site, range(stop + day)))[2]
            latest = list(self._before.items())[-_TOTALS_KEPT:]
            self._before = {**dict(latest), key: [total(each[:stop]) for each in errors_kw]}
        return self._before[key]

    def _features(self, site: Site, span: range) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Load and then PV, each with its features for every age in days. The first feature is 1."""
        day, hour, (first, stop) = site.steps_per_day, site.steps_per_day // 24, (span.start, span.stop)
        known = [np.ones(len(span))]
        known += [each[first:stop] for each in (*site.seasons * self._seasonal, *site.place.values())]
        usual_weather = []
        for name, (lowest, *knots, highest) in self._knots.items():
            values = np.clip(site.weather[name][:stop], lowest, highest)
            daily, around = (trailing_mean(values, steps, first) for steps in (day, 3 * hour))
            known += [values := values[first:], daily, np.roll(around, -hour)]
            known += [np.minimum(values, knot) for knot in knots[:2]]
            known += [np.maximum(values, knot) for knot in knots[2:]]
            runs = site.weather_runs  # a layer's distant past is stale
            values = (runs.at_start if runs and name in runs.names else site.weather)[name]
            values = np.clip(values[:stop], lowest, highest)
            usual_weather += [same_time_mean(values, day, memory, first) for memory in (5, 25)]
        for measured, own, past in _history(site.without_weather, span):
            for age in range(1, HORIZON_DAYS + 1):
                yield measured, [*known, *own, *(delay(x, age * day, day) for x in past + usual_weather)]


def _needed_for(site: Site, origins: np.ndarray) -> range:
    """All intervals; or of a live site, whole days from the oldest input to the end of the horizon."""
    day, stop = site.steps_per_day, len(site.load_kw)
    if not site.live:
        return range(stop)
    first_day, stop_day = origins.min() // day - INPUT_DAYS - 3, origins.max() // day + HORIZON_DAYS + 2
    return range(max(first_day * day, 0), min(stop_day * day, stop))


@lru_cache(maxsize=1)  # the copies of a cross-fit all see the same site
def _history(site: Site, span: range) -> list[tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]]:
    """Load and then PV, each with what is known of an interval in advance, and with summaries of its past."""
    day, (first, stop) = site.steps_per_day, (span.start, span.stop)
    weekday, load_kw, pv_kw = (
        site.wall_clock[first:stop].day_of_week.to_numpy(),
        site.load_kw[:stop],
        site.pv_kw[:stop],
    )
    habits = [weekday == 5, weekday == 6, delay(same_time_mean(load_kw, 7 * day, 8, first), 7 * day, day)]

    def past(measured: np.ndarray) -> list[np.ndarray]:
        recent = [trailing_mean(measured, steps, first) for steps in (day // 24, day, 7 * day)]
        return recent + [same_time_mean(measured, day, memory, first) for memory in (5, 25)]

    return [(load_kw[first:], habits, past(load_kw)), (pv_kw[first:], [], past(pv_kw))]


def _fit_by_hour(
    features: list[np.ndarray], measured: np.ndarray, targets: np.ndarray, day: int, ridge: float
) -> np.ndarray:
    """Ridge weights for each hour of the day, with an intercept that is not penalised."""
    by_hour = np.arange(len(measured)).reshape(-1, 24, day // 24).swapaxes(0, 1).reshape(24, -1)
    chosen = targets[by_hour].any(axis=0)
    by_hour, flags = by_hour[:, chosen], targets[by_hour[:, chosen]]
    rows = np.empty((24, len(features) + 1, by_hour.shape[1]))
    for place, values in enumerate([*features, measured]):
        np.multiply(values[by_hour], flags, out=rows[:, place])
    gram = rows @ rows.transpose(0, 2, 1)
    count = gram[:, :1, :1]
    mean = gram[:, :1] / count
    scatter = gram - count * mean.transpose(0, 2, 1) * mean
    scatter += NEIGHBOUR_WEIGHT * (np.roll(scatter, 1, axis=0) + np.roll(scatter, -1, axis=0))
    inputs = scatter[:, 1:-1, 1:-1]
    variance = np.diagonal(inputs, axis1=1, axis2=2) / count[:, 0]
    # A feature that hardly varies at this hour, such as sunshine at dawn, must not get a huge weight.
    variance = variance + 0.1 * variance.mean(axis=0) + 1e-9
    penalty = ridge * variance[:, None] * np.eye(variance.shape[1])
    slopes = np.linalg.solve(inputs + penalty, scatter[:, 1:-1, -1:])
    intercept = mean[:, :, -1:] - mean[:, :, 1:-1] @ slopes
    return np.concatenate([intercept, slopes], axis=1)[:, :, 0]


def _apply_by_hour(features: list[np.ndarray], weights: np.ndarray, day: int) -> np.ndarray:
    total = np.zeros((len(features[0]) // day, day))
    for values, weight in zip(features, np.repeat(weights.T, day // 24, axis=1), strict=True):
        total += values.reshape(-1, day) * weight
    return total.ravel()


def _errors(
    site: Site, span: range, fitted: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The predictions of load and of PV, and the errors of those from one day before."""
    load_kw, pv_kw = np.reshape(fitted, (2, HORIZON_DAYS, -1))
    pv_kw, own = np.maximum(pv_kw, 0), slice(span.start, span.stop)
    return load_kw, pv_kw, [site.load_kw[own] - load_kw[0], site.pv_kw[own] - pv_kw[0]]


def _combine(site: Site, span: range, fitted: list[np.ndarray], before: list[float]) -> Profiles:
    load_kw, pv_kw, errors_kw = _errors(site, span, fitted)
    hour, skipped = site.steps_per_day // 24, INPUT_DAYS * site.steps_per_day * bool(span.start)
    surprises = [
        delay(trailing_mean_after(error[skipped:], steps, span.start + skipped, earlier), 1)
        for error, earlier in zip(errors_kw, before, strict=True)
        for steps in (1, 3 * hour, 12 * hour)
    ]
    return Profiles(site, span, (load_kw - pv_kw)[:, skipped:], np.transpose(surprises), span.start + skipped)
