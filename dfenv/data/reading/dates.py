"""From cells of text to times, in any usual spelling."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, Context
from dfenv.data.reading.numbers import extract
from dfenv.data.reading.vocabulary import month_of, words

_MONTH = r"[^\W\d_]{3,10}"
_SPELLINGS = (
    r"\d{1,4}([-./]) ?\d{1,2}\1 ?\d{1,4}(?![\d,]\d)",  # 31.01.2023
    rf"(?<!:)\d{{1,2}}(?:st|nd|rd|th|er)?[-./ ]*(?:de )?{_MONTH}[-./, ]*(?:de )?\d{{2,4}}(?!\d)",  # 31-Jan-23
    rf"{_MONTH}\.? +\d{{1,2}}(?:st|nd|rd|th)?,? (?:[\d:]{{5,8}} (?:\w+ )?)?\d{{4}}",  # January 31, 2023
    rf"\d{{4}}[- ]{_MONTH}[- ]\d{{1,2}}",  # 2023 Jan 31
)
_DATE = re.compile(rf"(?<![\d.,])(?:{'|'.join(_SPELLINGS)})")
_COMPACT = r"(?:19|20|21)\d\d[01]\d[0-3]\d"
_COMPACT_CLOCK = r"[T _:-]?(?P<h>\d\d)(?::?(?P<n>\d\d))?(?::?\d\d)?(?P<z>Z|[+-]\d\d:?\d\d)?"
_COUNTED = re.compile(
    rf"{_COMPACT}(?:{_COMPACT_CLOCK})?|[12]\d{{9}}(?:\d{{3}}|\.\d+)?|[3-5]\d{{4}}(?:[.,]\d+)?"
)
_CLOCK = (
    r"(?i)^(?P<before>.*?(?:^|[^\d:+\-]|\s-))(?:(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])(?:\.? ?m\b\.?|\b))?"
    r"|(?P<bare>\d{1,2})\s*(?P<bare_half>[ap])\.?m\b\.?)\s*(?:uhr\s*)?(?P<zone>(?:utc|gmt)?\s?[+-]\d\d?(?::?\d\d)?$|[a-z]{1,4}\b)?(?P<after>.*)$"
)
_UNTIL = "-|–|—|to|until|bis|tot|t/m|à|a|al|alle|hasta|till?|do"
_TIGHT_RANGE = r"^(?P<start>(?:.*[^T\d:])?\d\d?:\d\d)-(?P<end>\d\d?:\d\d)$"
_RANGES = (
    rf"(?i)^(?P<start>.*\d[:h.]\d\d.*?)(?:\s+(?:{_UNTIL})\s+|\s*[–—]\s*)(?P<end>.*\d[:h.]\d\d.*)$",
    _TIGHT_RANGE,
    r"^(?P<start>\d{4}-\d\d-\d\d[T ]\d\d:\d\d[^/]*?)\s*(?:/|--)\s*(?P<end>.*\d\d:\d\d.*)$",  # ISO 8601
    r"^(?P<start>.*\d:\d\d)-(?P<end>\d{1,4}[-./]\d\d?[-./]\d{1,4}[T ]\d\d?:\d\d.*)$",
)
_DURATION = r"^(?P<start>.*)/PT(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?$"
# Ê is how a no-break space in Mac Roman reads in Windows-1252.
_HOURS = (
    r"(?i)^(?P<date>.*\d\d[ ,T]+(?:[a-z]{1,8}\.? )?|[^\d]*)"
    r"(?P<start>\d\d?)h?[\s\xa0Ê]*[-–][\s\xa0Ê]*(?P<end>\d\d?) ?(?:h|uhr)?$"
)
_TIME_OF_DAY = re.compile(
    r"(?i)(?!utc|gmt)(?:[^\W\d_]{1,8}\.?:? ){0,3}\d\d?(?:[ab]?[:h]\d\d|\s*[ap]m|\s*uhr)"
)
_ZONES: dict[str, float] = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_ZONES |= {
    "aest": 10,
    "aedt": 11,
    "acst": 9.5,
    "acdt": 10.5,
    "awst": 8,
    "nzst": 12,
    "nzdt": 13,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


class Times(NamedTuple):
    """For each cell; NaN where it does not say."""

    days: np.ndarray
    """Since 1970."""
    seconds: np.ndarray
    """Since midnight."""
    offsets: np.ndarray
    lengths: np.ndarray
    """Where cells are ranges."""


def looks_like_date(cell: str, *neighbours: list[str]) -> bool:
    """Whether a row's `cell` is a date; or a year, with its month and day among the pairs of `neighbours`."""
    if re.fullmatch(r"(?:19|20)\d\d", cell):
        return any(
            len(pair) == 2 and all(re.fullmatch(r"[0-3]?\d", each) for each in pair) for pair in neighbours
        )
    cell = cell.partition(" (")[0] if cell.endswith("Time)") else cell  # the zone's name, from JavaScript
    return bool(
        len(cell) < 90
        and ((_DATE.search(cell) and len(re.findall(r"[^\W\d_]{4,}", cell)) < 4) or _COUNTED.fullmatch(cell))
    )


