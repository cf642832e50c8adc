"""What an agent may learn from."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dfenv.data.site import Site
from dfenv.errors import InputError, UnsuitableError
from dfenv.forecasts.issued import Forecast
from dfenv.recipes.recipe import Store
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case


class Training:
    """Data and forecasts from before the test period."""

    __slots__ = ("_case", "_validate")

    def __init__(self, case: Case, validate: Callable[[Any, Case], float]) -> None:
        self._case, self._validate = case, validate

    @property
    def scenario(self) -> Scenario:
        return self._case.scenario

    @property
    def site(self) -> Site:
        """The site's arrays, up to the day on which the test's first schedule is due."""
        return self._case.forecasts.known

    @property
    def data(self) -> pd.DataFrame:
        """The same as a table: `load_kw`, `pv_kw`, `prosumption_kw`, and any weather and prices."""
        return self._case.site.frame(0, self._case.forecasts.known_days * self._case.steps_per_day)

    @property
    def stores(self) -> dict[str, Store]:
        """Each store beside the battery, with its numbers over those days: for a car, its arrivals."""
        stop = self._case.forecasts.known_days * self._case.steps_per_day
        return {
            name: store.mapped(lambda values: values[:stop].copy())
            for name, store in self._case.stores.items()
        }

    def forecast(self, time: pd.Timestamp | str, hours: float = 48) -> Forecast:
        """The out-of-sample forecast issued at `time`, one of the times in `data` after its first day."""
        case = self._case
        issued = case.site.time[case.steps_per_day : case.forecasts.known_days * case.steps_per_day]
        moment = pd.Timestamp(time)
        moment = moment.tz_localize(issued.tz) if moment.tz is None else moment
        if moment not in issued:
            raise InputError(f"No training forecast was issued at {time}. Choose a time of training.data.")
        steps = int(np.clip(round(hours / case.site.hours), 1, case.forecasts.steps))
        return Forecast(case.forecasts, case.steps_per_day + issued.get_loc(moment), steps)

    def validate(self, agent: Any) -> float:
        """The scenario's objective per day when `agent` is fitted and run on the validation days."""
        return self._validate(agent, self._case)

    def require_day_ahead(self) -> None:
        """Refuse a scenario without a day-ahead market."""
        if not self.scenario.market.day_ahead:
            raise UnsuitableError("it plans a day-ahead schedule, and market.day_ahead is false")
