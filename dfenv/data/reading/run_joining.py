"""One set of forecast runs from the tables of several files, places and ensemble members."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from dfenv.data.reading.context import Context
from dfenv.data.reading.result import Runs
from dfenv.data.reading.run_notes import note_rhythm, show_on_clock
from dfenv.data.reading.run_periods import on_common_periods, period_lengths
from dfenv.data.reading.run_table import RunTable
from dfenv.data.reading.run_times import place_runs
from dfenv.data.reading.vocabulary import words
from dfenv.data.reading.weather import column_name
from dfenv.data.reading.zones import Clock

_DIRECTION = re.compile(r"direction|richtung|wind ?dir|\bw ?dir\b|\bwd\b")
# With a space, which no column of weather has in its name.
_ISSUED, _TARGET, _PLACE, _MEMBER = _KEY = ["issued at", "valid at", "of place", "of member"]
_TABLE, _LENGTH, _BACK = _ABOUT = ["in table", "stated length", "marks end"]


def join_runs(tables: list[RunTable], clock: Clock, context: Context) -> tuple[Runs, dict[str, str]]:
    """The runs, in order of issue time and start; and for each of their columns, its name in a file."""
    frames, origins, holders = [], dict[str, str](), defaultdict(list)
    for number, (table, times) in enumerate(zip(tables, place_runs(tables, clock), strict=True)):
        columns = {}
        for origin, values in table.columns.items():
            name = column_name(origin)
            while name in columns:
                name += "_2"
            columns[name] = values
            origins.setdefault(name, origin)
            holders[name].append(number)
        frames.append(_frame(table, number, *times, columns))

    # Columns that stand in different files may have different steps.
    together = defaultdict(list)
    for name, numbers in holders.items():
        together[tuple(numbers)].append(name)
    parts, reached = [], []
    for group, names in together.items():
        rows = pd.concat([frames[number][[*_KEY, *_ABOUT, *names]] for number in group], ignore_index=True)
        if not len(rows):
            continue
        rows = _averaged(_without_repeats(rows, names, tables, origins, clock), names, context)
        parts.append(_with_periods(rows, names))
        reached.append(rows.loc[rows[names].notna().any(axis=1), [_ISSUED, _TARGET]])
    if not any(map(len, reached)):
        raise context.error("its forecasts have no values. Export it again.")

    runs = on_common_periods(parts)
    known = {name: ~np.isnan(runs.columns[name]) for name in origins if name in runs.columns}
    kept = np.any(list(known.values()), axis=0)
    columns = {name: runs.columns[name][kept] for name, flags in known.items() if flags.any()}
    issued, targets = pd.concat(reached).to_numpy().T
    note_rhythm(issued, targets, clock, context, all(table.whole_runs for table in tables))
    return (
        Runs(runs.issued[kept], runs.starts[kept], runs.ends[kept], columns, frozenset()),
        {name: origins[name] for name in columns},
    )


def _frame(
    table: RunTable, number: int, issued: np.ndarray, targets: np.ndarray, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    written, stamps = table.targets.written, table.context.options.stamps
    back = written.lengths is None and (stamps == "end" if stamps else bool(written.ends))
    if back and not stamps:
        table.context.note("its times mark the ends of intervals.")
    lengths = np.nan if written.lengths is None else np.where(written.lengths > 0, written.lengths, np.nan)
    about = (issued, targets, table.places, table.members, number, lengths, back)
    frame = pd.DataFrame(dict(zip([*_KEY, *_ABOUT], about, strict=True)) | columns)
    return frame.dropna(subset=[_ISSUED, _TARGET]).astype({_ISSUED: np.int64, _TARGET: np.int64})


def _without_repeats(
    rows: pd.DataFrame, names: list[str], tables: list[RunTable], origins: dict[str, str], clock: Clock
) -> pd.DataFrame:
    """A row for each run, target, place and member. A blank does not contradict a value."""
    if not rows.duplicated(_KEY).any():
        return rows
    groups = rows.groupby(_KEY, sort=False)
    codes, firsts = groups.ngroup().to_numpy(), groups.first().reset_index()
    for name in names:
        values, first = rows[name].to_numpy(), firsts[name].to_numpy()[codes]
        if (differing := np.abs(values - first) > 1e-9 + 1e-6 * np.abs(first)).any():
            at = int(differing.argmax())
            row, earlier = rows.iloc[at], rows.iloc[int(np.argmax((codes == codes[at]) & ~np.isnan(values)))]
            context, other = tables[row[_TABLE]].context, tables[earlier[_TABLE]].context.place
            raise context.error(
                f'the run of {show_on_clock(row[_ISSUED], clock)} has two values of "{origins[name]}" for '
                f"{show_on_clock(row[_TARGET], clock)}{f' at {row[_PLACE]}' * bool(row[_PLACE])}: "
                f"{first[at]:.7g}{f' in {other}' * (other != context.place)} and {values[at]:.7g}. Keep one; "
                'or, to average them, tell them apart in a column "location" or "member".'
            )
    if not all(tables[number].whole_runs for number in rows[_TABLE].unique()):
        # Each age of a forecast repeats the file's row.
        count = len(rows[rows.duplicated(_KEY)].drop_duplicates([_TARGET, _PLACE, _MEMBER]))
    else:
        count = len(rows) - len(firsts)
    tables[rows[_TABLE][rows.duplicated(_KEY)].iloc[0]].context.note(f"left out {count} repeated rows.")
    return firsts


def _averaged(rows: pd.DataFrame, names: list[str], context: Context) -> pd.DataFrame:
    """A row for each run and target, in order: the mean over its places and members."""
    for key, what in ((_PLACE, "places"), (_MEMBER, "ensemble members")):
        if (count := rows[key].nunique()) > 1:
            context.note(f"its {count} {what} are averaged.")
    groups = rows.groupby([_ISSUED, _TARGET])
    means = groups[names].mean().join(groups[[_LENGTH, _BACK]].max())
    for name in (name for name in names if len(means) < len(rows) and _DIRECTION.search(words(name))):
        codes, angles = groups.ngroup().to_numpy(), np.radians(rows[name].to_numpy())
        east, north = (np.bincount(codes, np.nan_to_num(side(angles))) for side in (np.sin, np.cos))
        means[name] = means[name].mask(
            groups[name].count() > 1, np.degrees(np.arctan2(east, north)).round(9) % 360
        )
    return means.reset_index()


def _with_periods(rows: pd.DataFrame, names: list[str]) -> Runs:
    issued, targets, stated, back = (rows[key].to_numpy() for key in (_ISSUED, _TARGET, _LENGTH, _BACK))
    lengths = np.where(np.isnan(stated), period_lengths(issued, targets, back), stated).astype(np.int64)
    starts = targets - lengths * back
    following = np.where(np.append(np.diff(issued) == 0, False), np.roll(starts, -1), starts + lengths)
    ends = np.minimum(starts + lengths, following)
    kept = ends > starts
    columns = {name: rows[name].to_numpy()[kept] for name in names}
    return Runs(issued[kept], starts[kept], ends[kept], columns, frozenset())
