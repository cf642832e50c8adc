"""A forecaster that is fine-tuned on the feeder's cost."""

import copy
from typing import Any

import numpy as np
from scipy.optimize import minimize

from dfenv import plugins
from dfenv.data.site import Site
from dfenv.data.splits import FIRST_DAY
from dfenv.forecasts.combined import CORRECTIONS, Corrected
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.source import ForecastSource
from dfenv.schema.scenario import Scenario
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import Controller
from dfenv.value.rehearsal import cost, rehearsal

MOST_DAYS = 730


class DecisionFocused(Forecaster):
    """The forecaster `base`, with a last layer that is trained on what `agent` then pays.

    The loss is the closed loop itself, on cross-fitted forecasts for the days before the test. The layer
    has few weights, so its gradient comes from differences, in about `runs` runs.
    """

    uses_scenario = True

    def __init__(self, base: str = "mlp", agent: str = "point-mpc", runs: int = 120) -> None:
        self.base, self.agent = plugins.build(base, "forecaster", Forecaster), agent
        self.runs = int(plugins.number("runs", runs, 10, 1e5))

    def adapt(self, site: Site, scenario: Scenario) -> Forecaster:
        base = self.base.adapt(site, scenario)
        case, controller = rehearsal(site, scenario, base, 1), Controller(self.agent)
        fit(controller, case)
        replay, scale_kw = _Replay(case.forecasts), case.scaling.scale_kw
        days = range(max(FIRST_DAY, site.days - MOST_DAYS), site.days)

        def loss(weights: np.ndarray) -> float:
            trial = copy.copy(case)
            trial.forecasts = trial.midnight_forecasts = ForecastSource(
                site, Corrected(replay, weights, scale_kw), case.forecasts.known_days
            )
            return cost(controller, trial, days)

        size = abs(loss(start := np.zeros(CORRECTIONS))) or 1.0
        best = minimize(
            lambda weights: loss(weights) / size,
            start,
            method="L-BFGS-B",
            bounds=[(-2, 2)] * CORRECTIONS,
            options={"eps": 0.005, "maxfun": self.runs},
        )
        chosen = Corrected(copy.deepcopy(base), best.x, scale_kw)
        chosen.notes = (
            *base.notes,
            f'The forecast is bent to suit "{self.agent}" on this tariff, and is no estimate of the mean.',
        )
        return chosen


class _Replay(Forecaster):
    """The forecasts of a source, which are computed once."""

    def __init__(self, source: ForecastSource) -> None:
        self._source = source

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Replay":
        return self

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return self._source.cached(self._predicted, origins.tobytes(), steps)

    def _predicted(self, origins: bytes, steps: int) -> np.ndarray:
        return self._source.predict(np.frombuffer(origins, int), steps)
