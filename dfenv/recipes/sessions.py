"""A car's charging sessions on a site's clock: a driver's, moved and repaired, or synthetic ones."""

from typing import TYPE_CHECKING, NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from dfenv.errors import InputError, suggest

if TYPE_CHECKING:
    from dfenv.data.site import Site

HOUR, DAY, WEEK = 3600, 86400, 604800
MOST_REPAIRED = 0.5
"""The share of the energy that may be lost to repairs, or of the sessions that may overlap."""


class Sessions(NamedTuple):
    """In order. Times count a site's intervals, with fractions; as a file gives them, seconds on the wall."""

    arrives: np.ndarray
    leaves: np.ndarray
    kwh: np.ndarray


class Driven(Protocol):
    """What sessions need to know of a car."""

    charge_kw: float
    capacity_kwh: float
    driver: str | None
    kwh_per_day: float
    place: int | None


_kept: "WeakKeyDictionary[Site, dict[Driven, tuple[Sessions, tuple[str, ...]]]]" = WeakKeyDictionary()


def sessions_of(car: Driven, site: "Site") -> tuple[Sessions, tuple[str, ...]]:
    """With notes on what was made up or repaired."""
    kept = _kept.setdefault(site, {})
    if car not in kept:
        clock, notes = wall_seconds(site), list[str]()
        given, whose = given_sessions(car, site, notes)
        inside = (given.arrives >= clock[0]) & (given.arrives < clock[-1])
        arrives, leaves = (np.interp(each[inside], clock, np.arange(len(clock))) for each in given[:2])
        most_kwh = np.minimum((leaves - arrives) * site.hours * car.charge_kw, car.capacity_kwh)
        kwh = _within(given.kwh[inside], most_kwh, whose, notes)
        kept[car] = Sessions(arrives, leaves, kwh), tuple(notes)
    return kept[car]


def given_sessions(car: Driven, site: "Site", notes: list[str]) -> tuple[Sessions, str]:
    """In seconds on the wall, and what a note calls them. A live site has each car's under its `repr`."""
    if repr(car) in site.sessions:
        return Sessions(*site.sessions[repr(car)]), "the car's sessions"
    clock = wall_seconds(site)
    if site.sessions:
        driver = _driver(car, list(site.sessions))
        whose = f'the sessions of "{driver}"' if driver else "the car's sessions"
        given = _apart(Sessions(*site.sessions[driver]), whose, notes)
        return _covering(given, clock, clock[site.stops.get("load_kw", -1)], whose, notes), whose
    if car.driver:
        raise InputError(f'The driver "{car.driver}" needs a file of sessions. Pass --sessions FILE.')
    notes.append("The car's sessions are synthetic. Pass real ones with --sessions.")
    return _synthetic(clock, car.kwh_per_day, (site.seed, 6, car.place or 0)), "the synthetic sessions"


def wall_seconds(site: "Site") -> np.ndarray:
    """The start of each interval on a wall clock that waits, where a real one goes back."""
    return np.maximum.accumulate(site.wall_clock.as_unit("s").asi8)


def share_sessions(site: "Site", other: "Site") -> None:
    """Let `other`, which has the same clock and sessions, use what is worked out for `site`."""
    _kept[other] = _kept.setdefault(site, {})


def _driver(car: Driven, drivers: list[str]) -> str:
    if car.driver is not None:
        if car.driver not in drivers:
            raise InputError(
                f'The sessions have no driver "{car.driver}". {suggest(car.driver, drivers[:500])[:300]}'
            )
        return car.driver
    if car.place is None and len(drivers) > 1:
        raise InputError(
            f"The sessions are of {len(drivers)} drivers. Choose one, as in "
            f'--set stores.car.driver="{drivers[0]}".'
        )
    return drivers[(car.place or 0) % len(drivers)]


def _apart(given: Sessions, whose: str, notes: list[str]) -> Sessions:
    """Sessions that overlap become one."""
    firsts = np.flatnonzero(np.append(True, given.arrives[1:] >= np.maximum.accumulate(given.leaves)[:-1]))
    if (joined := len(given.kwh) - len(firsts)) > max(MOST_REPAIRED * len(firsts), 2):
        raise InputError(
            f"{joined} of {whose} overlap, so they are of several cars. Add a column named driver, or keep "
            "one car's."
        )
    if joined:
        notes.append(f"{joined} of {whose} overlap an earlier one, and are joined to it.")
    return Sessions(
        given.arrives[firsts], np.maximum.reduceat(given.leaves, firsts), np.add.reduceat(given.kwh, firsts)
    )


def _covering(given: Sessions, clock: np.ndarray, end: int, whose: str, notes: list[str]) -> Sessions:
    """Moved by whole weeks, and repeated, so that each day up to the data's `end` has its weekday's."""
    first, last = given.arrives[0], given.leaves[-1]
    if first < min(clock[0] + 2 * WEEK, end) and last > max(end - 2 * WEEK, clock[0]):
        return given
    weeks = np.ceil((last - first) / WEEK)
    turns = np.arange((clock[0] - first) // (weeks * WEEK), (clock[-1] - first) // (weeks * WEEK) + 1)
    dates = [np.datetime64(int(each), "s").astype("datetime64[D]") for each in (first, last)]
    notes.append(
        f"{whose[0].upper()}{whose[1:]} run from {dates[0]} to {dates[1]}. They are moved by whole weeks to "
        "the site's days"
        + f", and repeat every {weeks:g} weeks, so that training may show the test's" * (len(turns) > 1)
        + "."
    )
    shifts = turns[:, None] * weeks * WEEK
    return Sessions(
        (given.arrives + shifts).ravel(), (given.leaves + shifts).ravel(), np.tile(given.kwh, len(turns))
    )


def _within(kwh: np.ndarray, most_kwh: np.ndarray, whose: str, notes: list[str]) -> np.ndarray:
    if (beyond := kwh > most_kwh * (1 + 1e-9)).any():
        share = np.sum(kwh[beyond] - most_kwh[beyond]) / kwh.sum()
        cause = f"{beyond.sum()} of {whose} need more than the charger can give or the car can hold"
        if share > MOST_REPAIRED:
            raise InputError(f"{cause}. Check their unit, or raise the car's charge_kw and capacity_kwh.")
        notes.append(f"{cause}. They are cut to that, which takes {share:.1%} off the energy.")
    return np.minimum(kwh, most_kwh)


def _synthetic(clock: np.ndarray, kwh_per_day: float, seed: tuple[int, ...]) -> Sessions:
    """A commuter, who plugs in on two evenings out of three and leaves later at the weekend."""
    days = np.arange(clock[0] // DAY, clock[-1] // DAY + 1)
    chance, need, coming, going = np.random.default_rng(seed).random((len(days), 4)).T
    weekend_next = (days + 4) % 7 >= 5
    arrives, leaves = 16 + 5 * coming, 24 + 6.5 + going * np.where(weekend_next, 6, 2)
    own = chance < 2 / 3
    times = (np.round(days * DAY + hours * HOUR, -1)[own] for hours in (arrives, leaves))
    return Sessions(next(times), next(times), 1.5 * kwh_per_day * (0.3 + 1.4 * need[own]))
