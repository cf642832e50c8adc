"""On real homes: `python -m benchmarks.forecasters [crps] [selection] [decisions] [nle] [costs]`."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import dfenv
from benchmarks.measuring import home109, homes, run_parts, side_by_side
from benchmarks.pretrain_forecaster import HELD_OUT
from benchmarks.werling import SCALES
from dfenv.baselines.reference.peak_shaving import shave_peaks
from dfenv.evaluation.hindcast import DayAhead
from dfenv.evaluation.net_load_error import net_load_error
from dfenv.evaluation.quality import LEVELS, quantile_scores
from dfenv.plugins import registered
from dfenv.simulation.case import Case
from dfenv.value.selection import LOSSES, Selected

FIT = """
import sys, time
from benchmarks.measuring import run_parts, home109
from dfenv.simulation.case import Case
Case(home109(), "persistence")
began = time.perf_counter()
Case(home109(), sys.argv[1])
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
print(f"{sys.argv[1]}: {time.perf_counter() - began:.2f} s, {peak / 1024:.0f} MB", flush=True)
"""


def scores(home: Path, spec: str) -> dict:
    case = Case(dfenv.load_scenario("household", {"data.files": home}), spec)
    ahead = DayAhead.of(case, case.splits.test)
    return {
        "forecaster": spec,
        "unseen": home in HELD_OUT,
        **quantile_scores(case.site.prosumption_kw[ahead.intervals], ahead.quantiles_kw(LEVELS)),
    }


def crps() -> None:
    rows = Parallel(-1)(
        delayed(scores)(home, spec) for home in homes() for spec in ("linear", "interval-net")
    )
    for keys in (["forecaster"], ["unseen", "forecaster"]):
        print(pd.DataFrame(rows).groupby(keys).mean().round(4), flush=True)


def selection() -> None:
    """Each home takes one of Werling's four scalings in turn, and is chosen for by the other 35."""
    with TemporaryDirectory() as folder:
        for place, home in enumerate(homes()):
            table, (load, pv) = pd.read_parquet(home), list(SCALES.values())[place % 4]
            table.assign(load_kw=load * table["load_kw"], pv_kw=pv * table["pv_kw"]).to_parquet(
                Path(folder, home.name)
            )
        runs = dfenv.sweep(
            sites=folder, agents="point-mpc", forecasters=LOSSES, vary={"market.imbalance_factor": [2, 10]}
        )
    for factor, table in runs.groupby("market.imbalance_factor"):
        costs = table.pivot(index="site", columns="forecaster", values="total_cost_per_day")
        traits = table.groupby("site")["traits"].first()
        chosen = [
            costs.loc[site, *Selected(table[table["site"] != site]).weights(traits[site])]
            for site in costs.index
        ]
        print(
            f"α = {factor}: selected {np.mean(chosen):.2f}, best single {costs.mean().min():.2f} "
            f"({costs.mean().idxmin()}), hindsight {costs.min(axis=1).mean():.2f}",
            flush=True,
        )


def decisions() -> None:
    scenario = home109({"market.imbalance_factor": 10})
    for spec in ("mlp", "decision-focused"):
        print(
            spec,
            round(dfenv.evaluate("point-mpc", scenario, forecaster=spec).metrics["total_cost_per_day"], 2),
            flush=True,
        )


def nle() -> None:
    case = Case(home109())
    origins = np.arange(24 * case.splits.test.start, 24 * case.splits.test.stop)
    year = case.site.prosumption_kw[origins[0] : origins[-1] + 48], case.forecasts.predict(origins, 48), 1.0
    (ours,), began = side_by_side(lambda: net_load_error(*year), rounds=3), time.perf_counter()
    reference, seconds = net_load_error(*year, shave_peaks), time.perf_counter() - began
    print(
        f"{net_load_error(*year):.7f} in {ours:.2f} s; cvxpy {reference:.7f} in {seconds:.0f} s: "
        f"{seconds / ours:.0f} times",
        flush=True,
    )


def costs() -> None:
    """One fit on two years, with its libraries' import, and the peak of the whole process."""
    for spec in registered("forecaster"):
        if spec not in ("file", "selected", "perfect", "meter-lstm", "meter-linear", "net-load"):
            subprocess.run([sys.executable, "-c", FIT, spec], check=True)


if __name__ == "__main__":
    run_parts(crps, selection, decisions, nle, costs)
