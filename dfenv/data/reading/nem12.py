"""NEM12, the Australian standard for interval meter data."""

import csv
import datetime as dt
import re

import numpy as np

from dfenv.data.reading.context import DAY, Context, Series, listed

_CHANNELS = {"E": "import", "B": "export"}


def is_nem12(text: bytes) -> bool:
    return bool(re.match(rb'\s*"?(?:100"?[,;\t]"?NEM12|200"?[,;\t].*\n\s*"?300"?[,;\t])', text[:1000]))


def read_nem12(text: bytes, context: Context) -> list[Series]:
    """The active import and export channels. Times are market time, which has no daylight saving."""
    lines = text.decode().splitlines()
    separator = next(letter for letter in text.decode()[:1000] if letter in ",;\t")
    days: dict[tuple[str, str, str], dict[int, np.ndarray]] = {}
    channel, minutes, latest, ended = None, 0, np.empty(0), False
    for number, row in enumerate(csv.reader(lines, delimiter=separator), start=1):
        kind = row[0].strip() if row else ""
        try:
            if kind == "200":
                channel, minutes = (row[1].strip(), row[4].strip().upper(), row[7].strip()), int(row[8])
            elif kind == "300":
                day = (dt.datetime.strptime(row[1].strip(), "%Y%m%d") - dt.datetime(1970, 1, 1)).days
                latest = np.array(
                    [float(cell.replace(",", ".") or "nan") for cell in row[2 : 2 + 1440 // minutes]]
                )
                if row[2 + 1440 // minutes].strip() == "N":
                    latest[:] = np.nan
                if channel and channel[1][:1] in _CHANNELS:
                    days.setdefault(channel, {})[day] = latest  # a later block corrects an earlier one
            elif kind == "400" and row[3].strip() == "N":
                latest[int(row[1]) - 1 : int(row[2])] = np.nan
        except (IndexError, ValueError, ZeroDivisionError) as error:
            raise context.error(
                f"line {number} is not a whole NEM12 record. Download the file again."
            ) from error
        ended = ended or kind == "900"
    if not ended:
        context.note("the closing record 900 is missing, so the file may be cut short.")

    meters, wanted = sorted({meter for meter, _, _ in days}), context.options.home
    chosen = [meter for meter in meters if not wanted or meter in wanted or "all" in wanted]
    if not chosen or (len(chosen) > 1 and not wanted):
        raise context.error(
            f"it has active energy for {len(meters)} meters: {listed(meters)}. Choose with "
            f"{context.flag('home', 'NMI')}."
        )
    found = []
    for (meter, suffix, unit), by_day in days.items():
        if meter in chosen:
            lengths = np.concatenate([np.full(len(values), DAY // len(values)) for values in by_day.values()])
            stamps = np.concatenate(
                [day * DAY + np.arange(0, DAY, DAY // len(values)) for day, values in by_day.items()]
            )
            # Further channels of a kind are controlled loads or other circuits, which may come and go.
            circuit = "general" if suffix[1:] == "1" else "controlled"
            name = f"{_CHANNELS[suffix[0]]} {meter} {suffix} {circuit} {unit}"
            found.append(
                Series(
                    name,
                    stamps,
                    np.concatenate(list(by_day.values())),
                    context,
                    lengths=lengths,
                    ends=False,
                    zone="standard",
                )
            )
    return found
