"""The interface of a forecaster."""

import numpy as np

from dfenv.data.site import Site
from dfenv.schema.scenario import Scenario


class Forecaster:
    """Predicts prosumption for many origins at once.

    An origin is the index of the first interval that is not yet measured. Only `predict` is required.
    Whichever of quantiles, cumulated errors and paths a forecaster does not give follow from the others,
    or from its own past errors.
    """

    sees_future = False
    """Whether it reads measurements from after the origin. Every result that used it then says so.

    One that does so without saying it here is refused.
    """
    uses_seed = True
    """Whether its fit depends on the seed. If not, the seeds of a sweep share one fit."""
    uses_scenario = False
    """Whether `adapt` looks at the battery or the tariff. If so, only equal scenarios share a fit."""
    notes: tuple[str, ...] = ()
    """Caveats, shown with every result."""

    def adapt(self, site: Site, scenario: Scenario) -> "Forecaster":
        """The forecaster to fit in this one's place, on a `site` that ends where the test begins."""
        return self

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        """Learn from `site`, which ends where the test begins.

        `targets` has a flag for each interval. Learn to predict only the flagged ones: the others are
        held out, so that forecasts for them are out of sample. Any interval may serve as an input.
        Weather that has issue times is as it was forecast at the gate before each day.
        """

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        """The point forecast in kW, of shape (origins, steps).

        Read load and PV from before each origin only, as `site.past` gives them. The calendar is known in
        advance, and over the horizon of each origin `site.weather` is as it is known there.
        """
        raise NotImplementedError(f"{type(self).__name__} must define predict(site, origins, steps).")

    def predict_quantiles(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray | None:
        """Quantiles of each interval's power, of shape (origins, levels, steps)."""
        return None

    def predict_energy_errors(
        self, site: Site, origins: np.ndarray, steps: int, levels: np.ndarray
    ) -> np.ndarray | None:
        """Quantiles of actual minus forecast in kWh, cumulated from the origin; of the same shape."""
        return None

    def predict_paths(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray | None:
        """Equally likely courses, of shape (origins, members, steps)."""
        return None

    def predict_parts(self, site: Site, origins: np.ndarray, steps: int) -> dict[str, np.ndarray]:
        """The estimates behind the forecast, each of shape (origins, steps) and named with its unit."""
        return {}

    def check(self, site: Site, origins: np.ndarray, intervals: np.ndarray) -> None:
        """Raise `InputError` unless each row of `intervals` can be forecast from its origin."""
