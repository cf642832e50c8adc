"""HEFTCom, and weather forecasts: `python -m benchmarks.contests [bidder-settings] [weather]`."""

from itertools import product

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import real_data, run_parts, show
from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.heftcom import usual_spreads

HISTORY_DAYS, TEST_DAYS = 32, 90


def bidder_settings() -> None:
    """What the spread adds to bidding the forecast, in £, on 122 days at a time of the year before."""
    prices = pd.read_parquet(real_data() / "markets/gb_2021_2024.parquet").set_index("time")
    spreads = 1000 * (prices["day_ahead"] - prices["imbalance"])["2023-03-01":"2024-02-18"]
    by_day, length = spreads.to_numpy().reshape(-1, 48), HISTORY_DAYS + TEST_DAYS
    contests = [by_day[first : first + length] for first in range(0, len(by_day) - length, 30)]

    def gain(days: np.ndarray, half_life_days: float, trust: float) -> float:
        expected = trust * usual_spreads(days, half_life_days)[HISTORY_DAYS - 2 : -2]
        extra_mwh = expected / (2 * 0.07)
        return float(np.sum(days[HISTORY_DAYS:] * extra_mwh - 0.07 * extra_mwh**2))

    settings = product((15, 30, 60, 1000), (0.25, 0.5, 0.75, 1))
    gains = pd.Series({each: np.mean([gain(days, *each) for days in contests]) for each in settings})
    show(gains.rename_axis(["half_life_days", "trust"]).unstack(), 0)


def weather() -> None:
    """The gap of `expected-cost` to hindsight on `pv-plants-v1`, with three kinds of weather."""
    gaps = {}
    for plant, scenario in TASKS["pv-plants-v1"].scenarios().items():
        files = {"none": [], "archived forecasts": scenario.data.weather}
        files["observed"] = [real_data() / f"pvod/observed{plant}.parquet"]
        runs = {
            name: dfenv.evaluate(
                "expected-cost", dfenv.load_scenario(scenario, {"data.weather": own})
            ).metrics
            for name, own in files.items()
        }
        gaps[plant] = {name: run["objective_per_day"] - run["floor_per_day"] for name, run in runs.items()}
    table = pd.DataFrame(gaps)
    show(table.assign(mean=table.mean(axis=1)))


if __name__ == "__main__":
    run_parts(bidder_settings, weather)
