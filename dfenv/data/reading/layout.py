"""From a sheet to series, whether it is wide, long, or has one row a day."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from dfenv.data.reading.blocks import passes, timed_blocks
from dfenv.data.reading.context import DAY, HOUR, Context, Series, listed
from dfenv.data.reading.counters import ROWS
from dfenv.data.reading.naming import find_column
from dfenv.data.reading.numbers import Numbers
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.slots import FEWEST_SLOTS, through_clock_changes
from dfenv.data.reading.timing import Timing
from dfenv.data.reading.vocabulary import (
    HOME,
    PART,
    POWER_ROLES,
    is_obis,
    is_other,
    is_unit_label,
    role_of,
    unit_of,
    words,
)

MOST_SERIES = 500
_AUSGRID = {
    "GC": "general consumption kWh",
    "CL": "controlled load consumption kWh",
    "GG": "gross generation kWh",
}


def read_series(sheet: Sheet) -> list[Series]:
    """Every series in the sheet, for the homes that the options choose."""
    if not sheet.columns or len(sheet.columns[0]) < 2:
        raise sheet.context.error("too little data: it has fewer than two rows. Give a month or more.")
    blocks = timed_blocks(replace(sheet, columns=[_codes_as_words(each) for each in sheet.columns]))
    found: list[Series] = []
    for block, timing in blocks:
        # One block's numbers may show which decimal mark another's have.
        witnesses = [
            column
            for other, its_timing in blocks
            for place, column in enumerate(other.columns)
            if other is not block and place not in its_timing.used
        ]
        found += [run for series in _read_block(block, timing, witnesses) for run in passes(series)]
    if len(found) > MOST_SERIES:
        raise sheet.context.error(f"it holds more than the limit of {MOST_SERIES} series. Export fewer.")
    names = [each.name for each in found]
    return [
        replace(each, name=f"{each.name} ({namesakes + 1})")
        if (namesakes := names[:place].count(each.name))
        else each
        for place, each in enumerate(found)
    ]


def _codes_as_words(column: pd.Series) -> pd.Series:
    """A column of OBIS codes with 1_8_0 for 1.8.0, which would pass for a number or a date."""
    if not isinstance(column.dtype, pd.StringDtype):
        return column
    cells = [cell for cell in column.array[:6] if isinstance(cell, str) and cell.strip()]
    if cells and all(map(is_obis, cells)):
        return "OBIS " + column.str.strip().str.replace(".", "_", regex=False)
    return column


def _read_block(sheet: Sheet, timing: Timing, witnesses: list[pd.Series]) -> list[Series]:
    context, names = sheet.context, _with_units_beside(sheet)
    rows, homes = dated_rows(sheet, timing), np.zeros(len(timing.stamps), int)
    others = [place for place in range(len(names)) if place not in timing.used]
    told = [find_column(sheet.names, each, context) for each in context.options.series_column]
    identifiers = told or [place for place in others if _is_identifier(names[place], sheet.columns[place])]
    # Prices are never added up, so what tells them apart names series, and no homes.
    priced = "price" in map(role_of, names) and all(
        role_of(name) == "price" or not _is_power(name) for name in names
    )
    for place in identifiers if context.options.home or not (told or priced) else ():
        column = _filled_down(sheet.columns[place], rows)
        if told or _names_homes(column[rows], context):
            rows, homes = _choose_homes(column, names[place], rows, context)
            others.remove(place)
            break
    columns = sheet.columns if rows.all() else [column[rows] for column in sheet.columns]
    rows, homes = np.flatnonzero(rows), homes[rows]

    measured = [place for place in others if place not in identifiers]
    numbers = Numbers(
        {place: columns[place] for place in (*measured, *timing.slots)}
        | dict(enumerate(witnesses, len(names))),
        names,
        sheet.separator,
        context,
    )
    numeric = [place for place in measured if numbers.is_numeric(place)]
    blocks, stamps = _blocks(numbers, numeric, names, timing), timing.stamps[rows].astype(np.int64)
    if not blocks:
        raise context.error(f"found no column of numbers among {listed(names)}.")
    texts = [(names[p], columns[p]) for p in others if p not in numeric and names[p]]
    row_labels, told_by = _labels(texts, stamps, homes, [names[place] for place in told], context)
    codes, labels = pd.factorize(row_labels)
    if not timing.slots:
        _check_one_row_a_time(stamps, [codes, homes], {names[p]: columns[p] for p in others}, context)
    if len(labels) * len(blocks) > MOST_SERIES:
        raise context.error(f"it holds more than the limit of {MOST_SERIES} series. Export fewer.")

    found = []
    for (code, label), (name, block) in product(enumerate(labels), blocks.items()):
        own = np.flatnonzero(codes == code)
        values, kept, added = _summed_over_homes(
            stamps[own], [slot[own] for slot in block], homes[own], "controlled" in label
        )
        if not np.isnan(values).all():
            series = _series(f"{label} {name}".strip() or "value", values, rows[own[kept]], timing, sheet)
            found.append(replace(series, told_by=told_by, homes=added))
    return found


def _is_power(name: str) -> bool:
    """A market's volumes, in MW, are not."""
    return bool(role_of(name) or ((unit := unit_of(name)) and unit.kilo <= 1 and not is_other(name)))


