"""The exponentially modified Gaussian: a normal N(μ, σ²) plus an exponential with the mean τ = 1/λ."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

_SHARES = np.linspace(0.001, 0.9999, 400) ** 0.5
"""The values of τ over the standard deviation at which quantiles are tabulated."""
_OUTERMOST = 1e-4
"""A level of 0 or 1 is taken this far inside."""


class EMG(NamedTuple):
    """Arrays or tensors of the same shape."""

    mu: Any
    sigma: Any
    tau: Any

    @property
    def mean(self) -> Any:
        return self.mu + self.tau

    @property
    def variance(self) -> Any:
        return self.sigma**2 + self.tau**2

    def log_density(self, values: Any) -> Any:
        """On tensors: Knops's eq. 2.2, with λσ² for his λσ.

        Left of the peak its large terms cancel, so there it goes through the scaled erfc.
        """
        import torch  # whoever has tensors has loaded it

        z, k = (values - self.mu) / self.sigma, self.sigma / self.tau
        gap = (k - z) / math.sqrt(2)
        left = torch.special.erfcx(gap.clamp(min=0)).log() - z * z / 2
        right = torch.special.erfc(gap.clamp(max=0)).log() + k * (k / 2 - z)
        return torch.where(gap > 0, left, right) - (2 * self.tau).log()

    def summed(self, axis: int) -> "EMG":
        """The one with the mean, variance and skewness of the sum of independent ones."""
        tau = np.cbrt((self.tau**3).sum(axis))
        return EMG(self.mean.sum(axis) - tau, np.sqrt(np.maximum(self.variance.sum(axis) - tau**2, 0)), tau)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """With one more axis in front, over `levels`."""
        spread = np.sqrt(self.variance)
        table = _standard_quantiles(tuple(np.clip(levels, _OUTERMOST, 1 - _OUTERMOST)))
        return np.asarray(
            self.mean + spread * np.array([np.interp(self.tau / spread, _SHARES, row) for row in table])
        )


@lru_cache(maxsize=32)
def _standard_quantiles(levels: tuple[float, ...]) -> np.ndarray:
    """For a mean of 0 and a variance of 1, by level and share. SciPy's `ppf` would solve each alone."""
    tau, sigma = _SHARES, np.sqrt(1 - _SHARES**2)
    low, width = np.full((len(levels), len(tau)), -5.0), 15.0
    for _ in range(36):
        width /= 2
        z, k = (low + width + tau) / sigma, sigma / tau
        below = ndtr(z) - np.exp(k * (k / 2 - z) + log_ndtr(z - k))
        low += width * (below < np.array(levels)[:, None])
    return low
