"""A forecaster bound to one site: out of sample everywhere, computed on demand, and cached."""

import copy
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.data.splits import FIRST_DAY
from dfenv.data.weather_runs import LAYER_DAYS
from dfenv.errors import InputError
from dfenv.forecasts.fitted import Fitted
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.quantiles import midpoints, sorted_quantiles
from dfenv.forecasts.question import Question
from dfenv.forecasts.smoothing import delay, same_time_mean

FOLDS = 4
ERROR_PATHS = 200
RECENT_DAYS = 8
TRAIT_WEIGHTS = np.array([1.0, 0.5])
CACHE_BYTES = 96 * 2**20
_OPTIONAL = ("predict_quantiles", "predict_energy_errors", "predict_paths")
_ORIGINS_PER_BATCH = 3072
"""Summed over all times of day, so that stepping through a day keeps its batches in the cache."""


class ForecastSource:
    """Forecasts from any origin of one site.

    The forecaster is fitted on the days before `known_days`, and serves every later origin. Earlier
    origins are cross-fitted: each gets a copy that did not learn from the days it predicts.
    """

    def __init__(
        self,
        site: Site,
        forecaster: Forecaster,
        known_days: int,
        seed: int = 0,
        observe_current: bool = False,
    ) -> None:
        self.site = site
        self.forecaster = forecaster
        self.known_days = known_days
        self.seed = seed
        self.observe_current = observe_current
        self.steps = HORIZON_DAYS * site.steps_per_day
        self.seconds = 0.0
        """The time spent so far on filling the cache."""
        self._fold_days = min(28, -(-known_days // FOLDS))
        self._batch_days = _ORIGINS_PER_BATCH // site.steps_per_day
        self.known = site.until(known_days)
        """The site as the forecaster may learn from it."""
        self._models: dict[int, Forecaster] = {}
        self._by_layer: dict[int, dict[int, Forecaster]] = {}
        self._cache: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._cached_bytes = 0
        if isinstance(forecaster, Fitted):
            self.forecaster = self._models[FOLDS] = forecaster.model
        self.notes = (
            *self.fitted.notes,
            *(forecaster.caveats(self.known) if isinstance(forecaster, Fitted) else ()),
        )
        kind = type(self.forecaster)
        self._gives = {name for name in _OPTIONAL if getattr(kind, name) is not getattr(Forecaster, name)}

    @property
    def fitted(self) -> Forecaster:
        """The copy that serves the test."""
        return self._model(FOLDS)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": OrderedDict(), "_cached_bytes": 0, "_by_layer": {}}

    def fit_all(self) -> None:
        """Fit the copies for the training days now, rather than when they are first needed."""
        for fold in range(FOLDS):
            self._model(fold)

    def predict(self, origins: np.ndarray, steps: int) -> np.ndarray:
        """The mean from each of `origins`, of shape (origins, steps). Not cached."""
        mean_kw = np.empty((len(origins), steps))
        seen = int(self.observe_current)
        mean_kw[:, :seen] = self.site.prosumption_kw[origins, None]
        for chosen, model, question in self._questions(origins, steps):
            answer, wanted = np.asarray(model.predict(*question.arguments)), (chosen.sum(), question.steps)
            if answer.shape != wanted or not np.isfinite(answer).all():
                raise InputError(
                    f"{type(self.forecaster).__name__}.predict must return finite numbers of shape "
                    f"({wanted[0]}, {wanted[1]}), and returned shape {answer.shape}"
                    + (" with NaN or infinity." if answer.shape == wanted else ".")
                )
            mean_kw[chosen, seen:] = question.wanted(answer)
        return mean_kw

    def parts(self, origins: np.ndarray, steps: int) -> dict[str, np.ndarray]:
        """The forecaster's own estimates behind the mean. An interval that is observed has none."""
        parts: dict[str, np.ndarray] = {}
        for chosen, model, question in self._questions(origins, steps):
            for name, values in model.predict_parts(*question.arguments).items():
                if np.shape(values) != (chosen.sum(), question.steps):
                    raise InputError(
                        f"{type(model).__name__}.predict_parts must return arrays of shape (origins, steps)."
                    )
                own = parts.setdefault(name, np.full((len(origins), steps), np.nan))
                own[chosen, int(self.observe_current) :] = question.wanted(np.asarray(values))
        return parts

    def check(self, origins: np.ndarray, intervals: np.ndarray) -> None:
        """Refuse a forecaster that cannot forecast each row of `intervals` from its origin."""
        self.fitted.check(
            self.site, origins if self.observe_current else self.site.measured_until[origins], intervals
        )

    def _questions(
        self, origins: np.ndarray, steps: int
    ) -> Iterator[tuple[np.ndarray, Forecaster, Question]]:
        """For each group of origins: flags for them, the copy that serves them, and what to ask it."""
        runs, groups = self.site.weather_runs, self._folds(origins // self.site.steps_per_day)
        if runs:
            groups = groups + (FOLDS + 1) * runs.layer_of(origins)
        for group in np.unique(groups).tolist():
            chosen, (layer, fold) = groups == group, divmod(group, FOLDS + 1)
            question = Question.of(self.site, origins[chosen], steps, self.observe_current)
            yield chosen, self._for_layer(layer, fold) if runs else self._model(fold), question

    def _for_layer(self, layer: int, fold: int) -> Forecaster:
        """A forecaster may keep what it works out for a site, so each layer of the weather has its own."""
        self._by_layer[layer] = models = self._by_layer.pop(layer, {})
        if len(self._by_layer) > LAYER_DAYS:
            del self._by_layer[next(iter(self._by_layer))]
        if fold not in models:
            models[fold] = copy.copy(self._model(fold))
        return models[fold]

    def mean_kw(self, origin: int) -> np.ndarray:
        """The mean from one origin, over the whole horizon."""
        day, slot = divmod(origin, self.site.steps_per_day)
        batch, row = divmod(day - self.known_days, self._batch_days)
        return np.asarray(self.cached(self._mean_batch, slot, batch)[row])

    def means_kw(self, origins: np.ndarray, steps: int) -> np.ndarray:
        """A row of `mean_kw` for each origin."""
        return self.cached(self._means, origins.astype(np.int64).tobytes(), int(steps))

    def _means(self, origins: bytes, steps: int) -> np.ndarray:
        return np.array(
            [self.mean_kw(origin)[:steps] for origin in np.frombuffer(origins, np.int64).tolist()]
        )

    def errors_kw(self, origin: int, steps: int) -> np.ndarray:
        """Equally likely paths of actual minus forecast."""
        return (
            self.cached(self._shaped_errors, origin)[:, :steps]
            if self._gives
            else self._past_errors(origin, steps)
        )

    def _shaped_errors(self, origin: int) -> np.ndarray:
        """The forecaster's own paths; or past errors, moved onto its own quantiles rank by rank."""
        if (errors_kw := self._own("predict_paths", origin)) is not None:
            return errors_kw
        errors_kw = self._past_errors(origin, self.steps)
        if (quantiles_kw := self._own("predict_quantiles", origin, midpoints(len(errors_kw)))) is None:
            return errors_kw
        return np.take_along_axis(quantiles_kw, errors_kw.argsort(axis=0).argsort(axis=0), axis=0)

    def _own(self, method: str, origin: int, *levels: np.ndarray) -> np.ndarray | None:
        """The answer of an optional method over the whole horizon, as errors."""
        if method not in self._gives:
            return None
        ((_, model, question),), seen = self._questions(np.array([origin]), self.steps), self.observe_current
        if (answer := getattr(model, method)(*question.arguments, *levels)) is None:
            return None
        answer = np.array(answer, float)
        rows = len(levels[0]) if levels else answer.size // question.steps
        if answer.shape != (1, rows, question.steps) or not rows or not np.isfinite(answer).all():
            raise InputError(
                f"{type(model).__name__}.{method} must return finite numbers of shape (origins, "
                f"{'levels' if levels else 'members'}, steps)."
            )
        answer = question.wanted(answer, repeats=method != "predict_energy_errors")
        if levels:
            answer = np.sort(answer, axis=1)[:, levels[0].argsort().argsort()]
        if method != "predict_energy_errors":
            answer -= self.mean_kw(origin)[int(seen) :]
        return np.pad(answer[0], ((0, 0), (int(seen), 0)))

    def _past_errors(self, origin: int, steps: int) -> np.ndarray:
        """Those from the same time of day on the most similar other days."""
        day, slot = divmod(origin, self.site.steps_per_day)
        days = self.cached(self._similar_days, day, slot)
        return self.cached(self._errors, slot)[days, :steps] if len(days) else np.zeros((1, steps))

    def power_error_kw(self, origin: int, steps: int, levels: tuple[float, ...]) -> np.ndarray:
        """Quantiles of the error in each interval, of shape (levels, steps)."""
        return self.cached(self._error_quantiles, origin, steps, levels, False)

    def energy_error_kwh(self, origin: int, steps: int, levels: tuple[float, ...]) -> np.ndarray:
        """Quantiles of the error cumulated to the end of each interval (Werling, eq. 2.21)."""
        return self.cached(self._error_quantiles, origin, steps, levels, True)

    def cached(self, compute: Callable[..., np.ndarray], *arguments: Hashable) -> np.ndarray:
        """`compute(*arguments)`, read-only and kept until the least recently used entries must go."""
        key = (compute.__name__, *arguments)
        if (values := self._cache.get(key)) is not None:
            self._cache.move_to_end(key)
            return values
        began = perf_counter() - self.seconds
        values = self._cache[key] = compute(*arguments)
        values.setflags(write=False)
        self._cached_bytes += values.nbytes
        while self._cached_bytes > CACHE_BYTES and len(self._cache) > 1:
            self._cached_bytes -= self._cache.popitem(last=False)[1].nbytes
        self.seconds = perf_counter() - began
        return values

    def empty_cache(self) -> None:
        self._cache.clear()
        self._cached_bytes = 0

    def _folds(self, days: np.ndarray) -> np.ndarray:
        return np.where(days < self.known_days, days // self._fold_days % FOLDS, FOLDS)

    def _model(self, fold: int) -> Forecaster:
        if fold not in self._models:
            days = np.arange(self.known_days + HORIZON_DAYS)
            # A forecast issued on a day of the fold reaches into the days after it.
            held_out = np.convolve(self._folds(days) == fold, np.ones(HORIZON_DAYS + 1))[: len(days)] > 0
            measured = np.append(~self.site.invented[: self.known_days], np.zeros(HORIZON_DAYS, bool))
            # With so little data that nothing is left, a forecast in sample is better than none.
            learnt = measured & ~held_out if (measured & ~held_out)[HORIZON_DAYS:].any() else measured
            targets = np.repeat(learnt, self.site.steps_per_day)
            model = copy.deepcopy(self.forecaster)
            model.fit(self.known, targets, self.seed)
            self._models[fold] = model
        return self._models[fold]

    def _mean_batch(self, slot: int, batch: int) -> np.ndarray:
        days = self.known_days + batch * self._batch_days + np.arange(self._batch_days)
        return self.predict(np.clip(days, 1, self.site.days - 1) * self.site.steps_per_day + slot, self.steps)

    def _origins(self, slot: int) -> np.ndarray:
        return np.maximum(np.arange(self.site.days), 1) * self.site.steps_per_day + slot

    def _daily_means(self, slot: int, steps: int) -> np.ndarray:
        """The mean from this time of each day."""
        return self.predict(self._origins(slot), steps)

    def _errors(self, slot: int) -> np.ndarray:
        self.fit_all()
        actual_kw = self.site.ahead(self.site.prosumption_kw, self._origins(slot), self.steps)
        return np.asarray(actual_kw - self._daily_means(slot, self.steps))

    def _traits(self, slot: int) -> np.ndarray:
        """For each day: how large the latest errors were, and the forecast's peak, in standard deviations."""
        day = self.site.steps_per_day
        origins = self._origins(slot)
        measured = np.arange(day) < (self.site.measured_until[origins + day] - origins)[:, None]
        squares = np.mean(self.cached(self._errors, slot)[:, :day] ** 2 * measured, axis=1)
        recent = np.log(delay(same_time_mean(squares, 1, RECENT_DAYS), 1) + 1e-12)
        traits = np.transpose([recent, self._daily_means(slot, 3 * day // 2).max(axis=1)])
        return np.asarray(traits / (traits[: max(self.known_days - HORIZON_DAYS, 1)].std(axis=0) + 1e-9))

    def _similar_days(self, day: int, slot: int) -> np.ndarray:
        # A path must be measured by the origin; in training, it must be over before the test and not overlap.
        origin = day * self.site.steps_per_day + slot
        measured = self.site.measured_until[origin] == origin
        days = np.arange(FIRST_DAY, max(day + measured, self.known_days) - HORIZON_DAYS)
        days = days[np.abs(days - day) >= HORIZON_DAYS]
        # The path and the day before it must have no long gaps.
        days = days[np.convolve(self.site.invented, np.ones(HORIZON_DAYS + 2))[HORIZON_DAYS + days] == 0]
        if len(days) <= ERROR_PATHS:
            return days
        months_apart = ((days - day + 182.625) % 365.25 - 182.625) / 30
        traits = self.cached(self._traits, slot)
        own = traits[min(day, len(traits) - 1)]  # an episode's last observation may lie after the data
        distance = months_apart**2 + (traits[days] - own) ** 2 @ TRAIT_WEIGHTS
        return days[np.sort(np.argpartition(distance, ERROR_PATHS)[:ERROR_PATHS])]

    def _error_quantiles(
        self, origin: int, steps: int, levels: tuple[float, ...], cumulated: bool
    ) -> np.ndarray:
        method = "predict_energy_errors" if cumulated else "predict_quantiles"
        if (own := self._own(method, origin, np.array(levels))) is not None:
            return np.ascontiguousarray(own[:, :steps])
        errors = self.errors_kw(origin, steps)
        if cumulated:
            errors = np.cumsum(errors, axis=1) * self.site.hours
        return sorted_quantiles(np.sort(errors, axis=0), np.array(levels))
