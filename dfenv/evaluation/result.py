"""The result of one agent on one scenario."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from dfenv.data.site import Site
from dfenv.evaluation.notebook import notes_html, output_html, table_html, week_html
from dfenv.schema.scenario import Scenario
from dfenv.simulation.closed_loop import Episodes
from dfenv.simulation.trajectory import trajectory


@dataclass(frozen=True, eq=False)
class Result:
    """How one agent did on one scenario."""

    agent: str
    metrics: dict[str, float]
    notes: tuple[str, ...]
    """Caveats: synthetic data, weather known in advance, an agent that is given the future."""
    sees_future: bool
    scenario: Scenario = field(repr=False)
    _site: Site = field(repr=False)
    _episodes: Episodes = field(repr=False)
    _simulated: Scenario = field(repr=False)
    homes: pd.DataFrame | None = field(default=None, repr=False)
    """For a community: each home's bill, import and export a day, and what it would pay alone."""

    @cached_property
    def trajectory(self) -> pd.DataFrame:
        """One row an interval, by its start. `energy_kwh` is what is stored at its end."""
        return trajectory(self._site, self._episodes.intervals, self._episodes.log, self._simulated)

    @cached_property
    def daily(self) -> pd.Series:
        """The scenario's objective on each day."""
        episodes, steps = self._episodes, self._site.steps_per_day
        days = self._site.start + pd.to_timedelta(
            (episodes.intervals[episodes.day_starts] + steps // 2) // steps, "D"
        )
        return pd.Series(episodes.daily(self.scenario.objective), days)

    def _repr_html_(self) -> str:
        about = {"scenario": self.scenario.name, "site": self.scenario.site or None, "agent": self.agent}
        return output_html(
            table_html(pd.DataFrame([{**self.metrics, **about, "sees_future": self.sees_future}])),
            notes_html(self.notes),
            week_html(self.agent + " (hindsight)" * self.sees_future, self.trajectory, self._site.source),
        )
