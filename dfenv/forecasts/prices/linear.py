"""Ridge regressions for day-ahead prices and for spreads."""

from typing import NamedTuple

import numpy as np

from dfenv.data.site import HORIZON_DAYS, values_at
from dfenv.forecasts.prices.forecaster import PriceForecaster, PriceSeries
from dfenv.forecasts.smoothing import carried, same_time_mean, total, trailing_mean, trailing_mean_after

KINDS_OF_DAY = np.array([0, 1, 1, 1, 1, 2, 3])
"""Monday, the other weekdays, Saturday and Sunday."""
RIDGE_DAYS = 10
"""How many days of data the seven-day mean counts for, as the weights' starting point."""
PROFILE_DAYS = 90
MEMORY_HOURS = 3
"""Beyond this, the latest spreads say nothing."""


class Linear(PriceForecaster):
    """Ridge regression: of day-ahead prices on recent days and weeks, and of spreads on the latest ones."""

    def fit(self, series: PriceSeries, stop: int) -> None:
        self._model = _Spreads(series, stop) if series.has_news else _Days(series, stop)

    def predict(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray:
        return self._model.predict(series, origins, steps)


def _ridge(inputs: np.ndarray, targets: np.ndarray, samples: float) -> np.ndarray:
    """Weights that are drawn to zero as if by so many `samples`."""
    gram = inputs.T @ inputs
    penalty = samples * np.diag(np.diag(gram) / max(len(inputs), 1) + 1e-12)
    return np.linalg.solve(gram + penalty, inputs.T @ targets)


class _Days:
    """A day's level and its shape apart, each as a correction to the seven-day mean, by the kind of day."""

    _values: np.ndarray | None = None
    _span = range(0)
    """Those whose running means are kept, and the intervals for which they are."""
    _latest: tuple[np.ndarray, bytes, np.ndarray] | None = None
    """The last days that were predicted, after the values and the stops that they were predicted from."""

    def __init__(self, series: PriceSeries, stop: int) -> None:
        day = series.site.steps_per_day
        stops = np.unique(series.known[:stop])
        stops = stops[np.unique(stops // day, return_index=True)[1]]
        self._weights = np.zeros((HORIZON_DAYS, 4, 2, 8))
        for age in range(HORIZON_DAYS):
            own = stops[(stops >= 7 * day) & (stops + (age + 1) * day <= stop)]
            usual, inputs, kinds = self._inputs(series, own, age)
            errors = series.values[own[:, None] + age * day + np.arange(day)] - usual
            # A day of a crisis must not outweigh a calm month.
            scale = 1 / (np.std(usual, axis=1) + np.abs(errors).mean(axis=1) + 1e-6)[:, None, None]
            both = np.concatenate([inputs, errors[..., None]], axis=2) * scale
            levels = both.mean(axis=1)
            for kind in range(4):
                level, shape = levels[kinds == kind], (both - levels[:, None])[kinds == kind].reshape(-1, 9)
                self._weights[age, kind, 0] = _ridge(level[:, :-1], level[:, -1], RIDGE_DAYS)
                self._weights[age, kind, 1] = _ridge(shape[:, :-1], shape[:, -1], RIDGE_DAYS * day / 4)

    def _inputs(self, series: PriceSeries, stops: np.ndarray, age: int) -> tuple[np.ndarray, ...]:
        """For the day `age` days after each stop: the seven-day mean, what differs from it, its kind."""
        day, values = series.site.steps_per_day, series.values
        span = range(len(values))
        if series.site.live:
            span = range(max(stops.min() // day - 8, 0) * day, stops.max())
        if self._values is not values or self._span != span:
            self._values, self._span = values, span
            self._fading = [
                same_time_mean(values[: span.stop], period, memory, span.start)
                for period, memory in ((day, 4), (day, 25), (7 * day, 3), (7 * day, 10))
            ]
        last = stops[:, None] - day + np.arange(day)
        week_ago = last + (age - 6) * day
        days = [values_at(values, last - back * day, day) for back in range(7)]
        fading = [
            values_at(each, at - span.start, day)
            for each, at in zip(self._fading, (last, last, week_ago, week_ago), strict=True)
        ]
        latest = days[0][:, -1:] - np.mean(days, axis=0)[:, -1:]
        usual = np.mean(days, axis=0)
        inputs = [each - usual for each in (*days[:2], values_at(values, week_ago, day), *fading)]
        inputs.append(latest * np.exp(-4 * (age + np.arange(day) / day)))
        noon = np.minimum(stops + age * day + day // 2, len(values) - 1)
        return usual, np.stack(inputs, axis=2), KINDS_OF_DAY[series.site.wall_clock[noon].day_of_week]

    def predict(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray:
        day = series.site.steps_per_day
        stops, rows = np.unique(series.known[origins], return_inverse=True)
        if not (self._latest and self._latest[0] is series.values and self._latest[1] == stops.tobytes()):
            self._latest = series.values, stops.tobytes(), self._days_after(series, stops)
        leads = np.maximum((origins - stops[rows])[:, None] + np.arange(steps), 0)
        return np.asarray(
            self._latest[2][rows[:, None], np.minimum(leads, leads % day + (HORIZON_DAYS - 1) * day)]
        )

    def _days_after(self, series: PriceSeries, stops: np.ndarray) -> np.ndarray:
        days = []
        for age in range(HORIZON_DAYS):
            usual, inputs, kinds = self._inputs(series, stops, age)
            weights, levels = self._weights[age, kinds], inputs.mean(axis=1, keepdims=True)
            days.append(
                usual
                + (levels * weights[:, None, 0]).sum(axis=2)
                + ((inputs - levels) * weights[:, None, 1]).sum(axis=2)
            )
        return np.hstack(days)


class _Running(NamedTuple):
    """Running summaries of a spread, for the intervals of `span`."""

    series: PriceSeries
    span: range
    clipped: list[np.ndarray]
    """It and the other spreads, without their extremes."""
    means: list[np.ndarray]
    profile: np.ndarray
    """What is usual at each time of day, less its mean."""


def _total_by_time(spreads: np.ndarray, day: int) -> float:
    return total(same_time_mean(spreads, day, PROFILE_DAYS))


class _Spreads:
    """One regression for each interval after the last known one, and one for all beyond its memory."""

    _running: _Running | None = None

    def __init__(self, series: PriceSeries, stop: int) -> None:
        day = series.site.steps_per_day
        self._leads = MEMORY_HOURS * day // 24
        self._knots = np.quantile(series.values[:stop], [0.001, 0.02, 0.1, 0.3, 0.7, 0.9, 0.98, 0.999])
        origins = np.arange(day, stop - self._leads - 1)
        origins = origins[~series.site.invented[origins // day]][-60_000:]
        self._weights = []
        for lead in range(self._leads + 1):
            targets = series.known[origins] + lead
            values = np.clip(series.values[targets], *self._knots[[0, -1]])
            self._weights.append(
                _ridge(self._inputs(series, origins, targets, lead < self._leads), values, day)
            )

    def _summaries(self, series: PriceSeries, lasts: np.ndarray) -> _Running:
        """Of all intervals; or on a live site, of the days up to the last known ones."""
        day, first, stop = series.site.steps_per_day, 0, len(series.values)
        if series.site.live:
            first, stop = max(lasts.min() // day - 2, 0) * day, (lasts.max() // day + 1) * day
        if not (
            self._running and self._running.series is series and self._running.span == range(first, stop)
        ):
            low, high = self._knots[[0, -1]]
            own = series.values[:stop].clip(low, high)
            by_time = same_time_mean(own, day, PROFILE_DAYS, first)
            before = carried(_total_by_time, own[:first], day) if first else 0.0
            self._running = _Running(
                series,
                range(first, stop),
                [own[first:], *(each[first:stop].clip(low, high) for each in series.others)],
                [trailing_mean(own, steps, first) for steps in (day // 12, day, 30 * day)],
                by_time - trailing_mean_after(by_time, day, first, before),
            )
        return self._running

    def _inputs(
        self, series: PriceSeries, origins: np.ndarray, targets: np.ndarray, recent: bool
    ) -> np.ndarray:
        day, hour = series.site.steps_per_day, series.site.steps_per_day // 24
        last = np.maximum(series.known[origins] - 1, 2).reshape(-1, *[1] * (targets.ndim - 1))
        _, span, clipped, means, profile = self._summaries(series, last)
        place = last - span.start
        inputs = [np.ones(1), means[2][place], values_at(profile, place - (last - targets) % day, day)]
        if recent and series.day_ahead:
            prices, newest = series.day_ahead.values, series.day_ahead.known[origins] - 1
            then, before, after = (prices[np.minimum(targets + shift, newest)] for shift in (0, -hour, hour))
            inputs += [means[0][place], means[1][place], then - prices[last]]
            inputs += [(targets % hour - (hour - 1) / 2) * change for change in (then - before, after - then)]
            for spread in clipped:
                inputs += [spread[place - 1], spread[place - 2], latest := spread[place]]
                inputs += [
                    np.minimum(np.maximum(latest, low), high)
                    for low, high in zip(self._knots[1:4], self._knots[-2:3:-1], strict=True)
                ]
                inputs += [np.maximum(latest, 0)]
        return np.stack(np.broadcast_arrays(*inputs), axis=-1)

    def predict(self, series: PriceSeries, origins: np.ndarray, steps: int) -> np.ndarray:
        targets, stops = origins[:, None] + np.arange(steps), series.known[origins]
        spreads = (self._inputs(series, origins, targets, False) * self._weights[-1]).sum(axis=-1)
        for lead in range(min(self._leads, (origins + steps - stops).max())):
            if len(rows := np.flatnonzero((origins <= stops + lead) & (stops + lead < origins + steps))):
                inputs = self._inputs(series, origins[rows], stops[rows] + lead, True)
                spreads[rows, (stops + lead - origins)[rows]] = (inputs * self._weights[lead]).sum(axis=1)
        return np.asarray(spreads)
