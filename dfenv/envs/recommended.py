"""The environment in which a learner has most to gain on a scenario."""

from typing import NamedTuple

from dfenv.data.knowledge import spread_columns
from dfenv.schema.scenario import Scenario

FRESH_MINUTES = 15
"""An imbalance price that comes later than this says too little of the next one to make dispatch the game."""


class Recommended(NamedTuple):
    env_id: str
    features: tuple[str, ...]
    reason: str


def recommended(scenario: Scenario) -> Recommended:
    market = scenario.market
    if not market.day_ahead:
        return Recommended("dfenv/Intraday-v1", (), "there is no schedule to make")
    can_react = spread_columns(scenario) and scenario.battery.power_kw and scenario.objective == "cost"
    if can_react and market.settlement_delay_minutes <= FRESH_MINUTES:
        reason = "imbalance prices are known soon enough to react to"
        return Recommended("dfenv/Intraday-v1", ("recent_imbalance_prices",), reason)
    return Recommended("dfenv/DayAhead-v1", (), "most of the saving lies in the schedule")
