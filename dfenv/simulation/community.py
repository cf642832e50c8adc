"""Many homes as one site: who owns which store, and the scenarios of the whole and of each home alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import InputError, UnsuitableError, suggest
from dfenv.fields import Named
from dfenv.recipes.general import General
from dfenv.recipes.recipe import Recipe
from dfenv.schema.scenario import SHARED, Community, Scenario

_MARKET_POWERS = ("tolerance_kw", "min_schedule_kw", "max_schedule_kw")


class Homes:
    """A community's scenario describes one home's battery and devices. Each of the site's meters has them."""

    def __init__(self, scenario: Scenario, site: Site) -> None:
        self.scenario, self.names, own = scenario, list(site.meters), scenario.community
        if not self.names:
            raise InputError(
                "A community is made of homes. Pass a file for each with --meters, and not --data; or set "
                "synthetic.meters."
            )
        self.scales = np.array(own.battery_scales or [1.0] * len(self.names))
        """Each home's battery, as a multiple of the scenario's."""
        if len(self.scales) != len(self.names):
            raise InputError(
                f"community.battery_scales has {len(self.scales)} numbers for {len(self.names)} homes. Give "
                "one each."
            )
        self.devices: dict[str, tuple[int, str]] = {
            f"{_plain(self.names[place])}_{kind}": (place, kind)
            for kind in scenario.stores
            for place in self._owners(kind)
        }
        """For each store that a home owns, the place of that home and the store's table."""

    @property
    def shares(self) -> np.ndarray:
        """Of the pooled battery."""
        return np.asarray(self.scales / self.scales.sum() if self.scales.any() else self.scales)

    def pooled(self) -> Scenario:
        """One site with one battery. In step, the homes' batteries are exactly that one."""
        scenario = self.scenario
        shared = {name: recipe for name, recipe in scenario.stores.items() if self._is_shared(name)}
        owned = {name: scenario.stores[kind].for_home(place) for name, (place, kind) in self.devices.items()}
        return self._site(self.scales.sum(), shared | owned, 1.0)

    def separate(self) -> Scenario:
        """The same with each home's battery as a store of its own, after the devices."""
        pooled, battery = self.pooled(), self.scenario.battery
        if battery.dead_band or any(value for key, value in battery if key.startswith("inverter")):
            raise UnsuitableError("batteries that run apart can have no inverter losses or dead band")
        if not battery.grid_charging:
            raise UnsuitableError("batteries that run apart cannot be kept from charging from the grid")
        keys = (
            "charge_efficiency",
            "discharge_efficiency",
            "initial_fraction",
            "self_discharge_per_hour",
            "wear_price",
        )
        batteries = {
            f"{_plain(name)}_own battery": General(
                capacity_kwh=scale * battery.capacity_kwh,
                min_kwh=scale * battery.capacity_kwh * battery.minimum_fraction,
                **dict.fromkeys(("charge_kw", "discharge_kw"), scale * battery.power_kw)
                | {key: _part_of(limit, scale) for key, limit in battery.limits.items()},
                **{key: getattr(battery, key) for key in keys},
            )
            for name, scale in zip(self.names, self.scales.tolist(), strict=True)
        }
        return self._site(0.0, pooled.stores | batteries, 1.0)

    def alone(self, place: int) -> Scenario:
        """One home with what it owns, and an equal part of the line and of the tolerance band."""
        owned = {
            kind: self.scenario.stores[kind].for_home(place)
            for owner, kind in self.devices.values()
            if owner == place
        }
        return self._site(self.scales[place], owned, 1 / len(self.names))

    @property
    def shares_stores(self) -> bool:
        return any(map(self._is_shared, self.scenario.recipes))

    def _is_shared(self, name: str) -> bool:
        return name not in self.scenario.stores or self.scenario.community.owners.get(name) == SHARED

    def _owners(self, kind: str) -> list[int]:
        owners, count = self.scenario.community.owners.get(kind, 1.0), len(self.names)
        if owners == SHARED:
            return []
        if self.scenario.stores[kind].columns():
            raise InputError(
                f'The store "{kind}" reads a column of the data, which is not one home\'s. Give it '
                "numbers, or set "
                f'community.owners.{kind} = "{SHARED}".'
            )
        if isinstance(owners, float):
            return list(range(round(owners * count)))
        for name in set(owners) - set(self.names):
            raise InputError(
                f'community.owners.{kind} names the unknown home "{name}". {suggest(name, self.names)}'
            )
        return [place for place, name in enumerate(self.names) if name in owners]

    def _site(self, batteries: float, stores: Mapping[str, Recipe], part: float) -> Scenario:
        scenario, per_home = self.scenario, self.scenario.community.line_kw_per_home
        sizes = {
            key: float(batteries) * getattr(scenario.battery, key) for key in ("capacity_kwh", "power_kw")
        }
        sizes |= {key: _part_of(limit, float(batteries)) for key, limit in scenario.battery.limits.items()}
        limits: dict[str, Any] = {"lowered_limit_kw": scenario.grid.lowered_limit_kw}
        if per_home is not None:
            limits |= dict.fromkeys(("import_limit_kw", "export_limit_kw"), per_home * len(self.names))
        limits = {key: _part_of(limit, part) for key, limit in (limits | scenario.grid.limits).items()}
        changes = {
            "battery": scenario.battery.model_copy(update=sizes),
            "stores": Named(stores),
            "grid": scenario.grid.model_copy(update=limits),
            "market": scenario.market.model_copy(
                update={key: _part_of(getattr(scenario.market, key), part) for key in _MARKET_POWERS}
            ),
            "community": Community(),
        }
        return scenario.model_copy(update=changes)


def _plain(name: str) -> str:
    return "".join(letter if letter.isalnum() or letter in " -" else "_" for letter in name)


def _part_of(limit: Any, part: float) -> Any:
    if limit is None or part == 1:
        return limit
    if isinstance(limit, str):
        raise UnsuitableError(
            f'the limit in the column "{limit}" cannot be scaled to a number of homes. Give it as numbers'
        )
    return tuple(part * each for each in limit) if isinstance(limit, tuple) else part * limit
