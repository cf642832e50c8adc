"""The environment in which a learner that only tries things out has most to gain on a scenario."""

from typing import Any, NamedTuple

from dfenv.data.knowledge import spread_columns
from dfenv.schema.scenario import Scenario

FRESH_MINUTES = 15
"""An imbalance price that comes later than this says too little of the next one to make dispatch the game."""


class Recommended(NamedTuple):
    env_id: str
    arguments: dict[str, Any]
    reason: str


def can_react(scenario: Scenario) -> bool:
    """Whether there are imbalance prices that bring news, and a battery to answer them with."""
    return bool(spread_columns(scenario) and scenario.battery.power_kw and scenario.objective == "cost")


def recommended(scenario: Scenario) -> Recommended:
    if not scenario.market.day_ahead:
        arguments: dict[str, Any] = {"defer_stores": True} if scenario.recipes else {}
        if scenario.objective not in ("cost", "co2"):  # then no exchange at all is a poor aim to start from
            arguments["setpoint"] = "battery"
        return Recommended("dfenv/Intraday-v1", arguments, "there is no schedule to make")
    if can_react(scenario) and scenario.market.settlement_delay_minutes <= FRESH_MINUTES:
        reason = "imbalance prices are known soon enough to react to"
        return Recommended("dfenv/Intraday-v1", {"features": ("recent_imbalance_prices",)}, reason)
    return Recommended("dfenv/DayAhead-v1", {}, "most of the saving lies in the schedule")
