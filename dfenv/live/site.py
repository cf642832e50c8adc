"""A live site: its data, its state and its clock. It knows no agent."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dfenv.errors import InputError, UnsuitableError
from dfenv.evaluation.planning import MOST_BRIDGED_HOURS, peak_at, stores_at
from dfenv.evaluation.schedule_file import Schedule
from dfenv.forecasts.forecaster import Forecaster
from dfenv.live.case import LiveCase
from dfenv.live.course import Course, State
from dfenv.live.feed import FILLED, SESSIONS, Change, Feed, Values
from dfenv.live.intake import BATTERY, Checker
from dfenv.live.opening import Opening
from dfenv.recipes.sessions import wall_seconds

MOST_WAITING_NOTES = 20


class LiveSite:
    """It is used in this order: `begin`, fitting an agent on its `case`, `go_live`, and then all else."""

    def __init__(self, opening: Opening, forecaster: Forecaster | str | None) -> None:
        scenario, self.feed, self.clock, self.now = opening
        self.case = LiveCase(scenario, forecaster, self.feed.site)
        self.revision = 0
        """It counts up with each piece of news."""
        self.waiting: list[str] = []
        """Notes for the next dispatch."""
        self._checker, self._bridged = Checker(self.case, self.clock), self.feed.measured_stop
        self._seen = int(scenario.control.observe_current)

    def begin_with(
        self, energy_kwh: float, stores_kwh: Mapping[str, float], peak_kw: float, notes: list[str]
    ) -> None:
        case, now = self.case, self.now
        held = {f"{name}_kwh": kwh for name, kwh in stores_at(case, now, stores_kwh, notes).items()}
        held |= self._checker.charges({BATTERY: energy_kwh}, notes)
        if case.plant["by_bandwidth"]:
            notes.append("Today's exchange so far is not known, and counts as the last prosumption.")
        last_kw = float(case.site.prosumption_kw[now - 1])
        state = State(held, peak_at(case, now, peak_kw, notes), last_kw, last_kw)
        self.begin(state, {name: held[name] for name in (BATTERY, *(f"{each}_kwh" for each in stores_kwh))})

    def begin(self, state: State, measured_kwh: dict[str, float]) -> None:
        self.course = Course(self.case, self.now, state)
        self.course.charged(self.now, measured_kwh)

    def go_live(self) -> None:
        self.feed = self.feed.with_fields(live=True)
        self.case.go_live(self.feed.site)
        self._needs_meters = self.case.needs_meters()
        if not self._needs_meters:  # only their sum is told
            self.feed = self.feed.with_fields(meters={}, meters_pv={})

    @property
    def next(self) -> int:
        """The interval that is due: that after the latest measurement, unless the clock is further."""
        return max(self.now, self.feed.measured_stop - self._seen)

    def day_of(self, interval: int) -> int:
        return int(self.case.calendar.days[interval])

    def take(self, rows: Iterable[tuple[Any, Mapping[str, Any]]]) -> None:
        columns, charges, notes = self._checker.rows(self.feed, rows)
        if "load_kw" in columns and self._needs_meters:
            raise UnsuitableError(
                "The forecaster reads every meter, and an operator is told only their sum. Choose another, "
                "or "
                "renew the meters' files and use dfenv dispatch."
            )
        if columns:
            self._follow(*self.feed.with_values(columns))
        if "load_kw" in columns:
            self._bridged = min(self._bridged, int(columns["load_kw"].intervals.min()))
        for now, held_kwh in charges.items():
            self.revision += self.course.charged(now, held_kwh)
        self.note(notes)

    def plug_in(self, store: str | None, arrival: Any, departure: Any, kwh: float) -> None:
        notes: list[str] = []
        name, sessions = self._checker.session(self.feed, store, arrival, departure, kwh, notes)
        feed, oldest = self.feed.with_sessions(sessions), self.course.oldest
        first = max(int(np.searchsorted(wall_seconds(feed.site), self.clock.wall_seconds(arrival))) - 1, 0)
        self._follow(feed, Change(frozenset([SESSIONS]), first, first))
        if first < oldest:  # no interval that is kept sees it arrive
            self.course.assume(f"{name}_kwh", stores_at(self.case, oldest, {}, [])[name])
        self.note(notes)

    def keep(self, given: Schedule) -> int:
        """Returns its day."""
        site, now = self.feed.site, self.next
        day = (given.date - site.start.date()).days if given.date else self.day_of(now)
        if day - self.day_of(now) not in (0, 1):
            raise InputError(
                f"The schedule is for {given.date}, and it is {self.clock.text(now)}. Give today's or "
                "tomorrow's; or if that time is wrong, the data up to now."
            )
        schedule_kw, markets_kw = given.position(self.case, day, now)
        if schedule_kw is not None:
            self.course.keep(day, schedule_kw)
            self.course.fold_in_auctions(day, now)
        for name, own_kw in markets_kw.items():
            self.course.keep_bids(day, list(self.case.scenario.markets).index(name), own_kw, now)
        self.revision += 1
        return day

    def note(self, notes: list[str]) -> None:
        self.waiting = list(dict.fromkeys([*self.waiting, *notes]))[:MOST_WAITING_NOTES]

    def advance(self, time: Any) -> None:
        """Move the clock on, to `next` if `time` is None."""
        clock, case, measured = self.clock, self.case, self.feed.measured_stop
        now = self.next if time is None else clock.interval(time, self.next)
        if now < self.now:
            raise InputError(
                f"Time runs backwards: {clock.text(now)} is before {clock.text(self.now)}, which the "
                "operator "
                "has reached. Only measurements may come late."
            )
        if now >= self.course.stop:
            fix = "Leave out time.test_end." if case.scenario.time.test_end else "Call refit()."
            raise InputError(f"The operator ends at {clock.text(self.course.stop)}. {fix}")
        if (now - measured) * case.site.hours > MOST_BRIDGED_HOURS:
            raise InputError(
                f"There is nothing left to go on: the last measurement ended at {clock.text(measured)}, more "
                f"than {MOST_BRIDGED_HOURS} hours before {clock.text(now)}. It goes on as soon as one comes."
            )
        self.bridge(now)
        if self.day_of(now) != self.day_of(self.now):
            self.feed = self.feed.with_gaps_marked(now // case.steps_per_day)
            self.course.forget(now)
        self.now = now

    def bridge(self, now: int) -> None:
        """Put the forecast in place of all that should be measured by `now`, and is not."""
        lacking = self.feed.lacking("load_kw", self._bridged, now + self._seen)
        for gap in np.split(lacking, 1 + np.flatnonzero(np.diff(lacking) > 1)) if len(lacking) else ():
            try:
                mean_kw = self.case.forecasts.mean_kw(int(gap[0]) - self._seen)[self._seen :][: len(gap)]
            except Exception as error:  # the last measured day stands in already
                self.note([f"The forecaster failed, so the last measured day bridges the gap: {error}"])
                mean_kw = self.feed.site.prosumption_kw[gap]
            own = gap[: len(mean_kw)]
            load = Values(own, mean_kw + self.feed.site.pv_kw[own])
            self._follow(*self.feed.with_values({"load_kw": load}, FILLED))
        self._bridged = max(self._bridged, now + self._seen)

    def _follow(self, feed: Feed, change: Change) -> None:
        self.case.follow(feed.site, change)
        self.feed, self.revision = feed, self.revision + 1
        self.course.doubt(change.first)
