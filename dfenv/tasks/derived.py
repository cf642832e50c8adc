"""Completing a task's scenario with files that are derived from its data sets."""

import pandas as pd

from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.tasks.task import derived_file

CAR_DAYS = ("2016-01-05", "2017-01-29")
CAR_WEEKS_BACK = 156
"""Three years less four days, which keeps both the weekday and the season."""
BUILDING_HISTORY = ("2022-12-02", "2022-12-31")


def battery_alone(scenario: Scenario) -> Scenario:
    """A meter on the clock of the prices, whose load the task scales to nothing."""
    meter = derived_file(
        scenario.data.prices[0], "battery-alone", lambda table: pd.DataFrame({"load_kw": 1.0}, table.index)
    )
    return load_scenario(scenario, {"data.files": meter})


def on_the_drivers_weeks(scenario: Scenario) -> Scenario:
    """The driver's sessions moved back once, and only those days of the prices that they then cover."""
    driver = dict(scenario.stores["car"])["driver"]

    def moved(sessions: pd.DataFrame) -> pd.DataFrame:
        own, back = sessions[sessions["user"] == driver], pd.Timedelta(weeks=CAR_WEEKS_BACK)
        return own.assign(**{name: own[name] - back for name in ("plug_in", "plug_out")})

    def covered(prices: pd.DataFrame) -> pd.DataFrame:
        return prices.tz_convert(scenario.data.timezone).loc[slice(*CAR_DAYS)].tz_convert("UTC")

    files = {
        "data.sessions": derived_file(scenario.data.sessions[0], f"sessions-of-{driver}", moved),
        "data.prices": derived_file(scenario.data.prices[0], "prices-of-the-sessions", covered),
    }
    return load_scenario(scenario, files)


def with_short_history(scenario: Scenario) -> Scenario:
    """The load from the history's first day on, in multiples of its mean over that history."""

    def scaled(table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[BUILDING_HISTORY[0] :] / table.loc[slice(*BUILDING_HISTORY)].mean()

    source = scenario.data.files[0]
    return load_scenario(scenario, {"data.files": derived_file(source, f"{source.stem}-scaled", scaled)})
