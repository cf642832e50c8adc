"""Constraints from how a real store behaves, which leave the programme less room to waste energy."""

from collections.abc import Iterator

import numpy as np

from dfenv.baselines.planner.algebra import Linear, Model
from dfenv.baselines.planner.programme import Programme, battery_as_store
from dfenv.recipes.recipe import Store

SAME_KWH = 1e-6


def add_cuts(model: Model, programme: Programme) -> None:
    """Add constraints that every real plan meets to `model`, which extends that of `programme`."""
    hours = programme.problem.hours
    for store, stored_kwh, gained_kw, drawn_kw in _plain_stores(programme):
        if not np.any(store.discharge_kw):
            # Otherwise it would spill energy before it is full, to make room for what it is paid to take.
            model.require(stored_kwh, _replayed(store, hours, np.zeros(len(hours)))[0])
        elif _only_its_power_moves(store):
            # A full store cannot charge by discharging at once, nor an empty one discharge by charging.
            model.require(stored_kwh + drawn_kw * hours, high=store.max_kwh)
            model.require(stored_kwh - gained_kw * hours, 0)


def pin_spilling_stores(model: Model, programme: Programme, values: np.ndarray) -> bool:
    """Hold each store that spills too early in `values` to what it would really do. Say if there was one.

    Rounding cannot mend these: it would ask a store to be full when it cannot be, or never to overflow.
    """
    pinned = False
    for store, stored_kwh, gained_kw, _ in _plain_stores(programme):
        if not np.any(store.discharge_kw):
            real_kwh, taken_kw = _replayed(store, programme.problem.hours, gained_kw.at(values))
            if np.any(real_kwh > stored_kwh.at(values) + SAME_KWH):
                model.require(stored_kwh, real_kwh - SAME_KWH, real_kwh + SAME_KWH)
                model.require(gained_kw, high=taken_kw)
                pinned = True
    return pinned


def _plain_stores(programme: Programme) -> Iterator[tuple[Store, Linear, Linear, Linear]]:
    """Those without a tank, each with its energy and its flows."""
    problem = programme.problem
    stores = [battery_as_store(problem.plant, problem.intervals, problem.energy_kwh), *problem.stores]
    for store, stored_kwh, flows_kw in zip(stores, programme.stored_kwh, programme.flows_kw, strict=True):
        if (
            min(store.fill_kw, store.draw_kw) == np.inf
            and store.fill_efficiency == store.draw_efficiency == 1
        ):
            yield store, stored_kwh, *flows_kw


def _only_its_power_moves(store: Store) -> bool:
    """Whether it has no drain, and no maximum that falls below its energy."""
    highest_kwh = max(np.max(store.max_kwh), store.initial_kwh)
    return not np.any(store.drain_kw) and bool(np.all(store.max_kwh >= highest_kwh))


def _replayed(store: Store, hours: np.ndarray, offered_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its energy after each block, and as much of the gain `offered_kw` as it had room for."""
    keep = np.maximum(1 - store.self_discharge_per_hour * hours, 0)
    blocks = np.broadcast_arrays(
        keep, store.drain_kw * hours, offered_kw * hours, store.min_kwh, store.max_kwh
    )
    energies_kwh, taken_kwh = [store.initial_kwh], []
    for block, (share, drain_kwh, offered_kwh, min_kwh, max_kwh) in enumerate(zip(*blocks, strict=True)):
        idle_kwh = share * store.restarts_kwh.get(block, energies_kwh[-1]) - drain_kwh
        taken_kwh.append(max(min(offered_kwh, max_kwh - idle_kwh), 0))
        energies_kwh.append(min(max(idle_kwh + taken_kwh[-1], min_kwh), max_kwh))
    return np.array(energies_kwh[1:]), np.array(taken_kwh) / hours
