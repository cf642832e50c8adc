"""The cost of a step by the number of stores."""

import gymnasium as gym
import pandas as pd

import dfenv
from benchmarks.measuring import show, side_by_side

COUNTS, LANES, STEPS = (0, 1, 2, 4, 8, 16, 32), 256, 200


def main() -> None:
    jobs = []
    for count in COUNTS:
        stores = {f"s{k}": {"capacity_kwh": 5, "charge_kw": 2, "discharge_kw": 2} for k in range(count)}
        envs = gym.make_vec(
            "dfenv/Intraday-v0", LANES, scenario=dfenv.load_scenario("household", {"stores": stores})
        )
        envs.reset(seed=0)
        jobs.append(
            lambda envs=envs, actions=envs.action_space.sample(): [
                envs.step(actions)[1] for _ in range(STEPS)
            ]
        )
    nanoseconds = 1e9 / LANES / STEPS * pd.Series(side_by_side(*jobs), pd.Index(COUNTS, name="stores"))
    show(
        pd.DataFrame(
            {"ns a step": nanoseconds, "ns a store": (nanoseconds - nanoseconds[0]) / nanoseconds.index}
        ),
        0,
    )


if __name__ == "__main__":
    main()
