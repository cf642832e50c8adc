"""Several tables in one sheet: side by side with their own times, or one below another."""

import re
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, Series
from dfenv.data.reading.dates import kind_of
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.timing import Timing, read_timing
from dfenv.data.reading.vocabulary import words
from dfenv.data.reading.zones import pick
from dfenv.errors import InputError

MOST_PASSES = 12
_LETTER, _NUMBER = r"[^\W\d_]", r"[-+−]?[\d.,]*\d\s*\w{0,3}"


def timed_blocks(sheet: Sheet) -> list[tuple[Sheet, Timing]]:
    """Each table in the sheet, with its times."""
    found = []
    for block in _side_by_side(sheet):
        timing = read_timing(block)
        sections = _stacked(block, ~np.isnan(timing.stamps))
        found += [(each, timing if len(sections) == 1 else read_timing(each)) for each in sections]
    return found


def _side_by_side(sheet: Sheet) -> list[Sheet]:
    """The sheet's blocks, if a column of dates after some values gives other times than the first."""
    if sheet.context.options.time_column:
        return [sheet]
    starts, dated, filled = [0], False, False
    for place, column in enumerate(sheet.columns):
        first = next((cell for cell in map(str, column.array[:3]) if cell), "")
        if (len(first) > 5 or not first) and kind_of(column) == "date":
            starts += [place] * filled
            dated, filled = True, False
        elif dated and (not first or re.fullmatch(_NUMBER, first.strip())):
            filled = True
    if not filled and len(starts) > 1:
        starts.pop()
    if len(starts) == 1:
        return [sheet]

    def part(first: int, stop: int) -> Sheet:
        return replace(sheet, names=sheet.names[first:stop], columns=sheet.columns[first:stop])

    edges = [*starts, len(sheet.columns)]
    try:
        stamps = [read_timing(part(first, stop)).stamps for first, stop in pairwise(edges)]
    except InputError:
        return [sheet]  # the general path says what is wrong with the times that it uses
    cuts = [0]
    for start, own in zip(starts[1:], stamps[1:], strict=True):
        if _has_own_times(own, stamps[starts.index(cuts[-1])], sheet.names[start] in sheet.names[:start]):
            cuts.append(start)
    return [part(first, stop) for first, stop in pairwise([*cuts, len(sheet.columns)])]


def _has_own_times(stamps: np.ndarray, before: np.ndarray, same_header: bool) -> bool:
    """A row's end, its time in another zone and the day of its bill start no block."""
    if np.array_equal(stamps, before, equal_nan=True):
        return False
    if same_header:
        return True
    gaps, apart = np.abs(np.diff(stamps[~np.isnan(stamps)])), stamps - before
    if len(gaps) < 1 or not np.median(gaps) or np.mean(gaps == np.median(gaps)) < 0.6:
        return False
    if np.mean(np.isnan(stamps) != np.isnan(before)) > 0.02 or np.isnan(apart).all():
        return True
    return bool(np.nanmax(apart) - np.nanmin(apart) > 2 * HOUR or np.nanmax(np.abs(apart)) > DAY)


def _stacked(sheet: Sheet, dated: np.ndarray) -> list[Sheet]:
    """The sheet's sections, if a header with other names stands among its `dated` rows."""
    headers, names = {}, sheet.names
    for row in np.flatnonzero(~dated[:-2] & dated[1:-1] & dated[2:]).tolist()[:1000]:
        cells, below = ([_text(each.iloc[at]) for each in sheet.columns] for at in (row, row + 1))
        whole = all(re.search(_LETTER, cell) for cell, value in zip(cells, below, strict=True) if value)
        known = all(f" {words(c)} " in f" {words(n)} " for c, n in zip(cells, names, strict=True) if c)
        if whole and not known and dated[:row].sum() > 1:
            headers[row] = names = [cell or f"column {place + 1}" for place, cell in enumerate(cells)]
    if not headers:
        return [sheet]
    edges = pairwise([-1, *headers, len(dated)])
    return [
        replace(
            sheet,
            names=names,
            columns=[each.iloc[above + 1 : stop].reset_index(drop=True) for each in sheet.columns],
            title=sheet.title if above < 0 else "",
        )
        for names, (above, stop) in zip([sheet.names, *headers.values()], edges, strict=True)
    ]


def _text(cell: object) -> str:
    return "" if pd.isna(cell) else str(cell).strip()


def passes(series: Series) -> list[Series]:
    """One series for each time that the rows run through the same days with other values."""
    gaps = np.diff(series.stamps)
    back = np.flatnonzero(gaps * (1 if np.sum(gaps > 0) >= np.sum(gaps < 0) else -1) < -2 * HOUR) + 1
    if not 0 < len(back) < MOST_PASSES:
        return [series]
    runs = [pick(series, rows) for rows in np.split(np.arange(len(series.stamps)), back)]
    # A row or two are totals or corrections, and stay with the rows before them.
    back = np.array([row for row, run in zip(back, runs[1:], strict=True) if len(run.stamps) > 4], int)
    runs = [pick(series, rows) for rows in np.split(np.arange(len(series.stamps)), back)]
    if not all(differ(first, second) for first, second in combinations(runs, 2)):
        return [series]
    return [run for run in runs if not np.isnan(run.values).all()]


def differ(first: Series, second: Series) -> bool:
    """Whether they share most of their times, and often have other values there."""
    if first.stamps.min() > second.stamps.max() or second.stamps.min() > first.stamps.max():
        return False
    _, ours, theirs = np.intersect1d(first.stamps, second.stamps, return_indices=True)
    differing = np.abs(first.values[ours] - second.values[theirs]) > 1e-9
    return bool(len(ours) > 0.5 * min(len(first.stamps), len(second.stamps)) and differing.mean() > 0.1)
