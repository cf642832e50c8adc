"""From a series to a quantity over intervals: order, repeats, the length of a row, and registers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, MINUTE, Series, show_time
from dfenv.data.reading.vocabulary import REGISTER, UNITS, Unit, unit_of, words
from dfenv.data.reading.zones import Clock, pick, place_in_time

MOST_YEARS = 30
_STEPS = np.array([1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60]) * MINUTE


@dataclass(frozen=True)
class Channel:
    """A quantity that holds from each start to its end."""

    name: str
    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    """In kW, in money per kWh, or as given."""
    step: int
    total: float
    """The kWh in the file, with those of stretches too long to count as measured; or else the mean."""
    description: str


def usual_step(stamps: np.ndarray) -> int:
    gaps = np.diff(np.sort(pd.unique(stamps)))
    return int(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else HOUR


def is_register(series: Series, among_registers: bool = False) -> bool:
    """Whether the values count up, as a meter's register does, with at most resets and a few glitches."""
    if (given := series.context.options.cumulative) is not None:
        return given
    values = series.values[np.argsort(series.stamps, kind="stable")]
    values = values[~np.isnan(values)]
    changes = np.diff(values)
    rises, falls = changes > 0, changes < 0
    if rises.sum() + falls.sum() < 12:
        return bool(
            not falls.any()
            and len(values) > 1
            and (among_registers or REGISTER.search(words(series.name)) or rises.sum() > 5)
        )
    slips = falls & (values[1:] > 0.3 * values[:-1])
    return bool(rises.sum() > 5 * falls.sum() and slips.sum() <= 0.02 * rises.sum() + 1)


def power_channel(series: Series, clock: Clock, register: bool) -> Channel:
    """A series of power or energy, as kW."""
    unit, context = _unit(series, register), series.context
    register = register and unit.energy
    raw_step, in_file = usual_step(series.stamps), series
    series = _in_order(series, clock, ends=not register and _marks_ends(series, raw_step))
    if register:
        known = pick(series, ~np.isnan(series.values))
        if len(known.stamps) < 2:
            raise context.error(f'"{series.name}" has fewer than two readings.')
        energy_kwh, lengths = _increments(known) * unit.kilo, np.diff(known.stamps)
        step = _grid_step(usual_step(known.stamps))
        # Across a long gap the energy is known, but not when it flowed; unless there was none.
        measured = (lengths <= max(context.options.max_gap_hours * HOUR, step) + step) | (energy_kwh == 0)
        power_kw = np.where(measured, energy_kwh / lengths * HOUR, np.nan)
        channel = Channel(
            series.name,
            known.stamps[:-1],
            known.stamps[1:],
            power_kw,
            step,
            energy_kwh.sum(),
            f"a register in {unit.name}",
        )
    else:
        lengths, step = _lengths(series)
        hours = lengths / HOUR
        power_kw = series.values * unit.kilo / (hours if unit.energy else 1.0)
        if unit.energy and series.ends and np.ptp(lengths) and not _is_regular(series.stamps):
            power_kw = np.append(
                power_kw[1:] * hours[1:] / hours[:-1], np.nan
            )  # each row closes the stretch before it
        channel = Channel(
            series.name,
            series.stamps,
            series.stamps + lengths,
            power_kw,
            step,
            np.nansum(power_kw * hours),
            unit.name,
        )
    if channel.step > HOUR:
        raise context.error(
            f'"{in_file.name}" has a value every {channel.step / HOUR:g} hours. Export hourly or finer data.'
        )
    return channel


def plain_channel(series: Series, clock: Clock, factor: float, description: str) -> Channel:
    """A price or a measure of the weather."""
    missing = np.isin(series.values, (-999, -9999)) & (factor == 1)
    series = replace(series, values=np.where(missing, np.nan, series.values) * factor)
    placed = _in_order(series, clock, _marks_ends(series, usual_step(series.stamps)))
    lengths, step = _lengths(placed)
    # The mean is that of the file: with any rows in an hour that the clock skips, but without repeats.
    values = (
        series.values
        if len(pd.unique(series.stamps)) == len(series.stamps) and not np.ptp(lengths)
        else placed.values
    )
    mean = np.average(
        np.nan_to_num(values),
        weights=~np.isnan(values) * (lengths if len(values) == len(lengths) else 1) + 1e-300,
    )
    return Channel(
        series.name, placed.stamps, placed.stamps + lengths, placed.values, min(step, HOUR), mean, description
    )


