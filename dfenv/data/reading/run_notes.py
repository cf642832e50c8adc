"""What there is to say of forecast runs: their number, rhythm and reach, and those that are missing."""

import numpy as np
import pandas as pd

from dfenv.data.reading.context import DAY, HOUR, Context, show_time
from dfenv.data.reading.zones import Clock


def note_rhythm(
    issued: np.ndarray, targets: np.ndarray, clock: Clock, context: Context, gaps_too: bool
) -> None:
    """From the issue time and the target of each row. With `gaps_too`, missing runs are counted."""
    reaches = pd.Series(targets - issued).groupby(issued).max()
    runs, reach = reaches.index.to_numpy(), f"up to {_duration(reaches.max())} ahead"
    if len(runs) == 1:
        context.note(f"1 forecast run, which reaches {reach}.")
        return
    # By the hour of the day, as runs at 00:00 and 06:00 alone leave none missing in the evening.
    gaps, hours = pd.Series(np.diff(runs)), pd.Series(np.round(runs[:-1] / HOUR) % 24)
    by_hour = gaps.groupby(hours)
    own = hours.map(by_hour.quantile(0.5, interpolation="lower"))
    usual = own.where(by_hour.transform("size") > 2, gaps.quantile(0.5, interpolation="lower"))
    rhythm = (
        f"every {_duration(usual.median())}"
        if usual.max() - usual.min() <= HOUR or usual.mean() >= DAY
        else f"{DAY / usual.mean():.0f} times a day"
    )
    context.note(f"{len(runs)} forecast runs, issued {rhythm}, which reach {reach}.")
    missing = np.maximum(np.round((gaps - usual).to_numpy() / usual.mean()), 0)
    if gaps_too and (count := int(missing.sum())):
        context.note(
            f"{count} {'run is' if count == 1 else 'runs are'} missing from that rhythm, the first after "
            f"{show_on_clock(runs[np.argmax(missing > 0)], clock)}. The run before stands in for each, as "
            "far as it reaches."
        )


def show_on_clock(moment: int, clock: Clock) -> str:
    if clock.zone is None:
        return show_time(moment)
    return f"{pd.Timestamp(int(moment), unit='s', tz=clock.zone):%Y-%m-%d %H:%M}"


def _duration(seconds: float) -> str:
    count, unit = (seconds / HOUR, "hour") if seconds >= HOUR else (seconds / 60, "minute")
    return f"{round(count, 2):g} {unit}{'s' * bool(count != 1)}"
