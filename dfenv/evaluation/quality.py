"""How near forecasts come to what happened."""

import numpy as np

from dfenv.forecasts.layers import pinball

LEVELS = np.arange(1, 100) / 100
_LOW, _HIGH = 9, 89


def point_scores(actual: np.ndarray, forecast: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """Skill is the share of `reference`'s RMSE that is avoided. A ratio leaves out what would divide by 0."""
    errors, sizes = np.abs(actual - forecast), np.abs(actual) + np.abs(forecast)
    rmse, reference_rmse = (np.sqrt(np.mean((actual - each) ** 2)) for each in (forecast, reference))
    scores = {
        "mae_kw": errors.mean(),
        "rmse_kw": rmse,
        "nrmse": _ratio(rmse, np.ptp(actual)),
        "mape": _ratio(errors, np.abs(actual)),
        "smape": _ratio(2 * errors, sizes),
        "r2": 1 - _ratio(rmse**2, actual.var()),
        "skill": 1 - _ratio(rmse, reference_rmse),
    }
    return {name: float(value) for name, value in scores.items()}


def quantile_scores(actual: np.ndarray, quantiles: np.ndarray) -> dict[str, float]:
    """`quantiles` has a last axis more than `actual`, over `LEVELS`. The interval is the central 80%."""
    loss = float(pinball(actual[..., None] - quantiles, LEVELS))
    low = quantiles[..., _LOW]
    high = quantiles[..., _HIGH]
    return {
        "pinball_kw": loss,
        "crps_kw": 2 * 0.99 * loss,  # twice the integral over the levels, with nothing at 0 and 1
        "coverage": float(np.mean((low <= actual) & (actual <= high))),
        "sharpness_kw": float(np.mean(high - low)),
    }


def _ratio(above: np.ndarray, below: np.ndarray) -> float:
    above, below = np.atleast_1d(above, below)
    kept = below > 1e-9  # load minus an equal PV need not round to zero
    return float(np.mean(above[kept] / below[kept])) if kept.any() else np.nan