def _check_one_row_a_time(
    stamps: np.ndarray, keys: list[np.ndarray], columns: dict[str, pd.Series], context: Context
) -> None:
    """Where most rows share their time with the next, say what would tell them apart."""
    key = pd.DataFrame(dict(enumerate([stamps, *keys])))
    if key.duplicated().mean() < 0.4 or (np.mean(np.diff(stamps) == 0) < 0.4):
        return
    count = int(key.value_counts().median())
    if count >= FEWEST_SLOTS and not (stamps % DAY).any():
        raise context.error(
            f"it has {count} rows for each date, and no column was found to tell their times. Name one of "
            "clock "
            f"times, with that of the dates, as {context.flags('time_column', 'DATE', 'TIME')}, or one that "
            "numbers "
            f"the periods with {context.flag('period_column', 'NAME')}. If the rows simply follow one "
            "another "
            f"through each day, pass {context.flag('period_column', ROWS)}."
        )
    for name, column in columns.items():
        if column.nunique() <= 2 * count and key.assign(own=column.to_numpy()).duplicated().mean() < 0.05:
            hourly = not (stamps % HOUR).any() and 60 % count == 0
            raise context.error(
                f'it has {count} rows for each time, which "{name}" tells apart. If that names meters or '
                f"quantities, pass {context.flag('series_column', name)}."
                + f" If it numbers the parts of each hour, pass {context.flag('period_column', name)}."
                * hourly
            )


def _with_units_beside(sheet: Sheet) -> list[str]:
    """The names, where several columns each have their unit in the next: it joins that name."""
    units: dict[int, str] = {}
    for place, column in enumerate(sheet.columns):
        if place and isinstance(column.dtype, pd.StringDtype) and is_unit_label(str(column.array[0]) or "?"):
            cells = {cell for cell in column.unique() if re.search(r"\w", cell)}
            units |= {place: cells.pop()} if len(cells) == 1 else {}
    names = list(sheet.names)
    for place, unit in units.items() if len(units) > 1 else ():
        names[place - 1], names[place] = f"{names[place - 1]} {unit}", ""
    return names


def _is_identifier(name: str, column: pd.Series) -> bool:
    """A column "House" may name a home or hold its load, but no name has decimals."""
    if not HOME.search(words(name)) or unit_of(name):
        return False
    return not any(re.fullmatch(r"-?\d{1,6}[.,]\d*[1-9]\d*", str(cell)) for cell in column.array[:50])


def _filled_down(column: pd.Series, rows: np.ndarray) -> pd.Series:
    """An identifier that is given once holds for the rows below it."""
    blank = (column == "").fillna(True) if isinstance(column.dtype, pd.StringDtype) else column.isna()
    return column.mask(blank | ~rows).ffill().bfill().fillna(column) if blank[rows].any() else column


