"""How long users wait, beside another checkout: `python -m benchmarks.waiting FOLDER [ROW]...`.

Each measurement is a new process, and the two checkouts take turns. A unit is the time to import numpy,
pandas, numba and gymnasium. FOLDER needs its own entry points. In it, run:
`python -c "from setuptools import setup; setup()" egg_info`.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measuring import real_data, show

TOOLS = """
import resource, time
import gymnasium as gym
import dfenv

def best(job, rounds):
    job()
    return min((began := time.perf_counter(), job(), time.perf_counter() - began)[2] for _ in range(rounds))

def stepping(name, lanes, steps=200, **keys):
    env = gym.make_vec(name, lanes, vectorization_mode="vector_entry_point", **keys)
    actions = [env.action_space.sample() for _ in range(10)]
    env.reset(seed=0)
    return best(lambda: [env.step(actions[step % 10]) and 0 for step in range(steps)], 5)

def year(agent, rounds, scenario="household"):
    return min(dfenv.evaluate(agent, scenario).metrics["seconds"] for _ in range(rounds))

def cli(*words):
    from dfenv.cli import app
    app([*words, "--out", OUT], standalone_mode=False)

CVXPY = lambda: year("point-mpc:solver=cvxpy", 2)
MEGABYTES = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
"""
SWEEP = (
    f'"sweep", "--site", "{real_data()}/ausgrid/homes", "--agent=point-mpc", "--agent=chance-mpc", '
    '"--vary=battery.capacity_kwh=5,10,15,20", "--vary=market.imbalance_factor=2,10"'
)
WAITS = {
    "first run": ('cli("run")', True),
    "later run": ('cli("run")', False),
    "first step": (
        'e = gym.make("dfenv/Feeder-v0"); e.reset(); e.step(e.action_space.sample())',
        True,
    ),
}
"""In units: the code, and whether the cache is empty."""
RATIOS = {
    "on point-mpc": 'stepping("dfenv/Feeder-v0", 256, base_agent="point-mpc") '
    '/ stepping("dfenv/Feeder-v0", 256)',
    "point-mpc": 'CVXPY() / year("point-mpc", 9)',
    "expected-cost": 'year("expected-cost", 2) / CVXPY()',
    "1,024": 'stepping("CartPole-v1", 1024) / stepping("dfenv/Feeder-v0", 1024)',
    "8,192": 'stepping("CartPole-v1", 8192, 75) / stepping("dfenv/Feeder-v0", 8192, 75)',
    "microgrid": 'year("economic-mpc", 1, "microgrid")',
    "sweep": f"(began := time.perf_counter(), cli({SWEEP}), time.perf_counter() - began)[2] / CVXPY()",
    "peak MB": 'cli("run") or MEGABYTES()',
}


def measured(code: str, folder: Path, cache: str) -> tuple[float, str]:
    """The seconds that a process takes, and its last line."""
    variables = {
        **os.environ,
        "PYTHONPATH": str(folder),
        "PYTHONDONTWRITEBYTECODE": "",
        "NUMBA_CACHE_DIR": cache,
    }
    with TemporaryDirectory() as out:
        began = time.perf_counter()
        command = [sys.executable, "-c", f"OUT = {out!r}\n{code}"]
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, check=True)
        return time.perf_counter() - began, done.stdout.rstrip().rpartition("\n")[2]


def main(other: str, *names: str) -> None:
    folders, rows = {"there": Path(other).resolve(), "here": Path(__file__).parents[1]}, {}
    with TemporaryDirectory() as caches:
        unit = min(
            measured("import numpy, pandas, numba, gymnasium", folders["here"], caches)[0] for _ in range(3)
        )
        for name in names or (*WAITS, *RATIOS):
            rows[name] = {}
            for side, folder in folders.items():
                cache = f"{caches}/{side}{'-step' * (name == 'first step')}"
                if name in WAITS:
                    code, empty = WAITS[name]
                    rows[name][side] = (
                        min(measured(TOOLS + code, folder, cache)[0] for _ in range(2 - empty)) / unit
                    )
                else:
                    rows[name][side] = float(measured(f"{TOOLS}print({RATIOS[name]})", folder, cache)[1])
            print(name, rows[name], file=sys.stderr, flush=True)
    print(f"A unit is {unit:.2f} s.")
    show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    main(*sys.argv[1:])
