"""The vector environments: speed beside CartPole's, memory over time, and their share of PPO's time."""

import time
import tracemalloc
from collections.abc import Callable

import gymnasium as gym
import pandas as pd

from benchmarks.measuring import show, side_by_side
from dfenv.agents.sb3 import SB3
from dfenv.agents.training import make_task
from dfenv.envs.population import Population

ENVS, STEPS = 1024, 525


def stepping(name: str, steps: int = STEPS) -> Callable[[], None]:
    envs = gym.make_vec(name, ENVS, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    actions = [envs.action_space.sample() for _ in range(10)]

    def run() -> None:
        for step in range(steps):
            envs.step(actions[step % 10])

    return run


def main() -> None:
    names = ["CartPole-v1", "dfenv/Feeder-v0", "dfenv/Intraday-v0", "dfenv/DayAhead-v0"]
    seconds = pd.Series(side_by_side(*map(stepping, names), rounds=15), names)
    show(pd.DataFrame({"million steps/s": ENVS * STEPS / seconds / 1e6, "ratio": seconds.iloc[0] / seconds}))

    run, held = stepping("dfenv/Feeder-v0"), {}
    tracemalloc.start()
    for thousands in range(1, 11):
        run()
        held[f"after {thousands * STEPS} steps"] = tracemalloc.get_traced_memory()[0] / 1e3
    tracemalloc.stop()
    show(pd.DataFrame({"kB held": held}).iloc[[0, -1]], 0)

    shares = {}
    for env in ("DayAhead", "Feeder", "Intraday"):
        learner = SB3("ppo", make_task(Population(), "ppo", env, "default", 100_000, 0, {}))
        learner.learn(1, lambda: None)
        began, learner.env.seconds = time.perf_counter(), 0.0
        learner.learn(100_000, lambda: None)
        shares[env] = 100 * learner.env.seconds / (time.perf_counter() - began)
    show(pd.DataFrame({"% of PPO's time": shares}), 1)


if __name__ == "__main__":
    main()
