"""From a file to the tables in it: archives, workbooks, Parquet and encodings."""

import codecs
import csv
import datetime as dt
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from dfenv.data.reading.context import Context, listed
from dfenv.errors import InputError

MOST_BYTES = 512 * 2**20
"""On disk, and unpacked. A year of Ausgrid's 300 homes has 60 MB."""
MOST_CELLS = 10**8
MOST_MEMBERS = 5000
MOST_SERIES = 500
_DESCRIPTIVE = re.compile(r"(?i)read_?me|licen[cs]e|liesmich|lisez|leesmij|metadat(?:a|en)|beschreibung")
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file (.xls). Save it as .xlsx or .csv",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\xfd7zXZ": "packed with xz. Unpack it first",
    b"BZh9": "packed with bzip2. Unpack it first",
    b"\x89HDF": "HDF5 or NetCDF. Write it as CSV or Parquet",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Content = tuple[Context, bytes | pd.DataFrame]
"""UTF-8 text, or a table that has its types already."""


class _NoTableError(InputError):
    """For a file that is empty or no text. In an archive, it may lie beside the data."""


def contents(path: Path, context: Context) -> Iterator[Content]:
    """Every table in the file. What it is follows from its first bytes, not from its name."""
    context = context.at(path.name)
    check_size(path, context)
    yield from _unpack(path.read_bytes(), context, [MOST_BYTES], 0)


def check_size(path: Path, context: Context) -> None:
    context = context.at(str(path))
    if path.is_dir():
        raise context.error(
            "it is a folder. Name each of the site's files; or, with a file for each home, pass --meters for "
            "their sum, "
            "or run dfenv sweep --site for one after another."
        )
    try:
        with path.open("rb") as file:
            size = file.seek(0, io.SEEK_END)
    except OSError as error:
        raise context.error(f"{error.strerror}.") from error
    if size > MOST_BYTES:
        raise _too_large(context, "is larger than")


def check_series(count: int, context: Context) -> None:
    if count > MOST_SERIES:
        raise context.error(f"it holds more than the limit of {MOST_SERIES} series. Export fewer.")


def _too_large(context: Context, verb: str) -> Exception:
    return context.error(
        f"it {verb} the limit of {MOST_BYTES // 2**20} MB. Split it, or export fewer columns."
    )


def _unpack(raw: bytes, context: Context, budget: list[int], depth: int) -> Iterator[Content]:
    if depth > 3:
        raise context.error("archives lie too deep inside each other. Unpack it first.")
    try:
        if raw.startswith(b"\x1f\x8b"):
            claimed = int.from_bytes(raw[-4:], "little")  # meaningless if the file is cut short
            inner = (
                b""
                if budget[0] < claimed <= 1032 * len(raw)
                else gzip.GzipFile(fileobj=io.BytesIO(raw)).read(budget[0] + 1)
            )
            _spend(len(inner) or claimed, budget, context)
            yield from _unpack(inner, context, budget, depth + 1)
        elif raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from _archive(raw, context, budget, depth)
        elif raw.startswith(b"PAR1"):
            yield context, _parquet(raw, context)
        elif what := next((what for mark, what in _UNREAD.items() if raw.startswith(mark)), None):
            raise context.error(f"it is {what}.")
        elif raw[257:262] == b"ustar":
            raise context.error("it is a tar archive. Unpack it first.")
        else:
            yield context, _text(raw, context)
    except (
        zipfile.BadZipFile,
        gzip.BadGzipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        NotImplementedError,
    ) as error:
        raise context.error(
            f"the archive is damaged, cut short or encrypted ({error}). Download it again."
        ) from error


def _spend(size: int, budget: list[int], context: Context) -> None:
    budget[0] -= size
    if budget[0] < 0:
        raise _too_large(context, "unpacks to more than")


