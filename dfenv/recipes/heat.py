"""The section `[heat]`: power-to-heat and a hot-water store (Houben, 3.2.3.1)."""

from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dfenv.fields import Efficiency, Fraction, Leak, NonNegative, Number, check_minimum
from dfenv.hours import whole_hours
from dfenv.recipes.recipe import Column, Recipe, Store
from dfenv.synthetic_keys import Synthetic

if TYPE_CHECKING:
    from dfenv.data.site import Site

HEAT_COLUMN = "heat_kw"


class Heat(Recipe):
    """With no order, the heater meets the demand, and takes the surplus that the battery cannot."""

    heater_kw: NonNegative = 0.0
    heater_efficiency: Annotated[Number, Field(gt=0, le=10)] = 1.0
    demand_column: str = HEAT_COLUMN
    capacity_kwh: NonNegative = 27.5
    initial_fraction: Fraction = 0.8
    minimum_fraction: Fraction = 0.6
    charge_per_hour: NonNegative = 0.145
    discharge_per_hour: NonNegative = 1.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 0.95
    self_discharge_per_hour: Leak = 0.01
    unmet_price: NonNegative = 2.0

    @model_validator(mode="after")
    def _can_keep_its_minimum(self) -> Self:
        check_minimum(self, self.charge_per_hour * self.capacity_kwh)
        return self

    def columns(self) -> dict[str, Column]:
        return {HEAT_COLUMN: Column(self.demand_column, "power", "hot-water demand", synthetic_heat)}

    def store(self, site: "Site") -> Store:
        return Store(
            capacity_kwh=self.capacity_kwh,
            initial_kwh=self.initial_fraction * self.capacity_kwh,
            min_kwh=self.minimum_fraction * self.capacity_kwh,
            charge_kw=self.heater_kw,
            charge_efficiency=self.heater_efficiency,
            self_discharge_per_hour=self.self_discharge_per_hour,
            drain_kw=site.extras[HEAT_COLUMN],
            measured=("drain_kw",),
            fill_kw=self.charge_per_hour * self.capacity_kwh,
            draw_kw=self.discharge_per_hour * self.capacity_kwh,
            fill_efficiency=self.charge_efficiency,
            draw_efficiency=self.discharge_efficiency,
            shortfall_price=self.unmet_price,
            balances=True,
        )


def synthetic_heat(settings: Synthetic, clock: pd.DatetimeIndex) -> np.ndarray:
    """Hot water in kW for the times in `clock`: random draws, mostly in the morning and the evening."""
    hours, hour = whole_hours(clock)
    shape = 0.15 + np.exp(-0.5 * ((hour - 7.5) / 1.2) ** 2) + 0.8 * np.exp(-0.5 * ((hour - 19.5) / 2) ** 2)
    # The default stays within Houben's heater, so that savings over the rule are not made of unmet heat.
    draws = np.random.default_rng((settings.seed, 2)).uniform(0.65, 1.35, hours.max() + 1)
    return np.asarray(settings.heat_kwh_per_day / 24 * shape / shape.mean() * draws[hours])
