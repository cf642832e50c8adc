"""Peak shifting: keeping the exchange within the narrowest band."""

import copy
from typing import Any

import numpy as np

from dfenv.baselines.scheduler import Scheduler, grid_setpoint
from dfenv.baselines.solver.bandwidth import (
    best_expected_bound,
    daily_request,
    lower_bound,
    request_scheme,
    upper_bound,
)
from dfenv.errors import InputError
from dfenv.forecasts.issued import Forecast
from dfenv.plugins import choice, flag, number
from dfenv.simulation.agent import Setpoint
from dfenv.simulation.training import Training
from dfenv.simulation.view import View

CANDIDATES: dict[str, dict[str, list[float]]] = {
    "none": {},
    "paths": {},
    "fixed": {
        "energy_reserve": [0, 0.025, 0.05, 0.1, 0.2, 0.3],
        "room_reserve": [0, 0.025, 0.05, 0.1, 0.2, 0.3],
    },
    "percentile": {
        "stretch": [0, 1, 3],
        "energy_reserve": [0, 0.5, 1, 2, 4],
        "room_reserve": [0, 0.5, 1, 2, 4],
    },
}
"""The values among which the validation days choose, one setting after another."""


class PeakShift(Scheduler):
    """Keeps the exchange within the narrowest band that the battery allows; ignores prices (Knops, 3.2).

    With a day-ahead market it commits the request scheme for tomorrow's forecast, and tracks it. Without
    one it plans `horizon_hours` ahead in every interval, and requests the first value (his section 3.3).

    The upper bound counts on less energy than there is, and the lower bound on less room. With
    `reserve="fixed"`, `energy_reserve` and `room_reserve` are shares of the capacity. With "percentile"
    they are hours of the next interval's gap between the mean and its 90th or 10th percentile. There, a
    bound that the battery's power sets may also go `stretch` such gaps further, so that a peak lower than
    forecast is still cut by the full power. Whatever is not given is fitted on the validation days.
    "paths" needs no fitting: each bound is the one with the best mean extreme over the forecast's paths.

    With `by_day`, and no market, the bounds are those of the rest of the calendar day, and no narrower than
    the day's exchange so far. That is what the daily bandwidth rewards.
    """

    needs_market = False
    plans_for = ("bandwidth",)

    def __init__(
        self,
        reserve: str = "none",
        energy_reserve: float | None = None,
        room_reserve: float | None = None,
        stretch: float | None = None,
        by_day: bool = False,
        horizon_hours: float = 24,
        **options: Any,
    ) -> None:
        super().__init__(horizon_hours, **options)
        self.reserve = choice("reserve", reserve, *CANDIDATES)
        self.by_day = flag("by_day", by_day)
        given = {"energy_reserve": energy_reserve, "room_reserve": room_reserve, "stretch": stretch}
        self._given = {
            name: number(name, value, 0, 100) for name, value in given.items() if value is not None
        }
        for name in set(self._given) - set(CANDIDATES[reserve]):
            raise InputError(f"{name} has no meaning with reserve={reserve}. Set reserve=percentile.")
        self.settings = {**dict.fromkeys(given, 0.0), **self._given}

    def fit(self, training: Training) -> None:
        super().fit(training)
        self.settings = {**dict.fromkeys(self.settings, 0.0), **self._given}
        for name, values in CANDIDATES[self.reserve].items():
            if name not in self._given:
                trials = [{**self.settings, name: float(value)} for value in values]
                self.settings = min(trials, key=lambda settings: training.validate(self._with(settings)))

    def counts(self) -> dict[str, float]:
        return {**super().counts(), **{name: self.settings[name] for name in CANDIDATES[self.reserve]}}

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        return self._requests(view, forecast, view.tomorrow.start, view.midnight_energy_kwh)

    def dispatch(self, view: View) -> Setpoint:
        if view.scenario.market.day_ahead:
            return super().dispatch(view)
        requests_kw = self.attempt(
            self._requests, view, view.forecast(self.horizon_hours), 0, view.energy_kwh
        )
        return Setpoint(battery_kw=0.0) if requests_kw is None else grid_setpoint(view, requests_kw[0])

    def _with(self, settings: dict[str, float]) -> "PeakShift":
        other = copy.copy(self)
        other._given = settings
        return other

    def _requests(self, view: View, forecast: Forecast, lead: int, energy_kwh: float) -> np.ndarray:
        plant, demand_kw, capacity_kwh = view.plant, forecast.mean_kw[lead:], view.battery.capacity_kwh
        units_kwh = (capacity_kwh, capacity_kwh) if self.reserve == "fixed" else (0.0, 0.0)
        if self.reserve == "percentile":
            unknown = lead + (view.current is not None and not lead)
            low_kw, high_kw = view.forecast((unknown + 1) * view.step_hours).quantiles_kw((0.1, 0.9))[
                :, unknown
            ]
            units_kwh = (
                max(high_kw - demand_kw[unknown - lead], 0),
                max(demand_kw[unknown - lead] - low_kw, 0),
            )
        least_kwh = max(energy_kwh - self.settings["energy_reserve"] * units_kwh[0], 0.0)
        most_kwh = min(energy_kwh + self.settings["room_reserve"] * units_kwh[1], capacity_kwh)
        today = view.tomorrow.start if self.by_day and not lead else len(demand_kw)
        bounded_kw, stretch = demand_kw[:today], self.settings["stretch"]
        so_far_kw = view.today_kw if self.by_day and not lead else None
        if self.reserve == "paths":
            paths_kw = forecast.paths_kw()[:, lead : lead + today].copy()
            lowest_kw, highest_kw = so_far_kw or (np.inf, -np.inf)
            lower_kw = best_expected_bound(paths_kw, -1.0, lowest_kw, energy_kwh, plant)
            upper_kw = best_expected_bound(paths_kw, 1.0, highest_kw, energy_kwh, plant)
        elif self.solver == "cvxpy" and not stretch:
            from dfenv.baselines.reference.bandwidth import BoundProblem  # cvxpy takes a second to load

            lower, upper = (
                self.problem(BoundProblem, plant, len(bounded_kw), sign).bound for sign in (-1, 1)
            )
            lower_kw, upper_kw = lower(bounded_kw, most_kwh), upper(bounded_kw, least_kwh)
        else:
            lower_kw = lower_bound(bounded_kw, most_kwh, plant, stretch * units_kwh[1])
            upper_kw = upper_bound(bounded_kw, least_kwh, plant, stretch * units_kwh[0])
        if lead or not self.by_day:
            return request_scheme(demand_kw, lower_kw, upper_kw, energy_kwh, plant)
        if so_far_kw:
            lower_kw, upper_kw = min(lower_kw, so_far_kw[0]), max(upper_kw, so_far_kw[1])
        return np.array([daily_request(demand_kw, len(bounded_kw), lower_kw, upper_kw, energy_kwh, plant)])