def _blocks(
    numbers: Numbers, numeric: list[int], names: list[str], timing: Timing
) -> dict[str, list[np.ndarray]]:
    """The values by name: one array for each time of day in a sheet with one row a day, and otherwise one."""
    if timing.slots:
        values, units = zip(*map(numbers.read, timing.slots), strict=True)
        unit = unit_of(names[min(timing.slots)])
        return {unit.name if unit else units[0]: list(values)}
    blocks = {}
    for place in numeric:
        column, cell_unit = numbers.read(place)
        namesakes = names[:place].count(names[place])
        blocks[f"{names[place]} {cell_unit}".strip() + f" ({namesakes + 1})" * bool(namesakes)] = [column]
    return blocks


def _series(name: str, values: np.ndarray, rows: np.ndarray, timing: Timing, sheet: Sheet) -> Series:
    """The series with `values`, one row of them for each of the sheet's `rows`."""
    times_of_day = np.array(list(timing.slots.values()) or [0])
    stamps = (timing.stamps[rows].astype(np.int64)[:, None] + times_of_day).ravel()
    offsets, lengths, elapsed = (
        None if each is None else np.repeat(each[rows], len(times_of_day))
        for each in (timing.offsets, timing.lengths, timing.elapsed)
    )
    if timing.slots:
        lengths = np.full(values.size, np.median(np.diff(times_of_day)))
    series = Series(
        name,
        stamps,
        values.ravel(),
        sheet.context,
        offsets,
        lengths,
        timing.ends,
        timing.zone,
        sheet.title,
        elapsed=elapsed,
    )
    return through_clock_changes(series, times_of_day) if timing.slots else series


def dated_rows(sheet: Sheet, timing: Timing) -> np.ndarray:
    """Flags for the rows that have a time. Others must be blank, repeated headers, or few."""
    rows, context = ~np.isnan(timing.stamps), sheet.context
    if rows.all():
        return rows
    left = pd.DataFrame(
        {place: column[~rows].astype(str).str.strip() for place, column in enumerate(sheet.columns)}
    )
    left = left[left.apply(lambda cells: cells.str.contains(r"\d")).any(axis=1)]
    if len(left):
        example = sheet.separator.join(filter(None, left.iloc[0].dropna()))[:60]
        if rows.sum() < 2 or (
            len(left) > max(12, 0.02 * len(rows)) and not _between_days(timing.stamps, left.index)
        ):
            raise context.error(
                f"{len(left)} rows have no time that can be read, such as {example!r}. Mend them; or name "
                f"the columns of the time with {context.flags('time_column', 'NAME')}, and give their "
                "spelling as "
                f"in {context.flag('time_format', '%d.%m.%Y %H:%M')}."
            )
        context.note(f"left out {len(left)} rows without a time, such as {example!r}.")
    return rows


def _between_days(stamps: np.ndarray, undated: pd.Index) -> bool:
    """Whether the undated rows stand between intervals that follow one another, as daily totals do."""
    times = pd.Series(stamps)
    step = times.dropna().diff().abs().replace(0, np.nan).median()
    across = (times.bfill() - times.ffill()).abs()[undated]
    return bool(len(undated) < 0.2 * len(stamps) and step <= HOUR and (across > step).sum() <= 12)


def _names_homes(column: pd.Series, context: Context) -> bool:
    """Whether a column of identifiers tells homes apart, rather than rows or quantities."""
    distinct = column.unique()
    if len(distinct) == 1:
        return bool(context.options.home)
    return len(distinct) <= len(column) // 2 and not any(role_of(str(each)) for each in distinct[:50])


