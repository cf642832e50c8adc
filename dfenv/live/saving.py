"""An operator as a file: a ZIP of plain data, from which any release can fit it again, and of its pickle."""

import hashlib
import io
import json
import pickle
import zipfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd

import dfenv
from dfenv.errors import InputError
from dfenv.live.course import State
from dfenv.live.opening import Told
from dfenv.schema.loading import validated
from dfenv.schema.scenario import Scenario
from dfenv.storage import check_format, written_whole

FORMAT = 1
UNNAMED = "an object"


class Memory(NamedTuple):
    """All of an operator but what is fitted."""

    scenario: Scenario
    agent: str | None
    forecaster: str | None
    now: pd.Timestamp
    told: Told
    schedules_kw: dict[int, np.ndarray]
    """By the days after today."""
    state: State
    begun: bool
    """Whether it has had a schedule, so that the battery rests no more."""
    bids_kw: list[tuple[int, int, list[float]]]
    """Each with its market's place, and its first interval as counted from now."""


def save(operator: Any, memory: Memory, path: Path) -> None:
    try:
        running = cloudpickle.dumps(operator)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The agent or the forecaster cannot be pickled ({error}). Give it a __getstate__ that leaves "
            "that out."
        ) from error
    told = pd.DataFrame(memory.told.columns)
    document = {
        "format": FORMAT,
        "dfenv": dfenv.__version__,
        "code": _code(),
        "scenario": memory.scenario.model_dump(mode="json"),
        "agent": memory.agent,
        "forecaster": memory.forecaster,
        "now": memory.now.isoformat(),
        "sessions": {name: rows.tolist() for name, rows in memory.told.sessions.items()},
        "schedules_kw": {days: own.tolist() for days, own in memory.schedules_kw.items()},
        "state": memory.state._asdict(),
        "begun": memory.begun,
        "bids_kw": memory.bids_kw,
    }
    with (
        written_whole(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("operator.json", json.dumps(document))
        archive.writestr("told.parquet", told.to_parquet())
        archive.writestr("running.pickle", running)


def load(path: Path) -> Any:
    """The running operator; or its `Memory`, if other code saved it."""
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read("operator.json"))
            check_format(document["format"], FORMAT, path)
            if document["code"] == _code():
                running = archive.read("running.pickle")
                with suppress(ImportError, AttributeError, TypeError, ValueError):  # a library has changed
                    return pickle.loads(running)
            return _memory(document, pd.read_parquet(io.BytesIO(archive.read("told.parquet"))))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from error
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is no operator that dfenv saved, or is damaged ({error}).") from error


def _memory(document: dict[str, Any], told: pd.DataFrame) -> Memory:
    return Memory(
        validated(Scenario, document["scenario"]),
        document["agent"],
        document["forecaster"],
        pd.Timestamp(document["now"]),
        Told(
            {str(name): own.dropna() for name, own in told.items()},
            {name: np.reshape(rows, (3, -1)) for name, rows in document["sessions"].items()},
        ),
        {int(days): np.array(own) for days, own in document["schedules_kw"].items()},
        State(**document["state"]),
        document["begun"],
        document.get("bids_kw", []),
    )


@cache
def _code() -> str:
    """A hash of dfenv's source. A pickle holds private state, and so fits only the code that wrote it."""
    digest, root = hashlib.sha256(), Path(dfenv.__file__).parent
    for path in sorted(
        [*root.glob("*.py"), *(each for folder in root.glob("*/") for each in folder.rglob("*.py"))]
    ):
        digest.update(path.read_bytes())
    return digest.hexdigest()
