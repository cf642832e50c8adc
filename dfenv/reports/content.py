"""What a report shows, read from the folder of a run or of a sweep."""

import copy
import json
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet

from dfenv.errors import InputError
from dfenv.evaluation.terms import describe_terms
from dfenv.model.outcome import losses
from dfenv.plugins import parse_value
from dfenv.released import upgraded
from dfenv.reports.leaderboard import Days, bill, leaderboard
from dfenv.reports.tables import QUALITY
from dfenv.storage import check_format

FORMAT = 1
MOST_NOTES = 40


@dataclass(frozen=True)
class Content:
    title: str
    scenario: dict[str, Any]
    notes: list[str]
    provenance: dict[str, str]
    boards: dict[str, pd.DataFrame]
    """A leaderboard for each combination of forecaster and varied values."""
    bills: dict[str, pd.DataFrame]
    """For each of those, the parts of the bill."""
    terms: dict[str, str]
    """For each of those, the step, the currency and the factor."""
    trajectories: dict[str, pd.DataFrame]
    drawn_from: str
    forecasts: dict[str, Any] = field(default_factory=dict)
    """For a backtest, each forecaster's calibration curve and fan chart."""
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)
    """For each varied key, the mean objective by its values (the rows) and by agent."""
    sites: dict[str, pd.DataFrame] = field(default_factory=dict)
    """For each leaderboard of several sites, the objective by site and by agent."""


def read_content(folder: Path) -> Content:
    found = [path for path in (folder / "results.json", folder / "results.parquet") if path.exists()]
    if not found:
        raise InputError(
            f"{folder} holds no results. Give the folder of a finished dfenv run, sweep or suite."
        )
    path = max(found, key=lambda path: path.stat().st_mtime_ns)
    try:
        return _of_run(path) if path.suffix == ".json" else _of_sweep(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The results in {folder} are damaged ({error}). Run their command again."
        ) from error


def _of_run(path: Path) -> Content:
    run = json.loads(path.read_text(encoding="utf-8"))
    check_format(run["format"], FORMAT, path)
    if not run["agents"]:
        raise InputError(f"Every agent in {path} failed, so there is nothing to report.")
    scenario, stored = run["scenario"], path.with_name("trajectories.parquet")
    trajectories = {
        name: upgraded(
            pd.read_parquet(stored, filters=[("agent", "==", name)]).drop(columns="agent").set_index("time")
        )
        for name in run["agents"]
    }
    steps = 1440 // scenario["time"]["step_minutes"]
    days = {
        name: {
            ("", 0): np.add.reduceat(
                losses(rows, scenario["objective"]), run.get("day_starts") or range(0, len(rows), steps)
            )
        }
        for name, rows in trajectories.items()
    }
    runs = pd.DataFrame(run["agents"]).T.astype(float).rename_axis("agent").reset_index()
    runs = runs.assign(site="", seed=run["seed"], sees_future=runs["agent"].isin(run["see_future"]))
    provenance = {
        "Data": run["source"],
        "Days": f"{run['first_day']} to {run['last_day']}",
        "Seed": str(run["seed"]),
        "dfenv": run["dfenv"],
    }
    notes = [*run["notes"], *run["failed"].values()]
    board, title = leaderboard(runs, days, scenario), run["source"]
    if "forecasts" in run:
        scores = runs.set_index("agent")[list(QUALITY)].rename(columns=QUALITY)
        board = (
            board.drop(columns=["Above floor", "Tracking", "Score"], errors="ignore")
            .join(scores)
            .rename_axis("Forecaster")
        )
        title += f", priced by {run['priced_by']}"
    return Content(
        title,
        scenario,
        notes,
        provenance,
        {"": board},
        {"": bill(runs, board)},
        {"": describe_terms(scenario)},
        trajectories,
        run["source"],
        run.get("forecasts", {}),
    )


