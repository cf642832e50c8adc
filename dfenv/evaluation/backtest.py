"""A forecaster's quality beside its value."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from dfenv.data.splits import measured_runs
from dfenv.evaluation import quality
from dfenv.evaluation.hindcast import DayAhead
from dfenv.evaluation.net_load_error import HORIZON_HOURS, net_load_error
from dfenv.evaluation.result import Result
from dfenv.evaluation.runs import Trial
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.naive import Persistence
from dfenv.forecasts.saving import save_forecaster
from dfenv.forecasts.source import ForecastSource
from dfenv.schema.loading import ScenarioLike, load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case, forecaster_name
from dfenv.simulation.controller import AgentLike, Controller

DEFAULT_FORECASTERS = ("persistence", "linear", "knn", "ar-ensemble")
FAN_LEVELS = (5, 25, 50, 75, 95)
MOST_PARTS_DRAWN = 8


@dataclass(frozen=True)
class Backtest:
    trial: Trial
    result: Result
    """The agent's, under the forecaster's name, with the forecaster's scores among its metrics."""
    pictures: dict[str, Any]
    """The calibration curve; and for one week, the fan chart and any hidden estimates."""


def run_backtest(
    name: str, forecaster: Forecaster | str, scenario: Scenario, agent: AgentLike | None, split: str
) -> Backtest:
    controller = Controller(agent or default_agent(scenario))
    Case(scenario, Persistence())  # so that reading does not count as fitting
    began = perf_counter()
    trial = Trial(case := Case(scenario, forecaster), split, scenario.forecast.seed)
    seconds, site = perf_counter() - began, case.site
    ahead = DayAhead.of(case, trial.days)
    intervals, mean_kw, quantiles_kw = ahead.intervals, ahead.mean_kw(), ahead.quantiles_kw(quality.LEVELS)
    actual_kw = site.prosumption_kw[intervals]
    persistence = ForecastSource(site, Persistence(), case.forecasts.known_days)
    persistence_kw = ahead.delivered(persistence.predict(ahead.origins, ahead.steps))
    scores = quality.point_scores(actual_kw, mean_kw, persistence_kw) | quality.quantile_scores(
        actual_kw, quantiles_kw
    )
    scores |= {"net_load_error": _net_load_error(case, trial.days), "fit_seconds": seconds}
    result = trial.run(controller)
    drawn = DayAhead(case, ahead.days[max(len(ahead.days) // 2 - 3, 0) :][:7])
    week = np.isin(intervals, drawn.intervals)
    pictures = {
        "calibration": np.mean(actual_kw[:, None] <= quantiles_kw, axis=0).round(4).tolist(),
        "time": list(site.time[drawn.intervals].strftime("%Y-%m-%d %H:%M")),
        "actual_kw": actual_kw[week].round(4).tolist(),
        "fan_kw": [quantiles_kw[week, level - 1].round(4).tolist() for level in FAN_LEVELS],
    }
    if 0 < len(parts := drawn.parts()) <= MOST_PARTS_DRAWN:
        pictures["parts"] = {name: values.round(4).tolist() for name, values in parts.items()}
    return Backtest(trial, replace(result, agent=name, metrics=scores | result.metrics), pictures)


def default_agent(scenario: Scenario) -> str:
    return (
        "point-mpc"
        if scenario.market.day_ahead
        else "peak-shift"
        if scenario.objective == "bandwidth"
        else "economic-mpc"
    )


def save_fitted(tested: Backtest, folder: Path) -> Path:
    stem = re.sub(r"[^\w=.,-]+", "-", tested.result.agent).strip("-.")[-100:].removesuffix(".forecaster")
    save_forecaster(tested.trial.case.fitted_forecasts, path := folder / "forecasters" / f"{stem}.forecaster")
    return path


def backtest(
    forecasters: Forecaster
    | str
    | Iterable[Forecaster | str]
    | Mapping[str, Forecaster | str] = DEFAULT_FORECASTERS,
    scenario: ScenarioLike = "household",
    *,
    agent: AgentLike | None = None,
    split: str = "test",
    out: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """One row a forecaster: the quality of its day-ahead forecasts, and the metrics of `agent` on them.

    With `out`, each is saved under `forecasters` in that folder, and the column `file` says where.
    """
    listed = [forecasters] if isinstance(forecasters, str | Forecaster) else forecasters
    pairs = (
        listed.items() if isinstance(listed, Mapping) else [(forecaster_name(each), each) for each in listed]
    )
    rows: dict[str, dict[str, Any]] = {}
    for name, forecaster in pairs:
        name += f" ({len(rows) + 1})" * (name in rows)
        tested = run_backtest(name, forecaster, load_scenario(scenario), agent, split)
        rows[name] = {**tested.result.metrics, "notes": " ".join(tested.result.notes)}
        if out is not None:
            rows[name]["file"] = str(save_fitted(tested, Path(out)))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("forecaster")


def _net_load_error(case: Case, days: range) -> float:
    """On hourly means, with a new forecast every hour."""
    site, hour = case.site, case.steps_per_day // 24
    runs, errors = measured_runs(site, days), []
    for run in runs:
        first, stop = run.start * case.steps_per_day, run.stop * case.steps_per_day
        forecasts_kw = case.forecasts.predict(np.arange(first, stop, hour), HORIZON_HOURS * hour)
        actual_kw = site.prosumption_kw[first : stop + HORIZON_HOURS * hour].reshape(-1, hour).mean(axis=1)
        errors.append(
            net_load_error(actual_kw, forecasts_kw.reshape(-1, HORIZON_HOURS, hour).mean(axis=2), 1.0)
        )
    return float(np.average(errors, weights=list(map(len, runs))))
