"""Every run that was ever finished in a folder.

Each writer appends whole lines to a file of its own, so there is nothing to lock. A line that a kill or a
full disk cut short is no valid JSON, and is passed over.
"""

import base64
import json
import os
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dfenv.errors import InputError
from dfenv.storage import make_folder, written_whole
from dfenv.sweeps.plan import Run
from dfenv.sweeps.work import Outcome

FORMAT = 1


class Entry(NamedTuple):
    path: Path
    offset: int
    failed: bool


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.metric_names: dict[str, None] = {}
        self._entries: dict[str, Entry] = {}
        self._own: tuple[int, Path] | None = None

    def add(self, outcome: Outcome) -> None:
        record = {"format": FORMAT, **outcome.record}
        if "daily" in record:
            record["daily"] = base64.b64encode(record["daily"].astype("<f8").tobytes()).decode()
        if outcome.trajectory:
            with written_whole(self.trajectory_path(record["key"])) as path:
                path.write_bytes(outcome.trajectory)
        if self._own is None or self._own[0] != os.getpid():
            make_folder(self.folder / "ledger")
            self._own = os.getpid(), self.folder / "ledger" / f"{uuid.uuid4().hex}.jsonl"
        try:
            with self._own[1].open("ab") as file:
                file.write(json.dumps(record).encode() + b"\n")
        except OSError as error:
            self._own = None
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Finished runs are kept: make room, and "
                "repeat the command."
            ) from error

    def scan(self) -> None:
        """Learn where each run's record lies. A success counts before any failure, and else the latest."""
        for path in sorted(
            self.folder.glob("ledger/*.jsonl"), key=lambda path: (path.stat().st_mtime_ns, path)
        ):
            with path.open("rb") as file:
                offset = 0
                for line in file:
                    if (record := _parsed(line)) and (
                        record["key"] not in self._entries or self._entries[record["key"]].failed
                    ):
                        self._entries[record["key"]] = Entry(path, offset, "error" in record)
                        self.metric_names |= dict.fromkeys(record.get("metrics", ()))
                    offset += len(line)

    def has(self, run: Run) -> bool:
        """Whether the run succeeded. One that failed is tried again."""
        entry = self._entries.get(run.key)
        return (
            entry is not None
            and not entry.failed
            and (not run.drawn or self.trajectory_path(run.key).exists())
        )

    def record(self, key: str) -> dict[str, Any]:
        if (entry := self._entries.get(key)) is None:
            return {"error": "Its inputs changed while the sweep ran. Repeat the command."}
        with entry.path.open("rb") as file:
            file.seek(entry.offset)
            record: dict[str, Any] = json.loads(file.readline())
        if "daily" in record:
            record["daily"] = np.frombuffer(base64.b64decode(record["daily"]), "<f8")
        return record

    def trajectory_path(self, key: str) -> Path:
        return self.folder / "trajectories" / f"{key}.parquet"


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) and record.get("format") == FORMAT and "key" in record else None
