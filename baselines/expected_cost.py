"""Minimising the expected cost of what will really be done."""

from functools import cache
from typing import Any

import numpy as np

from dfenv.baselines.economic import EconomicMPC, end_price, with_deterrent
from dfenv.baselines.reaction import AGE_HOURS, NO_NEWS, fit_news, given_news
from dfenv.baselines.solver.curves import empty_curves
from dfenv.baselines.solver.expectation import midnight_energies, plan_expected, tracking_cost
from dfenv.baselines.solver.lattice import costs_to_go, make_lattice
from dfenv.baselines.solver.reaction import News, solve_reactions
from dfenv.baselines.solver.receding import forecast_costs
from dfenv.baselines.solver.schedule import point_schedule
from dfenv.baselines.solver.stochastic import ErrorModel, Outlook, decide
from dfenv.baselines.value_function import ValueDispatcher, fit_persistence, innovations
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.forecasts.issued import Forecast
from dfenv.model.schedule import hold_over_products
from dfenv.plugins import choice, flag, number
from dfenv.simulation.agent import Setpoint, Setpoints
from dfenv.simulation.caveats import terms_of
from dfenv.simulation.projection import kept_on
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, known_intervals

TAIL_HOURS = 7
"""Paths run this far past the day: the next schedule comes too early to mend their first hours."""
BINS = np.array([0, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 1])
"""Ranges of probability, each of which one value stands for. The tails decide most, so theirs are narrow."""
PLANNERS_TERMS = {"stores", "demand_charge", "co2", "trades", "reserves"}


