"""A scenario made ready to run: data loaded, days split, forecaster fitted."""

import copy
from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np

from dfenv import plugins
from dfenv.compiled import Record, frozen
from dfenv.data.assembly import load_site, site_key
from dfenv.data.calendar import Calendar
from dfenv.data.knowledge import with_known_prices
from dfenv.data.site import Site
from dfenv.data.splits import measured_runs, split_days
from dfenv.errors import InputError, UnsuitableError
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.modified import modified
from dfenv.forecasts.probe import NOT_PROBED, Foresight, outsiders, probe
from dfenv.forecasts.source import ForecastSource
from dfenv.schema.loading import ScenarioLike, load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.caveats import known_columns, known_weather, market_caveats
from dfenv.simulation.charges import OwnTerms
from dfenv.simulation.community import Homes
from dfenv.simulation.lowering import Lowering
from dfenv.simulation.markets import check_units, market_notes, packed_markets, refuse_free_money
from dfenv.simulation.plant import packed, plant_of, series_of, stores_of
from dfenv.simulation.prices import PriceBook
from dfenv.storage import content_hash

MOST_STORE_NOTES = 10
TINY_BESIDE_POWER, TINY_BESIDE_HOURS = 25, 120
"""A load is tiny if the battery has this many times its power, or could serve it for this many hours."""
_SOURCES_KEPT = 2
_sources: OrderedDict[tuple, ForecastSource] = OrderedDict()


class Scaling(NamedTuple):
    """The size of a site and of its prices, from its training days."""

    scale_kw: float
    """The root mean square of the prosumption."""
    peak_kw: float
    price_scale: float
    """The mean size of the import price."""