def is_spelt_date(cell: str) -> bool:
    """Whether it is a date, and no number that may stand for one."""
    return looks_like_date(cell) and bool(_DATE.search(cell))


def kind_of(column: pd.Series) -> str | None:
    """What most cells hold: a "date", a "clock" time alone, or a "count" that may stand for a date."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return "date"
    sample = [cell.strip(" =\"'") for cell in column.iloc[:: max(len(column) // 40, 1)].dropna().astype(str)]
    sample = [cell.removesuffix(".0") for cell in sample if cell]
    tests: dict[str, Callable[[str], object]] = {
        "date": _DATE.search,
        "clock": lambda cell: _TIME_OF_DAY.match(cell) or _is_hour_range(cell),
        "count": _COUNTED.fullmatch,
    }
    return next(
        (kind for kind, test in tests.items() if 2 * sum(bool(test(cell)) for cell in sample) > len(sample)),
        None,
    )


def _is_hour_range(cell: str) -> bool:
    """Whether it is an hour written as "00 - 01"."""
    match = re.match(_HOURS, cell) if len(cell) < 60 else None
    return bool(match and int(match["start"]) < 24 and (int(match["end"]) - int(match["start"])) % 24 == 1)


def read_times(column: pd.Series, name: str, context: Context) -> Times:
    """The dates and times in a column. Each distinct cell is read once."""
    if pd.api.types.is_datetime64_any_dtype(column):
        stamps = pd.DatetimeIndex(column)
        local = np.round((stamps.tz_localize(None) - pd.Timestamp(0)).total_seconds().to_numpy())
        utc = (
            np.round((stamps - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()) if stamps.tz else np.nan
        )
        return Times(local // DAY, local % DAY, local - utc, np.full(len(local), np.nan))
    codes, distinct = pd.factorize(column.astype("string[pyarrow]").fillna(""))
    cells = (
        pd.Series(distinct, dtype="string[pyarrow]")
        .str.replace(r"[\x{a0}\x{202f}]", " ", regex=True)
        .str.strip(" =\"'")
    )
    if kind_of(cells) == "count":
        cells = _spelled_out(cells)
    cells, sample = _plainly(cells), cells.head(500)
    if sample.str.contains("/PT", regex=False).any():
        parts = extract(cells, _DURATION).fillna("")
        hours, minutes = (
            parts[name].replace("", "0").astype(float).to_numpy() for name in ("hours", "minutes")
        )
        times = _read(parts["start"], name, context)._replace(lengths=hours * HOUR + minutes * 60)
        return Times(*(part[codes] for part in times))
    for pattern in _RANGES:
        ranges = extract(cells.head(500), pattern)
        # "01:00-05:00" may also be a time with its offset, but then the second part does not vary.
        if ranges["end"].notna().mean() > 0.5 and (
            pattern is not _TIGHT_RANGE or ranges["end"].nunique() > 2
        ):
            ranges = extract(cells, pattern).fillna("")
            start, end = (_read(ranges[part], name, context) for part in ("start", "end"))
            start = start._replace(offsets=np.where(np.isnan(start.offsets), end.offsets, start.offsets))
            return Times(*(part[codes] for part in start._replace(lengths=lengths_between(start, end))))
    return Times(*(part[codes] for part in _read(cells, name, context)))


def formatted_times(columns: list[pd.Series], name: str, context: Context) -> Times:
    """By the option `time_format`, from the columns' cells with a space between them."""
    spelling, texts = str(context.options.time_format), [each.astype(str).str.strip() for each in columns]
    codes, cells = pd.factorize(
        texts[0].str.cat(texts[1:], sep=" ", na_rep="") if texts[1:] else texts[0].fillna("")
    )
    rows = np.full((len(cells), 4), np.nan)
    for row, cell in zip(rows, cells, strict=True):
        for text, later in ((cell, 0), (re.sub(r"(?<![\d:.])24(?=[:.h]?00|$)", "00", cell), DAY)):
            with suppress(ValueError, re.error):
                moment = dt.datetime.strptime(text, spelling)
                ahead, wall = moment.utcoffset(), moment.replace(tzinfo=None) - dt.datetime(1970, 1, 1)
                row[:3] = wall.days, wall.seconds + later, np.nan if ahead is None else ahead.total_seconds()
                break
    if np.isnan(rows[codes, 0]).mean() > 0.5 or not re.search("%[Yyxc]|%G", spelling):
        raise context.error(
            f'in "{name}", times such as "{cells[len(cells) // 2]}" do not fit "{spelling}". Give a year, a '
            "month "
            "and a day, with Python's codes: %Y, %m, %d, %H, %M, %S, %z, %j, %b, %I and %p."
        )
    return Times(*rows[codes].T)


