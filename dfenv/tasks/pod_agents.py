"""Agents for the task `pod-v1`."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse

import dfenv
from dfenv.simulation.agent import Clairvoyant, Future
from dfenv.tasks.pod import CAPACITY_KWH, CHARGING, EVENING, POWER_KW

ENERGY = 2 * CAPACITY_KWH
"""In kW times half hours."""
LOCAL = np.arange(EVENING.start, EVENING.stop + 2)
"""The half hours on the wall clock that the evening covers, in winter or in summer."""
PATHS, NEIGHBOURS = 150, 200


class _Daily(dfenv.Agent):
    """Fixes each day's powers at midnight."""

    def fit(self, training: dfenv.Training) -> None:
        if "pod" not in training.scenario.stores:
            raise dfenv.UnsuitableError("it is made for the task pod-v1")

    def dispatch(self, view: dfenv.View) -> dfenv.Setpoint:
        if not view.step_of_day:
            evenings_kw, pv_kw = self.expected(view)
            self._powers_kw = np.concatenate(
                [_charging(pv_kw), -_discharging(evenings_kw), np.zeros(48 - EVENING.stop)]
            )
        return dfenv.Setpoint(battery_kw=0.0, stores_kw={"pod": self._powers_kw[view.step_of_day]})

    def expected(self, view: dfenv.View) -> tuple[np.ndarray, np.ndarray]:
        """Equally likely rows of the evening's load, and of the PV while it may charge."""
        raise NotImplementedError


class Hindsight(_Daily, Clairvoyant):
    """The best possible score."""

    def foresee(self, future: Future) -> None:
        self._intervals = future.intervals

    def expected(self, view: dfenv.View) -> tuple[np.ndarray, np.ndarray]:
        day = self._intervals[-view.steps_left :]
        return (day["prosumption_kw"] + day["pv_kw"])[None, EVENING], day["pv_kw"][None, CHARGING]


class Contestant(_Daily):
    """Plans the best expected score over forecasts from the weather and the calendar.

    The evening's shape comes from a Gaussian process over days, whose weights are those most likely on the
    training days. The PV comes from regressions by season, and from the half hours that were most alike.
    """

    def fit(self, training: dfenv.Training) -> None:
        super().fit(training)
        site, data = training.site, training.data
        self._names, dates = list(site.weather), data.index[::48]
        load_kw, self._pv_kw = (data[name].to_numpy().reshape(-1, 48) for name in ("load_kw", "pv_kw"))
        weather = np.stack([data[name].to_numpy().reshape(-1, 48) for name in self._names], axis=2)
        self._suns, self._days = self._sunshine(weather), np.asarray((dates - dates[0]).days)
        self._first, self._lit = dates[0], ~site.invented[: len(dates)] & (self._pv_kw.max(axis=1) > 0)

        evenings_kw = np.take_along_axis(load_kw, LOCAL - 2 * _summer(dates)[:, None], axis=1)
        shapes_kw = evenings_kw - evenings_kw.mean(axis=1, keepdims=True)
        usual_kw = pd.DataFrame(evenings_kw).rolling(15, center=True, min_periods=1).median().to_numpy()
        sound = ~site.invented[: len(dates)] & (np.abs(evenings_kw / usual_kw - 1).max(axis=1) < 0.35)
        self._traits, self._usual_kw = self._traits_of(dates, weather)[sound], shapes_kw[sound].mean(axis=0)
        kernels, targets = _kernels(self._traits, self._traits), shapes_kw[sound] - self._usual_kw
        *self._weights, noise = _most_likely(kernels, targets / targets.std())
        inverse = linalg.inv(np.tensordot(self._weights, kernels, 1) + noise * np.eye(len(targets)))
        self._dual = inverse @ targets
        self._errors_kw = self._dual / np.diag(inverse)[:, None]  # of each day, left out of the fit

    def expected(self, view: dfenv.View) -> tuple[np.ndarray, np.ndarray]:
        dates, weather = (
            pd.DatetimeIndex([view.time]),
            np.stack([view.weather(24)[name] for name in self._names], axis=1)[None],
        )
        traits = self._traits_of(dates, weather)
        shape_kw = (
            self._usual_kw + np.tensordot(self._weights, _kernels(traits, self._traits), 1) @ self._dual
        )
        errors_kw = self._errors_kw[np.argsort(_apart(traits[0, 0] - self._traits[:, 0]))[:PATHS]]
        first = 2 * int(_summer(dates)[0])
        evenings_kw = (shape_kw + np.vstack([errors_kw, -errors_kw]))[:, first : first + len(LOCAL) - 2]
        return evenings_kw, self._pv_paths(traits[0, 0], self._sunshine(weather)[0])

    def _sunshine(self, weather: np.ndarray) -> np.ndarray:
        """For each day and half hour: each place's irradiance, their mean nearby in time, and its square."""
        places = weather[:, :, [name.startswith("solar") for name in self._names]] / 1000
        mean = places.mean(axis=2)
        nearby = [np.roll(mean, shift, axis=1) for shift in (-4, -2, -1, 1, 2, 4)]
        return np.dstack([places, *nearby, mean**2, np.ones_like(mean)])

    def _pv_paths(self, day: float, suns: np.ndarray) -> np.ndarray:
        apart = _apart(day - self._days)
        weights, paths_kw = self._lit * (np.exp(-0.5 * (apart / 30) ** 2) + 0.01), []
        fitted_kw, expected_kw = np.zeros(self._pv_kw.shape), np.zeros(48)
        for slot in range(48):
            rows = self._suns[:, slot] * weights[:, None]
            slopes = linalg.solve(
                rows.T @ self._suns[:, slot] + 0.05 * np.eye(rows.shape[1]), rows.T @ self._pv_kw[:, slot]
            )
            fitted_kw[:, slot], expected_kw[slot] = self._suns[:, slot] @ slopes, suns[slot] @ slopes
        for slot in range(CHARGING.stop):
            near = np.arange(max(slot - 1, 0), slot + 2)
            gaps_kw = expected_kw[slot] - fitted_kw[self._lit][:, near]
            distances = np.abs(gaps_kw) / 300 + apart[self._lit, None] / 40
            alike = np.argsort(distances, axis=None)[:NEIGHBOURS]
            paths_kw.append((self._pv_kw[self._lit][:, near] + gaps_kw).ravel()[alike])
        return np.maximum(np.transpose(paths_kw), 0)

    def _traits_of(self, dates: pd.DatetimeIndex, weather: np.ndarray) -> np.ndarray:
        """The day's number, its weekday, summer time, and the weather before and in the evening."""
        warmth, sun = (
            weather[:, :, [name.startswith(kind) for name in self._names]].mean(axis=2)
            for kind in ("temp", "solar")
        )
        parts = [
            warmth[:, 24:42].mean(axis=1) / 6,
            (warmth[:, 32] - warmth[:, 42]) / 3,
            sun[:, 20:30].mean(axis=1) / 400,
        ]
        parts += [sun[:, first : first + 3].mean(axis=1) / 200 for first in (30, 33, 36)]
        return np.column_stack(
            [(dates - self._first).days, dates.day_of_week, _summer(dates), *parts]
        ).astype(float)


