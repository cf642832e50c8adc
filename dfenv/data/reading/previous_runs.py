"""Open-Meteo's "previous runs": a row for each time, and a column for each age of its forecast."""

import re
from collections import defaultdict

import numpy as np

from dfenv.data.reading.context import DAY, listed
from dfenv.data.reading.layout import dated_rows
from dfenv.data.reading.run_table import (
    Cells,
    Moments,
    RunTable,
    holds_weather,
    refuse_as_other_data,
    written_times,
)
from dfenv.data.reading.sheet import Sheet
from dfenv.data.reading.timing import read_timing

_AGE = re.compile(r"(?i)[_ ]?previous[_ ]?day[_ ]?(\d\d?)(?!\d)")


def read_previous_runs(sheet: Sheet) -> list[RunTable]:
    """A table for each age of the sheet's weather forecasts, or nothing if it has another layout."""
    context, names = sheet.context, [_AGE.sub("", name) for name in sheet.names]
    if names == sheet.names or not holds_weather(list(dict.fromkeys(names)), context):
        return []
    refuse_as_other_data(context)
    timing = read_timing(sheet)
    rows = dated_rows(sheet, timing)
    times, cells = written_times("time", timing, rows, context), Cells(sheet, timing.used, rows)
    # A second column for one measure and age goes to a table of its own, to be checked as a repeat.
    by_age: dict[tuple[int, bool], dict[str, np.ndarray]] = defaultdict(dict)
    for place in cells.measures:
        days = int(match[1]) if (match := _AGE.search(sheet.names[place])) else 0
        by_age[days, names[place] in by_age[days, False]][names[place]] = cells.values(place)
    if not by_age:
        raise context.error(f"found no column of numbers among {listed(sheet.names)}.")
    ages = ", ".join(map(str, sorted({days for days, _ in by_age})))
    context.note(f"each time has the forecasts that were issued {ages} days before it.")
    if blank := sum(int(np.isnan(each).sum()) for columns in by_age.values() for each in columns.values()):
        context.note(f"{blank} cells are blank. An older forecast, where there is one, stands in for each.")
    labels = cells.places(), cells.members()
    return [
        RunTable(context, Moments(times, -days * DAY), Moments(times), columns, *labels, cells.unused, False)
        for (days, _), columns in by_age.items()
    ]
