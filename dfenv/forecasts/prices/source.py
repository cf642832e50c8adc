"""A price forecaster bound to one site: every column as it is known or forecast from any origin."""

import copy
from collections import OrderedDict
from dataclasses import replace

import numpy as np

from dfenv import plugins
from dfenv.data.knowledge import known_until, spread_columns, trade_bases, with_known_prices
from dfenv.data.site import HORIZON_DAYS, Site
from dfenv.errors import InputError
from dfenv.forecasts.prices.forecaster import PriceForecaster, PriceSeries
from dfenv.schema.scenario import Scenario
from dfenv.storage import content_hash

PATHS = 100
_BATCH_DAYS, _KEPT = 32, 2
_sources: OrderedDict[tuple, "PriceSource"] = OrderedDict()


class PriceSource:
    """The forecaster learns from the days before `known_days`. Tables have a row for each of `names`."""

    def __init__(self, scenario: Scenario, site: Site, known_days: int) -> None:
        self.steps = HORIZON_DAYS * site.steps_per_day
        if runs := site.weather_runs:  # one series has to serve every origin
            every = np.arange(len(site.time))
            site = site.with_weather(runs.as_known(every - self.steps, every))
        self.site = site
        spec = scenario.forecast.prices
        forecaster = plugins.build(spec, "price_forecaster", PriceForecaster)
        self.known, spreads = known_until(scenario, site), sorted(spread_columns(scenario))
        self._bases = trade_bases(scenario) | dict.fromkeys(spreads, scenario.tariff.import_price)
        """For each price that is forecast by what it adds to another, that other."""
        self._by_day = {each.price for each in scenario.markets.values() if each.gate}
        self.names = [name for name in site.prices if name not in self._bases] + list(self._bases)
        self.reacts = bool(spreads)
        """Whether there are long or short prices that only delivery reveals."""
        self._spreads = spreads
        self._series = self._all_series(site)
        self._batches: dict[int, tuple[int, np.ndarray]] = {}
        self._models = {name: copy.deepcopy(forecaster) for name in self.names}
        before = self._all_series(with_known_prices(site, self.known, cut := known_days * site.steps_per_day))
        for name, model in self._models.items():
            if not (stop := int(min(self.known[name][cut], cut))):
                raise InputError(
                    f'No value of the price "{name}" is known before the test, which has {known_days} days '
                    "of history. Give more, or lower market.settlement_delay_minutes."
                )
            model.fit(before[name], stop)
        seeing = [f'The price forecaster "{spec}" is given the future.'] * (
            forecaster.sees_future and bool(self.names)
        )
        self.sees_future = bool(seeing)
        self.notes = (*seeing, *(note for model in self._models.values() for note in model.notes))
        if (
            scenario.forecast.probe
            and not forecaster.sees_future
            and not type(forecaster).__module__.startswith("dfenv.")
        ):
            self._probe(spec, known_days)

    def __getstate__(self) -> dict:
        return {**vars(self), "_batches": {}}

    def at(self, origin: int, steps: int) -> np.ndarray:
        """The table from one origin."""
        day, slot = divmod(origin, self.site.steps_per_day)
        batch, row = divmod(day, _BATCH_DAYS)
        if self._batches.get(slot, (None,))[0] != batch:
            days = np.minimum(batch * _BATCH_DAYS + np.arange(_BATCH_DAYS), self.site.days - 1)
            self._batches[slot] = batch, self.predict(days * self.site.steps_per_day + slot, self.steps)
        return np.asarray(self._batches[slot][1][row, :, :steps])

    def predict(self, origins: np.ndarray, steps: int, spreads: bool = True) -> np.ndarray:
        """The table from each origin, of shape (origins, names, steps); it may end before the `spreads`."""
        models = {name: model for name, model in self._models.items() if spreads or name not in self._spreads}
        return self._predict(self._series, models, origins, steps)

    def given_shares(self, origin: int, span: slice) -> dict[str, float]:
        """For each price that is forecast elsewhere: how much that gives of what is unknown in `span`."""
        shares = {}
        for name, model in self._models.items():
            unknown = np.arange(span.start, span.stop) >= self.known[name][origin]
            given = model.given(self._series[name], np.array([origin]), span.stop - origin)
            if given is not None and unknown.any():
                shares[name] = float(np.isfinite(given[0, span.start - origin :])[unknown].mean())
        return shares

    def errors(self, origin: int, steps: int) -> np.ndarray:
        """Paths of actual minus forecast, from the same time of the latest days that are known in full."""
        day, stop = self.site.steps_per_day, min(known[origin] for known in self.known.values())
        origins = np.arange(origin - day, day - 1, -day)
        origins = origins[(origins + steps <= stop) & ~self.site.invented[origins // day]][:PATHS]
        if not len(origins):
            return np.zeros((1, len(self.names), steps))
        actual = np.stack(
            [self.site.ahead(self.site.prices[name], origins, steps) for name in self.names], axis=1
        )
        unknown = np.array([origin + np.arange(steps) >= self.known[name][origin] for name in self.names])
        return np.asarray((actual - self.predict(origins, steps)) * unknown)

    def _all_series(self, site: Site) -> dict[str, PriceSeries]:
        series = {
            name: PriceSeries(name, site, values, self.known[name]) for name, values in site.prices.items()
        }
        added = {name: site.prices[name] - site.series(base) for name, base in self._bases.items()}
        for name, base in self._bases.items():
            if isinstance(base, str):
                under = PriceSeries(base, site, site.prices[base], self.known[base])
            else:
                under = PriceSeries(
                    "",
                    site,
                    site.series(base) + np.zeros(len(site.time)),
                    np.full(len(site.time), len(site.time)),
                )
            others = tuple(added[each] for each in self._spreads if each != name and name in self._spreads)
            series[name] = replace(
                series[name], values=added[name], day_ahead=under, others=others, by_day=name in self._by_day
            )
        return series

    def _predict(
        self,
        series: dict[str, PriceSeries],
        models: dict[str, PriceForecaster],
        origins: np.ndarray,
        steps: int,
    ) -> np.ndarray:
        table, targets = np.empty((len(origins), len(models), steps)), origins[:, None] + np.arange(steps)
        for row, (name, model) in enumerate(models.items()):
            own = series[name]
            prices = np.asarray(model.predict(own, origins, steps), float)
            if prices.shape != targets.shape or not np.isfinite(prices).all():
                raise InputError(
                    f"{type(model).__name__}.predict must return finite numbers of shape {targets.shape}."
                )
            if base := own.day_ahead:
                prices = prices + (
                    table[:, self.names.index(base.name)] if base.name else base.values[targets]
                )
            if (given := model.given(own, origins, steps)) is not None:
                prices = np.where(np.isnan(given), prices, given)
            table[:, row] = np.where(
                targets < own.known[origins, None], own.site.prices[name][targets], prices
            )
        return table

    def _probe(self, spec: str, known_days: int) -> None:
        day = self.site.steps_per_day
        for origin in (known_days * day + slot for slot in (0, day // 4 + 1, day // 2, 3 * day // 4)):
            altered = with_known_prices(self.site, self.known, origin)
            prices = {
                name: values + (np.arange(len(values)) >= self.known[name][origin])
                for name, values in altered.prices.items()
            }
            true, again, other = (
                self._predict(
                    self._all_series(site), copy.deepcopy(self._models), np.array([origin]), self.steps
                )
                for site in (self.site, self.site, replace(altered, prices=prices))
            )
            if np.abs(other - true).max() > 1e-7 + 10 * np.abs(again - true).max():
                raise InputError(
                    f'The price forecaster "{spec}" reads the future: its answer at '
                    f"{self.site.time[origin]:%Y-%m-%d %H:%M} "
                    "changes with prices that are not yet known. Read them as series.past gives them."
                )


def price_source(scenario: Scenario, site: Site, known_days: int) -> PriceSource:
    """The latest few are kept, so that runs on the same data share one fit."""
    market, spec = scenario.market, scenario.forecast.prices
    timing = (
        market.gate_closure,
        market.prices_published,
        market.day_start,
        market.settlement_delay_minutes,
        scenario.time.days,
    )
    files = tuple(map(content_hash, plugins.files_of(spec)))
    key = (
        site.fingerprint,
        *site.stops.items(),
        *scenario.prices.values(),
        *scenario.markets.values(),
        timing,
        spec,
        files,
        known_days,
        scenario.forecast.probe,
    )
    _sources[key] = source = _sources.pop(key, None) or PriceSource(scenario, site, known_days)
    if len(_sources) > _KEPT:
        _sources.popitem(last=False)
    return source
