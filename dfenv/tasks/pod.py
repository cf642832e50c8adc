"""The contest Presumed Open Data 2021, built from public extension points alone."""

import numpy as np
import pandas as pd

import dfenv
from dfenv.tasks.task import derived_file

CAPACITY_KWH, POWER_KW = 6000.0, 2500.0
CHARGING, EVENING = slice(0, 31), slice(31, 42)
"""Half hours of a day in UTC."""
WEEKS = ("2018-10-16", "2019-03-10", "2019-12-18", "2020-07-03")


class Battery(dfenv.Recipe):
    """It has no losses, charges until 15:30, discharges from then to 21:00, and starts each day empty."""

    def store(self, site: dfenv.Site) -> dfenv.Store:
        slots = np.arange(len(site.time)) % 48
        return dfenv.Store(
            capacity_kwh=CAPACITY_KWH,
            charge_kw=POWER_KW * (slots < CHARGING.stop),
            discharge_kw=POWER_KW * ((slots >= EVENING.start) & (slots < EVENING.stop)),
            max_kwh=CAPACITY_KWH * (slots < EVENING.stop),
        )


class Score(dfenv.Charge):
    """Minus the percentage cut off the evening's peak, times 1 + 2 × the solar share of the charging."""

    due_at, lookback_hours = "21:00", 0

    def cost(self, trajectory: pd.DataFrame) -> np.ndarray:
        days = (len(trajectory) + 48 - EVENING.stop) // 48  # those whose evening is over
        load_kw, pv_kw, battery_kw = (
            np.resize(trajectory[name].to_numpy(), (days, 48)) for name in ("load_kw", "pv_kw", "pod_kw")
        )
        cut = 1 - (load_kw + battery_kw)[:, EVENING].max(axis=1) / np.maximum(
            load_kw[:, EVENING].max(axis=1), 1e-9
        )
        solar_kw, charged_kw = np.minimum(battery_kw, pv_kw)[:, CHARGING], battery_kw[:, CHARGING]
        costs = np.zeros(len(trajectory))
        costs[EVENING.stop - 1 :: 48] = (
            -100 * cut * (1 + 2 * solar_kw.sum(axis=1) / np.maximum(charged_kw.sum(axis=1), 1e-9))
        )
        return costs


def contest_score(result: dfenv.Result) -> np.ndarray:
    return -np.asarray(result.daily)


def before_the_week(scenario: dfenv.Scenario) -> dfenv.Scenario:
    """Nothing is measured after the week's start: in its place, the week before repeats."""
    start = pd.Timestamp(scenario.time.test_start, tz="UTC")

    def masked(table: pd.DataFrame) -> pd.DataFrame:
        known = table[table.index < start]
        return pd.concat([known, known[-7 * 48 :].shift(freq="7D")])

    path = derived_file(scenario.data.files[0], f"site-before-{start:%F}", masked)
    return dfenv.load_scenario(scenario, {"data.files": path})
