"""Notes on data whose step is not the scenario's."""

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.data.assembly import load_site
from tests.support import constant_table, random_table


def notes(scenario):
    return [note for note in load_site(scenario).notes if "time.step_minutes" in note]


@pytest.mark.parametrize(
    ("own", "step", "expected"),
    [
        (60, 60, []),
        (15, 15, []),
        (60, 15, ["60 minutes, which is coarser"]),
        (30, 20, ["30 minutes, which is coarser"]),
        (15, 60, ["15 minutes and was averaged to 60"]),
        (15, 20, ["gives away part of the next", "averaged to 20"]),
    ],
)
def test_a_file_on_another_step_is_noted(sites, own, step, expected):
    found = notes(sites.scenario(random_table(step_minutes=own), {"time.step_minutes": step}))
    assert len(found) == len(expected)
    assert all(part in note for part, note in zip(expected, found, strict=True))


@pytest.mark.parametrize(("column", "name"), [("load_kw", "load"), ("pv_kw", "PV"), ("heat_kw", "heat")])
def test_one_hourly_column_on_quarter_hour_rows_is_noted(sites, column, name):
    table = random_table(step_minutes=15).assign(heat_kw=random_table(1, step_minutes=15)["load_kw"])
    table[column] = np.repeat(table[column].to_numpy()[::4], 4)
    (note,) = notes(sites.scenario(table, {"time.step_minutes": 15, "heat.heater_kw": 3}))
    assert note.startswith(f"The {name} data has a step of 60 minutes, which is coarser")


def test_a_meter_that_was_coarser_at_first_is_noted(sites):
    table = random_table(step_minutes=15)
    table = pd.concat([table[: 14 * 96].resample("h").transform("mean"), table[14 * 96 :]])
    assert "60 minutes, which is coarser" in notes(sites.scenario(table, {"time.step_minutes": 15}))[0]


def test_constant_data_has_the_step_of_its_rows(sites):
    table = constant_table().resample("15min").ffill()
    assert notes(sites.scenario(table, {"time.step_minutes": 15})) == []


def test_the_synthetic_site_and_its_heat_have_steps_of_their_own():
    def synthetic(step, **heat):
        return " ".join(notes(dfenv.load_scenario("household", {"time.step_minutes": step, "heat": heat})))

    assert synthetic(60) == synthetic(15) == ""
    assert "load and PV data has a step of 15 minutes, which is coarser" in synthetic(5)
    assert "heat data has a step of 60 minutes, which is coarser" in synthetic(15, heater_kw=3)
