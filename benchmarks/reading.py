"""Reading a full-size year in Ausgrid's layout, with synthetic values, beside a plain `pandas.read_csv`."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import show, side_by_side

PEAK = """
import sys, dfenv
def peak(): return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line) / 1024
dfenv.read_data
before = peak()
dfenv.read_data(sys.argv[1], home="all")
print(peak() - before)
"""


def write_year(path: Path, homes: int) -> int:
    """Every home has GC and GG, and 47% have CL, so 300 homes make 270,000 rows."""
    labels = [f"{(half // 2) % 24}:{30 * (half % 2):02}" for half in range(1, 49)]
    dates = [f"{day.day}/{day:%m/%Y}" for day in pd.date_range("2012-07-01", periods=365)]
    random = np.random.default_rng(0)
    values = [",".join(f"{value:g}" for value in random.gamma(1, 0.3, 48).round(3)) for _ in range(997)]
    sun = np.maximum(np.sin((np.arange(48) - 11.5) * np.pi / 24), 0)
    sunny = [
        ",".join(f"{value:g}" for value in (sun * random.gamma(4, 0.1, 48)).round(3)) for _ in range(997)
    ]
    keys = [
        (home, kind, date)
        for home in range(1, homes + 1)
        for date in dates
        for kind in ("CL", "GC", "GG")[home % 15 > 6 :]
    ]
    rows = [
        f"{home},1.5,2076,{kind},{date},{(sunny if kind == 'GG' else values)[row % 997]},"
        for row, (home, kind, date) in enumerate(keys)
    ]
    header = f"Customer,Generator Capacity,Postcode,Consumption Category,date,{','.join(labels)},Row Quality"
    path.write_text("\n".join(["Synthetic values in Ausgrid's layout", header, *rows]) + "\n")
    return len(rows)


if __name__ == "__main__":
    rows = {}
    with TemporaryDirectory() as folder:
        for homes in (30, 300):
            count = write_year(path := Path(folder, "year.csv"), homes)
            jobs = [
                partial(pd.read_csv, path, skiprows=1),
                *(partial(dfenv.read_data, path, home=home) for home in ("7", "all")),
            ]
            plain, one, every = side_by_side(*jobs, rounds=3)
            peak_mb = (
                float(subprocess.check_output([sys.executable, "-c", PEAK, path]))
                if sys.platform == "linux"
                else np.nan
            )
            rows[count] = {
                "read_csv, s": plain,
                "one home, s": one,
                "ratio": one / plain,
                "all, s": every,
                "its ratio": every / plain,
                "MB": peak_mb,
            }
    show(pd.DataFrame(rows).T.rename_axis("rows"))
