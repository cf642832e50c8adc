"""All that an episode will bring, for the agents that are given it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfenv.compiled import Record
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.episode import fill


def intervals_of(runs: Sequence[range], steps_per_day: int) -> np.ndarray:
    """The intervals of some runs of days."""
    return np.concatenate([np.arange(run.start * steps_per_day, run.stop * steps_per_day) for run in runs])


def future_of(case: Case, runs: Sequence[range], plant: Record, energy_kwh: float) -> Future:
    """The runs of days as one stretch, with the periods of the demand charge as they will be billed."""
    steps = case.steps_per_day
    places = intervals_of(runs, steps)
    intervals = case.series[places]
    if plant["demand_charge"]:
        ends = places + intervals["period_left"]
        for stop in np.cumsum([len(run) * steps for run in runs]):
            ends[stop - steps : stop] = ends[stop - steps]  # summer time opens no period in the last hour
        intervals["period_left"] = np.searchsorted(ends, ends, side="right") - np.arange(len(ends))
    records = case.store_records.copy()
    fill(records, case.store_columns[places[0] - 1])
    stores = [
        replace(store.mapped(lambda values: values[places]), initial_kwh=first_kwh)
        for store, first_kwh in zip(case.stores.values(), records["first_kwh"].tolist(), strict=True)
    ]
    return Future(plant, intervals, energy_kwh, tuple(stores))
