"""A site whose data keeps coming. It has room for what is to come, where its last known day repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dfenv.data.gaps import MOST_FILLED_SHARE
from dfenv.data.site import Site
from dfenv.recipes.sessions import share_sessions

FILLED, READ, TOLD = range(3)
"""Where a value comes from: a stand-in, the scenario's files, or the operator's user."""
POWERS, SESSIONS = ("load_kw", "pv_kw"), "sessions"
_TABLES = ("prices", "extras", "weather")


class Values(NamedTuple):
    """Some of one column."""

    intervals: np.ndarray
    values: np.ndarray


class Change(NamedTuple):
    names: frozenset[str]
    """Columns, or `SESSIONS`."""
    first: int
    stop: int


@dataclass(frozen=True)
class Feed:
    """Each change makes a new one, so that an input which is refused later on leaves no trace."""

    site: Site
    sources: Mapping[str, np.ndarray]
    """For each column that can be told, where each of its values comes from."""

    @classmethod
    def of(cls, site: Site, stop: int) -> "Feed":
        """With no load or PV from the interval `stop` on."""
        day, runs = site.steps_per_day, site.weather_runs
        site = replace(
            site,
            load_kw=_run_on(site.load_kw.copy(), stop, day),
            pv_kw=_run_on(site.pv_kw.copy(), stop, day),
            stops={**site.stops, "load_kw": stop},
            invented=site.invented & (np.arange(site.days) <= stop // day),
        )
        names = [*POWERS, *(name for table in _TABLES for name in getattr(site, table))]
        every = np.arange(len(site.time))
        return cls(
            site,
            {
                name: np.where(every < _stop(site, name), READ, FILLED).astype(np.int8)
                for name in names
                if not (runs and name in runs.names)
            },
        )

    @property
    def measured_stop(self) -> int:
        """The first interval after the latest measurement of load and PV."""
        return self.site.stops["load_kw"]

    def column(self, name: str) -> np.ndarray:
        return np.asarray(getattr(self.site, name) if name in POWERS else self.site.series(name))

    def lacking(self, name: str, first: int, stop: int) -> np.ndarray:
        """Those of these intervals for which the column has only a stand-in."""
        return first + np.flatnonzero(self.sources[name][first:stop] == FILLED)

    def news(self, columns: Mapping[str, Values]) -> dict[str, Values]:
        """Without what it holds already."""
        news = {}
        for name, (intervals, values) in columns.items():
            new = (self.sources[name][intervals] == FILLED) | (self.column(name)[intervals] != values)
            if new.any():
                news[name] = Values(intervals[new], values[new])
        return news

    def told(self) -> dict[str, Values]:
        """All that it was told."""
        told = {name: np.flatnonzero(sources == TOLD) for name, sources in self.sources.items()}
        return {name: Values(own, self.column(name)[own]) for name, own in told.items() if len(own)}

    def with_values(self, columns: Mapping[str, Values], source: int = TOLD) -> tuple["Feed", Change]:
        site, stops, sources, arrays = self.site, dict(self.site.stops), dict(self.sources), {}
        for name, (intervals, values) in columns.items():
            arrays[name], sources[name] = self.column(name).copy(), sources[name].copy()
            arrays[name][intervals], sources[name][intervals] = values, source
            if source and (stop := int(intervals.max()) + 1) > _stop(site, name):
                stops["load_kw" if name in POWERS else name] = stop
                _run_on(arrays[name], stop, site.steps_per_day)
        fields: dict[str, Any] = {name: arrays[name] for name in POWERS if name in arrays}
        for table in _TABLES:
            fields[table] = {name: arrays.get(name, old) for name, old in getattr(site, table).items()}
        every = np.concatenate([each.intervals for each in columns.values()])
        change = Change(frozenset(columns), int(every.min()), int(every.max()) + 1)
        return replace(self.with_fields(**fields, stops=stops), sources=sources), change

    def with_sessions(self, sessions: Mapping[str, np.ndarray]) -> "Feed":
        return replace(self, site=self.site.changed(sessions={**self.site.sessions, **sessions}))

    def with_gaps_marked(self, today: int) -> "Feed":
        """Forecasts learn no errors from the days before `today` that are largely bridged."""
        site = self.site
        sources = self.sources["load_kw"][: today * site.steps_per_day].reshape(today, -1)
        filled, read = sources == FILLED, (sources == READ).all(axis=1)
        invented = site.invented.copy()
        invented[:today] = np.where(read, invented[:today], filled.mean(axis=1) > MOST_FILLED_SHARE)
        return self.with_fields(invented=invented)

    def with_fields(self, **fields: Any) -> "Feed":
        """Other fields of its site than the sessions."""
        share_sessions(self.site, site := self.site.changed(**fields))
        return replace(self, site=site)


def _stop(site: Site, name: str) -> int:
    return site.stops.get("load_kw" if name in POWERS else name, len(site.load_kw))


def _run_on(values: np.ndarray, stop: int, day: int) -> np.ndarray:
    """Repeat the day before `stop` from there on."""
    left = len(values) - stop
    values[stop:] = np.tile(values[max(stop - day, 0) : stop], left // min(day, stop) + 1)[:left]
    return values
