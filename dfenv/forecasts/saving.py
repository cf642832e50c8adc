"""A fitted forecaster as a file: a ZIP of `forecaster.json` and the arrays that it names."""

import io
import json
import os
import pickle
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import dfenv
from dfenv.errors import InputError
from dfenv.forecasts.fitted import Fitted, describe
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.source import ForecastSource
from dfenv.plugins import flag
from dfenv.storage import check_format, written_whole

FORMAT = 1
_CLASSES = {
    "Linear": "forecasts.linear",
    "Persistence": "forecasts.naive",
    "PerfectForecast": "forecasts.naive",
    "MLP": "forecasts.networks",
    "QuantileNet": "forecasts.networks",
    "IntervalNet": "forecasts.interval_net",
    "Neighbours": "forecasts.neighbours",
    "AutoregressiveEnsemble": "forecasts.autoregressive",
    "Hybrid": "forecasts.hybrid",
    "FromFile": "forecasts.external",
    "Blend": "forecasts.combined",
    "Corrected": "forecasts.combined",
    "MeterLSTM": "forecasts.meters.forecaster",
    "MeterLinear": "forecasts.meters.forecaster",
    "NetLoad": "net_load.forecaster",
}
"""Those whose state is plain data, each with its module. Any other is pickled."""

_MOVED = {"dfenv.data.scenario": "dfenv.schema.scenario"}
"""The modules that a pickle of an earlier release may name, each with its place now."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(_MOVED.get(module, module), name)


def save_forecaster(source: ForecastSource, path: Path) -> None:
    parts: dict[str, bytes] = {}
    document = {
        "format": FORMAT,
        "dfenv": dfenv.__version__,
        **describe(source.known),
        "model": _encoded(source.fitted, parts),
    }
    with written_whole(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"forecaster.json": json.dumps(document).encode(), **parts}.items():
            archive.writestr(name, content)


def load_forecaster(path: str | os.PathLike[str], trust: bool = False) -> Forecaster:
    """A forecaster that `dfenv forecast` saved. One that holds a pickle can run code, and needs `trust`."""
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read("forecaster.json"))
            check_format(document["format"], FORMAT, path)
            return Fitted(_decoded(document.pop("model"), archive, flag("trust", trust)), document)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is no forecaster that dfenv saved, or is damaged ({error}).") from error


def _encoded(value: Any, parts: dict[str, bytes]) -> Any:
    def stored(kind: str, content: bytes) -> dict[str, str]:
        parts[name := f"{len(parts)}.{kind}"] = content
        return {kind: name}

    if value is None or isinstance(value, str | int | float | np.generic):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, list | tuple):
        return [_encoded(each, parts) for each in value]
    if isinstance(value, dict):
        return {"table": {key: _encoded(each, parts) for key, each in value.items()}}
    if isinstance(value, np.ndarray):
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        return stored("npy", buffer.getvalue())
    if isinstance(value, bytes):
        return stored("bytes", value)
    if type(value).__module__ == f"dfenv.{_CLASSES.get(type(value).__name__)}":
        return {"class": type(value).__name__, "state": _encoded(value.__getstate__() or {}, parts)}
    return stored("pickle", cloudpickle.dumps(value))


def _decoded(value: Any, archive: zipfile.ZipFile, trust: bool) -> Any:
    match value:
        case list():
            return [_decoded(each, archive, trust) for each in value]
        case {"table": table}:
            return {key: _decoded(each, archive, trust) for key, each in table.items()}
        case {"npy": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"bytes": name}:
            return archive.read(name)
        case {"class": name, "state": state}:
            forecaster = object.__new__(getattr(import_module(f"dfenv.{_CLASSES[name]}"), name))
            vars(forecaster).update(_decoded(state, archive, trust))
            return forecaster
        case {"pickle": name} if trust:
            return _Unpickler(io.BytesIO(archive.read(name))).load()
        case {"pickle": _}:
            raise InputError(
                f"{archive.filename} holds a pickle, which can run code. If you trust it, add :trust=true."
            )
    return value
