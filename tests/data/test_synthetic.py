import pandas as pd

import dfenv
from benchmarks.synthetic import statistics
from dfenv.data.synthetic import synthetic_household


def test_the_synthetic_household_follows_its_seed():
    pd.testing.assert_frame_equal(synthetic_household(1), synthetic_household(1))
    assert not synthetic_household(1).equals(synthetic_household(2))


def test_every_result_on_it_says_that_it_is_synthetic():
    assert "synthetic" in dfenv.evaluate("no-battery").notes[0]
    assert "synthetic" in dfenv.benchmark("no-battery")["notes"][0]


def test_it_lies_within_the_range_of_the_real_homes(real_data):
    homes = sorted((real_data / "ausgrid/homes").glob("*.parquet"))
    real = pd.DataFrame([statistics({"data.files": home}) for home in homes])
    ours = pd.Series(statistics({}))
    assert list(ours.index[(ours < real.min()) | (ours > real.max())]) == []
