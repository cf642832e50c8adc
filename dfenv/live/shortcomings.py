"""What a live site lacks at the moment, in words."""

from dfenv.data.knowledge import settled_columns
from dfenv.errors import InputError
from dfenv.evaluation.planning import check_weather
from dfenv.live.feed import POWERS
from dfenv.live.site import LiveSite
from dfenv.simulation.case import Case

NOTICE_DAYS = 30


def shortcomings(live: LiveSite) -> list[str]:
    return [*_of_load(live), *_of_other_columns(live), *_of_course(live)]


def _of_load(live: LiveSite) -> list[str]:
    site, now = live.feed.site, live.now
    due = now + 1 if live.case.scenario.control.observe_current else int(site.measured_until[now])
    if not len(lacking := live.feed.lacking("load_kw", due - site.steps_per_day, due)):
        return []
    return [
        f"Load and PV are missing for {len(lacking) * site.hours:g} h of the last day, the latest at "
        f"{live.clock.text(lacking[-1])}. The forecast stands in."
    ]


def _of_other_columns(live: LiveSite) -> list[str]:
    feed, site, now, notes = live.feed, live.feed.site, live.now, []
    late = settled_columns(live.case.scenario)
    for name in (name for name in feed.sources if name not in POWERS):
        due = int(live.case.live_prices.due[name][now]) if name in site.prices else now
        first = now if name in site.prices and name not in late else max(due - 1, 0)
        if len(lacking := feed.lacking(name, first, due)):
            since = min(int(lacking[0]), site.stops[name])
            forecast = name in site.prices and since == site.stops[name]
            instead = "It is forecast" if forecast else "An earlier day stands in"
            notes.append(f'"{name}" is missing from {live.clock.text(since)} on. {instead}.')
    return notes


def _of_course(live: LiveSite) -> list[str]:
    scenario, calendar, course, now = live.case.scenario, live.case.calendar, live.course, live.now
    today, notes = live.day_of(now), []
    if scenario.battery.capacity_kwh and not course.is_charge_measured(now):
        notes.append("The battery's charge is not measured now, and is worked out from its orders.")
    missed = calendar.gates[today] < course.oldest and calendar.starts[today + 1] < course.stop
    if now < course.first:
        notes.append(f"With no schedule to keep, the battery rests until {live.clock.text(course.first)}.")
    elif scenario.market.day_ahead and today not in course.schedules_kw:
        notes.append("Today has no schedule, so it counts as zero. Give the committed one to keep().")
    elif scenario.market.day_ahead and missed and today + 1 not in course.schedules_kw:
        notes.append("The gate has passed, and tomorrow's schedule is not known. Give it to keep().")
    if not scenario.time.test_end and course.stop - now < NOTICE_DAYS * live.case.steps_per_day:
        notes.append(f"It was fitted a year ago, and ends at {live.clock.text(course.stop)}. Call refit().")
    return notes


def weather_notes(case: Case, day: int) -> list[str]:
    """Of a plan for that day. What `dfenv plan` refuses is a note, as a running site needs a schedule."""
    calendar = case.calendar
    try:
        today = case.site.time[calendar.gates[day - 1]].date()
        return check_weather(case.site, calendar.span(range(day, day + 1)), today)
    except InputError as error:
        return [f"{error} Until then, the usual weather or the last day's stands in."]
