"""Speed and memory, each as a ratio measured side by side."""

import subprocess
import sys
from functools import partial

import gymnasium as gym
import pandas as pd

from benchmarks.measuring import home109, real_data, show, side_by_side
from dfenv.baselines.reference.bandwidth import BoundProblem
from dfenv.baselines.solver.bandwidth import upper_bound
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit, simulate
from dfenv.simulation.controller import Controller

STEPS = 50_000
THREE_YEARS = """
import resource, sys
from tempfile import TemporaryDirectory
from dfenv.cli import app
with TemporaryDirectory() as out:
    app(["run", *sys.argv[1:], "--out", out], standalone_mode=False)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def stepping(name: str, steps: int = STEPS, **arguments: object) -> partial[None]:
    env = gym.make(name, **arguments)
    actions = [env.action_space.sample() for _ in range(1000)]

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 1000])
            if terminated or truncated:
                env.reset()

    return partial(run)


def closed_loop(spec: str, case: Case, days: range) -> partial[object]:
    controller = Controller(spec)
    fit(controller, case)
    return partial(simulate, controller, case, days)


def steps() -> None:
    names = ["CartPole-v1", "dfenv/Feeder-v0", "dfenv/Feeder-v1", "dfenv/Intraday-v1", "dfenv/DayAhead-v1"]
    seconds = pd.Series(side_by_side(*(stepping(name, STEPS // 5) for name in names)), names)
    show(pd.DataFrame({"steps/s": STEPS // 5 / seconds, "ratio": seconds.iloc[0] / seconds}))


def main() -> None:
    # First, because a child process starts with its parent's peak.
    files = ["--data", real_data() / "ausgrid/home109.csv", "--weather", real_data() / "ausgrid/weather.csv"]
    rows = {}
    for label, options in (("last year", []), ("all but 30 days", ["--set", "time.test_start=2010-07-31"])):
        done = subprocess.run(
            [sys.executable, "-c", THREE_YEARS, *files, *options], capture_output=True, check=True
        )
        rows[f"dfenv run on three years, testing {label}"] = float(done.stdout.split()[-1])
    show(pd.DataFrame({"peak memory, MB": rows}), 0)

    steps()

    case, rows = Case(home109()), {}
    for agent in ("point-mpc", "chance-mpc", "perfect"):
        jobs = (
            closed_loop(f"{agent}:solver={solver}", case, case.splits.test)
            for solver in ("compiled", "cvxpy")
        )
        ours, theirs = side_by_side(*jobs)
        rows[agent] = {"compiled, ms a year": 1e3 * ours, "cvxpy": 1e3 * theirs, "ratio": theirs / ours}
    three_level = (
        closed_loop(f"point-mpc:reschedule=true,solver={s}", case, case.splits.test)
        for s in ("compiled", "cvxpy")
    )
    ours, theirs = side_by_side(*three_level, rounds=1)
    rows["three-level"] = {"compiled, ms a year": 1e3 * ours, "cvxpy": 1e3 * theirs, "ratio": theirs / ours}
    show(pd.DataFrame(rows).T, 1)

    specs = ["point-mpc:solver=cvxpy", "expected-cost", "sdp", "scenario-mpc"]
    seconds = pd.Series(
        side_by_side(*(closed_loop(spec, case, case.splits.test) for spec in specs), rounds=3), specs
    )
    show(pd.DataFrame({"seconds a year": seconds, "ratio": seconds / seconds.iloc[0]}))

    days_kw, plant = case.site.prosumption_kw[: 24 * 50].reshape(50, 24).copy(), case.plant
    programme = BoundProblem(plant, 24, 1)
    ours, theirs = side_by_side(
        lambda: [upper_bound(day_kw, 5.0, plant, 0.0) for day_kw in days_kw],
        lambda: [programme.bound(day_kw, 5.0) for day_kw in days_kw],
    )
    print(
        f"A peak-shift bound: {2e4 * ours:.1f} µs, and {theirs / ours:.0f} times that as a linear programme\n"
    )

    rows = {}
    for agent in ("point-mpc", "chance-mpc", "perfect"):
        tenths = [closed_loop(agent, case, range(first, first + 100)) for first in range(50, 1050, 100)]
        short, long = side_by_side(
            lambda runs=tenths: [run() for run in runs], closed_loop(agent, case, range(50, 1050))
        )
        rows[agent] = 10 * long / short
    short, long = side_by_side(*(stepping("dfenv/Feeder-v0", 25 * days, days=days) for days in (50, 500)))
    show(pd.DataFrame({"time for ten times the days": {**rows, "Feeder-v0": long / short}}), 1)


if __name__ == "__main__":
    main()
