"""What a battery, better forecasts and reacting to imbalance prices are worth to a site."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dfenv.errors import InputError
from dfenv.evaluation.statistics import half_width
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.caveats import ignored_terms
from dfenv.simulation.closed_loop import fit, simulate
from dfenv.simulation.controller import Controller

YEAR = 365.25


def worth(
    scenario: Scenario, agent: str | None, battery_price: float | None, on_progress: Callable[[float], None]
) -> tuple[pd.DataFrame, list[str]]:
    """Money a year with its 95% interval, from pairs of runs on the same days; and the caveats."""
    if scenario.objective != "cost":
        raise InputError(f'Money is counted only where the objective is "cost", not "{scenario.objective}".')
    case = Case(scenario)
    agent = agent or ("expected-cost" if scenario.market.day_ahead else "economic-mpc")
    runs: dict[str, tuple[str, dict[str, str]]] = {"": (agent, {}), "the battery": ("no-battery", {})}
    runs["a perfect load forecast"] = agent, {"forecast.method": "perfect"}
    reacts = case.prices.source.reacts
    if case.prices.rows:
        runs[f"a perfect {'day-ahead ' * reacts}price forecast"] = (
            agent,
            {"forecast.prices": "perfect:imbalance=false"},
        )
    if reacts:
        runs["a perfect forecast of all prices"] = agent, {"forecast.prices": "perfect"}
    if reacts and agent.partition(":")[0] == "expected-cost":
        runs["reacting to imbalance prices"] = f"{agent}{',' if ':' in agent else ':'}react=false", {}

    rows, daily, notes = {}, np.empty(0), list(case.notes)
    for place, (name, (spec, changes)) in enumerate(runs.items(), start=1):
        own, controller = Case(load_scenario(scenario, changes)), Controller(spec)
        fit(controller, own)
        costs = simulate(controller, own, own.splits.test, 0).daily("cost")
        on_progress(place / len(runs))
        if not name:
            daily = costs
            notes += ignored_terms(agent, controller.agent.plans_for, scenario)
            continue
        saved = daily - costs if changes else costs - daily
        rows[name] = {"a year": YEAR * saved.mean(), "± 95%": YEAR * half_width(saved)}
    table = pd.DataFrame(rows).T.rename_axis("The worth of")
    if battery_price is not None:
        earned = table.loc["the battery", "a year"]
        table["payback, years"] = pd.Series({"the battery": battery_price / earned if earned > 0 else np.nan})
        notes.append(
            f"The payback of {battery_price:,g} counts neither interest nor ageing."
            if earned > 0
            else "The battery never pays back."
        )
    notes.append(
        f'"{agent}" pays {YEAR * daily.mean():,.0f} a year. Each forecast\'s worth is what it would save on '
        "top of that."
    )
    if len(daily) < 360:
        notes.append(f"A year is scaled up from {len(daily)} days, so other seasons may differ.")
    return table, notes
