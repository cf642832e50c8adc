"""The state of a batch of environments, in the arrays that compiled code works on. A lane is one of them."""

from typing import NamedTuple

import numpy as np

from dfenv.compiled import in_place
from dfenv.envs.layout import CONSTANTS
from dfenv.model.outcome import AMOUNTS
from dfenv.model.records import PLANT
from dfenv.model.store import STORE
from dfenv.simulation.episode import EPISODE, empty_schedules

RANDOMISED = (
    "battery.capacity_kwh",
    "battery.power_kw",
    "battery.initial_fraction",
    "market.imbalance_factor",
)
"""What can be drawn anew for each episode, in the order of `Rules.ranges`."""
DRAWS = 2 + len(RANDOMISED)
"""Random numbers for each episode: its site, its first day, and one for each of the above."""

FACTS = ("cost", "time", "load_kw", "pv_kw")
"""What version 1 adds to `info`."""

RULES = np.dtype(
    [
        ("steps_per_day", np.int64),
        ("days", np.int64),  # zero for the whole split
        ("commits", np.bool_),
        ("dispatches", np.bool_),
        ("absolute", np.bool_),
        ("smooth", np.bool_),
        ("dead_band", np.float64),  # of a setpoint's entry
        ("endless", np.bool_),  # an episode is cut off, and no observation shows when
        ("twins", np.int64),  # how many lanes further on each has a twin that acts zero; zero for none
        ("reward_hours", np.float64),
        ("facts_at", np.int64),  # where a report has `FACTS`; zero if it has not
        ("by_grid", np.bool_),
        ("shows_prices", np.bool_),
        ("items_at", np.int64),  # where an observation has `ITEMS`, after the stores; zero if it has not
        ("stores_at", np.int64),
        ("extras_at", np.int64),  # where it has the table of extras
        ("weights", np.float64, len(AMOUNTS)),  # of each amount in the reward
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
        ("day_shift", np.int64),  # added to a day of the site, gives its day in the tables
        ("row_shift", np.int64),  # added to an interval of the site, gives its row in the tables
        ("episodes", np.int64),  # begun so far
        ("draws_used", np.int64),
        ("seed", np.int64),  # for the agents of this episode
        ("logged", np.int64),  # the place in the log of the next outcome
        ("chosen_day", np.int64),  # for the next episode; -1 to draw it
        ("chosen_energy_kwh", np.float64),  # NaN for the initial fraction
        ("scale_kw", np.float64),
        ("reach_kw", np.float64),
        ("shape_kw", np.float64),  # the unit of a smooth schedule
        ("nudge_kw", np.float64),  # the reach of a smooth setpoint
        ("reward_scale", np.float64),
        ("prepaid", np.float64),  # the reward that was given in advance for what is committed
        ("on_course", np.bool_),  # since then, it has only tracked its schedule
        ("setpoint_kw", np.float64),  # what an action of zero would hold
        ("by_grid", np.bool_),
        ("proposed", np.bool_),  # what an action of zero would do is known
        ("waiting", np.bool_),  # for an agent in Python
        ("reported", np.bool_),  # the observation and reward of this step are written
        ("over", np.bool_),
        ("restarting", np.bool_),
        ("band_kw", np.float64, 2),  # that of the setpoint
    ],
    align=True,
)


class State(NamedTuple):
    """One row a lane. With twins, those follow the policy's lanes, and a spare one comes last."""

    lanes: np.ndarray
    episodes: np.ndarray
    plants: np.ndarray
    stores: np.ndarray
    schedules: np.ndarray
    constants: np.ndarray
    """The scaled `CONSTANTS` of the observation."""
    reports: np.ndarray
    """What the latest step cost and did, as an outcome."""
    log: np.ndarray
    """The latest outcomes, in a ring."""
    draws: np.ndarray


def new_state(
    lanes: int, steps_per_day: int, stores: int, width: int, logged: int, episodes_drawn: int
) -> State:
    state = State(
        np.zeros(lanes, LANE),
        np.zeros(lanes, EPISODE),
        np.zeros(lanes, PLANT),
        np.zeros((lanes, stores), STORE),
        empty_schedules(steps_per_day, lanes),
        np.zeros((lanes, len(CONSTANTS)), np.float32),
        np.zeros((lanes, width)),
        np.zeros((lanes, logged, width)),
        np.zeros((lanes, episodes_drawn, DRAWS)),
    )
    state.lanes["chosen_day"], state.lanes["chosen_energy_kwh"] = -1, np.nan
    state.lanes["draws_used"] = episodes_drawn
    return state


@in_place
def copy_lane(source: int, target: int, state: State) -> None:
    """All that its next steps depend on."""
    state.lanes[target], state.episodes[target] = state.lanes[source], state.episodes[source]
    state.plants[target] = state.plants[source]
    for place in range(state.stores.shape[1]):
        state.stores[target, place] = state.stores[source, place]
    for slot in range(state.schedules.shape[1]):
        state.schedules[target, slot] = state.schedules[source, slot]