class ExpectedCost(ValueDispatcher):
    """Commits the schedule with the least expected total cost, and dispatches by a value function.

    The schedule is judged on forecast paths, each run through the tracking rule without hindsight, and
    the energy left is worth what it saves in the rest of `horizon_hours`. The value function is that of
    `sdp`, with the errors' own distribution in place of a normal one. With `dispatch="track"` there is none.

    Where long and short prices come from columns, the value function's state is instead the news that the
    latest of those bring. So it leaves its schedule when that pays, unless `react` is off.

    Unless it may `deviate`, it commits only what the mean forecast lets it keep, and then tracks that.

    Its method knows one battery and no peak. With further stores or markets, a demand charge or CO₂,
    `economic-mpc` decides in its place, unless it is only to track.
    """

    def __init__(
        self,
        dispatch: str = "value",
        horizon_hours: float = 48,
        iterations: int = 60,
        update_hours: float = 6,
        levels: int = 33,
        react: bool = True,
        deviate: bool = True,
        **options: Any,
    ) -> None:
        self._planner: EconomicMPC | None = None
        changed = {
            "horizon_hours": horizon_hours != 48,
            "iterations": iterations != 60,
            "update_hours": update_hours != 6,
            "levels": levels != 33,
            "react": not react,
            "reschedule": options.get("reschedule"),
        }
        self._own_options = [name for name, differs in changed.items() if differs]
        super().__init__(update_hours, levels, horizon_hours=horizon_hours, **options)
        self.deviate = flag("deviate", deviate)
        self._wants_tracking = self.tracks = choice("dispatch", dispatch, "value", "track") == "track"
        self.react = flag("react", react)
        self._news: News | None = None
        self.iterations = int(number("iterations", iterations, 1, 1e6))
        if self.solver != "compiled":
            raise InputError("the tracking rule is not convex, so this agent has no cvxpy form.")

    @property
    def only_tracks(self) -> bool:
        return self._planner.only_tracks if self._planner else self.tracks and not self.reschedule

    def fit(self, training: Training) -> None:
        super().fit(training)
        terms, has_market = terms_of(training.scenario), training.scenario.market.day_ahead
        self.tracks = self._wants_tracking or (has_market and not self.deviate)
        self.plans_for, self._planner, self._news = (*descent_plans_for(training), "wear"), None, None
        needs_planner = PLANNERS_TERMS & set(terms) and "bandwidth" not in terms
        if needs_planner and not self._wants_tracking:
            self._planner = EconomicMPC(deviate=self.deviate, time_limit=self.time_limit)
            self._planner.fit(training)
            self.plans_for = self._planner.plans_for
            return
        self._tau = 0.0 if self.tracks else fit_persistence(training)
        if training.scenario.market.settles and training.prices_bring_news and not self.tracks:
            self._news = fit_news(training) if self.react else NO_NEWS

    @property
    def reacts(self) -> bool:
        """Whether, as fitted, `react=false` would change anything."""
        return self.react and self._news is not None

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        if self._planner:
            self._planner.reset(seed)

    def counts(self) -> dict[str, float]:
        return self._planner.counts() if self._planner else super().counts()

    def caveats(self, site: Site, days: range) -> tuple[str, ...]:
        if not (self._planner and self._own_options):
            return ()
        names = ", ".join(self._own_options)
        return (
            f'"economic-mpc" decides for "expected-cost" here, so {names} had no effect.'
            + " To keep it from reacting to imbalance prices, use deviate=false." * (not self.react),
        )

    def commit(self, view: View) -> np.ndarray:
        return self._planner.commit(view) if self._planner else super().commit(view)

    def trade(self, view: View) -> np.ndarray:
        return self._planner.trade(view) if self._planner else super().trade(view)

    def offer(self, view: View) -> np.ndarray:
        return self._planner.offer(view) if self._planner else super().offer(view)

    def planned_ahead(self, view: View, steps: int) -> Setpoints:
        return self._planner.planned_ahead(view, steps) if self._planner else Setpoints()

    def dispatch(self, view: View) -> Any:
        if self._planner:
            return self._planner.dispatch(view)
        if self.tracks:
            return super(ValueDispatcher, self).dispatch(view)
        return (
            super().dispatch(view) if self._news is None or self.reschedule else self._react(view, self._news)
        )

    def _react(self, view: View, news: News) -> Setpoint:
        step, hours = self.renewed(view), view.step_hours
        stale = self._outlook.intervals[step : step + 1]
        fresh = known_intervals(view, hours) if self.react else stale
        added = 0.5 * sum(fresh[key][0] - stale[key][0] for key in ("long_price", "short_price"))
        outlook = self._outlook._replace(
            mean_kw=view.forecast(hours).mean_kw, schedule_kw=view.schedule_kw, intervals=fresh
        )
        after = given_news(self._values[step], news, added)[None, None]
        known_kw = 0.0 if view.current is None else float(view.current.prosumption_kw)
        by_grid, power_kw = decide(outlook, after, 0, known_kw, view.energy_kwh, view.plant)
        return Setpoint(grid_kw=power_kw) if by_grid else Setpoint(battery_kw=power_kw)

    def values(self, view: View, hours: float) -> tuple[Outlook, np.ndarray]:
        if self._news is None:
            return super().values(view, hours)
        coming = view.forecast(view.step_hours)
        model = ErrorModel(
            0.0, np.zeros((1, 1)), _bin_means(coming.paths_kw() - coming.mean_kw), np.diff(BINS)
        )
        intervals = known_intervals(view, hours, AGE_HOURS * view.steps_per_day // 24)
        outlook = self.outlook(view, hours, model)._replace(intervals=intervals)
        price = end_price(view, len(intervals))
        return outlook, solve_reactions(
            outlook.mean_kw, outlook.schedule_kw, intervals, self._news, outlook.lattice, view.plant, price
        )

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        plant, lead, day, paths_kw = (
            view.plant,
            view.tomorrow.start,
            view.tomorrow.stop - view.tomorrow.start,
            forecast.paths_kw(),
        )
        if not self.deviate:
            plant = with_deterrent(intervals, plant)
        steps = min(len(mean_kw), view.steps_left - lead)
        day = min(day + round(TAIL_HOURS / view.step_hours), steps)
        later_kw, lattice = mean_kw[day:steps].copy(), make_lattice(self.levels, plant)
        costs = forecast_costs(later_kw, np.empty(0), intervals[day:], plant)
        to_go = costs_to_go(
            costs, later_kw, empty_curves(steps, 0), lattice, plant, end_price(view, lead + steps)
        )[0]
        start_kw = point_schedule(mean_kw, intervals, plant, view.midnight_energy_kwh)[:day]
        hold_over_products(start_kw, intervals)
        tomorrow_kw = np.ascontiguousarray(paths_kw[:, lead : lead + day].T)
        energies_kwh = midnight_energies(
            view.schedule_kw, paths_kw, known_intervals(view, 25), view.energy_kwh, plant
        )
        step_kw = first_step_kw(tomorrow_kw.T, start_kw)
        given = tomorrow_kw, energies_kwh, intervals, to_go, plant
        found_kw = plan_expected(start_kw, *given, self.iterations, step_kw)
        # Under a small fine the descent has little to gain, and can end beside a kink that the start was on.
        better = plant["settles"] and tracking_cost(start_kw, *given) < tracking_cost(found_kw, *given)
        schedule_kw = start_kw if better else found_kw
        return schedule_kw if self.deviate else kept_on(schedule_kw, mean_kw, intervals, view)

    def lookahead(self, view: View) -> float:
        """Under fines, to the end of the schedule: the next one will answer to the charge."""
        if self._news is not None:
            return super().lookahead(view)
        return min(super().lookahead(view), len(view.schedule_kw) * view.step_hours or np.inf)

    def error_model(self, errors_kw: np.ndarray) -> ErrorModel:
        states_kw, added_kw = _bin_means(errors_kw), _bin_means(innovations(errors_kw, self._tau))
        return ErrorModel(self._tau, states_kw, added_kw, np.diff(BINS))


def descent_plans_for(training: Training) -> tuple[str, ...]:
    """The two-stage descent on a schedule knows no wear. A value function does."""
    return ("prices", "overload", "meter_fee", "battery_limits", "settlement", "tolerance") + ("wear",) * (
        not training.scenario.market.day_ahead
    )


def first_step_kw(paths_kw: np.ndarray, schedule_kw: np.ndarray) -> float:
    """A step for the descent, to the scale of how far the best schedule may lie from `schedule_kw`."""
    return float(0.4 * paths_kw.std(axis=0).mean() + 0.1 * np.abs(schedule_kw).mean() + 1e-9)


def _bin_means(values: np.ndarray) -> np.ndarray:
    """For each column, its mean within each of `BINS`."""
    return np.asarray(np.sort(values.T, axis=1) @ _bin_shares(len(values)))


@cache
def _bin_shares(count: int) -> np.ndarray:
    ranks = np.arange(count + 1) / count
    return np.asarray((np.diff(np.clip(ranks, BINS[:-1, None], BINS[1:, None])) / np.diff(BINS)[:, None]).T)