class Case:
    """Everything about a scenario that no episode changes. Agents never get it: it holds the future."""

    def __init__(
        self, scenario: ScenarioLike, forecaster: Forecaster | str | None = None, site: Site | None = None
    ) -> None:
        scenario = load_scenario(scenario)
        if isinstance(forecaster, type) and issubclass(forecaster, Forecaster):
            forecaster = forecaster()
        self.forecaster = forecaster
        self.site = site = site or load_site(scenario)
        self.splits = split_days(site, scenario.time)
        self.steps_per_day = site.steps_per_day
        # The first schedule of the test is due on the day before it, so that day is not learnt from.
        known_days = self.splits.test.start - 1
        self.forecaster_name = forecaster_name(forecaster or scenario.forecast.method)
        self.fitted_forecasts = _source(scenario, site, forecaster or scenario.forecast.method, known_days)
        self.midnight_forecasts = self.fitted_forecasts
        """Those from which the energy stored at midnight is estimated."""
        if scenario.forecast.midnight:
            self.midnight_forecasts = _source(scenario, site, scenario.forecast.midnight, known_days)
        self._equip(scenario)

    def varied(self, scenario: Scenario) -> "Case":
        """The case of a scenario with the same `data_identity`, without reading or fitting again."""
        case = copy.copy(self)
        case._equip(scenario)
        return case

    def separate(self) -> "Case":
        """A community's case with each home's battery as a store of its own."""
        if self.homes is None:
            raise UnsuitableError('it needs a community, such as the scenario "community"')
        case = self.varied(self.homes.separate())
        case.given, case.homes = self.given, self.homes
        return case

    def _equip(self, scenario: Scenario) -> None:
        self.given, site = scenario, self.site
        self.homes = Homes(scenario, site) if scenario.community.enabled else None
        self.scenario = scenario = self.homes.pooled() if self.homes else scenario
        """As `given`; but for a community, with the pooled battery and every home's devices."""
        self.calendar = Calendar(site, scenario)
        self._lay_out_stores(site)
        self._lay_out_series(site)
        self.prices = PriceBook(scenario, site, self.fitted_forecasts.known_days)
        self.own_terms = OwnTerms(scenario)
        self.forecasts = modified(self.fitted_forecasts, scenario.forecast)

        training = self.series[: min(self.splits.train.stop, self.forecasts.known_days) * self.steps_per_day]
        prosumption_kw = training["prosumption_kw"]
        self._usual_kw = float(np.sqrt(np.mean(prosumption_kw**2)))
        self.scaling = Scaling(
            self._usual_kw or 1.0,
            float(np.abs(prosumption_kw).max()) or 1.0,
            float(np.abs(training["import_price"]).mean()) or 1.0,
        )
        self.plants = frozen(np.array([plant_of(scenario, training, self.series)]))
        self._doubts = check_units(scenario, site)
        refuse_free_money(scenario, site, training)
        self._check_forecasts()

    def _lay_out_stores(self, site: Site) -> None:
        self.stores = stores_of(self.scenario, site)
        self.store_records, self.store_columns = packed(list(self.stores.values()), len(site.time))
        self.market_records, own = packed_markets(
            self.scenario, site, self.calendar, len(self.stores), self.store_columns.shape[1]
        )
        self.store_columns = np.column_stack([self.store_columns, *own]) if own else self.store_columns

    def _lay_out_series(self, site: Site) -> None:
        self.series = series_of(self.scenario, site, self.calendar, list(self.stores.values()))
        self.lowering = None
        if self.scenario.grid.lowered_limit_kw is not None:
            self.lowering = Lowering(self.scenario.grid, site, self.series["import_limit_kw"])
            self.series["import_limit_kw"] = self.lowering.limit_kw

    def scaling_for(self, capacity_kwh: float, power_kw: float) -> Scaling:
        """`scaling`; but where the load is tiny beside such a battery, with a scale that covers that."""
        power_kw = min(power_kw, capacity_kwh / self.site.hours)
        if (
            power_kw == 0
            or max(power_kw / TINY_BESIDE_POWER, capacity_kwh / TINY_BESIDE_HOURS) <= self._usual_kw
        ):
            return self.scaling
        scale_kw = max(power_kw / 2, capacity_kwh / 100)
        return Scaling(
            scale_kw, max(self.scaling.peak_kw * bool(self._usual_kw), scale_kw), self.scaling.price_scale
        )

    def _check_forecasts(self) -> None:
        """Each interval of the test needs a forecast by its gate, or without a market by its start."""
        steps, test = self.steps_per_day, self.splits.test
        days = test.start + np.flatnonzero(~self.site.invented[test.start : test.stop])
        starts = self.calendar.starts
        intervals = np.minimum(starts[days, None] + np.arange(steps), starts[days + 1, None] - 1)
        if self.scenario.market.day_ahead:
            self.forecasts.check(self.calendar.gates[days - 1], intervals)
        else:
            self.forecasts.check(intervals.ravel(), intervals.reshape(-1, 1))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        return self

    @property
    def plant(self) -> Record:
        return self.plants[0]

    @property
    def training_site(self) -> Site:
        """The days before the test, without any price that is still unknown at the test's first gate."""
        site, known = self.forecasts.known, self.prices.source.known
        gate, stop = self.calendar.gates[site.days], site.days * self.steps_per_day
        return (
            with_known_prices(site, known, gate)
            if any(each[gate] < stop for each in known.values())
            else site
        )

    @property
    def initial_energy_kwh(self) -> float:
        return self.scenario.battery.initial_fraction * self.scenario.battery.capacity_kwh

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of any result on this case should know."""
        site, notes = self.site, list(self.scenario.caveats)
        if site.synthetic:
            notes.append("The load and PV are synthetic, not measured.")
        if isinstance(self.scenario.tariff.co2_kg_per_kwh, str) and self.scenario.objective == "co2":
            notes.append("The carbon intensity counts as known in advance.")
        notes += known_columns(self.scenario, self.stores)
        told = dict.fromkeys(note for store in self.stores.values() for note in store.notes)
        notes += list(told)[:MOST_STORE_NOTES]
        if len(told) > MOST_STORE_NOTES:
            notes.append(f"There are {len(told) - MOST_STORE_NOTES} more such notes on the stores.")
        if site.sessions and not any("plugged_in" in store.shown for store in self.stores.values()):
            notes.append('The sessions are not used, as the scenario has no store with kind = "car".')
        notes += known_weather(site) + self._doubts + market_notes(self.scenario)
        if (
            self.midnight_forecasts is not self.fitted_forecasts
            and self.midnight_forecasts.forecaster.sees_future
        ):
            notes.append("The estimate of the energy at midnight is given the future.")
        if self.forecasts.forecaster.sees_future:
            notes.append(f'The forecaster "{self.forecaster_name}" is given the future.')
        return (
            *notes,
            *self.forecasts.notes,
            *self.prices.source.notes,
            *site.notes,
            *market_caveats(self.scenario, self._tested, site, self.scaling.scale_kw),
            *self._out_of_scale(),
        )

    @property
    def _tested(self) -> np.ndarray:
        return self.series[self.calendar.span(self.splits.test)]

    def longest_run(self, split: str) -> int:
        """The most days of a split that follow one another without a gap."""
        return max(map(len, measured_runs(self.site, self.splits.days(split))))

    def _out_of_scale(self) -> list[str]:
        if not self._usual_kw:  # a battery alone has no site to be compared with
            return []
        scale_kw = self.scaling.scale_kw
        battery = self.scenario.battery
        tariff = self.scenario.tariff
        notes = []
        if battery.capacity_kwh and not 0.4 <= battery.capacity_kwh / scale_kw <= 150:
            notes.append(
                f"The battery of {battery.capacity_kwh:g} kWh is out of scale with a site of about "
                f"{scale_kw:.3g} kW. "
                "Check the data's unit, or set battery.capacity_kwh and battery.power_kw."
            )
        if tariff.import_quadratic * scale_kw > 2 * self.scaling.price_scale:
            notes.append(
                f"The tariff is out of scale with a site of about {scale_kw:.3g} kW: its quadratic term is "
                f"{tariff.import_quadratic * scale_kw / self.scaling.price_scale:.0f} times the price. Lower "
                "tariff.import_quadratic, tariff.export_quadratic and market.imbalance_quadratic."
            )
        return notes


def data_identity(scenario: Scenario) -> tuple:
    """All that the site and its forecasts depend on."""
    return (
        *site_key(scenario),
        scenario.time,
        scenario.forecast.unmodified,
        scenario.control.observe_current,
    )


def forecaster_name(forecaster: Forecaster | str) -> str:
    return forecaster if isinstance(forecaster, str) else type(forecaster).__name__


def _source(scenario: Scenario, site: Site, forecaster: Forecaster | str, known_days: int) -> ForecastSource:
    """A fitted and probed source; the latest few are kept, so that runs on the same data share one fit."""
    settings = (known_days, scenario.forecast.seed, scenario.control.observe_current)
    if not isinstance(forecaster, str | Forecaster):
        raise InputError(
            f"A forecaster is a name or a dfenv.Forecaster, not a {type(forecaster).__name__}. Wrap a "
            "library's model in dfenv.Regressor or dfenv.Darts."
        )
    if not isinstance(forecaster, str):
        fresh = ForecastSource(site, forecaster.adapt(site.until(known_days), scenario), *settings)
        if scenario.forecast.probe:
            days = range(known_days, split_days(site, scenario.time).test.stop)
            probe(fresh.fitted, site, days, Foresight.of(scenario))
        else:
            fresh.notes += (NOT_PROBED,)
        return fresh
    built = plugins.build(forecaster, "forecaster", Forecaster)
    files = tuple(map(content_hash, plugins.files_of(forecaster)))
    key = (
        site.fingerprint,
        site.source,
        forecaster,
        files,
        type(built),
        settings,
        built.uses_scenario and scenario,
        scenario.forecast.probe,
        bool(outsiders(built)) and Foresight.of(scenario),
    )
    _sources[key] = source = _sources.pop(key, None) or _source(scenario, site, built, known_days)
    if len(_sources) > _SOURCES_KEPT:
        _sources.popitem(last=False)
    return source
