"""Between gates, a planner of one battery leaves room for the reserves that are sold, and their energy."""

from typing import NamedTuple

import numpy as np

from dfenv.model.battery import lowest_kwh, power_for
from dfenv.simulation.agent import Setpoint
from dfenv.simulation.positions import known_reserves
from dfenv.simulation.view import View

AHEAD_HOURS = 24
"""The battery prepares for a reserve from so long before it begins."""


class Held(NamedTuple):
    """By all reserves together, for each interval from now."""

    up_kw: np.ndarray
    down_kw: np.ndarray
    up_kwh: np.ndarray
    down_kwh: np.ndarray


def held_back(view: View, hours: float) -> Held | None:
    reserves, terms = (
        known_reserves(view, hours).values(),
        ("up_margin", "down_margin", "up_hours", "down_hours"),
    )
    if not reserves:
        return None
    return Held(*(np.sum([each.sold_kw * each.terms[term] for each in reserves], axis=0) for term in terms))


def leave_room(view: View, intervals: np.ndarray) -> None:
    """Take the power that is held back off the battery's limits in `intervals`."""
    if held := held_back(view, len(intervals) * view.step_hours):
        for limit, held_kw in (("discharge_kw", held.up_kw), ("charge_kw", held.down_kw)):
            intervals[limit] = np.maximum(np.minimum(intervals[limit], view.plant["power_kw"]) - held_kw, 0)


def keeping_reserves(view: View, setpoint: Setpoint, planned_kw: float | None = None) -> Setpoint:
    """`setpoint`, unless it could leave the battery too empty or too full for a reserve that comes.

    Then the battery holds the power nearest to `planned_kw`, or to what the setpoint asks on the forecast.
    """
    held = held_back(view, AHEAD_HOURS)
    if held is None or view.steps_left < 2:
        return setpoint
    plant, hours = view.plant, view.step_hours
    up_kw, down_kw, up_kwh, down_kwh = (each[1 : view.steps_left] for each in held)
    gain_kwh = np.maximum(plant["power_kw"] - down_kw, 0) * hours * plant["charge_efficiency"]
    loss_kwh = np.maximum(plant["power_kw"] - up_kw, 0) * hours / plant["discharge_efficiency"]
    gain_kwh -= plant["self_discharge"] * (lowest_kwh(plant) + up_kwh.max())
    stored_kwh, free_kwh = (
        np.max(needed_kwh - (np.cumsum(reach_kwh) - reach_kwh), where=needed_kwh > 0, initial=0.0)
        for needed_kwh, reach_kwh in ((up_kwh, gain_kwh), (down_kwh, loss_kwh))
    )
    kept_kwh = view.energy_kwh * (1 - plant["self_discharge"])
    least_kw = power_for(lowest_kwh(plant) + stored_kwh - kept_kwh, plant) if stored_kwh > 0 else -np.inf
    most_kw = power_for(plant["capacity_kwh"] - free_kwh - kept_kwh, plant) if free_kwh > 0 else np.inf
    # A reserve that runs stops the battery by itself, if it needs as much.
    stops = least_kw <= 0 and held.up_kwh[0] >= stored_kwh, most_kw >= 0 and held.down_kwh[0] >= free_kwh
    if (stops[0] or least_kw <= -plant["power_kw"]) and (stops[1] or most_kw >= plant["power_kw"]):
        return setpoint
    if planned_kw is None:
        on_forecast_kw = (setpoint.grid_kw or 0.0) - view.forecast(hours).mean_kw[0]
        planned_kw = on_forecast_kw if setpoint.battery_kw is None else setpoint.battery_kw
    return Setpoint(battery_kw=np.clip(planned_kw, least_kw, most_kw), stores_kw=setpoint.stores_kw)
