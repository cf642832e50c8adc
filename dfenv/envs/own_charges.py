"""A scenario's own charges and objective in an environment, worked out from each lane's log."""

import numpy as np

from dfenv.envs.sites import Sites
from dfenv.envs.state import OVER, State
from dfenv.envs.views import case_in
from dfenv.model.outcome import OBJECTIVES, TOTAL_COST
from dfenv.simulation.episode import longest_day
from dfenv.simulation.trajectory import log_names, named, trajectory


class OwnCharges:
    """Terms that say when they are due, or how far they look back, are asked only then and only for that.

    To check what they say, the whole episode is billed again at its end, and whenever its length has doubled.
    """

    def __init__(self, sites: Sites, count: int) -> None:
        self._sites, terms, steps = sites, sites.fullest.own_terms, sites.steps_per_day
        self._columns = slice((stop := len(log_names(sites.fullest))) - len(terms.names), stop)
        self._due = [case.own_terms.due(case.site) for case in sites.cases]
        self.longest = ((sites.episode_days or max(map(len, sites.days))) - 1) * steps + longest_day(steps)
        """The most intervals that an episode has."""
        self.counts = np.zeros((count, 2), np.int64)
        """For each lane, its intervals that are paid for, and those that were last billed as a whole."""

    def open(self, indices: np.ndarray) -> None:
        self.counts[indices] = 0

    def pay(self, index: int, state: State) -> float:
        """Report what the terms ask for the lane's latest step. Returns their part of the objective."""
        case, own, log = case_in(index, state, self._sites), self._columns, state.log[index]
        now, first = state.episodes[index].item()[:2]
        (paid, checked), done = self.counts[index].tolist(), max(now - first, 0)
        self.counts[index, 0], state.reports[index, own], log[paid:done, own] = done, 0.0, 0.0
        over, due = state.turns[index] == OVER, self._due[state.lanes["site"].item(index)]
        if not (over or due[first + paid : first + done].any()):
            return 0.0

        terms, start = case.own_terms, 0
        if over or done >= 2 * checked:
            self.counts[index, 1] = done
        else:
            start = max(terms.needed_from(first + paid, case.site) - first, 0)
        rows = named(log[start:done], self._sites.fullest)
        billed = terms.added(
            trajectory(case.site, first + np.arange(start, done), rows, case.scenario, own=False)
        )
        if not start:
            terms.compare(log[:paid, own], billed, hinted=True)
        log[paid:done, own] = np.column_stack([billed[name].to_numpy() for name in terms.names])[
            paid - start :
        ]
        costs = state.reports[index, own] = log[paid:done, own].sum(axis=0)
        state.reports[index, TOTAL_COST] += (charged := costs[: len(terms.charges)].sum())
        counted = OBJECTIVES.get(case.scenario.objective)
        return float(costs[-1] if counted is None else charged * ("total_cost" in counted))
