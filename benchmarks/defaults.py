"""Stable-Baselines3 with every default: `python -m benchmarks.defaults ALGO ID SITE STEPS SEED...`.

A site is a scenario, or the number of one of Ausgrid's homes. Homes and `household` have α = 10.
"""

import sys
import time

import gymnasium as gym
import stable_baselines3
import torch

import dfenv
from benchmarks.measuring import real_data


def scenario_of(site: str) -> dfenv.Scenario:
    files = {"data.files": real_data() / f"ausgrid/homes/{site:0>3}.parquet"} if site.isdigit() else {}
    dear = {"market.imbalance_factor": 10} if files or site == "household" else {}
    return dfenv.load_scenario("household" if files else site, files | dear)


def main(algo: str, name: str, site: str, steps: str, *seeds: str, split: str = "test") -> None:
    torch.set_num_threads(1)
    scenario = scenario_of(site)

    def cost(agent: dfenv.Agent | str) -> str:
        return f"{dfenv.evaluate(agent, scenario, split=split).metrics['objective_per_day']:.3f}"

    rivals = f"zero {cost('point-mpc')}, chance-mpc {cost('chance-mpc')}"
    for seed in seeds:
        began = time.perf_counter()
        model = getattr(stable_baselines3, algo)(
            "MlpPolicy", gym.make(f"dfenv/{name}-v1", scenario=scenario), seed=int(seed)
        )
        agent = dfenv.from_policy(model.learn(int(steps)))
        print(
            f"{algo} {name} {site} {steps} seed {seed}: {cost(agent)}; {rivals}; "
            f"{time.perf_counter() - began:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main(
        *(word for word in sys.argv[1:] if word != "--tuning"),
        split="validation" if "--tuning" in sys.argv else "test",
    )
