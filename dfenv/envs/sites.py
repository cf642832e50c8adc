"""The sites of a batch, side by side in one set of tables, and how an episode is drawn from them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dfenv.compiled import as_bytes, record, rows_of
from dfenv.data.learnt_days import LearntDays
from dfenv.data.splits import measured_runs
from dfenv.envs.actions import SHAPE_HOURS
from dfenv.envs.gate_forecasts import GateForecasts
from dfenv.envs.interface import Interface
from dfenv.envs.options import chosen_site, chosen_start, site_names
from dfenv.envs.rewards import reward_scale
from dfenv.envs.state import LANE, Tables
from dfenv.errors import InputError
from dfenv.model.store import STORE
from dfenv.recipes.recipe import Store
from dfenv.simulation.case import Case, Scaling
from dfenv.simulation.plant import packed
from dfenv.simulation.rollout import open_episodes
from dfenv.simulation.view import View

RANDOMISED = (
    "battery.capacity_kwh",
    "battery.power_kw",
    "battery.initial_fraction",
    "market.imbalance_factor",
)
"""What can be drawn anew for each episode."""
DRAWS = 2 + len(RANDOMISED)
"""Random numbers for each episode: its site, its first day, and one for each of the above."""

SITE, DAY, CAPACITY_KWH, POWER_KW, ENERGY_KWH, IMBALANCE_FACTOR, SEED = range(7)
"""The columns of an opening: all that an episode depends on, but for the actions."""
_PLANT_FIELDS = {"capacity_kwh": CAPACITY_KWH, "power_kw": POWER_KW, "imbalance_factor": IMBALANCE_FACTOR}

_ABSENT = packed([Store(capacity_kwh=0.0, charge_kw=0.0)], 0)[0]
"""Stands in at a site that lacks the first store of the others."""


class Sites:
    """`cases` on their `days`, in episodes of `episode_days`; with 0, as long as the data allows.

    `ranges` has a low and a high end for each of `RANDOMISED`, or NaN where the scenario's value holds.
    Each site has `variants` cases, one after another.
    """

    def __init__(
        self,
        cases: Sequence[Case],
        days: Sequence[range],
        interface: Interface,
        episode_days: int = 0,
        ranges: np.ndarray | None = None,
        variants: int = 1,
    ) -> None:
        self.variants, self.names = variants, site_names([case.scenario for case in cases[::variants]])
        self.cases, self.days, self.episode_days = cases, days, episode_days
        self.ranges = np.full((len(RANDOMISED), 2), np.nan) if ranges is None else ranges
        self._drawn = np.flatnonzero(~np.isnan(self.ranges[:, 0])).tolist()
        self.randomised, self._gates_passed = bool(self._drawn), -1
        self.steps_per_day = cases[0].steps_per_day
        self.fullest = max(cases, key=lambda case: len(case.stores))
        """A case that has every store."""
        self.scalings = [
            interface.scaling or interface.own_scaling(case, self.ranges[:2, 1].tolist()) for case in cases
        ]

        width = max(case.store_columns.shape[1] for case in cases)
        self.tables = Tables(
            _joined([case.series for case in cases]),
            _joined(
                [np.pad(each := case.store_columns, ((0, 0), (0, width - each.shape[1]))) for case in cases]
            ),
            _joined([case.calendar.decisions for case in cases]),
        )
        self.plants = _joined([case.plants for case in cases])
        absent = [[_ABSENT] * (len(self.fullest.stores) - len(case.stores)) for case in cases]
        self.stores = np.array(
            [_joined([*own, case.store_records]) for own, case in zip(absent, cases, strict=True)], STORE
        )
        if len({(*case.scenario.markets,) for case in cases}) > 1:
            raise InputError("Sites in one batch need the same trades and reserves.")
        self.markets = np.array([case.market_records for case in cases])
        self.markets["outcome_column"] = self.fullest.market_records["outcome_column"]
        self.terms = np.array([self._terms(*each) for each in zip(cases, self.scalings, strict=True)])
        self.lanes = self._lanes(interface)

        episodes, starts = zip(*map(self._episodes, cases, days), strict=True)
        self._episodes_by_day, self._days_start = _joined(episodes), _starts(episodes)
        self._starts, self._starts_start = np.concatenate(starts), _starts(starts)
        self._start_counts = np.array([len(each) for each in starts])
        self._usual = np.zeros((len(cases), SEED + 1))
        self._usual[:, SITE] = range(len(cases))
        self._usual[:, ENERGY_KWH] = [case.scenario.battery.initial_fraction for case in cases]
        for name, column in _PLANT_FIELDS.items():
            self._usual[:, column] = self.plants[name]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Sites":
        return self

    def chosen(self, options: Mapping[str, Any]) -> tuple[int, float, int | None]:
        """The arguments of `openings` that the options of `reset` choose."""
        site = chosen_site(options, self.names)
        own = slice(None) if site is None else slice(site * self.variants, (site + 1) * self.variants)
        largest_kwh = np.fmax(self.ranges[0, 1], self.plants["capacity_kwh"][own].max())
        return *chosen_start(options, self.cases[own], self.days[own], largest_kwh), site

    def openings(
        self, draws: np.ndarray, day: int = -1, energy_kwh: float = np.nan, site: int | None = None
    ) -> np.ndarray:
        """An opening for each row of `DRAWS` uniform numbers, but for what the other arguments choose."""
        if site is None:
            sites = (draws[:, 0] * len(self.cases)).astype(np.intp)
        else:
            sites = (draws[:, 0] * self.variants).astype(np.intp) + site * self.variants
        openings = self._usual[sites]
        for place in self._drawn:
            low, high = self.ranges[place]
            openings[:, CAPACITY_KWH + place] = low + draws[:, 2 + place] * (high - low)
        openings[:, ENERGY_KWH] *= openings[:, CAPACITY_KWH]
        starts = self._starts_start[sites] + (draws[:, 1] * self._start_counts[sites]).astype(np.intp)
        openings[:, DAY], openings[:, SEED] = (
            self._starts[starts] if day < 0 else day,
            draws[:, 1] * 2**31 // 1,
        )
        if energy_kwh == energy_kwh:
            openings[:, ENERGY_KWH] = energy_kwh
        return openings

    def neighbours(self, opening: np.ndarray, count: int) -> np.ndarray:
        """The same opening on those of the `count` days around its own on which an episode may begin."""
        starts = self._starts[self._starts_start[int(opening[SITE])] :][
            : self._start_counts[int(opening[SITE])]
        ]
        days = starts[starts // max(count, 1) == opening[DAY] // max(count, 1)][:count]
        return np.where(np.arange(len(opening)) == DAY, days[:, None], opening)

    def opened(self, openings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The records of each opening's lane, plant and episode. The episode has no energy yet."""
        sites, days = openings[:, :CAPACITY_KWH].astype(np.intp).T
        lanes, plants = rows_of(self.lanes, sites), rows_of(self.plants, sites)
        if self.randomised:
            for name, column in _PLANT_FIELDS.items():
                plants[name] = openings[:, column]
            _set_reaches(lanes, plants, self.terms[sites])
        lanes["seed"] = openings[:, SEED]
        return lanes, plants, self.episodes_from(sites, days)

    def episodes_from(self, sites: np.ndarray, days: np.ndarray) -> np.ndarray:
        return rows_of(self._episodes_by_day, self._days_start[sites] + days)

    def days_of(self, lanes: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        """The day of one interval in each of `lanes`, counted from its site's first."""
        own = zip(lanes["site"].tolist(), intervals.tolist(), strict=True)
        return np.array([self.cases[site].calendar.days.item(now) for site, now in own], np.intp)

    @cached_property
    def gate_forecasts(self) -> GateForecasts:
        return GateForecasts(self.cases, self.days)

    def learnt_days(self) -> list[LearntDays]:
        """Those that a policy learns from here."""
        return [LearntDays.of(case.site, days) for case, days in zip(self.cases, self.days, strict=True)]

    def catch_up(self, view: View) -> None:
        """Take the tables of a live site anew; and its forecasts, if a gate has come since."""
        case = self.cases[0]
        self.tables = Tables(case.series, case.store_columns, case.calendar.decisions)
        gates = int(np.searchsorted(case.calendar.gates, view._now, side="right"))
        if view.committing or gates != self._gates_passed:
            self.gate_forecasts, self._gates_passed = GateForecasts(self.cases, self.days), gates

    def corners(self) -> np.ndarray:
        """Openings at every site with all of `ranges` at their low ends, and with all at their high ends."""
        draws = np.zeros((2, len(self.cases), DRAWS))
        draws[:, :, 0], draws[1, :, 2:] = (np.arange(len(self.cases)) + 0.5) / len(self.cases), 1.0
        return self.openings(draws.reshape(-1, DRAWS))

    @staticmethod
    def _terms(case: Case, scaling: Scaling) -> Any:
        """A record of the site's `Scaling`, and of its mean fine on the training days, before the factor."""
        fines = case.series["imbalance_price"][: case.splits.train.stop * case.steps_per_day]
        kind = np.dtype([(name, np.float64) for name in (*Scaling._fields, "fine")])
        return record(kind, **scaling._asdict(), fine=np.abs(fines).mean())

    def _lanes(self, interface: Interface) -> np.ndarray:
        """For each site, a lane as it opens."""
        lanes, cases = np.zeros(len(self.cases), LANE), self.cases
        lanes["site"], lanes["proposed"] = range(len(cases)), -1
        lanes["series_start"] = _starts([case.series for case in cases])
        lanes["decisions_start"] = _starts([case.calendar.decisions for case in cases])
        lanes["start_seconds"] = [case.site.start.timestamp() for case in cases]
        lanes["scale_kw"] = self.terms["scale_kw"]
        lanes["reward_scale"] = [
            reward_scale(scaling.scale_kw, scaling.price_scale, case.plant, interface.reward_hours)
            for case, scaling in zip(cases, self.scalings, strict=True)
        ]
        _set_reaches(lanes, self.plants, self.terms)
        return lanes

    def _episodes(self, case: Case, days: range) -> tuple[np.ndarray, np.ndarray]:
        """The episode from each of the site's days, up to that after `days`; and the days that are drawn."""
        firsts, length = np.arange(days.stop + 1), self.episode_days
        stops, starts = firsts + 1, list[int]()
        for run in measured_runs(case.site, days):
            stops[run.start : run.stop] = np.minimum(np.add(run, length), run.stop) if length else run.stop
            starts += run[: max(len(run) - length + 1, 0)] if length else run[:1]
        return open_episodes(case.calendar, firsts, stops), np.array(starts)


def _set_reaches(lanes: np.ndarray, plants: np.ndarray, terms: np.ndarray) -> None:
    """How far actions go, as the specification says."""
    scale_kw, price = terms["scale_kw"], terms["price_scale"]
    fine = plants["imbalance_factor"] * terms["fine"] * plants["day_ahead"]
    lanes["reach_kw"] = plants["power_kw"] + terms["peak_kw"]
    lanes["shape_kw"] = np.clip(plants["capacity_kwh"] / SHAPE_HOURS, 0.25 * scale_kw, scale_kw)
    # The dearer a miss, the smaller the nudge. With no fine it is twice the scale.
    lanes["nudge_kw"] = scale_kw * price / (fine + 0.5 * price)


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    if len(parts) == 1 or parts[0].dtype.names is None:
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
    return np.concatenate([as_bytes(part) for part in parts]).view(parts[0].dtype)


def _starts(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Where each part begins once they are joined."""
    return np.cumsum([0, *map(len, parts)])[:-1]
