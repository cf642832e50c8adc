"""When each column of prices becomes known. The view, the observation and the forecasters all ask here."""

import numpy as np

from dfenv.data.calendar import Calendar, day_numbers
from dfenv.data.site import Site
from dfenv.schema.scenario import Scenario

SETTLED = ("imbalance_price", "long_price", "short_price")


def settled_columns(scenario: Scenario) -> set[str]:
    """Those that are known only after delivery. One that also prices the schedule is a day-ahead price."""
    columns = {key: price for key, price in scenario.prices.items() if isinstance(price, str)}
    return set(columns.values()) - {column for key, column in columns.items() if key not in SETTLED}


def known_until(scenario: Scenario, site: Site) -> dict[str, np.ndarray]:
    """For each column of prices and each interval, the first interval whose price is unknown at its start.

    A market's day ends at midnight on the wall, which in summer is an hour before a standard day does.
    """
    if not site.prices:
        return {}
    market, calendar, now = scenario.market, Calendar(site, scenario), np.arange(len(site.time))
    appeared = now >= calendar.first_at(market.prices_published or market.gate_closure)[calendar.days]
    published = np.searchsorted(day_numbers(site.wall_clock), calendar.days + appeared, side="right")
    settled = np.maximum(now + -market.settlement_delay_minutes // site.step_minutes, 0)
    late = settled_columns(scenario)
    return {
        name: np.minimum(
            settled if name in late else np.maximum(published, now + 1), site.stops.get(name, len(now))
        )
        for name in site.prices
    }
