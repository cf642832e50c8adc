"""Laying a file's weather runs on a site's intervals, and seeing how far they reach at its gates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dfenv.data.calendar import Calendar
from dfenv.data.reading.result import Runs
from dfenv.data.site import Site
from dfenv.data.splits import FIRST_DAY
from dfenv.data.weather_runs import USUAL_DAYS, WeatherRuns
from dfenv.errors import InputError
from dfenv.schema.scenario import Scenario


def with_runs(site: Site, runs: Runs | None, scenario: Scenario, edge: int) -> Site:
    """The site with its `weather_runs`, and with notes on them. Its first interval begins at `edge`."""
    delay = scenario.data.weather_delay_minutes
    if runs is None:
        idle = "data.weather_delay_minutes changes nothing, as no weather has issue times."
        return replace(site, notes=(*site.notes, idle)) if delay else site
    step, calendar = 60 * site.step_minutes, Calendar(site, scenario)
    means = _by_interval(runs, edge, step, len(site.time))
    targets, issued = (means.index.get_level_values(level).to_numpy(np.int64) for level in (0, 1))
    known = np.maximum(-((edge - issued - 60 * delay) // step), 0)
    gates = calendar.gates[np.maximum(calendar.days - 1, 0)]
    laid = WeatherRuns.of(means, targets, known, site.steps_per_day, gates, runs.observed)
    when = (
        f"{delay} minutes after its issue time"
        if delay
        else "at its issue time. Real ones take hours to arrive, which data.weather_delay_minutes is for"
    )
    notes = [f"Each decision has the latest run of the weather, which counts as known {when}."]
    if scenario.market.day_ahead:
        notes += _reach_notes(laid, site, calendar, scenario)
    return replace(site, weather_runs=laid, notes=(*site.notes, *notes))


def reached(runs: WeatherRuns, intervals: np.ndarray) -> dict[str, np.ndarray]:
    """Whether each interval has a forecast at its gate, by what a note calls the columns that are alike."""
    flags = ~np.isnan(runs.forecast(runs.gates[intervals], intervals)).T
    kinds, kind_of = np.unique(flags, axis=0, return_inverse=True)
    names = [", ".join(f'"{name}"' for name in np.array(runs.names)[kind_of == k]) for k in range(len(kinds))]
    return {f" for {own}" * (len(kinds) > 1): kind for own, kind in zip(names, kinds, strict=True)}


def _by_interval(runs: Runs, edge: int, step: int, count: int) -> pd.DataFrame:
    """Each run's mean over each interval that it touches, in the order of interval and issue time."""
    firsts = np.clip((runs.starts - edge) // step, 0, count)
    lengths = np.clip(-((edge - runs.ends) // step), 0, count) - firsts
    rows = np.repeat(np.arange(len(firsts)), lengths)
    if not len(rows):
        raise InputError("No run of the weather is for a day of the meter data. Give runs for those days.")
    targets = np.arange(len(rows)) + (firsts - np.cumsum(lengths) + lengths)[rows]
    starts = edge + step * targets
    shares = (np.minimum(runs.ends[rows], starts + step) - np.maximum(runs.starts[rows], starts)) / step
    table, keys = pd.DataFrame(runs.columns).iloc[rows], [targets, runs.issued[rows]]
    return (
        table.mul(shares, axis=0).groupby(keys).sum() / table.notna().mul(shares, axis=0).groupby(keys).sum()
    )


def _reach_notes(runs: WeatherRuns, site: Site, calendar: Calendar, scenario: Scenario) -> list[str]:
    days = FIRST_DAY + np.flatnonzero(~site.invented[FIRST_DAY:])
    intervals = np.flatnonzero(np.isin(calendar.days, days))
    intervals = intervals[intervals < site.stops.get("load_kw", np.inf)]
    by_columns = reached(runs, intervals)
    if not np.any(list(by_columns.values())):
        raise InputError(
            f"No run of the weather that is known at the gate ({scenario.market.gate_closure:%H:%M}) reaches "
            "the next day, so it cannot inform a schedule. Give runs that look further ahead, such as "
            "Open-Meteo's previous_day2; or check their time zone and data.weather_delay_minutes."
        )
    return [
        f"On {len(np.unique(calendar.days[intervals[~flags]]))} of {len(days)} days, no run that is known at "
        f"the gate covers the whole day{which}. For those {np.sum(~flags) * site.hours:g} hours, the mean of "
        f"the last {USUAL_DAYS} days at that time of day stands in."
        for which, flags in by_columns.items()
        if not flags.all()
    ]
