"""The store of a table without a kind, all of whose numbers are given."""

from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from dfenv.fields import Amounts, Fraction, NonNegative, Varying
from dfenv.model.records import VARYING
from dfenv.recipes.recipe import Numbers, Recipe, Store

if TYPE_CHECKING:
    from dfenv.data.site import Site


class General(Recipe):
    """With no order, it charges just in time for its minimum. One that can feed back also balances."""

    capacity_kwh: NonNegative
    charge_kw: Amounts
    discharge_kw: Amounts = 0.0
    charge_efficiency: Amounts = 1.0
    discharge_efficiency: Amounts = 1.0
    initial_fraction: Fraction = 0.5
    self_discharge_per_hour: Amounts = 0.0
    drain_kw: Varying = 0.0
    min_kwh: Amounts = 0.0
    max_kwh: Amounts | None = None
    shortfall_price: NonNegative = 2.0
    wear_price: NonNegative = 0.0
    balances: bool | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        most = "capacity_kwh" if self.max_kwh is None else "max_kwh"
        least_kwh, most_kwh = self.min_kwh, getattr(self, most)
        if isinstance(least_kwh, float) and isinstance(most_kwh, float) and least_kwh > most_kwh:
            raise ValueError(f"min_kwh ({least_kwh:g}) is above {most} ({most_kwh:g})")
        return self

    def store(self, site: "Site") -> Store:
        given = {name: getattr(self, name, None) for name in VARYING}
        numbers = {name: site.series(value) for name, value in given.items() if value is not None}
        measured = ("drain_kw",) * isinstance(self.drain_kw, str)
        return Store(
            **numbers,
            capacity_kwh=self.capacity_kwh,
            initial_kwh=self.initial_fraction * self.capacity_kwh,
            target_kwh=_in_time(numbers | dict.fromkeys(measured, 0.0), site),
            shortfall_price=self.shortfall_price,
            wear_price=self.wear_price,
            balances=bool(np.any(numbers["discharge_kw"])) if self.balances is None else self.balances,
            measured=measured,
        )


def _in_time(numbers: dict[str, Numbers], site: "Site") -> Numbers:
    """The least energy after each interval from which the minimums of the next day can all be kept."""
    if not any(map(np.ndim, numbers.values())):
        return 0.0
    most_kwh = numbers.get("max_kwh", np.inf)
    gain_kwh = (numbers["charge_kw"] * numbers["charge_efficiency"] - numbers["drain_kw"]) * site.hours
    keep = np.maximum(1 - numbers["self_discharge_per_hour"] * site.hours, 0.5)
    target_kwh = least_kwh = np.broadcast_to(numbers["min_kwh"], site.time.shape)
    for _ in range(site.steps_per_day):
        before_kwh = (np.minimum(target_kwh, most_kwh) - gain_kwh) / keep
        target_kwh = np.maximum(least_kwh, np.append(before_kwh[1:], 0.0))
    return target_kwh
