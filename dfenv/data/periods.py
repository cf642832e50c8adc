"""Each series' own period: how long one of its values holds, whatever the scenario's step."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dfenv.data.clock import seconds
from dfenv.data.reading.context import HOUR
from dfenv.data.reading.result import Reading
from dfenv.errors import InputError
from dfenv.schema.scenario import Scenario

FEWEST_CHANGES = 10
"""In a day. Fewer could fall on the same minutes by chance, or by a timer."""
MEASURED = {"load_kw": "load", "net_kw": "load", "pv_kw": "PV"}
"""The columns of a meter, each with its name in a note."""
_HELD = "Each value is held through the intervals that it covers."
_TOLD_LATE = (
    f"{_HELD} Agents are told it only when its period is over. But a battery that tracks the grid feels it "
    "sooner, and nothing varies in between, which flatters them."
)
_GIVEN_AWAY = f"{_HELD} The last interval then gives away all or part of the next, which flatters agents."


class Periods(NamedTuple):
    """Those of one series, in stretches of equal ones. All times are seconds."""

    label: str
    """What a note calls the series."""
    since: np.ndarray
    lengths: np.ndarray
    edges: np.ndarray
    """For each stretch, any moment at which one of its periods begins."""

    @classmethod
    def even(cls, label: str, length: int, edge: int) -> "Periods":
        return cls(label, np.array([edge]), np.array([length]), np.array([edge]))

    @classmethod
    def of(cls, reading: Reading, column: str, label: str) -> "Periods":
        """Read off the values, day by day: a series that is coarser than its table repeats each of them.

        A table has the step of its finest column, and a meter or a market can change to a finer one.
        """
        values, edges = reading.table[column].to_numpy(), reading.edges
        changes = 1 + np.flatnonzero(np.abs(np.diff(values)) > 1e-9 * np.abs(values[1:]))
        if reading.step >= HOUR or not len(changes):
            return cls.even(label, reading.step, edges[0])
        dates = seconds(reading.table.index.tz_localize(None)) // (24 * HOUR)
        dates = np.maximum.accumulate(dates)
        days, firsts, counts = np.unique(dates[changes], return_index=True, return_counts=True)
        moments = edges[changes]
        lengths = np.gcd(np.gcd.reduceat(moments - moments[firsts].repeat(counts), firsts), HOUR)
        if not (telling := counts >= FEWEST_CHANGES).any():
            return cls.even(label, reading.step, edges[0])
        lengths = np.maximum(lengths[telling], reading.step)
        since, phases = edges[np.searchsorted(dates, days[telling])], moments[firsts[telling]] % lengths
        new = np.append(True, (np.diff(lengths) != 0) | (np.diff(phases) != 0))
        return cls(label, since[new], lengths[new], phases[new])

    def within(self, first: int, stop: int) -> "Periods":
        """Only the stretches that bear on that time."""
        begin, end = np.searchsorted(self.since, [first, stop - 1], side="right")
        own = slice(max(begin - 1, 0), max(end, 1))
        return Periods(self.label, self.since[own], self.lengths[own], self.edges[own])

    def stops(self, edge: int, step: int, count: int) -> np.ndarray:
        """For each of `count` intervals from `edge` on, the interval at whose start its period is over."""
        lasts = edge + step * np.arange(1, count + 1) - 1
        own = np.maximum(np.searchsorted(self.since, lasts, side="right") - 1, 0)
        ends = lasts + self.lengths[own] - (lasts - self.edges[own]) % self.lengths[own]
        return np.asarray(np.maximum.accumulate(-((edge - ends) // step)))

    def shared(self, edge: int, step: int) -> list[int]:
        """The lengths of those periods that reach into two or more intervals."""
        return self.lengths[(step % self.lengths > 0) | ((edge - self.edges) % self.lengths > 0)].tolist()


class SitePeriods:
    """Gathers the periods of a site's series, and says what follows from laying them on its intervals.

    Those lie between `edges`, and run on until there are `count`.
    """

    def __init__(self, scenario: Scenario, edges: np.ndarray, count: int) -> None:
        self._span, self._step, self._count = (edges[0], edges[-1]), 60 * scenario.time.step_minutes, count
        self._own = scenario.time.periods == "own"
        self._by_outcome: dict[str, list[Periods]] = defaultdict(list)
        self.stops: dict[str, np.ndarray] = {}
        """The site's `period_stops`."""

    def of_meter(self, periods: Periods) -> None:
        """Load and PV count as measured when the coarsest of them is."""
        self.wait_for("load_kw", self._noted(periods, _TOLD_LATE if self._own else _GIVEN_AWAY))

    def of_price(self, name: str, periods: Periods) -> None:
        """A price is paid for whole periods, so the step has to divide them, or be made up of them."""
        as_steps = (
            f'{_HELD} With time.periods = "step", each counts as a period of its own, which flatters agents.'
        )
        periods, step = self._noted(periods, _HELD if self._own else as_steps), self._step
        for length in periods.lengths.tolist() if self._own else ():
            if length % step and step % length:
                raise InputError(
                    f'The price "{name}" has a period of {length / 60:g} minutes, which time.step_minutes = '
                    f"{step // 60} does not divide. Set time.step_minutes to {min(length, HOUR) / 60:g}."
                )
        self.wait_for(name, periods)

    def of_other(self, periods: Periods, known_ahead: bool) -> None:
        self._noted(periods, _HELD if known_ahead else _GIVEN_AWAY)

    def wait_for(self, name: str, periods: Periods) -> None:
        """Have the series `name` count as over only when these periods are."""
        if self._own and periods.shared(self._span[0], self._step):
            stops = periods.stops(self._span[0], self._step, self._count)
            self.stops[name] = np.maximum(self.stops.get(name, 0), stops)

    def notes(self, synthetic: bool) -> list[str]:
        """On all that was held, and on real data that was averaged."""
        step, notes = self._step, []
        for outcome, found in self._by_outcome.items():
            notes += [
                f"The {labels} data has a step of {length / 60:g} minutes, "
                + ("which is coarser than" if length > step else "whose intervals straddle those of")
                + f" time.step_minutes = {step // 60}. {outcome}"
                for length, labels in _by_length((each, each.shared(self._span[0], step)) for each in found)
            ]
        every = [] if synthetic else [each for found in self._by_outcome.values() for each in found]
        return notes + [
            f"The {labels} data has a step of {length / 60:g} minutes and was averaged to {step // 60}, "
            "which hides shorter peaks. The key time.step_minutes sets the step."
            for length, labels in _by_length((each, each.lengths[each.lengths < step]) for each in every)
        ]

    def _noted(self, periods: Periods, outcome: str) -> Periods:
        self._by_outcome[outcome].append(periods := periods.within(*self._span))
        return periods


def _by_length(found: Iterable[tuple[Periods, Iterable[int]]]) -> list[tuple[int, str]]:
    """Each length, with the labels of the series that have it."""
    labels: dict[int, dict[str, None]] = defaultdict(dict)
    for periods, lengths in found:
        for length in lengths:
            labels[length][periods.label] = None
    return [(length, " and ".join(names)) for length, names in sorted(labels.items())]
