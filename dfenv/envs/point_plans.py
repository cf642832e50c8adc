"""The schedules of `point-mpc` for many lanes at once, from policies that are kept by site and day."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dfenv.baselines.point_forecast import PointMPC
from dfenv.baselines.solver.curves import Curves
from dfenv.baselines.solver.policies import compile_policies, follow, point_policies
from dfenv.code_helper import helped_by
from dfenv.compiled import rows_of, specialised, threaded
from dfenv.cores import over_cores
from dfenv.envs.sites import Sites
from dfenv.envs.state import State, Tables
from dfenv.errors import SolverError, UnsuitableError
from dfenv.simulation.case import Case
from dfenv.simulation.episode import energy_when_delivered, longest_day

MOST_BYTES = 384 * 2**20
"""Of kept policies. With more, all are forgotten, and worked out again as they are needed."""
_PRICES = ("import_price", "export_price", "meter_fee")
_LANES_AT_ONCE, _INTERVALS_AT_ONCE = 2048, 2048
_NANOSECONDS_TO_SOLVE, _NANOSECONDS_TO_FOLLOW = 1000, 50
"""About, for one interval."""


def plans_on_curves(case: Case) -> bool:
    """Whether `point-mpc` has only a plain battery to plan, and so can plan for many lanes at once."""
    return not (
        case.stores
        or case.scenario.markets
        or case.lowering
        or case.plant["inverter"]
        or case.plant["curtails_freely"]
    )


class PointPlans:
    """Its tables have a row for each decision of the sites."""

    def __init__(self, sites: Sites, horizon_hours: float) -> None:
        self._sites, self._horizon = sites, round(horizon_hours * sites.steps_per_day / 24)
        self._kept = longest_day(sites.steps_per_day)
        self._awaits_prices = any(case.prices.rows for case in sites.cases)
        tables = map(self._known_at_gates, sites.cases, sites.days)
        self._mean_kw, self._midnight_kw, self._prices = map(np.concatenate, zip(*tables, strict=True))
        self._one_battery = bool(np.isnan(sites.ranges[:2]).all())
        """Whether each site's battery is the same in every episode. Otherwise nothing can be kept."""
        self._follow: Callable[..., None] = _follow_policies
        self._forget()

    @staticmethod
    def can_stand_in(agent: PointMPC, sites: Sites) -> bool:
        """Whether these plans are the agent's own: it is unchanged, and plans a battery alone on curves."""
        unchanged = type(agent) is PointMPC and agent.solver == "compiled"
        unchanged &= not {"commit", "plan"} & vars(agent).keys() and 25 <= agent.horizon_hours <= 47
        return unchanged and all(plans_on_curves(case) and not case.site.live for case in sites.cases)

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("_points", "_starts", "_follow")
        }

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _follow=_follow_policies)
        self._forget()

    def propose(self, indices: np.ndarray, rows: np.ndarray, state: State) -> None:
        """Write the proposals of these lanes, whose decisions have these `rows`."""
        for first in range(0, len(indices), _LANES_AT_ONCE):
            own = slice(first, first + _LANES_AT_ONCE)
            jobs = np.array([indices[own], rows[own], rows[own]], np.intp).T.copy()
            if not self._one_battery:
                self._used, jobs[:, 2] = 0, range(len(jobs))
                self._work_out(jobs, state)
            else:
                if self._used * self._points[0].nbytes > MOST_BYTES:
                    self._forget()
                if len(lacking := jobs[self._starts[jobs[:, 2], -1] == 0]):
                    self._work_out(lacking[np.unique(lacking[:, 2], return_index=True)[1]], state)
            over_cores(self._follow, jobs, _NANOSECONDS_TO_FOLLOW * self._kept, *self._arguments(state))

    def _forget(self) -> None:
        rows = len(self._mean_kw) if self._one_battery else _LANES_AT_ONCE
        self._points, self._used = np.empty((1024, 3)), 0
        self._starts = np.zeros((rows, 2 * self._kept + 1), np.int64)
        """For each kept plan, where its curves begin in `_points`; zeros for the others."""

    def _work_out(self, jobs: np.ndarray, state: State) -> None:
        """Keep the policies for some rows of a lane, its decision, and the place to keep it in."""
        size, found = max(_INTERVALS_AT_ONCE // self._horizon, 1), list[tuple[np.ndarray, Curves]]()

        def solve(part: np.ndarray) -> None:
            for first in range(0, len(part), size):
                own = part[first : first + size]
                found.append((own[:, 2], self._policies(own[:, 0], own[:, 1], state)))

        over_cores(solve, jobs, _NANOSECONDS_TO_SOLVE * self._horizon)
        needed = self._used + sum(len(policies.points) for _, policies in found)
        if needed > len(self._points):
            # Untouched memory costs nothing, so a large table gets all its room at once, and is never copied.
            rows = max(needed, 2 * len(self._points), (needed > 2**18) * (MOST_BYTES + MOST_BYTES // 4) // 24)
            self._points, before = np.empty((rows, 3)), self._points[: self._used]
            self._points[: self._used] = before
        for places, (points, starts) in found:
            self._points[self._used : self._used + len(points)] = points
            self._starts[places, :-1] = self._used + starts[:-1].reshape(len(places), -1)
            self._starts[places, -1] = self._used + starts[2 * self._kept :: 2 * self._kept]
            self._used += len(points)

    def _policies(self, indices: np.ndarray, rows: np.ndarray, state: State) -> Curves:
        tables = self._sites.tables
        firsts = state.lanes["series_start"][indices] + tables.decisions["first"][rows]
        intervals = rows_of(tables.series, firsts[:, None] + np.arange(self._horizon))
        for place, key in enumerate(_PRICES if self._awaits_prices else ()):
            intervals[key] = self._prices[rows, place]
        try:
            policies = point_policies(
                self._mean_kw[rows], intervals, rows_of(state.plants, indices), self._kept
            )
        except SolverError as error:
            raise UnsuitableError(
                f'"point-mpc" found no plan, as {error}. Choose another base_agent.'
            ) from error
        return Curves(policies.points.copy(), policies.starts)

    def _known_at_gates(self, case: Case, days: range) -> list[np.ndarray]:
        """The forecast over the horizon, that until midnight, and the prices over the horizon."""
        calendar, count = case.calendar, len(case.calendar.decisions)
        own = slice(*calendar.first_decision(calendar.starts[[days.start, days.stop]]))
        due = calendar.decisions["due"][own]
        horizons = (calendar.decisions["first"][own] - due)[:, None] + np.arange(self._horizon)
        width, prices = int(horizons.max()) + 1, len(_PRICES) * self._awaits_prices
        tables = [
            np.zeros((count, *shape)) for shape in ((self._horizon,), (self._kept,), (prices, self._horizon))
        ]
        tables[0][own] = np.take_along_axis(case.forecasts.means_kw(due, width), horizons, axis=1)
        tables[1][own] = case.midnight_forecasts.means_kw(due, self._kept)
        for place, ahead in enumerate(case.prices.ahead(case.series, due, width, *_PRICES) if prices else ()):
            tables[2][own, place] = np.take_along_axis(ahead, horizons, axis=1)
        return tables

    @contextmanager
    def compiling_meanwhile(self, state: State) -> Iterator[None]:
        with helped_by(
            f"from {compile_policies.__module__} import compile_policies; compile_policies()", waits=True
        ):
            yield
            self._follow = specialised(_follow_policies, np.empty((0, 3), np.intp), *self._arguments(state))

    def _arguments(self, state: State) -> tuple:
        return self._points, self._starts, self._mean_kw, self._midnight_kw, state, self._sites.tables


@threaded
def _follow_policies(
    jobs: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
    mean_kw: np.ndarray,
    midnight_kw: np.ndarray,
    state: State,
    tables: Tables,
) -> None:
    for job in range(len(jobs)):
        index, row = jobs[job, 0], jobs[job, 1]
        episode, plant, decision = state.episodes[index], state.plants[index], tables.decisions[row]
        series, policies = (
            tables.series[state.lanes[index].series_start :],
            Curves(points, starts[jobs[job, 2]]),
        )
        energy_kwh = energy_when_delivered(
            episode, state.schedules_kw[index], midnight_kw[row], series, plant
        )
        for step in range(decision.stop - decision.first):
            battery_kw, energy_kwh = follow(policies, step, energy_kwh, plant)
            state.proposals_kw[index, step] = mean_kw[row, step] + battery_kw
