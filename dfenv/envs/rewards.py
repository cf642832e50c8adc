"""The reward of a step, compiled.

In version 0 it is minus the step's cost, scaled. Version 1 moves each cost to the action that causes it.
After each step, a replay tracks all that is committed, with the real load, to find its worth:

    reward = (worth of the step + worth ahead now − worth ahead before) × scale − the reward of zero

The worths ahead cancel over an episode. The reward of zero is what actions of zero get: see `zero_rewards`.
"""

from typing import Any, NamedTuple

import numpy as np

from dfenv.compiled import Record, inlined
from dfenv.envs.state import OVER, State, row_of
from dfenv.intrinsics import local
from dfenv.model import outcome as at
from dfenv.simulation.episode import Simulation, gained_kwh
from dfenv.simulation.orders import tracking_orders
from dfenv.simulation.rollout import roll_out

ACCOUNT = np.dtype(
    [
        ("steps", np.int64),  # the rewards of this episode so far
        ("prepaid", np.float64),  # the worth of what is committed, which has been paid already
        ("decision", np.int64),  # the gate that was next when the lane's course was replayed
    ]
)
NEW_ACCOUNT = (0, 0.0, -1)

WORTH, BATTERY_KWH, FIRST_STORE_KWH = range(3)
"""The columns of a course. After the stores' energies come the `PEAK_AND_BAND`, where they count."""
PEAK_AND_BAND = 3


class Ledger(NamedTuple):
    """What version 1 needs for its rewards, with a row for each lane."""

    accounts: np.ndarray
    courses: np.ndarray
    """The latest replay. Row n is for the moment with n intervals left to deliver: the state then, and the
    worth of tracking from there on. A later replay that meets that state again can stop and reuse it."""
    zero_rewards: np.ndarray
    """What actions of zero get at the opening and in each step. They are taken off."""
    scratch_stores: np.ndarray | None
    scratch_outcomes: np.ndarray
    """Room for replays. A thread uses the rows of its first lane."""
    tracking: np.ndarray
    """The order of a replay."""

    @property
    def lasting(self) -> tuple[np.ndarray, ...]:
        """The arrays that carry over from step to step."""
        return self.accounts, self.courses, self.zero_rewards


def reward_scale(scale_kw: float, price_scale: float, plant: Record, hours: float) -> float:
    """The reward for saving one unit of the objective: what the site's scale costs in `hours` counts 1."""
    return 1 / (scale_kw * (1.0 if plant["by_bandwidth"] else price_scale)) / hours


def new_ledger(state: State, most_steps: int, peak_or_band: bool) -> Ledger:
    """For episodes of `most_steps` at most, in which a `peak_or_band` may bear on later rewards."""
    count, stores = len(state.lanes), 0 if state.stores is None else state.stores.shape[1]
    most_committed = 2 * state.proposals_kw.shape[1]  # today and tomorrow
    return Ledger(
        np.zeros(count, ACCOUNT),
        np.zeros((count, most_committed + 1, FIRST_STORE_KWH + stores + PEAK_AND_BAND * peak_or_band)),
        np.zeros((count, 1 + most_steps)),
        None if state.stores is None else state.stores.copy(),
        np.zeros((count, 1, state.reports.shape[1])),
        tracking_orders(1, stores),
    )


@inlined
def reward(
    index: int,
    scratch_row: int,
    simulation: Simulation,
    weights: np.ndarray,
    state: State,
    ledger: Ledger | None,
) -> float:
    """For the step in the report of lane `index`. With no ledger, it is that of version 0."""
    earned, scale = worth(state.reports[index], weights), state.lanes[index].reward_scale
    if ledger is None:
        return float(earned * scale)
    account, ahead = ledger.accounts[index], 0.0
    if state.turns[index] != OVER:
        episode, schedule_kw, stores, plant, series, columns, decisions, markets = simulation
        own = row_of(ledger.scratch_stores, scratch_row)
        _copy_stores(stores, own)
        replay = Simulation(
            local(episode), schedule_kw, own, local(plant), series, columns, decisions, markets
        )
        outcomes = ledger.scratch_outcomes[scratch_row]
        ahead = _worth_of_tracking(replay, account, ledger.courses[index], ledger.tracking, outcomes, weights)
    earned += ahead - account.prepaid
    account.prepaid, account.steps = ahead, account.steps + 1
    return float(earned * scale - ledger.zero_rewards[index, account.steps - 1])


@inlined
def worth(outcome: np.ndarray, weights: np.ndarray) -> float:
    """The reward for an outcome, before its scale: minus the terms that the objective counts."""
    total = 0.0
    for column in range(at.FIRST_STORE - at.FIRST_AMOUNT):
        total += weights[column] * outcome[at.FIRST_AMOUNT + column]
    return total


@inlined
def _worth_of_tracking(
    replay: Simulation,
    account: Record,
    course: np.ndarray,
    tracking: np.ndarray,
    outcomes: np.ndarray,
    weights: np.ndarray,
) -> float:
    """That of all that is committed, and of the energy stored after it. Only what changed is replayed."""
    episode = replay.episode
    episode.now = max(episode.now, episode.first)  # nothing runs before the first day
    episode.due = max(episode.committed, episode.now)
    same_schedule, account.decision = account.decision == episode.decision, episode.decision
    left = all_left = episode.due - episode.now
    while True:  # forwards in time, noting the worth of each interval alone
        met_again = _note_state(episode, replay.stores, course[left])
        if met_again and same_schedule:
            break
        if not roll_out(replay, tracking, outcomes):  # all is delivered
            stored = replay.plant.stored_energy_price * gained_kwh(episode, replay.stores)
            course[left, WORTH] = weights[at.STORED_VALUE - at.FIRST_AMOUNT] * stored
            break
        course[left, WORTH] = worth(outcomes[0], weights)
        left -= 1
    for row in range(left + 1, all_left + 1):  # and backwards, adding to each the worth of all after it
        course[row, WORTH] += course[row - 1, WORTH]
    return float(course[all_left, WORTH])


@inlined
def _note_state(episode: Record, stores: np.ndarray | None, row: np.ndarray) -> bool:
    """Write the state into a row of a course. Returns whether it stood there already."""
    same, used = row[BATTERY_KWH] == episode.energy_kwh, FIRST_STORE_KWH
    row[BATTERY_KWH] = episode.energy_kwh
    if stores is not None:
        for place in range(len(stores)):
            same &= row[used] == stores[place].energy_kwh
            row[used], used = stores[place].energy_kwh, used + 1
    if len(row) > used:
        for value in (episode.peak_kw, episode.lowest_kw, episode.highest_kw):
            same &= row[used] == value
            row[used], used = value, used + 1
    return bool(same)


@inlined
def _copy_stores(stores: np.ndarray | None, out: Any) -> None:
    if stores is not None:
        for place in range(len(stores)):
            out[place] = stores[place]
