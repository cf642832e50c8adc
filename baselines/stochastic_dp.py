"""Groß's stochastic dynamic programme."""

from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from dfenv.baselines.solver.stochastic import ErrorModel
from dfenv.baselines.value_function import ValueDispatcher, fit_persistence, innovations
from dfenv.plugins import choice, number
from dfenv.simulation.training import Training

_NODES, _WEIGHTS = hermegauss(7)
SPAN = 3.0
"""The states of the error reach this many of its standard deviations."""


class SDP(ValueDispatcher):
    """Dispatches by stochastic dynamic programming over the charge and the forecast error (Groß, III-C).

    The error is autoregressive with normal innovations. `sigma` is "time-dependent" or "constant", and
    `tau` is fitted on the training days unless given. With a day-ahead market it commits like `point-mpc`.
    """

    plans_for = (*ValueDispatcher.plans_for, "settlement", "tolerance")

    def __init__(
        self,
        sigma: str = "time-dependent",
        tau: float | None = None,
        update_hours: float = 6,
        levels: int = 51,
        states: int = 11,
        **options: Any,
    ) -> None:
        super().__init__(update_hours, levels, **options)
        self.sigma = choice("sigma", sigma, "time-dependent", "constant")
        self.tau = None if tau is None else number("tau", tau, 0, 1)
        self.states = int(number("states", states, 2, 201))

    def fit(self, training: Training) -> None:
        super().fit(training)
        self._tau = fit_persistence(training) if self.tau is None else self.tau

    def error_model(self, errors_kw: np.ndarray) -> ErrorModel:
        sigma_kw = np.sqrt(np.mean(innovations(errors_kw, self._tau) ** 2, axis=0))  # his eq. 19
        if self.sigma == "constant":
            sigma_kw = np.full_like(sigma_kw, sigma_kw.mean())
        variance = np.convolve(sigma_kw**2, self._tau ** (2 * np.arange(len(sigma_kw))))[: len(sigma_kw)]
        states_kw = np.outer(np.sqrt(variance), np.linspace(-SPAN, SPAN, self.states))
        return ErrorModel(self._tau, states_kw, np.outer(sigma_kw, _NODES), _WEIGHTS / _WEIGHTS.sum())
