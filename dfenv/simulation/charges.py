"""Terms of one's own: charges on the bill, and an objective."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dfenv import plugins
from dfenv.errors import InputError
from dfenv.model.outcome import COLUMNS, OBJECTIVES
from dfenv.schema.scenario import Scenario

_CUTS = 12


class Charge:
    """A term of the bill, in `tariff.charges`; or, as the `objective`, all that agents are ranked by."""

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
            self._terms[next(name for name in names if name not in (*COLUMNS, *self._terms))] = spec, charge
        self.charges = list(self._terms)
        if scenario.objective not in OBJECTIVES:
            self._terms["objective"] = scenario.objective, _built(scenario.objective)
        self.names = list(self._terms)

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

    def compare(self, earlier: np.ndarray, later: pd.DataFrame) -> None:
        """Refuse a term whose costs in the first rows of `later` are not those in `earlier`."""
        moved = ~np.isclose(earlier, later[self.names].to_numpy()[: len(earlier)], rtol=1e-9, atol=1e-9)
        for row, column in np.argwhere(moved)[:1]:
            raise InputError(
                f'The charge "{self._terms[self.names[column]][0]}" looks ahead: its cost for '
                f"{later.index[row]:%Y-%m-%d %H:%M} changes with later rows. Use only that row and earlier "
                "ones, as with diff() or cummax()."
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


def _built(spec: str) -> Charge:
    charge = plugins.build(spec, "charge", Charge)
    if not isinstance(charge, Charge):
        raise InputError(f'The charge "{spec}" must subclass dfenv.Charge.')
    return charge
