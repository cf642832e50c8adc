"""What a site pays in a year, from a test of any length."""

from typing import NamedTuple

import numpy as np

from dfenv.errors import InputError
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.agent import Clairvoyant
from dfenv.simulation.case import Case
from dfenv.simulation.caveats import ignored_terms
from dfenv.simulation.closed_loop import Episodes, fit, simulate
from dfenv.simulation.controller import Controller
from dfenv.simulation.plant import demand_periods

YEAR = 365.25
PERIOD_DAYS = {"day": 1.0, "month": YEAR / 12, "year": YEAR}
DEFAULT_AGENT = "expected-cost"
"""It plans for every built-in term of a bill."""


class Year(NamedTuple):
    """One agent's run through a case's test days."""

    daily: np.ndarray
    """A cost for each day, whose mean is that of a day of a year."""
    penalties: float
    """The part of a year's cost that is a price put on overload and shortfalls, and is on no bill."""
    discharged_kwh: float
    """In a year."""
    ignored: str
    """A note on the terms that the agent does not plan for, if there are any."""
    failures: int
    """Of its solver."""
    notes: tuple[str, ...]
    """What else a result would say of the agent."""
    reacts: bool

    @classmethod
    def of(cls, agent: str, case: Case) -> "Year":
        if (objective := case.scenario.objective) != "cost":
            raise InputError(f'Money is counted only where the objective is "cost", not "{objective}".')
        controller = Controller(agent)
        fit(controller, case := controller.case_for(case))
        episodes = simulate(controller, case, case.splits.test, 0)
        days, own = len(episodes.day_starts), controller.agent
        return cls(
            _daily(episodes, case),
            float(episodes.log["overload_cost"].sum() + episodes.log["shortfall_cost"].sum()) * YEAR / days,
            float(np.maximum(-episodes.log["battery_kw"], 0).sum()) * case.site.hours * YEAR / days,
            " ".join(ignored_terms(agent, own.plans_for, case.scenario)),
            int(episodes.counts.get("solver_failures", 0)),
            (
                *own.caveats(case.site, case.splits.test),
                *[f'The agent "{agent}" is given the future.'] * isinstance(own, Clairvoyant),
            ),
            getattr(own, "reacts", False) is True,
        )


def _daily(episodes: Episodes, case: Case) -> np.ndarray:
    """Each day pays its share of its period's demand charge, and of the stored energy that was lost."""
    starts = episodes.day_starts
    daily = episodes.daily("cost") - case.plant["stored_energy_price"] * episodes.gained_kwh / len(starts)
    if not case.plant["demand_charge"]:
        return np.asarray(daily)
    paid = episodes.log["demand_cost"]
    periods = np.unique(demand_periods(case.scenario, case.site)[episodes.intervals], return_inverse=True)[1]
    # In summer time a day of the data ends in the next period, so its middle says where it belongs.
    own = periods[(starts + np.append(starts[1:], len(paid))) // 2]
    charges, days = np.bincount(periods, paid), PERIOD_DAYS[case.scenario.tariff.demand_period]
    # The parts at the test's two ends make up one period, whose peak is the higher of theirs.
    if np.isin(own, ends := own[[0, -1]]).sum() <= np.ceil(days):
        charges[ends] = charges[ends].max()
    return np.asarray(daily - np.add.reduceat(paid, starts) + charges[own] / days)


def caveats(case: Case, year: Year) -> list[str]:
    """What a reader of a yearly figure should know."""
    notes, days, period = list(year.notes), len(year.daily), case.scenario.tariff.demand_period
    if year.ignored:
        notes.append(f"{year.ignored} So this says what it would save, but not whether a battery pays.")
    if year.failures:
        notes.append(f"The solver failed {year.failures} times, and a safe action was taken.")
    if days < 360:
        notes.append(f"A year is scaled up from {days} day{'s' * (days > 1)}, so other seasons may differ.")
    if case.plant["demand_charge"] and days < 3 * PERIOD_DAYS[period]:
        notes.append(
            f"The demand charge is paid once a {period}, on the peak of the days tested."
            + f" That of a whole {period} is probably higher." * (days < min(3 * PERIOD_DAYS[period], 360))
            + " So few peaks cannot show how they vary, and the intervals leave that out."
        )
    return notes


def penalty_caveats(what: str, saved: float, without: Year, own: Year) -> list[str]:
    """A note where what `own` saves in a year is not all money."""
    if abs(avoided := without.penalties - own.penalties) <= max(0.005 * abs(saved), 0.005):
        return []
    return [
        f"Of the {saved:,.0f} a year that {what} saves, {avoided:,.0f} are penalties for overloading the "
        f"line or leaving a store short. The bill alone falls by {saved - avoided:,.0f}. Set "
        "grid.overload_price and each store's price for a shortfall to what those would really cost you."
    ]


def with_battery(scenario: Scenario, capacity_kwh: float, power_kw: float) -> Scenario:
    """The same site with a battery of another size. Its limits stay, but none above its power."""
    if not (capacity_kwh and power_kw):
        return scenario.model_copy(update={"battery": type(scenario.battery)(capacity_kwh=0, power_kw=0)})
    limits = {
        key: np.minimum(limit, power_kw).tolist()
        for key, limit in scenario.battery.limits.items()
        if not isinstance(limit, str)
    }
    return load_scenario(scenario, {"battery": {"capacity_kwh": capacity_kwh, "power_kw": power_kw} | limits})
