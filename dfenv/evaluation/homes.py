"""What each home of a community pays, and what it would pay alone."""

import copy
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.lib.recfunctions import structured_to_unstructured

from dfenv.errors import AgentError, InputError
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import Episodes, fit, simulate
from dfenv.simulation.controller import Controller
from dfenv.simulation.sharing import Sharing


def home_bills(case: Case, episodes: Episodes) -> pd.DataFrame:
    """One row a home, per day."""
    intervals, days = episodes.intervals, len(episodes.day_starts)
    sharing = Sharing(case, slice(intervals[0], intervals[-1] + 1))
    exchange_kw, bills = sharing.split(intervals, structured_to_unstructured(episodes.log))
    columns = {
        "cost_per_day": bills,
        "import_kwh_per_day": np.maximum(exchange_kw, 0) * case.site.hours,
        "export_kwh_per_day": np.maximum(-exchange_kw, 0) * case.site.hours,
    }
    homes = pd.Index(list(case.site.meters), name="home")
    return pd.DataFrame({name: values.sum(axis=0) / days for name, values in columns.items()}, homes)


class Apart:
    """The homes of a community, each on a schedule and a forecaster of its own."""

    def __init__(self, case: Case) -> None:
        self._case, self._alone = case, dict[int, Case]()

    def costs(self, controller: Controller, days: range, seed: int) -> tuple[np.ndarray, list[str]]:
        """What the agent pays a day in each; or NaN, with a note that says why."""
        homes = self._case.homes
        assert homes is not None
        with suppress(TypeError):  # so that the caller's agent stays fitted to the community
            controller = copy.deepcopy(controller)
        costs = np.full(len(homes.names), np.nan)
        try:
            if homes.shares_stores:
                raise InputError("A store that the homes share cannot be divided among them.")
            for place, name in enumerate(homes.names):
                if place not in self._alone:
                    self._alone[place] = Case(
                        homes.alone(place), self._case.forecaster, self._case.site.of_meter(name)
                    )
                fit(controller, case := self._alone[place])
                episodes = simulate(controller, case, days, seed)
                costs[place] = episodes.log["total_cost"].sum() / len(episodes.day_starts)
                case.forecasts.empty_cache()
        except (AgentError, InputError) as error:
            return costs, [f"There is no apart_cost_per_day. {error}"]
        return costs, []
