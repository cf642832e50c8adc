"""The state of a batch of environments, in the arrays that compiled code works on. A lane is one of them."""

from typing import NamedTuple

import numpy as np

from dfenv.envs.layout import CONSTANTS
from dfenv.model.records import EXTENDED, OUTCOME, PLANT
from dfenv.simulation.episode import EPISODE

RANDOMISED = (
    "battery.capacity_kwh",
    "battery.power_kw",
    "battery.initial_fraction",
    "market.imbalance_factor",
)
"""What can be drawn anew for each episode, in the order of `Rules.ranges`."""
DRAWS = 2 + len(RANDOMISED)
"""Random numbers for each episode: its site, its first day, and one for each of the above."""

RULES = np.dtype(
    [
        ("steps_per_day", np.int64),
        ("days", np.int64),  # zero for the whole split
        ("commits", np.bool_),
        ("dispatches", np.bool_),
        ("absolute", np.bool_),
        ("by_grid", np.bool_),
        ("shows_prices", np.bool_),
        ("heats", np.bool_),  # whether an action has an entry for the heater
        ("extended_at", np.int64),  # where an observation's entries for an extended plant begin
        ("asks_scheduler", np.bool_),  # an agent in Python proposes the schedules
        ("asks_dispatcher", np.bool_),
        ("ranges", np.float64, (len(RANDOMISED), 2)),  # NaN for the scenario's own value
    ],
    align=True,
)

LANE = np.dtype(
    [
        ("site", np.int64),
        ("series_start", np.int64),
        ("row_shift", np.int64),  # added to an interval of the site, gives its row in the tables
        ("episodes", np.int64),  # begun so far
        ("draws_used", np.int64),
        ("seed", np.int64),  # for the agents of this episode
        ("logged", np.int64),  # the place in the log of the next outcome
        ("chosen_day", np.int64),  # for the next episode; -1 to draw it
        ("chosen_energy_kwh", np.float64),  # NaN for the initial fraction
        ("scale_kw", np.float64),
        ("reach_kw", np.float64),
        ("reward_scale", np.float64),
        ("setpoint_kw", np.float64),  # what an action of zero would hold
        ("by_grid", np.bool_),
        ("proposed", np.bool_),  # what an action of zero would do is known
        ("waiting", np.bool_),  # for an agent in Python
        ("reported", np.bool_),  # the observation and reward of this step are written
        ("over", np.bool_),
        ("bounds", np.float64, 4),  # those of the setpoint
    ],
    align=True,
)

INFO_KEYS = (
    "total_cost",
    "schedule_cost",
    "imbalance_cost",
    "overload_cost",
    "stored_value",
    "widened_kw",
    "schedule_kw",
    "grid_kw",
    "battery_kw",
    "energy_kwh",
)
REPORT = np.dtype([(key, np.float64) for key in INFO_KEYS])
EXTENDED_REPORT = np.dtype([(key, np.float64) for key in EXTENDED])


class State(NamedTuple):
    """One row a lane."""

    lanes: np.ndarray
    episodes: np.ndarray
    plants: np.ndarray
    schedules: np.ndarray
    constants: np.ndarray
    """The scaled `CONSTANTS` of the observation."""
    reports: np.ndarray
    """What the latest step cost and did."""
    extended_reports: np.ndarray
    log: np.ndarray
    """The latest outcomes, in a ring."""
    draws: np.ndarray


def new_state(lanes: int, steps_per_day: int, logged: int, episodes_drawn: int) -> State:
    state = State(
        np.zeros(lanes, LANE),
        np.zeros(lanes, EPISODE),
        np.zeros(lanes, PLANT),
        np.zeros((lanes, 2 * steps_per_day)),
        np.zeros((lanes, len(CONSTANTS)), np.float32),
        np.zeros(lanes, REPORT),
        np.zeros(lanes, EXTENDED_REPORT),
        np.zeros((lanes, logged), OUTCOME),
        np.zeros((lanes, episodes_drawn, DRAWS)),
    )
    state.lanes["chosen_day"], state.lanes["chosen_energy_kwh"] = -1, np.nan
    state.lanes["draws_used"] = episodes_drawn
    return state
