"""A scenario's trades and reserves as the records and columns that compiled code reads."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.compiled import Record
from dfenv.data.calendar import Calendar, market_product_stops
from dfenv.data.site import Site
from dfenv.errors import InputError
from dfenv.model import outcome as at
from dfenv.model.markets import MARKET
from dfenv.schema.markets import Trade
from dfenv.schema.scenario import Scenario

DOUBTED, REFUSED = 3.0, 15.0
"""A week's median price in a further market, as multiples of the day-ahead price: its mean size in that
week, or over all weeks if that is more."""


class MarketCourse(NamedTuple):
    """One market over some intervals, for a planner."""

    terms: Record
    price: np.ndarray
    product_left: np.ndarray
    """For each interval, those left in its product or block."""
    sold_kw: np.ndarray
    """NaN where it is still to be decided."""
    by_lead: bool = False
    """Whether each interval has a gate of its own."""


def packed_markets(
    scenario: Scenario, site: Site, calendar: Calendar, stores: int, columns: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Their records, and their two columns each, which follow those of the stores."""
    records, series = np.zeros(len(scenario.markets), MARKET), list[np.ndarray]()
    battery, now = scenario.battery, np.arange(len(site.time))
    for place, (own, market) in enumerate(zip(records, scenario.markets.values(), strict=True)):
        own["price_column"] = columns + len(series)
        own["outcome_column"] = at.FIRST_STORE + stores * at.STORE_WIDTH + place * at.MARKET_WIDTH
        series += [site.series(market.price) + 0.0 * now, market_product_stops(market, site, calendar) - now]
        if isinstance(market, Trade):
            own["trades"], own["fee"] = 1.0, market.fee
            continue
        up, down, hours = market.direction != "down", market.direction != "up", market.energy_minutes / 60
        own["fine_factor"] = market.fine_factor
        own["up_margin"], own["down_margin"] = up * market.power_margin, down * market.power_margin
        own["up_hours"] = up * hours / battery.discharge_efficiency
        own["down_hours"] = down * hours * battery.charge_efficiency
    return records, series


def refuse_free_money(scenario: Scenario, site: Site, training: np.ndarray) -> None:
    """Energy off the schedule that is only fined must not be cheaper than a trade."""
    market = scenario.market
    fine = market.imbalance_factor * training["imbalance_price"].mean()
    for name, trade in scenario.trades.items() if not (market.settles or market.imbalance_quadratic) else ():
        if fine < (price := np.abs(np.ravel(site.series(trade.price))[: len(training)]).mean()):
            raise InputError(
                f"trades.{name} has no bound on profit: selling at about {price:.3g} and not delivering is "
                f"fined only {fine:.3g}. Raise market.imbalance_price, or set market.long_price and "
                "market.short_price."
            )


def check_units(scenario: Scenario, site: Site) -> list[str]:
    """Refuse prices that seem to be for a MW or a MWh. Returns a note for each that may be."""
    steps, count, notes = site.days * site.steps_per_day, max(site.days // 7, 1), []

    def by_week(price: float | tuple[float, ...] | str, middle: Callable[[np.ndarray], float]) -> np.ndarray:
        sizes = np.abs(np.resize(site.series(price), steps))
        return np.array([middle(week) for week in np.array_split(sizes, count)])

    for name, market in scenario.markets.items():
        own, usual = by_week(market.price, np.median), by_week(scenario.tariff.import_price, np.mean)
        usual = np.maximum(usual, usual.mean())
        if not usual.all() or (own <= DOUBTED * usual).all():
            continue
        week = int(np.argmax(own / usual))
        first = site.start + pd.Timedelta(days=site.days * week // count)
        key, unit = ("trades", "kWh") if name in scenario.trades else ("reserves", "kW and hour")
        text = (
            f"the price of {key}.{name} is about {own[week]:.3g} in the week from {first:%F}, where a kWh "
            f"costs {usual[week]:.3g}. It is for a {unit}: divide one for a M{unit[1:]} by 1,000, and "
            "cents by 100."
        )
        if own[week] > REFUSED * usual[week]:
            raise InputError(text[0].upper() + text[1:])
        notes.append(f"Check this: {text}")
    return notes


def market_notes(scenario: Scenario) -> list[str]:
    notes = []
    if scenario.trades:
        notes.append("Trades are made in any amount at the given price: there are no bids and no order book.")
    if scenario.reserves:
        notes.append("Every offer of reserve is accepted at the given price, and none is ever activated.")
    return notes
