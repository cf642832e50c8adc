"""Stochastic dynamic programming over the charge and the news about imbalance prices, compiled."""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.solver.costs import ROWS, forecast_cost
from dfenv.baselines.solver.lattice import Lattice, back_up
from dfenv.baselines.solver.receding import scheduled
from dfenv.compiled import Record, compiled


class News(NamedTuple):
    """A Markov chain of what the latest imbalance prices add to the expected long and short price."""

    added: np.ndarray
    """A row for each state, in rising order: to the long price, and to the short one."""
    transition: np.ndarray


@compiled
def solve_reactions(
    mean_kw: np.ndarray,
    schedule_kw: np.ndarray,
    intervals: np.ndarray,
    news: News,
    lattice: Lattice,
    plant: Record,
    end_price: float,
) -> np.ndarray:
    """The expected cost to go after each interval, by the state of its news and the level of charge."""
    steps, states, levels = len(mean_kw), len(news.added), lattice.levels
    values, before = np.zeros((steps, states, levels)), np.empty(levels)
    cost, spare, own = np.empty((ROWS, 3)), np.empty((ROWS, 3)), intervals[:1].copy()
    for state in range(states):
        for level in range(levels):
            values[-1, state, level] = -end_price * level * lattice.spacing_kwh
    for step in range(steps - 1, 0, -1):
        for state in range(states):
            own[0] = intervals[step]
            own[0].long_price += news.added[state, 0]
            own[0].short_price = max(own[0].short_price + news.added[state, 1], own[0].long_price)
            size = forecast_cost(mean_kw[step], scheduled(schedule_kw, step), own[0], plant, cost, spare)
            back_up(cost[:size], mean_kw[step], values[step, state], lattice, plant, before)
            for earlier in range(states):
                row, probability = values[step - 1, earlier], news.transition[earlier, state]
                for level in range(levels):
                    row[level] += probability * before[level]
    return values