def _summer(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((dates + pd.Timedelta(hours=12)).tz_convert("Europe/London").hour - 12)


def _apart(days: np.ndarray) -> np.ndarray:
    """In the year."""
    return np.asarray(np.abs((days + 182.625) % 365.25 - 182.625))


def _kernels(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Ways in which two days can be alike."""
    gaps = first[:, None] - second[None]
    days, same_clock, same_day = np.abs(gaps[..., 0]), gaps[..., 2] == 0, gaps[..., 1] == 0
    same_kind = np.maximum(first[:, 1, None], 4) == np.maximum(second[:, 1], 4)
    season, month = (
        np.exp(-2 * (np.sin(np.pi * days / 365.25) * 58 / width) ** 2) * same_clock for width in (45, 15)
    )
    weather = np.exp(-0.125 * np.sum(gaps[..., 3:] ** 2, axis=2))
    week, lately = np.exp(-days / 7) * same_clock, np.exp(-days / 90)
    ways = [
        season,
        month,
        week,
        lately,
        same_day,
        same_kind,
        same_day * season,
        same_kind * season,
        same_kind * lately,
    ]
    return np.array([*ways, weather, weather * season, weather**4 * season], float)


def _most_likely(kernels: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The weight of each kernel, and that of the noise."""

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        *weights, noise = np.exp(logs)
        factor = linalg.cho_factor(np.tensordot(weights, kernels, 1) + noise * np.eye(len(targets)))
        inverse = linalg.cho_solve(factor, np.eye(len(targets)))
        dual = inverse @ targets
        slope = inverse - dual @ dual.T / targets.shape[1]
        value = 2 * np.log(np.diag(factor[0])).sum() + np.sum(dual * targets) / targets.shape[1]
        return value, np.exp(logs) * np.append(np.tensordot(kernels, slope), np.trace(slope))

    start = np.full(len(kernels) + 1, -3.0)
    return np.exp(
        optimize.minimize(loss, start, jac=True, bounds=[(-9, 2)] * len(start), options={"maxiter": 25}).x
    )


def _charging(pv_kw: np.ndarray) -> np.ndarray:
    """A full charge with the most expected PV: every half hour at the same quantile, or else scaled."""
    levels_kw = np.minimum(np.sort(pv_kw, axis=0), POWER_KW)
    levels_kw = np.vstack([0 * levels_kw[0], levels_kw, np.full(levels_kw.shape[1], POWER_KW)])
    return np.array([np.interp(ENERGY, levels_kw.sum(axis=1), own) for own in levels_kw.T])


def _discharging(evenings_kw: np.ndarray) -> np.ndarray:
    """The powers with the lowest mean peak."""
    paths, slots = evenings_kw.shape
    rows: Any = -sparse.hstack(
        [
            sparse.kron(np.ones((paths, 1)), sparse.eye(slots)),
            sparse.kron(sparse.eye(paths), np.ones((slots, 1))),
        ]
    )
    spent = np.arange(slots + paths) < slots
    bounds = [(0, POWER_KW)] * slots + [(None, None)] * paths
    return np.asarray(
        optimize.linprog(1.0 * ~spent, rows, -evenings_kw.ravel(), [1.0 * spent], [ENERGY], bounds).x[:slots]
    )
