"""Working out, once for all episodes, the parts of an observation that no action changes."""

from collections.abc import Collection, Iterable, Sequence
from itertools import groupby

import numpy as np

from dfenv.compiled import as_array, record
from dfenv.envs.known import Known, Windows
from dfenv.envs.known_now import Earlier, KnownNow
from dfenv.envs.observation import BOUND, FEATURES, STATE, Fixed, Part, observation_layout, observation_parts
from dfenv.envs.observer import Sight
from dfenv.envs.sites import Sites
from dfenv.errors import InputError
from dfenv.simulation.view import View

_WRITTEN = [
    name
    for feature in FEATURES
    if not callable(feature.sources)
    for name, source in feature.sources.items()
    if source is STATE
]
_PLACES = np.dtype(
    [(name, np.uint32) for name in (*_WRITTEN, "forecast", "fixed", "first_store", "steps", "endless")]
)


class Sights:
    """For lanes on `sites`, with the further features `options`. If `endless`, none shows the end coming."""

    def __init__(self, sites: Sites, options: Collection[str], endless: bool) -> None:
        self._sites, self._options, parts = sites, options, observation_parts(sites.fullest, options)
        self.layout = {part.name: part.place for part in parts}
        if any(observation_layout(case, options) != self.layout for case in sites.cases):
            raise InputError(
                "Sites in one batch need the same step, the same kind of market and plant, "
                "and prices that all vary or are all flat."
            )
        self.size = parts[-1].place.stop
        fixed = [part.place for part in parts if isinstance(part.source, Fixed)]
        self.fixed_place = slice(fixed[0].start, fixed[-1].stop)
        self.fixed_size = fixed[-1].stop - fixed[0].start
        self._fixed_by_site = self._fixed(sites.plants, sites.lanes)

        starts, stores = (
            {name: place.start for name, place in self.layout.items()},
            list(sites.fullest.stores),
        )
        places = record(
            _PLACES,
            **{name: starts.get(name, 0) for name in (*_WRITTEN, "forecast")},
            fixed=fixed[0].start,
            first_store=starts[f"{stores[0]}_stored"] if stores else 0,
            steps=sites.steps_per_day,
            endless=endless,
        )
        self._places, self._earlier = as_array(places), Earlier()
        if not sites.fullest.site.live:
            self._show(map(Known, sites.cases, sites.days, sites.scalings, sites.gate_forecasts.by_day_kw))

    def _show(self, knowns: Iterable[Known]) -> None:
        none, waiting_kw = np.empty((0, 0)), self._sites.gate_forecasts.waiting_kw
        parts = observation_parts(self._sites.fullest, self._options)  # not kept: pickle refuses them
        self._sight = Sight._make((self._places, *_tables(knowns, parts), waiting_kw, none, none))

    def catch_up(self, view: View) -> None:
        """On a live site, whose data changes: show the moment of `view`, and no other."""
        sites = self._sites
        sites.catch_up(view)
        self._show([KnownNow(view, sites.scalings[0], sites.gate_forecasts.by_day_kw[0], self._earlier)])

    def __deepcopy__(self, memo: dict) -> "Sights":
        return self

    def sight(self, fixed: np.ndarray) -> Sight:
        """For lanes that keep their `fixed_entries` in that array."""
        starts = self._sight.starts
        return self._sight._replace(
            fixed=fixed, own_starts=np.zeros((len(fixed), starts.shape[1]), starts.dtype)
        )

    def fixed_entries(self, plants: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        """A row for each of these lanes, with its plant."""
        return self._fixed(plants, lanes) if self._sites.randomised else self._fixed_by_site[lanes["site"]]

    def _fixed(self, plants: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        sources = (
            source for each in FEATURES if not callable(each.sources) for source in each.sources.values()
        )
        terms = self._sites.terms[lanes["site"]]
        return _clipped(
            np.column_stack([each.of(plants, terms) for each in sources if isinstance(each, Fixed)])
        )


def _tables(knowns: Iterable[Known], parts: Sequence[Part]) -> tuple[np.ndarray, ...]:
    """The `values`, `runs`, `starts` and `moments` of a `Sight`."""
    values, starts, moments, used, rows = [], [], [], 0, 0
    for known in knowns:
        runs, own = known_runs(known, parts), []
        for _, windows in runs:
            values.append(_clipped(windows.values))
            own.append(used + windows.starts)
            used += len(windows.values)
        starts.append(np.column_stack(own))
        moments.append((rows - known.intervals[0], rows + len(known.intervals) - known.decisions.start))
        rows += len(known.now)
    return (
        np.concatenate(values),
        np.array([(place.start, place.stop - place.start) for place, _ in runs]),
        np.concatenate(starts).astype(np.uint32 if used < 2**32 else np.int64),
        np.array(moments),
    )


def known_runs(known: Known, parts: Sequence[Part]) -> list[tuple[slice, Windows]]:
    """The parts that no action changes. Neighbours with a value for each interval become one run."""
    found = [(part.place, part.source(known) if callable(part.source) else None) for part in parts]
    runs = []
    for by_interval, group in groupby(found, lambda pair: isinstance(pair[1], np.ndarray)):
        places, values = zip(*group, strict=True)
        if by_interval:
            table = np.column_stack(values)
            windows = Windows(table.ravel(), (known.now - known.intervals[0]) * table.shape[1])
            runs.append((slice(places[0].start, places[-1].stop), windows))
        else:
            runs += [pair for pair in zip(places, values, strict=True) if pair[1] is not None]
    return runs


def _clipped(values: np.ndarray) -> np.ndarray:
    return np.clip(values, -BOUND, BOUND).astype(np.float32)
