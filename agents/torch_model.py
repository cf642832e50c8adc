"""Episodes in torch, on `dfenv.model`. Tensors have a row an episode, and a column an interval."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.tensors import held_over_products, on_tensors
from dfenv.agents.torch_markets import TorchMarkets
from dfenv.envs.batch import Batch
from dfenv.envs.observation import ENERGY_HOURS
from dfenv.envs.observer import usable_share
from dfenv.model import battery, curtailment, feeder
from dfenv.model import outcome as at
from dfenv.model.store import FIXED
from dfenv.simulation import orders
from dfenv.simulation.episode import gained_kwh

_allowed, _operate = on_tensors(battery.allowed), on_tensors(battery.operate)
_stored_change, _kwh_per_kw = on_tensors(battery.stored_change), on_tensors(battery.kwh_per_kw)
_curtailment, _level = on_tensors(curtailment.curtailment), on_tensors(curtailment.curtailment_level)
_settle, _usable_share = on_tensors(feeder.settle), on_tensors(usable_share)
_direct_stores, _run_stores = on_tensors(orders.direct_stores), on_tensors(feeder.run_stores)
_battery_order, _gained_kwh = on_tensors(orders.battery_order), on_tensors(gained_kwh)

EXTREMES = ("peak", "lowest", "highest")
"""The parts of an observation that show the exchange so far."""


def as_tensors(records: np.ndarray, tensor: Callable[[np.ndarray], Tensor]) -> SimpleNamespace:
    """Each float of some records as a column, or a table, of its own; and each flag as whether any has it."""
    shaped, fields = records.reshape(len(records), -1), dict[str, Any]()
    for name in records.dtype.names or ():
        if records.dtype[name] == np.float64 or name in ("period_left", "product_left"):
            fields[name] = tensor(shaped[name].astype(float, copy=False))
        elif records.dtype[name] == np.bool_:
            fields[name] = bool(records[name].any())
    return SimpleNamespace(**fields)


def rules_of(batch: Batch) -> SimpleNamespace:
    """What its actions and rewards mean, as plain numbers."""
    rules = batch.lanes.rulebook.rules[0]
    return SimpleNamespace(**{name: rules[name].tolist() for name in rules.dtype.names})


class _Columns:
    """Some intervals of the series. Each field is cut out only when it is read."""

    def __init__(self, series: SimpleNamespace, span: slice) -> None:
        self._series, self._span = series, span

    def __getattr__(self, name: str) -> Tensor:
        setattr(self, name, values := getattr(self._series, name)[:, self._span])
        return values


class Flows(NamedTuple):
    """What the stores did in some intervals."""

    battery_kw: Tensor
    others_kw: Tensor
    """What all but the battery drew."""
    wear_cost: Any = 0.0
    shortfall_cost: Any = 0.0
    """These two are of the further stores."""

    @classmethod
    def joined(cls, parts: Sequence["Flows"]) -> "Flows":
        fields = zip(*parts, strict=True)
        return cls._make(torch.cat(each, dim=1) if isinstance(each[0], Tensor) else 0.0 for each in fields)


def earned(outcome: Mapping[int, Any], weights: Sequence[float]) -> Any:
    """Each episode's reward for an outcome, before its scale."""
    amounts = ((weight, outcome.get(column)) for column, weight in enumerate(weights, start=at.FIRST_AMOUNT))
    return sum(weight * each.sum(dim=1) for weight, each in amounts if weight and isinstance(each, Tensor))


def observed(
    episodes: Any, scale_kw: Tensor, stores: Sequence[str], names: Collection[str]
) -> dict[str, Tensor]:
    """Those entries of an observation that show the state of `episodes` and have one of `names`."""
    per_kwh, capacity_kwh = 1 / (ENERGY_HOURS * scale_kw), episodes.plant.capacity_kwh
    parts = {
        "charge": episodes.energy_kwh / capacity_kwh.clamp(min=1e-30) * (capacity_kwh > 0),
        "stored": episodes.energy_kwh * per_kwh,
        "headroom": (capacity_kwh - episodes.energy_kwh) * per_kwh,
    }
    parts |= {
        f"{name}_stored": _usable_share(store) for name, store in zip(stores, episodes.stores, strict=True)
    }
    parts |= {name: getattr(episodes, f"{name}_kw") / scale_kw for name in EXTREMES if name in names}
    return {name: parts[name] for name in names if name in parts}


