"""Which parser reads a file, and whether it holds a meter's values, prices or weather."""

import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from dfenv.data.reading.containers import contents
from dfenv.data.reading.context import Context, Kind, Series
from dfenv.data.reading.green_button import is_green_button, read_green_button
from dfenv.data.reading.layout import read_series
from dfenv.data.reading.long_runs import read_long_runs
from dfenv.data.reading.markets import find_prices, kept_apart, market_volumes
from dfenv.data.reading.nem12 import is_nem12, read_nem12
from dfenv.data.reading.omie import is_omie, read_omie
from dfenv.data.reading.previous_runs import read_previous_runs
from dfenv.data.reading.run_table import RunTable
from dfenv.data.reading.sheet import Sheet, from_frame, from_text
from dfenv.data.reading.vocabulary import role_of, unit_of
from dfenv.data.reading.weather import is_weather
from dfenv.data.reading.weather_services import is_weather_service, read_weather_service
from dfenv.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_DIALECTS = (
    (is_nem12, read_nem12),
    (is_green_button, read_green_button),
    (is_weather_service, read_weather_service),
    (is_omie, read_omie),
)
_REFUSED = {
    rb"(?i)\s*<(?:!doctype html|html|table)": "an HTML page. Save it from a spreadsheet as CSV or xlsx",
    rb"\s*<[?!\w]": "XML, and not Green Button's. Export CSV or xlsx instead",
    rb"\s*(?:\{|\[\s*[\[{])": "JSON. Export CSV or xlsx, or write it as Parquet with pandas",
    rb"LOCATION,.*\s+DESIGN CONDITIONS": (
        "an EPW weather file, which as a rule holds a typical year and not the weather that the meter saw. "
        "Give the meter's own years as CSV, such as from PVGIS, NSRDB, CAMS or DWD"
    ),
}
_DOCUMENT = re.compile(r"(?i)\.(html?|xml|xslt?|xsd|json|md|rtf|css|js|ya?ml|ini)$")


def read_sources(sources: Sequence[Source], context: Context) -> tuple[list[Series], list[RunTable]]:
    """Every series in the files and frames, and every table of forecasts by issue time."""
    found: list[Series | RunTable] = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            found += _read(source, context.at("DataFrame"))
        else:
            found += _read_file(Path(source), context)
    series = [each for each in found if isinstance(each, Series)]
    return (
        kept_apart(series) if len({each.context.place for each in series}) > 1 else series,
        [each for each in found if isinstance(each, RunTable)],
    )


def _read_file(path: Path, context: Context) -> list[Series | RunTable]:
    found: list[Series | RunTable] = []
    passed_over = []
    for inner, content in contents(path, context):
        try:
            found += _read(content, inner)
        except InputError as error:
            if inner.place == path.name or not _is_descriptive(content, inner.place):
                raise
            passed_over.append(error)
            inner.note("left out, as it is no table of values over time.")
    if passed_over and not found:
        raise passed_over[0]
    return found


def _read(content: bytes | pd.DataFrame, context: Context) -> Sequence[Series | RunTable]:
    if isinstance(content, pd.DataFrame):
        return _read_sheet(from_frame(content, context))
    for recognises, read in _DIALECTS:
        if recognises(content):
            return read(content, context)
    for start, what in _REFUSED.items():
        if re.match(start, content[:2000]):
            raise context.error(f"it is {what}.")
    return _read_sheet(from_text(content, context))


def _read_sheet(sheet: Sheet) -> Sequence[Series | RunTable]:
    sheet = sheet.without_ignored()
    filled = bool(sheet.columns) and not sheet.columns[0].empty
    return (filled and (read_long_runs(sheet) or read_previous_runs(sheet))) or read_series(sheet)


def _is_descriptive(content: bytes | pd.DataFrame, place: str) -> bool:
    """Whether an archive's member that cannot be read is a document, or has too few numbers to be data."""
    if isinstance(content, pd.DataFrame):
        return content.empty
    if is_nem12(content) or (is_green_button(content) and b"IntervalReading>" in content):
        return False
    digits = sum(len(match[0]) for match in islice(re.finditer(rb"\d+", content), 10_000))
    return bool(_DOCUMENT.search(place)) or digits < max(100, min(len(content), 100_000) / 20)


def kind_of(series: list[Series], context: Context) -> Kind:
    """What files hold, where no scenario says."""
    options = context.options
    if any(getattr(options, f"{role}_column") for role in ("load", "pv", "net", "import", "export")):
        return "meter"
    if all(each.context.kind == "weather" for each in series):
        return "weather"
    prices = find_prices(series)
    known = [*(price.series for price in prices), *market_volumes(series)]
    rest = [each.name for each in series if not any(each is own for own in known)]
    roles = set(map(role_of, rest)) - {None, "price"}
    if any(price.market.startswith("imbalance") for price in prices):
        roles -= {"pv"}  # a market's file may have the country's PV
    if not options.price_column and any(
        (unit := unit_of(name)) and unit.kilo <= 1 and not role_of(name) for name in rest
    ):
        roles.add("load")  # a price beside a column of kWh is a meter's tariff
    if prices or options.price_column or options.price_unit:
        return "meter" if roles else "prices"
    return "weather" if is_weather(series) and not options.unit else "meter"
