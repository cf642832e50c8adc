"""The microgrid on real sites: `python -m benchmarks.microgrid [kept] [speed]`."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import homes, real_data, run_parts, show
from dfenv.baselines.economic import EconomicMPC
from dfenv.baselines.planner.outlook import outlook
from dfenv.baselines.planner.programme import Programme
from dfenv.baselines.planner.solving import exclusive
from dfenv.evaluation.savings import savings
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import simulate
from dfenv.simulation.controller import Controller

EVERY = 97
"""The rival is timed at every so-manieth step, as it would take too long at all."""


def sites(folder: Path) -> dict[str, dfenv.Scenario]:
    """The commercial site's battery and heat are ten times Houben's, like its load."""
    tables = [pd.read_parquet(home) for home in homes()[:9]]
    sum(table.set_index("time") if "time" in table else table for table in tables).to_parquet(
        folder / "nine.parquet"
    )
    larger = {
        "battery": {"capacity_kwh": 140, "power_kw": 47.6},
        "heat": {"heater_kw": 40, "capacity_kwh": 275},
        "synthetic.heat_kwh_per_day": 250,
    }
    commercial = {
        "data.files": real_data() / "germany/commercial.csv",
        "data.timezone": "Europe/Berlin",
        **larger,
    }
    nine = {"data.files": folder / "nine.parquet"}
    return {
        name: dfenv.load_scenario("microgrid", {**keys, "time.test_days": 91})
        for name, keys in (("nine homes", nine), ("commercial", commercial))
    }


def kept() -> None:
    with TemporaryDirectory() as folder:
        for name, scenario in sites(Path(folder)).items():
            print(name)
            show(
                savings(scenario, tariffs=["ft-dc", "tou"], capacities_kwh=[scenario.battery.capacity_kwh])[
                    0
                ],
                1,
            )


class Timed(EconomicMPC):
    """Now and then also times the whole mixed-integer programme, built anew."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds: list[float] = []

    def dispatch(self, view: dfenv.View) -> dfenv.Setpoint:
        if view.steps_left % EVERY == 0:
            began, programme = time.perf_counter(), Programme(outlook(view, 48, 48, self.reserve)[1])
            everywhere = np.arange(len(programme.problem.hours))
            exclusive(programme, [everywhere] * len(programme.opposed)).solve(60, 1e-4)
            self.seconds.append(time.perf_counter() - began)
        return super().dispatch(view)


def speed() -> None:
    case, timed = Case("microgrid-tou-dc"), Timed()
    month = case.splits.test
    simulate(Controller(timed), case, month)
    rival = np.mean(timed.seconds) * 96 * len(month)
    for spec in ("economic-mpc", "economic-mpc:replan_hours=0,fine_hours=48"):
        began = time.perf_counter()
        simulate(Controller(spec), case, month)
        seconds = time.perf_counter() - began
        print(
            f"{spec}: {seconds:.0f} s a month, against {rival:.0f} s: {rival / seconds:.1f} times", flush=True
        )


if __name__ == "__main__":
    run_parts(kept, speed)
