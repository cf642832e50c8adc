"""The files of four weather services, whose clocks are known from their documentation."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from dfenv.data.clock import seconds
from dfenv.data.reading.containers import check_series
from dfenv.data.reading.context import HOUR, Context, Series
from dfenv.errors import InputError

HEAD_BYTES = 20_000


def is_weather_service(text: bytes) -> bool:
    return any(header.search(text, 0, HEAD_BYTES) for header, _ in _SERVICES.values())


def read_weather_service(text: bytes, context: Context) -> list[Series]:
    """Every measure in the file, in the service's own names and units."""
    service, match = next(
        (name, match)
        for name, (header, _) in _SERVICES.items()
        if (match := header.search(text, 0, HEAD_BYTES))
    )
    options = context.options
    if context.kind in ("meter", "prices") and not (options.pv_column or options.load_column):
        raise context.error(f"it is weather from {service}. Pass it with --weather.")
    context, body = replace(context, kind="weather"), text[match.start("names") :]
    check_series(body[: body.find(b"\n")].count(match["mark"]), context)
    if service == "PVGIS":  # a legend follows the table
        body = re.split(rb'\n(?="?[A-Za-z])', body, maxsplit=1)[0]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # for rows wider than the header
            table = pd.read_csv(
                io.BytesIO(body),
                sep=match["mark"].decode(),
                skipinitialspace=True,
                index_col=False,
                low_memory=False,
            )
        table = table.rename(columns=str.strip).dropna(how="all").dropna(how="all", axis=1)
        if len(table) < 2:
            raise context.error("too little data: it has fewer than two rows. Give a month or more.")
        timing, table = _SERVICES[service][1](table, text[: match.start("names")].decode(), context)
        columns = {name: _numbers(column) for name, column in table.items()}
    except (ValueError, KeyError, IndexError, TypeError, OverflowError, pd.errors.ParserWarning) as error:
        if isinstance(error, InputError):
            raise
        raise context.error(
            f"it is not a whole {service} file ({str(error).splitlines()[0][:80]}). Download it again, and "
            "do not save it from a spreadsheet."
        ) from error
    return [
        replace(timing, name=str(name), values=values)
        for name, values in columns.items()
        if not np.isnan(values).all()
    ]


def _numbers(column: pd.Series) -> np.ndarray:
    values = pd.to_numeric(column).to_numpy(float)
    return np.where(np.isin(values, (-999, -9999)) | np.isinf(values), np.nan, values)


def _stamps(cells: pd.Series | pd.DataFrame, spelling: str | None = None) -> np.ndarray:
    times = pd.DatetimeIndex(pd.to_datetime(cells, format=spelling))
    if times.hasnans:
        raise ValueError("a row has no time")
    return seconds(times)


def _timing(stamps: np.ndarray, context: Context, zone: str | None = "UTC", ends: bool = False) -> Series:
    return Series("", stamps, np.empty(0), context, ends=ends, zone=zone)


def _hour_starts(stamps: np.ndarray, context: Context) -> np.ndarray:
    """An hourly value is stamped with the moment within its hour at which the satellite looked."""
    if np.sum(np.abs(np.diff(stamps)) > 300 * 24 * HOUR) > 2:
        raise context.error(
            "it is a typical year, whose months come from different years, so it is not the weather that the "
            "meter saw. Download the time series of the meter's own years."
        )
    return stamps // HOUR * HOUR if np.median(np.diff(stamps)) == HOUR else stamps


def _pvgis(table: pd.DataFrame, _: str, context: Context) -> tuple[Series, pd.DataFrame]:
    stamps = _hour_starts(_stamps(table.iloc[:, 0], "%Y%m%d:%H%M"), context)
    return _timing(stamps, context), table.iloc[:, 1:].drop(columns="Int", errors="ignore")


def _nsrdb(table: pd.DataFrame, title: str, context: Context) -> tuple[Series, pd.DataFrame]:
    about = pd.read_csv(io.StringIO(title), sep=";" if "Source;" in title else ",", index_col=False).iloc[0]
    calendar = [name for name in ("Year", "Month", "Day", "Hour", "Minute") if name in table]
    stamps, ahead = _hour_starts(_stamps(table[calendar]), context), float(about["Time Zone"])
    if ahead and ahead == float(about.get("Local Time Zone", ahead)) and not context.options.timezone:
        # Its offset is not the site's zone, which has daylight saving.
        timing = _timing(stamps, context, "standard")
    else:
        timing = _timing(stamps - round(ahead * HOUR), context)
    return timing, table.drop(columns=calendar)


def _cams(table: pd.DataFrame, title: str, context: Context) -> tuple[Series, pd.DataFrame]:
    if re.search(r"(?i)time reference:\s*true solar", title):
        raise context.error("its times are true solar time. Download it with the time reference UT.")
    starts, ends = (
        _stamps(table.iloc[:, 0].astype(str).str.split("/").str[side], "ISO8601") for side in (0, 1)
    )
    return replace(_timing(starts, context), lengths=ends - starts), table.iloc[:, 1:]


def _dwd(table: pd.DataFrame, _: str, context: Context) -> tuple[Series, pd.DataFrame]:
    table = table.dropna(subset="MESS_DATUM")
    if (stations := table["STATIONS_ID"].nunique()) > 1:
        raise context.error(f"it holds {stations} stations. Give the file of one.")
    cells = table["MESS_DATUM"].astype(str).str.replace(r"\.0$|\D", "", regex=True)
    stamps, daily = _stamps(cells.str.ljust(12, "0"), "%Y%m%d%H%M"), len(cells.iloc[0]) == 8
    if np.median(np.diff(stamps)) == 600:  # these were kept in CET until 2000
        stamps = stamps - HOUR * (stamps < pd.Timestamp("2000-01-01").timestamp())
    kept = [
        name for name in table if not re.match("STATIONS_ID|MESS_DATUM|QN|QUALITAET|STRUKTUR|eor|.*_I$", name)
    ]
    return _timing(stamps, context, ends=not daily), table[kept]


_Parser = Callable[[pd.DataFrame, str, Context], tuple[Series, pd.DataFrame]]
_SERVICES: dict[str, tuple[re.Pattern[bytes], _Parser]] = {
    "PVGIS": (
        re.compile(rb'(?mi)^(?P<names>"?time(?:\(UTC\))?"?) *(?P<mark>[,;\t]).*\n[\s,;"]*\d{8}:\d{4}\b'),
        _pvgis,
    ),
    "NSRDB": (
        re.compile(rb"\ASource[,;]Location ID.*Time Zone.*\n.*\n(?P<names>Year)(?P<mark>[,;])Month"),
        _nsrdb,
    ),
    "CAMS": (re.compile(rb"(?m)^# ?(?P<names>Observation period)(?P<mark>[,;])"), _cams),
    "DWD": (re.compile(rb"\A\s*(?P<names>STATIONS_ID)(?P<mark>[,;]) *MESS_DATUM *[,;]"), _dwd),
}
