"""What `dfenv run` stores: `results.json`, `trajectories.parquet` and `week.png`."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet

import dfenv
from dfenv.evaluation.result import Result
from dfenv.evaluation.runs import Trial
from dfenv.storage import as_text, written_whole

FORMAT = 1


def run_document(trial: Trial, results: Sequence[Result], failed: Mapping[str, str]) -> dict[str, Any]:
    """A run as plain values for JSON, in which a metric that does not apply is null."""
    case, site = trial.case, trial.case.site
    first, last = (site.start + pd.Timedelta(days=day) for day in (trial.days[0], trial.days[-1]))
    return {
        "format": FORMAT,
        "dfenv": dfenv.__version__,
        "agents": {
            result.agent: {
                name: value if math.isfinite(value) else None for name, value in result.metrics.items()
            }
            for result in results
        },
        "failed": dict(failed),
        "see_future": [result.agent for result in results if result.sees_future],
        "source": site.source,
        "synthetic": site.synthetic,
        "first_day": f"{first:%Y-%m-%d}",
        "last_day": f"{last:%Y-%m-%d}",
        "seed": trial.seed,
        **(
            {"day_starts": results[0]._episodes.day_starts.tolist()}
            if results and case.scenario.time.days == "wall"
            else {}
        ),
        "notes": list(dict.fromkeys([*case.notes, *(note for result in results for note in result.notes)])),
        "scenario": case.given.model_dump(mode="json"),
        **({"homes": len(case.homes.names)} if case.homes else {}),
    }


def save_run(folder: Path, document: Mapping[str, Any], results: Sequence[Result]) -> list[str]:
    """Write a run's files, each whole or not at all. Returns their names."""
    with written_whole(folder / "results.json") as path:
        path.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    if not results:
        return ["results.json"]
    with written_whole(folder / "trajectories.parquet") as path:
        _write_trajectories(
            path, results, {"format": FORMAT, "source": document["source"], "notes": document["notes"]}
        )

    from dfenv.evaluation.week import draw_week  # matplotlib is slow to load

    with written_whole(folder / "week.png") as path:
        draw_week({result.agent: result.trajectory for result in results}, document["source"]).savefig(path)
    homes = {result.agent: result.homes for result in results if result.homes is not None}
    if homes:
        with written_whole(folder / "homes.csv") as path:
            pd.concat(homes, names=["agent"]).rename(index=as_text).to_csv(path)
    return ["results.json", "trajectories.parquet", "week.png", *["homes.csv"] * bool(homes)]


def _write_trajectories(path: Path, results: Sequence[Result], attrs: dict[str, Any]) -> None:
    """One agent at a time, as a copy of them all would set the run's peak of memory."""

    def rows(result: Result) -> pyarrow.Table:
        table = pd.concat({result.agent: result.trajectory}, names=["agent"]).reset_index()
        return pyarrow.Table.from_pandas(table, preserve_index=False)

    schema = rows(results[0]).schema
    schema = schema.with_metadata({**schema.metadata, b"PANDAS_ATTRS": json.dumps(attrs)})
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for result in results:
            writer.write_table(rows(result))
