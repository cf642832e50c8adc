"""Registers, which count up: telling them from intervals, and reading them through resets and glitches."""

import numpy as np

from dfenv.data.reading.context import Series, show_time
from dfenv.data.reading.vocabulary import REGISTER, words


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
    if series.context.options.cumulative is not None or len(rises) < max(12, 2 * len(falls)):
        return
    if np.median(rises) < 0.005 * np.median(values):
        raise series.context.error(
            f'"{series.name}" creeps up as a register does, but falls {len(falls)} times. If it holds one '
            f"meter's readings, pass {series.context.flag('cumulative', 'true')}; if the energy of each "
            f"interval, {series.context.flag('cumulative', 'false')}."
        )


def increments(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The times of a register's sound readings, and what it counted from each to the next."""
    readings, glitches, resets = series.values.copy(), [], []
    usual = np.percentile(rises, 95) if len(rises := np.diff(readings)[np.diff(readings) > 0]) else 0.0
    leaps, sound = np.flatnonzero(np.diff(readings) > 5 * usual) + 1, np.ones(len(readings), bool)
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
        counted >= 0, counted, np.where(readings[1:] <= 5 * usual, np.maximum(readings[1:], 0), 0.0)
    )


def _return_after(row: int, readings: np.ndarray, leaps: np.ndarray) -> int | None:
    """The row at which a register that fell in `row` leaps back to where it was, however much later."""
    before, fall = readings[row - 1], readings[row - 1] - readings[row]
    leaps = leaps[leaps > row]
    back = leaps[(readings[leaps] >= before) & (readings[leaps] - readings[leaps - 1] >= 0.5 * fall)]
    return int(back[0]) if len(back) and readings[row : back[0]].max() < before else None
