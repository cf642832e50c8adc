"""What the values of a series show, whatever its name: its step, its day, and how it relates to others."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.reading.channels import own_step, usual_step
from dfenv.data.reading.context import DAY, HOUR, Series
from dfenv.data.reading.registers import is_register
from dfenv.data.reading.totals import find_totals
from dfenv.data.reading.vocabulary import role_of, unit_of


class MeanDay(NamedTuple):
    """How a quantity lies in the day. PV is about (12.5, 0.75, 0)."""

    centre: float
    """The hour of its centre of mass."""
    focus: float
    """0 if it is spread evenly, and 1 if it is all in one hour."""
    far_share: float
    """Its share in the hours furthest from the centre."""

    @property
    def peaked(self) -> bool:
        return self.focus > 0.55 and self.far_share < 0.01

    @property
    def at_noon(self) -> bool:
        """Zones, summer time and roofs that face east or west move the sun by up to three hours."""
        return 9 <= self.centre <= 16


def mean_day(hours: np.ndarray, values: np.ndarray) -> MeanDay:
    """The circular mean of the size of `values` over their `hours` of the day, 0 to 23."""
    known = ~np.isnan(values)
    counts = np.bincount(hours[known], minlength=24)
    sizes = np.abs(values[known])
    if sizes.any():  # one glitch must not shape the day
        sizes = np.minimum(sizes, np.percentile(sizes[sizes > 0], 95, method="lower"))
    profile = np.bincount(hours[known], sizes, 24) / np.maximum(counts, 1)
    if not profile.any() or np.count_nonzero(counts) < 10:
        return MeanDay(12.0, 0.0, 0.0)
    profile, turns = profile / profile.sum(), np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
    mean = profile @ turns
    far = np.abs(np.angle(turns * mean.conjugate())) > np.pi * 10 / 12
    return MeanDay(float(np.angle(mean) * 12 / np.pi % 24), float(abs(mean)), float(profile[far].sum()))


def rests_while(drawn: pd.Series, given: pd.Series) -> bool:
    """Whether `drawn` is next to nothing while `given` is high, as an import is beside its export."""
    drawn, given = (each.abs() for each in drawn.align(given, join="inner"))
    top = given.quantile(0.995)
    high, flowing = (drawn[given > share * top].dropna() for share in (0.5, 0.1))
    if len(high) < 3:
        return False
    # Within an hour a site may both draw and give, so a little is left of the import.
    return bool(
        high.median() < 0.05 * drawn.mean() or flowing.quantile(0.9) < 0.15 * drawn[given == 0].median()
    )


class Trace:
    """A series and its traits. Each is worked out when first needed, and a plain file needs few."""

    def __init__(self, series: Series) -> None:
        self.series, self.name, self.place = series, series.name, series.context.place
        self.role, self.unit = role_of(series.name), unit_of(series.name)

    @cached_property
    def step(self) -> int:
        stamps = self.series.stamps[~np.isnan(self.series.values)]
        step = usual_step(stamps) if len(stamps) > 1 else DAY
        return (
            step
            if step <= HOUR or self.register or len(stamps) == len(self.series.stamps)
            else own_step(self.series)
        )

    @property
    def coarse(self) -> bool:
        return self.step > 1.1 * HOUR

    @cached_property
    def register(self) -> bool:
        return is_register(self.series)

    @cached_property
    def values(self) -> pd.Series:
        """By time, without blanks and totals. For a register, what it counts in a step."""
        values = pd.Series(self.series.values, self.series.stamps)
        values = (values if self.register else values[~find_totals(self.series, self.step)]).dropna()
        values = values[~values.index.duplicated()].sort_index()
        if not self.register:
            return values
        counted = pd.Series(np.diff(values) / np.diff(values.index) * self.step, values.index[:-1])
        return counted[counted >= 0]

    @property
    def constant(self) -> bool:
        """A power that is blank at times is a circuit that goes on and off."""
        values = self.series.values
        switches = (
            self.unit
            and not self.idle
            and 0.1 < np.isnan(values).mean() < 1 - 1 / len(values)
            and not self.coarse
        )
        return bool(np.nanmin(values) == np.nanmax(values) and not switches)

    @property
    def idle(self) -> bool:
        return not np.nan_to_num(self.series.values).any()

    @cached_property
    def two_way(self) -> bool:
        return bool(min((self.values < 0).mean(), (self.values > 0).mean()) > 0.02)

    @cached_property
    def day(self) -> MeanDay:
        return mean_day(self.values.index.to_numpy() % DAY // HOUR, self.values.to_numpy())

    @property
    def sunlit(self) -> bool:
        """Whether it rises and sets as PV or an export does. In UTC, noon may be at any hour."""
        offsets = self.series.offsets
        in_utc = self.series.zone == "UTC" or (offsets is not None and not offsets.any())
        return self.day.peaked and (in_utc or self.day.at_noon)

    @property
    def factors(self) -> list[float]:
        """Those that may turn its values into kW: one, if it has a unit."""
        per_hour = HOUR / self.step
        if self.unit:
            return [self.unit.kilo * (per_hour if self.unit.energy else 1)]
        return [kilo * rate for kilo in (1, 1e-3) for rate in (per_hour, 1)[: 2 - self.register]]


def repeats(first: Trace, second: Trace) -> bool:
    """Whether two series are one quantity: in two units, at two steps, or as a register and its intervals."""
    alike = (first.step, first.register) == (second.step, second.register)
    pair = [each.values for each in (first, second)]
    if not alike:
        pair = [values.groupby(values.index // DAY).mean() for values in pair]
    ours, theirs = pair[0].align(pair[1], join="inner")
    if not (ours.any() and theirs.any()) or (not alike and _differ_in_the_day(first, second)):
        return False
    ratio = theirs.abs().sum() / ours.abs().sum()
    if (theirs - ratio * ours).abs().sum() > (0.02 if alike else 0.06) * theirs.abs().sum():
        return False
    return any(abs(ratio * b / a - 1) < 0.02 for a, b in product(first.factors, second.factors))


def _differ_in_the_day(first: Trace, second: Trace) -> bool:
    return not (first.coarse or second.coarse) and abs(first.day.focus - second.day.focus) > 0.1


def weights(target: Trace, others: list[Trace]) -> np.ndarray | None:
    """The weights with which `others` add up to `target`, if any do: in kW, where all have a unit."""
    if not others or any(each.step != target.step for each in others):
        return None
    traces = [target, *others]
    scales = [each.factors[0] for each in traces] if all(each.unit for each in traces) else 1.0
    table = pd.concat([each.values for each in traces], axis=1).reindex(target.values.index)
    rows = table.dropna().to_numpy() * scales
    if len(rows) < max(4 * len(traces), 0.9 * len(table)) or not rows[:, 0].any():
        return None
    found = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0]
    close = np.abs(rows[:, 1:] @ found - rows[:, 0]).sum() < 0.02 * np.abs(rows[:, 0]).sum()
    return found if close else None


class Share(NamedTuple):
    """How far a whole moves with each move of a part: 1 for a sub-meter, and 0 for PV or another meter."""

    slope: float
    error: float
    size: float
    """The part's energy over the whole's."""

    @property
    def shown(self) -> bool:
        """With no error at all, the two are one quantity."""
        return abs(self.slope - 1) < 0.3 and 1e-3 < self.error < 0.15

    @property
    def possible(self) -> bool:
        return abs(self.slope - 1) < 3 * self.error


def _moves(values: pd.Series) -> np.ndarray:
    """From row to row. Over a week or more, without the daily rhythm that any two loads share."""
    moves = values.diff().iloc[1:]
    unusual = moves - moves.groupby(moves.index % DAY).transform("mean")
    return np.asarray(
        unusual if np.ptp(values.index) >= 7 * DAY and unusual.std() > 0.3 * moves.std() else moves
    )


def share_in(part: Trace, whole: Trace) -> Share | None:
    """None if `whole` falls below `part`, as only a net exchange may. An unknown unit must show itself."""
    own, total = part.values.align(whole.values, join="inner")
    if part.step != whole.step or part.two_way or len(own) < max(24, len(part.values) / 2):
        return None
    moves, total_moves = _moves(own), _moves(total)
    if not moves.any():
        return None
    slope = moves @ total_moves / (moves @ moves)
    # Two households are restless at the same hours, so each move is weighed with its own misfit.
    error = np.linalg.norm(moves * (total_moves - slope * moves)) / (moves @ moves)
    alike = part.factors[0] / whole.factors[0] if part.unit and whole.unit else 1.0
    for ratio in (alike, *(ours / theirs for ours, theirs in product(part.factors, whole.factors))):
        share = Share(slope / ratio, error / ratio, ratio * own.mean() / (total.abs().mean() or 1.0))
        within = whole.two_way or np.mean(own * ratio > 1.05 * total + 0.01 * total.mean()) < 0.02
        if within and (share.shown or ratio == alike):
            return share
    return None
