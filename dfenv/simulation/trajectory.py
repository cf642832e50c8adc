"""An episode as a table."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dfenv import released
from dfenv.data.site import Site
from dfenv.model.outcome import COLUMNS, column_names
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case

ITEMS = ("demand_cost", "wear_cost", "shortfall_cost", "co2_kg")
"""The columns that a battery on a plain tariff does without."""
MOST_PANELS = 8
"""The stores that a report draws."""


def log_names(case: Case) -> list[str]:
    """The columns of an outcome, and then those of the scenario's own terms."""
    return [*column_names(case.stores, case.scenario.markets), *case.own_terms.names]


def named(rows: np.ndarray, case: Case) -> np.ndarray:
    """Rows of outcomes as records, in the same memory."""
    names = log_names(case)
    return rows[:, : len(names)].view([(name, np.float64) for name in names])[:, 0]


def shown(names: Iterable[str], scenario: Scenario) -> list[str]:
    hidden = ["stored_value", *(() if released.itemised(scenario) else ITEMS)]
    hidden += ["imbalance_energy_cost"] * (not scenario.market.settles)
    hidden += ["meter_cost"] * (not scenario.charges_the_meter)
    hidden += [f"{name}_missing_kw" for name in scenario.trades]
    return [name for name in names if name not in hidden]


def trajectory(
    site: Site, intervals: np.ndarray, log: np.ndarray, scenario: Scenario, own: bool = True
) -> pd.DataFrame:
    """The outcomes in `log`, of the site's `intervals`, beside its load and PV. `own` is for own terms."""
    names = (log.dtype.names or COLUMNS) if own else column_names(scenario.recipes, scenario.markets)
    outcomes = released.renamed({name: log[name] for name in shown(names, scenario)}, 0.0, scenario)
    columns = {
        name: getattr(site, name)[intervals] for name in ("load_kw", "pv_kw", "prosumption_kw")
    } | outcomes
    for name, recipe in scenario.stores.items():
        columns |= {f"{name}_{key}": values for key, values in recipe.readings(log[f"{name}_kwh"]).items()}
    columns |= {name: values[intervals] for name, values in site.extras.items() if name not in columns}
    varying = {
        key: site.series(price) for key, price in scenario.prices.items() if not isinstance(price, float)
    }
    columns |= {key: prices[intervals] + scenario.surcharges.get(key, 0.0) for key, prices in varying.items()}
    for name, market in scenario.markets.items():
        columns[f"{name}_price"] = np.broadcast_to(site.series(market.price), len(site.time))[intervals]
    time = site.time[intervals[0] : intervals[-1] + 1]
    table = pd.DataFrame(columns, time if len(time) == len(intervals) else site.time[intervals])
    return table if scenario.market.day_ahead else table.assign(schedule_kw=np.nan)


def stores_in(trajectory: pd.DataFrame) -> list[str]:
    """The names of the stores beside the battery."""
    return [name.removesuffix("_shortfall_kw") for name in trajectory if name.endswith("_shortfall_kw")]


def typical_week(trajectories: Sequence[pd.DataFrame]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last interval of the week whose cost, summed over the trajectories, is the median."""
    time = trajectories[0].index
    steps = (week := pd.Timedelta(days=7)) // (time[1] - time[0])
    cost = np.sum([table["total_cost"] for table in trajectories], axis=0)
    firsts = [
        first
        for first in range(0, len(time) - steps + 1, steps)
        if time[first + steps - 1] - time[first] < week
    ]
    if not firsts:
        return time[0], time[time.searchsorted(time[0] + week) - 1]
    first = sorted(firsts, key=lambda first: cost[first : first + steps].sum())[len(firsts) // 2]
    return time[first], time[first + steps - 1]


def imbalance_by_hour(trajectory: pd.DataFrame) -> pd.DataFrame:
    """The mean size of the imbalance in kW, for each hour of the day (a row) and month (a column)."""
    missed_kw, time = (trajectory["grid_kw"] - trajectory["schedule_kw"]).abs(), trajectory.index
    return (
        missed_kw.groupby([time.hour, time.year * 100 + time.month])
        .mean()
        .unstack()
        .rename(columns=lambda month: f"{month // 100}-{month % 100:02}")
    )
