"""Where the stores will stand at midnight."""

from collections.abc import Sequence

import numpy as np

from dfenv.compiled import Record, compiled
from dfenv.model.battery import operate
from dfenv.model.store import WANTED, run
from dfenv.recipes.recipe import Store
from dfenv.simulation.orders import direct_stores
from dfenv.simulation.plant import packed
from dfenv.simulation.view import View


def at_midnight(view: View, stores: Sequence[Store], wanted_kw: np.ndarray) -> tuple[float, list[float]]:
    """The energy in the battery and in each of `stores`, if the schedule is tracked and forecasts come true.

    `wanted_kw` has a column a store, and a row for as many intervals as they have orders.
    """
    today_kw = view.schedule_kw[: view.tomorrow.start].copy()
    records, columns = packed(stores, len(today_kw))
    mean_kw = view._case.midnight_forecasts.mean_kw(view._now).copy()
    energy_kwh = _track(today_kw, mean_kw, view.energy_kwh, view.plant, records, columns, wanted_kw)
    return energy_kwh, records["energy_kwh"].tolist()


@compiled
def _track(
    schedule_kw: np.ndarray,
    mean_kw: np.ndarray,
    energy_kwh: float,
    plant: Record,
    stores: np.ndarray,
    columns: np.ndarray,
    wanted_kw: np.ndarray,
) -> float:
    band_kw = np.zeros(2)
    for step in range(len(schedule_kw)):
        for place in range(len(stores)):
            stores[place].order[WANTED] = wanted_kw[step, place] if step < len(wanted_kw) else np.nan
        others_kw = mean_kw[step] + direct_stores(
            True, schedule_kw[step], band_kw, mean_kw[step], energy_kwh, plant, stores, columns[step]
        )
        for place in range(len(stores)):
            run(stores[place], plant.hours)
        energy_kwh = operate(schedule_kw[step] - others_kw, energy_kwh, plant)[1]
    return energy_kwh
