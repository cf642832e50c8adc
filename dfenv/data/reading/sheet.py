"""From text to named columns: the separator, title rows, header, unit row and footer."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from dfenv.data.reading.context import Context
from dfenv.data.reading.dates import is_spelt_date, looks_like_date
from dfenv.data.reading.naming import kept
from dfenv.data.reading.vocabulary import is_unit_label

SAMPLE_BYTES, SAMPLE_ROWS = 200_000, 120
_SEPARATORS = (";", "\t", ",", "|")


@dataclass(frozen=True)
class Sheet:
    """Named columns: of text, or of the types that a Parquet file or a DataFrame gave."""

    names: list[str]
    columns: list[pd.Series]
    context: Context
    title: str = ""
    separator: str = ","

    def without_ignored(self) -> "Sheet":
        places = kept(self.names, self.context)
        return replace(self, names=[self.names[p] for p in places], columns=[self.columns[p] for p in places])


def from_frame(frame: pd.DataFrame, context: Context) -> Sheet:
    if _has_times_across([str(name) for name in frame.columns], context):
        return from_text(frame.to_csv(index=not isinstance(frame.index, pd.RangeIndex)).encode(), context)
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
        names = [name or "time" for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.reset_index(drop=True).items():
        typed = pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column)
        columns.append(column if typed else column.astype("string[pyarrow]").fillna(""))
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    return Sheet([name.strip() for name in names], columns, context)


def from_text(text: bytes, context: Context) -> Sheet:
    if b"\r" in text[:SAMPLE_BYTES] and b"\n" not in text[:SAMPLE_BYTES]:
        text = text.replace(b"\r", b"\n")
    given = context.options.separator
    separators = (
        _SEPARATORS if given is None else [{"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)]
    )
    try:
        text, context = _upright(text, separators, context)
        sample = text[:SAMPLE_BYTES]
        lines = (sample if len(text) <= SAMPLE_BYTES else sample.rpartition(b"\n")[0]).split(b"\n")[
            :SAMPLE_ROWS
        ]
        candidates = {each: _rows(lines, each) for each in separators}
        found = {each: _body(rows) for each, rows in candidates.items()}
        described = context.options.time_format or (context.options.time_column and not any(found.values()))
        found = (
            {each: _plain_body(rows, context) for each, rows in candidates.items()} if described else found
        )
        if not (usable := [each for each in separators if found[each]]):
            raise context.error(
                "found no rows with a date and a value. Each row needs its year, month and day. Name the "
                "columns "
                f"that make up its time with {context.flags('time_column', 'NAME')}, and give their spelling "
                "as "
                f"in {context.flag('time_format', '%d.%m.%Y %H:%M')}. For times across the header, pass "
                f"{context.flag('transpose', 'true')}; for an unusual separator, "
                f"{context.flag('separator', 'CHARACTER')}. If it has no dates, add a column of dates and "
                "times."
            )
        # A decimal comma splits rows too, but not the header.
        separator = max(usable, key=lambda each: _header_fits(candidates[each], *found[each][:2]))  # type: ignore[index]
        rows, (first, width, _) = candidates[separator], found[separator]  # type: ignore[misc]
        if context.options.header_row:
            header = min(context.options.header_row, len(rows)) - 1
            first = max(first, header + 1)
            names, title_rows = rows[header][1], rows[:header]
        else:
            names, title_rows = _header(rows[:first], width)
        start = sum(len(line) + 1 for line in lines[: rows[first][0]]) if first < len(rows) else len(text)
        columns = _columns(text, start, separator, context)
    except (csv.Error, TypeError) as error:
        raise context.error(f"it is not a table that can be read ({error}).") from error
    named = len(names) - next((place for place, name in enumerate(reversed(names)) if name), len(names))
    if named and any(
        column.str.len().gt(0).mean() > 0.5 and column.str.fullmatch(r"\d*").all()
        for column in columns[named:]
    ):
        raise context.error(
            f'rows have more fields than the header\'s {named}. Is "{separator}" also the decimal mark? '
            "Export it with another separator, or with quotes."
        )
    names = [
        name or f"column {place + 1}"
        for place, name in enumerate((names + [""] * len(columns))[: len(columns)])
    ]
    return Sheet(
        names, columns, context, " ".join(cell for _, row in title_rows for cell in row if cell), separator
    )


Rows = list[tuple[int, list[str]]]
"""Each with the line on which it begins."""


def _has_times_across(cells: list[str], context: Context) -> bool:
    if (told := context.options.transpose) is not None:
        return told and len(cells) > 2
    sample = cells[:40]
    return len(set(filter(is_spelt_date, sample))) > max(len(sample) / 2, 5) and 4 * len(set(cells)) > len(
        cells
    )


def _upright(text: bytes, separators: Sequence[str], context: Context) -> tuple[bytes, Context]:
    """The text with a row for each time, if its header has a column for each."""
    lines, told = text[: 20 * SAMPLE_BYTES].split(b"\n", SAMPLE_ROWS)[:-1], context.options.header_row
    for number, line in list(enumerate(lines))[told - 1 : told] if told else enumerate(lines[:20]):
        separator = max(separators, key=lambda each: line.count(each.encode()))
        if line.count(separator.encode()) < 2 or not _has_times_across(
            _rows([line], separator)[0][1], context
        ):
            continue
        header, *rows = [row for _, row in _rows(text.split(b"\n")[number:], separator) if any(row)]
        if not rows or (context.options.transpose is None and _has_times_across(rows[0], context)):
            break
        first = next((place for place, cell in enumerate(header) if re.search(r"\d", cell)), 0)
        names = [" ".join(row[:first]).strip() or f"row {place + 1}" for place, row in enumerate(rows)]
        columns = zip_longest(*(row[first:] for row in (header, *rows)), fillvalue="")
        csv.writer(turned := io.StringIO(), delimiter=separator).writerows([["time", *names], *columns])
        context.note("its times run across the header, so it is transposed.")
        options = context.options.model_copy(update={"header_row": None})
        return b"\n".join([*lines[:number], turned.getvalue().encode()]), replace(context, options=options)
    return text, context


def _plain_body(rows: Rows, context: Context) -> tuple[int, int, int] | None:
    """As `_body`, where options describe the times: from the first row of the usual width with a number."""
    numeric = [
        (index, len(row))
        for index, (_, row) in enumerate(rows)
        if len(row) > 1 and any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in row)
    ]
    if not numeric:
        return None
    width = Counter(width for _, width in numeric).most_common(1)[0][0]
    own = [index for index, each in numeric if each == width]
    named = [index for index in own[:3] if set(context.options.time_column) & set(rows[index][1])]
    return (named[-1] + 1 if named else own[0]), width, 0


def _rows(lines: list[bytes], separator: str) -> Rows:
    reader = csv.reader(
        (line.decode(errors="replace").rstrip("\r") + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
    )
    rows, line = [], 0
    for row in reader:
        rows.append((line, [" ".join(cell.split()) for cell in row]))
        line = reader.line_num
    return rows


def _body(rows: Rows) -> tuple[int, int, int] | None:
    """The first row of data, the width of such rows, and the place of their date."""

    def shape(row: list[str]) -> tuple[int, int] | None:
        dated = next(
            (
                place
                for place, cell in enumerate(row)
                if looks_like_date(cell, row[place + 1 : place + 3], row[:place] * (place == 2))
            ),
            None,
        )
        return None if dated is None or len(row) < 2 else (len(row), dated)

    shapes = [shape(row) for _, row in rows]
    if not (common := Counter(filter(None, shapes)).most_common(1)):
        return None
    width, place = common[0][0]
    # Beside a shorter block on their left, the first rows have another date before this one.
    shapes = [
        (width, place) if each and each[0] == width and looks_like_date(row[place]) else each
        for each, (_, row) in zip(shapes, rows, strict=True)
    ]
    filled = [index for index, (_, row) in enumerate(rows) if any(row)]
    for index, following in zip(filled, [*filled[1:], filled[-1]], strict=True):
        # A title row may hold a date too, but the header then follows it.
        headed = index > 0 and len(rows[index - 1][1]) == width and _is_header(rows[index - 1][1], width)
        if all(each and each[1] == place for each in (shapes[index], shapes[following])) and (
            headed or _has_digits(rows[index : index + 50], place)
        ):
            headers = [
                later
                for later in filled
                if index < later < index + 12 and not shapes[later] and _is_header(rows[later][1], width)
            ]
            if (
                not headers
                or any(_is_header(row, width) and row == rows[headers[0]][1] for _, row in rows[:index])
                or headers[0] == filled[-1]
                or not any(shapes[headers[0] :])
            ):
                return index, width, place
    return None


def _has_digits(rows: Rows, date_place: int) -> bool:
    return any(
        re.search(r"\d", cell) for _, row in rows for place, cell in enumerate(row) if place != date_place
    )


def _is_header(row: list[str], width: int) -> bool:
    return sum(bool(re.search(r"[^\W\d_]", cell)) for cell in row) >= max(2, width // 2 + 1)


def _header_fits(rows: Rows, first: int, width: int) -> tuple[bool, bool]:
    above = [len(row) for _, row in rows[:first] if any(row)][-1:]
    return above == [width], bool(above) and above[0] > 1


def _header(above: Rows, width: int) -> tuple[list[str], Rows]:
    """The columns' names from the rows above the data, and the rows that are only titles."""
    rows = [(line, row) for line, row in above if any(cell.strip("-=_") for cell in row)]
    while (
        rows
        and sum(map(bool, rows[-1][1])) < 2
        and not any(rows[-1][1][1:])
        and any(_is_header(row, width) for _, row in rows)
    ):
        rows.pop()  # a remark between the header and the data
    if not rows or (sum(map(bool, rows[-1][1])) < 2 and not any(rows[-1][1][1:])):
        return [], rows
    names = rows.pop()[1]
    for _ in range(2):
        cells = [cell for cell in names[1:] if cell]
        units_only = 2 * sum(map(is_unit_label, cells)) > len(cells)
        if not rows or not any(upper := rows[-1][1][1:]) or abs(len(upper) + 1 - len(names)) > 1:
            break
        if (
            rows[-1][1][0]
            and names[0]
            and not (
                units_only and (is_unit_label(names[0]) or not re.search(r"(?i)time|dat|zeit", names[0]))
            )
        ):
            break
        upper = rows.pop()[1]
        names = [
            f"{high} {low}".strip()
            for high, low in zip(upper + [""] * len(names), names + [""] * len(upper), strict=False)
        ]
    return [name.removeprefix("#").strip() for name in names], rows


