"""Downloading a data set's originals, and writing its tidy files. Each file arrives whole or not at all."""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

from filelock import FileLock

from dfenv.datasets.catalogue import DataSet, Original, data_folder, data_set, located
from dfenv.datasets.tidying import TIDY
from dfenv.errors import InputError
from dfenv.progress import Advance, progress
from dfenv.storage import content_hash, make_folder, written_whole

TIMEOUT_SECONDS = 30


def is_fetched(name: str) -> bool:
    return all(located(path).is_file() for path in TIDY[name].files)


def ensure(names: Iterable[str]) -> None:
    """Fetch those that are lacking. At a terminal, ask first."""
    for name in (name for name in dict.fromkeys(names) if not is_fetched(name)):
        fetch(name, asks=sys.stdin is not None and sys.stdin.isatty())


def fetch(name: str, asks: bool = False) -> list[Path]:
    """Show credit, licence and size; get the originals; and return the tidy files."""
    wanted, tidy = data_set(name), TIDY[name]
    print(wanted, file=sys.stderr)
    if asks:
        print(f"Fetch it into {data_folder()}? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError(f"The data set {name} is needed. Get it with: dfenv datasets fetch {name}")
    if not is_fetched(name):
        make_folder(folder := data_folder() / "sources")
        with FileLock(folder / f".{name}.lock"):
            if not is_fetched(name):
                _write(tidy.files, tidy.make(_originals(wanted)))
    return list(map(located, tidy.files))


def _write(paths: Iterable[str], tables: Iterable) -> None:
    for relative, table in zip(paths, tables, strict=True):
        with written_whole(data_folder() / relative) as scratch:
            (table.to_csv if scratch.suffix == ".csv" else table.to_parquet)(scratch, index=False)


def _originals(wanted: DataSet) -> dict[str, Path]:
    try:
        return {each.name: _original(wanted.name, each) for each in wanted.files}
    except InputError as error:
        if not wanted.second_copy:
            raise
        try:
            return {each.name: _original(wanted.name, each) for each in wanted.second_copy}
        except InputError:
            raise InputError(f"{error} Its second copy failed too.") from None


def _original(name: str, original: Original) -> Path:
    path = located(f"sources/{name}/{original.name}")
    if path.is_file() and _is_genuine(path, original):
        return path
    path, address = data_folder() / "sources" / name / original.name, _address(name, original)
    by_hand = f"Put a copy at {path} by hand, and repeat the command."
    with written_whole(path) as scratch, progress(original.name) as advance:
        try:
            if isinstance(address, Path):
                shutil.copyfile(address, scratch)
            else:
                _download(address, scratch, _Bar(advance, original.size))
        except OSError as error:
            raise InputError(
                f"Cannot get {address}: {error.strerror or str(error)[:200]}. {by_hand}"
            ) from error
        if not _is_genuine(scratch, original):
            raise InputError(
                f"{address} does not have the hash {original.digest}: it is changed or cut short. {by_hand}"
            )
    return path


def _address(name: str, original: Original) -> str | Path:
    if not (mirror := os.environ.get("DFENV_MIRROR")):
        return original.url
    if (parts := urlsplit(mirror)).scheme in ("http", "https"):
        return f"{mirror.rstrip('/')}/{name}/{quote(original.name)}"
    return (
        Path(url2pathname(parts.path) if parts.scheme == "file" else mirror).expanduser()
        / name
        / original.name
    )


def _is_genuine(path: Path, original: Original) -> bool:
    if len(original.digest) == 64:
        return content_hash(path) == original.digest
    content = path.read_bytes()
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest() == original.digest


def _download(url: str, path: Path, bar: "_Bar") -> None:
    import pooch  # it loads requests, which is slow

    pooch.HTTPDownloader(progressbar=bar, chunk_size=2**16, timeout=TIMEOUT_SECONDS)(url, str(path), None)


class _Bar:
    """What pooch expects of a progress bar."""

    def __init__(self, advance: Advance, size: int) -> None:
        self._advance, self._size, self.total, self._done = advance, size, 0, 0

    def update(self, count: int) -> None:
        self._done += count
        self._advance(min(self._done / (self._size or self.total or float("inf")), 1))

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        pass
