"""The forecaster for a home behind a battery."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import InputError, extra
from dfenv.forecasts import features
from dfenv.forecasts.layers import standardised
from dfenv.forecasts.neural import Neural
from dfenv.forecasts.smoothing import hourly_means, same_time_mean, trailing_mean
from dfenv.net_load.pv import Panels, Sky, find_panels
from dfenv.net_load.strategies import STRATEGIES, Home
from dfenv.plugins import choice, flag, number
from dfenv.progress import part, progress
from dfenv.schema.scenario import Scenario

if TYPE_CHECKING:
    from dfenv.net_load.network import Model, Series

ORIGINS_AT_ONCE = 256


class NetLoad(Neural):
    """Houben's net-load model, for a home whose own energy manager runs a battery behind the meter.

    That battery has `capacity_kwh`, `power_kw` and a round trip of `efficiency`, and the manager has the
    scenario's tariff. If its `strategy` is "unknown", each is trained and held-out weeks choose. Whichever
    of `pv_peak_kw`, `tilt` and `azimuth` is not given is searched for. Without `physics`, the same network
    gives the net load directly.
    """

    uses_scenario = True
    _place: list[Any]
    _tariff: dict[str, Any]

    def __init__(
        self,
        capacity_kwh: float = 5.0,
        power_kw: float = 2.5,
        efficiency: float = 0.86,
        strategy: str = "unknown",
        pv_peak_kw: float | None = None,
        tilt: float | None = None,
        azimuth: float | None = None,
        physics: bool = True,
        updates: int = 1000,
    ) -> None:
        self.battery = [
            number("capacity_kwh", capacity_kwh, 0.1, 1e6),
            number("power_kw", power_kw, 0.1, 1e6),
            number("efficiency", efficiency, 0.3, 1),
        ]
        self.strategy = choice("strategy", strategy, "unknown", *STRATEGIES)
        given = (("pv_peak_kw", pv_peak_kw, 1e6), ("tilt", tilt, 90), ("azimuth", azimuth, 360))
        self._given = [None if value is None else number(name, value, 0, most) for name, value, most in given]
        self.physics = flag("physics", physics)
        self.updates = int(number("updates", updates, 20, 1e6))

    def adapt(self, site: Site, scenario: Scenario) -> "NetLoad":
        place, adapted = scenario.place, copy.copy(self)
        if self.physics and place.latitude is None:
            raise InputError(
                "net-load needs to know where the sun is. Set place.latitude and place.longitude."
            )
        adapted._place, adapted._tariff = [place.latitude, place.longitude], scenario.tariff.model_dump()
        return adapted

    def fit(self, site: Site, targets: np.ndarray, seed: int) -> None:
        with extra("forecast", "net-load"):
            import torch

            from dfenv.forecasts.descent import seeded
            from dfenv.net_load.network import train

        origins = features.learnable_origins(site, targets, "net-load")
        held_out = features.validation_flags(site, origins)
        self._measure(site, targets)
        series = self._keep(self._series, site)
        split = (torch.tensor(origins[~held_out]), torch.tensor(origins[held_out]))
        strategies = list(STRATEGIES) if self.physics and self.strategy == "unknown" else [self.strategy]
        tried = {}
        with progress("Training net-load") as advance:
            for place, strategy in enumerate(strategies):
                with seeded(seed):
                    step = part(advance, place / len(strategies), 1 / len(strategies))
                    tried[strategy] = train(self._blank(strategy), series, *split, self.updates, step)
        self.found_strategy = min(tried, key=lambda strategy: tried[strategy][0])
        self._weights = tried[self.found_strategy][1]
        self.notes = self._findings()

    def predict(self, site: Site, origins: np.ndarray, steps: int) -> np.ndarray:
        return self._estimates(site, origins, steps)["net_kw"]

    def predict_parts(self, site: Site, origins: np.ndarray, steps: int) -> dict[str, np.ndarray]:
        """The forecast is `load_kw` − `pv_kw` + `battery_kw` + `rest_kw`. `energy_kwh` is after the hour."""
        return {
            name: values for name, values in self._estimates(site, origins, steps).items() if name != "net_kw"
        }

    def _estimates(self, site: Site, origins: np.ndarray, steps: int) -> dict[str, np.ndarray]:
        with extra("forecast", "net-load"):
            import torch

        model, series = self._keep(self._model, self._weights), self._keep(self._series, site)
        with torch.inference_mode():  # always the whole horizon, as a plan depends on where it ends
            found = [
                model(series, some, features.HORIZON_HOURS)
                for some in torch.tensor(origins).split(ORIGINS_AT_ONCE)
            ]
        hours = features.hour_of(site, steps)
        return {
            name: np.concatenate([each[name] for each in found], dtype=float)[:, hours] for name in found[0]
        }

    def _measure(self, site: Site, targets: np.ndarray) -> None:
        """Find the panels, and the sizes of the powers, prices and inputs."""
        self._forget()
        if self.physics:
            self.panels = list(
                find_panels(site, Sky(site, *self._place), features.flagged_days(site, targets), *self._given)
            )
        known, _, prices = self._known_ahead(site)
        self._known = features.input_standardiser(site, known, targets)
        self._scale_kw = float(np.sqrt(np.mean(site.prosumption_kw[targets] ** 2))) or 1.0
        self._prices = [
            float(np.quantile(prices[0, targets], 0.1)),
            float(np.abs(prices[0, targets]).mean()) or 1.0,
        ]

    def _findings(self) -> tuple[str, ...]:
        if not self.physics:
            return ()
        peak_kw, tilt, azimuth = self.panels
        found = (
            f'net-load takes the strategy to be "{self.found_strategy}", and the PV to be '
            f"{peak_kw * np.exp(self._weights['pv_gain']):.2f} kW at a tilt of {tilt:g}° and an azimuth of "
            f"{azimuth:g}°."
        )
        by_column = any(isinstance(self._tariff[f"{side}_price"], str) for side in ("import", "export"))
        return (found, "It counts three days' prices as known in advance.")[: 1 + by_column]

    def _blank(self, strategy: str) -> "Model":
        from dfenv.net_load.network import Model

        quadratic = [self._tariff[f"{side}_quadratic"] for side in ("import", "export")]
        home = Home.of(self.battery, quadratic, self._prices, strategy) if self.physics else None
        return Model(self._known.shape[1], home, self._given[0] is None)

    def _model(self, weights: dict[str, Any]) -> "Model":
        from dfenv.forecasts.descent import restored

        return restored(lambda: self._blank(self.found_strategy), weights)

    def _known_ahead(self, site: Site) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The network's inputs as columns; the PV among them; and the prices as two rows."""
        hour, tariff = site.steps_per_day // 24, self._tariff
        buying = (
            site.series(tariff["import_price"]) + np.zeros(len(site.load_kw)) + tariff["import_surcharge"]
        )
        prices = hourly_means(
            np.array([buying, site.series(tariff["export_price"]) + np.zeros(len(site.load_kw))]), hour
        )
        pv_kw = np.zeros(len(site.time))
        if self.physics:
            pv_kw = hourly_means(Sky(site, *self._place).power_kw(Panels(*self.panels)), hour)
        return np.column_stack([features.known_ahead(site), prices[0], pv_kw]), pv_kw, prices

    def _series(self, site: Site) -> "Series":
        import torch

        from dfenv.net_load.network import Series

        day = site.steps_per_day
        known, pv_kw, prices = self._known_ahead(site)
        net, pv = hourly_means(site.prosumption_kw, day // 24) / self._scale_kw, pv_kw / self._scale_kw
        usual = [same_time_mean(net + pv, day, days) for days in (5, 25)]
        recent = [trailing_mean(net + pv, days * day) for days in (1, 7)]
        inputs = (np.transpose([net, *usual, *recent]), standardised(known, self._known), pv)
        measured, scaled, shining = (torch.tensor(each, dtype=torch.float32) for each in inputs)
        clock_hour = torch.tensor(site.wall_clock.hour.to_numpy(int))
        return Series(
            measured, scaled, shining, torch.tensor(prices.T), clock_hour, day // 24, self._scale_kw
        )
