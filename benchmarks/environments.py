"""The environments: `python -m benchmarks.environments [speeds] [waits] [memory] [ppo]`."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import cycle
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import pandas as pd

import dfenv  # noqa: F401
from benchmarks.measuring import real_data, run_parts, show

ROWS: dict[str, tuple[str, int, dict[str, Any]]] = {
    "1,024 Feeder-v0": ("Feeder-v0", 1024, {}),
    "1,024 Feeder-v1": ("Feeder-v1", 1024, {}),
    "1,024 Feeder-v1 on netherlands-v1": ("Feeder-v1", 1024, {"scenario": "netherlands-v1"}),
    "256 Feeder-v1 with a car": ("Feeder-v1", 256, {"overrides": {"stores.car.kind": "car"}}),
    "1,024 DayAhead-v1": ("DayAhead-v1", 1024, {}),
    "1,024 DayAhead-v1 on homes-v1": ("DayAhead-v1", 1024, {"scenario": "homes-v1"}),
    "1,024 DayAhead-v1 on germany-v1": ("DayAhead-v1", 1024, {"scenario": "germany-v1"}),
    "one Feeder-v1": ("Feeder-v1", 1, {}),
    "one Intraday-v1 on pod-v1": ("Intraday-v1", 1, {"scenario": "pod-v1"}),
}
TURNS, TURN_SECONDS = 9, 0.6
FIRST_STEP = (
    "import gymnasium as g, dfenv; e = g.make('dfenv/Feeder-v1'); e.reset(); e.step(e.action_space.sample())"
)


def stepping(env_id: str, copies: int, **arguments: Any) -> tuple[Any, Callable[[], float]]:
    """An environment, and a function that takes random actions for a turn and gives the steps a second."""
    env = gym.make(env_id, **arguments) if copies == 1 else gym.make_vec(env_id, copies, **arguments)
    env.reset(seed=0)
    actions = cycle([env.action_space.sample() for _ in range(29)])

    def turn() -> float:
        steps, began = 0, time.perf_counter()
        while (seconds := time.perf_counter() - began) < TURN_SECONDS:
            for _ in range(25):  # a day of hourly steps, with its commitment
                _, _, terminated, truncated, _ = env.step(next(actions))
                if copies == 1 and (terminated or truncated):
                    env.reset()
            steps += 25 * copies
        return steps / seconds

    return env.unwrapped, turn


def speeds() -> None:
    """Intervals a second over CartPole's steps: the median of turns that alternate, and the first turn."""
    real_data()
    rows = {}
    for label, (name, copies, arguments) in ROWS.items():
        env, ours = stepping(f"dfenv/{name}", copies, **arguments)
        theirs, window = stepping("CartPole-v1", copies)[1], env.observation_layout["forecast"]
        intervals = window.stop - window.start if name.startswith("DayAhead") else 1
        ratios = pd.Series([intervals * ours() / theirs() for _ in range(TURNS)])
        rows[label] = {"median": ratios.median(), "first turn": ratios[0]}
    show(pd.DataFrame(rows).T, 4)


def waits() -> None:
    """In units of a process that imports numpy, pandas, numba and gymnasium, which runs before and after."""
    rows = {}
    for label, words in (("dfenv run", ["-m", "dfenv", "run"]), ("a step of Feeder-v1", ["-c", FIRST_STEP])):
        with TemporaryDirectory() as folder:

            def seconds(*words: str, folder: str = folder) -> float:
                began, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
                subprocess.run(
                    [sys.executable, *words], cwd=folder, env=variables, capture_output=True, check=True
                )
                return time.perf_counter() - began

            yardstick = ("-c", "import numpy, pandas, numba, gymnasium")
            turns = pd.DataFrame([(seconds(*yardstick), seconds(*words)) for _ in range(6)])
            unit = turns[0].median()
            rows[label] = {
                "first": turns[1][0] / unit,
                "later": turns[1][1:].median() / unit,
                "unit, s": unit,
            }
    show(pd.DataFrame(rows).T)


def memory() -> None:
    """The process's peak, once 1,024 environments have met nearly every day of 36 homes. Run it alone."""
    real_data()
    peaks = {}
    for name, steps in (("DayAhead-v1", 800), ("Feeder-v1", 10_000)):
        envs = gym.make_vec(f"dfenv/{name}", 1024, scenario="homes-v1")
        envs.reset(seed=0)
        for _ in range(steps):
            envs.step(envs.action_space.sample())
        peaks[name] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        del envs
    show(pd.DataFrame({"MB so far": peaks}), 0)


def ppo() -> None:
    """The environment's share of the time in `dfenv train --algo ppo`."""
    from dfenv.agents.choices import choose
    from dfenv.agents.sb3 import SB3
    from dfenv.agents.training import make_task
    from dfenv.envs.population import Population

    shares = {}
    for env in ("DayAhead", "Feeder", "Intraday"):
        chosen = choose((population := Population()).cases[0], "ppo", env, "default")
        learner = SB3("ppo", make_task(population, chosen, 100_000, 0, {}))
        learner.learn(1, lambda: None)
        began, learner.env.seconds = time.perf_counter(), 0.0
        learner.learn(100_000, lambda: None)
        shares[env] = 100 * learner.env.seconds / (time.perf_counter() - began)
    show(pd.DataFrame({"% of PPO's time": shares}), 1)


if __name__ == "__main__":
    run_parts(speeds, waits, memory, ppo)
