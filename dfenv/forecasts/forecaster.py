"""The interface of a forecaster."""

import numpy as np

from dfenv.data.site import Site


class Forecaster:
    """Predicts prosumption for many origins at once.

    An origin is the index of the first interval that is not yet measured. A forecaster gives the mean.
    Quantiles, the cumulated error and sample paths follow from its own past errors.
    """

    sees_future = False
    """Whether it reads measurements from after the origin. Every result that used it then says so."""
    uses_seed = True
    """Whether its fit depends on the seed. If not, the seeds of a sweep share one fit."""

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        """Learn from `site`, which ends where the test begins.

        `targets` has a flag for each interval. Learn to predict only the flagged ones: the others are
        held out, so that forecasts for them are out of sample. Any interval may serve as an input.
        """

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        """The mean prosumption in kW, of shape (origins, steps).

        Read load and PV from before each origin only, as `site.past` gives them. Weather and the
        calendar count as known in advance.
        """
        raise NotImplementedError(f"{type(self).__name__} must define predict(site, origins, steps).")
