"""What an action means: how its entries move what an action of zero would do.

The functions on single numbers serve torch too, like those of `model`.
"""

from typing import Any

import numpy as np

from dfenv.compiled import Record, inlined, where
from dfenv.data.calendar import DAY_AHEAD
from dfenv.envs.state import order_row
from dfenv.intrinsics import local
from dfenv.model.curtailment import curtailment_level
from dfenv.model.markets import most_reserve_kw
from dfenv.model.store import CHARGE, DISCHARGE
from dfenv.simulation.episode import Simulation, commits_now, scheduled_now
from dfenv.simulation.orders import (
    CURTAIL_BELOW_KW,
    FIRST_STORE_ORDER,
    LEAST,
    MOST,
    SETPOINT_KW,
    STORE_ORDER_WIDTH,
    move_stores_to,
    setpoint_of,
)

SETPOINT_REACH = 2.0
"""A setpoint reaches this many times as far as a schedule, which it may have to undo."""
DEAD_BAND = 0.1
"""With a schedule to keep, a setpoint's entry counts only beyond this: no network outputs an exact zero."""
SMOOTH_DEAD_BAND = 0.5
"""The same for every smooth setpoint and order, so that the noise of a learner mostly changes nothing."""
LEVEL_WEIGHT, WAVE_WEIGHT = 0.3, 0.35
"""The reach of a smooth schedule's level, and of its first cosine."""
SHAPE_HOURS = 18.0
"""Their unit fills the battery in this time, within a quarter to all of the site's scale."""


@inlined
def act(
    action: np.ndarray,
    proposal_kw: np.ndarray,
    orders: np.ndarray,
    lane: Record,
    simulation: Simulation,
    rules: Record,
    shapes: np.ndarray,
) -> None:
    """Move the proposal for the decision that is due: a schedule, or the order for one interval.

    An action has the setpoint's entry, one for each store and perhaps one for curtailment, if the policy
    dispatches; and then, if it commits, one for each interval of a day.
    """
    episode, steps_per_day = simulation.episode, len(shapes)
    if commits_now(episode):
        decision = simulation.decisions[episode.decision]
        covered = simulation.series[decision.first : decision.stop]
        entries = action[len(action) - steps_per_day :]
        if not _moved_in_market(
            simulation.markets, decision, entries, proposal_kw, covered, lane, simulation.plant, rules
        ):
            _move_schedule(entries, proposal_kw, covered, lane, rules, shapes)
    else:
        order, scheduled_kw = orders[order_row(lane, episode)], scheduled_now(episode, simulation.schedule_kw)
        proposed_kw = setpoint_of(order, scheduled_kw)
        order[SETPOINT_KW] = moved_setpoint(proposed_kw, clipped(action[0]), lane, simulation.plant, rules)
        move_stores_to(simulation.stores, simulation.columns[episode.now])
        move_store_orders(action[1:], order, simulation.stores, rules.store_dead_band)
        if rules.curtail_at:
            interval, entry = simulation.series[episode.now], clipped(action[rules.curtail_at])
            level_kw = curtailment_level(order[CURTAIL_BELOW_KW], scheduled_kw, interval, simulation.plant)
            order[CURTAIL_BELOW_KW] = moved_level(level_kw, entry, lane, rules)


@inlined
def _moved_in_market(
    markets: np.ndarray | None,
    decision: Record,
    entries: np.ndarray,
    proposal_kw: np.ndarray,
    covered: np.ndarray,
    lane: Record,
    plant: Record,
    rules: Record,
) -> bool:
    """Move an offer, or the trade for one interval. A trade for a whole day is moved as a schedule is."""
    if markets is None:
        return False
    if decision.market == DAY_AHEAD or (markets[decision.market].trades and len(covered) > 1):
        return False
    if markets[decision.market].trades:
        proposal_kw[0] = moved_trade(proposal_kw[0], clipped(entries[0]), lane, rules)
    else:
        for step in range(len(covered)):
            proposal_kw[step] += clipped(entries[covered[step].slot]) * most_reserve_kw(
                markets[decision.market], plant
            )
    return True


@inlined
def moved_trade(proposed_kw: float, entry: float, lane: Record, rules: Record) -> float:
    if rules.smooth:
        return proposed_kw + beyond_dead_band(entry, SMOOTH_DEAD_BAND) * lane.scale_kw
    return moved_power(proposed_kw, entry, SETPOINT_REACH * lane.reach_kw, lane, rules)


