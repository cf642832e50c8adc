"""Houben's programme (3.2.3.1), for any set of stores and on any tariff.

It lets opposed flows run at once, and so is a relaxation of the feeder: no agent pays less than its optimum.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from dfenv.baselines.planner.algebra import Linear, Model, Solution
from dfenv.compiled import Record
from dfenv.model.battery import lowest_kwh
from dfenv.model.curtailment import visible_pv
from dfenv.recipes.recipe import Store
from dfenv.simulation.markets import MarketCourse

TIE_BREAK = 1e-7
"""A cost on every flow, so that of equally good plans the one that wastes nothing wins."""
LACK_FACTOR = 40.0
"""What an hour costs in which reserves lack a kWh, as a multiple of the highest prices."""
UNEVEN_FACTOR = 4.0
"""What a step in the exchange within a product costs, as a multiple of the highest price."""


class Margins(NamedTuple):
    """What a plan should leave free for errors. Each part may be missing."""

    kept_kwh: Sequence[Any] = ()
    """For the battery and each store, the energy to keep above its minimum."""
    kept_price: float = 0.0
    """For each kWh and hour short of that."""
    band_kw: Any = None
    """Two rows: the least and the most grid power."""
    band_price: float = 0.0
    tangents: Any = ()
    """Intercepts and slopes of a convex penalty on the energy in all the stores that `pooled` names."""


class Problem(NamedTuple):
    """A plan over blocks of time. Arrays have an entry for each block."""

    plant: Record
    hours: np.ndarray
    intervals: np.ndarray
    """The means of their fields, but with `period_left` at 1 where a period of the demand charge ends."""
    energy_kwh: float
    stores: Sequence[Store]
    schedule_kw: Any = ()
    """For as many blocks as are committed."""
    peak_kw: float = 0.0
    """That of the first period, which is paid already."""
    end_price: float = 0.0
    overshoot_kw: float = 0.0
    """How far a schedule may pass any real exchange."""
    margins: Margins = Margins()
    reserves: Sequence[MarketCourse] = ()


class Opposed(NamedTuple):
    """Two flows that must not run at once, each with its most."""

    first: Linear
    second: Linear
    most: tuple[Any, Any]
    leaning: Linear
    """Positive where the first outweighs the second."""
    wastes: bool = False
    """Whether running both would waste energy."""


def pooled(store: Store) -> bool:
    """Whether it covers errors both ways, as the battery does."""
    return store.balances and bool(np.any(store.discharge_kw))


def battery_as_store(plant: Record, intervals: np.ndarray, energy_kwh: float) -> Store:
    surplus_kw = visible_pv(intervals["prosumption_kw"]) if plant["surplus_only"] else np.inf
    return Store(
        **{
            name: plant[name]
            for name in ("capacity_kwh", "charge_efficiency", "discharge_efficiency", "wear_price")
        },
        charge_kw=np.minimum(np.minimum(intervals["charge_kw"], plant["power_kw"]), surplus_kw),
        discharge_kw=np.minimum(intervals["discharge_kw"], plant["power_kw"]),
        self_discharge_per_hour=plant["self_discharge"] / plant["hours"],
        min_kwh=lowest_kwh(plant),
        initial_kwh=energy_kwh,
        balances=True,
    )


class Programme:
    """The model of a problem. `powers_kw` and `stored_kwh` have the battery first, and then each store."""

    def __init__(self, problem: Problem) -> None:
        self.model, self.problem, self.opposed = Model(), problem, list[Opposed]()
        self.flows_kw: list[tuple[Linear, Linear]] = []
        """For each store, what charging adds to its energy and what discharging takes from it."""
        self._hours, self._plant, self._intervals = problem.hours, problem.plant, problem.intervals
        stores = [battery_as_store(problem.plant, problem.intervals, problem.energy_kwh), *problem.stores]
        self.largest_kw = problem.overshoot_kw + 4 * (
            np.abs(np.append(self._intervals["prosumption_kw"], problem.schedule_kw)).max()
            + self._intervals["pv_kw"].max() * problem.plant["curtails_freely"]
            + sum(np.max(np.maximum(store.charge_kw, store.discharge_kw)) for store in stores)
        )
        self.powers_kw, self.stored_kwh = zip(
            *(self._store(each, each is stores[0]) for each in stores), strict=True
        )
        self.grid_kw = self._line(sum(self.powers_kw) + self._intervals["prosumption_kw"])
        self.schedule_kw = self._bandwidth() if self._plant["by_bandwidth"] else self._tariff()
        self._keep(problem.margins, stores)
        self.reserves_kw = self._reserves(stores[0])

    def _flow(self, most: Any = np.inf, price: Any = TIE_BREAK, quadratic: float = 0.0) -> Linear:
        flow_kw = self.model.variable(len(self._hours), 0.0, most, quadratic * self._hours)
        self.model.pay(flow_kw * (price * self._hours))
        return flow_kw

    def _flow_if(self, most: Any, price: Any = TIE_BREAK) -> Linear:
        return self._flow(most, price) if np.any(most > 1e-12) else Linear([], np.zeros(len(self._hours)))

    def _oppose(
        self, first: Linear, second: Linear, most: Any, leaning: Any = None, wastes: bool = False
    ) -> None:
        if first.terms and second.terms:
            self.opposed.append(
                Opposed(first, second, most, first - second if leaning is None else leaning, wastes)
            )

    def _store(self, store: Store, is_battery: bool) -> tuple[Linear, Linear]:
        """One block of the model: the store's power, and its energy after each block of time."""
        model, hours, steps = self.model, self._hours, len(self._hours)
        into_kw = self._flow(store.charge_kw)
        out_kw = self._flow_if(store.discharge_kw, TIE_BREAK + store.wear_price)
        gained_kw, drawn_kw = into_kw, out_kw
        if is_battery and self._plant["inverter"]:
            gained_kw, drawn_kw = into_kw - self._inverter_loss(into_kw), out_kw + self._inverter_loss(out_kw)
        gained_kw, drawn_kw = gained_kw * store.charge_efficiency, drawn_kw * (1 / store.discharge_efficiency)
        self._oppose(into_kw, out_kw, (store.charge_kw, store.discharge_kw), gained_kw - drawn_kw, True)
        self.flows_kw.append((gained_kw, drawn_kw))

        keep = np.maximum(1 - store.self_discharge_per_hour * hours, 0)
        least_kw, most_kw = (
            _flow_to_stay(bound, keep, hours, store) for bound in (store.min_kwh, store.max_kwh)
        )
        lack_kw = np.maximum(store.drain_kw + np.maximum(least_kw, -store.draw_kw), 0) * (not is_battery)
        lacking_kw = self._flow_if(
            lack_kw, TIE_BREAK * 10 if self._plant["by_bandwidth"] else store.shortfall_price
        )
        self._oppose(out_kw, lacking_kw, (store.discharge_kw, lack_kw))
        loss_kw = np.maximum(-store.drain_kw - np.minimum(most_kw, store.fill_kw), 0)
        self._oppose(into_kw, lost_kw := self._flow_if(loss_kw), (store.charge_kw, loss_kw))
        flow_kw = self._tank(gained_kw - drawn_kw - store.drain_kw + lacking_kw - lost_kw, store)

        stored_kwh, given_kwh = model.variable(steps, store.min_kwh, store.max_kwh), _given_kwh(store, steps)
        kept_kwh = (stored_kwh[np.arange(steps) - 1] * np.isnan(given_kwh) + np.nan_to_num(given_kwh)) * keep
        model.require(kept_kwh + flow_kw * hours - stored_kwh, 0, 0)
        if out_kw.terms:  # or it would take a shortfall early, in order to feed it back
            self._oppose(lacking_kw, stored_kwh - store.min_kwh, (lack_kw, store.max_kwh - store.min_kwh))
        self._oppose(lost_kw, stored_kwh * -1.0 + store.max_kwh, (loss_kw, store.max_kwh - store.min_kwh))
        model.pay(stored_kwh[-1:] * (-store.worth * self.problem.end_price))
        if is_battery and self._plant["by_bandwidth"]:  # wasting pays every day, and these leave it less room
            model.require(kept_kwh + gained_kw * hours, high=store.max_kwh)
            model.require(kept_kwh - drawn_kw * hours, 0)
            model.require(into_kw + out_kw, high=np.maximum(store.charge_kw, store.discharge_kw))
        return into_kw - out_kw, stored_kwh

    def _tank(self, flow_kw: Linear, store: Store) -> Linear:
        """What a net flow adds to the energy."""
        if (
            min(store.fill_kw, store.draw_kw) == np.inf
            and store.fill_efficiency == store.draw_efficiency == 1
        ):
            return flow_kw
        most_kw = np.minimum(
            [store.fill_kw, store.draw_kw], store.capacity_kwh / self._hours.min() / store.fill_efficiency
        )
        into_kw, out_kw = map(self._flow, most_kw)
        self.model.require(into_kw - out_kw - flow_kw, 0, 0)
        added_kw = into_kw * store.fill_efficiency - out_kw * (1 / store.draw_efficiency)
        self._oppose(into_kw, out_kw, most_kw, added_kw, True)
        return added_kw

    def _inverter_loss(self, flow_kw: Linear) -> Linear:
        """A loss within the convex hull of the inverter's."""
        plant, loss_kw = self._plant, self._flow(price=0.0)
        fixed, linear, quadratic = (plant[f"{kind}_loss"] for kind in ("fixed", "linear", "quadratic"))
        least = max(plant["dead_band"], 1e-9)
        best = np.clip(np.sqrt(fixed / quadratic), least, 1) if quadratic else 1.0
        lost = [fixed / share + linear + quadratic * share for share in (best, least, 1)]
        self.model.require(loss_kw - flow_kw * lost[0], 0)
        self.model.require(loss_kw - flow_kw * max(lost), high=0)
        for share in np.linspace(best, 1, 5)[1:] if best < 1 else ():
            tangent_kw = (
                flow_kw * (linear + 2 * quadratic * share)
                + (fixed - quadratic * share**2) * plant["power_kw"]
            )
            self.model.require(loss_kw - tangent_kw, 0)
        return loss_kw

    def _line(self, grid_kw: Linear) -> Linear:
        least_kw, most_kw = -self._intervals["export_limit_kw"], self._intervals["import_limit_kw"]
        if self._plant["curtail_pv"]:
            pv_kw, freely = self._intervals["pv_kw"], self._plant["curtails_freely"]
            grid_kw = grid_kw + (curtailed_kw := self._flow(pv_kw))
            if not freely:
                self._oppose(curtailed_kw, grid_kw - least_kw, (pv_kw, self.largest_kw - least_kw))
            elif self._plant["surplus_only"]:
                self.model.require((imported_kw := self._flow(self.largest_kw)) - grid_kw, 0)
                self._oppose(curtailed_kw, imported_kw, (pv_kw, self.largest_kw), curtailed_kw - imported_kw)
        self._pay_outside(grid_kw, least_kw, most_kw, self._plant["overload_price"])
        return grid_kw

    def _pay_outside(self, grid_kw: Linear, least_kw: np.ndarray, most_kw: np.ndarray, price: float) -> None:
        if price and np.isfinite(least_kw).any():
            self.model.require(grid_kw + self._flow(price=price), least_kw)
        if price and np.isfinite(most_kw).any():
            self.model.require(grid_kw - self._flow(price=price), high=most_kw)

    def _bandwidth(self) -> Linear:
        days = np.cumsum(np.append(0, self._intervals["day_left"][:-1] == 1))
        lowest_kw, highest_kw = (self.model.variable(days[-1] + 1, -np.inf) for _ in range(2))
        self.model.require(self.grid_kw - lowest_kw[days], 0)
        self.model.require(highest_kw[days] - self.grid_kw, 0)
        self.model.pay(highest_kw - lowest_kw)
        return self.grid_kw

    def _tariff(self) -> Linear:
        """Add what the exchange costs, and return the schedule."""
        model, plant, intervals, given_kw = self.model, self._plant, self._intervals, self.problem.schedule_kw
        bought_kw = self._flow(self.largest_kw, intervals["import_price"], plant["import_quadratic"])
        sold_kw = self._flow(
            self.largest_kw, TIE_BREAK - intervals["export_price"], plant["export_quadratic"]
        )
        schedule_kw = bought_kw - sold_kw
        self._oppose(bought_kw, sold_kw, (self.largest_kw, self.largest_kw))
        if (intervals["export_price"] > intervals["import_price"]).any():
            model.require(bought_kw + sold_kw, high=self.largest_kw)
        missed_kw = self.grid_kw - schedule_kw
        if intervals["meter_fee"].any():
            model.require(self._flow(price=intervals["meter_fee"]) - self.grid_kw, 0)
        if plant["day_ahead"]:
            fines = plant["imbalance_factor"] * intervals["imbalance_price"]
            quadratic = plant["imbalance_factor"] * plant["imbalance_quadratic"]
            for sign, price in ((1.0, intervals["short_price"]), (-1.0, intervals["long_price"])):
                off_kw = self._flow(
                    np.inf, sign * price + fines * (not plant["tolerance_kw"]) + TIE_BREAK, quadratic
                )
                missed_kw -= off_kw * sign
                if plant["tolerance_kw"]:
                    model.require(off_kw - self._flow(price=fines), high=plant["tolerance_kw"])
            span_kw = np.array([intervals["least_schedule_kw"], intervals["most_schedule_kw"]])
            span_kw[:, : len(given_kw)] = given_kw
            model.require(schedule_kw, *span_kw)
        model.require(missed_kw, 0, 0)
        self._hold_over_products(schedule_kw)
        if plant["demand_charge"]:
            periods = np.cumsum(np.append(0, intervals["period_left"][:-1] == 1))
            # Only a rise is paid for: a relative gap on the peak so far would dwarf all that a plan decides.
            rises_kw = model.variable(periods[-1] + 1, 0.0)
            model.require(rises_kw[periods] - self.grid_kw, -self.problem.peak_kw * (periods == 0))
            model.pay(rises_kw * plant["demand_charge"])
        return schedule_kw

    def _hold_over_products(self, schedule_kw: Linear) -> None:
        """Where the exchange has to be the schedule, that may be impossible, and is only dear to leave."""
        intervals, steps = self._intervals, np.arange(len(self._hours))
        held = (
            (intervals["product_left"] > 1) & (steps >= len(self.problem.schedule_kw)) & (steps < steps[-1])
        )
        self._held, self._held_rows = held, slice(0)
        if not held.any():
            return
        change_kw = (schedule_kw[np.roll(steps, -1)] - schedule_kw)[held]
        if not self._plant["day_ahead"]:
            price = UNEVEN_FACTOR * max(
                np.abs(intervals[key]).max() for key in ("import_price", "export_price")
            )
            change_kw += (self._flow(np.inf, price + TIE_BREAK) - self._flow(np.inf, price + TIE_BREAK))[held]
        self._held_rows = self.model.require(change_kw, 0, 0)

    def shadow_prices(self, solution: Solution) -> np.ndarray:
        """What holding the schedule over products comes to, as a price on each block's schedule."""
        duals = np.zeros(len(self._hours))
        duals[self._held] = solution.duals[self._held_rows]
        return np.asarray(np.diff(duals, prepend=0.0) / self._hours)

    def _reserves(self, battery: Store) -> list[Linear]:
        """What is sold of each, which is a variable for each block that is still open."""
        model, reserves, sold, worth = self.model, self.problem.reserves, [], 0.0
        for each in reserves:
            blocks, is_open = np.cumsum(np.append(0, each.product_left[:-1] == 1)), np.isnan(each.sold_kw)
            most_kw = self._plant["power_kw"] / max(each.terms["up_margin"], each.terms["down_margin"])
            offered_kw = model.variable(blocks[-1] + 1, 0.0, most_kw)[blocks] * is_open
            model.pay(offered_kw * (TIE_BREAK - each.price * self._hours))
            sold.append(offered_kw + np.nan_to_num(each.sold_kw))
            worth += (1 + each.terms["fine_factor"]) * np.abs(each.price).max()
        price, steps = (
            LACK_FACTOR * (worth + np.abs(self._intervals["import_price"]).max()),
            np.arange(len(self._hours)),
        )
        power_kw, after_kwh = self.powers_kw[0], self.stored_kwh[0]
        before_kwh = after_kwh[steps - 1] * (steps > 0) + battery.initial_kwh * (steps == 0)
        for side, sign, limit_kw, bound_kwh in (
            (
                ("up", -1.0, battery.discharge_kw, battery.min_kwh),
                ("down", 1.0, battery.charge_kw, battery.max_kwh),
            )
            if reserves
            else ()
        ):
            held_kw, held_kwh = (
                reduce(
                    add,
                    (own * each.terms[f"{side}_{term}"] for own, each in zip(sold, reserves, strict=True)),
                )
                for term in ("margin", "hours")
            )
            model.require(power_kw * sign + held_kw, high=np.maximum(limit_kw, held_kw.constant))
            model.require(held_kw, high=np.maximum(limit_kw, held_kw.constant))
            lacking_kwh = self._flow(price=price)
            for stored_kwh in (before_kwh, after_kwh):
                model.require(stored_kwh * sign + held_kwh - lacking_kwh, high=sign * bound_kwh)
        return sold

    def _keep(self, margins: Margins, stores: list[Store]) -> None:
        for store, stored_kwh, kept_kwh in zip(stores, self.stored_kwh, margins.kept_kwh, strict=False):
            self.model.require(
                stored_kwh + self._flow(price=store.worth * margins.kept_price), store.min_kwh + kept_kwh
            )
        if margins.band_price:
            self._pay_outside(self.grid_kw, margins.band_kw[0], margins.band_kw[1], margins.band_price)
        if len(margins.tangents):
            pool_kwh = sum(
                stored_kwh for store, stored_kwh in zip(stores, self.stored_kwh, strict=True) if pooled(store)
            )
            self.model.pay(penalty := self.model.variable(len(self._hours), -np.inf))
            for intercepts, slopes in zip(*margins.tangents, strict=True):
                self.model.require(penalty - pool_kwh * slopes, intercepts)


def _given_kwh(store: Store, steps: int) -> np.ndarray:
    """What it holds at the start of the first block, and of any at which it begins anew; elsewhere NaN."""
    given_kwh, known = np.full(steps, np.nan), {0: store.initial_kwh, **store.restarts_kwh}
    given_kwh[list(known)] = list(known.values())
    return given_kwh


def _flow_to_stay(bound_kwh: Any, keep: np.ndarray, hours: np.ndarray, store: Store) -> np.ndarray:
    """The flow from its bound in one block to that in the next; at first, from where it is."""
    bound_kwh, given_kwh = bound_kwh + np.zeros(len(hours)), _given_kwh(store, len(hours))
    change_kw = (bound_kwh - keep * np.where(np.isnan(given_kwh), np.roll(bound_kwh, 1), given_kwh)) / hours
    return np.asarray(change_kw * np.where(change_kw > 0, 1 / store.fill_efficiency, store.draw_efficiency))
