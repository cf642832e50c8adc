"""The factor that makes a series of prices money per kWh."""

import re
from dataclasses import replace

import numpy as np

from dfenv.data.reading.context import DAY, Series, show_time
from dfenv.data.reading.markets import header_of
from dfenv.data.reading.vocabulary import price_factor, words

DEAREST_PER_KWH = 1.5
"""A median above this is of cents, or of money per MWh."""
MOST_PER_KWH, IMPOSSIBLE_PER_KWH, SPIKE_FACTOR = 10.0, 50.0, 100
"""The dearest quarter hours of real markets cost some tens a kWh, and several hundred times the usual."""
LEAST_PER_KWH = 5e-4
MOST_IMPOSSIBLE = 0.01
_TIDY = ("day_ahead", "imbalance", "imbalance_long", "imbalance_short")


def price_scale(series: Series, prices: list[Series]) -> float:
    """For one of the `prices` in some files. The option `price_unit` is for the files that need it."""
    context, stated = series.context, _stated(series)
    doubtful = [each for each in (series, *prices) if needs_unit(each)]
    beside = [each for each in doubtful if each.context.place == context.place]
    if not stated:
        _check_one_unit(series)
    if given := context.options.price_unit:
        if not (factor := price_factor(f"price {given}")):
            raise context.error(
                f'"{given}" is no unit of price. Pass '
                f"{context.flag('price_unit', 'EUR/kWh', 'ct/kWh', 'EUR/MWh')}."
            )
        alone = all(each.context.place == context.place for each in prices)
        if (beside and not stated) or (not doubtful and (alone or not stated)):
            return factor
    if stated:
        return stated
    if beside:
        raise context.error(
            f'column "{beside[0].name}" has no unit, and its values (about {_typical(beside[0].values):.3g}) '
            f"could be cents per kWh or per MWh. Pass {context.flag('price_unit', 'ct/kWh', 'EUR/MWh')}."
        )
    if header_of(series) not in _TIDY:
        context.note(
            f'"{series.name}" has no unit. At about {_typical(series.values):.2g}, it is taken as per kWh. '
            f"To change: {context.flag('price_unit', 'UNIT')}."
        )
    return 1.0


def possible_prices(series: Series, factor: float) -> Series:
    """With gaps for its few values that no market has. Those that only a crisis has are named."""
    sizes, context = np.abs(series.values) * factor, series.context
    if not (sizes > 0).any():
        return series
    usual = float(np.percentile(sizes[sizes > 0], 75, method="lower"))
    dear = usual > MOST_PER_KWH and re.search(r"[€$£]|\b(eur|usd|gbp|chf|aud)\b", words(series.name))
    if dear or (factor < 1 and usual < LEAST_PER_KWH):
        context.warn(
            f'"{series.name}" is about {usual:.3g} for a kWh, which is very {"much" if dear else "little"}. '
            f"If its unit is another, pass {context.flag('price_unit', 'UNIT')}."
        )
    if not (high := sizes > max(SPIKE_FACTOR * usual, MOST_PER_KWH / 5)).any():
        return series
    impossible, largest = sizes > max(10 * SPIKE_FACTOR * usual, IMPOSSIBLE_PER_KWH), np.nanargmax(sizes)
    what = (
        f'"{series.name}" has {high.sum()} values as large as {series.values[largest]:.10g}, at '
        f"{show_time(series.stamps[largest])}, where three in four are below {usual / factor:.3g}"
    )
    if impossible.mean() > MOST_IMPOSSIBLE:
        raise context.error(
            f"{what}. No market has such prices. Mend those rows, or leave their cells empty."
        )
    context.warn(
        f"{what}. "
        + (
            f"No market has {impossible.sum()} of them, so those are taken as missing."
            if impossible.any()
            else "They are kept."
        )
    )
    return replace(series, values=np.where(impossible, np.nan, series.values))


def needs_unit(series: Series) -> bool:
    """Whether it states no unit, and is too high to be money per kWh."""
    return not _stated(series) and _typical(series.values) >= DEAREST_PER_KWH


def _stated(series: Series) -> float | None:
    name = header_of(series)
    return price_factor(name) or price_factor(f"price {name}") or price_factor(series.surroundings)


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values)
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if len(sizes) else 0.0


def _check_one_unit(series: Series) -> None:
    """Files that were joined by a column's name may differ in its unit."""
    weeks = np.array_split(series.values, max(min(np.ptp(series.stamps) // (7 * DAY), len(series.values)), 1))
    levels = [level for week in weeks if (level := _typical(week))]
    if levels and max(levels) >= DEAREST_PER_KWH and min(levels) < min(max(levels) / 300, 0.5):
        raise series.context.error(
            f'"{series.name}" has no unit, and is about {min(levels):.2g} in some weeks and '
            f"{max(levels):.3g} "
            f'in others. Write each file\'s unit in its header, as in "{series.name} (EUR/MWh)".'
        )
