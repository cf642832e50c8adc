"""Finding a forecaster that reads the future: alter the data from an origin on, and see if it notices."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfenv.data.knowledge import known_until
from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.errors import InputError
from dfenv.forecasts.forecaster import Forecaster
from dfenv.schema.scenario import CO2_COLUMN, Scenario

NOT_PROBED = "forecast.probe is false, so nothing checked whether a forecaster reads the future."
METHODS = ("predict", "predict_quantiles", "predict_paths", "predict_energy_errors")
LEVELS = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
ROUNDS = 22
"""Chance alone puts all of 22 draws to one side of 22 others once in 10¹² tries."""
TOLERANCE = 1e-5
"""As a share of the site's size. It is above the rounding of single precision."""
ALTERATION = 10.0
"""In multiples of a column's size, so that a small leak stands out from a forecaster's own noise."""
_MEMBERS = 64


class Foresight(NamedTuple):
    """What is known in advance, besides the weather and the calendar."""

    scenario: Scenario
    """Only its prices, its market and its days."""
    co2: bool

    @classmethod
    def of(cls, scenario: Scenario) -> "Foresight":
        kept = Scenario(tariff=scenario.tariff, market=scenario.market, time=scenario.time)
        return cls(kept, scenario.objective == "co2")


def outsiders(part: Any) -> list[str]:
    """The names of the forecasters in `part`, itself included, whose code is not dfenv's own."""
    if isinstance(part, list | tuple):
        return [name for each in part for name in outsiders(each)]
    if not isinstance(part, Forecaster):
        return []
    if type(part).__module__.partition(".")[0] != "dfenv" or vars(part).keys() & METHODS:
        return [type(part).__name__]
    return outsiders(list(vars(part).values()))


def probe(fitted: Forecaster, site: Site, days: range, foresight: Foresight) -> None:
    """Refuse a forecaster whose answers on `days` depend on what is not yet known at their origin.

    `fitted` has learnt from none of `days`. Only copies of it are asked, so it stays as it is.
    """
    if fitted.sees_future or not (names := outsiders(fitted)):
        return
    name, origins = " or ".join(dict.fromkeys(names)), _origins(site, days, foresight)
    asking = _Asking(fitted, site, origins[-1])
    rename = asking.ignores_the_name(origins[0])
    for place, origin in enumerate(origins):
        altered = _altered(site.seen_from(origin), origin, foresight, upwards=place % 2 == 0)
        if method := asking.moved(origin, _renamed(altered) if rename else altered):
            raise InputError(
                f"The forecaster {name} reads the future: what {method} answers at "
                f"{site.time[origin]:%Y-%m-%d %H:%M} changes with later measurements, prices or weather. "
                "Read them only from before each origin, as site.past gives them; look for a missing shift, "
                "or a mean or scale over the whole site. If it is meant as a yardstick, give it "
                "sees_future = True. forecast.probe = false turns this check off."
            )


