"""A load beside a grid meter and PV."""

import numpy as np
import pandas as pd
import pytest

import dfenv

TIME = pd.date_range("2023-06-01", periods=240, freq="h")
PV = np.maximum(4 * np.sin((TIME.hour.to_numpy() - 6) * np.pi / 12), 0)
LOAD = np.random.default_rng(0).uniform(1, 3, len(TIME))


def site(consumption):
    grid = {"import (kW)": np.maximum(LOAD - PV, 0), "export (kW)": np.maximum(PV - LOAD, 0)}
    return pd.DataFrame({"consumption (kW)": consumption, "pv (kW)": PV, **grid}, TIME)


@pytest.mark.parametrize("part", [LOAD / 2, LOAD - 0.4])
def test_a_load_that_is_a_part_of_the_sites_is_asked_about(part):
    with pytest.raises(dfenv.InputError, match=r"only a part.*--import-column NAME --export-column NAME"):
        dfenv.read_data(site(part))
    table = dfenv.read_data(site(part), import_column="import", export_column="export")
    np.testing.assert_allclose(table["net_kw"], LOAD - PV)


def test_an_inverters_standby_is_no_doubt():
    np.testing.assert_allclose(dfenv.read_data(site(LOAD - 0.05))["load_kw"], LOAD - 0.05)


@pytest.mark.parametrize("grid", ["import (kW)", "grid (kW)"])
def test_a_sub_meter_called_consumption_does_not_replace_the_grid_meter(grid):
    car = 3.0 * (TIME.hour > 20)
    frame = pd.DataFrame({grid: LOAD + car, "EV consumption (kW)": car}, TIME)
    table = dfenv.read_data(frame)
    np.testing.assert_allclose(table.squeeze(), LOAD + car)
    assert table.attrs["totals"].get("load_kwh") != car.sum()
    assert "check this" in table.attrs["notes"][0]
    with pytest.raises(dfenv.InputError, match=r"only a part.*--net-column NAME"):
        dfenv.read_data(frame.assign(**{grid: LOAD + car - PV / 4, "pv (kW)": PV / 4}))


def test_a_column_called_load_kw_stays_the_load_with_a_note():
    table = dfenv.read_data(pd.DataFrame({"load_kw": LOAD / 3, "net_kw": LOAD, "pv_kw": PV / 9}, TIME))
    np.testing.assert_allclose(table["load_kw"], LOAD / 3)
    assert "only a part" in table.attrs["notes"][0]
