"""A sweep over the 36 homes: its time beside cvxpy's, its gain from a second core, the parent's memory."""

import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from benchmarks.measuring import home109, real_data, side_by_side
from benchmarks.speed import closed_loop
from dfenv.simulation.case import Case

MEASURED = """
import sys
from dfenv.cli import app
app(sys.argv[1:], standalone_mode=False)
print(next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line) / 1024)
"""


def sweep(*arguments: str) -> tuple[float, float]:
    """The seconds of the whole command, and its parent's peak in MB."""
    with TemporaryDirectory() as out:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", MEASURED, "sweep", *arguments, "--out", out],
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began, float(done.stdout.split()[-1])


def main() -> None:
    homes = ["--site", str(real_data() / "ausgrid/homes")]
    grid = [
        *homes,
        "--agent",
        "point-mpc",
        "--agent",
        "chance-mpc",
        "--vary",
        "battery.capacity_kwh=3,6,13.5,19.5",
        "--vary",
        "market.imbalance_factor=2,10",
    ]
    case = Case(home109())
    year = closed_loop("point-mpc:solver=cvxpy", case, case.splits.test)
    before = side_by_side(year, rounds=3)[0]
    two, _ = sweep(*grid, "--workers", "2")
    after = side_by_side(year, rounds=3)[0]
    print(
        f"576 runs on two workers: {two:.1f} s, or {2 * two / (before + after):.1f} cvxpy years", flush=True
    )
    one, _ = sweep(*grid, "--workers", "1")
    print(f"On one worker: {one:.1f} s, {one / two:.2f} times as long", flush=True)

    short = [
        *homes,
        "--set",
        "time.test_start=2013-06-01",
        "--forecast",
        "persistence",
        "--agent",
        "no-battery",
        "--agent",
        "self-consumption",
    ]
    for seeds in (8, 80):
        _, peak_mb = sweep(*short, *(f"--seed={seed}" for seed in range(seeds)), "--workers", "2")
        print(f"{72 * seeds} runs: the parent peaks at {peak_mb:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
