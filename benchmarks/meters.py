"""Knops's forecasts on the 36 homes as one feeder: `python -m benchmarks.meters [PART]...`."""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import exponnorm

import dfenv
from benchmarks.measuring import homes, real_data, run_parts, show, side_by_side
from dfenv.evaluation.runs import Trial
from dfenv.forecasts.meters.emg import EMG
from dfenv.simulation.case import Case
from dfenv.simulation.controller import Controller

AGENTS = {"band kW": "peak-shift", "with percentiles": "peak-shift:reserve=percentile"}
CLUSTERINGS = [(1, 0), (3, 0), (3, 3), (5, 0), (5, 3)]


class WeekAgo(dfenv.Forecaster):
    def predict(self, site: dfenv.Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return site.past(site.prosumption_kw, origins, 7 * site.steps_per_day)[:, :steps]


def feeder(pv_scale: float = 0) -> dfenv.Scenario:
    """With two of his batteries, and like his homes without PV."""
    data = {"meters": homes(), "weather": real_data() / "ausgrid/weather.csv", "pv_scale": pv_scale}
    return dfenv.load_scenario(
        "neighbourhood", {"data": data, "battery": {"capacity_kwh": 27, "power_kw": 10}}
    )


def tested(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Every fifth hour of the test as an origin, and the next 24 hours by home."""
    site, test = case.site, case.splits.test
    origins = np.arange(24 * test.start, 24 * (test.stop - 1), 5)
    return origins, np.array([site.ahead(values, origins, 24) for values in site.meters.values()])


def distributions(case: Case, origins: np.ndarray) -> Any:
    parts = case.forecasts.fitted.predict_parts(case.site, origins, 24)
    mu, sigma, tau = (
        np.array([parts[f"{name} {symbol}_kw"] for name in case.site.meters])
        for symbol in ("mu", "sigma", "tau")
    )
    return exponnorm(tau / sigma, mu, sigma)


def scores(forecaster: Any, shift_days: int = 0) -> dict[str, float]:
    Case(feeder(), "persistence")  # so that reading does not count as fitting
    began = time.perf_counter()
    case, row = Case(feeder(), forecaster), {}
    row["fit s"] = time.perf_counter() - began
    origins, actual_kw = tested(case)
    mean_kw = None
    if shift_days:
        mean_kw = np.array(
            [case.site.ahead(each, origins - 24 * shift_days, 24) for each in case.site.meters.values()]
        )
    elif str(forecaster).startswith("meter"):
        each = distributions(case, origins)
        mean_kw, row["loss"] = each.mean(), -each.logpdf(actual_kw).mean()
    if mean_kw is not None:
        row["NRMSE"] = np.mean(
            np.sqrt(np.mean((mean_kw - actual_kw) ** 2, axis=(1, 2))) / actual_kw.mean(axis=(1, 2))
        )
    row["sum's RMSE kW"] = np.sqrt(
        np.mean((case.forecasts.predict(origins, 24) - actual_kw.sum(axis=0)) ** 2)
    )
    trial = Trial(case)
    row |= {name: trial.run(Controller(agent)).metrics["bandwidth_kw"] for name, agent in AGENTS.items()}
    return row | {"all s": time.perf_counter() - began}


def clusters() -> None:
    show(dfenv.benchmark(["no-battery", "perfect"], feeder()).set_index("agent")[["bandwidth_kw"]])
    rows = {"1 day": scores("persistence", 1), "7 days": scores(WeekAgo(), 7)}
    rows |= {spec: scores(spec) for spec in ("linear:ridge=10", "perfect")}
    for name in ("meter-lstm", "meter-linear"):
        for count, rounds in CLUSTERINGS:
            spec = f"{name}:clusters={count},recluster={rounds}"
            rows[spec] = scores(spec)
        show(pd.DataFrame(rows).T, 3)


def coverage() -> None:
    """Of the sum's central 80% interval; and how the homes' errors go together."""
    rows = {}
    for pv_scale, independent in ((0, "true"), (0, "false"), (1, "true"), (1, "false")):
        case = Case(feeder(pv_scale), f"meter-lstm:independent={independent}")
        origins, actual_kw = tested(case)
        low_kw, high_kw = case.forecasts.fitted.predict_quantiles(
            case.site, origins, 24, np.array([0.1, 0.9])
        ).swapaxes(0, 1)
        total_kw, errors_kw = actual_kw.sum(axis=0), actual_kw - distributions(case, origins).mean()
        pairs = np.corrcoef(errors_kw.reshape(len(errors_kw), -1))[np.triu_indices(len(errors_kw), 1)]
        rows[f"PV × {pv_scale}, independent={independent}"] = {
            "below": np.mean(total_kw < low_kw),
            "within": np.mean((low_kw <= total_kw) & (total_kw <= high_kw)),
            "above": np.mean(total_kw > high_kw),
            "correlation": pairs.mean(),
        }
    show(pd.DataFrame(rows).T, 3)


def quantiles() -> None:
    """Two of one forecast's, as the reserves need them in every interval."""
    (sigma, tau), levels = np.random.default_rng(0).uniform(0.1, 2, (2, 72)), np.array([0.1, 0.9])
    ours, theirs = side_by_side(
        lambda: EMG(0, sigma, tau).quantiles(levels),
        lambda: exponnorm.ppf(levels[:, None], tau / sigma, 0, sigma),
    )
    print(f"{1e6 * ours:.0f} µs, and {theirs / ours:.0f} times that in SciPy")


if __name__ == "__main__":
    run_parts(clusters, coverage, quantiles)
