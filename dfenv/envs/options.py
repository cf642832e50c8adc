"""What a caller gives to `reset` and `step`, checked."""

import datetime as dt
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dfenv.compiled import in_place
from dfenv.errors import InputError, suggest
from dfenv.plugins import number
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case

_FLOAT32 = np.dtype(np.float32)


def site_names(scenarios: Sequence[Scenario]) -> tuple[str, ...]:
    """A name for each that no other has: the shortest that will do."""
    short = [each.site or each.name for each in scenarios]
    full = [f"{each.name}/{each.site}" if each.site else each.name for each in scenarios]
    numbered = [f"{name} ({place})" for place, name in enumerate(full)]
    return next(tuple(names) for names in (short, full, numbered) if len(set(names)) == len(names))


def chosen_site(options: Mapping[str, Any], names: Sequence[str]) -> int | None:
    """The number of the site that the options of `reset` choose, if they choose one."""
    if (site := options.get("site")) is None:
        return None
    if isinstance(site, str) and site in names:
        return names.index(site)
    if isinstance(site, int | np.integer) and not isinstance(site, bool) and 0 <= site < len(names):
        return int(site)
    raise InputError(
        f"There is no site {site!r} in this environment. Give a number from 0 to {len(names) - 1}, "
        f"or one of the names {', '.join(map(repr, names))}."
    )


def chosen_start(
    options: Mapping[str, Any], cases: Sequence[Case], days: Sequence[range], largest_kwh: float
) -> tuple[int, float]:
    """The first day and the energy that the options of `reset` choose; -1 and NaN where they do not."""
    known = ("site", "day", "energy_kwh")
    for key in set(options) - {*known, "options"}:  # Gymnasium's checker passes {"options": 1}
        raise InputError(f'Unknown reset option "{key}". {suggest(key, known)}')
    day, energy_kwh = options.get("day"), options.get("energy_kwh")
    firsts = {-1} if day is None else {_day(day, *own) for own in zip(cases, days, strict=True)}
    if len(firsts) > 1:
        raise InputError(
            'The sites begin on different dates, so one day cannot be chosen for all. Choose a "site" too.'
        )
    return firsts.pop(), np.nan if energy_kwh is None else number("energy_kwh", energy_kwh, 0, largest_kwh)


def chosen_entries(actions: Any, shape: tuple[int, ...], choices: np.ndarray) -> np.ndarray:
    """The entries of discrete `actions`, a row each."""
    chosen = np.asarray(actions)
    if (
        chosen.size != np.prod(shape)
        or chosen.dtype.kind not in "iu"
        or chosen.min() < 0
        or chosen.max() >= len(choices)
    ):
        raise InputError(
            f"An action is a whole number from 0 to {len(choices) - 1} for each environment, not {actions!r}."
        )
    return np.asarray(choices[chosen.ravel()])


def flat_actions(actions: Any, shape: tuple[int, ...]) -> np.ndarray:
    """`actions` as rows of float32, refused unless they have `shape` and are finite."""
    if not (isinstance(actions, np.ndarray) and actions.dtype is _FLOAT32):
        try:
            actions = np.asarray(actions, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"An action is an array of numbers of shape {shape}, not {actions!r}.") from None
        actions = np.where(np.isfinite(actions), np.clip(actions, -1, 1), actions).astype(np.float32)
    if actions.shape != shape:
        raise InputError(f"The action has shape {actions.shape}, and the action space has shape {shape}.")
    entries: np.ndarray = actions if len(shape) == 2 else actions[None]
    entries = entries if entries.flags.carray else entries.copy()
    if not _all_finite(entries):
        raise _not_finite(actions)
    return entries


@in_place
def _all_finite(entries: np.ndarray) -> bool:
    finite = True
    for place in range(entries.size):
        finite &= abs(entries.flat[place]) < np.float32(np.inf)
    return finite


def _not_finite(actions: Any) -> InputError:
    values = np.asarray(actions, dtype=float)
    place = np.argwhere(~np.isfinite(values))[0].tolist()
    return InputError(
        f"Entry {place} of the action is {values[tuple(place)]}. Give finite numbers from -1 to 1."
    )


def _day(day: Any, case: Case, days: range) -> int:
    """The site's day for a date, or for a number counted from the split's first day."""
    start = case.site.start.date()
    try:
        chosen = (
            days.start + int(day) if isinstance(day, Integral) else (pd.Timestamp(day).date() - start).days
        )
    except (TypeError, ValueError):
        chosen = -1
    if chosen not in days:
        first, last = (start + dt.timedelta(each) for each in (days[0], days[-1]))
        raise InputError(
            f"The day {day!r} is not in this split. Give a date from {first} to {last}, "
            f"or a number from 0 to {len(days) - 1}."
        )
    if case.site.invented[chosen]:
        raise InputError(f"The day {day!r} has long gaps in its data. Choose another.")
    return chosen