def _choose_homes(
    column: pd.Series, name: str, rows: np.ndarray, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    codes, distinct = pd.factorize(column)
    ids, wanted = [str(each).strip() for each in distinct], list(context.options.home)
    if not wanted:
        choice = f"{context.flag('home', ids[0])}; repeat that, or give all, to add homes up"
        raise context.error(
            f'"{name}" has {len(np.unique(codes[rows]))} homes: {listed(ids, 5)}. Choose with {choice}.'
        )
    if missing := [each for each in wanted if each not in [*ids, "all"]]:
        raise context.error(f'"{name}" has no home {listed(missing)}. It has {listed(ids, 5)}.')
    return rows & np.isin(
        codes, [code for code, each in enumerate(ids) if each in wanted or "all" in wanted]
    ), codes


def _labels(
    texts: list[tuple[str, pd.Series]],
    stamps: np.ndarray,
    homes: np.ndarray,
    told: list[str],
    context: Context,
) -> tuple[pd.Series, tuple[str, ...]]:
    """For each row, the words that give its series and unit; and the columns that only tell series apart."""
    labels, key = pd.Series("", range(len(stamps)), dtype="string[pyarrow]"), {"time": stamps, "home": homes}
    candidates, told_by = [], []
    called = [words(name) for role in POWER_ROLES for name in getattr(context.options, f"{role}_column")]
    for name, column in texts:
        cells = column.astype("string[pyarrow]").fillna("").str.strip().reset_index(drop=True)
        if words(name) == "consumption category":
            cells = cells.replace(_AUSGRID)
        distinct = [each for each in cells.unique()[: MOST_SERIES + 1] if each.strip("-–")]
        if name in told:
            key[name], labels = pd.factorize(cells)[0], labels + f" {name} " + cells
            told_by.append(name)
        elif (
            0 < len(distinct) <= MOST_SERIES
            and not _is_prose(distinct)
            and not re.search("quality|status|note|estimat|comment", words(name))
        ):
            telling = any(
                role_of(each) or unit_of(each) or is_unit_label(each) or re.search(r"\bgas\b", words(each))
                for each in distinct
            )
            telling |= len(distinct) == 1 and any(f" {own} " in f" {words(distinct[0])} " for own in called)
            candidates.append((not telling, name, cells, distinct))
    for silent, name, cells, distinct in sorted(candidates, key=lambda each: each[0]):
        tells_apart = silent and len(distinct) > 1 and _tells_apart(cells, key, stamps)
        told_by += [name] * tells_apart
        if not silent or tells_apart or (len(distinct) == 1 and PART.fullmatch(words(distinct[0]))):
            key[name] = pd.factorize(cells)[0]
            labels = labels + " " + (cells if len(distinct) > 1 else distinct[0])
    return labels.str.strip(), tuple(told_by)


def _is_prose(cells: list[str]) -> bool:
    """Remarks and lists may hold any word, and name no series."""
    return any(len(cell) > 150 or cell.startswith("['") for cell in cells)


def _tells_apart(cells: pd.Series, key: dict[str, np.ndarray], stamps: np.ndarray) -> bool:
    """Whether rows for one time differ in `cells`, other than early on a Sunday, when clocks go back."""
    counts = ~((stamps // DAY % 7 == 3) & (stamps % DAY <= 4 * HOUR))
    repeats = pd.DataFrame(key).duplicated()[counts].sum()
    if repeats <= 4:
        return False
    left = pd.DataFrame({**key, "": cells}).duplicated()[counts].sum()
    return bool(left < repeats * (0.9 if repeats > len(stamps) // 10 else 0.1))


def _summed_over_homes(
    stamps: np.ndarray, block: list[np.ndarray], homes: np.ndarray, optional: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """The values with all homes added up, the rows that stand for them, and how many homes a row has.

    A sum is missing where any home is, unless the series is one that a home may have for only a while.
    """
    count = int(np.count_nonzero(np.bincount(homes)))
    if count == 1:
        return np.column_stack(block), np.arange(len(stamps)), 1
    # The hour that a clock change repeats must stay two hours.
    turn = pd.Series(stamps).groupby([homes, stamps], sort=False).cumcount().to_numpy()
    groups = pd.factorize(stamps * (turn.max() + 1) + turn)[0]
    if groups.max() + 1 > 0.98 * len(groups):  # one meter replaced another
        count = 1
    sums = np.column_stack([np.bincount(groups, np.nan_to_num(slot) if optional else slot) for slot in block])
    sums[np.bincount(groups) < (1 if optional else count)] = np.nan
    return sums, np.unique(groups, return_index=True)[1], count
