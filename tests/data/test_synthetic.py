import pandas as pd
import pytest

import dfenv
from benchmarks.synthetic import statistics
from dfenv.data.assembly import load_site
from dfenv.data.synthetic import synthetic_site
from tests.support import random_table


def test_the_synthetic_household_follows_its_seed():
    pd.testing.assert_frame_equal(synthetic_site(1, 1, 2.6), synthetic_site(1, 1, 2.6))
    assert not synthetic_site(1, 1, 2.6).equals(synthetic_site(2, 1, 2.6))


def test_every_result_on_it_says_that_it_is_synthetic():
    assert "synthetic" in dfenv.evaluate("no-battery").notes[-1]
    assert "synthetic" in dfenv.benchmark("no-battery")["notes"][0]


def test_it_lies_within_the_range_of_the_real_homes(real_data):
    homes = sorted((real_data / "ausgrid/homes").glob("*.parquet"))
    real = pd.DataFrame([statistics({"data.files": home}) for home in homes])
    ours = pd.Series(statistics({}))
    assert list(ours.index[(ours < real.min()) | (ours > real.max())]) == []


def test_many_homes_use_as_much_as_one_each_but_more_smoothly():
    one, many = (synthetic_site(0, homes, 0).load_kw / homes for homes in (1, 500))
    assert many.mean() == pytest.approx(one.mean(), rel=0.05)
    assert many.diff().std() < 0.2 * one.diff().std()


def test_synthetic_prices_go_negative_and_say_what_they_are(sites):
    scenario = dfenv.load_scenario(
        "spot-market", {"data.files": sites.write(random_table().drop(columns="spot"))}
    )
    assert "prices are synthetic" in dfenv.evaluate("no-battery", scenario).notes[0]
    assert 0.005 < (load_site(dfenv.load_scenario("spot-market")).prices["price_per_kwh"] < 0).mean() < 0.1
