"""Pricing a forecaster on the days before the test."""

import datetime as dt

from dfenv.data.site import Site
from dfenv.forecasts.forecaster import Forecaster
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import objective, simulate
from dfenv.simulation.controller import Controller


def rehearsal(site: Site, scenario: Scenario, forecaster: Forecaster | str, held_back: int) -> Case:
    """The case of a `site` that ends where the real test begins, with its last days as its own test."""
    start = site.start.date() + dt.timedelta(site.days - held_back)
    changes = {"time.test_start": start, "time.test_end": None, "forecast.midnight": None}
    return Case(load_scenario(scenario, changes), forecaster, site)


def cost(controller: Controller, case: Case, days: range) -> float:
    return objective(simulate(controller, case, days, 0), case)
