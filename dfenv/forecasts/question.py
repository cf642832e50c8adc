"""What a forecaster is asked, so that it reads nothing which is unknown when its forecast is wanted."""

from typing import NamedTuple

import numpy as np

from dfenv.data.site import HORIZON_DAYS, Site


class Question(NamedTuple):
    """In the middle of a measurement's period, the forecast is that from the period's start."""

    site: Site
    origins: np.ndarray
    """The first intervals that are not measured."""
    steps: int
    lags: np.ndarray
    """How many intervals of each answer have passed."""
    wanted_steps: int

    @classmethod
    def of(cls, site: Site, moments: np.ndarray, steps: int, observe_current: bool) -> "Question":
        """For the `steps` from each of `moments`, less one that is observed. All share a layer of weather."""
        firsts, steps = moments + observe_current, steps - observe_current
        origins = firsts if observe_current else site.measured_until[moments]
        lags = firsts - origins
        asked = min(steps + int(lags.max()), max(steps, HORIZON_DAYS * site.steps_per_day))
        return cls(site.seen_from(moments[0]), origins, asked, lags, steps)

    @property
    def arguments(self) -> tuple[Site, np.ndarray, int]:
        return self.site, self.origins, self.steps

    def wanted(self, answer: np.ndarray, repeats: bool = True) -> np.ndarray:
        """The answer without what has passed. Beyond the horizon its last day `repeats`, or its end holds."""
        if not self.lags.any():
            return answer
        leads = self.lags[:, None] + np.arange(self.wanted_steps)
        leads = np.where(leads < self.steps, leads, leads - self.site.steps_per_day if repeats else -1)
        return np.take_along_axis(answer, leads[:, None] if answer.ndim == 3 else leads, axis=-1)
