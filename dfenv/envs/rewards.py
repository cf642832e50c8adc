"""The reward of a step, compiled.

In version 1 a lane is paid in advance for what it has committed: as much as tracking that will cost,
with the real load. Any later departure is paid as the change that it makes. An episode's sum stays the same.
"""

import numpy as np

from dfenv.compiled import Record, in_place, inlined
from dfenv.envs.actions import set_free
from dfenv.envs.state import State, copy_lane
from dfenv.envs.tables import Tables
from dfenv.model import outcome as at
from dfenv.simulation.episode import advance, gained_kwh, last_day


@inlined
def worth(outcome: np.ndarray, rules: Record) -> float:
    """Minus its part of the objective."""
    total = 0.0
    for column in range(at.FIRST_STORE - at.FIRST_AMOUNT):
        total += rules.weights[column] * outcome[at.FIRST_AMOUNT + column]
    return total


@inlined
def prepaid_worth(index: int, rules: Record, tables: Tables, state: State) -> float:
    """That of the lane's latest step, with what is committed paid in advance."""
    lane, earned = state.lanes[index], worth(state.reports[index], rules)
    if lane.on_course:
        lane.prepaid -= earned
        return 0.0
    before, lane.on_course = lane.prepaid, True
    lane.prepaid = 0.0 if lane.over else _committed(index, rules, tables, state)
    return float(earned + lane.prepaid - before)


@in_place
def _committed(index: int, rules: Record, tables: Tables, state: State) -> float:
    """The worth of tracking the schedule to its end, and of the energy that is stored then."""
    spare = len(state.lanes) - 1
    copy_lane(index, spare, state)
    lane, episode, plant = state.lanes[spare], state.episodes[spare], state.plants[spare]
    schedule_kw, stores, outcome = state.schedules[spare], state.stores[spare], state.log[spare, 0]
    series, columns = tables.series[lane.series_start :], tables.columns[lane.series_start :]
    decided = episode.slot >= episode.gate and not episode.committing and not last_day(episode)
    steps, total = episode.today - episode.slot + episode.tomorrow * decided, 0.0
    set_free(lane, stores)
    for _ in range(steps if plant.day_ahead and episode.now >= episode.first else 0):
        advance(
            episode,
            schedule_kw,
            series,
            columns,
            plant,
            stores,
            True,
            schedule_kw[episode.slot],
            lane.band_kw,
            outcome,
        )
        total += worth(outcome, rules)
    stored = plant.stored_energy_price * gained_kwh(episode, stores)
    return float(total + rules.weights[at.STORED_VALUE - at.FIRST_AMOUNT] * stored)
