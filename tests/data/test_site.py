import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.assembly import load_site
from dfenv.data.clock import resample
from tests.support import constant_table, random_table


def test_resampling_keeps_the_energy():
    assert resample(
        np.array([1.0, 4.0]), np.array([0, 30]), np.array([30, 60]), np.array([0, 20, 40, 60])
    ) == pytest.approx([1, 2.5, 4])


@pytest.mark.parametrize("step_minutes", [5, 20, 60])
def test_a_file_is_resampled_to_the_step(sites, step_minutes):
    table = random_table(step_minutes=30)
    site = load_site(sites.scenario(table, {"time.step_minutes": step_minutes, "data.pv_scale": 2}))
    hourly = site.frame(0, site.days * site.steps_per_day).resample("h").mean()
    np.testing.assert_allclose(hourly.prosumption_kw, (table.load_kw - 2 * table.pv_kw).resample("h").mean())


def test_parquet_and_a_net_meter_give_the_same_prosumption(sites, tmp_path):
    table = random_table()
    (table.load_kw - table.pv_kw).to_frame("net_kw").to_parquet(tmp_path / "net.parquet")
    net = load_site(dfenv.load_scenario("household", {"data.files": tmp_path / "net.parquet"}))
    np.testing.assert_allclose(
        net.prosumption_kw, load_site(sites.scenario(table)).prosumption_kw, atol=1e-12
    )


def test_only_whole_days_that_all_files_cover_are_kept(sites):
    weather = sites.write(constant_table(days=6).set_axis(["temperature_c", "ghi_w_m2"], axis=1))
    site = load_site(sites.scenario(constant_table()[5:], {"data.weather": weather}))
    assert (site.start, site.days) == (pd.Timestamp("2021-03-02"), 5)


def test_an_unknown_price_column_suggests_the_nearest(sites):
    with pytest.raises(dfenv.InputError, match='Did you mean "spot"'):
        load_site(sites.random(0, {"tariff.import_price": "spott"}))


def test_a_missing_file_is_named():
    with pytest.raises(dfenv.InputError, match=r"nowhere.csv: No such file"):
        load_site(dfenv.load_scenario("household", {"data.files": "nowhere.csv"}))


def test_a_meter_that_reveals_its_zone_says_so(sites):
    table = constant_table(days=40).tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    (note,) = (note for note in load_site(sites.scenario(table)).notes if "zone" in note)
    assert "its clock changes as in central Europe" in note
