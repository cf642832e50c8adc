"""The limit on imports that a grid operator lowers at short notice."""

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.schema.scenario import LOWERED_COLUMN, Grid


class Lowering:
    """Each stretch of lowered intervals becomes known as a whole, `notice_hours` before it begins."""

    def __init__(self, grid: Grid, site: Site, usual_kw: np.ndarray) -> None:
        flags, now = site.extras[LOWERED_COLUMN], np.arange(len(usual_kw))
        if flags.max() > 1 or flags.min() < 0:
            raise InputError(
                f'The column "{grid.lowered_when}" must be 1 where the limit is lowered, and otherwise 0. '
                "For limits in kW that are known in advance, set grid.import_limit_kw."
            )
        lowered = flags > 0
        self.usual_kw = usual_kw.copy()
        self.limit_kw = np.where(lowered, np.minimum(usual_kw, grid.lowered_limit_kw or 0.0), usual_kw)
        self.notice = int(grid.notice_hours / site.hours + 1e-9)
        self._announced = np.maximum.accumulate(np.where(lowered, 0, now + 1)) - self.notice

    def known_kw(self, now: int, steps: int) -> np.ndarray:
        """The limits from `now` on, as they are known then."""
        span = slice(now, now + steps)
        return np.where(self._announced[span] <= now, self.limit_kw[span], self.usual_kw[span])

    def flags(self, origins: np.ndarray) -> np.ndarray:
        """For each origin: whether the limit is lowered then, and whether it will be within the notice."""
        counts = np.append(0, np.cumsum(self.limit_kw < self.usual_kw))
        stops = np.minimum(origins[:, None] + 1 + [0, self.notice], len(counts) - 1)
        return np.asarray(1.0 * (counts[stops] > counts[origins, None]))
