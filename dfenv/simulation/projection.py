"""What will happen if the schedule is tracked and the forecasts come true."""

from collections.abc import Sequence

import numpy as np

from dfenv.compiled import compiled
from dfenv.model.outcome import ENERGY_KWH, column_names
from dfenv.model.store import WANTED
from dfenv.recipes.recipe import Store
from dfenv.simulation.episode import EPISODE, advance, commit
from dfenv.simulation.plant import packed
from dfenv.simulation.view import View, known_intervals


def at_midnight(view: View, stores: Sequence[Store], wanted_kw: np.ndarray) -> tuple[float, list[float]]:
    """The energy in the battery and in each of `stores`, whose wanted powers have a column each."""
    if not len(view.schedule_kw):  # nothing runs before the first day
        return view.energy_kwh, [store.initial_kwh for store in stores]
    mean_kw = view._case.midnight_forecasts.mean_kw(view._now)[: view.tomorrow.start]
    rows, records = _projected(view, mean_kw, np.empty(0), stores, wanted_kw)
    return float(rows[-1, ENERGY_KWH]), records["energy_kwh"].tolist()


def tomorrows_outcomes(view: View, schedule_kw: np.ndarray) -> np.ndarray:
    """A row for each interval of the schedule that is due, with every store on its rule."""
    hours = view.tomorrow.stop * view.step_hours
    stores = [store.ahead(hours) for store in view.stores.values()]
    return _projected(view, view.forecast(hours).mean_kw, schedule_kw, stores, np.empty((0, 0)))[0][
        view.tomorrow
    ]


def _projected(
    view: View, mean_kw: np.ndarray, tomorrow_kw: np.ndarray, stores: Sequence[Store], wanted_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes from now on, in an episode of its own whose series starts now; and the stores after."""
    steps, episodes, schedule = len(mean_kw), np.array([view._episode], EPISODE), view._schedule.copy()
    series = view._case.series[view._now : view._now + steps + 2 * view.steps_per_day].copy()
    series[:steps] = known_intervals(view, steps * view.step_hours)
    series["prosumption_kw"][:steps], series["pv_kw"][:steps] = mean_kw, np.maximum(-mean_kw, 0)
    schedule[episodes["today"][0] :][: len(tomorrow_kw)] = tomorrow_kw
    episodes["now"], episodes["first"], episodes["stop"] = 0, view._first - view._now, steps
    records, columns = packed(stores, steps)
    rows = np.zeros((steps, len(column_names(view.stores))))
    _track(episodes, schedule, series, columns, np.array([view.plant]), records, wanted_kw, rows)
    return rows, records


@compiled
def _track(
    episodes: np.ndarray,
    schedule: np.ndarray,
    series: np.ndarray,
    columns: np.ndarray,
    plants: np.ndarray,
    stores: np.ndarray,
    wanted_kw: np.ndarray,
    rows: np.ndarray,
) -> None:
    episode, band_kw = episodes[0], np.zeros(2)
    commit(episode, schedule, series)
    while episode.now < episode.stop:
        for place in range(len(stores)):
            stores[place].order[WANTED] = (
                wanted_kw[episode.now, place] if episode.now < len(wanted_kw) else np.nan
            )
        setpoint_kw = schedule[episode.slot]
        advance(
            episode,
            schedule,
            series,
            columns,
            plants[0],
            stores,
            True,
            setpoint_kw,
            band_kw,
            rows[episode.now],
        )