def _unit(series: Series, register: bool) -> Unit:
    context = series.context
    if given := context.options.unit:
        return UNITS[given]
    if unit := unit_of(series.name):
        return unit
    if unit := unit_of(series.surroundings) or unit_of(context.place):
        context.note(
            f'"{series.name}" has no unit, so the {unit.name} of the title is taken. To change: '
            f"{context.flag('unit', 'UNIT')}."
        )
        return unit
    values, hours = series.values[~np.isnan(series.values)], max(np.ptp(series.stamps) / HOUR, 1)
    if register and np.any(values % 1) and 0.02 < np.ptp(values) / hours < 10:
        context.note(
            f'"{series.name}" has no unit. It counts up as a home\'s meter does in kWh, so that is taken. To '
            f"change: {context.flag('unit', 'UNIT')}."
        )
        return UNITS["kWh"]
    likely = ["Wh", "kWh"] if register else ["W", "Wh"] if np.abs(values).mean() > 30 else ["kW", "kWh"]
    raise context.error(
        f'column "{series.name}" has no unit, and its values ({values.min():g} to {values.max():g}) could be '
        f"{' or '.join(likely)}. Pass {context.flag('unit', *likely)}."
    )


def _marks_ends(series: Series, step: int) -> bool:
    context, stamps = series.context, series.stamps
    if series.lengths is not None:
        return False
    if context.options.stamps:
        return context.options.stamps == "end"
    if series.ends is None and stamps.min() % DAY == step < DAY and stamps.max() % DAY == 0:
        context.note(
            "it runs from one step after midnight to midnight, so its times are taken as the ends of "
            f"intervals. To change: {context.flag('stamps', 'start')}."
        )
        return True
    if series.ends:
        context.note("its times mark the ends of intervals.")
    return bool(series.ends)


def _in_order(series: Series, clock: Clock, ends: bool) -> Series:
    """The series by the starts of its intervals, sorted, with no stamp twice and no stray one."""
    context = series.context
    if np.mean(np.diff(series.stamps) < 0) > 0.9:
        series = pick(series, np.arange(len(series.stamps))[::-1])
    series = _without_strays(series)
    series = place_in_time(replace(series, ends=ends), clock, usual_step(series.stamps), ends)
    if np.all(np.diff(series.stamps) > 0):
        return series
    # Of two rows for one time, a value counts before a blank, and a later row before an earlier.
    series = pick(series, np.lexsort((~np.isnan(series.values), series.stamps)))
    repeated = np.append(np.diff(series.stamps) == 0, False)
    differing = repeated & (np.abs(np.append(np.diff(series.values), 0)) > 1e-9)
    if differing.any():
        example = show_time(series.stamps[differing][0])
        if differing.sum() > max(4, 0.05 * len(repeated)):
            raise context.error(
                f'"{series.name}" has two values for {differing.sum()} times, such as {example}. If these '
                "are several meters, give one, or a file of each with --meters, or name their column "
                f'"customer" and pass {context.flag("home", "all")}.'
            )
        context.note(
            f'"{series.name}" has two values for {differing.sum()} times, such as {example}: kept the later '
            f"row. If the clock changed there, pass {context.flag('timezone', 'ZONE')}."
        )
    if repeated.any():
        context.note(f"left out {repeated.sum()} repeated rows.")
    return pick(series, ~repeated)


