"""Which series are prices, and in what unit."""

import re

import numpy as np

from dfenv.data.reading.channels import Channel, plain_channel
from dfenv.data.reading.context import Context, Series, listed
from dfenv.data.reading.timing import find_column
from dfenv.data.reading.vocabulary import price_factor, role_of, words
from dfenv.data.reading.zones import Clock
from dfenv.schema.scenario import PRICE_COLUMN


def price_channels(
    columns: list[Series], context: Context, clock: Clock, named: set[str], required: bool
) -> dict[str, list[Channel]]:
    chosen, names = {}, [each.name for each in columns]
    for name in named - {PRICE_COLUMN}:
        if required or words(name) in map(words, names):
            series = columns[find_column(names, name, context)]
            chosen[name] = series, price_scale(series) or 1.0
    if (PRICE_COLUMN in named or (required and not named)) and (
        price := choose_price(columns, context, required)
    ):
        chosen[PRICE_COLUMN] = price
    return {
        name: [plain_channel(series, clock, factor, f"times {factor:g}")]
        for name, (series, factor) in chosen.items()
    }


def choose_price(series: list[Series], context: Context, required: bool) -> tuple[Series, float] | None:
    """The series of prices, and the factor that makes it money per kWh."""
    names, options = [each.name for each in series], context.options
    if options.price_column:
        chosen = [series[find_column(names, options.price_column, context)]]
    else:
        chosen = [each for each in series if role_of(each.name) == "price"] or (series if required else [])
    if len(chosen) > 1 and required:
        zones = [re.sub(r"\s*[\[(][^)\]]*Wh[)\]].*", "", each.name) for each in chosen]
        raise context.error(
            f"it has {len(chosen)} series of prices: {listed(zones)}. Which zone? Pass "
            f"{context.flag('price_column', 'NAME')}."
        )
    if len(chosen) != 1:
        return None
    factor = price_scale(chosen[0], required)
    return None if factor is None else (chosen[0], factor)


def price_scale(series: Series, required: bool = True) -> float | None:
    """The factor that makes a series of prices money per kWh."""
    context = series.context
    if given := context.options.price_unit:
        if factor := price_factor(f"price {given}"):
            return factor
        raise context.error(
            f'"{given}" is no unit of price. Pass '
            f"{context.flag('price_unit', 'EUR/kWh', 'ct/kWh', 'EUR/MWh')}."
        )
    if (
        factor := price_factor(series.name)
        or price_factor(f"price {series.name}")
        or price_factor(series.surroundings)
    ):
        return factor
    if (typical := np.nanmedian(np.abs(series.values))) < 1.5:
        context.note(
            f'"{series.name}" has no unit. At about {typical:.2g}, it is taken as per kWh. To change: '
            f"{context.flag('price_unit', 'UNIT')}."
        )
        return 1.0
    if not required:
        return None
    raise context.error(
        f'column "{series.name}" has no unit, and its values (about {typical:.3g}) could be cents per kWh or '
        "per MWh. "
        f"Pass {context.flag('price_unit', 'ct/kWh', 'EUR/MWh')}."
    )
