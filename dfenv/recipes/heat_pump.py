"""`kind = "heat-pump"`: the store is the heat in a building's mass, above the comfort band's lower end."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dfenv.errors import InputError, suggest
from dfenv.fields import Efficiency, NonNegative, Number, Positive, Varying
from dfenv.hours import whole_hours
from dfenv.recipes.recipe import Column, Recipe, Store

if TYPE_CHECKING:
    from dfenv.data.site import Site

LEAST_COP, MOST_COP = 1.0, 6.0
MOST_TOO_COLD = 0.2
"""The share of the time in which the pump may be too weak for the band."""
_OUTDOORS = re.compile(r"(?i)^(?!.*(dew|soil|cell|mod)).*(temp|t_?2_?m)")
Celsius = Annotated[Number, Field(ge=0, le=80)]


class HeatPump(Recipe):
    """With no order, it holds `thermostat_c`. Above the band, the windows are opened: it does not cool."""

    power_kw: NonNegative = 3.0
    mass_kwh_per_kelvin: Positive = 8.0
    loss_kw_per_kelvin: Positive = 0.2
    gains_kw: NonNegative = 0.5
    comfort_min_c: Celsius = 20.0
    comfort_max_c: Celsius = 23.0
    thermostat_c: Celsius | None = None
    flow_c: Celsius = 40.0
    carnot_share: Efficiency = 0.4
    discomfort_price: NonNegative = 0.4
    outdoor_c: Varying | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.comfort_min_c <= self._held_c <= self.comfort_max_c:
            raise ValueError("comfort_min_c, thermostat_c and comfort_max_c must be in this order")
        if self.loss_kw_per_kelvin > 0.5 * self.mass_kwh_per_kelvin:
            raise ValueError(
                "the building would cool in under two hours. Give its loss in kW, not W, per kelvin"
            )
        return self

    @property
    def _held_c(self) -> float:
        usual_c = 0.75 * self.comfort_min_c + 0.25 * self.comfort_max_c
        return usual_c if self.thermostat_c is None else self.thermostat_c

    def columns(self) -> dict[str, Column]:
        return {}  # it reads the weather

    def store(self, site: "Site") -> Store:
        outdoor_c, notes = self._outdoors(site)
        cop, lost_kw = self._in_weather(outdoor_c)
        if share := np.mean((lost_kw > cop * self.power_kw)[: site.stops.get("load_kw")]):
            cause = (
                f"The heat pump cannot hold {self.comfort_min_c:g} °C in {max(share, 0.001):.1%} of the "
                "time: that takes "
                f"power_kw = {np.max(lost_kw / cop):.3g}, and it has {self.power_kw:g}."
            )
            if share > MOST_TOO_COLD:
                raise InputError(f"{cause} Raise that, or lower comfort_min_c or loss_kw_per_kelvin.")
            notes += (f"{cause} What the building's mass cannot bridge counts as discomfort.",)
        held_kwh = self.mass_kwh_per_kelvin * (self._held_c - self.comfort_min_c)
        return Store(
            capacity_kwh=self.mass_kwh_per_kelvin * (self.comfort_max_c - self.comfort_min_c),
            initial_kwh=held_kwh,
            target_kwh=held_kwh,
            charge_kw=self.power_kw,
            charge_efficiency=cop,
            self_discharge_per_hour=self.loss_kw_per_kelvin / self.mass_kwh_per_kelvin,
            drain_kw=lost_kw,
            shortfall_price=self.discomfort_price / self.loss_kw_per_kelvin,
            shown={"cop": cop / MOST_COP},
            notes=notes,
        )

    def forecast(self, store: Store, site: "Site", now: int, steps: int) -> Store:
        """On the latest forecast of the outdoor temperature, where that is not known in advance."""
        if not store.measured:
            return super().forecast(store, site, now, steps)
        cop, lost_kw = self._in_weather(site.weather_ahead(now, steps)[self._outdoor_key(site)])
        return replace(store, charge_efficiency=cop, drain_kw=lost_kw, shown={})

    def readings(self, stored_kwh: np.ndarray) -> dict[str, np.ndarray]:
        return {"temperature_c": self.comfort_min_c + stored_kwh / self.mass_kwh_per_kelvin}

    def metrics(self, shortfall_kwh: float) -> dict[str, float]:
        """Heat that is not delivered is heat that a colder building does not lose."""
        return {"discomfort_kelvin_hours": shortfall_kwh / self.loss_kw_per_kelvin}

    def _in_weather(self, outdoor_c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficient of performance, and the heat that is lost at the comfort band's lower end."""
        lift = np.maximum(self.flow_c - outdoor_c, 1)
        cop = np.clip(self.carnot_share * (self.flow_c + 273.15) / lift, LEAST_COP, MOST_COP)
        return cop, self.loss_kw_per_kelvin * (self.comfort_min_c - outdoor_c) - self.gains_kw

    def _outdoor_key(self, site: "Site") -> Any:
        """`outdoor_c`; or else the one column of the weather that is an outdoor temperature."""
        given = self.outdoor_c
        if given is None:
            found = [name for name in site.weather if _OUTDOORS.search(name)]
            given = found[0] if len(found) == 1 else ""
        if isinstance(given, str) and given not in site.weather:
            raise InputError(
                "The heat pump needs the outdoor temperature from --weather. Name its column as outdoor_c. "
                + suggest(given, site.weather)
            )
        return given

    def _outdoors(self, site: "Site") -> tuple[np.ndarray, tuple[str, ...]]:
        if self.outdoor_c is None and not site.weather:
            note = (
                "The outdoor temperature is synthetic, and known in advance. Pass a real one with --weather."
            )
            return _synthetic_c(site), (note,)
        outdoor_c = site.series(key := self._outdoor_key(site)) + np.zeros(len(site.time))
        if not -70 <= outdoor_c.min() <= outdoor_c.max() <= 57:
            raise InputError(
                f"The outdoor temperature runs from {outdoor_c.min():.4g} to {outdoor_c.max():.4g}. Give it "
                "in °C."
            )
        if (runs := site.weather_runs) and key in runs.names and key not in runs.observed:
            return outdoor_c, (
                f'The building is taken to feel the last forecast of "{key}", which flatters forecasts. Add '
                "a weather file with the observed values under that name.",
            )
        return outdoor_c, ()


def _synthetic_c(site: "Site") -> np.ndarray:
    """Around 10 °C. Its summer is in January on the synthetic site, and where the clocks say so."""
    ahead, january = site.wall_clock != site.time.tz_localize(None), site.wall_clock.month == 1
    south = site.synthetic or (ahead & january).any()
    hours, hour = whole_hours(site.wall_clock)
    shocks = np.random.default_rng((site.seed, 7)).standard_normal(hours.max() + 1)
    spells = 35 * pd.Series(np.append(0, shocks[1:])).ewm(alpha=1 / 72, adjust=False).mean().to_numpy()[hours]
    winter = np.cos(2 * np.pi * (site.wall_clock.day_of_year.to_numpy() - 20) / 365.25)
    return np.asarray(10 + (9 if south else -9) * winter + 3 * np.cos(2 * np.pi * (hour - 15) / 24) + spells)
