"""Trained policies on the test year: `python -m benchmarks.learning [ROW]...`, by default every row."""

import sys
import time

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import home109, show
from benchmarks.pretrain import held_out

SEEDS = (0,)
RUNS = {
    "apg": {"algo": "apg"},
    "ppo": {"algo": "ppo"},
    "sac": {"algo": "sac"},
    "td3": {"algo": "td3"},
}


def on_home_109(name: str) -> None:
    scenario, costs, began = home109({"market.imbalance_factor": 10}), [], time.perf_counter()
    for seed in SEEDS:
        agent = dfenv.train(scenario, seed=seed, **RUNS[name]).agent
        costs.append(dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"])
    seconds = (time.perf_counter() - began) / len(SEEDS)
    print(f"{name}: {np.mean(costs):.2f} a day, from {np.round(costs, 2)}; {seconds:.0f} s each", flush=True)


def on_unseen_homes() -> None:
    scenarios = {
        (home.stem, factor): dfenv.load_scenario(
            "household", {"data.files": home, "market.imbalance_factor": factor}
        )
        for home in held_out()
        for factor in (2, 10)
    }
    table = dfenv.benchmark(["pretrained", "point-mpc", "chance-mpc", "chance-mpc:eps_energy=0.1"], scenarios)
    table[["home", "α"]] = pd.DataFrame(table["scenario"].tolist())
    show(costs := table.pivot(index=["α", "home"], columns="agent", values="total_cost_per_day"))
    show(costs.groupby("α").mean())


if __name__ == "__main__":
    for row in sys.argv[1:] or [*RUNS, "pretrained"]:
        on_unseen_homes() if row == "pretrained" else on_home_109(row)
