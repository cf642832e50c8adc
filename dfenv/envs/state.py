"""The arrays that a compiled step works on. A lane is one environment of a batch."""

from typing import NamedTuple

import numpy as np

from dfenv.compiled import Record, inlined, substituted
from dfenv.model.outcome import AMOUNTS
from dfenv.simulation.episode import Simulation

POLICY, BASE, NOBODY, OVER = range(4)
"""Whose turn it is in a lane: the policy's to act, or the base agent's to propose what an action of zero
does. Where it is nobody's, the proposal is carried out as it stands."""

FACTS = ("cost", "time", "load_kw", "pv_kw")
"""What version 1 adds to `info`. Safe-RL libraries look for "cost": the penalties, and not the bill."""
SAFETY_COST, TIME, LOAD_KW, PV_KW = range(len(FACTS))

RULES = np.dtype(
    [
        (
            "policy_decides",
            np.int64,
        ),  # a bit for setpoints, one for the schedule, and one for each further market
        ("absolute", np.bool_),
        ("smooth", np.bool_),
        ("sets_battery", np.bool_),  # a setpoint is the battery's power, and not the grid's
        ("curtail_at", np.int32),  # an action's entry for curtailment; zero if it has none
        ("dead_band", np.float64),  # of a setpoint's entry
        ("store_dead_band", np.float64),
        ("facts_at", np.int64),  # where a report has `FACTS`; zero if it has not
        ("weights", np.float64, len(AMOUNTS)),  # of each amount in the reward
    ],
    align=True,
)
"""What is the same in all lanes."""

LANE = np.dtype(
    [
        ("site", np.int64),
        ("series_start", np.int64),  # where its site begins in the tables of all sites
        ("decisions_start", np.int64),
        ("start_seconds", np.float64),  # of its site's data, since 1970
        ("seed", np.int64),  # for the agents of this episode
        ("proposed", np.int64),  # the latest decision for which a schedule is proposed, or -1
        ("orders_first", np.int64),  # the intervals for which orders are proposed
        ("orders_stop", np.int64),  # with no dispatcher both lie beyond all time, and one row serves
        ("logged", np.int64),  # the place in the log of the next outcome
        ("scale_kw", np.float64),  # the size of the site's usual power; s in specification.md
        ("reach_kw", np.float64),  # r: the most that an entry moves a schedule
        ("shape_kw", np.float64),  # u, the unit of a smooth schedule
        ("nudge_kw", np.float64),  # n, the reach of a smooth setpoint
        ("reward_scale", np.float64),
    ]
)


class Rulebook(NamedTuple):
    rules: np.ndarray
    """One record of `RULES`, in an array, which passes into compiled code faster."""
    shapes: np.ndarray
    """Those of a smooth schedule."""
    zero_order: np.ndarray
    """What an action of zero holds in every interval; empty where a dispatcher says that."""


class State(NamedTuple):
    """All that changes as the lanes run, with a row for each."""

    turns: np.ndarray
    lanes: np.ndarray
    episodes: np.ndarray
    plants: np.ndarray
    schedules_kw: np.ndarray
    stores: np.ndarray | None
    markets: np.ndarray | None
    proposals_kw: np.ndarray
    """The schedule, the trade or the offer that is due, as an action of zero would commit it."""
    orders: np.ndarray
    """What actions of zero would hold in the coming intervals."""
    reports: np.ndarray
    """What the latest step cost and did, as an outcome."""
    log: np.ndarray
    """The latest outcomes, in a ring. It has no rows where nothing needs it."""


class Tables(NamedTuple):
    """Those of a `Simulation`, for one site after another."""

    series: np.ndarray
    columns: np.ndarray
    decisions: np.ndarray


def lanes_where(flags: np.ndarray) -> np.ndarray:
    """Their indices as every compiled function takes them: unsigned, so that none counts from the end."""
    return flags.nonzero()[0].view(np.uintp)


@substituted
def simulation_of(index: int, state: State, tables: Tables) -> Simulation:
    lane = state.lanes[index]
    return Simulation(
        state.episodes[index],
        state.schedules_kw[index],
        row_of(state.stores, index),
        state.plants[index],
        tables.series[lane.series_start :],
        tables.columns[lane.series_start :],
        tables.decisions[lane.decisions_start :],
        row_of(state.markets, index),
    )


@substituted
def row_of(array: np.ndarray | None, index: int) -> np.ndarray | None:
    return _boxed_row(array, index)[0]


@inlined
def _boxed_row(array: np.ndarray | None, index: int) -> tuple[np.ndarray | None]:
    """numba drops the branch for None only where that is an argument, and returns a view only in a tuple."""
    if array is None:
        return (None,)
    return (array[index],)


@inlined
def count_of(stores: np.ndarray | None) -> int:
    if stores is None:
        return 0
    return len(stores)


@inlined
def order_row(lane: Record, episode: Record) -> int:
    """Which of a lane's proposed orders is for the coming interval."""
    return max(episode.now - lane.orders_first, 0)
