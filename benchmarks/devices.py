"""Devices and communities: `python -m benchmarks.devices [scenarios] [drivers] [pools] [scaling]`."""

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import homes, real_data, run_parts, show, side_by_side
from benchmarks.speed import stepping
from dfenv.envs.parallel import CommunityEnv
from dfenv.reports.figures import draw_curves

AGENTS = ["perfect", "economic-mpc", "self-consumption"]
METRICS = ["total_cost_per_day", "shortfall_cost_per_day"]


def scenarios() -> None:
    show(dfenv.benchmark(AGENTS, ["car", "heat-pump"]).set_index(["scenario", "agent"])[METRICS], 3)


def drivers() -> None:
    """The ten with the most sessions, each at the German home."""
    sessions = real_data() / "cars/norway_sessions.parquet"
    data = {
        "files": real_data() / "germany/household.csv",
        "prices": real_data() / "germany/day_ahead_prices.csv",
    }
    keys = {"data": data | {"sessions": sessions, "timezone": "Europe/Berlin"}}
    busiest = pd.read_parquet(sessions)["user"].value_counts().index[:10]
    sites = {name: dfenv.load_scenario("car", keys | {"stores.car.driver": name}) for name in busiest}
    table = dfenv.benchmark(AGENTS, sites).pivot_table(METRICS, "scenario", "agent")
    show(pd.concat([table, table.mean().to_frame("mean").T]), 3)


def pools() -> None:
    """The 36 homes, in groups of each size."""
    agents, rows = ["point-mpc", "chance-mpc", "perfect"], {}
    for size in (1, 2, 3, 4, 6, 9, 12, 18, 36):
        groups = [homes()[first : first + size] for first in range(0, 36, size)]
        sites = [
            dfenv.load_scenario("community", {"data.meters": each, "community.apart": False})
            for each in groups
        ]
        rows[size] = dfenv.benchmark(agents, sites).groupby("agent")["total_cost_per_day"].sum() / 36
    show(table := pd.DataFrame(rows).T.rename_axis("homes in a pool"))
    figure = draw_curves({"€ a day for each home": table}, "36 homes near Sydney")
    figure.savefig(Path(__file__).parents[1] / "docs/pools.png", dpi=100)


def week_of(env: CommunityEnv) -> Callable[[], None]:
    actions = dict.fromkeys(env.possible_agents, np.zeros(1, np.float32))

    def run() -> None:
        env.reset(seed=0)
        while env.agents:
            env.step(actions)

    return run


def scaling() -> None:
    rows = {}
    week_of(dfenv.parallel_env())()
    for count in (30, 300):
        tracemalloc.start()
        began, env = time.perf_counter(), dfenv.parallel_env(overrides={"synthetic.homes": count})
        made, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        own, cart = side_by_side(week_of(env), stepping("CartPole-v1", 5000))
        rows[count] = {"s to make": made, "peak MB": peak / 1e6, "µs a step": 1e6 * own / 168}
        rows[count]["CartPole's step over a home's"] = cart / 5000 / (own / 168 / count)
    show(pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts(scenarios, drivers, pools, scaling)
