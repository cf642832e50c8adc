"""Speed beside another checkout's: `python -m benchmarks.release FOLDER [JOB]...`.

Each checkout runs in a process of its own, and the two take turns.
"""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.measuring import show

WORKER = """
import sys, time
import gymnasium as gym
import dfenv

def stepping(name, lanes=None, steps=20_000, **keys):
    env = gym.make_vec(name, lanes, **keys) if lanes else gym.make(name, **keys)
    actions = [env.action_space.sample() for _ in range(10)]
    env.reset(seed=0)
    began = time.perf_counter()
    for step in range(steps):
        if env.step(actions[step % 10])[2] is True:
            env.reset()
    return time.perf_counter() - began

def year(agent, scenario="household"):
    return dfenv.evaluate(agent, scenario).metrics["seconds"]

for line in sys.stdin:
    print(eval(line), flush=True)
"""
JOBS = {
    "one Feeder": 'stepping("dfenv/Feeder-v0")',
    "1,024 Feeders": 'stepping("dfenv/Feeder-v0", 1024, 525)',
    "1,024 Intradays": 'stepping("dfenv/Intraday-v0", 1024, 525)',
    "point-mpc": 'year("point-mpc")',
    "chance-mpc": 'year("chance-mpc")',
    "economic-mpc": 'year("economic-mpc")',
    "perfect": 'year("perfect")',
    "microgrid": 'year("economic-mpc", "microgrid")',
}


def main(other: str, *names: str) -> None:
    folders = {"there": Path(other).resolve(), "here": Path(__file__).parents[1]}
    workers = {
        side: subprocess.Popen(
            [sys.executable, "-c", WORKER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(folder)},
        )
        for side, folder in folders.items()
    }

    def seconds(side: str, job: str) -> float:
        print(job, file=workers[side].stdin)
        return float(workers[side].stdout.readline())

    rows = {}
    for name in names or JOBS:
        turns = [
            {side: seconds(side, JOBS[name]) for side in workers}
            for _ in range(2 if name == "microgrid" else 9)
        ]
        rows[name] = pd.DataFrame(turns).min()
    for worker in workers.values():
        worker.communicate()
    table = pd.DataFrame(rows).T
    show(table.assign(ratio=table["here"] / table["there"]), 4)


if __name__ == "__main__":
    main(*sys.argv[1:])
