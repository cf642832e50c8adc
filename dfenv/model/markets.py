"""Further markets: what was traded or sold in them, the limits that reserves set, and their bill.

A trade and a reserve are one kind of record. A trade holds nothing back, and a reserve changes no schedule.
Where there are none, `markets` is None, and none of this is compiled.
"""

import numpy as np

from dfenv.compiled import Record, in_place, inlined, where
from dfenv.model import outcome as at
from dfenv.model.battery import power_for, power_limits
from dfenv.model.schedule import as_scheduled
from dfenv.model.tariff import energy_cost

ROOM = 1024
"""A market remembers so many intervals, which is more than three days at the finest step."""
TERMS = ("trades", "fee", "fine_factor", "up_margin", "down_margin", "up_hours", "down_hours")
MARKET = np.dtype(
    [
        ("trades", np.float64),  # 1 for a trade, and 0 for a reserve
        ("fee", np.float64),
        ("fine_factor", np.float64),
        ("up_margin", np.float64),  # for a kW of reserve, the kW of discharging that are held back
        ("down_margin", np.float64),
        ("up_hours", np.float64),  # and the kWh that must be stored; or that must be free
        ("down_hours", np.float64),
        ("price_column", np.int64),  # in the table of columns; the next has the intervals left in a product
        ("outcome_column", np.int64),
        ("decided", np.int64),  # the first interval for which its gate has not come
        ("kw", np.float64),  # these three are of the interval that runs
        ("price", np.float64),
        ("missing_kw", np.float64),
        ("sold_kw", np.float64, ROOM),  # by interval modulo `ROOM`: the reserve, or what a trade bought
    ]
)


@inlined
def most_reserve_kw(market: Record, plant: Record) -> float:
    return plant.power_kw / max(market.up_margin, market.down_margin)


@in_place
def book(
    market: Record,
    wanted_kw: np.ndarray,
    first: int,
    schedule_kw: np.ndarray,
    series: np.ndarray,
    columns: np.ndarray,
    plant: Record,
) -> None:
    """Change `schedule_kw`, which begins at `first`; or sell reserve. Each product gets its mean."""
    begin, count = 0, len(wanted_kw)
    while begin < count:
        stop, total_kw = min(begin + int(columns[first + begin, market.price_column + 1]), count), 0.0
        for step in range(begin, stop):
            if market.trades:
                total_kw += as_scheduled(wanted_kw[step], series[first + step]) - schedule_kw[step]
            else:
                total_kw += min(max(wanted_kw[step], 0.0), most_reserve_kw(market, plant))
        for step in range(begin, stop):
            market.sold_kw[(first + step) % ROOM] = total_kw / (stop - begin)
            if market.trades:
                schedule_kw[step] += total_kw / (stop - begin)
        begin = stop
    market.decided = first + count


@inlined
def move_markets_to(markets: np.ndarray, now: int, row: np.ndarray) -> None:
    for place in range(len(markets)):
        market = markets[place]
        market.kw = market.sold_kw[now % ROOM] if now < market.decided else 0.0
        market.price = row[market.price_column]


@inlined
def hold_back(markets: np.ndarray, interval: Record, energy_kwh: float, plant: Record) -> None:
    """Narrow the battery's limits in `interval` to what the reserves leave, and note what they lack."""
    up_kw = down_kw = up_kwh = down_kwh = 0.0 * energy_kwh  # a zero that is a tensor in torch
    for place in range(len(markets)):
        market = markets[place]
        up_kw, down_kw = up_kw + market.kw * market.up_margin, down_kw + market.kw * market.down_margin
        up_kwh, down_kwh = up_kwh + market.kw * market.up_hours, down_kwh + market.kw * market.down_hours
    least_kw, in_kw = power_limits(interval.prosumption_kw, interval, plant)
    out_kw = -least_kw
    stored_kwh = max(energy_kwh - plant.minimum_fraction * plant.capacity_kwh, 0.0)
    free_kwh = plant.capacity_kwh - energy_kwh
    up, down = (
        min(_share(out_kw, up_kw), _share(stored_kwh, up_kwh)),
        min(_share(in_kw, down_kw), _share(free_kwh, down_kwh)),
    )
    for place in range(len(markets)):
        market = markets[place]
        kept = min(where(market.up_margin > 0.0, up, 1.0), where(market.down_margin > 0.0, down, 1.0))
        market.missing_kw = market.kw * (1.0 - kept)
    leaked_kwh = energy_kwh * plant.self_discharge
    spare_out_kw = -power_for(-max(stored_kwh - leaked_kwh - up_kwh, 0.0), plant)
    spare_in_kw = power_for(max(free_kwh + leaked_kwh - down_kwh, 0.0), plant)
    interval.discharge_kw = max(min(out_kw - up_kw, where(up_kwh > 0.0, spare_out_kw, out_kw)), 0.0)
    interval.charge_kw = max(min(in_kw - down_kw, where(down_kwh > 0.0, spare_in_kw, in_kw)), 0.0)


@inlined
def _share(there: float, needed: float) -> float:
    """Of what is needed. A solver's rounding is no shortfall."""
    return where(there >= needed * (1.0 - 1e-6), 1.0, there / max(needed, 1e-9))


@inlined
def settle_markets(
    markets: np.ndarray, scheduled_kw: float, interval: Record, plant: Record, outcome: np.ndarray
) -> None:
    """Add them to an `outcome` that has all of the schedule at the day-ahead price."""
    day_ahead_kw = scheduled_kw
    for place in range(len(markets)):
        market = markets[place]
        own, price = market.outcome_column, market.price
        fine = (price + market.fine_factor * abs(price)) * market.missing_kw
        cost = (
            (2.0 * market.trades - 1.0) * price * market.kw + market.fee * abs(market.kw) + fine
        ) * plant.hours
        outcome[own + at.MARKET_KW], outcome[own + at.MARKET_MISSING_KW] = market.kw, market.missing_kw
        outcome[own + at.MARKET_COST], outcome[at.TOTAL_COST] = cost, outcome[at.TOTAL_COST] + cost
        day_ahead_kw = day_ahead_kw - market.trades * market.kw
    change = energy_cost(day_ahead_kw, interval, plant) - energy_cost(scheduled_kw, interval, plant)
    outcome[at.SCHEDULE_COST] = outcome[at.SCHEDULE_COST] + change
    outcome[at.TOTAL_COST] = outcome[at.TOTAL_COST] + change
