"""Which market a series of prices belongs to, by its name."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from dfenv.data.reading.context import Series
from dfenv.data.reading.vocabulary import price_factor, role_of, unit_of, words

Market = Literal["day_ahead", "imbalance", "imbalance_long", "imbalance_short", "unsaid", "other"]

_DAY_AHEAD = re.compile(r"\b(day ?ahead\w*|da|dam|\w*spot\w*|epex|mercado diario|mgp)\b")
_IMBALANCE = re.compile(
    r"\b(imbalance\w*|imb|re ?bap|ausgleichsenergie\w*|balancing energy|onbalans\w*|ubalance\w*|desvios?"
    r"|ecarts?|sbilanciamento|system (buy|sell)|ssp|sbp|real ?time|rt|rtm)\b"
)
_LONG = re.compile(r"\b(long|surplus|ue?berdeckt|overschot|invoeden)\b")
_SHORT = re.compile(r"\b(short|shortage|deficit|unterdeckt|tekort|afnemen)\b")
# These tell the side only of what is known to be an imbalance price.
_SELLING = re.compile(r"\b(positi\w+|pos|sell|ssp)\b")
_BUYING = re.compile(r"\b(negati\w+|neg|buy|sbp)\b")
_OTHER_PRICE = re.compile(
    r"\b(intraday|congestion|loss|system energy|forecast|predicted|dispatch|[am] ?frr|fcr|reserve)\b"
)
_NO_PRICE = re.compile(r"\b(volumes?|volumen|niv|quantity|costs?|kosten|state|status|flag|direction|id)\b")
BESIDE_IMBALANCE = ", beside imbalance prices)"
_IN_FILE = re.compile(r" \(in (.*)\)$")


class Price(NamedTuple):
    series: Series
    market: Market

    @property
    def place(self) -> str:
        return self.series.context.place


def header_of(series: Series) -> str:
    """Its name in its own file."""
    return _IN_FILE.sub("", series.name)


def find_prices(columns: list[Series]) -> list[Price]:
    """Those of `columns` that are recognised as prices."""
    by_file, found = defaultdict(list), []
    for each in columns:
        by_file[each.context.place].append(each)
    for group in by_file.values():
        sides = {"long", "short"} <= {words(header_of(each)) for each in group}
        own = [Price(each, market) for each in group if (market := _market(each, sides))]
        if len(own) == 1 and own[0].market == "unsaid":
            own = [Price(own[0].series, _hinted(own[0].series))]
        found += own
    return found


def market_volumes(columns: list[Series]) -> list[Series]:
    """Those in MW or MWh that a file of prices calls volumes, or that stand beside imbalance prices."""
    prices = find_prices(columns)
    return [
        each
        for each in columns
        if (unit := unit_of(each.name))
        and unit.kilo > 1
        and role_of(each.name) != "price"
        and any(
            price.place == each.context.place
            and (price.market.startswith("imbalance") or _NO_PRICE.search(words(each.name)))
            for price in prices
        )
    ]


def _market(series: Series, both_sides: bool) -> Market | None:
    name = header_of(series)
    text, role = words(name), role_of(name)
    imbalance, day_ahead = _IMBALANCE.search(text), _DAY_AHEAD.search(text)
    if role != "price":
        titled = not role and price_factor(series.surroundings)
        # "da" and "rt" are too short to make a price of a column.
        telling = (word := imbalance or day_ahead) and len(word[0]) > 2 and not role
        if unit_of(name) or not (telling or titled or (both_sides and text in ("long", "short"))):
            return None
    if _NO_PRICE.search(text) and not price_factor(name):
        return None
    if _OTHER_PRICE.search(text):
        return "other"
    if day_ahead and not imbalance:
        return "day_ahead"
    sign = name.lstrip()[:1] if imbalance else ""
    long = _LONG.search(text) or (imbalance and _SELLING.search(text)) or sign == "+"
    short = _SHORT.search(text) or (imbalance and _BUYING.search(text)) or sign == "-"
    if bool(long) != bool(short):
        return "imbalance_long" if long else "imbalance_short"
    return "imbalance" if imbalance else "unsaid"


def _hinted(series: Series) -> Market:
    """The market of a file's only price, by the file's title or else its name."""
    for text in (words(series.surroundings), words(series.context.place)):
        if _DAY_AHEAD.search(text):
            break
        if (word := _IMBALANCE.search(text)) and not re.fullmatch("real ?time|rt", word[0]):
            return "imbalance"
    return "unsaid"


def kept_apart(columns: list[Series]) -> list[Series]:
    """Prices that several files give under one name for the same times, each named after its file.

    Otherwise they would be joined as parts of one series.
    """
    by_name, prices = defaultdict(list), find_prices(columns)
    for price in prices:
        by_name[price.series.name].append(price)
    imbalanced = {price.place for price in prices if price.market.startswith("imbalance")}
    names = {}
    for name, group in by_name.items():
        for price in group if _clash([price.series for price in group]) else ():
            copy = price.place in imbalanced and not price.market.startswith("imbalance")
            names[id(price.series)] = f"{name} (in {price.place}{BESIDE_IMBALANCE if copy else ')'}"
    return [replace(each, name=names[id(each)]) if id(each) in names else each for each in columns]


def _clash(group: list[Series]) -> bool:
    spans = [(np.min(each.stamps), np.max(each.stamps)) for each in group]
    return any(
        min(a[1], b[1]) - max(a[0], b[0]) > min(np.ptp(a), np.ptp(b)) / 20
        for a, b in combinations(spans, 2)
        if a[0] < b[1] and b[0] < a[1]
    )