@inlined
def moved_setpoint(proposed_kw: float, entry: float, lane: Record, plant: Record, rules: Record) -> float:
    entry = beyond_dead_band(entry, rules.dead_band)
    if rules.sets_battery:
        return entry * plant.power_kw
    if rules.smooth:
        return proposed_kw + entry * lane.nudge_kw
    return moved_power(proposed_kw, entry, SETPOINT_REACH * lane.reach_kw, lane, rules)


@inlined
def moved_level(proposed_kw: float, entry: float, lane: Record, rules: Record) -> float:
    """The level of curtailment. A rule that curtails nothing, or everything, is moved from within reach."""
    entry, near_kw = (
        beyond_dead_band(entry, rules.store_dead_band),
        min(max(proposed_kw, -lane.reach_kw), lane.reach_kw),
    )
    return where(entry == 0.0, proposed_kw, near_kw + _offset_kw(entry, SETPOINT_REACH * lane.reach_kw, lane))


@inlined
def moved_power(proposed_kw: float, entry: float, reach_kw: float, lane: Record, rules: Record) -> float:
    if rules.absolute:
        return entry * reach_kw
    return proposed_kw + _offset_kw(entry, reach_kw, lane)


@inlined
def _offset_kw(entry: float, reach_kw: float, lane: Record) -> float:
    """About the site's scale times `entry` near zero, and `reach_kw` at 1.

    So one range serves both the small corrections that learning needs and the largest that any agent makes.
    """
    return lane.scale_kw * entry / (1.0 - (1.0 - lane.scale_kw / reach_kw) * abs(entry))


def offset_entry(offset: Any, share_of_reach: Any) -> Any:
    """The entry with which `moved_power` adds `offset` times the scale, which is that share of the reach."""
    return offset / (1 + (1 - share_of_reach) * abs(offset))


@inlined
def move_store_orders(entries: np.ndarray, order: np.ndarray, stores: np.ndarray | None, band: float) -> None:
    """A positive entry raises a store's least power, and a negative one lowers its most."""
    if stores is None:
        return
    for place in range(len(stores)):
        own, entry = (
            FIRST_STORE_ORDER + place * STORE_ORDER_WIDTH,
            beyond_dead_band(clipped(entries[place]), band),
        )
        lowest_kw, highest_kw = -stores[place].now[DISCHARGE], stores[place].now[CHARGE]
        least_kw, most_kw, change_kw = order[own + LEAST], order[own + MOST], entry * (highest_kw - lowest_kw)
        lowered_kw = max(min(most_kw, highest_kw) + change_kw, lowest_kw)
        raised_kw = max(least_kw, lowest_kw) + change_kw
        order[own + LEAST] = where(entry < 0.0, min(least_kw, lowered_kw), raised_kw)
        order[own + MOST] = where(entry < 0.0, lowered_kw, max(most_kw, raised_kw))


def smooth_shapes(steps_per_day: int) -> np.ndarray:
    """What each entry of a smooth schedule adds at each time of day: a level, then ever finer cosines."""
    waves = np.arange(steps_per_day)
    weights = np.append(LEVEL_WEIGHT, WAVE_WEIGHT / waves[1:])
    return np.asarray(weights[:, None] * np.cos(np.pi * waves[:, None] * (waves + 0.5) / steps_per_day))


@inlined
def _move_schedule(
    entries: np.ndarray,
    proposal_kw: np.ndarray,
    covered: np.ndarray,
    lane: Record,
    rules: Record,
    shapes: np.ndarray,
) -> None:
    """Entries go by the time of day, so on a day of 25 hours some serve twice."""
    usual = len(covered) == len(entries)  # then the loops can use vector instructions
    if rules.smooth:
        for wave in range(len(entries)):
            height_kw, shape = clipped(entries[wave]) * lane.shape_kw, shapes[wave]
            for step in range(len(covered)):
                proposal_kw[step] += height_kw * shape[step if usual else covered[step].slot]
    else:
        own = local(lane)
        for step in range(len(covered)):
            entry = clipped(entries[step if usual else covered[step].slot])
            proposal_kw[step] = moved_power(proposal_kw[step], entry, own.reach_kw, own, rules)


@inlined
def clipped(entry: float) -> float:
    return min(max(entry, -1.0), 1.0)


@inlined
def beyond_dead_band(entry: float, band: float) -> float:
    """`entry` with the dead band cut out, and the rest stretched back to [−1, 1]."""
    return (entry - min(max(entry, -band), band)) * (1 / (1 - band)) if band else entry


def across_dead_band(entry: np.ndarray, band: float) -> np.ndarray:
    """The inverse of `beyond_dead_band`."""
    return np.asarray(entry * (1 - band) + np.sign(entry) * band)
