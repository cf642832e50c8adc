"""Checks of a meter's table against what a site can do. Each repairs with a warning, or refuses.

Columns with dfenv's own names, and those that a flag names, are what they are said to be: a doubt about
their role is only a warning.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dfenv.data.reading.channels import Channel
from dfenv.data.reading.context import DAY, HOUR, Context
from dfenv.data.reading.traces import mean_day
from dfenv.data.reading.vocabulary import OWN_NAMES

SPIKE_FACTOR = 100
HOUSEHOLD_KW = 50.0
"""A home that idles at a few watts may draw up to this, however many times the usual that is."""


def without_spikes(channel: Channel, context: Context) -> Channel:
    """The channel with gaps for its few values that are hundreds of times the usual."""
    sizes = np.abs(channel.values)
    if not (sizes > HOUSEHOLD_KW).any():
        return channel
    active = sizes[sizes > 0]
    usual = float(np.percentile(active, 90, method="lower"))
    spikes = sizes > max(SPIKE_FACTOR * usual, HOUSEHOLD_KW)
    if not spikes.any():
        _check_scale(channel, context)
        return channel
    what = (
        f'"{channel.name}" has {spikes.sum()} values of up to {sizes[spikes].max():.4g} kW, where nine in '
        f"ten are below {usual:.3g} kW; the first is on {_day(channel.starts[spikes][0])}"
    )
    if spikes.sum() > max(3, 0.005 * len(sizes)):
        if channel.name in OWN_NAMES:
            context.warn(f"{what}.")
            return channel
        raise context.error(
            f"{what}. They may be totals, readings of a register, or in another unit. Mend or remove these "
            "rows; if they are true, give the values in kW as load_kw, pv_kw or net_kw."
        )
    context.warn(f"{what}. No site does that, so they are taken as missing.")
    lost_kwh = np.sum(channel.values[spikes] * (channel.ends - channel.starts)[spikes]) / HOUR
    return replace(channel, values=np.where(spikes, np.nan, channel.values), total=channel.total - lost_kwh)


def _check_scale(channel: Channel, context: Context) -> None:
    """Days of two sizes, hundreds of times apart with none between, are in two units."""
    peaks = pd.Series(np.abs(channel.values)).groupby(channel.starts // DAY).max()
    peaks = peaks[peaks > 0.1].sort_values()
    steps = (peaks / peaks.shift()).fillna(1)
    if len(peaks) > 3 and steps.max() > 2 * SPIKE_FACTOR and channel.name not in OWN_NAMES:
        first = peaks.index[int(steps.argmax()) :].min()
        raise context.error(
            f'on some days, such as {_day(first * DAY)}, "{channel.name}" is {steps.max():.0f} times '
            "as large as on the others. Its unit seems to change. Give each part as a file, with the unit "
            "in its header."
        )


def _day(stamp: int) -> str:
    return str(np.datetime64(int(stamp), "s").astype("datetime64[D]"))


def check_coverage(table: pd.DataFrame, channels: dict[str, list[Channel]], context: Context) -> None:
    """Warn of a series that starts or ends days apart from the others, as their sum is then unknown."""
    parts = [part for group in channels.values() for part in group]
    if len(parts) < 2:
        return
    first, last = min(part.starts[0] for part in parts), max(part.ends[-1] for part in parts)
    for name, group in channels.items():
        known = table.index[table[name].notna()]
        if known.empty:
            names = " and ".join(f'"{part.name}"' for part in group)
            raise context.error(
                f"{names} has no time at which all is measured. Export them for the same days."
            )
        if (known[-1] - known[0]).total_seconds() < last - first - 2 * DAY:
            context.warn(
                f"the {name.removesuffix('_kw')} covers only {known[0]:%Y-%m-%d} to {known[-1]:%Y-%m-%d}, of "
                f"{table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}. A run uses only the days that all "
                "of its columns cover."
            )


def check_sun(pv_kw: pd.Series, vouched: bool, context: Context) -> None:
    """PV is nothing at night, and most around noon."""
    day, options = mean_day(pv_kw.index.hour.to_numpy(), pv_kw.to_numpy()), context.options
    if pv_kw.max() == pv_kw.min() or pv_kw.count() < 24:
        return
    if day.far_share > 0.05:
        doubt = "the PV does not stop at night, so it may be another generator, a battery or a load."
        fix = f"If it is the site's generation, pass {context.flag('pv_column', 'NAME')}."
    elif not day.at_noon:
        doubt = f"the PV is highest around {day.centre:.0f}:00, hours off the sun."
        if str(pv_kw.index.tz) == "UTC":
            context.warn(f"{doubt} For the site's own clock, pass {context.flag('timezone', 'ZONE')}.")
            return
        fix = (
            f"If its times are in UTC, pass {context.flag('clock', 'utc')} {context.flag('timezone', 'ZONE')}"
            f"; if they are right, pass {context.flag('pv_column', 'NAME')}."
        )
    else:
        return
    if not (vouched or options.pv_column):
        raise context.error(f"{doubt} {fix}")
    context.warn(doubt)


def without_dead_days(power_kw: pd.Series, step: int, vouched: bool, context: Context) -> pd.Series:
    """The load or the net power, with gaps where it is exactly zero for a day or more: no meter was read."""
    zero = (power_kw == 0).to_numpy()
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    runs = edges[np.diff(edges)[:, 0] * step >= DAY]
    if not len(runs) or not power_kw.fillna(0).any():
        return power_kw
    outcome = (
        "They count as measured; if they were not, leave their cells empty."
        if vouched
        else "They are taken as not measured, and are not scored."
    )
    context.warn(
        f"for {np.diff(runs).sum() * step / DAY:.3g} days in all, first from "
        f"{power_kw.index[runs[0, 0]]:%Y-%m-%d %H:%M}, the power is exactly zero. {outcome}"
    )
    dead = np.zeros(len(zero), bool)
    for first, stop in runs:
        dead[first:stop] = not vouched
    return power_kw.mask(dead)
