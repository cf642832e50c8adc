"""Changing any forecaster's bias, dispersion or calibration, without fitting it again."""

from collections import OrderedDict

import numpy as np

from dfenv.data.site import HORIZON_DAYS
from dfenv.forecasts.source import ForecastSource
from dfenv.schema.scenario import Forecasting

CALIBRATION_DAYS = 30


def modified(source: ForecastSource, settings: Forecasting) -> ForecastSource:
    return source if settings == settings.unmodified else Modified(source, settings)


class Modified(ForecastSource):
    """Werling's modifiers (eq. 6.3 to 6.11), after Groß's calibration (eq. 9 and 10)."""

    def __init__(self, base: ForecastSource, settings: Forecasting) -> None:
        vars(self).update(vars(base), _cache=OrderedDict(), _cached_bytes=0)
        self._base, self._settings = base, settings

    def predict(self, origins: np.ndarray, steps: int) -> np.ndarray:
        mean_kw = self._base.predict(origins, steps)
        if self._settings.power_bias != 0.5:
            for row, origin in zip(mean_kw, origins.tolist(), strict=True):
                biased, median = self._base.power_error_kw(
                    origin, self.steps, (self._settings.power_bias, 0.5)
                )
                row += self.variance_deficit(origin) * (biased - median)[:steps]
        return mean_kw

    def errors_kw(self, origin: int, steps: int) -> np.ndarray:
        errors_kw = self._base.errors_kw(origin, steps)
        return self._spread(origin, errors_kw, np.median(errors_kw, axis=0), self._settings.power_dispersion)

    def power_error_kw(self, origin: int, steps: int, levels: tuple[float, ...]) -> np.ndarray:
        errors_kw = self._base.power_error_kw(origin, steps, (*levels, 0.5))
        return self._spread(origin, errors_kw[:-1], errors_kw[-1], self._settings.power_dispersion)

    def energy_error_kwh(self, origin: int, steps: int, levels: tuple[float, ...]) -> np.ndarray:
        biased, median = self._base.energy_error_kwh(origin, steps, (self._settings.energy_bias, 0.5))
        errors_kwh = self._spread(
            origin,
            self._base.energy_error_kwh(origin, steps, levels),
            median,
            self._settings.energy_dispersion,
        )
        errors_kwh += self.variance_deficit(origin) * (biased - median)
        errors_kwh.setflags(write=False)
        return errors_kwh

    def _spread(self, origin: int, errors: np.ndarray, median: np.ndarray, dispersion: float) -> np.ndarray:
        return np.asarray(self.variance_deficit(origin) * (median + np.sqrt(dispersion) * (errors - median)))

    def variance_deficit(self, origin: int) -> float:
        """The last month's root mean square error over its mean spread, at this time of day; or else 1."""
        if not self._settings.calibrate:
            return 1.0
        day = self.site.steps_per_day
        earlier = range(origin - day, max(origin - (CALIBRATION_DAYS + 1) * day, HORIZON_DAYS * day), -day)
        squares, spread_kw = np.mean(
            [self.cached(self._record, each) for each in earlier] or [np.zeros(2)], axis=0
        )
        return float(np.sqrt(squares) / spread_kw) if spread_kw > 0 else 1.0

    def _record(self, origin: int) -> np.ndarray:
        day = self.site.steps_per_day
        measured_kw = self.site.prosumption_kw[origin : self.site.measured_until[origin + day]]
        errors_kw = measured_kw - self._base.mean_kw(origin)[: len(measured_kw)]
        return np.array([np.mean(errors_kw**2), self._base.errors_kw(origin, day).std(axis=0).mean()])
