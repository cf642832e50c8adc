"""The data sets that dfenv can fetch, and where their files are kept."""

import os
import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import platformdirs

from dfenv.errors import InputError, suggest


class Original(NamedTuple):
    name: str
    url: str
    size: int
    """In bytes; 0 if it is not known."""
    digest: str
    """SHA-256; or, if shorter, git's id of the content."""


class DataSet(NamedTuple):
    name: str
    description: str
    credit: str
    licence: str
    files: tuple[Original, ...]
    second_copy: tuple[Original, ...]

    @property
    def size(self) -> str:
        total = sum(each.size for each in self.files)
        return f"{total / 1e6:.1f} MB" if total else "size unknown"

    def __str__(self) -> str:
        terms = f"\n  Credit: {self.credit}.\n  Licence: {self.licence}."
        return f"{self.name}: {self.description} ({self.size}).{terms}"


@cache
def catalogue() -> dict[str, DataSet]:
    entries = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    for entry in entries.values():
        for key in ("files", "second_copy"):
            entry[key] = tuple(Original(name, *facts) for name, facts in entry.get(key, {}).items())
    return {name: DataSet(name, **entry) for name, entry in entries.items()}


def data_set(name: str) -> DataSet:
    if name not in catalogue():
        raise InputError(f'Unknown data set "{name}". {suggest(name, catalogue())}')
    return catalogue()[name]


def cache_folder() -> Path:
    return Path(platformdirs.user_cache_dir("dfenv"), "data")


def _given_folder() -> Path:
    return Path(os.environ.get("DFENV_DATA") or cache_folder()).expanduser().resolve()


def data_folder() -> Path:
    """Where fetched files go: `DFENV_DATA`, unless that is unset or read-only."""
    given = _given_folder()
    return cache_folder() if given.exists() and not os.access(given, os.W_OK) else given


def located(relative: str) -> Path:
    """A file of the data folder. One in a read-only `DFENV_DATA` counts too."""
    given = _given_folder() / relative
    return given if given.exists() else data_folder() / relative
