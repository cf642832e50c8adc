"""The perceptrons of a policy, and what they see of an observation."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dfenv.agents.learner import HIDDEN_FROM_POLICY
from dfenv.agents.perceptron import Perceptron
from dfenv.envs.batch import Batch

BIN_HOURS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48)
"""A setpoint sees a window as its first four intervals, and then as means up to each of these hours."""
LATEST = 3
"""It sees so many of the recent imbalance prices. More only help it to learn days by heart."""
OF_THE_DAY: tuple[str, ...] = (
    "charge",
    "stored",
    "headroom",
    "capacity",
    "power",
    "import_limit",
    "export_limit",
)
OF_THE_DAY += ("imbalance_factor", "import_quadratic", "export_quadratic", "imbalance_quadratic")
OF_THE_DAY += ("weekend_tomorrow", "recent_error", "power_spread", "energy_spread", "peak")
"""The single entries that bear on a schedule."""
SLOW = ("week_mean", "recent_error", "power_spread", "energy_spread", "period_left")
"""Like the windows, these could tell a network which day it is."""
MOST_GAIN = 2.0
"""A setpoint's unit is the battery's power, up to so many times the site's scale."""


def state_parts(batch: Batch) -> list[str]:
    """The names in an observation that show what the stores and the bill carry from interval to interval."""
    case = batch.sites.fullest
    names = ["charge", "stored", "headroom", *(f"{name}_stored" for name in case.stores)]
    return (
        names
        + ["peak"] * bool(case.plant["demand_charge"])
        + ["lowest", "highest"] * ("lowest" in batch.layout)
    )


def setpoint_network(batch: Batch, settings: Mapping[str, Any]) -> Perceptron:
    """It gives the setpoint and each store's order, and its first inputs are the `state_parts`."""
    case, summary = batch.sites.fullest, for_setpoints(batch, state_parts(batch))
    gain = min(case.plant["power_kw"] / batch.sites.scalings[0].scale_kw, MOST_GAIN) or 1.0
    # At zero a store's entry has a gradient on one side only.
    store_start = 0.1 if batch.interface.defer_stores else -0.3
    start, gains = [0.0] + [store_start] * len(case.stores), [gain] + [1.0] * len(case.stores)
    return Perceptron(summary, settings["net_arch"], start, gains, telling=telling(batch, summary))


def hour_network(batch: Batch, settings: Mapping[str, Any]) -> Perceptron:
    """It moves each hour of a schedule. One network for all hours has little room to learn days by heart."""
    summary, hidden = _for_hours(batch), [settings["hour_width"]] * len(settings["net_arch"])
    repeat = batch.sites.steps_per_day // 24
    return Perceptron(summary, hidden, [0.0], settings["schedule_gain"], repeat, telling(batch, summary))


def for_setpoints(batch: Batch, first: Sequence[str]) -> np.ndarray:
    """A summary with the parts named `first` in front. Prices count by how far they lie above that of now."""
    steps, entries, rows = batch.sites.steps_per_day, np.eye(batch.observation_size), []
    bins = np.union1d(np.arange(5), np.array(BIN_HOURS) * steps // 24)
    for name in dict.fromkeys([*first, *(name for name in batch.layout if name not in HIDDEN_FROM_POLICY)]):
        own = entries[batch.layout[name]]
        edges = np.arange(len(own) + 1)[-LATEST - 1 :] if len(own) < steps else bins[bins <= len(own)]
        is_price = name.endswith(("_price", "_prices")) and name not in ("import_price", "imbalance_price")
        above = is_price * entries[batch.layout["import_price"].start]
        rows += [own[start:stop].mean(axis=0) - above for start, stop in pairwise(edges)]
    return np.array([rows])


def _for_hours(batch: Batch) -> np.ndarray:
    """Of each window: its mean, and how far above that lie the hour, its neighbours and all up to it."""
    layout, entries, hours = batch.layout, np.eye(batch.observation_size), np.arange(24)
    layout_names = [
        *(name for name in OF_THE_DAY if name in layout),
        *(name for name in layout if name.endswith("_due")),
    ]
    inputs = [np.tile(entries[layout[name]], (24, 1)) for name in layout_names]
    angles = 2 * np.pi * hours[:, None] / 24
    clock = hours[:, None] / 24, np.sin(angles), np.cos(angles), np.sin(2 * angles), np.cos(2 * angles)
    inputs += [each * entries[layout["committing"]] for each in clock]
    for place in layout.values():
        if place.stop - place.start == batch.sites.steps_per_day:
            hourly = entries[place].reshape(24, -1, len(entries)).mean(axis=1)
            above = hourly - hourly.mean(axis=0)
            before, after = above[np.maximum(hours - 1, 0)], above[np.minimum(hours + 1, 23)]
            inputs += [hourly - above, above, before, after, above.cumsum(axis=0)]
    return np.stack(inputs, axis=1)


def telling(batch: Batch, summary: np.ndarray) -> np.ndarray:
    """Which rows of a summary hold a window or a slow mean."""
    entries, steps = np.zeros(batch.observation_size), batch.sites.steps_per_day
    for name, place in batch.layout.items():
        entries[place] = place.stop - place.start >= steps or name in SLOW
    return np.ravel(np.abs(summary) @ entries > 0)