def _archive(raw: bytes, context: Context, budget: list[int], depth: int) -> Iterator[Content]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        entries = archive.infolist()
        if len(entries) > MOST_MEMBERS:
            raise context.error(f"it holds more than the limit of {MOST_MEMBERS} files.")
        _spend(sum(entry.file_size for entry in entries), budget, context)
        if "xl/workbook.xml" in archive.namelist():
            yield context, _workbook(raw, context)
            return
        if {"mimetype", "content.xml"} <= set(archive.namelist()):
            raise context.error("it is an OpenDocument file (.ods). Save it as .xlsx or .csv.")
        if "xl/workbook.bin" in archive.namelist():
            raise context.error("it is a binary Excel file (.xlsb). Save it as .xlsx or .csv.")
        found, left_out = False, []
        for entry in entries:
            path = PurePosixPath(entry.filename)
            if entry.is_dir() or any(part.startswith((".", "__MACOSX")) for part in path.parts):
                continue
            if _DESCRIPTIVE.match(path.name) or path.suffix.lower() in (".docx", ".odt"):
                left_out.append(path.name)
                continue
            try:
                yield from _unpack(
                    archive.read(entry), context.at(f"{context.place}/{path.name}"), budget, depth + 1
                )
                found = True
            except _NoTableError:
                # A table that is damaged must not pass for a picture.
                if entry.file_size > 100 and path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
                    raise
                left_out.append(path.name)
        if not found:
            raise _NoTableError(
                f"{context.place}: the archive holds no "
                f"table{', only ' * bool(left_out)}{listed(left_out, 5)}. "
                "Export it again, as CSV, xlsx or Parquet."
            )
        if left_out:
            context.note(f"left out {listed(left_out, 5)}: empty, or no tables.")


def _parquet(raw: bytes, context: Context) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        about = file.metadata
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        flat = [each.name for each in file.schema_arrow if not pyarrow.types.is_nested(each.type)]
        table = (
            None
            if unpacked > MOST_BYTES or about.num_rows * about.num_columns > MOST_CELLS
            else file.read(flat, use_pandas_metadata=True).to_pandas()
        )
    except Exception as error:  # Arrow's own, or any from the description that pandas stores
        raise context.error("the Parquet file is damaged or cut short. Write it again.") from error
    if table is None:
        raise _too_large(context, "unpacks to more than")
    if nested := [name for name in file.schema_arrow.names if name not in flat]:
        context.note(f"left out {listed(nested)}, whose cells hold lists.")
    return table


def _workbook(raw: bytes, context: Context) -> bytes:
    """The chosen sheet, or else the longest, as tab-separated text."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            wanted = context.options.sheet
            texts = {
                sheet.title: _sheet_text(sheet) for sheet in book.worksheets if wanted in (None, sheet.title)
            }
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise context.error(f"the workbook cannot be read ({error}). Save it again, or as CSV.") from error
    if not texts:
        raise context.error(f'there is no sheet "{wanted}" among {listed(book.sheetnames)}.')
    title = max(texts, key=lambda name: texts[name].count("\n"))
    if len(texts) > 1:
        context.note(
            f'read the longest sheet, "{title}", of {listed(list(texts))}. To change: '
            f"{context.flag('sheet', 'NAME')}."
        )
    return texts[title].encode()


def _sheet_text(sheet: Any) -> str:
    def text(cell: Any) -> Any:
        if isinstance(cell, dt.datetime):  # Excel's times are binary fractions of a day
            return (cell + dt.timedelta(seconds=0.5)).strftime("%Y-%m-%d %H:%M:%S")
        if isinstance(cell, dt.timedelta):
            return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
        return cell

    sheet.reset_dimensions()
    out = io.StringIO()
    rows = (
        map(text, row) for row in sheet.iter_rows(values_only=True) if any(cell is not None for cell in row)
    )
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows)
    return out.getvalue()


def _is_binary(head: bytes) -> bool:
    return sum(byte < 9 or 13 < byte < 26 for byte in head) > len(head) // 100


def _text(raw: bytes, context: Context) -> bytes:
    encoding = context.options.encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding or not (raw.isascii() or head.startswith(b"%PDF") or _is_binary(head)):
        try:
            raw = unicodedata.normalize("NFKC", raw.decode(encoding or "utf-8")).lstrip("\ufeff").encode()
        except (UnicodeError, LookupError) as error:
            if encoding:
                raise context.error(
                    f"it is not whole {encoding} text. Name its encoding, as in "
                    f"{context.flag('encoding', 'cp1252')}."
                ) from error
            raw = raw.decode("cp1252", errors="replace").encode()
            context.note(
                f"read as Windows-1252, as it is not UTF-8. To change: {context.flag('encoding', 'NAME')}."
            )
    head = raw[:2000]
    if not raw[:100_000].strip():
        raise _NoTableError(f"{context.place}: the file is empty.")
    if head.startswith(b"%PDF"):
        raise _NoTableError(f"{context.place}: it is a PDF. Export CSV or xlsx instead.")
    if _is_binary(head):
        raise _NoTableError(
            f"{context.place}: it is a binary file. Give CSV, TSV, xlsx or Parquet, also zipped or gzipped."
        )
    if b"\r" in head and b"\n" not in raw[:200_000]:
        raw = raw.replace(b"\r", b"\n")
    return raw.rstrip(b"\x1a")
