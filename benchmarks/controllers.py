"""The controllers on many real homes: `python -m benchmarks.controllers [household] [pv-battery]`."""

import pandas as pd

import dfenv
from benchmarks.measuring import homes, run_parts, show

OPTIMISERS = [
    "peak-shift",
    "point-mpc",
    "point-mpc:reschedule=true",
    "chance-mpc",
    "chance-mpc:eps_energy=0.1",
    "chance-mpc:form=interval",
    "scenario-mpc",
    "economic-mpc",
    "sdp",
    "expected-cost",
    "perfect",
]


def household() -> None:
    table = dfenv.sweep(sites=homes(), agents=OPTIMISERS, vary={"market.imbalance_factor": [2, 10]})
    show(table.pivot_table("total_cost_per_day", "agent", "market.imbalance_factor").sort_values(10))


def pv_battery() -> None:
    """Every sixth home, as it is and with its PV scaled to peak at 4 kW, which is usual for Groß's 5 kWp."""
    rows = []
    for home in homes()[::6]:
        scales = {"as it is": 1.0, "5 kWp": 4 / pd.read_parquet(home)["pv_kw"][: 2 * 17520].max()}
        scenarios = {
            name: dfenv.load_scenario("pv-battery", {"data.files": home, "data.pv_scale": s})
            for name, s in scales.items()
        }
        rows.append(
            dfenv.benchmark(
                [*dfenv.load_scenario("pv-battery").agents, "economic-mpc:form=paper"], scenarios
            ).assign(home=home.stem)
        )
    table = pd.concat(rows)
    columns = ["total_cost_per_day", "score", "self_sufficiency", "curtailment_ratio", "seconds"]
    show(table.groupby(["scenario", "agent"], sort=False)[columns].mean(), 4)
    show(table.pivot_table("total_cost_per_day", ["scenario", "home"], "agent", sort=False), 4)


if __name__ == "__main__":
    run_parts(household, pv_battery)
