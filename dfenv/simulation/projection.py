"""What will happen if the schedule is tracked and the forecasts come true."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfenv.compiled import record
from dfenv.model.battery import allowed, operate
from dfenv.model.curtailment import visible_pv
from dfenv.model.feeder import energy_after
from dfenv.model.markets import book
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


def state_after(view: View, steps: int, mean_kw: np.ndarray) -> tuple[float, list[Store]]:
    """The energy once the schedule has been tracked for `steps`; and the stores, which begin with theirs."""
    idle, schedule_kw = min(max(view._first - view._now, 0), steps), view.schedule_kw[:steps]
    stores = [store.ahead(len(mean_kw) * view.step_hours) for store in view.stores.values()]
    if idle == steps:  # nothing runs before the first day
        return view.energy_kwh, stores
    if not stores:
        series = view._case.series[view._now + idle :]
        return energy_after(schedule_kw[idle:], mean_kw[idle:], series, view.energy_kwh, view.plant), []
    outcomes, records = _projected(
        view, mean_kw[:steps], schedule_kw[idle:], stores, tracking_orders(steps - idle, len(stores))
    )
    held = zip(stores, records["energy_kwh"].tolist(), strict=True)
    return float(outcomes[-1, ENERGY_KWH]), [replace(store, initial_kwh=kwh) for store, kwh in held]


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
    """A row for each interval of tomorrow, with `wanted_kw` as the answer at the gate that is due.

    Without `orders` from now on, the schedule is tracked. Until there is one, the forecast stands in.
    """
    tomorrow, hours = view.tomorrow, view.tomorrow.stop * view.step_hours
    mean_kw, bounds = view.forecast(hours).mean_kw, known_intervals(view, hours)
    schedule_kw, markets = np.zeros(tomorrow.stop), view._markets
    schedule_kw[: len(view.schedule_kw)] = view.schedule_kw
    if len(view.schedule_kw) < tomorrow.stop:
        own_kw = wanted_kw if view.committing else mean_kw[tomorrow]
        schedule_kw[tomorrow] = np.clip(
            own_kw, bounds["least_schedule_kw"][tomorrow], bounds["most_schedule_kw"][tomorrow]
        )
        hold_over_products(schedule_kw[tomorrow], bounds[tomorrow])
    if view.gate and markets is not None:
        case, markets = view._case, markets.copy()
        market = markets[list(view.scenario.markets).index(view.gate.market)]
        book(
            market,
            wanted_kw,
            view._now + tomorrow.start,
            schedule_kw[tomorrow],
            case.series,
            case.store_columns,
            view.plant,
        )
    stores, idle = [store.ahead(hours) for store in view.stores.values()], max(view._first - view._now, 0)
    orders = tracking_orders(tomorrow.stop, len(stores)) if orders is None else orders
    outcomes = _projected(view, mean_kw, schedule_kw[idle:], stores, orders[idle - tomorrow.stop :], markets)[
        0
    ]
    return outcomes[tomorrow.start - tomorrow.stop :]


def coming_outcome(view: View, order: np.ndarray, stores: Sequence[Store]) -> np.ndarray:
    """That of the coming interval."""
    mean_kw, schedule_kw = view.forecast(view.step_hours).mean_kw, np.append(view.schedule_kw[:1], 0.0)
    return np.asarray(_projected(view, mean_kw, schedule_kw, stores, order[None])[0][0])


def _projected(
    view: View,
    mean_kw: np.ndarray,
    schedule_kw: np.ndarray,
    stores: Sequence[Store],
    orders: np.ndarray,
    markets: np.ndarray | None = None,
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
    if (markets := view._markets if markets is None else markets) is not None:
        markets, columns = _counted_from_now(markets, columns, view)
    simulation = Simulation(
        episode,
        schedule_kw.copy(),
        records if stores else None,
        view.plant,
        series,
        columns,
        view._case.calendar.decisions,
        markets,
    )
    outcomes = np.zeros((len(orders), len(column_names(view.stores, view.scenario.markets))))
    roll_out(simulation, orders, outcomes)
    return outcomes, records


def _counted_from_now(markets: np.ndarray, columns: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """The markets for an episode whose interval 0 is now; and `columns` with their expected prices added."""
    markets, hours = markets.copy(), len(columns) * view.step_hours
    markets["sold_kw"], markets["decided"] = (
        np.roll(markets["sold_kw"], -view._now, axis=1),
        markets["decided"] - view._now,
    )
    markets["price_column"] = columns.shape[1] + np.arange(len(markets))
    markets["outcome_column"] = view._case.market_records["outcome_column"]
    return markets, np.column_stack(
        [columns, *(view.market_prices(name, hours) for name in view.scenario.markets)]
    )
