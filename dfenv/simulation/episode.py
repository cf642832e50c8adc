"""The state of an episode, and what follows from it. `rollout` moves it on."""

from typing import Any, NamedTuple

import numpy as np

from dfenv.compiled import Record, inlined, substituted
from dfenv.data.calendar import DISPATCH, END
from dfenv.model.feeder import energy_after
from dfenv.model.store import MAX, MIN

EPISODE = np.dtype(
    [
        ("now", np.int64),  # the interval about to run, as an index into the series
        ("first", np.int64),
        ("stop", np.int64),
        ("later", np.int64),  # the intervals that follow after gaps in the data
        ("decision", np.int64),  # the calendar's row for the next decision
        ("due", np.int64),  # when that is due; `stop` if no more are
        ("origin", np.int64),  # the interval of the schedule's first entry
        ("committed", np.int64),  # the first interval for which no schedule is committed
        ("energy_kwh", np.float64),
        ("first_energy_kwh", np.float64),
        ("lowest_kw", np.float64),  # of today's exchange so far
        ("highest_kw", np.float64),
        ("peak_kw", np.float64),  # of the demand charge's period so far
    ]
)


class Simulation(NamedTuple):
    """One site in the middle of an episode. The first three change as it runs."""

    episode: Record
    schedule_kw: np.ndarray
    """The committed grid power, from `episode.origin` to `episode.committed`."""
    stores: np.ndarray | None
    """None where the battery is alone, so that no code for stores is compiled."""
    plant: Record
    series: np.ndarray
    columns: np.ndarray
    """Beside `series`, those numbers of the stores and the further markets that vary."""
    decisions: np.ndarray
    markets: np.ndarray | None = None
    """The trades and reserves, which change too. None where there are none."""


def longest_day(steps_per_day: int) -> int:
    """The intervals in 25 hours."""
    return steps_per_day + steps_per_day // 24


def schedule_room(steps_per_day: int) -> int:
    """The length of a `schedule_kw`: two days can be committed, and a day ahead can be read at their end."""
    return 3 * longest_day(steps_per_day)


def at_rows(stores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Records of stores with the numbers of one interval, which has `rows` in their table of series.

    Both may have a first axis for several episodes.
    """
    stores, columns = stores.copy(), stores["columns"]
    if rows.size:
        varying = np.take_along_axis(rows[..., None, :], np.maximum(columns, 0), axis=-1)
        stores["now"] = np.where(columns < 0, stores["now"], varying)
    return stores


def filled(stores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The same as they begin an episode after that interval, with their initial energy."""
    stores = at_rows(stores, rows)
    bounds_kwh = stores["now"][..., MIN], stores["now"][..., MAX]
    stores["energy_kwh"] = stores["first_kwh"] = np.clip(stores["initial_kwh"], *bounds_kwh)
    return stores


def restarted_kwh(stores: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """What each store holds after a gap in the data; NaN if it keeps what it held.

    A store whose bounds have narrowed between those two rows, such as a car that has left, was seen to in
    the meantime. It begins anew.
    """
    old, new = at_rows(stores, before)["now"], filled(stores, after)
    narrowed = (new["now"][..., MIN] > old[..., MIN]) | (new["now"][..., MAX] < old[..., MAX])
    return np.where(narrowed, new["energy_kwh"], np.nan)


@inlined
def due_now(episode: Record, decisions: np.ndarray) -> int:
    """The kind of decision that has to be made next, or `END`."""
    if episode.now < episode.due:
        return DISPATCH
    return END if episode.now == episode.stop else int(decisions[episode.decision].kind)


@inlined
def commits_now(episode: Record) -> Any:
    """Whether a gate is due, and not a setpoint or the end. `uncompiled`, it takes an array of them."""
    return (episode["now"] == episode["due"]) & (episode["due"] < episode["stop"])


@inlined
def scheduled_now(episode: Record, schedule_kw: np.ndarray) -> float:
    """The committed power of the coming interval; zero without a market."""
    return float(schedule_kw[episode.now - episode.origin]) if episode.now < episode.committed else 0.0


@substituted
def still_to_deliver(episode: Record, schedule_kw: np.ndarray) -> np.ndarray:
    """The committed power from now on."""
    return schedule_kw[episode.now - episode.origin : episode.committed - episode.origin]


@inlined
def energy_when_delivered(
    episode: Record, schedule_kw: np.ndarray, forecast_kw: np.ndarray, series: np.ndarray, plant: Record
) -> float:
    """The energy once all that is committed has been tracked, if `forecast_kw` comes true from now on."""
    ahead_kw = still_to_deliver(episode, schedule_kw)
    return energy_after(ahead_kw, forecast_kw, series[episode.now :], episode.energy_kwh, plant)


@inlined
def gained_kwh(episode: Record, stores: np.ndarray | None) -> float:
    """The change in stored energy so far, each store's as the electricity that it stands for."""
    total_kwh = episode.energy_kwh - episode.first_energy_kwh
    if stores is not None:
        for place in range(len(stores)):
            store = stores[place]
            total_kwh = total_kwh + (store.energy_kwh - store.first_kwh) * store.worth
    return total_kwh