def _of_sweep(path: Path) -> Content:
    file = pyarrow.parquet.ParquetFile(path)
    manifest = json.loads(file.metadata.metadata[b"dfenv"])
    check_format(manifest["format"], FORMAT, path)
    scenario = manifest["scenario"]
    keys = ["forecaster"] * (len(manifest["forecasters"]) > 1) + list(manifest["vary"])
    days: dict[str, dict[str, Days]] = defaultdict(lambda: defaultdict(dict))
    parts = []
    notes: dict[str, None] = {}
    for group in range(file.num_row_groups):  # the daily values of a large sweep would not fit in memory
        rows = file.read_row_group(group).to_pandas()
        rows["variant"] = [
            ", ".join(f"{key} = {_short(row[key])}" for key in keys)
            for row in rows[[*keys, "seed"]].to_dict("records")
        ]
        for row in rows[rows["error"].isna()][["variant", "agent", "first_day", "daily"]].itertuples():
            summed, calendar = days[row.variant][row.agent], (row.first_day, len(row.daily))
            summed[calendar] = summed.get(calendar, 0) + row.daily
        texts = [
            *(line for text in rows["notes"].unique() for line in text.splitlines()),
            *rows["error"].dropna().unique(),
        ]
        notes |= dict.fromkeys(texts[: max(MOST_NOTES - len(notes), 0)])
        parts.append(rows.drop(columns=["daily", "traits", "notes", "key", "first_day"]))
    runs = pd.concat(parts, ignore_index=True)
    if runs["error"].notna().all():
        raise InputError(f"Every run in {path} failed. The first: {runs['error'].iloc[0]}")
    failures = [
        f"{runs['error'].notna().sum()} of {len(runs)} runs failed; their agents' means leave them out."
    ] * int(runs["error"].notna().any())
    done = runs[runs["error"].isna()]
    variants = {str(name): rows for name, rows in done.groupby("variant", sort=False)}
    scenarios = {
        name: _varied(scenario, rows.iloc[0], list(manifest["vary"])) for name, rows in variants.items()
    }
    boards = {name: leaderboard(rows, days[name], scenarios[name]) for name, rows in variants.items()}
    trajectories = {
        agent: upgraded(pd.read_parquet(path.with_name("trajectories") / f"{key}.parquet"))
        for agent, key in manifest["drawn"].items()
    }
    sites, sources = runs["site"].nunique(), runs["source"].dropna().unique()
    provenance = {
        "Data": ", ".join(sources[:8]) + ", ..." * (len(sources) > 8),
        "Runs": f"{len(runs)}, on the {manifest['split']} days",
        "Seeds": ", ".join(map(str, manifest["seeds"])),
        "Versions": ", ".join(f"{name} {value[:12]}" for name, value in manifest["versions"].items()),
    }
    first = ", ".join(filter(None, (sources[0], runs["variant"].iloc[0])))
    return Content(
        f"{sites} sites" if sites > 1 else sources[0],
        scenario,
        [*failures, *notes],
        provenance,
        boards,
        {name: bill(rows, boards[name]) for name, rows in variants.items()},
        {name: describe_terms(own) for name, own in scenarios.items()},
        trajectories,
        first,
        curves={key: _by_agent(done, done[key].map(_short)) for key in keys if done[key].nunique() > 1},
        sites={
            name: _by_agent(rows, rows["site"])[boards[name].index]
            for name, rows in variants.items()
            if sites > 1
        },
    )


def _by_agent(runs: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    return runs.groupby([labels, "agent"], sort=False)["objective_per_day"].mean().unstack(sort=False)


def _varied(scenario: dict[str, Any], run: pd.Series, keys: list[str]) -> dict[str, Any]:
    """The stored scenario with a run's own values."""
    changed = copy.deepcopy(scenario)
    for key in keys:
        section, _, name = key.rpartition(".")
        table = changed.get(section) if section else changed
        if isinstance(table, dict):
            value = run[key]
            table[name] = parse_value(value) if isinstance(value, str) else np.asarray(value).tolist()
    return changed


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
