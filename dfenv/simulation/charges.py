"""Terms of one's own: charges on the bill, and an objective."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from dfenv import plugins
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.model.outcome import OBJECTIVES, column_names
from dfenv.schema.scenario import Scenario

_CUTS = 12


class Charge:
    """A term of the bill, in `tariff.charges`; or, as the `objective`, all that agents are ranked by."""

    lookback_hours: float | None = None
    """How far before a row its cost looks. An environment then gives it the rows from the midnight before
    that, and not the whole episode at every step."""

    due_at: str | None = None
    """A time of day such as "21:00", if only the interval that ends then has a cost. An environment then
    asks it once a day. The time is that of the trajectory's index."""

    def cost(self, trajectory: pd.DataFrame) -> Any:
        """A cost for each row of the episode so far. It may depend on earlier rows, never on later ones."""
        raise NotImplementedError("it must define cost(trajectory)")


class OwnTerms:
    """A scenario's own terms, each by the column that it adds to a trajectory."""

    def __init__(self, scenario: Scenario) -> None:
        self._terms: dict[str, tuple[str, Charge]] = {}
        for spec in scenario.tariff.charges:
            charge = _built(spec)
            stem = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(charge).__name__).lower().removesuffix("_cost")
            names = (f"{stem}{count or ''}_cost" for count in (0, *range(2, len(self._terms) + 3)))
            self._terms[
                next(
                    name
                    for name in names
                    if name not in (*column_names(scenario.recipes, scenario.markets), *self._terms)
                )
            ] = spec, charge
        self.charges = list(self._terms)
        if scenario.objective not in OBJECTIVES:
            self._terms["objective"] = scenario.objective, _built(scenario.objective)
        self.names = list(self._terms)
        hints = [_hints(*term) for term in self._terms.values()]
        self._lookback_hours = max((hours for hours, _ in hints), default=0.0)
        self._due_minutes = {minutes for _, minutes in hints}
        self._step_minutes = scenario.time.step_minutes
        for (spec, charge), (_, minutes) in zip(self._terms.values(), hints, strict=True):
            if minutes is not None and minutes % self._step_minutes:
                raise InputError(
                    f'The charge "{spec}" is due at {charge.due_at}, when no step of {self._step_minutes} '
                    "minutes ends. Change its due_at, or time.step_minutes."
                )

    def due(self, site: Site) -> np.ndarray:
        """For each interval, whether any term may have a cost in it."""
        ends = (np.arange(len(site.time)) + 1) * self._step_minutes % 1440
        return np.isin(ends, [each for each in self._due_minutes if each is not None]) | (
            None in self._due_minutes
        )

    def needed_from(self, now: int, site: Site) -> int:
        """The first interval that the costs from `now` on depend on, or rather the midnight before it."""
        earliest = max(now - np.ceil(self._lookback_hours / site.hours - 1e-9), 0)
        return int(earliest) // site.steps_per_day * site.steps_per_day

    def added(self, trajectory: pd.DataFrame) -> pd.DataFrame:
        """The trajectory with a column for each term, and with the charges in its total."""
        costs = {name: self._cost(name, trajectory) for name in self.charges}
        billed = trajectory.assign(**costs, total_cost=trajectory["total_cost"] + sum(costs.values()))
        return billed.assign(**{name: self._cost(name, billed) for name in self.names[len(costs) :]})

    def checked(self, trajectory: pd.DataFrame) -> pd.DataFrame:
        """`added`, refused if any cost would have been another before the later rows were there."""
        whole, rows = self.added(trajectory), len(trajectory)
        for cut in {1, rows - 1, *np.random.default_rng(0).integers(1, rows, _CUTS).tolist()}:
            self.compare(self.added(trajectory[:cut])[self.names].to_numpy(), whole)
        return whole

    def compare(self, earlier: np.ndarray, later: pd.DataFrame, hinted: bool = False) -> None:
        """Refuse a term whose costs in the first rows of `later` are not those in `earlier`.

        With `hinted`, the earlier ones relied on the terms' `due_at` and `lookback_hours`.
        """
        moved = ~np.isclose(earlier, later[self.names].to_numpy()[: len(earlier)], rtol=1e-9, atol=1e-9)
        for row, column in np.argwhere(moved)[:1]:
            (spec, charge), when = self._terms[self.names[column]], f"{later.index[row]:%Y-%m-%d %H:%M}"
            if hinted and (charge.due_at is not None or charge.lookback_hours is not None):
                raise InputError(
                    f'The charge "{spec}" gave {earlier[row, column]:g} for {when}, and gives '
                    f"{later[self.names[column]].iloc[row]:g} once it sees the whole episode. So its "
                    "due_at or lookback_hours is not true, or it looks ahead. Correct those, or unset them."
                )
            raise InputError(
                f'The charge "{spec}" looks ahead: its cost for {when} changes with later rows. Use only '
                "that row and earlier ones, as with diff() or cummax()."
            )

    def _cost(self, name: str, trajectory: pd.DataFrame) -> np.ndarray:
        spec, charge = self._terms[name]
        try:
            costs = np.array(charge.cost(trajectory.copy()), dtype=float)
        except Exception as error:
            raise InputError(f'The charge "{spec}" raised {type(error).__name__}: {error}.') from error
        if costs.shape != (len(trajectory),):
            raise InputError(
                f'The charge "{spec}" must return one cost for each of the {len(trajectory)} rows, and gave '
                f"the shape {costs.shape}."
            )
        for row in np.flatnonzero(~np.isfinite(costs))[:1]:
            raise InputError(
                f'The charge "{spec}" returned {"NaN" if np.isnan(costs[row]) else costs[row]} for '
                f"{trajectory.index[row]:%Y-%m-%d %H:%M}. Return finite numbers; after diff(), add fillna(0)."
            )
        return costs


def _hints(spec: str, charge: Charge) -> tuple[float, int | None]:
    """The hours that it looks back, and the minute of the day at which it is due, if it says."""
    hours, due_at = charge.lookback_hours, charge.due_at
    try:
        due = None if due_at is None else dt.time.fromisoformat(due_at.replace("24:00", "00:00").zfill(5))
        return (
            np.inf if hours is None else plugins.number("lookback_hours", hours, 0, np.inf),
            None if due is None else 60 * due.hour + due.minute,
        )
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f'The charge "{spec}" needs a lookback_hours of 0 or more, and a due_at such as "21:00", or None '
            f"for either. It has {hours!r} and {due_at!r}."
        ) from None


def _built(spec: str) -> Charge:
    charge = plugins.build(spec, "charge", Charge)
    if not isinstance(charge, Charge):
        raise InputError(f'The charge "{spec}" must subclass dfenv.Charge.')
    return charge
