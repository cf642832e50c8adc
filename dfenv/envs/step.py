"""The step of an environment, compiled: act, roll out, reward, observe."""

import numpy as np

from dfenv.compiled import Record, in_place, inlined, threaded
from dfenv.data.calendar import DISPATCH, END
from dfenv.envs.actions import act
from dfenv.envs.observer import Sight, observe
from dfenv.envs.rewards import Ledger, reward
from dfenv.envs.state import (
    BASE,
    LOAD_KW,
    NOBODY,
    OVER,
    POLICY,
    PV_KW,
    SAFETY_COST,
    TIME,
    Rulebook,
    State,
    Tables,
    count_of,
    order_row,
    row_of,
    simulation_of,
)
from dfenv.intrinsics import AHEAD, local, prefetch
from dfenv.model import outcome as at
from dfenv.simulation.episode import Simulation, commits_now, due_now, gained_kwh
from dfenv.simulation.rollout import advance, commit

BLOCK = 128
"""So many lanes go through each stage together: the processor overlaps them, and they fit its cache."""


@threaded
def step(
    rulebook: Rulebook,
    state: State,
    tables: Tables,
    ledger: Ledger | None,
    sight: Sight,
    lanes: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Step these `lanes`, each with its row of the other three arrays.

    A lane stops early where its base agent has to propose something. Call again for it then, with no actions.
    """
    rules = local(rulebook.rules[0])  # a copy that the compiler can keep in registers
    for first in range(0, len(lanes), BLOCK):
        block, scratch_row = lanes[first : first + BLOCK], lanes[0]  # no other thread has that lane
        if len(actions):
            for index in block:
                lane, simulation = state.lanes[index], simulation_of(index, state, tables)
                proposal_kw, orders = state.proposals_kw[index], state.orders[index]
                act(actions[index], proposal_kw, orders, lane, simulation, rules, rulebook.shapes)

        for place in range(len(block)):
            _fetch(lanes[min(first + place + AHEAD, len(lanes) - 1)], state, tables)
            if state.turns[block[place]] == POLICY:
                _begin_report(block[place], state)
                _carry_out(block[place], rulebook.zero_order, state, tables)

        for index in block:
            lane, simulation = state.lanes[index], simulation_of(index, state, tables)
            turn = whose_turn(lane, simulation, rules)
            if turn == NOBODY:
                turn = _run_on(index, rules, rulebook.zero_order, state, tables)
            state.turns[index] = turn
            if turn != BASE:
                _end_report(state.reports[index], turn, lane, simulation, rules)
                rewards[index] = reward(index, scratch_row, simulation, rules.weights, state, ledger)

        if len(observations):
            observe(block, observations, sight, state, tables)


@inlined
def _fetch(index: int, state: State, tables: Tables) -> None:
    """Have the processor load a lane's coming interval, and the start of the one after."""
    for later in range(2):
        prefetch(tables.series, state.lanes[index].series_start + state.episodes[index].now + later)


@inlined
def _carry_out(index: int, zero_order: np.ndarray, state: State, tables: Tables) -> None:
    """The decision that is due in one lane, as it is proposed."""
    lane, simulation = state.lanes[index], simulation_of(index, state, tables)
    if commits_now(simulation.episode):
        commit(simulation, state.proposals_kw[index])
        return
    order, report = state.orders[index, order_row(lane, simulation.episode)], state.reports[index]
    logs = state.log.shape[1] > 0  # without a log, a step has one interval, whose outcome is its report
    outcome = state.log[index, lane.logged] if logs else report
    advance(simulation, order, outcome)
    if logs:
        _add(outcome, report, simulation.stores)
        _add_markets(outcome, report, simulation.markets)
        lane.logged = lane.logged + 1 if lane.logged + 1 < state.log.shape[1] else 0
    for entry in range(len(zero_order)):  # undo the action, where this one row serves every interval
        order[entry] = zero_order[entry]


@in_place
def _run_on(index: int, rules: Record, zero_order: np.ndarray, state: State, tables: Tables) -> int:
    """Carry out proposals until it is somebody's turn, and return whose."""
    turn = NOBODY
    while turn == NOBODY:
        _carry_out(index, zero_order, state, tables)
        turn = whose_turn(state.lanes[index], simulation_of(index, state, tables), rules)
    return turn


@inlined
def whose_turn(lane: Record, simulation: Simulation, rules: Record) -> int:
    episode = simulation.episode
    kind = due_now(episode, simulation.decisions)
    if kind == END:
        return OVER
    has_order, has_schedule = episode.now < lane.orders_stop, episode.decision == lane.proposed
    if not (has_order if kind == DISPATCH else has_schedule):
        return BASE
    bit = 0 if kind == DISPATCH else 2 + simulation.decisions[episode.decision].market
    return POLICY if rules.policy_decides >> bit & 1 else NOBODY


@inlined
def _begin_report(index: int, state: State) -> None:
    """Its amounts begin anew. Its levels stay, as a step that only commits has none of its own."""
    report, episode = state.reports[index], state.episodes[index]
    if state.log.shape[1] or commits_now(episode):  # otherwise the outcome overwrites it
        for column in range(at.FIRST_AMOUNT, at.FIRST_STORE):
            report[column] = 0.0
        for place in range(count_of(row_of(state.stores, index))):
            report[at.FIRST_STORE + place * at.STORE_WIDTH + at.STORE_SHORTFALL_COST] = 0.0
        _begin_markets(report, row_of(state.markets, index))


@inlined
def _add(outcome: np.ndarray, report: np.ndarray, stores: np.ndarray | None) -> None:
    """A report has the latest of each level, and the sum of each amount."""
    for column in range(at.FIRST_AMOUNT):
        report[column] = outcome[column]
    for column in range(at.FIRST_AMOUNT, at.FIRST_STORE):
        report[column] += outcome[column]
    for column in range(at.FIRST_STORE, at.FIRST_STORE + count_of(stores) * at.STORE_WIDTH):
        adds_up = (column - at.FIRST_STORE) % at.STORE_WIDTH == at.STORE_SHORTFALL_COST
        report[column] = outcome[column] + (report[column] if adds_up else 0.0)


@inlined
def _begin_markets(report: np.ndarray, markets: np.ndarray | None) -> None:
    if markets is not None:
        for place in range(len(markets)):
            report[markets[place].outcome_column + at.MARKET_COST] = 0.0


@inlined
def _add_markets(outcome: np.ndarray, report: np.ndarray, markets: np.ndarray | None) -> None:
    if markets is not None:
        for place in range(len(markets)):
            own = markets[place].outcome_column
            for column in range(own, own + at.MARKET_WIDTH):
                report[column] = outcome[column] + (report[column] if column == own + at.MARKET_COST else 0.0)


@inlined
def _end_report(report: np.ndarray, turn: int, lane: Record, simulation: Simulation, rules: Record) -> None:
    """Add what is no interval's outcome: at the end the worth of the energy stored, and the `FACTS`."""
    episode, plant = simulation.episode, simulation.plant
    if turn == OVER:
        report[at.STORED_VALUE] = plant.stored_energy_price * gained_kwh(episode, simulation.stores)
    if rules.facts_at:
        latest, facts = simulation.series[episode.now - 1], report[rules.facts_at :]
        facts[SAFETY_COST] = report[at.OVERLOAD_COST] + report[at.SHORTFALL_COST]
        facts[TIME] = lane.start_seconds + episode.now * round(3600 * plant.hours)
        facts[LOAD_KW], facts[PV_KW] = latest.prosumption_kw + latest.pv_kw, latest.pv_kw
