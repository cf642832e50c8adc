"""`kind = "car"`: an electric car on its charger.

The store counts kWh at the charger. It is full while the car is away, and an arrival drains it of what the
session needs. Its minimum then rises just in time to be full again at departure.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field

from dfenv.fields import Efficiency, Fraction, Name, NonNegative, Positive
from dfenv.recipes.recipe import Recipe, Store
from dfenv.recipes.sessions import Sessions, sessions_of

if TYPE_CHECKING:
    from dfenv.data.site import Site

USUAL_WEEKS = 12


class Car(Recipe):
    """With no order, it charges at once. Its sessions are in `data.sessions`, or else synthetic."""

    charge_kw: Positive = 11.0
    discharge_kw: NonNegative = 0.0
    capacity_kwh: Positive = 75.0
    reserve_fraction: Fraction = 0.4
    round_trip_efficiency: Efficiency = 0.85
    shortfall_price: NonNegative = 2.0
    wear_price: NonNegative = 0.0
    driver: Name | None = None
    kwh_per_day: NonNegative = 8.0
    place: Annotated[int, Field(ge=0)] | None = None

    def for_home(self, place: int) -> Self:
        return self.model_copy(update={"place": place})

    def store(self, site: "Site") -> Store:
        (sessions, notes), steps = sessions_of(self, site), len(site.time)
        store, plugged, now = self._store(sessions, steps, site.hours), np.zeros(steps), np.arange(steps)
        latest = np.searchsorted(sessions.arrives, now) - 1  # of those that began before the interval
        if len(sessions.arrives):
            plugged = np.maximum(sessions.leaves[latest] - now, 0) * (latest >= 0)
        shown = {
            "plugged_in": 1.0 * (plugged > 0),
            "days_to_departure": plugged / site.steps_per_day,
            "slack": np.append(0, 1 - store.min_kwh[:-1] / self.capacity_kwh),
        }
        return replace(store, shown=shown, notes=notes)

    def forecast(self, store: Store, site: "Site", now: int, steps: int) -> Store:
        """The session that has begun; and after it, the mean of the arrivals in the last twelve weeks."""
        sessions, week = sessions_of(self, site)[0], 7 * site.steps_per_day
        own = np.flatnonzero((sessions.arrives < now) & (sessions.leaves > now))
        back = week * np.arange(1, min(now // week, USUAL_WEEKS) + 1)
        free = sessions.leaves[own].max(initial=now)
        weeks, earlier = _ranges(*np.searchsorted(sessions.arrives, [free - back, now + steps - back]))
        rows, shifts = np.append(own, earlier), np.append(np.zeros(len(own)), back[weeks]) - now
        expected = Sessions(
            sessions.arrives[rows] + shifts, sessions.leaves[rows] + shifts, sessions.kwh[rows]
        )
        weights = np.append(np.ones(len(own)), np.full(len(earlier), 1 / max(len(back), 1)))
        return self._store(expected, steps, site.hours, weights)

    def needed_kwh(self, site: "Site", now: int) -> float:
        """All that the session needs which has begun by the interval `now`; 0 if the car is away."""
        sessions = sessions_of(self, site)[0]
        return float(sessions.kwh[(sessions.arrives < now) & (sessions.leaves > now)].sum())

    def _store(
        self, sessions: Sessions, steps: int, hours: float, weights: np.ndarray | None = None
    ) -> Store:
        firsts = np.maximum(np.floor(sessions.arrives), 0).astype(int)
        rows, now = _ranges(firsts, np.minimum(np.ceil(sessions.leaves), steps).astype(int))
        arrives, leaves, kwh = (values[rows] for values in sessions)

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(now, values * (1.0 if weights is None else weights[rows]), steps) + 0.0

        plugged = summed(np.minimum(leaves, now + 1) - np.maximum(arrives, now))
        deepest_kwh = np.maximum(
            kwh, (1 - self.reserve_fraction) * self.capacity_kwh * (self.discharge_kw > 0)
        )
        slack_kwh = summed(np.clip((leaves - now - 1) * hours * self.charge_kw, 0, deepest_kwh))
        return Store(
            capacity_kwh=self.capacity_kwh,
            initial_kwh=self.capacity_kwh,
            target_kwh=self.capacity_kwh,
            charge_kw=self.charge_kw * plugged,
            discharge_kw=self.discharge_kw * plugged if self.discharge_kw else 0.0,
            discharge_efficiency=self.round_trip_efficiency,
            drain_kw=summed(kwh / hours * (np.floor(arrives) == now)),
            min_kwh=np.maximum(self.capacity_kwh - slack_kwh, 0),
            shortfall_price=self.shortfall_price,
            wear_price=self.wear_price,
            measured=("charge_kw", "discharge_kw", "drain_kw", "min_kwh"),
        )


def _ranges(firsts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number from each first up to its stop, after the place of its range."""
    lengths = np.maximum(stops - firsts, 0)
    places = np.repeat(np.arange(len(lengths)), lengths)
    return places, np.arange(len(places)) + (firsts - np.cumsum(lengths) + lengths)[places]
