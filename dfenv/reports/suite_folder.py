"""The files of a suite's folder: its document, and the tables, figures and page that are made from that."""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfenv.errors import InputError
from dfenv.reports import tables
from dfenv.reports.standings import Standings, board
from dfenv.reports.suite_page import FIGURES, suite_page
from dfenv.storage import check_format, written_whole

FORMAT, DOCUMENT, PAGE = 2, "suite.json", "report.html"
_TABLES = [f"{stem}.{suffix}" for stem in ("leaderboard", "overall") for suffix in tables.FORMATS]
_DRAWN = [PAGE, *(f"exports/{stem}.{suffix}" for stem in FIGURES for suffix in ("png", "pdf"))]


def drawing_hash() -> str:
    """Equal wherever the same document gives the same page and figures, byte for byte."""
    from matplotlib import ft2font  # slow to load

    libraries = [*map(version, ("matplotlib", "pillow", "scipy", "fonttools")), ft2font.__freetype_version__]
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.*"))]
    return hashlib.sha256(b"".join([*sources, *map(str.encode, libraries)])).hexdigest()[:16]


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Turns whatever a damaged folder causes into one message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder} holds no whole result of dfenv suite ({type(error).__name__}: {error})."
        ) from error


def read_document(folder: Path) -> dict[str, Any]:
    if not (folder / DOCUMENT).is_file():
        raise InputError(f"{folder} holds no {DOCUMENT}. Name the folder that dfenv suite had as its --out.")
    document = dict(json.loads((folder / DOCUMENT).read_text(encoding="utf-8")))
    check_format(document["format"], FORMAT, folder / DOCUMENT)
    return document


def save_suite(document: Mapping[str, Any], folder: Path) -> None:
    """Replace the folder's result. No file of an earlier one changes until every new one is ready."""
    text = json.dumps(document, indent=1, ensure_ascii=False) + "\n"
    files = {DOCUMENT: text.encode()} | _made(document)
    _write(files, folder)
    for name in set(_DRAWN) - files.keys():
        (folder / name).unlink(missing_ok=True)


def report_suite(folder: Path, exports: bool) -> Path:
    """Make the page again; with `exports`, the tables and figures too."""
    with reading(folder):
        if (document := read_document(folder))["format"] == 1:
            raise InputError(
                f"{folder} has format 1, which lacks the references that a report needs. Run its dfenv suite "
                "command again."
            )
        files = _made(document)
    _write(files if exports else {PAGE: files[PAGE]}, folder)
    return folder / PAGE


def check_report(document: Mapping[str, Any], folder: Path) -> list[str]:
    """Refuse a table, figure or page that `document` does not give. Returns those that cannot be judged."""
    found = {name: (folder / name).read_bytes() for name in _TABLES + _DRAWN if (folder / name).exists()}
    if document["format"] == 1:
        return list(found)
    made = _made(document, drawn=bool(found.keys() & _DRAWN))
    differing = [name for name, content in found.items() if not _same(name, content, made.get(name))]
    for name in differing:
        if name in _TABLES or name not in made or document["versions"]["drawing"] == drawing_hash():
            raise InputError(
                f"{folder / name} is not what the decisions give. Make it again with: dfenv report {folder}"
            )
    return differing


def _same(name: str, found: bytes, made: bytes | None) -> bool:
    if made is None or name.startswith("exports/"):
        return found == made
    # Git may change the ends of lines, and another processor the last digits of a CSV file's numbers.
    found = found.replace(b"\r\n", b"\n")
    if found == made or not name.endswith(".csv"):
        return found == made
    ours, theirs = (
        re.split(rb"(?<=,)(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)(?=[,\n])", each) for each in (made, found)
    )
    return ours[::2] == theirs[::2] and np.allclose(
        np.array(ours[1::2], float), np.array(theirs[1::2], float)
    )


def _made(document: Mapping[str, Any], drawn: bool = True) -> dict[str, bytes]:
    """By name, the tables that `document` gives; with `drawn`, the page and the figures too."""
    standings = Standings(document)
    return _tables(standings) | (_drawn(standings, document) if drawn else {})


def _tables(standings: Standings) -> dict[str, bytes]:
    boards = pd.concat({task: board(rows) for task, rows in standings.rows.items()}, names=["Task"])
    return {
        f"{stem}.{suffix}": write(table.assign(Split=standings.split)).encode()
        for stem, table in (("leaderboard", boards), ("overall", standings.overall))
        for suffix, write in tables.FORMATS.items()
    }


def _drawn(standings: Standings, document: Mapping[str, Any]) -> dict[str, bytes]:
    from matplotlib import style  # slow to load

    from dfenv.reports.suite_figures import suite_figures

    files, pngs = {}, {}
    # Neither a user's own style nor the date may enter, or the files could not be made again.
    with style.context("default"):
        for stem, figure in suite_figures(standings):
            for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
                figure.savefig(content := io.BytesIO(), format=suffix, metadata=metadata)
                figure.set_layout_engine("none")
                files[f"exports/{stem}.{suffix}"] = content.getvalue()
            pngs[stem] = files[f"exports/{stem}.png"]
    return files | {PAGE: suite_page(standings, document, pngs).encode()}


def _write(files: Mapping[str, bytes], folder: Path) -> None:
    with ExitStack() as stack:
        for name, content in files.items():
            stack.enter_context(written_whole(folder / name)).write_bytes(content)
