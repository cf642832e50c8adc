"""What it means for a result that the data's step is not the scenario's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dfenv.data.reading.context import DAY, HOUR
from dfenv.data.reading.result import Reading

FEWEST_CHANGES = 40
"""In a week. Fewer could fall on the same minutes by chance, or by a timer."""
_QUANTITIES = {"load_kw": "load", "net_kw": "load", "pv_kw": "PV"}


class Resolution(NamedTuple):
    """How often a quantity takes a new value."""

    quantity: str
    step: int
    edge: int
    """Any moment at which it does. Both are in seconds."""


def resolutions(reading: Reading) -> Iterator[Resolution]:
    """Those of the load, the PV and every other power, week by week.

    A table has the step of its finest column, and a meter can be swapped for a finer one. So the step is
    read off the values: a coarser series repeats each of them.
    """
    edges, week = reading.edges, 7 * DAY // reading.step
    for column in (column for column in reading.table if column.endswith("_kw") and "limit" not in column):
        values, found = reading.table[column].to_numpy(), set()
        changes = 1 + np.flatnonzero(np.abs(np.diff(values)) > 1e-9 * np.abs(values[1:]))
        for part in np.split(changes, np.flatnonzero(np.diff(changes // week)) + 1):
            if len(part) >= FEWEST_CHANGES:
                step = max(int(np.gcd.reduce(np.diff(edges[part]), initial=HOUR)), reading.step)
                found.add((step, int(edges[part[0]]) % step))
        for step, edge in sorted(found) or [(reading.step, int(edges[0]))]:
            yield Resolution(_QUANTITIES.get(column, column.removesuffix("_kw")), step, edge)


def look_ahead_notes(found: Iterable[Resolution], step: int, edge: int) -> list[str]:
    """For data whose values are each shared by two or more intervals of `step` seconds from `edge`."""
    shared = [each for each in found if step % each.step or (edge - each.edge) % each.step]
    return [
        f"The {quantities} data has a step of {own / 60:g} minutes, "
        + ("which is coarser than" if own > step else "whose intervals straddle those of")
        + f" time.step_minutes = {step // 60}. The last measurement then gives away "
        + ("the next" if own > step else "part of the next")
        + ", which flatters forecasts and agents."
        + f" Set time.step_minutes to a multiple of {own / 60:g}." * bool(step % own and not HOUR % own)
        for own, quantities in _by_step(shared).items()
    ]


def averaging_notes(found: Iterable[Resolution], step: int) -> list[str]:
    """For data that is finer than `step` seconds."""
    return [
        f"The {quantities} data has a step of {own / 60:g} minutes and was averaged to {step // 60}, which "
        "hides shorter peaks. The key time.step_minutes sets the step."
        for own, quantities in _by_step(each for each in found if each.step < step).items()
    ]


def _by_step(found: Iterable[Resolution]) -> dict[int, str]:
    quantities: dict[int, dict[str, None]] = defaultdict(dict)
    for each in found:
        quantities[each.step][each.quantity] = None
    return {step: " and ".join(names) for step, names in sorted(quantities.items())}
