"""The interface of a control policy."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dfenv.compiled import Record
from dfenv.errors import InputError
from dfenv.simulation.training import Training
from dfenv.simulation.view import View


@dataclass(frozen=True, kw_only=True, slots=True)
class Setpoint:
    """What to hold through one interval. Give one of the two.

    With `grid_kw`, the battery absorbs what the load really does, as far as it can. With `battery_kw`,
    the grid does.
    """

    grid_kw: float | None = None
    battery_kw: float | None = None

    def __post_init__(self) -> None:
        if (self.grid_kw is None) == (self.battery_kw is None):
            raise InputError("A Setpoint takes exactly one of grid_kw and battery_kw.")
        name = "battery_kw" if self.grid_kw is None else "grid_kw"
        value = getattr(self, name)
        try:
            power_kw = float(value if isinstance(value, float) else np.asarray(value).item())
        except (TypeError, ValueError):
            power_kw = math.nan
        if not math.isfinite(power_kw):
            raise InputError(f"A Setpoint's {name} must be one finite number, not {value}.")
        object.__setattr__(self, name, power_kw)


class Agent:
    """A control policy. Every method has a default: commit the forecast, then track the schedule."""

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


class OpenLoopAgent(Agent):
    """An agent that knows its setpoints in advance, so that whole days can run in compiled code."""

    by_grid = True
    """Whether the setpoints are grid power, rather than battery power."""

    def setpoints_kw(self, view: View, steps: int) -> np.ndarray:
        """The setpoints of the coming `steps` intervals."""
        return np.zeros(steps)

    def dispatch(self, view: View) -> Setpoint:
        power_kw = self.setpoints_kw(view, 1)[0]
        return Setpoint(grid_kw=power_kw) if self.by_grid else Setpoint(battery_kw=power_kw)


class Future(NamedTuple):
    """All that an episode will bring."""

    plant: Record
    intervals: np.ndarray
    energy_kwh: float


class Clairvoyant(Agent):
    """An agent that is given the future. It is a yardstick, and every result of it says so."""

    def foresee(self, future: Future) -> None:
        """Called after `reset`, with the whole episode."""


def keeps(agent: Agent, method: Any) -> bool:
    """Whether `agent` still uses `method`, a method of one of its base classes."""
    return getattr(getattr(agent, method.__name__), "__func__", None) is method
