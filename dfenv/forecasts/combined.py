"""Forecasters that are made of others."""

from collections.abc import Sequence

import numpy as np

from dfenv.data.site import Site
from dfenv.forecasts.forecaster import Forecaster

CORRECTIONS = 8


class Blend(Forecaster):
    """The weighted mean of point forecasts."""

    def __init__(self, members: Sequence[Forecaster], weights: Sequence[float]) -> None:
        self.members, self.weights = list(members), np.divide(weights, np.sum(weights))
        self.sees_future = any(member.sees_future for member in members)

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        for member in self.members:
            member.fit(site, targets, seed)

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return np.average([member.predict(site, origins, steps) for member in self.members], 0, self.weights)


class Corrected(Forecaster):
    """A forecaster with one more layer, whose weights are given."""

    def __init__(self, base: Forecaster, weights: np.ndarray, scale_kw: float) -> None:
        self.base, self.weights, self.scale_kw, self.sees_future = base, weights, scale_kw, base.sees_future

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        self.base.fit(site, targets, seed)

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        day = site.steps_per_day
        mean_kw = self.base.predict(site, origins, max(steps, day))
        intervals = origins[:, None] % day + np.arange(steps)
        level_kw, mean_kw = mean_kw[:, :day].mean(axis=1, keepdims=True), mean_kw[:, :steps]
        today, tomorrow, later, gain_today, gain, level, sine, cosine = self.weights
        angle = 2 * np.pi * np.arange(day) / day
        shape = (sine * np.sin(angle) + cosine * np.cos(angle))[intervals % day]
        offset = np.array([today, tomorrow, later])[np.minimum(intervals // day, 2)]
        ahead_kw = self.scale_kw * shape + gain * (mean_kw - level_kw) + level * level_kw
        return np.asarray(
            mean_kw + self.scale_kw * offset + np.where(intervals < day, gain_today * mean_kw, ahead_kw)
        )
