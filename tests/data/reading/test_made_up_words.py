"""An unknown dialect is read right or refused. Advice leads to the right answer, as does a description."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.reading.context import Context
from dfenv.data.reading.sessions import read_sessions
from dfenv.schema.scenario import ReadingOptions
from tests.data.reading.made_up import made_up_meter, made_up_prices, pick, read_by_advice, word


def both_ways(read, described):
    zone = {key: value for key, value in described.items() if key == "timezone"}
    return read_by_advice(read, described, **zone), read(**described)


def check(values, truth):
    assert list(values.index) == list(truth.index)
    np.testing.assert_allclose(values, truth, atol=1e-4)


@pytest.mark.parametrize("seed", range(80))
def test_a_meter(tmp_path, seed):
    export = made_up_meter(random := np.random.default_rng(seed))
    path = tmp_path / pick(random, ["export.csv", "data.csv", "solar.csv", "Stadtnetz Netz.csv"])
    path.write_text(export.text, encoding="utf-8")
    for table in both_ways(partial(dfenv.read_data, path), export.described):
        check(
            table["net_kw"] if "net_kw" in table else table["load_kw"] - table.get("pv_kw", 0), export.truth
        )


@pytest.mark.parametrize("seed", range(30))
def test_prices(tmp_path, seed):
    export = made_up_prices(np.random.default_rng(seed))
    (path := tmp_path / "market.csv").write_text(export.text, encoding="utf-8")
    for table in both_ways(partial(dfenv.read_data, path), export.described):
        assert list(table) == ["price_per_kwh"]
        check(table["price_per_kwh"], export.truth)


@pytest.mark.parametrize("seed", range(30))
def test_sessions(tmp_path, seed):
    random, zone = np.random.default_rng(seed), ZoneInfo("Europe/Berlin")
    (first, last, energy, charger), cars = (word(random) for _ in range(4)), pick(random, [1, 1, 3])
    arrives = pd.date_range("2024-03-10", periods=40).repeat(cars) + pd.to_timedelta(
        random.integers(360, 720, 40 * cars), "min"
    )
    stays, kwh = (
        pd.to_timedelta(random.integers(60, 600, len(arrives)), "min"),
        random.uniform(3, 30, len(arrives)).round(2),
    )
    suffix, spell = pick(
        random,
        [
            ("", lambda time: time),
            (" (UTC)", lambda time: time.tz_localize(zone).tz_convert(None)),
            ("", lambda time: time.tz_localize(zone).map(pd.Timestamp.isoformat)),
            ("", lambda time: (time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
        ],
    )
    columns, described = {first + suffix: spell(arrives)}, {"load_column": [energy], "unit": "kWh"}
    if random.random() < 0.5:
        columns[last + suffix], described["time_column"] = spell(arrives + stays), [first, last]
        if random.random() < 0.4:
            columns[word(random) + suffix] = spell(arrives + stays // 2)
    else:
        minutes = stays // pd.Timedelta(minutes=1)
        columns[last] = pick(random, [minutes, [f"{each // 60}:{each % 60:02}:00" for each in minutes]])
        described |= {"time_column": [first], "duration_column": last}
        described |= {"duration_unit": "minutes"} if columns[last] is minutes else {}
    columns[energy + pick(random, ["", " (kWh)"])] = kwh
    if random.random() < 0.4:
        columns["Battery capacity (kWh)"] = 58
    if cars > 1:
        columns[charger], described["series_column"] = np.tile(["a", "b", "c"], 40), [charger]
    pd.DataFrame(columns).to_csv(path := tmp_path / "sessions.csv", index=False)

    def read(**options):
        return read_sessions([path], Context(ReadingOptions(**options), section="data.session_options"), zone)

    truth = np.array([each.as_unit("s").asi8 for each in (arrives, arrives + stays)] + [kwh])
    for found in both_ways(read, described):
        assert list(found) == ([""] if cars == 1 else ["a", "b", "c"])
        for place, rows in enumerate(found.values()):
            np.testing.assert_allclose(rows, truth[:, place::cars], rtol=0, atol=1e-6)
