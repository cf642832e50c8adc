"""What a planner may take as fixed in the further markets, and what a later gate can still change."""

import numpy as np

from dfenv.simulation.markets import MarketCourse
from dfenv.simulation.view import View


def firm_schedule(view: View, intervals: np.ndarray) -> np.ndarray:
    """The schedule as far as no later trade can change it. Beyond, `intervals` get that trade's price.

    Otherwise a plan would leave the schedule now, to keep one that is yet to be traded away.
    """
    scenario = view.scenario
    if not scenario.trades or view.committing:
        return view.schedule_kw
    assert view._markets is not None
    firm = max(int(view._markets["decided"][-1]) - view._now, 1)  # the last market is the last trade
    price = view.market_prices([*scenario.markets][-1], len(intervals) * view.step_hours)
    open_ones = intervals[firm:]
    open_ones["import_price"] = open_ones["export_price"] = price[firm:]
    open_ones["product_left"] = 1
    return view.schedule_kw[:firm]


def auction_follows(view: View) -> bool:
    """Whether tomorrow's schedule is due, or a trade of it, and a later auction can still change it."""
    scenario, gate = view.scenario, view.gate
    if gate is None:
        return view.committing and scenario.last_auction is not None
    trade = scenario.trades.get(gate.market)
    return bool(trade and trade.gate) and gate.market != scenario.last_auction


def known_reserves(view: View, hours: float, first: int = 0) -> dict[str, MarketCourse]:
    """Those that a plan has to leave room for, from `first` on. The one whose gate it is, is open.

    A schedule for tomorrow need not leave any if a later auction can still change it.
    """
    scenario, gate, reserves = view.scenario, view.gate, {}
    for place, name in enumerate(scenario.reserves):
        assert view._markets is not None
        terms, sold_kw = view._markets[place], view.sold_kw(name, hours)
        if auction_follows(view):
            sold_kw[view.tomorrow.start :] = 0.0
        elif gate and gate.market == name:
            sold_kw[gate.span] = np.nan
        left = view._case.store_columns[view._now :][: len(sold_kw), terms["price_column"] + 1]
        if (sold_kw[first:] != 0).any():
            reserves[name] = MarketCourse(
                terms, view.market_prices(name, hours)[first:], left[first:], sold_kw[first:]
            )
    return reserves
