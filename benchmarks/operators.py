"""An operator beside a run, and its speed: `python -m benchmarks.operators [replay|speed|year]`.

The site is a real German home with a real driver's car, moved by whole weeks to Dutch prices.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import real_data, run_parts, show, side_by_side
from dfenv.simulation.case import Case
from dfenv.tasks.catalogue import STEADY_DRIVERS
from tests.live.replay import through_operator

FOLDER = Path("runs/operators")
ZONE, FIRST, LAST = "Europe/Amsterdam", "2024-03-18", "2024-04-14"


def site(car: bool = True, until: pd.Timestamp | None = None) -> dfenv.Scenario:
    """With `until`, its files end there, but for that day's day-ahead prices."""
    home = dfenv.read_data(real_data() / "germany/household.csv")[["load_kw", "pv_kw"]].tz_convert("UTC")
    home.index += pd.Timedelta(weeks=365)
    prices = pd.read_parquet(real_data() / "markets/nl_2023_2024.parquet").set_index("time")
    if until:
        home, prices = (
            home[home.index < until],
            prices[prices.index < until.normalize() + pd.Timedelta(days=1)],
        )
        prices.loc[prices.index >= until, ["imbalance_long", "imbalance_short"]] = np.nan
    FOLDER.mkdir(parents=True, exist_ok=True)
    home.to_parquet(meter := FOLDER / f"home{'-cut' * bool(until)}.parquet")
    prices.to_parquet(market := FOLDER / f"prices{'-cut' * bool(until)}.parquet")
    keys = {"data.files": meter, "data.prices": market, "data.timezone": ZONE, "time.test_start": FIRST}
    if car:
        keys |= {"data.sessions": real_data() / "cars/norway_sessions.parquet"}
        keys |= {"stores.car": {"kind": "car", "driver": STEADY_DRIVERS[0]}}
    return dfenv.load_scenario("dual-price", keys)


def policy() -> str:
    if not (path := FOLDER / "policy.npz").exists():
        dfenv.train(site()).agent.model.save(path)
    return str(path)


def replay() -> None:
    """Four weeks over a change of the clocks, from files that end at the first gate, with a restart a day."""
    gate, end, rows = pd.Timestamp("2024-03-17 12:00", tz=ZONE), {"time.test_end": LAST}, {}
    whole, cut = (dfenv.load_scenario(site(until=until), end) for until in (None, gate))
    for name, agent in (("expected-cost", "expected-cost"), ("learnt", policy())):
        with tempfile.TemporaryDirectory() as folder:
            live, _ = through_operator(agent, whole, cut, path=Path(folder, "operator"), restart_every=101)
        run, live = dfenv.evaluate(agent, whole).trajectory, live.trajectory
        rows[name] = {
            "bill of evaluate": run["total_cost"].sum(),
            "bill of the operator": live["total_cost"].sum(),
            "largest difference, kW": (live["grid_kw"] - run["grid_kw"]).abs().max(),
        }
    show(pd.DataFrame(rows).T, 9)


def import_seconds() -> float:
    command = [sys.executable, "-c", "import numpy, pandas, numba, gymnasium"]
    return side_by_side(lambda: subprocess.run(command, check=True), rounds=5)[0]


def live_days(agent: str, scenario: dfenv.Scenario, first: str, days: int):
    """For each day, the seconds from each measurement to its setpoint."""
    case, operator = Case(scenario), dfenv.Operator(agent, scenario, 5.0, now=first)
    start = case.site.time.searchsorted(operator.time)
    table = case.site.frame(start, start + days * case.steps_per_day).drop(columns="prosumption_kw")
    table = table.drop(columns=list(case.site.weather))
    for _, day in table.groupby(np.arange(len(table)) // case.steps_per_day):
        seconds = []
        for moment, values in zip(day.index, day.to_dict("records"), strict=True):
            began = time.perf_counter()
            operator.measure(moment, **values)
            operator.dispatch(moment + (day.index[1] - day.index[0]))
            seconds.append(time.perf_counter() - began)
        yield seconds


def speed() -> None:
    """Taking a measurement and giving the setpoint, over three days after two that warm up."""
    household = dfenv.load_scenario("household", {"data.files": real_data() / "ausgrid/home109.csv"})
    rows, unit = {}, import_seconds()
    for name, agent, scenario, first in (
        ("expected-cost, household", "expected-cost", household, "2013-03-01"),
        (
            "expected-cost, synthetic dual-price",
            "expected-cost",
            dfenv.load_scenario("dual-price"),
            "2013-03-01",
        ),
        ("expected-cost, dual-price", "expected-cost", site(car=False), FIRST),
        ("expected-cost, dual-price with a car", "expected-cost", site(), FIRST),
        ("learnt, dual-price with a car", policy(), site(), FIRST),
    ):
        seconds = np.ravel(list(live_days(agent, scenario, first, 5))[2:])
        rows[name] = {
            "median, imports": np.median(seconds) / unit,
            "mean": seconds.mean() / unit,
            "most": seconds.max() / unit,
        }
    show(pd.DataFrame(rows).T, 4)


def year() -> None:
    """The median and the process's memory, month by month."""
    rows, scenario = {}, dfenv.load_scenario(site(), {"time.test_start": "2024-01-01"})
    month: list[float] = []
    for day, seconds in enumerate(live_days("expected-cost", scenario, "2023-12-31", 366), start=1):
        month += seconds
        if day % 30 == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            rows[day], month = {"median, imports": np.median(month) / import_seconds(), "MB": pages / 256}, []
    show(pd.DataFrame(rows).T, 4)


if __name__ == "__main__":
    run_parts(replay, speed, year)
