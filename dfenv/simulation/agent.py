"""The interface of a control policy."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfenv.compiled import Record
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.recipes.recipe import Store
from dfenv.released import SetpointNames
from dfenv.simulation.orders import FREE
from dfenv.simulation.training import Training
from dfenv.simulation.view import View

NO_POWERS = np.empty((0, 0))
_NO_ORDERS: Mapping[str, tuple[float, float, float]] = {}


@dataclass(frozen=True, kw_only=True, slots=True)
class Setpoint(SetpointNames):
    """What to hold through one interval. Give one of `grid_kw` and `battery_kw`.

    With `grid_kw`, the battery absorbs what the load really does, as far as it can. With `battery_kw`, the
    grid does, between `min_grid_kw` and `max_grid_kw`; beyond those, the battery again.

    `stores_kw` has orders for further stores by name. One that gets none follows its rule. An order is a
    power; or the least and the most, between which the rule holds; or the least, the wanted and the most,
    where the wanted power gives way to avoid a shortfall, and to balance.
    """

    grid_kw: float | None = None
    battery_kw: float | None = None
    min_grid_kw: float | None = None
    max_grid_kw: float | None = None
    stores_kw: Mapping[str, Any] | None = field(default=None, hash=False)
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


class Agent:
    """A control policy. Every method has a default: commit the forecast, then track the schedule."""

    plans_for: Collection[str] | None = None
    """The terms that it plans for, such as "wear". A result notes the others, unless this is None."""

    def fit(self, training: Training) -> None:
        """Learn from data and forecasts from before the test period. Called once for a scenario."""

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. Called before each one."""

    def commit(self, view: View) -> np.ndarray:
        """Tomorrow's grid power in kW, for each time of day or each interval of `view.tomorrow`."""
        return view.forecast().mean_kw[view.tomorrow]

    def dispatch(self, view: View) -> Setpoint:
        """What to hold through the coming interval. With no schedule to track, the default is zero grid."""
        schedule_kw = view.schedule_kw
        return Setpoint(grid_kw=schedule_kw[0] if len(schedule_kw) else 0.0)

    def counts(self) -> dict[str, float]:
        """Anything that the agent counted in this episode. It is added to the result's metrics."""
        return {}

    _runs_homes_apart = False
    """Whether it gives each battery of a community its own power."""

    def _in_bulk(self, cases: Sequence[Any], days: Sequence[range]) -> Callable[..., None] | None:
        """A compiled stand-in for `commit` in all lanes of a batch, if the agent has one for these cases."""
        return None

    def _runs_whole(self, case: Any, days: range, world: tuple) -> bool:
        """Run all of `days` in compiled code, if the agent can. Returns whether it did."""
        return False

    def _caveats(self, site: Site, days: range) -> tuple[str, ...]:
        """Notes for a result on these days of `site`."""
        return ()


class OpenLoopAgent(Agent):
    """An agent that knows its setpoints in advance, so that whole days can run in compiled code."""

    by_grid = True
    """Whether the setpoints are grid power, rather than battery power."""

    def setpoints_kw(self, view: View, steps: int) -> np.ndarray:
        """The setpoints of the coming `steps` intervals."""
        return np.zeros(steps)

    def stores_kw(self, view: View, steps: int) -> np.ndarray:
        """The stores' powers in those intervals, a column a store; or no rows, for their rules."""
        return NO_POWERS

    def dispatch(self, view: View) -> Setpoint:
        kind: Any = {"grid_kw" if self.by_grid else "battery_kw": self.setpoints_kw(view, 1)[0]}
        return Setpoint(
            **kind, stores_kw=dict(zip(view.stores, self.stores_kw(view, 1).ravel(), strict=False))
        )


class Future(NamedTuple):
    """All that an episode will bring."""

    plant: Record
    intervals: np.ndarray
    energy_kwh: float
    stores: tuple[Store, ...] = ()


class Clairvoyant(Agent):
    """An agent that is given the future. It is a yardstick, and every result of it says so."""

    bound: float | None = None
    """A proven lower bound on the objective's sum over the future, where its own plan may be above it."""

    def foresee(self, future: Future) -> None:
        """Called after `reset`, with the whole episode. Days that gaps leave out are cut from it."""


def keeps(agent: Agent, method: Any) -> bool:
    """Whether `agent` still uses `method`, a method of one of its base classes."""
    return getattr(getattr(agent, method.__name__), "__func__", None) is method
