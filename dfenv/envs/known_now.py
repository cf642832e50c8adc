"""What is known of a live site at one moment, without going through all of its history each time."""

from functools import cached_property

import numpy as np

from dfenv.envs.known import SPREAD_HALF_LIFE_DAYS, Known
from dfenv.simulation.case import Scaling
from dfenv.simulation.view import View

HISTORY_DAYS = 9
"""Enough for a week's mean. Only the errors' spread looks further back, and that is carried over."""


class Earlier(dict[tuple[int, int], float]):
    """By an interval and some hours: `Known.mean_squares` of those hours, just before that interval."""


class KnownNow(Known):
    """Its intervals end with the coming one. They begin early enough to cover the latest measurement."""

    def __init__(self, view: View, scaling: Scaling, by_day_kw: np.ndarray, earlier: Earlier) -> None:
        self._view, self._earlier, today = view, earlier, view._now // view.steps_per_day
        self.since = max(today - HISTORY_DAYS, 0) * view.steps_per_day
        super().__init__(view._case, range(today, today + 1), scaling, by_day_kw)

    def _moments(self, days: range) -> tuple[np.ndarray, range]:
        now, row = self._view._now, self._view._decision
        latest = self.case.site.measured_until[now] - 1
        return np.arange(latest - latest % self._hour, now + 1), range(row, row + bool(self._view._at_gate))

    def mean_squares(self, hours: int) -> np.ndarray:
        """Only the last values are filled in, as no others are read."""
        if not self.since:
            return super().mean_squares(hours)
        # The first day of the history lacks the day before it, so that is still part of what is carried over.
        begin, first = self.since + 2 * self.steps, 2 * self.steps
        if (begin, hours) not in self._earlier:
            whole = Known(self.case, range(1, begin // self.steps - 1), self.scaling, self._by_day_kw)
            self._earlier.clear()
            self._earlier.update({(begin, each): whole.mean_squares(each)[-1] for each in (0, 24, hours)})
        fading = 0.5 ** (1 / (SPREAD_HALF_LIFE_DAYS * self.steps))
        squares = self.mean_error_kw(hours)[first:] ** 2
        weights = fading ** -np.arange(1.0, len(squares) + 1)
        carried = (1 - fading ** (begin - first)) / (1 - fading)
        sums = carried * self._earlier[begin, hours] + np.cumsum(weights * squares)
        return np.append(np.zeros(first), sums / (carried + np.cumsum(weights)))

    @cached_property
    def _coming_prices(self) -> dict[str, np.ndarray]:
        keys = list(self.case.scenario.prices)
        prices = self.case.prices.ahead(self.case.series, self.intervals[-1:], 1, *keys)
        return {
            key: np.full(len(self.intervals), each.item()) for key, each in zip(keys, prices, strict=True)
        }
