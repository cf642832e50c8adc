"""The result of one agent on one scenario."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from dfenv.data.scenario import Scenario
from dfenv.data.site import Site
from dfenv.simulation.closed_loop import Episodes
from dfenv.simulation.trajectory import trajectory


@dataclass(frozen=True, eq=False)
class Result:
    """How one agent did on one scenario."""

    agent: str
    metrics: dict[str, float]
    notes: tuple[str, ...]
    """Caveats: synthetic data, weather known in advance, an agent that is given the future."""
    scenario: Scenario = field(repr=False)
    _site: Site = field(repr=False)
    _episodes: Episodes = field(repr=False)

    @cached_property
    def trajectory(self) -> pd.DataFrame:
        """One row an interval, by its start. `energy_kwh` is what is stored at its end."""
        return trajectory(
            self._site, self._episodes.intervals, self._episodes.log, self.scenario.market.day_ahead
        )
