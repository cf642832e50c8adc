"""Showing a reading: in figures, as a picture, and as a clean file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dfenv.data.gaps import describe_gaps
from dfenv.data.reading.context import listed
from dfenv.data.reading.result import Reading, Runs
from dfenv.data.reading.run_periods import period_lengths
from dfenv.errors import InputError
from dfenv.storage import as_text, written_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


def summarise(reading: Reading) -> dict[str, Any]:
    """What was understood, as plain values. Totals are those of the file, before any gap is filled."""
    time, clock = reading.shown().index, reading.clock
    return {
        "start": time[0].isoformat(),
        "end": (time[-1] + pd.Timedelta(seconds=reading.step)).isoformat(),
        "step_minutes": reading.step // 60,
        "timezone": None if clock.zone is None or clock.floating else str(clock.zone),
        **({} if reading.runs is None else {"runs": len(np.unique(reading.runs.issued))}),
        **reading.totals,
        "columns": reading.columns,
        "unused": reading.unused,
        "notes": [*reading.notes, *describe_gaps(reading.table, reading.step, reading.longest_gap_hours)],
    }


def write_clean(reading: Reading, path: Path) -> None:
    """Write the table in the tidy form, with its gaps left empty. Forecasts keep their issue times."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: the clean file's name ends in .csv or .parquet.")
    table = reading.shown() if reading.runs is None else _by_issue_time(reading, reading.runs, path)
    with written_whole(path) as scratch:
        if path.suffix.lower() == ".csv":
            table.rename(columns=as_text).to_csv(scratch, index=reading.runs is None, float_format="%.10g")
        else:
            table.attrs = {"format": FORMAT}
            table.to_parquet(scratch)


def _by_issue_time(reading: Reading, runs: Runs, path: Path) -> pd.DataFrame:
    """A row for each run and period, with an `end_time` only where the targets would not tell it."""
    if others := [name for name in reading.table if name not in runs.columns or name in runs.observed]:
        raise InputError(
            f"{path}: one clean file cannot hold both forecasts by issue time and the weather without one "
            f"({listed(others, 5)}). Write each kind from its own files."
        )

    def shown(moments: np.ndarray) -> pd.DatetimeIndex:
        time, clock = pd.DatetimeIndex(moments.astype("datetime64[s]")), reading.clock
        time = time.tz_localize("UTC").tz_convert(clock.zone) if clock.zone else time
        return time.tz_localize(None) if clock.floating else time

    order = np.lexsort((runs.starts, runs.issued))
    issued, starts, ends = runs.issued[order], runs.starts[order], runs.ends[order]
    times = {"issue_time": shown(issued), "target_time": shown(starts)}
    if (issued > starts).any() or (period_lengths(issued, starts) != ends - starts).any():
        times["end_time"] = shown(ends)
    return pd.DataFrame(times | {name: values[order] for name, values in runs.columns.items()})


def draw(reading: Reading, title: str) -> "Figure":
    """For each column, every value by date and hour, and the mean day: a wrong hour or sign stands out."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter  # slow to load
    from matplotlib.figure import Figure

    table = reading.table.tz_localize(None).iloc[:, :6]
    slot = max(reading.step, 900)
    hours = (table.index - table.index.normalize()).total_seconds() // slot * slot / 3600
    figure = Figure(figsize=(11, 0.6 + 2.4 * table.shape[1]), dpi=110, layout="constrained")
    panels = figure.subplots(table.shape[1], 2, squeeze=False, sharey=True, width_ratios=(4, 1))
    days = pd.date_range(table.index[0].normalize(), table.index[-1].normalize() + pd.Timedelta(days=1))
    edges = np.arange(0, 86401, slot) / 3600
    for (name, values), (carpet, mean) in zip(table.items(), panels, strict=True):
        grid = (
            values.groupby([hours, table.index.normalize()])
            .mean()
            .unstack()
            .reindex(index=edges[:-1], columns=days[:-1])
        )
        low, high = values.quantile([0.002, 0.998])
        colours = (
            {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
            if low < -0.05 * high
            else {"cmap": "viridis", "vmin": low, "vmax": high}
        )
        figure.colorbar(carpet.pcolormesh(days, edges, grid, rasterized=True, **colours), ax=carpet, pad=0.01)
        carpet.set(facecolor="#cccccc", ylabel="hour on the clock", yticks=range(0, 25, 6))
        carpet.set_title(f"{name} (grey: no data)", loc="left", fontsize="medium", parse_math=False)
        carpet.xaxis.set(
            major_locator=(locator := AutoDateLocator()), major_formatter=ConciseDateFormatter(locator)
        )
        mean.stairs(grid.mean(axis=1), edges, orientation="horizontal", baseline=None, linewidth=1.5)
        mean.set_title("the mean day", loc="left", fontsize="medium")
        mean.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, parse_math=False)
    return figure
