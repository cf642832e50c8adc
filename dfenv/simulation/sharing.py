"""The rule by which a community's bill is shared out among its homes."""

from typing import Any

import numpy as np

from dfenv.model.outcome import (
    BATTERY_KW,
    CURTAILED_KW,
    FIRST_STORE,
    GRID_KW,
    SHORTFALL_COST,
    STORE_KW,
    STORE_SHORTFALL_COST,
    STORE_WIDTH,
    TOTAL_COST,
)
from dfenv.simulation.case import Case


class Sharing:
    """In each interval, a home pays for its own exchange at the price of the community's side of the meter.

    It also pays for what its own devices lack. The rest, such as fines and shared stores, goes by each home's
    mean load on the training days.
    """

    def __init__(self, case: Case, intervals: slice) -> None:
        assert case.homes is not None
        homes, site = case.homes, case.site
        self._case, self._first, self._shares = case, intervals.start, homes.shares
        self.prosumption_kw, self._pv_kw = (
            np.column_stack([values[intervals] for values in table.values()])
            for table in (site.meters, site.meters_pv)
        )
        """A row for each of `intervals`, and a column a home."""
        training = slice(case.splits.train.stop * case.steps_per_day)
        loads_kw = [
            np.abs(site.meters[name][training] + site.meters_pv[name][training]).mean()
            for name in homes.names
        ]
        self._weights = (np.array(loads_kw) + 1e-12) / (sum(loads_kw) + 1e-12 * len(loads_kw))
        batteries = len(case.stores) - len(homes.pooled().recipes)
        self.owners = np.array(
            [homes.devices.get(name, (-1,))[0] for name in case.stores][: len(case.stores) - batteries]
            + list(range(batteries)),
            int,
        )
        """The home of each store; -1 for one that is shared."""
        self._owned = np.flatnonzero(self.owners >= 0)

    def split(self, intervals: Any, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each home's exchange in kW and its bill, with a row for each of the `intervals` and `outcomes`."""
        rows, series = intervals - self._first, self._case.series[intervals]
        exchange_kw = (
            self.prosumption_kw[rows]
            + outcomes[:, [BATTERY_KW]] * self._shares
            + self._by_home(outcomes, STORE_KW)
        )
        if outcomes[:, CURTAILED_KW].any():
            pv_kw = np.maximum(self._pv_kw[rows], -self.prosumption_kw[rows]).clip(1e-12)
            exchange_kw += outcomes[:, [CURTAILED_KW]] * pv_kw / pv_kw.sum(axis=1, keepdims=True)
        price = np.where(
            outcomes[:, GRID_KW] > -1e-9, series["import_price"] + series["meter_fee"], series["export_price"]
        )
        bills = exchange_kw * (price * self._case.site.hours)[:, None]
        if outcomes[:, SHORTFALL_COST].any():
            bills += self._by_home(outcomes, STORE_SHORTFALL_COST)
        return exchange_kw, bills + (outcomes[:, TOTAL_COST] - bills.sum(axis=1))[:, None] * self._weights

    def _by_home(self, outcomes: np.ndarray, part: int) -> np.ndarray:
        shape = len(outcomes), len(self._weights)
        places = np.arange(shape[0])[:, None] * shape[1] + self.owners[self._owned]
        values = outcomes[:, FIRST_STORE + STORE_WIDTH * self._owned + part]
        return np.bincount(places.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape) + 0.0