def _columns(text: bytes, start: int, separator: str, context: Context) -> list[pd.Series]:
    body = memoryview(text)[start:]
    first_line = bytes(body[:SAMPLE_BYTES]).partition(b"\n")[0].decode(errors="replace").rstrip("\r")
    names = [str(place) for place in range(len(next(csv.reader([first_line], delimiter=separator), [])))]
    try:
        if f'{separator} "' in first_line:
            raise pyarrow.ArrowInvalid  # Arrow knows quotes only straight after a separator
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
        return [pd.Series(pd.arrays.ArrowStringArray(column)) for column in table.columns]
    except pyarrow.ArrowInvalid:  # rows of several widths
        stream = io.StringIO(bytes(body).decode(), newline="")
        rows = [row for row in csv.reader(stream, delimiter=separator, skipinitialspace=True) if row]
    if (
        len(rows) > 1
        and not text.endswith(b"\n")
        and len(rows[-1]) < len(rows[-2])
        and re.match(r"\W*\d", rows[-1][0])
    ):
        context.note(f"the file is cut short: left out its last line, {separator.join(rows.pop())[:60]!r}.")
    width = int(np.percentile([len(row) for row in rows], 99.9, method="higher")) if rows else 0
    cells = zip(*((row + [""] * width)[:width] for row in rows), strict=True)
    return [pd.Series(column, dtype="string[pyarrow]") for column in cells]
