"""The interface of a control policy."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from dfenv.compiled import Record
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.model.schedule import after_curtailment
from dfenv.recipes.recipe import Store
from dfenv.released import SetpointNames
from dfenv.simulation.markets import MarketCourse
from dfenv.simulation.orders import (
    BY_GRID,
    CURTAIL_BELOW_KW,
    FREE,
    MAX_GRID_KW,
    MIN_GRID_KW,
    SETPOINT_KW,
    store_orders,
)
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, known_intervals

_NO_ORDERS: Mapping[str, tuple[float, float, float]] = {}


@dataclass(frozen=True, kw_only=True, slots=True)
class Setpoint(SetpointNames):
    """What to hold through one interval. Give one of `grid_kw` and `battery_kw`.

    With `grid_kw`, the battery absorbs what the load really does, as far as it can. With `battery_kw`, the
    grid does, between `min_grid_kw` and `max_grid_kw`; beyond those, the battery again.

    `stores_kw` has orders for further stores by name. One that gets none follows its rule. An order is a
    power; or the least and the most, between which the rule holds; or the least, the wanted and the most,
    where the wanted power gives way to avoid a shortfall, and to balance.

    Where the scenario lets PV be curtailed freely, it is turned down whenever the exchange would still be
    below `curtail_below_kw`: 0 stops all export, and minus infinity curtails nothing. With none, whatever it
    would cost to export is curtailed.
    """

    grid_kw: float | None = None
    battery_kw: float | None = None
    min_grid_kw: float | None = None
    max_grid_kw: float | None = None
    stores_kw: Mapping[str, Any] | None = field(default=None, hash=False)
    curtail_below_kw: float | None = None
    band_kw: tuple[float, ...] = field(default=FREE, init=False, repr=False)
    orders: Mapping[str, tuple[float, float, float]] = field(init=False, repr=False, compare=False)
    """The least, the wanted and the most power of each store that has an order."""

    def __post_init__(self) -> None:
        if (self.grid_kw is None) == (self.battery_kw is None):
            raise InputError("A Setpoint takes exactly one of grid_kw and battery_kw.")
        self._number("battery_kw" if self.grid_kw is None else "grid_kw")
        object.__setattr__(self, "orders", self._released_order() or _NO_ORDERS)
        if self.orders or not (self.min_grid_kw is self.max_grid_kw is self.stores_kw is None):
            self._bound()

    def __repr__(self) -> str:
        given = ((each.name, getattr(self, each.name)) for each in fields(self) if each.repr)
        return f"Setpoint({', '.join(f'{name}={value!r}' for name, value in given if value is not None)})"

    def _number(self, name: str) -> float:
        value = getattr(self, name)
        try:
            power_kw = float(value if isinstance(value, float) else np.asarray(value).item())
        except (TypeError, ValueError):
            power_kw = math.nan
        if not math.isfinite(power_kw):
            raise InputError(f"A Setpoint's {name} must be one finite number, not {value}.")
        object.__setattr__(self, name, power_kw)
        return power_kw

    def _bound(self) -> None:
        if self.grid_kw is not None and not (self.min_grid_kw is self.max_grid_kw is None):
            raise InputError("A Setpoint's min_grid_kw and max_grid_kw go with battery_kw, not grid_kw.")
        if not isinstance(self.stores_kw, Mapping | None):
            raise InputError(f"A Setpoint's stores_kw has a power for each name, not {self.stores_kw!r}.")
        band_kw = tuple(
            free if getattr(self, name) is None else self._number(name)
            for name, free in zip(("min_grid_kw", "max_grid_kw"), FREE, strict=True)
        )
        orders = {**self.orders, **{name: _order(name, kw) for name, kw in (self.stores_kw or {}).items()}}
        if any(span[0] > span[-1] for span in (band_kw, *orders.values())):
            raise InputError(f"A minimum lies above its maximum in {self}.")
        object.__setattr__(self, "band_kw", band_kw)
        object.__setattr__(self, "orders", orders)


def _order(name: str, given: Any) -> tuple[float, float, float]:
    try:
        powers_kw = np.asarray(given, float).ravel().tolist()
    except (TypeError, ValueError):
        powers_kw = []
    if not (0 < len(powers_kw) <= 3 and powers_kw[0] < math.inf and powers_kw[-1] > -math.inf):
        raise InputError(f'The order for the store "{name}" must be a finite power or a range, not {given}.')
    return powers_kw[0], powers_kw[1] if len(powers_kw) == 3 else math.nan, powers_kw[-1]


def as_setpoint(order: np.ndarray, view: View) -> Setpoint:
    """A row of orders for the coming interval, as an agent would give it."""
    power_kw = view._committed_kw[:1].sum() if math.isnan(order[SETPOINT_KW]) else order[SETPOINT_KW]
    keys: dict[str, Any] = {"grid_kw" if order[BY_GRID] else "battery_kw": power_kw}
    band = zip(("min_grid_kw", "max_grid_kw"), order[[MIN_GRID_KW, MAX_GRID_KW]].tolist(), strict=True)
    keys |= {name: kw for name, kw in band if math.isfinite(kw)}
    if not math.isnan(order[CURTAIL_BELOW_KW]):
        keys["curtail_below_kw"] = float(order[CURTAIL_BELOW_KW])
    orders = dict(zip(view._case.stores, store_orders(order).tolist(), strict=True))
    return Setpoint(**keys, stores_kw=orders or None)


class Setpoints(NamedTuple):
    """What to hold through each of several intervals, as arrays. The fields are those of a `Setpoint`.

    With neither `grid_kw` nor `battery_kw`, the schedule is tracked. A store's orders are a power for each
    interval, or a row of the least, the wanted and the most power, with NaN for what its rule wants.
    """

    grid_kw: Any = None
    battery_kw: Any = None
    stores_kw: Mapping[str, Any] | None = None
    curtail_below_kw: Any = None


class Agent:
    """A control policy. Every method has a default: commit the forecast, then track the schedule."""

    plans_for: Collection[str] | None = None
    """The terms that it plans for, such as "wear". A result notes the others, unless this is None."""

    runs_homes_apart = False
    """Whether it gives each home's battery in a community its own power, as a store."""

    def fit(self, training: Training) -> None:
        """Learn from data and forecasts from before the test period. Called once for a scenario."""

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. Called before each one."""

    def commit(self, view: View) -> np.ndarray:
        """Tomorrow's grid power in kW, for each time of day or each interval of `view.tomorrow`."""
        mean_kw = view.forecast().mean_kw[view.tomorrow]
        if not view.plant["curtails_freely"]:
            return mean_kw
        return after_curtailment(mean_kw, mean_kw, known_intervals(view, 48)[view.tomorrow], view.plant)

    def trade(self, view: View) -> np.ndarray:
        """The schedule in kW for each interval of `view.gate.span`, as it should be after this trade."""
        assert view.gate is not None
        return view.schedule_kw[view.gate.span]

    def offer(self, view: View) -> np.ndarray:
        """The kW of reserve to sell in each block of tomorrow. `view.gate` says which reserve that is."""
        assert view.gate is not None
        return np.zeros(view.gate.blocks[-1] + 1)

    def dispatch(self, view: View) -> Setpoint:
        """What to hold through the coming interval. With no schedule to track, the default is zero grid."""
        schedule_kw = view.schedule_kw
        return Setpoint(grid_kw=schedule_kw[0] if len(schedule_kw) else 0.0)

    def counts(self) -> dict[str, float]:
        """Anything that the agent counted in this episode. It is added to the result's metrics."""
        return {}

    def caveats(self, site: Site, days: range) -> tuple[str, ...]:
        """Notes for its result on these days of `site`. Called after the episode."""
        return ()

    # Two ways to be asked less often. A subclass that overrides `dispatch` inherits neither.

    @property
    def only_tracks(self) -> bool:
        """Whether `dispatch` comes to tracking the schedule, so that it need never be called."""
        return True

    def dispatch_ahead(self, view: View, steps: int) -> Setpoints | None:
        """The coming `steps` setpoints, if nothing that happens in between would change them."""
        return None

    def planned_ahead(self, view: View, steps: int) -> Setpoints | None:
        """Just after `commit`: the setpoints that it has in mind for `steps` from now, which a plan shows."""
        return None


