"""What the benchmarks share."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import dfenv


def real_data() -> Path:
    """The folder of real data: see docs/development.md."""
    return Path(
        os.environ.get("DFENV_DATA") or sys.exit("Set DFENV_DATA to the folder of real data.")
    ).resolve()


def homes() -> list[Path]:
    return sorted((real_data() / "ausgrid/homes").glob("*.parquet"))


def home109(overrides: Mapping[str, Any] | None = None, weather: bool = True) -> dfenv.Scenario:
    files = {"data.files": real_data() / "ausgrid/home109.csv"}
    if weather:
        files["data.weather"] = real_data() / "ausgrid/weather.csv"
    return dfenv.load_scenario("household", {**files, **(overrides or {})})


def side_by_side(*jobs: Callable[[], Any], rounds: int = 7) -> list[float]:
    """The least seconds that each job took, run in turns so that all meet the same machine."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for place, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            best[place] = min(best[place], time.perf_counter() - began)
    return best


def show(table: pd.DataFrame, digits: int = 2) -> None:
    print(table.round(digits).to_string(), end="\n\n", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the functions that the command line names, or else all."""
    named = {part.__name__.replace("_", "-"): part for part in parts}
    for name in sys.argv[1:] or named:
        named.get(name, lambda: sys.exit(f"Choose from: {', '.join(named)}."))()