def _without_strays(series: Series) -> Series:
    """Leave out the few rows that lie months from all others, as a mistyped year does."""
    ordered = np.sort(series.stamps)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 90 * DAY) + 1)
    kept = [run for run in runs if len(run) > min(24, len(ordered) // 10)] or runs
    inside = (series.stamps >= kept[0][0]) & (series.stamps <= kept[-1][-1])
    if not inside.all():
        series.context.note(
            f"left out {np.sum(~inside)} rows far from all others, such as "
            f"{show_time(series.stamps[~inside][0])}."
        )
    check_span(kept[0][0], kept[-1][-1], series)
    return pick(series, inside)


def check_span(first: int, last: int, series: Series) -> None:
    if last - first > MOST_YEARS * 366 * DAY or not -2e9 < first <= last < 7e9:
        raise series.context.error(
            f"it runs from {show_time(first)} to {show_time(last)}, and the limit is {MOST_YEARS} years, "
            "after 1906. Check the years."
        )


def _is_regular(stamps: np.ndarray) -> bool:
    gaps = np.diff(stamps)
    return len(gaps) < 2 or bool(np.mean(np.abs(np.diff(gaps)) <= 0.03 * gaps[1:]) > 0.5)


def _lengths(series: Series) -> tuple[np.ndarray, int]:
    """The seconds that each row stands for, and the step of the grid that suits them."""
    usual = usual_step(series.stamps)
    gaps = np.append(np.diff(series.stamps), np.inf)
    if series.lengths is not None and np.nanmedian(series.lengths) > 0:
        # At a clock change, the two ends of a row are an hour further apart on the wall, or nearer.
        lengths = np.where(
            (series.lengths > 0) & (series.lengths < DAY - HOUR) | (usual >= DAY), series.lengths, usual
        )
    elif _is_regular(series.stamps):
        # The step may change within a file. A longer one counts once it has held for six rows.
        rounded = pd.Series(np.where(gaps < MINUTE, gaps, np.round(gaps / MINUTE) * MINUTE))
        held = rounded.groupby((rounded != rounded.shift()).cumsum()).transform("size") >= 6
        lengths = (
            rounded.where(held & ((rounded <= HOUR) | (rounded == usual)))
            .ffill()
            .bfill()
            .fillna(usual)
            .to_numpy()
        )
        lengths = np.where(gaps <= 1.1 * lengths, gaps, lengths)
    else:
        series.context.note(f'"{series.name}" has irregular times: each value holds until the next.')
        lengths = np.where(gaps <= max(series.context.options.max_gap_hours * HOUR, 3 * usual), gaps, usual)
        return lengths.astype(np.int64), _grid_step(usual)
    lengths = np.minimum(lengths, gaps).astype(np.int64)
    return lengths, _grid_step(int(np.percentile(lengths, 1, method="higher")))


def _grid_step(length: int) -> int:
    return length if length > 1.1 * HOUR else int(_STEPS[np.abs(np.log(_STEPS / length)).argmin()])


def _increments(series: Series) -> np.ndarray:
    """What a register counted from each reading to the next."""
    readings, glitches, resets = series.values.copy(), [], []
    usual = np.percentile(rises, 95) if len(rises := np.diff(readings)[np.diff(readings) > 0]) else 0.0
    for row in (np.flatnonzero(np.diff(readings) < 0) + 1).tolist():
        before, fall = readings[row - 1], readings[row - 1] - readings[row]
        if fall <= 0:
            continue
        ahead = readings[row : row + 50]
        back = int(np.argmax(ahead >= before))
        if (
            row > 1 and readings[row - 2] <= readings[row] and fall > 5 * usual
        ):  # the reading before was too high
            readings[row - 1] = (readings[row - 2] + readings[row]) / 2
        elif (
            back
            and ahead[back] - ahead[back - 1] >= 0.9 * fall
            and (fall > 5 * usual or readings[row] > 0.3 * before)
        ):
            readings[row : row + back] = np.linspace(before, ahead[back], back + 2)[1:-1]
        elif fall < usual and readings[row] > 0.3 * before:
            readings[row : row + len(ahead)] = np.maximum(ahead, before)
        else:
            resets.append((row, fall))
            continue
        glitches.append((row, fall))
    for events, outcome in (
        (glitches, "comes back, so those readings are left out"),
        (resets, "stays low, which is taken as a reset"),
    ):
        if events:
            row, fall = max(events, key=lambda event: event[1])
            series.context.note(
                f'"{series.name}" falls {len(events)} times, by up to {fall:.5g} (at '
                f"{show_time(series.stamps[row])}), and {outcome}."
            )
    counted = np.diff(readings)
    # After a reset to zero, the reading is what was counted since. After a new meter, that is not known.
    return np.where(
        counted >= 0, counted, np.where(readings[1:] <= 5 * usual, np.maximum(readings[1:], 0), 0.0)
    )
