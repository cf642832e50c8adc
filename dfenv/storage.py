"""Finding files, telling them apart by content, and writing them whole or not at all."""

import glob
import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dfenv.errors import InputError


def matching_files(entry: Path) -> list[Path]:
    """A file itself, the files in a folder, or those that match a pattern. Hidden files are left out."""
    if entry.is_file():
        return [entry]
    # The folders that are there are taken as they are spelt, even with brackets in their names.
    root = next(folder for folder in (entry, *entry.parents) if folder.is_dir())
    matches = glob.glob("*" if root == entry else str(entry.relative_to(root)), root_dir=root)  # noqa: PTH207
    if found := [root / name for name in sorted(matches) if (root / name).is_file()]:
        return found
    raise InputError(
        f"{entry}: no such file. Give a file, a pattern such as homes/*.csv, or a folder of files."
    )


def check_format(version: object, newest: int, path: object) -> None:
    """Refuse a stored file that a later release wrote in a newer format."""
    if isinstance(version, int) and version > newest:
        raise InputError(f"{path} has format {version}, and this dfenv reads up to {newest}. Upgrade dfenv.")


def content_hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write to; it replaces `path` only once the block has succeeded."""
    if not path.name or path.name == "..":
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    make_folder(path.parent)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    """Create the folder `path`, unless it is there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {path} as a folder: {error.strerror}. Choose another place.") from error


def as_text(cell: str) -> str:
    """`cell` such that a spreadsheet shows it, and does not take it for a formula."""
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        else cell
    )
