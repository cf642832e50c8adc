"""Writing how files are read into a scenario file. All else in it stays, comments too."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from dfenv.errors import InputError
from dfenv.schema.loading import read_toml
from dfenv.schema.scenario import ReadingOptions
from dfenv.storage import written_whole

_KEYS = {
    "meter": ("files", None),
    "prices": ("prices", "price_options"),
    "weather": ("weather", "weather_options"),
    "sessions": ("sessions", "session_options"),
}
"""For each kind of file, the key of its paths and the table of its options."""
_PRICED = {"price_column", "price_unit"}
"""They stand in `[data]` itself, and are for the price files; or for the meter's, if there are none."""


def save_data(path: Path, kind: str, files: Sequence[Path], options: ReadingOptions) -> None:
    """They replace the files of that kind, and the options for those. A new scenario extends "household"."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a scenario's name ends in .toml.")
    if path.exists():
        read_toml(path)  # it names what is wrong with the file
    document = tomlkit.parse(
        path.read_text("utf-8-sig") if path.exists() else 'format = 1\nextends = "household"\n'
    )
    data: Any = document.setdefault("data", tomlkit.table())
    if not isinstance(data, dict):
        raise InputError(f"{path}: its data must be a table. Mend that, or choose another name.")
    paths, table = _KEYS[kind]
    shared = {"timezone", *_PRICED}
    stale = {table} if table else {*(ReadingOptions.model_fields.keys() - shared), "meters"}
    if kind == "prices" or (kind == "meter" and "prices" not in data):
        stale |= _PRICED
    for key in stale:
        data.pop(key, None)
    # A market's zone must not move the meter's times.
    if kind in ("prices", "weather") and data.get("timezone", options.timezone) != options.timezone:
        shared.remove("timezone")
    data[paths] = [Path(os.path.relpath(file.resolve(), path.resolve().parent)).as_posix() for file in files]
    for key, value in options.model_dump(mode="json", exclude_unset=True).items():
        if key not in _PRICED or key in stale:
            own = table and key not in shared
            (data.setdefault(table, tomlkit.inline_table()) if own else data)[key] = value
    with written_whole(path) as scratch:
        scratch.write_text(tomlkit.dumps(document), encoding="utf-8")
