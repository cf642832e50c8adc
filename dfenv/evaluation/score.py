"""The score: 0 without a battery, and 1 at the floor."""

from typing import NamedTuple

import numpy as np

from dfenv.errors import InputError, UnsuitableError
from dfenv.schema.scenario import Battery, Forecasting, Scenario
from dfenv.simulation.agent import Clairvoyant
from dfenv.simulation.case import Case
from dfenv.simulation.caveats import terms_of
from dfenv.simulation.closed_loop import Episodes, objective, simulate
from dfenv.simulation.controller import Controller

NEAR_ENOUGH = 1e-3
"""Where `perfect` is proven to be within this much of the score of the floor, it scores 1."""
KEEPER = "perfect:deviate=false"
_ABOVE_ONE = (
    f'The score is 1 at "{KEEPER}": hindsight that keeps its schedule. An agent that profits from imbalance '
    "prices can score more."
)
_GATE_BY_GATE = (
    'The score is 1 at "perfect": hindsight that takes one gate at a time, and keeps each schedule. That is '
    "no floor, so others may beat it."
)


class Floor(NamedTuple):
    """Per day."""

    bound: float
    """No agent's objective is lower. NaN if nothing could be proven."""
    gap: float
    """How far above that the plan with hindsight stayed."""

    @classmethod
    def of(cls, agent: Clairvoyant, episodes: Episodes, case: Case) -> "Floor":
        if "own" in terms_of(case.scenario) or case.scenario.markets:
            return cls(np.nan, np.nan)
        achieved = objective(episodes, case)
        bound = achieved if agent.bound is None else float(agent.bound) / len(episodes.day_starts)
        if achieved - bound <= 1e-6 * (1 + abs(achieved)):  # the solvers' own tolerance
            return cls(achieved, 0.0)
        return cls(bound, achieved - bound) if np.isfinite(bound) else cls(np.nan, np.nan)

    def caveat(self, agent: str) -> str:
        return (
            f'The plan of "{agent}" is not proven to be the best. No agent can go below {self.bound:.6g} '
            f"a day, a lower bound that leaves a gap of {self.gap:.2g}."
        )


class Scale(NamedTuple):
    """The two ends of the score on some days of a case. Neither depends on the case's forecaster."""

    idle: float
    best: float
    floor: Floor
    notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, days: range) -> "Scale":
        idle, notes = _without_battery(case, days)
        perfect = Controller("perfect")
        assert isinstance(perfect.agent, Clairvoyant)
        try:
            episodes = simulate(perfect, case, days)
        except UnsuitableError as error:
            return cls(idle, np.nan, Floor(np.nan, np.nan), (f"There is no score. {error}",))
        floor, best = Floor.of(perfect.agent, episodes, case), objective(episodes, case)
        best = floor.bound if floor.gap > NEAR_ENOUGH * (idle - floor.bound) else best
        if case.scenario.markets:
            notes += (_GATE_BY_GATE,)
        elif case.scenario.market.settles and case.scenario.objective not in ("co2", "bandwidth"):
            episodes = simulate(Controller(KEEPER), case, days)
            best, notes = objective(episodes, case), (*notes, _ABOVE_ONE)
        scale = cls(idle, np.nan if episodes.counts["solver_failures"] else best, floor, notes)
        if np.isnan(scale.best):
            notes = ('There is no score, as the solver of "perfect" failed to find the floor.',)
        elif np.isnan(scale.score(idle)):
            notes = ('There is no score, as for "perfect" nothing can be saved on this site.',)
        elif np.isnan(floor.bound) and not case.scenario.markets:
            notes += (
                'The score is 1 at "perfect", which is no floor for terms of your own: others may beat it.',
            )
        elif scale.best == floor.bound and floor.gap:
            notes += (f"{floor.caveat('perfect')} The score is 1 at that bound.",)
        elif floor.gap > 0 and (case.scenario.stores or case.scenario.market.settles):
            notes += (floor.caveat("perfect"),)
        return scale._replace(notes=notes)

    def score(self, achieved: float) -> float:
        """The share of the possible saving that was made."""
        possible = self.idle - self.best
        return (self.idle - achieved) / possible if possible > 1e-9 * (1 + abs(self.best)) else np.nan


def _without_battery(case: Case, days: range) -> tuple[float, tuple[str, ...]]:
    """The objective of `no-battery` on the unmodified `linear` forecast."""
    changes: dict[str, object] = {"forecast": Forecasting()}
    battery, settles = case.scenario.battery, case.scenario.buys_off_the_schedule
    battery_counts = (
        battery.self_discharge_per_hour or not battery.grid_charging or case.own_terms.names or settles
    )
    if not battery_counts:  # so that a sweep over sizes runs it once
        changes["battery"] = Battery()
    scenario, notes = case.scenario.model_copy(update=changes), []
    if (
        scenario.market.day_ahead
        and scenario.objective not in ("co2", "bandwidth")
        and case.forecaster_name != "linear"
    ):
        try:
            case = Case(scenario, site=case.site)
        except InputError:
            case = Case(scenario, "persistence", case.site)
            notes.append(
                'With too little data for "linear", the score is 0 at "no-battery" on "persistence".'
            )

    def idle(scenario: Scenario, days: range) -> np.ndarray:
        plain = case.varied(scenario)
        return np.array(objective(simulate(Controller("no-battery"), plain, days), plain))

    return float(case.fitted_forecasts.cached(idle, scenario, days)), tuple(notes)
