"""A trained policy as plain arrays, and the file that holds it."""

import datetime as dt
import json
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dfenv.data.learnt_days import LearntDays
from dfenv.envs.actions import SETPOINT_REACH, offset_entry
from dfenv.envs.interface import Interface
from dfenv.errors import InputError
from dfenv.simulation.case import Scaling
from dfenv.storage import check_format, written_whole

FORMAT = 3
"""Earlier formats lack some fields of the `Interface`, which then have their defaults."""
LARGEST_BYTES = 2**28

_ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda values: np.maximum(values, 0)}
_SQUASHES: dict[str, Any] = {
    "none": np.asarray,
    "tanh": np.tanh,
    "clip": lambda values: np.clip(values, -1, 1),
}


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron from observations to offsets in units of the site's scale, in NumPy."""

    interface: Interface
    layout: dict[str, slice]
    low: np.ndarray
    high: np.ndarray
    """Observations are clipped to the range that training covered."""
    weights: list[np.ndarray]
    biases: list[np.ndarray]
    skip: np.ndarray
    """Weights straight from the observation to the output."""
    activation: str
    squash: str
    """How the perceptron's outputs are bounded, before `gain` and `skip` make offsets of them."""
    gain: float = 1.0
    about: dict[str, Any] = field(default_factory=dict)

    @property
    def learnt(self) -> list[LearntDays]:
        """The days that it was trained and chosen on, if its file records them."""
        return [
            LearntDays(str(dt.date.fromisoformat(first_day)), str(marks))
            for first_day, marks in self.about.get("learnt", ())
        ]

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        inputs = np.minimum(np.maximum(observations, self.low), self.high)
        outputs = _SQUASHES[self.squash](through_layers(inputs, self.weights, self.biases, self.activation))
        offsets = self.gain * outputs + inputs @ self.skip.T
        return np.clip(offsets_as_actions(offsets, observations, self.layout, self.interface), -1, 1)

    def save(self, path: Path) -> None:
        header = {
            "format": FORMAT,
            "kind": "dfenv policy",
            "interface": asdict(self.interface),
            "layout": {name: [part.start, part.stop] for name, part in self.layout.items()},
            "layers": len(self.weights),
            **{name: getattr(self, name) for name in ("activation", "squash", "gain", "about")},
        }
        arrays: dict[str, Any] = {"low": self.low, "high": self.high, "skip": self.skip}
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"weight{layer}": weight, f"bias{layer}": bias}
        with written_whole(path) as scratch, scratch.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)

    @classmethod
    def load(cls, path: Path) -> "Network":
        try:
            with np.load(path, allow_pickle=False) as file:
                if sum(entry.file_size for entry in file.zip.infolist()) > LARGEST_BYTES:
                    raise ValueError(f"it unpacks to more than {LARGEST_BYTES // 2**20} MB")
                header, arrays = json.loads(str(file["header"])), dict(file)
            check_format(header["format"], FORMAT, path)
            scaling = header["interface"].pop("scaling")
            network = cls(
                Interface(**header["interface"], scaling=scaling and Scaling(*scaling)),
                {name: slice(*span) for name, span in header["layout"].items()},
                arrays["low"],
                arrays["high"],
                [arrays[f"weight{layer}"] for layer in range(header["layers"])],
                [arrays[f"bias{layer}"] for layer in range(header["layers"])],
                arrays["skip"],
                *(header[name] for name in ("activation", "squash", "gain", "about")),
            )
            if not np.isfinite(network(np.ones_like(network.low))).all():
                raise ValueError("its network gives no finite action")
            if not all(each.marks for each in network.learnt):
                raise ValueError("its record of training days is empty")
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is not a whole dfenv policy ({error}). Save it again with dfenv train."
            ) from error
        return network


def through_layers(
    inputs: np.ndarray, weights: list[np.ndarray], biases: list[np.ndarray], activation: str
) -> np.ndarray:
    for weight, bias in zip(weights[:-1], biases, strict=False):
        inputs = _ACTIVATIONS[activation](inputs @ weight.T + bias)
    return np.asarray(inputs @ weights[-1].T + biases[-1])


def offsets_as_actions(
    offsets: Any, observations: Any, layout: dict[str, slice], interface: Interface
) -> Any:
    """The actions that stand for `offsets`, which are in units of the scale. For arrays and for tensors."""
    reach = observations[..., layout["reach"]] + 0 * offsets
    reach[..., : interface.dispatches] /= SETPOINT_REACH
    return offset_entry(offsets, reach)
