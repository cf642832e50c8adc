"""Groß's ensemble (eq. 11 to 13)."""

import numpy as np
from scipy import linalg, signal, sparse

from dfenv.data.site import Site, values_at
from dfenv.forecasts.features import learnable_origins, validation_flags
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import number

PV_DAYS = 14


class AutoregressiveEnsemble(Forecaster):
    """Load from the hour of the week, the last day and the week before, one step at a time with noise.

    The noise is scaled so that the ensemble's spread equals its error on validation weeks. In place of a
    weather service's ensemble, each of the `members` repeats the PV of one of the last 14 days.
    """

    def __init__(self, members: int = 50) -> None:
        self.members = int(number("members", members, 2, 1000))

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        day, self._seed = site.steps_per_day, seed
        origins = learnable_origins(site, targets, "the autoregressive ensemble")[-17_520:]
        held_out = validation_flags(site, origins)
        learnt, checked = origins[~held_out], origins[held_out][:: 1 + held_out.sum() // 512]
        hours = sparse.eye_array(168, format="csr")[_hour_of_week(site)[learnt]].toarray()
        rows = np.column_stack([site.past(site.load_kw, learnt, day), _week_before(site, learnt, 1), hours])
        weights = linalg.solve(
            rows.T @ rows + 1e-3 * np.eye(rows.shape[1]), rows.T @ site.load_kw[learnt], assume_a="sym"
        )
        self._lags, self._week, self._hours = weights[:day], float(weights[day]), weights[day + 1 :]
        errors_kw = site.ahead(site.load_kw, checked, day) - self._load_kw(site, checked, day)
        spread = np.sqrt(np.cumsum(self._response(np.eye(1, day)) ** 2)).mean()  # for noise of 1 kW
        self._noise_kw = float(np.sqrt(np.mean(errors_kw**2)) / spread)

    def _response(self, noise_kw: np.ndarray) -> np.ndarray:
        """What noise adds to the load, once it is fed back through the lags."""
        return np.asarray(signal.lfilter([1], np.append(1, -self._lags[::-1]), noise_kw))

    def _load_kw(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        day = site.steps_per_day
        fixed_kw = self._hours[site.ahead(_hour_of_week(site), origins, steps)] + self._week * _week_before(
            site, origins, steps
        )
        load_kw = np.column_stack([site.past(site.load_kw, origins, day), fixed_kw])
        for lead in range(steps):
            load_kw[:, day + lead] += load_kw[:, lead : day + lead] @ self._lags
        return load_kw[:, day:]

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        pv_kw = _recent_pv_kw(site, origins).mean(axis=1)[:, np.arange(steps) % site.steps_per_day]
        return np.asarray(self._load_kw(site, origins, steps) - pv_kw)

    def predict_paths(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        noise = np.array(
            [
                np.random.default_rng((self._seed, origin)).normal(size=(steps, self.members)).T
                for origin in origins
            ]
        )
        pv_kw = _recent_pv_kw(site, origins)[:, np.arange(self.members) % PV_DAYS][
            ..., np.arange(steps) % site.steps_per_day
        ]
        return np.asarray(
            self._load_kw(site, origins, steps)[:, None] + self._response(self._noise_kw * noise) - pv_kw
        )


def _hour_of_week(site: Site) -> np.ndarray:
    hours = site.wall_clock.to_numpy().astype("datetime64[h]").astype(int)
    return np.asarray(hours % 168)


def _week_before(site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
    index = origins[:, None] + np.arange(steps) - 7 * site.steps_per_day
    return values_at(site.load_kw, index, site.steps_per_day)


def _recent_pv_kw(site: Site, origins: np.ndarray) -> np.ndarray:
    return site.past(site.pv_kw, origins, PV_DAYS * site.steps_per_day).reshape(len(origins), PV_DAYS, -1)
