"""A forecaster that reads the future is refused, and no other."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.signal import fftconvolve

import dfenv
from dfenv.data.assembly import load_site
from dfenv.forecasts.combined import Blend, Corrected
from dfenv.forecasts.linear import Linear
from dfenv.forecasts.naive import Persistence
from dfenv.forecasts.probe import NOT_PROBED, outsiders
from dfenv.forecasts.saving import save_forecaster
from dfenv.simulation.case import Case
from tests.support import random_table, random_weather

RICH = {
    "tariff.import_price": "spot",
    "tariff.co2_kg_per_kwh": "co2_kg_per_kwh",
    "heat.heater_kw": 3,
    "time.step_minutes": 30,
}


class Given(dfenv.Forecaster):
    def __init__(self, function):
        self.function = function

    def predict(self, site, origins, steps):
        return self.function(site, origins, steps) + np.zeros((len(origins), steps))


def actual(site, origins, steps):
    return site.ahead(site.prosumption_kw, origins, steps)


def honest(site, origins, steps):
    return Persistence().predict(site, origins, steps)


def noise(origins, steps):
    return np.random.default_rng().normal(size=(len(origins), steps))


def published(site, origins, steps, hour):
    """The last price that is out, if tomorrow's appear at `hour`."""
    day = site.steps_per_day
    return site.prices["spot"][(origins // day + 1 + (origins % day >= hour * day / 24)) * day - 1, None]


LEAKS = {
    "one step": lambda site, origins, steps: site.past(site.prosumption_kw, origins + 1, 1),
    "the last lead": lambda site, origins, steps: (
        actual(site, origins, steps) * (np.arange(steps) == steps - 1)
    ),
    "beyond a day": lambda site, origins, steps: actual(site, origins - site.steps_per_day, steps),
    "this hour": lambda site, origins, steps: site.load_kw[(origins - 1) | 1, None],
    "the site's mean": lambda site, origins, steps: site.prosumption_kw.mean(),
    "a later origin": lambda site, origins, steps: site.load_kw[origins.max() - 1],
    "only downwards": lambda site, origins, steps: np.minimum(actual(site, origins, steps), -5),
    "pv": lambda site, origins, steps: site.ahead(site.pv_kw, origins, steps),
    "heat": lambda site, origins, steps: site.ahead(site.extras["heat_kw"], origins, steps),
    "co2": lambda site, origins, steps: site.ahead(site.extras["co2_kg_per_kwh"], origins, steps),
    "prices": lambda site, origins, steps: site.ahead(site.prices["spot"], origins, steps),
    "prices an hour early": lambda *question: published(*question, 11),
    "under noise": lambda site, origins, steps: actual(site, origins, steps) + noise(origins, steps),
}
HONEST = {
    "persistence": honest,
    "noisy": lambda site, origins, steps: honest(site, origins, steps) + noise(origins, steps),
    "rare spikes": lambda site, origins, steps: 50.0 * (noise(origins, steps) > 2.5),
    "a coin": lambda site, origins, steps: np.random.default_rng().integers(2),
    "published prices": lambda *question: published(*question, 12),
    "weather": lambda site, origins, steps: site.ahead(site.weather["ghi"], origins, steps),
    "rounding": lambda site, origins, steps: site.past(fftconvolve(site.load_kw, np.ones(9) / 9), origins, 1),
    "by name": lambda site, origins, steps: {"site1.csv": 1.0}[site.source],
}


@pytest.fixture
def rich(sites):
    weather = sites.write(random_weather(step_minutes=30))
    return sites.scenario(random_table(step_minutes=30), {**RICH, "data.weather": weather})


def refused(method="predict"):
    return pytest.raises(dfenv.InputError, match=f"reads the future: what {method} answers")


@pytest.mark.parametrize("leak", LEAKS)
def test_a_leak_is_refused(rich, leak):
    with refused():
        Case(rich, Given(LEAKS[leak]))


@pytest.mark.parametrize("kind", HONEST)
def test_an_honest_forecaster_passes_without_a_note(rich, kind):
    assert Case(rich, Given(HONEST[kind])).notes == Case(rich, "persistence").notes


def test_a_leak_from_a_meter_is_refused(sites):
    scenario = dfenv.load_scenario(
        "household", {"data.meters": [sites.write(random_table(n)) for n in (0, 1)]}
    )
    with refused():
        Case(scenario, Given(lambda site, origins, steps: site.ahead(site.meters["site1"], origins, steps)))


@pytest.mark.parametrize("method", ["predict_quantiles", "predict_paths", "predict_energy_errors"])
def test_a_leak_in_the_spread_of_a_built_in_forecasters_subclass_is_refused(sites, method):
    def spread(self, site, origins, steps, levels=(0.1, 0.9)):
        return np.abs(actual(site, origins, steps))[:, None] * np.array(levels)[:, None]

    with refused(method):
        Case(sites.random(), type("Mine", (Linear,), {method: spread})())


class Oracle(dfenv.Forecaster):
    def predict(self, site, origins, steps):
        return actual(site, origins, steps)


class Keeps(dfenv.Forecaster):
    def __init__(self, site=None):
        self.site = site

    def predict(self, site, origins, steps):
        self.site = self.site or site
        return actual(self.site, origins, steps)


@pytest.mark.parametrize("key", [id, lambda site: site.source, lambda site: site.fingerprint])
def test_a_cache_neither_hides_a_leak_nor_is_spoilt_by_the_probe(sites, key):
    class Cached(dfenv.Forecaster):
        shared: ClassVar = {}
        shift = 0

        def predict(self, site, origins, steps):
            return site.past(
                self.shared.setdefault(key(site), site.prosumption_kw), origins + self.shift, 1
            ).repeat(steps, 1)

    case, origins = Case(sites.random(), Cached()), np.arange(24, 28 * 24)
    np.testing.assert_equal(case.forecasts.predict(origins, 1)[:, 0], case.site.prosumption_kw[origins - 1])
    Cached.shift = 1
    with refused():
        Case(case.scenario, Cached())


def test_keeping_the_site_hides_no_leak(sites):
    scenario = sites.random()
    for forecaster in (Keeps(), Keeps(load_site(scenario))):
        with refused():
            Case(scenario, forecaster)


def test_keeping_the_training_days_is_no_leak(sites):
    class Lazy(dfenv.Forecaster):
        def fit(self, site, targets, seed):
            self.site, self.targets = site, targets

        def predict(self, site, origins, steps):
            return np.full((len(origins), steps), self.site.prosumption_kw[self.targets].mean())

    assert Case(sites.constant(load_kw=2.0), Lazy()).forecasts.mean_kw(170) == pytest.approx(2.0)


def test_a_leak_is_found_inside_other_forecasters(sites, tmp_path, monkeypatch):
    (tmp_path / "leaky_module.py").write_text(
        "import dfenv\nclass Leaky(dfenv.Forecaster):\n"
        "    def predict(self, site, origins, steps): return site.ahead(site.load_kw, origins, steps)\n"
    )
    monkeypatch.chdir(tmp_path)
    scenario, spec = sites.random(), "leaky_module.Leaky"
    for forecaster in (
        spec,
        Blend([Linear(), Oracle()], [0.99, 0.01]),
        Corrected(Oracle(), np.zeros(8), 1.0),
        f'cheapest:among=["{spec}","persistence"]',
        f"decision-focused:base={spec}",
    ):
        with refused():
            Case(scenario, forecaster)
    with refused():
        Case(dfenv.load_scenario(scenario, {"forecast.midnight": spec}))


def test_the_probe_can_be_turned_off_with_a_note_and_that_fit_serves_no_probed_run(sites, tmp_path):
    unprobed = sites.random(0, {"forecast.probe": False})
    case = Case(unprobed, Keeps())
    assert case.forecasts is case.fitted_forecasts
    assert case.forecasts.mean_kw(600)[0] == case.site.prosumption_kw[600]
    save_forecaster(case.forecasts, path := tmp_path / "kept.forecaster")
    spec = f"{path}:trust=true"
    assert NOT_PROBED in Case(dfenv.load_scenario(unprobed, {"forecast.calibrate": True}), spec).notes
    with refused():
        Case(dfenv.load_scenario(unprobed, {"forecast.probe": True}), spec)


def test_one_that_declares_it_keeps_its_note(sites):
    declared = type("Declared", (Oracle,), {"sees_future": True})
    assert 'The forecaster "Declared" is given the future.' in Case(sites.random(), declared()).notes


def test_only_code_from_elsewhere_is_probed():
    patched = Linear()
    patched.predict = actual
    assert outsiders(Blend([Linear(), Persistence()], [1, 1])) == []
    assert outsiders(Blend([Persistence(), Oracle(), patched], [1, 1, 1])) == ["Oracle", "Linear"]
