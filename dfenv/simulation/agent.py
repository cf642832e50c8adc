"""The interface of a control policy."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfenv.compiled import Record
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.simulation.orders import FREE
from dfenv.simulation.training import Training
from dfenv.simulation.view import View

_NOTHING = np.empty(0)
BOUNDS = ("min_grid_kw", "max_grid_kw", "min_heater_kw", "max_heater_kw")


@dataclass(frozen=True, kw_only=True, slots=True)
class Setpoint:
    """What to hold through one interval. Give one of `grid_kw` and `battery_kw`.

    With `grid_kw`, the battery absorbs what the load really does, as far as it can. With `battery_kw`, the
    grid does, between `min_grid_kw` and `max_grid_kw`; beyond those, the battery again.

    A heater runs at `heater_kw`. Without that, it meets the demand for heat and takes the surplus that the
    battery cannot, between `min_heater_kw` and `max_heater_kw`.
    """

    grid_kw: float | None = None
    battery_kw: float | None = None
    heater_kw: float | None = None
    min_grid_kw: float | None = None
    max_grid_kw: float | None = None
    min_heater_kw: float | None = None
    max_heater_kw: float | None = None
    bounds: tuple[float, ...] = field(default=FREE, init=False, repr=False)
    """The least and the most for the grid, and then for the heater."""

    def __post_init__(self) -> None:
        if (self.grid_kw is None) == (self.battery_kw is None):
            raise InputError("A Setpoint takes exactly one of grid_kw and battery_kw.")
        self._number("battery_kw" if self.grid_kw is None else "grid_kw")
        if not (
            self.heater_kw
            is self.min_grid_kw
            is self.max_grid_kw
            is self.min_heater_kw
            is self.max_heater_kw
            is None
        ):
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
        bounds = [
            free if getattr(self, name) is None else self._number(name)
            for name, free in zip(BOUNDS, FREE, strict=True)
        ]
        if self.heater_kw is not None:
            if not (self.min_heater_kw is self.max_heater_kw is None):
                raise InputError("A Setpoint takes heater_kw or bounds for the heater, not both.")
            bounds[2:] = [self._number("heater_kw")] * 2
        if self.grid_kw is not None and not (self.min_grid_kw is self.max_grid_kw is None):
            raise InputError("A Setpoint's min_grid_kw and max_grid_kw go with battery_kw, not grid_kw.")
        bounds[2:] = (max(power_kw, 0.0) for power_kw in bounds[2:])
        if bounds[0] > bounds[1] or bounds[2] > bounds[3]:
            raise InputError(f"A minimum lies above its maximum in {self}.")
        object.__setattr__(self, "bounds", tuple(bounds))


class Agent:
    """A control policy. Every method has a default: commit the forecast, then track the schedule."""

    plans_for: Collection[str] | None = None
    """The terms that it plans for, such as "wear". A result notes the others, unless this is None."""

    def fit(self, training: Training) -> None:
        """Learn from data and forecasts from before the test period. Called once for a scenario."""

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. Called before each one."""

    def commit(self, view: View) -> np.ndarray:
        """Tomorrow's grid power in kW, one value for each of `view.steps_per_day` intervals."""
        return view.forecast().mean_kw[view.tomorrow]

    def dispatch(self, view: View) -> Setpoint:
        """What to hold through the coming interval. With no schedule to track, the default is zero grid."""
        schedule_kw = view.schedule_kw
        return Setpoint(grid_kw=schedule_kw[0] if len(schedule_kw) else 0.0)

    def counts(self) -> dict[str, float]:
        """Anything that the agent counted in this episode. It is added to the result's metrics."""
        return {}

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

    def heater_kw(self, view: View, steps: int) -> np.ndarray:
        """The heater's power in those intervals; or nothing, to leave it to its rule."""
        return _NOTHING

    def dispatch(self, view: View) -> Setpoint:
        power_kw, heater_kw = self.setpoints_kw(view, 1)[0], next(iter(self.heater_kw(view, 1)), None)
        return Setpoint(**{"grid_kw" if self.by_grid else "battery_kw": power_kw}, heater_kw=heater_kw)


class Future(NamedTuple):
    """All that an episode will bring."""

    plant: Record
    intervals: np.ndarray
    energy_kwh: float


class Clairvoyant(Agent):
    """An agent that is given the future. It is a yardstick, and every result of it says so."""

    bound: float | None = None
    """A proven lower bound on the objective's sum over the future, where its own plan may be above it."""

    def foresee(self, future: Future) -> None:
        """Called after `reset`, with the whole episode. Days that gaps leave out are cut from it."""


def keeps(agent: Agent, method: Any) -> bool:
    """Whether `agent` still uses `method`, a method of one of its base classes."""
    return getattr(getattr(agent, method.__name__), "__func__", None) is method
