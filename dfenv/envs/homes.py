"""Each home of a community as a decision maker: what it observes, and what its action means."""

from collections.abc import Collection, Mapping

import numpy as np

from dfenv.compiled import Record, in_place
from dfenv.envs.actions import SMOOTH_DEAD_BAND, move_store_orders
from dfenv.envs.known import Known
from dfenv.envs.observation import BOUND, chosen_features, parts_of
from dfenv.envs.sight import known_runs
from dfenv.errors import InputError, UnsuitableError
from dfenv.model.records import unlimited_intervals
from dfenv.model.store import MAX, MIN
from dfenv.plugins import choice
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import AgentLike, Controller
from dfenv.simulation.episode import EPISODE, Simulation
from dfenv.simulation.orders import (
    BY_GRID,
    FIRST_STORE_ORDER,
    SETPOINT_KW,
    STORE_ORDER_WIDTH,
    WANTED,
    direct_stores,
    move_stores_to,
    tracking_orders,
)
from dfenv.simulation.sharing import Sharing
from dfenv.simulation.view import View

USUAL_DAYS, AHEAD_HOURS = 7, 6
OWN = ("charge", "battery", "last", "usual", "usual_ahead", "share")
SHARED = (
    "mean_charge",
    "schedule",
    "last_total",
    "hour_sin",
    "hour_cos",
    "weekend",
    "import_price",
    "export_price",
    "import_price_ahead",
    "lowered_now",
    "lowered_soon",
)
"""The entries of a home's observation. Those of its devices follow."""
_NO_LOAD = unlimited_intervals(1)


class HomeControl:
    """For the case of `Case.separate`, on some of its days."""

    def __init__(
        self, case: Case, days: range, scheduler: AgentLike | None, zero: str, features: Collection[str]
    ) -> None:
        assert case.homes is not None
        if case.own_terms.names:
            raise UnsuitableError("homes that decide for themselves cannot be run with terms of your own")
        if case.scenario.markets:
            raise UnsuitableError("homes that decide for themselves cannot be run with trades or reserves")
        self.case, self.homes, self.count = case, case.homes, len(case.homes.names)
        self._follows = (
            choice("zero", zero, "share", "self-consumption") == "share" and case.plant["day_ahead"]
        )
        self._pooled, self._scheduler = case.varied(case.given), None
        if case.plant["day_ahead"]:
            self._scheduler = Controller(scheduler or ("point-mpc" if zero == "share" else zero))
            fit(self._scheduler, self._pooled)

        steps, span = case.steps_per_day, case.calendar.span(days)
        self._first = int(case.site.measured_until[span.start]) - 1
        times = np.arange(self._first, span.stop + 1)
        self.sharing = Sharing(case, slice(self._first, span.stop + 1))
        battery = self._pooled.scenario.battery
        self.scaling = self._pooled.scaling_for(battery.capacity_kwh, battery.power_kw)
        self._scale_kw = self.scaling.scale_kw / self.count
        self._usual_kw, self._ahead_kw = (
            np.column_stack(each)
            for each in zip(
                *(_usual(values, times, steps) for values in case.site.meters.values()), strict=True
            )
        )
        self._signals = _signals(case, times)
        self._sizes = np.log1p(self.homes.scales * case.given.battery.capacity_kwh / (12 * self._scale_kw))

        self.devices = len(case.stores) - self.count
        kinds = list(dict.fromkeys(kind for _, kind in self.homes.devices.values()))
        self.action_size, names = 1 + len(kinds), [*OWN, *SHARED]
        self._entries = np.array(
            [
                1 + kinds.index(self.homes.devices[name][1]) if name in self.homes.devices else 0
                for name in list(case.stores)[: self.devices]
            ],
            int,
        )
        self._kinds, every = [], list(case.stores.values())
        for entry, kind in enumerate(kinds, start=1):
            places = np.flatnonzero(self._entries == entry)
            stores = [every[place] for place in places]
            shown = np.array(
                [[values[times] for values in store.shown.values()] for store in stores], np.float32
            )
            self._kinds.append((len(names), places, shown.reshape(len(stores), -1, len(times))))
            names += [f"{kind}_{part}" for part in ("owned", "stored", *stores[0].shown)]

        parts = parts_of(case, chosen_features(case, features), len(names))
        known = Known(case, days, self.scaling, np.empty(0))
        self._features, self._first_moment = known_runs(known, parts), known.intervals[0]
        self.layout = {name: slice(at, at + 1) for at, name in enumerate(names)} | {
            part.name: part.place for part in parts
        }
        self.observation_size = max(place.stop for place in self.layout.values())
        self._idle = tracking_orders(1, len(case.stores))[0]
        self._idle[BY_GRID] = self._idle[SETPOINT_KW] = 0.0

    def reset(self, seed: int | None) -> None:
        if self._scheduler:
            self._scheduler.reset(None, seed)

    def commit(self, view: View, stores: np.ndarray) -> np.ndarray:
        """The scheduler's, to whom the batteries are one."""
        assert self._scheduler is not None
        episode, pooled = np.array([view._episode], EPISODE)[0], self._pooled
        episode["energy_kwh"] = stores["energy_kwh"][self.devices :].sum()
        tables = pooled.series, pooled.store_columns, pooled.calendar.decisions
        simulation = Simulation(episode, view._schedule, stores[: self.devices], pooled.plant, *tables)
        return self._scheduler.commit(View(pooled, pooled.scenario, simulation))

    def observe(self, now: int, schedule_kw: float, stores: np.ndarray) -> np.ndarray:
        """A row for each home."""
        row, out, per_kw = (
            now - self._first,
            np.zeros((self.count, self.observation_size), np.float32),
            1 / self._scale_kw,
        )
        bounds_kwh = stores["now"]
        last_kw = self.sharing.prosumption_kw[self.case.site.measured_until[now] - 1 - self._first]
        filled = (stores["energy_kwh"] - bounds_kwh[:, MIN]) / np.maximum(
            bounds_kwh[:, MAX] - bounds_kwh[:, MIN], 1e-9
        )
        charges = filled[self.devices :]
        out[:, 0], out[:, 1] = charges, self._sizes
        for column, power_kw in enumerate(
            (last_kw, self._usual_kw[row], self._ahead_kw[row], self._shares_kw(row, schedule_kw)), start=2
        ):
            out[:, column] = power_kw * per_kw
        at = len(OWN)
        out[:, at : at + 3] = (
            charges @ self.homes.shares,
            schedule_kw * per_kw / self.count,
            last_kw.sum() * per_kw / self.count,
        )
        out[:, at + 3 : at + len(SHARED)] = self._signals[row]
        for at, places, shown in self._kinds:
            owners = self.sharing.owners[places]
            out[owners, at], out[owners, at + 1] = 1.0, filled[places]
            out[owners, at + 2 : at + 2 + shown.shape[1]] = shown[:, :, row]
        for place, (values, starts) in self._features:
            out[:, place] = values[starts[now - self._first_moment] :][: place.stop - place.start]
        return np.clip(out, -BOUND, BOUND, out=out)

    def order(self, actions: np.ndarray, now: int, schedule_kw: float, stores: np.ndarray) -> np.ndarray:
        """The order for every store. A battery takes whatever holds its home's meter at the setpoint."""
        row, case = now - self._first, self.case
        left_kw = actions[:, 0] * (2 * self._scale_kw) - self.sharing.prosumption_kw[row]
        if self._follows:
            left_kw += self._shares_kw(row, schedule_kw)
        owners = self.sharing.owners[: self.devices]
        entries = np.where(owners >= 0, actions[owners, self._entries], 0.0)
        order = self._idle.copy()
        _fill_order(
            order,
            stores[: self.devices],
            entries,
            owners,
            left_kw,
            case.store_columns[now],
            case.plant,
            _NO_LOAD[0],
        )
        return order

    def checked(self, actions: Mapping[str, np.ndarray] | np.ndarray) -> np.ndarray:
        """A row of entries for each home, from such rows or from an action by name."""
        try:
            rows = np.array(
                [actions[name] for name in self.homes.names] if isinstance(actions, Mapping) else actions,
                float,
            )
            rows = rows.reshape(self.count, self.action_size)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"Each of the {self.count} homes needs an action of {self.action_size} numbers."
            ) from None
        if not np.isfinite(rows).all():
            name = self.homes.names[np.argmin(np.isfinite(rows).all(axis=1))]
            raise InputError(f'The action of "{name}" is not finite. Give numbers from -1 to 1.')
        return np.clip(rows, -1, 1, out=rows)

    def _shares_kw(self, row: int, schedule_kw: float) -> np.ndarray:
        """Each home's part of the schedule: its usual prosumption, and its battery's share of the rest."""
        usual_kw = self._usual_kw[row]
        return np.asarray(usual_kw + self.homes.shares * (schedule_kw - usual_kw.sum()))


