"""When each series becomes known. The view, the observation, the forecasters and `plan` all ask here.

Measurements and weather need nothing of the market, so a site answers for them by itself: see
`Site.measured_until` and `Site.weather_ahead`.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dfenv.data.calendar import Calendar, day_numbers, lead_steps
from dfenv.data.site import Site
from dfenv.schema.scenario import Scenario

SETTLED = ("imbalance_price", "long_price", "short_price")


def settled_columns(scenario: Scenario) -> set[str]:
    """Those that are known only after delivery. One that also prices the schedule is a day-ahead price."""
    columns = {key: price for key, price in scenario.prices.items() if isinstance(price, str)}
    return set(columns.values()) - {column for key, column in columns.items() if key not in SETTLED}


def spread_columns(scenario: Scenario) -> set[str]:
    """Those of them that are the long or the short price."""
    return settled_columns(scenario) & {scenario.market.long_price, scenario.market.short_price}


def trade_bases(scenario: Scenario) -> dict[str, float | tuple[float, ...] | str]:
    """For each column of a trade's prices, the price of the market before it, from which it is forecast."""
    prices = [
        scenario.tariff.import_price,
        *(each.price for name, each in scenario.markets.items() if name in scenario.trades),
    ]
    return {price: base for base, price in pairwise(prices) if isinstance(price, str)}


def known_until(scenario: Scenario, site: Site) -> dict[str, np.ndarray]:
    """For each column of prices and each interval, the first interval whose price is unknown at its start.

    A market's day ends by the wall clock, which in summer is an hour before a standard day does.
    """
    if not site.prices:
        return {}
    market, calendar, now = scenario.market, Calendar(site, scenario), np.arange(len(site.time))
    appeared = now >= calendar.first_at(market.prices_published or market.gate_closure)[calendar.days]
    market_days = day_numbers(site.wall_clock + market.day_lead)
    published = np.maximum(np.searchsorted(market_days, calendar.days + appeared, side="right"), now + 1)
    delay, late = -(-market.settlement_delay_minutes // site.step_minutes), settled_columns(scenario)
    known = {name: site.over_until(name, delay) if name in late else published for name in site.prices}
    for each in (each for each in scenario.markets.values() if isinstance(each.price, str)):
        if each.gate:  # its result comes just after it
            known[str(each.price)] = calendar.starts[
                calendar.days + 1 + (now > calendar.first_at(each.gate)[calendar.days])
            ]
        else:  # an index of the last trades before delivery
            known[str(each.price)] = (
                site.over_until(str(each.price)) if lead_steps(each, site) * site.hours < 1 else now + 1
            )
    return {name: np.minimum(until, site.stops.get(name, len(now))) for name, until in known.items()}


def with_known_prices(site: Site, known: dict[str, np.ndarray], origin: int) -> Site:
    """The site with the last known day of each price in place of all that is unknown at `origin`."""
    prices = {}
    for name, values in site.prices.items():
        stop = min(max(known[name][origin], 1), len(values))
        unknown = np.resize(values[:stop][-site.steps_per_day :], len(values) - stop)
        prices[name] = np.append(values[:stop], unknown)
    return replace(site, prices=prices)
