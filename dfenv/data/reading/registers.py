"""Registers, which count up: telling them from intervals, and reading them through resets and glitches."""

from dataclasses import replace

import numpy as np

from dfenv.data.reading.context import DAY, Series, show_time
from dfenv.data.reading.vocabulary import REGISTER, words

MOST_COMPARED = 24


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


def refuse_doubtful_register(series: Series) -> None:
    """Readings too disordered to pass for a register must not be added up as intervals."""
    values = series.values[~np.isnan(series.values)]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], changes[changes < 0]
    fewest = 12 if REGISTER.search(words(series.name)) else max(12, 2 * len(falls))
    if series.context.options.cumulative is not None or len(rises) < fewest:
        return
    if np.median(rises) < 0.005 * np.median(values):
        raise series.context.error(
            f'"{series.name}" creeps up as a register does, but falls {len(falls)} times. If it holds one '
            f"meter's readings, pass {series.context.flag('cumulative', 'true')}; if the energy of each "
            f"interval, {series.context.flag('cumulative', 'false')}."
        )


def increments(series: Series, both_ways: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The times of a register's sound readings, and what it counted from each to the next.

    One that counts `both_ways`, as a net meter's does, may fall by as much as it rises.
    """
    readings, glitches, resets = series.values.copy(), [], []
    moves = np.abs(np.diff(readings)) if both_ways else np.diff(readings)
    usual = np.percentile(moves[moves > 0], 95) if (moves > 0).any() else 0.0
    backwards = 5 * usual * both_ways
    if not both_ways:
        _refuse_running_backwards(series)
    leaps, sound = np.flatnonzero(np.diff(readings) > 5 * usual) + 1, np.ones(len(readings), bool)
    for row in (np.flatnonzero(np.diff(readings) < 0) + 1).tolist():
        before, fall = readings[row - 1], readings[row - 1] - readings[row]
        if fall <= backwards:
            continue
        ahead = readings[row : row + 50]
        back = int(np.argmax(ahead >= before))
        if (
            row > 1 and readings[row - 2] <= readings[row] and fall > 5 * usual
        ):  # the reading before was too high
            readings[row - 1] = (readings[row - 2] + readings[row]) / 2
        elif fall > 5 * usual and (leap := _return_after(row, readings, leaps)):
            readings[row:leap], sound[row:leap] = before, False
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
    readings = readings[sound]
    counted = np.diff(readings)
    # After a reset to zero, the reading is what was counted since. After a new meter, that is not known.
    return series.stamps[sound], np.where(
        counted >= -backwards, counted, np.where(readings[1:] <= 5 * usual, np.maximum(readings[1:], 0), 0.0)
    )


def _refuse_running_backwards(series: Series) -> None:
    """A glitch is one fall. Falls in a row, again and again, are energy."""
    falls = np.diff(series.values) < 0
    if (falls[1:] & falls[:-1]).sum() > max(12, 0.3 * falls.sum()):
        raise series.context.error(
            f'"{series.name}" runs backwards for hours, as the register of a net meter does while the site '
            f"exports. If it is that, pass {series.context.flag('net_column', series.name)}."
        )


def _return_after(row: int, readings: np.ndarray, leaps: np.ndarray) -> int | None:
    """The row at which a register that fell in `row` leaps back to where it was, however much later."""
    before, fall = readings[row - 1], readings[row - 1] - readings[row]
    leaps = leaps[leaps > row]
    back = leaps[(readings[leaps] >= before) & (readings[leaps] - readings[leaps - 1] >= 0.5 * fall)]
    return int(back[0]) if len(back) and readings[row : back[0]].max() < before else None


def with_ends_shown(series: list[Series]) -> list[Series]:
    """A register is read at its time. So if it rises by the value of the same row, that time is an end."""
    verdicts: dict[str, bool] = {}
    for place in dict.fromkeys(each.context.place for each in series):
        own = [
            each
            for each in series
            if each.context.place == place and each.ends is None and each.lengths is None
        ]
        if 1 < len(own) <= MOST_COMPARED and not own[0].context.options.stamps:
            registers = [each for each in own if is_register(each)]
            found = {
                _closes(each, other)
                for each in registers
                for other in own
                if not any(other is r for r in registers)
            }
            if len(found := found - {None}) == 1:
                verdicts[place] = bool(found.pop())
    return [
        replace(each, ends=verdicts[each.context.place])
        if each.ends is None and each.context.place in verdicts
        else each
        for each in series
    ]


def _closes(register: Series, intervals: Series) -> bool | None:
    """Whether each value is what the register counted before its time, or else after; None if neither."""
    _, ours, theirs = np.intersect1d(register.stamps, intervals.stamps, return_indices=True)
    rises, values, misfits = np.diff(register.values[ours]), intervals.values[theirs], []
    for own in (values[1:], values[:-1]):
        known = (rises >= 0) & ~np.isnan(own)
        if known.sum() < 24 or not rises[known].any() or not own[known].any():
            return None
        misfits.append(np.abs(rises[known] / rises[known].sum() - own[known] / own[known].sum()).sum())
    if min(misfits) > 0.05 or max(misfits) < 3 * min(misfits) + 1e-6:
        return None
    # A running sum from 00:00 to the day's last interval is no meter's register.
    stamps = intervals.stamps[theirs]
    if misfits[0] < misfits[1] and not stamps[0] % DAY and stamps[-1] % DAY and not np.isnan(values[0]):
        intervals.context.note(
            f'"{register.name}" rises by the value of the same row, but the rows run from 00:00, so their '
            "times are "
            f"taken as starts. To change: {intervals.context.flag('stamps', 'end')}."
        )
        return None
    return bool(misfits[0] < misfits[1])
