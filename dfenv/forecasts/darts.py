"""Any Darts model as a forecaster."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dfenv.data.site import HORIZON_DAYS, Site, values_at
from dfenv.errors import InputError, extra
from dfenv.forecasts.features import known_ahead, learnable_origins
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.layers import standardised, standardiser

LOOK_BACK_DAYS, LOCAL_DAYS = 3, 28


class Darts(Forecaster):
    """A Darts model: an instance, or the name of a class in `darts.models`, which then gets the options.

    By default it looks back three days. It is given the calendar and the weather if it takes future
    covariates. A local model, such as ExponentialSmoothing, is fitted anew on the 28 days before each origin.
    """

    def __init__(self, model: Any = "NaiveSeasonal", **options: Any) -> None:
        with extra("darts", "A Darts forecaster"), _quietly():
            import darts.models
        if isinstance(model, str) and not inspect.isclass(getattr(darts.models, model, None)):
            raise InputError(f'darts.models has no class "{model}". Name one such as TiDEModel.')
        self.model, self.options = model, options
        self._fitted: Any = None

    def _new(self, day: int, seed: int) -> Any:
        import darts.models

        if not isinstance(self.model, str):
            return self.model.untrained_model()
        kind, back, ahead = getattr(darts.models, self.model), LOOK_BACK_DAYS * day, HORIZON_DAYS * day
        wanted = {
            "input_chunk_length": back,
            "lags": back,
            "output_chunk_length": ahead,
            "K": day,
            "random_state": seed,
        }
        options: dict[str, Any] = {
            name: value
            for name, value in wanted.items()
            if name in inspect.signature(kind.__init__).parameters
        }
        if hasattr(kind, "load_weights"):
            trainer = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}
            options |= {"n_epochs": 5, "batch_size": 64, "random_state": seed, "pl_trainer_kwargs": trainer}
        return kind(**options | self.options)

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        from darts.models.forecasting.forecasting_model import GlobalForecastingModel

        day, origins = site.steps_per_day, learnable_origins(site, targets, "a Darts model")
        self._seed, self._known = seed, standardiser(known_ahead(site)[targets])
        self._centre_kw = float(site.prosumption_kw[targets].mean())
        self._scale_kw = float(site.prosumption_kw[targets].std()) or 1.0
        with _quietly():
            model = self._new(day, seed)
            self._fitted = model if isinstance(model, GlobalForecastingModel) else None
            if self._fitted is None:
                return
            # Each run of flagged intervals, with the history that its first forecast needs.
            runs = np.split(origins, np.flatnonzero(np.diff(origins) > 1) + 1)
            spans = [np.arange(run[0] - _look_back(model), run[-1] + HORIZON_DAYS * day) for run in runs]
            stride = {"stride": 5 * day // 24} if hasattr(model, "load_weights") else {}
            model.fit(self._targets(site, spans), **self._covariates(site, spans), **stride)

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        day = site.steps_per_day
        with _quietly():
            if self._fitted is None:
                pasts = self._targets(
                    site, [np.arange(origin - LOCAL_DAYS * day, origin) for origin in origins]
                )
                answers = [self._new(day, self._seed).fit(past).predict(steps) for past in pasts]
            else:
                back = _look_back(self._fitted)
                pasts = self._targets(site, [np.arange(origin - back, origin) for origin in origins])
                spans = [np.arange(origin - back, origin + HORIZON_DAYS * day) for origin in origins]
                answers = self._fitted.predict(steps, pasts, **self._covariates(site, spans))
        return self._centre_kw + self._scale_kw * np.array(
            [answer.values()[:, 0] for answer in answers], float
        )

    def _targets(self, site: Site, spans: list[np.ndarray]) -> list[Any]:
        return _series(site, (site.prosumption_kw - self._centre_kw) / self._scale_kw, spans)

    def _covariates(self, site: Site, spans: list[np.ndarray]) -> dict[str, Any]:
        takes = self._fitted.supports_future_covariates
        return (
            {"future_covariates": _series(site, standardised(known_ahead(site), self._known), spans)}
            if takes
            else {}
        )

    def __getstate__(self) -> dict[str, Any]:
        """A pickle of a Darts network would leave out its weights."""
        if not hasattr(self._fitted, "load_weights"):
            return vars(self)
        with TemporaryDirectory() as folder, _quietly():
            self._fitted.save(f"{folder}/model")
            files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        return {**vars(self), "_fitted": (type(self._fitted), files)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self._fitted, tuple):
            kind, files = self._fitted
            with TemporaryDirectory() as folder, _quietly():
                for name, content in files.items():
                    Path(folder, name).write_bytes(content)
                self._fitted = kind.load(f"{folder}/model")


def _look_back(model: Any) -> int:
    return max(-(lag or 0) for lag in model.extreme_lags[0:5:2])


def _series(site: Site, values: np.ndarray, spans: list[np.ndarray]) -> list[Any]:
    from darts import TimeSeries

    return [
        TimeSeries.from_values(values_at(values, span, site.steps_per_day).astype(np.float32))
        for span in spans
    ]


@contextmanager
def _quietly() -> Iterator[None]:
    """Lightning announces its hardware at every call."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)


def gru(**options: Any) -> Darts:
    """A gated recurrent network, from Darts."""
    forecaster = Darts("BlockRNNModel")
    forecaster.options = {"model": "GRU", "hidden_dim": 32, **options}  # its own option is also called model
    return forecaster


def n_beats(**options: Any) -> Darts:
    """N-BEATS, from Darts."""
    return Darts("NBEATSModel", **{"num_stacks": 3, "num_layers": 2, "layer_widths": 64, **options})


def tft(**options: Any) -> Darts:
    """The temporal fusion transformer, from Darts."""
    with extra("darts", "A Darts forecaster"):
        from torch.nn import MSELoss
    return Darts(
        "TFTModel",
        **{"hidden_size": 8, "num_attention_heads": 1, "likelihood": None, "loss_fn": MSELoss(), **options},
    )


def tide(**options: Any) -> Darts:
    """TiDE, from Darts."""
    return Darts("TiDEModel", **{"hidden_size": 64, "decoder_output_dim": 4, **options})
