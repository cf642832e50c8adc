"""The names that the first release gave to hot water, as a layer over the general store "heat"."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfenv.errors import InputError

STORE, SHORTFALL_METRIC = "heat", "unmet_heat_cost_per_day"
_NUMBERS = {
    "heater_kw": lambda heat, hours, size: heat.heater_kw,
    "heater_efficiency": lambda heat, hours, size: heat.heater_efficiency,
    "unmet_heat_price": lambda heat, hours, size: heat.unmet_price,
    "heat_capacity_kwh": lambda heat, hours, size: size,
    "heat_minimum_kwh": lambda heat, hours, size: heat.minimum_fraction * size,
    "first_heat_kwh": lambda heat, hours, size: heat.initial_fraction * size,
    "heat_loss": lambda heat, hours, size: heat.self_discharge_per_hour * hours,
    "heat_charge_kw": lambda heat, hours, size: heat.charge_per_hour * size,
    "heat_discharge_kw": lambda heat, hours, size: heat.discharge_per_hour * size,
    "heat_charge_efficiency": lambda heat, hours, size: heat.charge_efficiency,
    "heat_discharge_efficiency": lambda heat, hours, size: heat.discharge_efficiency,
}
PLANT_FIELDS: list[tuple[str, type]] = [("extended", np.bool_), *((name, np.float64) for name in _NUMBERS)]
"""Of `view.plant`. No code of dfenv's reads them."""
COLUMNS = {
    "heater_kw": "heat_kw",  # the name `heat_kw` is the demand's
    "heat_kwh": "heat_kwh",
    "unmet_heat_kw": "heat_shortfall_kw",
    "unmet_heat_cost": "heat_shortfall_cost",
}


def extended(scenario: Any) -> bool:
    """Whether results and observations show hot water, be there any or not."""
    battery, tariff = scenario.battery, scenario.tariff
    amounts = (battery.wear_price, battery.minimum_fraction, battery.self_discharge_per_hour)
    return any((*amounts, scenario.heat.heater_kw, tariff.demand_charge)) or tariff.co2_kg_per_kwh is not None


def itemised(scenario: Any) -> bool:
    """Whether they show stores, wear, the demand charge and CO₂."""
    return bool(scenario.stores) or extended(scenario)


def plant_fields(scenario: Any) -> dict[str, float]:
    heat, hours = scenario.heat, scenario.time.step_minutes / 60
    size = heat.capacity_kwh if heat.heater_kw else 0.0
    return {"extended": extended(scenario), **{name: of(heat, hours, size) for name, of in _NUMBERS.items()}}


def observed_stores(scenario: Any) -> list[str]:
    """The stores that have entries in an observation. The first may not exist."""
    return [STORE] * (extended(scenario) and STORE not in scenario.recipes) + list(scenario.recipes)


def renamed(columns: Mapping[str, Any], zero: Any, scenario: Any) -> dict[str, Any]:
    """The columns of an outcome, with their released names. What does not exist is `zero`."""
    if not extended(scenario):
        return dict(columns)
    named = {**columns, **{old: columns.get(new, zero) for old, new in COLUMNS.items()}}
    return {name: values for name, values in named.items() if name != "heat_kw" or STORE in scenario.stores}


def metrics(general: Mapping[str, float], log: Any, scenario: Any) -> dict[str, float]:
    if not extended(scenario):
        return {}
    cost = log["heat_shortfall_cost"].sum() / general["days"] if STORE in scenario.recipes else 0.0
    return {SHORTFALL_METRIC: float(cost), "unmet_heat_kwh": general.get("heat_shortfall_kwh", 0.0)}


def upgraded(trajectory: Any) -> Any:
    """A stored trajectory, with the general columns where it has only the released ones."""
    if "shortfall_cost" in trajectory or "unmet_heat_cost" not in trajectory:
        return trajectory
    shown = {"heat_shortfall_kw": trajectory["unmet_heat_kw"]} if trajectory["heat_kwh"].any() else {}
    return trajectory.assign(shortfall_cost=trajectory["unmet_heat_cost"], **shown)


def power_column(store: str, columns: Iterable[str]) -> str:
    """The column of a trajectory that has the store's power."""
    return "heater_kw" if store == STORE and "heater_kw" in columns else f"{store}_kw"


@dataclass(frozen=True, kw_only=True, slots=True)
class SetpointNames:
    """A heater runs at `heater_kw`, or else by its rule between `min_heater_kw` and `max_heater_kw`."""

    heater_kw: float | None = None
    min_heater_kw: float | None = None
    max_heater_kw: float | None = None

    def _released_order(self: Any) -> dict[str, tuple[float, float, float]]:
        if self.heater_kw is self.min_heater_kw is self.max_heater_kw is None:
            return {}
        if self.heater_kw is not None and not (self.min_heater_kw is self.max_heater_kw is None):
            raise InputError("A Setpoint takes heater_kw or bounds for the heater, not both.")
        if STORE in (self.stores_kw or ()):
            raise InputError(
                f'A Setpoint takes an order for the heater or for the store "{STORE}", not both.'
            )
        names = ("min_heater_kw", "max_heater_kw") if self.heater_kw is None else ("heater_kw",) * 2
        least_kw, most_kw = (
            free if getattr(self, name) is None else max(self._number(name), 0.0)
            for name, free in zip(names, (0.0, np.inf), strict=True)
        )
        return {STORE: (least_kw, np.nan, most_kw)}


class ViewNames:
    __slots__ = ()

    @property
    def heat_kwh(self: Any) -> float:
        """The heat stored now."""
        return float(self.stores[STORE].energy_kwh) if STORE in self.stores else 0.0

    def heat_forecast_kw(self: Any, hours: float = 48) -> np.ndarray:
        """The coming demand for heat: the last two weeks' mean day, or the truth with `perfect`."""
        drain_kw = self.stores[STORE].ahead(hours).drain_kw if STORE in self.stores else 0.0
        return np.asarray(drain_kw + np.zeros(self._steps(hours)))
