"""The cost of a step by the number of stores."""

from functools import partial

import gymnasium as gym
import pandas as pd

import dfenv
from benchmarks.measuring import show, side_by_side

COUNTS, LANES, STEPS = (0, 1, 2, 4, 8, 16, 32), 256, 200


def stepping(envs: gym.vector.VectorEnv, actions: object) -> None:
    for _ in range(STEPS):
        envs.step(actions)


def main() -> None:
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


if __name__ == "__main__":
    main()
