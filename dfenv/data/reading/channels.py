"""From a series to a quantity over intervals: order, repeats, the length of a row, and registers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, MINUTE, Series, show_time
from dfenv.data.reading.registers import increments, refuse_doubtful_register
from dfenv.data.reading.totals import without_totals
from dfenv.data.reading.vocabulary import UNITS, Unit, unit_of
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


def power_channel(
    series: Series, clock: Clock, register: bool, own_unit: bool = False, both_ways: bool = False
) -> Channel:
    """A series of power or energy, as kW. With `own_unit`, one in its name holds against the options."""
    raw_step = usual_step(series.stamps)
    if not register:
        series, raw_step = _on_its_own_step(without_totals(series, raw_step))
    unit = (own_unit and unit_of(series.name)) or _unit(series, register)
    register, context, in_file = register and unit.energy, series.context, series
    series = _in_order(series, clock, ends=not register and _marks_ends(series, raw_step))
    if register:
        known = pick(series, ~np.isnan(series.values))
        if len(known.stamps) < 2:
            raise context.error(f'"{series.name}" has fewer than two readings.')
        stamps, counted = increments(known, both_ways)
        energy_kwh, lengths = counted * unit.kilo, np.diff(stamps)
        step = grid_step(usual_step(stamps))
        # Across a long gap the energy is known, but not when it flowed; unless there was none.
        measured = (lengths <= max(context.options.max_gap_hours * HOUR, step) + step) | (energy_kwh == 0)
        power_kw = np.where(measured, energy_kwh / lengths * HOUR, np.nan)
        channel = Channel(
            series.name,
            stamps[:-1],
            stamps[1:],
            power_kw,
            step,
            energy_kwh.sum(),
            f"a register in {unit.name}",
        )
    else:
        if unit.energy:
            refuse_doubtful_register(series)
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


def own_step(series: Series) -> int:
    """That of its rows; or that of its values, if blanks stand between those by design.

    So they do between hourly values on the rows of quarter hours, and between daily ones. Other blanks
    are gaps, or a circuit that is off.
    """
    filled, step = series.stamps[~np.isnan(series.values)], usual_step(series.stamps)
    if len(filled) > 0.55 * len(series.stamps) or series.lengths is not None:
        return step
    own = usual_step(filled) if len(filled) > 1 else DAY
    if own > HOUR:
        return own if np.all((filled + HOUR) % DAY <= HOUR + step * (step < HOUR)) else step
    return own if np.mean(np.abs(np.diff(filled)) == own) > 0.9 else step


def _on_its_own_step(series: Series) -> tuple[Series, int]:
    step = own_step(series)
    return pick(series, ~np.isnan(series.values)) if step > usual_step(series.stamps) else series, step


def plain_channel(series: Series, clock: Clock, factor: float, description: str) -> Channel:
    """A price or a measure of the weather."""
    if series.homes > 1:
        raise series.context.error(
            f'"{series.name}" would be the sum of {series.homes} places, and a price or the weather cannot '
            "be added "
            f"up. Choose one with {series.context.flag('home', 'ID')}."
        )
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
    large = np.abs(values).mean() > 30
    gaps = np.abs(np.diff(series.stamps))
    hourly = np.mean(gaps % HOUR == 0) > 0.999 and np.mean(gaps == HOUR) > 0.5
    if hourly and not register and not large and np.any(values % 1):
        context.note(
            f'"{series.name}" has no unit. Its values are those of a home in kW or kWh, which are the same '
            f"at steps of an hour. To change: {context.flag('unit', 'UNIT')}."
        )
        return UNITS["kWh"]
    likely = ["Wh", "kWh"] if register or hourly else ["W", "Wh"] if large else ["kW", "kWh"]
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
        if differing.sum() > 4 and not _may_be_corrections(series, differing):
            raise context.error(
                f'"{series.name}" has two values for {differing.sum()} times, such as {example}. If a '
                f"column tells several meters apart, name it with {context.flag('series_column', 'NAME')}. "
                "If one "
                f"tells the time more finely, name it with {context.flag('period_column', 'NAME')}. "
                "Otherwise "
                "remove the rows that do not count."
            )
        context.note(
            f'"{series.name}" has two values for {differing.sum()} times, such as {example}: kept the later '
            f"row. If the clock changed there, pass {context.flag('timezone', 'ZONE')}."
        )
    if repeated.any():
        context.note(f"left out {repeated.sum()} repeated rows.")
    return pick(series, ~repeated)


def _may_be_corrections(series: Series, differing: np.ndarray) -> bool:
    """Whether the rows that repeat a time are few, and of the size of the others, unlike totals."""
    sizes, later = np.abs(series.values), np.roll(differing, 1)
    if differing.mean() > 0.05:
        return False
    return bool(np.median(sizes[later]) <= 2 * np.nanmax(sizes[~later & ~differing], initial=0))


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
        return lengths.astype(np.int64), grid_step(usual)
    lengths = np.minimum(lengths, gaps).astype(np.int64)
    return lengths, grid_step(int(np.percentile(lengths, 1, method="higher")))


def grid_step(length: int) -> int:
    return length if length > 1.1 * HOUR else int(_STEPS[np.abs(np.log(_STEPS / length)).argmin()])