class _Asking:
    """Puts the same question to fresh copies of a forecaster, so that none answers from its memory."""

    def __init__(self, fitted: Forecaster, site: Site, last_origin: int) -> None:
        self.fitted, self.site, self.last_origin = fitted, site, last_origin
        self.tolerance_kw = TOLERANCE * _size(site.prosumption_kw)
        self.asked: list[Site] = []
        """Kept alive, or a cache by `id` would take one site for another."""

    def moved(self, origin: int, other: Site) -> str | None:
        """The first method whose answer differs on `other` by more than it does from call to call."""
        self.asked.append(other)
        here, there = [], []
        for _ in range(ROUNDS):
            # The true site comes first: a cache that all copies share must not be left with altered data.
            here.append(self._answers(self.site.seen_from(origin), origin))
            there.append(self._answers(other, origin))
            gap = np.maximum(np.min(there, 0) - np.max(here, 0), np.min(here, 0) - np.max(there, 0))
            if not (apart := (gap > self.tolerance_kw).any(axis=1)).any():
                return None
        return METHODS[apart.argmax()]

    def ignores_the_name(self, origin: int) -> bool:
        """Whether altered data may go by another name, which gets it past a shared cache by name."""
        try:
            return not self.moved(origin, _renamed(self.site.seen_from(origin)))
        except Exception:  # it looks something up by the name, or has a fault that the probe meets next
            return False

    def _answers(self, site: Site, origin: int) -> np.ndarray:
        """A row for each of `METHODS`."""
        # Where the forecaster holds the true site, its copy holds this one's data instead.
        swaps: dict[Any, Any] = {self.site.fingerprint: replace(site)}
        model, steps = copy.deepcopy(self.fitted, swaps), HORIZON_DAYS * site.steps_per_day
        alone = np.array([origin])
        answers = [
            # In a batch, a later origin must not inform an earlier one.
            model.predict(site, np.array([origin, self.last_origin]), steps),
            model.predict_quantiles(site, alone, steps, LEVELS.copy()),
            model.predict_paths(site, alone, steps),
            model.predict_energy_errors(site, alone, steps, LEVELS.copy()),
        ]
        return np.array([_first_row(answer, _MEMBERS * steps) for answer in answers])


def _first_row(answer: np.ndarray | None, length: int) -> np.ndarray:
    """The first origin's values at a fixed length, and their size. A wrong shape is refused elsewhere."""
    values = np.nan_to_num(np.atleast_1d(np.asarray(answer, float))[:1].ravel(), posinf=0, neginf=0)
    return np.append(np.resize(values, length), np.abs(values).sum() / max(values.size, 1))


def _origins(site: Site, days: range, foresight: Foresight) -> list[int]:
    """Through the days and the week: at and next to midnight and the publication, and off the full hour."""
    market = foresight.scenario.market
    day, moment = site.steps_per_day, market.prices_published or market.gate_closure
    published = (moment.hour * 60 + moment.minute) // site.step_minutes
    slots = np.array([published, 0, day - 1, published, 1, published - 1, day // 3 + 1, 3 * day // 4 + 1])
    stride = 7 * (max(len(days) - len(slots), 0) // (7 * len(slots))) + 1
    chosen = days.start + stride * np.arange(len(slots)) % len(days)
    return sorted((chosen * day + slots % day).tolist())


def _altered(site: Site, origin: int, foresight: Foresight, upwards: bool) -> Site:
    """The site with other values for all that is unknown at `origin`. No value turns negative."""
    random = np.random.default_rng(origin)

    def raised(values: np.ndarray, first: int = origin) -> np.ndarray:
        later = values[first:] + ALTERATION * _size(values) * random.uniform(0.5, 1.5, len(values[first:]))
        return np.append(values[:first], later)

    def lowered(values: np.ndarray, first: int = origin) -> np.ndarray:
        return np.append(values[:first], values[first:] * random.uniform(0.05, 0.5, len(values[first:])))

    change: Callable[..., np.ndarray] = raised if upwards else lowered
    known = known_until(foresight.scenario, site)
    weather, beyond = dict(site.weather), origin + HORIZON_DAYS * site.steps_per_day + site.steps_per_day // 2
    weather |= {
        name: change(weather[name], beyond) for name in (site.weather_runs.names if site.weather_runs else ())
    }
    return replace(
        site,
        weather=weather,
        load_kw=change(site.load_kw),
        pv_kw=(lowered if upwards else raised)(site.pv_kw),
        meters={name: change(values) for name, values in site.meters.items()},
        prices={name: change(values, known[name][origin]) for name, values in site.prices.items()},
        extras={
            name: values if name == CO2_COLUMN and foresight.co2 else change(values)
            for name, values in site.extras.items()
        },
    )


def _renamed(site: Site) -> Site:
    return replace(site, source=f"{site.source} (probe {site.fingerprint[:12]})")


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) or 1.0
