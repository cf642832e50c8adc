"""All that an episode will bring, for the agents that are given it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfenv.compiled import Record
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.episode import filled, restarted_kwh
from dfenv.simulation.markets import MarketCourse


def future_of(case: Case, runs: Sequence[range], plant: Record, energy_kwh: float) -> Future:
    """The runs of days as one stretch, with the periods of the demand charge as they will be billed."""
    places = case.calendar.intervals(runs)
    intervals = case.series[places]
    if plant["demand_charge"]:
        ends = places + intervals["period_left"]
        for run in runs:
            first, stop = np.searchsorted(places, case.calendar.starts[[run.stop - 1, run.stop]])
            ends[first:stop] = ends[first]  # summer time opens no period in the last hour
        intervals["period_left"] = np.searchsorted(ends, ends, side="right") - np.arange(len(ends))
    records = filled(case.store_records, case.store_columns[places[0] - 1])
    restarts_kwh = {
        seam: restarted_kwh(case.store_records, *case.store_columns[[places[seam - 1], places[seam] - 1]])
        for seam in (1 + np.flatnonzero(np.diff(places) > 1)).tolist()
    }
    stores = [
        replace(
            store.mapped(lambda values: values[places]),
            initial_kwh=float(records["first_kwh"][own]),
            restarts_kwh={seam: kwh[own] for seam, kwh in restarts_kwh.items() if not np.isnan(kwh[own])},
        )
        for own, store in enumerate(case.stores.values())
    ]
    future, open_kw = Future(plant, intervals, energy_kwh, tuple(stores)), np.full(len(places), np.nan)
    future.markets = markets = dict[str, MarketCourse]()
    for (name, market), terms in zip(case.scenario.markets.items(), case.market_records, strict=True):
        price, product_left = case.store_columns[places, terms["price_column"] :].T[:2]
        markets[name] = MarketCourse(terms, price, product_left, open_kw, not market.gate)
    return future