def _plainly(cells: pd.Series) -> pd.Series:
    """The cells with hours alone given their minutes, and without what follows an offset."""
    sample = cells.iloc[:: max(len(cells) // 40, 1)].tolist()
    if 2 * sum(map(_is_hour_range, sample)) > len(sample):
        parts = extract(cells, _HOURS)
        return (parts["date"] + parts["start"] + ":00 - " + parts["end"] + ":00").fillna(cells)
    for pattern, plain in (
        (r"(:\d\d(?:\.\d+)? ?(?:GMT|UTC)?[+-]\d\d:?\d\d) ?(?:\(.*\)|\[.*\]|[A-Z]{3,4})$", r"\1"),
        (r"(?i)(^|[^\d:.])(\d\d?) ?uhr", r"\1\2:00"),
    ):
        if any(re.search(pattern, cell) for cell in sample):
            cells = cells.str.replace(pattern, plain, regex=True)
    # German files write the repeated hour as 2A:00 and 2B:00.
    if cells.str.contains("2B:", regex=False).any():
        cells = cells.str.replace(r"2[AB]:", "2:", regex=True)
    return cells


def lengths_between(start: Times, end: Times) -> np.ndarray:
    """The seconds from each start to its end, to the minute; an end of 00:59 stands for 01:00."""
    days = np.where(np.isnan(end.days - start.days), end.seconds <= start.seconds, end.days - start.days)
    lengths = days * DAY + end.seconds - start.seconds - np.nan_to_num(end.offsets - start.offsets)
    return np.asarray(np.ceil(lengths / 60) * 60 + 60 * (np.ceil(lengths / 60) % 5 == 4) * (lengths > 240))


def _spelled_out(cells: pd.Series) -> pd.Series:
    """Dates that are written as one number: 202301311500, Unix time, or Excel's days."""
    if (
        cells.str.match(_COMPACT + r"(?:\D|$|\d\d(?:\d\d){0,2}(?:$|[Z:+-]))").mean() > 0.5
        and not cells.str.fullmatch(r"1\d{9}.*").any()
    ):
        parts = extract(cells, rf"^(?P<y>\d{{4}})(?P<m>\d\d)(?P<d>\d\d)(?:{_COMPACT_CLOCK})?").fillna("")
        clock = (" " + parts["h"] + ":" + parts["n"].replace("", "00") + parts["z"]).where(
            parts["h"] != "", ""
        )
        return parts["y"] + "-" + parts["m"] + "-" + parts["d"] + clock
    count = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
    unix = count.median() > 1e6
    seconds = (count / (1000 if count.median() > 1e11 else 1) if unix else (count - 25569) * DAY).round()
    times = pd.to_datetime(seconds.where(seconds.between(0, 4e9)), unit="s")
    return (times.dt.strftime("%Y-%m-%d %H:%M:%S") + "Z" * bool(unix)).astype("string[pyarrow]").fillna("")


def _read(cells: pd.Series, name: str, context: Context) -> Times:
    if not cells.head(200).str.contains(r"\d[:h]\d\d").any():  # as in "31.1.2023 klo 15.00", or "1500"
        cells = cells.str.replace(
            r"(\d{2,4}[ T,]+(?:[a-zA-Z]{2,3}\.? )?\d\d?)\.(\d\d)(?:\.\d\d)?$", r"\1:\2", regex=True
        )
        cells = cells.str.replace(
            r"(\d[-./]\d{1,4}[ T]+[012]\d)([0-5]\d)(?:[0-5]\d)?(Z?)$", r"\1:\2\3", regex=True
        )
    parts = extract(cells, _CLOCK)
    dates = (parts["before"] + " " + parts["after"]).fillna(cells)
    parts = parts.fillna("")

    def number(text: pd.Series) -> np.ndarray:
        codes, distinct = pd.factorize(text)
        return np.array([float(each.replace(",", ".") or "nan") for each in distinct])[codes]

    hours = number(parts["hour"] + parts["bare"])
    half = (parts["half"] + parts["bare_half"]).str.lower().to_numpy(str)
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    minutes = np.nan_to_num(number(parts["minute"]))
    seconds = hours * HOUR + minutes * 60 + np.round(np.nan_to_num(number(parts["second"])))
    codes, zones = pd.factorize(parts["zone"].str.lower())
    offsets = np.array([offset_of(zone) for zone in zones])[codes]
    codes, distinct = pd.factorize(dates)
    days = _days(list(distinct), name, context)[codes]
    impossible = (seconds > DAY) | (minutes > 59)
    return Times(
        np.where(impossible, np.nan, days),
        np.where(impossible, np.nan, seconds),
        offsets,
        np.full(len(cells), np.nan),
    )


def offset_of(zone: str) -> float:
    """The seconds ahead of UTC of "+01:00" or "cet", or else NaN."""
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        return (int(match[2]) * HOUR + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
    return _ZONES.get(zone, np.nan) * HOUR


def _days(texts: list[str], name: str, context: Context) -> np.ndarray:
    """The day of each text. Which number is the day follows from all of them together."""
    fields = [_fields(text) for text in texts]
    orders = [context.options.date_order] if context.options.date_order else list(_ORDERS)
    readings = {order: np.array([_day(*each, order) for each in fields], float) for order in orders}

    def flaws(order: str) -> tuple[int, float]:
        days = np.unique(readings[order][~np.isnan(readings[order])])
        return int(np.isnan(readings[order]).sum()), float(np.sum(np.diff(days) > 1))

    best = min(orders, key=flaws)
    rivals = [
        order
        for order in orders
        if flaws(order) == flaws(best) and not np.array_equal(readings[order], readings[best], equal_nan=True)
    ]
    example = next(
        (
            text.strip()
            for text, (numbers, named) in zip(texts, fields, strict=True)
            if len(numbers) == 3 and len(numbers[0]) < 4
        ),
        None,
    )
    if rivals and example and "." not in example:
        flags = context.flag("date_order", best, *rivals)
        raise context.error(
            f'in "{name}", dates such as {example} can be read in more than one way. Pass {flags}.'
        )
    if example and not context.options.date_order:
        first = {"dmy": "day", "mdy": "month", "ymd": "year"}[best]
        context.note(f"dates have the {first} first. To change: {context.flag('date_order', 'ORDER')}.")
    return readings[best]


def _fields(text: str) -> tuple[list[str], int | None]:
    """A date's numbers, and its month if that is a word."""
    tokens = words(re.sub(r"\(.*\)|\[.*\]", "", text)).split()
    numbers = [token for token in tokens if token.isdigit()]
    # The last such word, as "mardi" and "martes" are weekdays.
    months = [month for token in tokens if len(token) > 2 and (month := month_of(token))]
    return numbers, months[-1] if months and len(numbers) == 2 else None


def _day(numbers: list[str], month: int | None, order: str) -> float:
    try:
        if month:
            year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        else:
            year, named, day = (numbers[place] for place in _ORDERS["ymd" if len(numbers[0]) == 4 else order])
            month = int(named) if len(numbers) == 3 else 0
        century = 0 if len(year) == 4 else {2: 2000 if int(year) < 70 else 1900}[len(year)]
        return (dt.date(century + int(year), month, int(day)) - dt.date(1970, 1, 1)).days
    except (IndexError, KeyError, ValueError, OverflowError):
        return np.nan
