"""Any scikit-learn regressor as a forecaster."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import InputError, extra
from dfenv.forecasts import features
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import number


class Regressor(Forecaster):
    """A scikit-learn regressor that predicts each interval directly, with its lead as an input.

    `model` is an estimator, or the import path of its class, which then gets the other options. It learns
    from at most `rows` examples.
    """

    def __init__(
        self,
        model: Any = "sklearn.ensemble.HistGradientBoostingRegressor",
        rows: int = 30_000,
        **options: Any,
    ) -> None:
        self.rows = int(number("rows", rows, 100, 1e8))
        self.model = _class_at(model)(**options) if isinstance(model, str) else model
        if not all(hasattr(self.model, name) for name in ("fit", "predict", "get_params")):
            raise InputError(f"model must be a scikit-learn regressor, not a {type(self.model).__name__}.")

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        with extra("forecast", "A scikit-learn forecaster"):
            from sklearn.base import clone
        origins, leads = features.sample_pairs(site, targets, self.rows, seed, "a regressor")
        unseeded = [
            name
            for name, value in self.model.get_params().items()
            if name.endswith("random_state") and value is None
        ]
        self._fitted = clone(self.model).set_params(**dict.fromkeys(unseeded, seed))
        self._fitted.fit(features.interval_rows(site, origins, leads), site.prosumption_kw[origins + leads])

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        def predicted(part: np.ndarray) -> np.ndarray:
            rows = features.interval_rows(site, *features.every_pair(part, steps))
            return np.reshape(self._fitted.predict(rows), (len(part), steps))

        return features.in_batches(predicted, origins, 100_000 / steps)


def _class_at(path: str) -> Any:
    module, _, name = path.rpartition(".")
    with extra("forecast", f"The model {path}"):
        found = getattr(import_module(module or "sklearn"), name, None)
    if found is None:
        raise InputError(f"There is no {path}. Give an import path, such as sklearn.linear_model.Ridge.")
    return found


def _preset(description: str, model: str, **options: Any) -> Any:
    preset = partial(Regressor, model, **options)
    preset.__doc__ = description
    return preset


linear_regression = _preset("Least squares, from scikit-learn.", "sklearn.linear_model.LinearRegression")
random_forest = _preset(
    "A random forest, from scikit-learn.",
    "sklearn.ensemble.RandomForestRegressor",
    n_estimators=50,
    min_samples_leaf=20,
    max_features=0.25,
    max_samples=0.5,
)
xgboost = _preset(
    "Boosted trees, from XGBoost.",
    "xgboost.XGBRegressor",
    n_estimators=150,
    learning_rate=0.05,
    max_depth=5,
    min_child_weight=50,
    max_bin=64,
)
lightgbm = _preset(
    "Boosted trees, from LightGBM.",
    "lightgbm.LGBMRegressor",
    n_estimators=150,
    learning_rate=0.05,
    min_child_samples=50,
    verbose=-1,
)
