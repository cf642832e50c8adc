"""What an interval does and costs, and what agents compete on.

An outcome is a row of floats: `COLUMNS`, then `PER_STORE` for each store, and `PER_MARKET` for each further
market. The bill, the reward, the floor and the score all read their terms from here.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

LEVELS = ("schedule_kw", "grid_kw", "battery_kw", "curtailed_kw", "overload_kw", "energy_kwh")
SCHEDULE_KW, GRID_KW, BATTERY_KW, CURTAILED_KW, OVERLOAD_KW, ENERGY_KWH = range(len(LEVELS))
AMOUNTS = (
    "schedule_cost",
    "imbalance_cost",  # before the factor
    "total_cost",  # all that is billed
    "overload_cost",
    "widened_kw",  # how much the interval added to its day's bandwidth
    "demand_cost",
    "wear_cost",
    "shortfall_cost",
    "co2_kg",
    "imbalance_energy_cost",  # at the long and the short price
    "meter_cost",
    "stored_value",  # of the change in stored energy, on an environment's last step
)
"""Those that add up over intervals."""
COLUMNS = LEVELS + AMOUNTS
FIRST_AMOUNT, FIRST_STORE = len(LEVELS), len(COLUMNS)
(
    SCHEDULE_COST,
    IMBALANCE_COST,
    TOTAL_COST,
    OVERLOAD_COST,
    WIDENED_KW,
    DEMAND_COST,
    WEAR_COST,
    SHORTFALL_COST,
    CO2_KG,
    IMBALANCE_ENERGY_COST,
    METER_COST,
    STORED_VALUE,
) = range(FIRST_AMOUNT, FIRST_STORE)

PER_STORE = ("kw", "kwh", "shortfall_kw", "shortfall_cost")
STORE_KW, STORE_KWH, STORE_SHORTFALL_KW, STORE_SHORTFALL_COST, STORE_WIDTH = range(len(PER_STORE) + 1)
PER_MARKET = ("kw", "missing_kw", "cost")
MARKET_KW, MARKET_MISSING_KW, MARKET_COST, MARKET_WIDTH = range(len(PER_MARKET) + 1)

OBJECTIVES = {
    "cost": ("total_cost", "overload_cost"),
    "co2": ("co2_kg", "shortfall_cost", "overload_cost"),
    "bandwidth": ("widened_kw",),
}
"""The columns that each adds up. An objective of one's own has the column "objective"."""


BILL = {
    "schedule_cost": "Energy",
    "imbalance_energy_cost": "Imbalance energy",
    "imbalance_cost": "Fine",
    "meter_cost": "Meter fee",
    "demand_cost": "Demand",
    "wear_cost": "Wear",
    "shortfall_cost": "Shortfall",
}
"""The parts that `bill` adds up, each with its name in a report."""


def bill(outcome: Any, imbalance_factor: Any) -> Any:
    """The total cost (Werling, eq. 4.2; Houben, eq. 4.6 to 4.8). It serves tensors too."""
    parts = outcome[SHORTFALL_COST] + outcome[DEMAND_COST] + outcome[WEAR_COST]
    parts = parts + outcome[IMBALANCE_ENERGY_COST] + outcome[METER_COST]
    return outcome[SCHEDULE_COST] + imbalance_factor * outcome[IMBALANCE_COST] + parts


def column_names(stores: Iterable[str], markets: Iterable[str] = ()) -> list[str]:
    own = [
        f"{name}_{part}"
        for names, parts in ((stores, PER_STORE), (markets, PER_MARKET))
        for name in names
        for part in parts
    ]
    return [*COLUMNS, *own]


def losses(outcomes: Any, objective: str) -> np.ndarray:
    """What agents compete on, in each interval of a table of outcomes."""
    return np.asarray(sum(outcomes[name] for name in OBJECTIVES.get(objective, ("objective",))))


def reward_weights(objective: str) -> np.ndarray:
    """What each of `AMOUNTS` adds to a reward. Where energy has a price, so has what is left in store."""
    weights = -1.0 * np.isin(AMOUNTS, OBJECTIVES.get(objective, ()))
    weights[STORED_VALUE - FIRST_AMOUNT] = objective in ("cost", "co2")
    return weights
