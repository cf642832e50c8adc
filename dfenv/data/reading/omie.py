"""A day's prices from OMIE, the Iberian market. The periods count from midnight in Madrid."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dfenv.data.clock import seconds
from dfenv.data.reading.containers import check_series
from dfenv.data.reading.context import HOUR, Context, Series

ZONE = "Europe/Madrid"
_REPORT = re.compile(rb"\s*OM(?:IE|EL) - [^\n]*;(\d\d/\d\d/\d{4});[^\n]*\n[\s;]*; *(?:1|H1Q1) *;")
_LIST = re.compile(rb"\s*MARGINALPDBC(?:PT)?;")


def is_omie(text: bytes) -> bool:
    return bool(_REPORT.match(text[:1000]) or _LIST.match(text[:1000]))


def read_omie(text: bytes, context: Context) -> list[Series]:
    """The prices, without the market's volumes."""
    rows = [[cell.strip() for cell in line.rstrip("; \r").split(";")] for line in text.decode().split("\n")]
    try:
        if report := _REPORT.match(text[:1000]):
            day = pd.to_datetime(report[1].decode(), format="%d/%m/%Y")
            prices = {
                row[0]: [float(cell.replace(".", "").replace(",", ".")) for cell in row[1:]]
                for row in rows
                if row[0].startswith("Precio")
            }
        else:
            rows = [row for row in rows if len(row) > 1]
            ((year, month, date),) = {tuple(map(int, row[:3])) for row in rows}
            day = pd.Timestamp(year, month, date)
            prices = {
                f"Precio marginal en el sistema {system} (EUR/MWh)": [float(row[place]) for row in rows]
                for place, system in ((5, "español"), (4, "portugués"))
            }
        first, last = seconds(pd.date_range(day, periods=2, tz=ZONE))
    except (ValueError, IndexError, OverflowError) as error:
        raise context.error("it is not one whole day of OMIE's prices. Download it again.") from error
    check_series(len(prices), context)
    found = []
    for name, values in prices.items():
        if len(values) not in ((last - first) // HOUR, 4 * (last - first) // HOUR):
            raise context.error(
                f'"{name}" has {len(values)} prices, which do not fill a day. Download it again.'
            )
        step = (last - first) // len(values)
        utc = np.arange(first, last, step)
        wall = seconds(pd.to_datetime(utc, unit="s", utc=True).tz_convert(ZONE).tz_localize(None))
        series = Series(name, wall, np.array(values), context, wall - utc, np.full(len(utc), step))
        found.append(replace(series, ends=False, zone=ZONE))
    return found
