"""All that an episode will bring, for the agents that are given it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfenv.compiled import Record
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.episode import filled


def future_of(case: Case, runs: Sequence[range], plant: Record, energy_kwh: float) -> Future:
    """The runs of days as one stretch, with the periods of the demand charge as they will be billed."""
    places = case.calendar.intervals(runs)
    intervals = case.series[places]
    if plant["demand_charge"]:
        ends = places + intervals["period_left"]
        for stop in np.searchsorted(places, case.calendar.starts[[run.stop for run in runs]]):
            first = stop - intervals["day_steps"][stop - 1]
            ends[first:stop] = ends[first]  # summer time opens no period in the last hour
        intervals["period_left"] = np.searchsorted(ends, ends, side="right") - np.arange(len(ends))
    records = filled(case.store_records, case.store_columns[places[0] - 1])
    stores = [
        replace(store.mapped(lambda values: values[places]), initial_kwh=first_kwh)
        for store, first_kwh in zip(case.stores.values(), records["first_kwh"].tolist(), strict=True)
    ]
    return Future(plant, intervals, energy_kwh, tuple(stores))
