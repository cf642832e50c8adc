"""What an agent may learn from."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dfenv.data.site import Site
from dfenv.errors import InputError, UnsuitableError, suggest
from dfenv.forecasts.issued import Forecast
from dfenv.plugins import number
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
        return self._case.training_site

    @property
    def data(self) -> pd.DataFrame:
        """The same as a table: `load_kw`, `pv_kw`, `prosumption_kw`, and any weather and prices."""
        site = self.site
        return site.frame(0, site.days * site.steps_per_day)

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

    @property
    def prices_bring_news(self) -> bool:
        """Whether long and short prices are forecast from the latest ones, so that reacting can pay."""
        return self._case.prices.source.reacts

    @property
    def has_products(self) -> bool:
        """Whether the market sells periods of several intervals, over which a schedule holds one value."""
        return bool(self._case.plant["has_products"])

    def prices(self, rows: np.ndarray, steps: int, *keys: str) -> np.ndarray:
        """Prices as known or forecast at some `rows` of `data`, by key, row and the `steps` from it.

        Where those reach into the test, the day before it repeats.
        """
        case, rows = self._case, np.atleast_1d(rows)
        stop, names = case.forecasts.known_days * case.steps_per_day, list(case.scenario.prices)
        for key in set(keys) - set(names):
            raise InputError(f'The scenario has no price "{key}". {suggest(key, names)}')
        if rows.dtype.kind not in "iu" or rows.ndim > 1 or ((rows < 0) | (rows >= stop)).any():
            raise InputError(
                f"Prices are given at rows of training.data: whole numbers from 0 to {stop - 1}."
            )
        steps = int(number("steps", steps, 1, 2 * case.steps_per_day))
        prices, leads = (
            np.array(case.prices.ahead(case.series, rows.astype(np.intp), steps, *keys)),
            np.arange(steps),
        )
        days_in = np.maximum(
            (rows[:, None] + leads - case.calendar.starts[case.splits.test.start]) // case.steps_per_day + 1,
            0,
        )
        for place in (place for place, key in enumerate(keys) if key in case.prices.rows):
            prices[place] = np.take_along_axis(
                prices[place], np.maximum(leads - days_in * case.steps_per_day, 0), axis=1
            )
        return prices

    def validate(self, agent: Any) -> float:
        """The scenario's objective per day when `agent` is fitted and run on the validation days."""
        return self._validate(agent, self._case)

    def require_day_ahead(self) -> None:
        """Refuse a scenario without a day-ahead market."""
        if not self.scenario.market.day_ahead:
            raise UnsuitableError("it plans a day-ahead schedule, and market.day_ahead is false")
