"""Which parser reads a file, and whether it holds a meter's values, prices or weather."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from dfenv.data.reading.containers import contents
from dfenv.data.reading.context import Context, Kind, Series
from dfenv.data.reading.layout import read_series
from dfenv.data.reading.nem12 import is_nem12, read_nem12
from dfenv.data.reading.sheet import from_frame, from_text
from dfenv.data.reading.vocabulary import WEATHER, role_of, unit_of, words

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_sources(sources: Sequence[Source], context: Context) -> list[Series]:
    series: list[Series] = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            series += read_series(from_frame(source, context.at("DataFrame")))
            continue
        for inner, content in contents(Path(source), context):
            if isinstance(content, pd.DataFrame):
                series += read_series(from_frame(content, inner))
            else:
                series += (
                    read_nem12(content, inner)
                    if is_nem12(content)
                    else read_series(from_text(content, inner))
                )
    return series


def kind_of(series: list[Series], context: Context) -> Kind:
    options, names = context.options, [each.name for each in series]
    roles = set(map(role_of, names)) - {None}
    if options.price_column or options.price_unit or roles == {"price"}:
        return "meter" if roles - {"price"} else "prices"
    is_weather = any(WEATHER.search(words(name)) for name in names) and not any(
        unit_of(n) and not WEATHER.search(words(n)) and "m 2" not in words(n) for n in names
    )
    return "weather" if is_weather and not roles and not options.load_column else "meter"
