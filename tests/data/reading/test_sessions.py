"""Chargers' lists of sessions, as their makers lay them out."""

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.reading.context import Context
from dfenv.data.reading.sessions import read_sessions
from dfenv.schema.scenario import ReadingOptions

RANDOM = np.random.default_rng(0)
ARRIVES = pd.date_range("2024-05-14 18:00", periods=30) + pd.to_timedelta(RANDOM.integers(0, 99, 30), "min")
MINUTES = RANDOM.integers(200, 780, 30)
LEAVES = ARRIVES + pd.to_timedelta(MINUTES, "min")
KWH = RANDOM.uniform(4, 20, 30).round(2)
AFTER = (40 + KWH.cumsum()).round(2)
BEFORE = (AFTER - KWH).round(2)
TIMES = {"Start": ARRIVES, "End": LEAVES}
REGISTER = TIMES | {"Meter start (kWh)": BEFORE, "Meter end (kWh)": AFTER}
CLOCKS = {"End time": LEAVES.strftime("%H:%M"), "Start time": ARRIVES.strftime("%H:%M")}

LAYOUTS = {
    "a register at both ends": (REGISTER, {}),
    "a register that is named": (REGISTER, {"load_column": ["Meter end"]}),
    "a register beside the energy": (REGISTER | {"kWh": KWH}, {}),
    "a register whose readings look like dates": (
        TIMES
        | {"Meter start (Wh)": 44_000 + 100 * BEFORE, "Meter end (Wh)": 44_000 + 100 * AFTER, "kWh": KWH},
        {},
    ),
    "two sources": (TIMES | {"Sun kWh": KWH / 4, "Grid kWh": 0.75 * KWH}, {"load_column": ["Sun", "Grid"]}),
    "the end before the start": ({"Date": ARRIVES.date, **CLOCKS, "kWh": KWH}, {}),
    "the date last": ({"kWh": KWH, **CLOCKS, "Date": ARRIVES.date}, {}),
    "a duration as pandas spells it": ({"Start": ARRIVES, "Duration": LEAVES - ARRIVES, "kWh": KWH}, {}),
    "a duration's unit": ({"Start": ARRIVES, "Duration": MINUTES, "kWh": KWH}, {"duration_unit": "minutes"}),
}


@pytest.fixture
def read(tmp_path):
    def read(columns, **options):
        pd.DataFrame(columns).to_csv(path := tmp_path / "charger.csv", index=False)
        return read_sessions([path], Context(ReadingOptions(**options)), None)[""]

    return read


@pytest.mark.parametrize("kind", LAYOUTS)
def test_each_session_has_its_times_and_its_energy(read, kind):
    columns, options = LAYOUTS[kind]
    truth = [ARRIVES.as_unit("s").asi8, LEAVES.as_unit("s").asi8, KWH]
    np.testing.assert_allclose(read(columns, **options), truth, rtol=0, atol=1e-6)


def test_a_lone_register_is_no_sessions_energy(read):
    with pytest.raises(dfenv.InputError, match=r"counts up.*--cumulative false"):
        read(TIMES | {"kWh": AFTER})
    np.testing.assert_allclose(read(TIMES | {"kWh": np.sort(KWH)}, cumulative=False)[2], np.sort(KWH))
