"""The statistics by which a forecaster is chosen for a site."""

import numpy as np

from dfenv.data.site import Site
from dfenv.schema.scenario import Scenario


def site_traits(site: Site, days: int, scenario: Scenario) -> list[float]:
    """Werling's statistics (5.2.1) of the first `days`, then the battery and the imbalance factor."""
    by_day = site.prosumption_kw[: days * site.steps_per_day].reshape(days, -1)[~site.invented[:days]]
    spread_kw = float(by_day.std()) or 1.0
    shape = [
        by_day.mean(),
        *np.quantile(by_day, [0.25, 0.5, 0.75]),
        by_day.min(axis=1).mean(),
        by_day.max(axis=1).mean(),
    ]
    sizes = [
        spread_kw,
        by_day.mean(axis=1).std(),
        scenario.battery.capacity_kwh,
        scenario.market.imbalance_factor,
    ]
    return [*map(float, np.divide(shape, spread_kw)), *map(float, np.log(np.add(sizes, 0.01)))]
