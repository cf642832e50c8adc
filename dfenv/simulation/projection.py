"""What will happen if the schedule is tracked and the forecasts come true."""

from collections.abc import Sequence

import numpy as np

from dfenv.compiled import record
from dfenv.model.battery import allowed, operate
from dfenv.model.curtailment import visible_pv
from dfenv.model.outcome import ENERGY_KWH, column_names
from dfenv.model.schedule import hold_over_products
from dfenv.recipes.recipe import Store
from dfenv.simulation.episode import EPISODE, Simulation
from dfenv.simulation.orders import WANTED, store_orders, tracking_orders
from dfenv.simulation.plant import packed
from dfenv.simulation.rollout import roll_out
from dfenv.simulation.view import View, known_intervals


def at_midnight(view: View, stores: Sequence[Store], wanted_kw: np.ndarray) -> tuple[float, list[float]]:
    """The energy in the battery and in each of `stores`, whose wanted powers have a column each."""
    if not len(view.schedule_kw):  # nothing runs before the first day
        return view.energy_kwh, [store.initial_kwh for store in stores]
    mean_kw = view._case.midnight_forecasts.mean_kw(view._now)[: view.tomorrow.start]
    orders = tracking_orders(len(mean_kw), len(stores))
    store_orders(orders)[..., WANTED] = wanted_kw
    outcomes, records = _projected(view, mean_kw, view.schedule_kw, stores, orders)
    return float(outcomes[-1, ENERGY_KWH]), records["energy_kwh"].tolist()


def kept_on(wanted_kw: np.ndarray, mean_kw: np.ndarray, intervals: np.ndarray, view: View) -> np.ndarray:
    """The exchange from midnight on if the battery tracks `wanted_kw`, which it then can keep."""
    kept_kw, energy_kwh, plant = wanted_kw.copy(), view.midnight_energy_kwh, view.plant
    for step, interval in enumerate(intervals[: len(kept_kw)]):
        asked_kw = allowed(wanted_kw[step] - mean_kw[step], mean_kw[step], interval, plant)
        battery_kw, energy_kwh = operate(asked_kw, energy_kwh, plant)
        curtailed_kw = visible_pv(mean_kw[step]) * plant["curtails_freely"]
        kept_kw[step] = np.clip(
            wanted_kw[step], mean_kw[step] + battery_kw, mean_kw[step] + battery_kw + curtailed_kw
        )
    return kept_kw


def tomorrows_outcomes(view: View, wanted_kw: np.ndarray, orders: np.ndarray | None) -> np.ndarray:
    """A row for each interval of the schedule that is due. Without `orders` from now on, it is tracked."""
    tomorrow, hours = view.tomorrow, view.tomorrow.stop * view.step_hours
    stores, bounds = [store.ahead(hours) for store in view.stores.values()], known_intervals(view, hours)
    bounded_kw = np.clip(
        wanted_kw, bounds["least_schedule_kw"][tomorrow], bounds["most_schedule_kw"][tomorrow]
    )
    hold_over_products(bounded_kw, bounds[tomorrow])
    schedule_kw = np.append(view.schedule_kw, bounded_kw)
    orders = tracking_orders(len(schedule_kw), len(stores)) if orders is None else orders[-len(schedule_kw) :]
    return _projected(view, view.forecast(hours).mean_kw, schedule_kw, stores, orders)[0][-len(wanted_kw) :]


def coming_outcome(view: View, order: np.ndarray, stores: Sequence[Store]) -> np.ndarray:
    """That of the coming interval."""
    mean_kw, schedule_kw = view.forecast(view.step_hours).mean_kw, np.append(view.schedule_kw[:1], 0.0)
    return np.asarray(_projected(view, mean_kw, schedule_kw, stores, order[None])[0][0])


def _projected(
    view: View, mean_kw: np.ndarray, schedule_kw: np.ndarray, stores: Sequence[Store], orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes of `orders`, which end with `mean_kw`, in an episode of its own; and the stores after."""
    steps, series = len(mean_kw), known_intervals(view, len(mean_kw) * view.step_hours)
    series["prosumption_kw"], series["pv_kw"] = mean_kw, visible_pv(mean_kw)
    first, (lowest_kw, highest_kw) = steps - len(orders), view.today_kw or (0.0, 0.0)
    episode = record(
        EPISODE,
        **dict.fromkeys(("now", "first", "origin"), first),
        **dict.fromkeys(("stop", "due", "committed"), steps),
        energy_kwh=view.energy_kwh,
        peak_kw=view.peak_kw,
        lowest_kw=lowest_kw,
        highest_kw=highest_kw,
    )
    records, columns = packed(stores, steps)
    simulation = Simulation(
        episode,
        schedule_kw.copy(),
        records if stores else None,
        view.plant,
        series,
        columns,
        view._case.calendar.decisions,
    )
    outcomes = np.zeros((len(orders), len(column_names(view.stores))))
    roll_out(simulation, orders, outcomes)
    return outcomes, records
