"""Making a scenario's files ready for the days to come."""

import datetime as dt
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.assembly import open_site
from dfenv.data.calendar import Calendar
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.evaluation.planning import MOST_BRIDGED_HOURS
from dfenv.live.clock import SiteClock
from dfenv.live.feed import Feed, Values
from dfenv.recipes.car import Car
from dfenv.recipes.sessions import given_sessions, wall_seconds
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.community import Homes

ROOM_DAYS = 400
"""An operator's arrays have room for so many days from the start, and so never grow."""


class Told(NamedTuple):
    """What an operator has been told since it read its files."""

    columns: dict[str, pd.Series]
    sessions: dict[str, np.ndarray]
    """By the car's name."""

    @classmethod
    def of(cls, feed: Feed, scenario: Scenario) -> "Told":
        site, cars = (
            feed.site,
            {name: each for name, each in scenario.recipes.items() if isinstance(each, Car)},
        )
        return cls(
            {name: pd.Series(values, site.time[own]) for name, (own, values) in feed.told().items()},
            {name: site.sessions[repr(car)] for name, car in cars.items()},
        )


class Opening(NamedTuple):
    scenario: Scenario
    """With the days to come as its test."""
    feed: Feed
    clock: SiteClock
    now: int


def open_feed(scenario: Scenario, now: Any = None, told: Told | None = None) -> Opening:
    """At the time `now`; by default, the end of the data."""
    site = open_site(scenario, ROOM_DAYS)
    if told and (late := (pd.Timestamp(now).date() - site.time[site.stops["load_kw"]].date()).days) > 0:
        site = open_site(scenario, ROOM_DAYS + late)
    clock, stop = SiteClock(site), site.stops["load_kw"]
    start = stop if now is None else clock.interval(now, stop)
    if not told and (start - stop) * site.hours > MOST_BRIDGED_HOURS:
        raise InputError(
            f"{site.source} ends at {clock.text(stop)}, more than {MOST_BRIDGED_HOURS} hours before "
            f"{clock.text(start)}. Export the data again, up to today."
        )
    if (today := int(Calendar(site, scenario).days[start])) < 2:
        raise InputError(
            f"Too little data: it is {clock.text(start)}, and {site.source} starts on {site.start.date()}."
        )
    feed = Feed.of(_with_sessions(site, scenario, start, told.sessions if told else {}), min(stop, start))
    if columns := told and _placed(told, feed):
        feed = feed.with_values(columns)[0].with_gaps_marked(today)
    date, time = site.start.date() + dt.timedelta(today), scenario.time
    end = time.test_end if time.test_end and time.test_end >= date else None
    days = {"test_start": min(filter(None, (time.test_start, end, date + dt.timedelta(1)))), "test_end": end}
    return Opening(load_scenario(scenario, {"time": days}), feed, clock, start)


def _cars_of(scenario: Scenario, site: Site) -> dict[str, Car]:
    recipes = (Homes(scenario, site).pooled() if scenario.community.enabled else scenario).recipes
    return {name: recipe for name, recipe in recipes.items() if isinstance(recipe, Car)}


def _with_sessions(site: Site, scenario: Scenario, now: int, told: dict[str, np.ndarray]) -> Site:
    """With each car's sessions that have begun, and none that is made up for later."""
    sessions, notes = {}, list[str]()
    for name, car in _cars_of(scenario, site).items():
        rows = np.array(given_sessions(car, site, notes)[0])
        sessions[repr(car)] = told.get(name, rows[:, rows[0] < wall_seconds(site)[now]])
    return replace(site, sessions=sessions or site.sessions, notes=(*site.notes, *dict.fromkeys(notes)))


def _placed(told: Told, feed: Feed) -> dict[str, Values]:
    columns = {}
    for name in told.columns.keys() & feed.sources.keys():
        intervals = feed.site.time.get_indexer(told.columns[name].index)
        if (inside := intervals >= 0).any():
            columns[name] = Values(intervals[inside], told.columns[name].to_numpy()[inside])
    return columns