def as_scheduled(wanted_kw: Tensor, intervals: Any, plant: Any) -> Tensor:
    """The schedule that committing `wanted_kw` for these intervals gives."""
    bounded_kw = wanted_kw.clamp(intervals.least_schedule_kw, intervals.most_schedule_kw)
    return held_over_products(bounded_kw, intervals.product_left) if plant.has_products else bounded_kw


class TorchEpisodes:
    """Episodes of one length. `columns` has each one's rows of the stores' series, from before its first."""

    def __init__(
        self,
        plants: np.ndarray,
        series: np.ndarray,
        energy_kwh: np.ndarray,
        stores: np.ndarray | None,
        columns: np.ndarray,
        tensor: Callable[[np.ndarray], Tensor],
        markets: np.ndarray | None = None,
    ) -> None:
        self.markets = None if markets is None else TorchMarkets(markets, columns[:, 1:], tensor)
        self._holds_back = bool(self.markets and self.markets.reserves)
        self._steps, self._tensor = int(series["day_left"][:, 0].max()), tensor
        series["pv_kw"] *= plants["curtail_pv"][:, None]
        last_day = series["period_left"][:, -self._steps : -1]
        last_day[:] = np.maximum(last_day, 2)  # summer time opens no period in the last hour
        self.plant, self._series = as_tensors(plants, tensor), as_tensors(series, tensor)
        self._charges_peaks, self._limited = (
            plants["demand_charge"].any(),
            np.isfinite(series["charge_kw"]).any(),
        )
        self._limited |= (
            np.isfinite(series["discharge_kw"]).any() or self.plant.surplus_only or self._holds_back
        )
        self.energy_kwh = self.first_energy_kwh = tensor(energy_kwh)[:, None]
        self.peak_kw, self.today_kw = torch.zeros_like(self.energy_kwh), self.energy_kwh[:, :0]
        self._records, self._columns = None if stores is None else stores.copy(), columns
        self.stores = [
            SimpleNamespace(
                **{name: tensor(own[name])[:, None] for name in (*FIXED, "energy_kwh", "first_kwh")},
                balances=tensor(own["balances"])[:, None] > 0,
            )
            for own in (() if stores is None else stores.T)
        ]
        self._stores_at: int | None = None
        self.move_stores_to(-1)

    @property
    def lowest_kw(self) -> Tensor:
        return self.today_kw.amin(1, True) if self.today_kw.shape[1] else torch.zeros_like(self.peak_kw)

    @property
    def highest_kw(self) -> Tensor:
        return self.today_kw.amax(1, True) if self.today_kw.shape[1] else torch.zeros_like(self.peak_kw)

    def intervals(self, span: slice) -> Any:
        return _Columns(self._series, span)

    def move_stores_to(self, now: int) -> None:
        """Give each store the numbers of an interval, counted from the episode's first."""
        if self._records is None or now == self._stores_at:
            return
        self._stores_at = now
        places, values = self._records["columns"], self._records["now"]
        if self._columns.shape[2]:
            varying = self._columns[np.arange(len(places))[:, None, None], now + 1, places]
            values = np.where(places < 0, values, varying)
        for store, own in zip(self.stores, self._tensor(values).unbind(dim=1), strict=True):
            store.now = own.split(1, dim=1)

    def stored_value(self) -> Tensor:
        return self.plant.stored_energy_price * _gained_kwh(self, self.stores)

    def level(self, order: list[Tensor], schedule_kw: Tensor, span: slice) -> Tensor:
        """That of curtailment."""
        return _level(order[orders.CURTAIL_BELOW_KW], schedule_kw, self.intervals(span), self.plant)

    def operate(
        self, wanted_kw: Tensor, prosumption_kw: Tensor, energy_kwh: Tensor, intervals: Any
    ) -> tuple[Tensor, Tensor]:
        """The battery's power in each of `intervals` when asked for `wanted_kw`, and its energy after."""
        plant = self.plant
        if self._limited:
            wanted_kw = _allowed(wanted_kw, prosumption_kw, intervals, plant)
        if plant.inverter:
            powers_kw = []
            for own_kw in wanted_kw.split(1, dim=1):
                power_kw, energy_kwh = _operate(own_kw, energy_kwh, plant)
                powers_kw.append(power_kw)
            return torch.cat(powers_kw, dim=1), energy_kwh
        # The same with a tenth of the operations: only the energy has to go interval by interval.
        power_kw = wanted_kw.clamp(-plant.power_kw, plant.power_kw)
        course, empty, kept = (
            [energy_kwh],
            plant.minimum_fraction * plant.capacity_kwh,
            1 - plant.self_discharge,
        )
        for change_kwh in _stored_change(power_kw, plant).split(1, dim=1):
            course.append(change_kwh.addcmul(course[-1], kept).clamp(empty, plant.capacity_kwh))
        whole_kwh = torch.cat(course, dim=1)
        moved_kwh = whole_kwh[:, 1:] - kept * whole_kwh[:, :-1]
        return moved_kwh / _kwh_per_kw((power_kw > 0) | (moved_kwh > 0), plant), course[-1]

    def move(self, span: slice, order: list[Tensor], setpoints_kw: Tensor) -> Flows:
        """Hold a column of `setpoints_kw` in each interval of `span`."""
        if self.stores or self._holds_back:
            each_kw = enumerate(setpoints_kw.split(1, dim=1), start=span.start)
            return Flows.joined([self._move_one(now, order, setpoint_kw) for now, setpoint_kw in each_kw])
        others_kw = self._series.prosumption_kw[:, span]
        wanted_kw = _battery_order(order, setpoints_kw, others_kw)
        battery_kw, self.energy_kwh = self.operate(
            wanted_kw, others_kw, self.energy_kwh, self.intervals(span)
        )
        return Flows(battery_kw, others_kw)

    def bill(self, span: slice, order: list[Tensor], flows: Flows, schedule_kw: Tensor) -> dict[int, Any]:
        """The outcome of the intervals in `span`, a column each."""
        plant, intervals, (battery_kw, others_kw, *costs) = self.plant, self.intervals(span), flows
        outcome: dict[int, Any] = defaultdict(
            float, zip((at.WEAR_COST, at.SHORTFALL_COST), costs, strict=True)
        )
        peaks_kw, level_kw = self.peak_kw, self.level(order, schedule_kw, span)
        if self._charges_peaks:
            exchange_kw = others_kw + battery_kw
            peaks_kw = self._peaks(
                exchange_kw + _curtailment(exchange_kw, intervals.pv_kw, level_kw, plant), span
            )
        _settle(battery_kw, others_kw, level_kw, schedule_kw, peaks_kw, intervals, plant, outcome)
        if self.markets:
            self.markets.settle(span, schedule_kw, intervals, plant, outcome)
        if plant.by_bandwidth:
            outcome[at.WIDENED_KW] = self._widen(outcome[at.GRID_KW])
        return outcome

    def _move_one(self, now: int, order: list[Tensor], setpoint_kw: Tensor) -> Flows:
        self.move_stores_to(now)
        interval, costs = self.intervals(slice(now, now + 1)), defaultdict[int, Any](float)
        if self.markets:
            self.markets.hold_back(now, interval, self.energy_kwh, self.plant)
        others_kw = _direct_stores(
            order, setpoint_kw, interval, self.energy_kwh, self.plant, self.stores or None
        )
        _run_stores(self.stores or None, self.plant.hours, costs)
        wanted_kw = _battery_order(order, setpoint_kw, others_kw)
        battery_kw, self.energy_kwh = self.operate(
            wanted_kw, interval.prosumption_kw, self.energy_kwh, interval
        )
        return Flows(battery_kw, others_kw, costs[at.WEAR_COST], costs[at.SHORTFALL_COST])

    def _peaks(self, grid_kw: Tensor, span: slice) -> Tensor:
        """The period's peak before each interval."""
        peaks_kw, goes_on = [], (self._series.period_left[:, span] > 1) & (self.plant.demand_charge > 0)
        for now_kw, own in zip(grid_kw.split(1, dim=1), goes_on.split(1, dim=1), strict=True):
            peaks_kw.append(self.peak_kw)
            self.peak_kw = self.peak_kw.clamp(min=now_kw) * own
        return torch.cat(peaks_kw, dim=1)

    def _widen(self, grid_kw: Tensor) -> Tensor:
        """Add intervals to the day, or the days, and return how much wider their bands have become."""
        before_kw = self.highest_kw - self.lowest_kw
        days = torch.cat([self.today_kw, grid_kw], dim=1).split(self._steps, dim=1)
        self.today_kw = days[-1][:, : days[-1].shape[1] % self._steps]
        return sum(map(self._band, days), -before_kw)

    def _band(self, grid_kw: Tensor) -> Tensor:
        if not grid_kw.shape[1]:
            return torch.zeros_like(self.peak_kw)
        return grid_kw.amax(dim=1, keepdim=True) - grid_kw.amin(dim=1, keepdim=True)
