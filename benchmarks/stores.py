"""The cost of a step by the number of stores, and of a score at negative prices."""

from functools import partial
from itertools import product

import gymnasium as gym
import pandas as pd

import dfenv
from benchmarks.measuring import real_data, run_parts, show, side_by_side

COUNTS, LANES, STEPS = (0, 1, 2, 4, 8, 16, 32), 256, 200
DEVICES = {
    "car": {"kind": "car", "discharge_kw": 11},
    "house": {"kind": "heat-pump"},
    "spare": {"capacity_kwh": 10, "charge_kw": 3, "discharge_kw": 3}
    | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95},
}
POSITIVE_DAYS = ("2017-05-15", "2017-05-17")
NEGATIVE_DAYS = (("2017-04-29", "2017-05-01"), ("2017-08-18", "2017-08-20"), ("2017-10-28", "2017-10-30"))


def stepping(envs: gym.vector.VectorEnv, actions: object) -> None:
    for _ in range(STEPS):
        envs.step(actions)


def steps() -> None:
    jobs = []
    for count in COUNTS:
        stores = {f"s{k}": {"capacity_kwh": 5, "charge_kw": 2, "discharge_kw": 2} for k in range(count)}
        envs = gym.make_vec(
            "dfenv/Intraday-v0", LANES, scenario=dfenv.load_scenario("household", {"stores": stores})
        )
        envs.reset(seed=0)
        jobs.append(partial(stepping, envs, envs.action_space.sample()))
    nanoseconds = 1e9 / LANES / STEPS * pd.Series(side_by_side(*jobs), pd.Index(COUNTS, name="stores"))
    show(
        pd.DataFrame(
            {"ns a step": nanoseconds, "ns a store": (nanoseconds - nanoseconds[0]) / nanoseconds.index}
        ),
        0,
    )


def german_home(name: str, minutes: int, days: tuple[str, str]) -> dfenv.Scenario:
    data = {
        "files": real_data() / "germany/household.csv",
        "prices": real_data() / "markets/de_2016_2017.parquet",
        "timezone": "Europe/Berlin",
    }
    time = {"step_minutes": minutes, "test_start": days[0], "test_end": days[1]}
    tariff = {"import_price": "day_ahead", "export_price": "day_ahead"}
    return dfenv.load_scenario(name, {"data": data, "time": time, "tariff": tariff, "stores": DEVICES})


def negative_prices() -> None:
    """Scoring three days with negative day-ahead prices, against three with none."""
    rows = {}
    for name, minutes, days in product(("single-price", "spot-market"), (15, 60), NEGATIVE_DAYS):
        jobs = [
            partial(dfenv.evaluate, "no-battery", german_home(name, minutes, each))
            for each in (POSITIVE_DAYS, days)
        ]
        positive, negative = side_by_side(*jobs, rounds=3)
        metrics = jobs[1]().metrics
        saving = metrics["objective_per_day"] - metrics["floor_per_day"]
        rows[name, minutes, days[0]] = {
            "positive, s": positive,
            "negative, s": negative,
            "ratio": negative / positive,
            "gap, % of the saving": 100 * metrics["floor_gap_per_day"] / saving,
        }
    show(pd.DataFrame(rows).T.rename_axis(["scenario", "minutes", "from"]), 3)


if __name__ == "__main__":
    run_parts(steps, negative_prices)