def _usual(values: np.ndarray, times: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the last week at the same time of day: now, and over the next hours."""
    ahead = AHEAD_HOURS * steps // 24
    every = np.arange(times[0], times[-1] + ahead)
    earlier = every[:, None] - steps * np.arange(1, USUAL_DAYS + 1)
    usual_kw = values[np.where(earlier < 0, earlier % steps, earlier)].mean(axis=1)
    return usual_kw[: len(times)], np.convolve(usual_kw, np.full(ahead, 1 / ahead), "valid")


def _signals(case: Case, times: np.ndarray) -> np.ndarray:
    """The shared entries that no action changes."""
    angle = 2 * np.pi * case.calendar.slots[times] / case.steps_per_day
    ahead = case.prices.ahead(
        case.series, times, AHEAD_HOURS * case.steps_per_day // 24, "import_price", "export_price"
    )
    prices = np.transpose([ahead[0][:, 0], ahead[1][:, 0], ahead[0].mean(axis=1)]) / case.scaling.price_scale
    lowered = case.lowering.flags(times) if case.lowering else np.zeros((len(times), 2))
    return np.column_stack(
        [np.sin(angle), np.cos(angle), case.site.wall_clock[times].day_of_week >= 5, prices, lowered]
    )


@in_place
def _fill_order(
    order: np.ndarray,
    devices: np.ndarray,
    entries: np.ndarray,
    owners: np.ndarray,
    left_kw: np.ndarray,
    row: np.ndarray,
    plant: Record,
    no_load: Record,
) -> None:
    """Move the devices' orders, and then ask each home's battery for what its devices leave of `left_kw`."""
    move_stores_to(devices, row)
    move_store_orders(entries, order, devices, SMOOTH_DEAD_BAND)
    direct_stores(order, 0.0, no_load, 0.0, plant, devices)
    for place in range(len(owners)):
        if owners[place] >= 0:
            left_kw[owners[place]] -= devices[place].power_kw
    for home in range(len(left_kw)):
        order[FIRST_STORE_ORDER + (len(owners) + home) * STORE_ORDER_WIDTH + WANTED] = left_kw[home]
