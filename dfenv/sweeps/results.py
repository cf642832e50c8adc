"""A sweep's `results.parquet` and `manifest.json`."""

import json
import platform
from collections.abc import Iterator
from importlib.metadata import version
from itertools import islice
from typing import Any

import pyarrow
import pyarrow.parquet
from filelock import FileLock

import dfenv
from dfenv.storage import written_whole
from dfenv.sweeps.ledger import Ledger
from dfenv.sweeps.packing import code_hash
from dfenv.sweeps.plan import Sweep

FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "cvxpy", "gymnasium")


def write_results(sweep: Sweep, ledger: Ledger) -> None:
    """One row for each run of `sweep`, in its order. The table holds a copy of the manifest."""
    ledger.scan()
    plan = sweep.plan
    varied = {key: _column_type([each[key] for each in sweep.variants]) for key in sweep.variants[0]}
    text, number = pyarrow.string(), pyarrow.float64()
    labels = {"site": text, "forecaster": text, **varied, "seed": pyarrow.int64(), "agent": text}
    metrics = dict.fromkeys((name for name in ledger.metric_names if name not in labels), number)
    others = {
        **dict.fromkeys(("error", "notes", "source", "first_day", "key"), text),
        "sees_future": pyarrow.bool_(),
    }
    schema = pyarrow.schema(
        {**labels, **metrics, **others, **dict.fromkeys(("traits", "daily"), pyarrow.list_(number))}
    )
    manifest: dict[str, Any] = {
        "format": FORMAT,
        "versions": {"dfenv": dfenv.__version__, "code": code_hash(), "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
        "scenario": sweep.base.model_dump(mode="json") | {"description": sweep.description},
        "agents": list(sweep.agents),
        "forecasters": list(sweep.forecasters),
        "vary": {key: plan.vary[key] for key in varied},
        "seeds": sweep.seeds,
        "split": plan.split,
        "data_sha256": {},
        "drawn": {},
    }

    def rows() -> Iterator[dict[str, Any]]:
        for group in sweep.groups():
            manifest["data_sha256"] |= group.hashes
            for run in group.runs:
                record = ledger.record(run.key)
                if run.drawn and "error" not in record:
                    manifest["drawn"][run.labels["agent"]] = run.key
                shown = {
                    key: _as_label(value) if labels[key] == text else value
                    for key, value in run.labels.items()
                }
                yield {
                    **record.get("metrics", {}),
                    **record,
                    **shown,
                    "key": run.key,
                    "notes": "\n".join(record.get("notes", ())),
                }

    # Of two sweeps that end together, one leaves both of its files.
    with FileLock(ledger.folder / ".lock"):
        with (
            written_whole(ledger.folder / "results.parquet") as path,
            pyarrow.parquet.ParquetWriter(path, schema) as writer,
        ):
            remaining = rows()
            while batch := list(islice(remaining, 256)):
                writer.write_table(pyarrow.Table.from_pylist(batch, schema))
            writer.add_key_value_metadata({"dfenv": json.dumps(manifest, default=str)})
        with written_whole(ledger.folder / "manifest.json") as path:
            path.write_text(json.dumps(manifest, indent=2, default=str) + "\n", encoding="utf-8")


def _column_type(values: list[Any]) -> Any:
    if all(isinstance(value, bool) for value in values):
        return pyarrow.bool_()
    return pyarrow.float64() if all(isinstance(value, int | float) for value in values) else pyarrow.string()


def _as_label(value: Any) -> str:
    return "none" if value is None else str(value)
