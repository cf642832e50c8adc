"""Scheduling with reserves for forecast errors."""

from functools import cache
from typing import Any

import numpy as np

from dfenv.baselines.planner.outlook import pool
from dfenv.baselines.planner.programme import Margins
from dfenv.baselines.point_forecast import PointMPC
from dfenv.baselines.solver.chance import (
    LEVELS,
    count_relaxed,
    interval_penalties,
    shortfall_penalties,
    tangents,
)
from dfenv.baselines.solver.logistic import fitted_quantiles
from dfenv.baselines.solver.schedule import Reserves, plan_with_reserves
from dfenv.compiled import Record, frozen
from dfenv.forecasts.issued import Forecast
from dfenv.model.curtailment import visible_pv
from dfenv.model.schedule import after_curtailment
from dfenv.plugins import choice, number
from dfenv.simulation.view import View

FIRST_HOURS_PENALTY = (0.1, 0.2, 0.4)
"""Werling's c_var: the charge at midnight is given, so its first hours may fall short cheaply."""
WERLING_CAPACITY_KWH = 19.5
LOGISTIC_FITS = {
    "logistic": (False, False),
    "two-logistic": (True, False),
    "weighted-two-logistic": (True, True),
}
"""For each, whether it is a mixture, and whether its fit is weighted."""


class ChanceMPC(PointMPC):
    """Commits the cheapest schedule that the battery can probably keep, and tracks it (Werling, eq. 2.24).

    In each interval the battery should lack the energy or the room with probability at most `eps_energy`,
    and the power with at most `eps_power`. Both constraints are soft, so a plan always exists; the
    metrics `relaxed_energy_steps` and `relaxed_power_steps` count where they gave way. `penalty` is
    Werling's c_fix, the price per hour of the whole probability; it grows with batteries larger than hers.

    With `form="interval"`, the battery covers the central interval of the error (Appino, eq. 21), and not
    just any with that probability. `distribution` may replace the errors by a logistic fit (Werling, 6.1.1).
    """

    def __init__(
        self,
        eps_energy: float = 0.3,
        eps_power: float = 0.1,
        form: str = "cdf",
        distribution: str = "empirical",
        penalty: float = 50.0,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.eps_energy = number("eps_energy", eps_energy, 0, 1)
        self.eps_power = number("eps_power", eps_power, 0, 1)
        self.form = choice("form", form, "cdf", "interval")
        self.distribution = choice("distribution", distribution, "empirical", *LOGISTIC_FITS)
        self.penalty = number("penalty", penalty, 0, 1e6)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._relaxed_power = self._relaxed_energy = 0

    def counts(self) -> dict[str, float]:
        relaxed = {"relaxed_power_steps": self._relaxed_power, "relaxed_energy_steps": self._relaxed_energy}
        return super().counts() | ({} if self._stores_kw.size else relaxed)

    def plan(self, view: View, forecast: Forecast, mean_kw: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        plant = view.plant
        energy_kwh = view.midnight_energy_kwh
        lead = view.tomorrow.start
        day = view.tomorrow.stop - lead
        quantiles_kw = forecast.quantiles_kw((self.eps_power / 2, 1 - self.eps_power / 2))[:, lead:]
        errors_kwh = forecast.energy_error_kwh(LEVELS)[:, lead:]
        if self.distribution != "empirical":
            errors_kwh = frozen(fitted_quantiles(errors_kwh, *LOGISTIC_FITS[self.distribution]))
        level, weights = 1 - self.eps_energy, _weights(len(mean_kw), view.steps_per_day, self.penalty)
        central = self.form == "interval"
        # Stores that work like the battery count as part of it.
        pooled = pool(plant, 0.0, [store.ahead(24) for store in view.stores.values()])[0]
        limits_kw = np.minimum([intervals["discharge_kw"], intervals["charge_kw"]], plant["power_kw"])
        if plant["surplus_only"]:
            limits_kw[1] = np.minimum(limits_kw[1], visible_pv(quantiles_kw[0]))
        limits_kw += pooled["power_kw"] - plant["power_kw"]
        reserves = chance_reserves(
            quantiles_kw, errors_kwh, level, weights, self.penalty, pooled, central, limits_kw
        )
        if view.stores:
            margins = Margins(
                band_kw=reserves.band_kw,
                band_price=reserves.band_price,
                tangents=tangents(reserves.penalties),
            )
            return self.plan_stores(view, mean_kw, intervals, margins)
        if self.solver == "cvxpy":
            battery_kw = self.plan_in_cvxpy(view, mean_kw, intervals, reserves)
        else:
            battery_kw = plan_with_reserves(mean_kw, intervals, plant, energy_kwh, reserves)
        relaxed = count_relaxed(
            battery_kw[:day], mean_kw, reserves.band_kw, errors_kwh, level, plant, energy_kwh
        )
        self._relaxed_power += relaxed[0]
        self._relaxed_energy += relaxed[1]
        return after_curtailment(mean_kw + battery_kw, mean_kw, intervals, plant)


def chance_reserves(
    quantiles_kw: np.ndarray,
    errors_kwh: np.ndarray,
    level: float,
    weights: np.ndarray,
    penalty: float,
    plant: Record,
    central: bool = False,
    limits_kw: np.ndarray | None = None,
) -> Reserves:
    """The two chance constraints, priced so that the line comes first, then power, then energy.

    `limits_kw` has a row each for the most discharging and charging, where those are not the rating.
    """
    discharge_kw, charge_kw = [plant["power_kw"]] * 2 if limits_kw is None else limits_kw
    band_kw = np.array([quantiles_kw[1] - discharge_kw, quantiles_kw[0] + charge_kw])
    scaled = weights * max(plant["capacity_kwh"] / WERLING_CAPACITY_KWH, 1.0)
    penalties = (interval_penalties if central else shortfall_penalties)(
        errors_kwh, scaled, level, plant["capacity_kwh"]
    )
    return Reserves(band_kw, 2.0 * penalty, max(20.0 * penalty, plant["overload_price"]), penalties)


@cache
def _weights(steps: int, steps_per_day: int, penalty: float) -> np.ndarray:
    """The price of falling short in each interval. Of her two slacks, the cheaper one is used."""
    hourly = np.minimum([*FIRST_HOURS_PENALTY, penalty], penalty)
    hours = np.minimum(np.arange(steps) * 24 // steps_per_day, len(hourly) - 1)
    return np.asarray(hourly[hours] * 24 / steps_per_day)