class OpenLoopAgent(Agent):
    """An agent whose `dispatch_ahead` always gives powers, so that `dispatch` follows from it."""

    def dispatch(self, view: View) -> Setpoint:
        ahead = self.dispatch_ahead(view, 1)
        assert ahead is not None
        stores_kw = {name: powers_kw[0] for name, powers_kw in (ahead.stores_kw or {}).items()}
        given = {name: getattr(ahead, name) for name in ("grid_kw", "battery_kw", "curtail_below_kw")}
        powers_kw = {name: values[0] for name, values in given.items() if values is not None}
        return Setpoint(**powers_kw, stores_kw=stores_kw)


def powers_ahead(
    view: View, steps: int, battery_kw: np.ndarray, stores_kw: np.ndarray, grid_kw: np.ndarray
) -> Setpoints:
    """The coming `steps` of powers that run to the episode's end. `stores_kw` has a column a store.

    Where that is allowed, PV is curtailed as far as it takes to reach `grid_kw`.
    """
    rows = slice(len(battery_kw) - view.steps_left, len(battery_kw) - view.steps_left + steps)
    return Setpoints(
        battery_kw=battery_kw[rows],
        stores_kw=dict(zip(view.stores, stores_kw[rows].T, strict=False)),
        curtail_below_kw=grid_kw[rows] if view.plant["curtails_freely"] else None,
    )


class _Future(NamedTuple):
    plant: Record
    """As `view.plant`."""
    intervals: np.ndarray
    """A record for each interval, with `prosumption_kw`, `pv_kw`, and each price and limit by its key."""
    energy_kwh: float
    """Stored at the start."""
    stores: tuple[Store, ...] = ()


class Future(_Future):
    """All that an episode will bring."""

    markets: Mapping[str, MarketCourse] = MappingProxyType({})
    """The trades and reserves, each with its `price` for each interval."""


class Clairvoyant(Agent):
    """An agent that is given the future. It is a yardstick, and every result of it says so."""

    bound: float | None = None
    """A proven lower bound on the objective's sum over the future, where its own plan may be above it."""

    def foresee(self, future: Future) -> None:
        """Called after `reset`, with the whole episode. Days that gaps leave out are cut from it."""


def supersedes(agent: Agent, name: str, *others: str) -> bool:
    """Whether none of `others` was overridden after the agent's attribute `name` was defined."""
    for owner in (agent, *type(agent).__mro__):
        if (own := getattr(owner, "__dict__", {}).keys()) & {name, *others}:
            return name in own
    return False
