"""The smallest line limit that an agent can keep (Werling, section 8.2)."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from dfenv.data.splits import measured_runs
from dfenv.evaluation.runs import controllers
from dfenv.schema.loading import ScenarioLike, load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit, simulate
from dfenv.simulation.controller import AgentLike, Controller

STEP_KW = 0.1
"""Werling lowers the limit by 0.1 kW at a time. Larger sites take steps in proportion to their battery."""


def line_limits(
    agents: AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike],
    scenario: ScenarioLike = "line-limited",
    split: str = "test",
    on_progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """The smallest limit in kW, the same both ways, for each week (a row) and agent (a column).

    The weeks run from the 9th to the 15th of each month of the split, or one after another if it has no
    such week. Each starts with the initial charge. `split` may also be "before-test".
    `attrs` has the `notes`.
    """
    scenario = load_scenario(scenario)
    case, chosen = Case(_limited(scenario, None)), controllers(agents)
    splits = case.splits
    days = range(splits.train.start, splits.test.start - 1) if split == "before-test" else splits.days(split)
    dates = case.site.time[:: case.steps_per_day]
    runs = measured_runs(case.site, days)
    weeks = [range(day, day + 7) for run in runs for day in run[:-6] if dates[day].day == 9]
    weeks = weeks or [range(day, day + 7) for run in runs for day in run[:-6:7]] or [max(runs, key=len)]
    table = pd.DataFrame(
        np.nan,
        pd.Index(dates[[week.start for week in weeks]].date, name="week"),
        [each.name for each in chosen],
    )
    for place, (row, column) in enumerate(np.ndindex(table.shape), start=1):
        table.iloc[row, column] = _smallest_limit(chosen[column], scenario, weeks[row])
        if on_progress:
            on_progress(place / table.size)
    table.attrs = {"notes": list(Case(scenario).notes)}
    return table


def _smallest_limit(controller: Controller, scenario: Scenario, week: range) -> float:
    """From the agent's peak without a limit, down in steps until it overloads, and then by bisection.

    Bisection alone would not do: an agent that keeps one limit may fail at a higher one.
    """

    def peak_kw(limit_kw: float | None) -> float:
        case = Case(_limited(scenario, limit_kw))
        fit(controller, case)
        return float(np.abs(simulate(controller, case, week).log["grid_kw"]).max())

    kept_kw, step_kw = peak_kw(None), STEP_KW * max(scenario.battery.power_kw / 5, 1)
    while kept_kw >= step_kw and peak_kw(kept_kw - step_kw) <= kept_kw - step_kw + 1e-6:
        kept_kw -= step_kw
    for _ in range(5):
        step_kw /= 2
        if kept_kw >= step_kw and peak_kw(kept_kw - step_kw) <= kept_kw - step_kw + 1e-6:
            kept_kw -= step_kw
    return kept_kw


def _limited(scenario: Scenario, limit_kw: float | None) -> Scenario:
    keys: dict[str, object] = {"grid.import_limit_kw": limit_kw, "grid.export_limit_kw": limit_kw}
    if limit_kw is None and scenario.grid.curtail_pv is True:  # with no limit, it would curtail at will
        keys["grid.curtail_pv"] = False
    return load_scenario(scenario, keys)
