"""From the issue times and targets that files write to moments in time."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from dfenv.data.reading.channels import check_span
from dfenv.data.reading.context import HOUR, Series
from dfenv.data.reading.run_table import RunTable
from dfenv.data.reading.zones import Clock, place_in_time


def timelines(tables: list[RunTable]) -> list[Series]:
    """The distinct targets of the tables, in order: one series for each way of writing them."""
    return list(_distinct([table.targets.written for table in tables]).values())


def place_runs(tables: list[RunTable], clock: Clock) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each table's issue times and targets, in UTC where there is a zone; NaN in an hour that is skipped."""
    written = [moments.written for table in tables for moments in (table.issued, table.targets)]
    # All at once, as a single run may not show whether its clock keeps daylight saving.
    readings = {way: (each.stamps, _both_readings(each, clock)) for way, each in _distinct(written).items()}

    def early_and_late(series: Series) -> np.ndarray:
        if series.offsets is not None:
            return np.tile(place_in_time(series, clock, HOUR, False).stamps.astype(float), (2, 1))
        stamps, both = readings[_way(series)]
        return np.asarray(both[:, np.searchsorted(stamps, series.stamps)])

    placed = []
    for table in tables:
        issued, targets = early_and_late(table.issued.written), early_and_late(table.targets.written)
        target = _in_turn(table, *targets)
        if table.issued.written is table.targets.written:
            issue = target
        else:
            # A run of the repeated hour counts from the second, unless it has a target before that.
            first_target = pd.Series(target).groupby(table.issued.written.stamps).transform("min").to_numpy()
            issue = np.where(first_target < issued[1], issued[0], issued[1])
        placed.append((issue + table.issued.later, target + table.targets.later))
        if len(known := np.concatenate([times[~np.isnan(times)] for times in placed[-1]])):
            first, last = np.clip([known.min(), known.max()], -1e11, 1e11)
            check_span(first, last, table.targets.written)
    return placed


def _way(series: Series) -> tuple[str | None, bool]:
    return series.zone, series.offsets is None


def _distinct(written: list[Series]) -> dict[tuple[str | None, bool], Series]:
    groups = defaultdict(list)
    for each in written:
        groups[_way(each)].append(each)
    found = {}
    for way, group in groups.items():
        stamps, rows = np.unique(np.concatenate([each.stamps for each in group]), return_index=True)
        offsets = [each.offsets for each in group if each.offsets is not None]
        found[way] = replace(
            group[0],
            stamps=stamps,
            values=np.ones(len(stamps)),
            offsets=np.concatenate(offsets)[rows] if offsets else None,
            lengths=None,
        )
    return found


def _both_readings(distinct: Series, clock: Clock) -> np.ndarray:
    """Two rows of moments, which differ for the times of the hour that a clock change repeats."""
    count = len(distinct.stamps)
    both = np.full((2, count), np.nan)
    # The values number the times, to show which of them are left.
    once = place_in_time(replace(distinct, values=np.arange(count) + 1.0), clock, HOUR, False)
    both[:, once.values.astype(int) - 1] = once.stamps
    if distinct.offsets is None:
        silent = replace(distinct.context, notes=[])
        doubled = replace(distinct, stamps=distinct.stamps.repeat(2), values=np.arange(2 * count) + 1.0)
        twice = place_in_time(replace(doubled, context=silent), clock, HOUR, False)
        both[1, once.values.astype(int) - 1] = twice.stamps[1::2]
    return both


def _in_turn(table: RunTable, early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The targets. Where a run has the repeated hour twice, the file's order tells the two apart."""
    rows = np.flatnonzero(early < late)
    if not len(rows):
        return early
    issued, targets = (each.written.stamps + each.later for each in (table.issued, table.targets))
    rows = rows[::-1] if np.mean(np.diff(targets) < 0) > 0.5 else rows
    keys = [each[rows] for each in (issued, targets, table.places, table.members)]
    second = rows[pd.Series(rows).groupby(keys).cumcount().to_numpy() % 2 == 1]
    chosen = early.copy()
    chosen[second] = late[second]
    return chosen
