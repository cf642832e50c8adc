"""The synthetic household beside the range of the 36 real homes, on the two years before the test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import homes, show, side_by_side
from dfenv.data.synthetic import synthetic_site
from dfenv.simulation.case import Case


def statistics(overrides: Mapping[str, Any]) -> dict[str, float]:
    case = Case(dfenv.load_scenario("household", overrides))
    site = case.site
    hourly = site.frame(0, case.splits.test.start * 24)
    daily = hourly.resample("D").sum()
    cloud = daily.pv_kw / daily.pv_kw.rolling(61, center=True, min_periods=1).mean()
    weekend = daily.index.day_of_week >= 5
    monthly = daily.groupby(daily.index.month).mean()
    origins = np.arange(7, case.splits.test.start - 3) * 24 + 12
    actual_kw = site.ahead(site.prosumption_kw, origins, 36)
    error_kw = actual_kw - case.forecasts.predict(origins, 36)
    repeated_kw = np.tile(site.past(site.prosumption_kw, origins, 24), 2)[:, :36]
    return {
        "load, kWh a day": daily.load_kw.mean(),
        "PV, kWh a day": daily.pv_kw.mean(),
        "peak load, kW": hourly.load_kw.max(),
        "load's skewness": hourly.load_kw.skew(),
        "load's correlation, 1 h": hourly.load_kw.autocorr(1),
        "load's correlation, 24 h": hourly.load_kw.autocorr(24),
        "load, weekend / weekday": daily.load_kw[weekend].mean() / daily.load_kw[~weekend].mean(),
        "load, highest / lowest month": monthly.load_kw.max() / monthly.load_kw.min(),
        "PV, highest / lowest month": monthly.pv_kw.max() / monthly.pv_kw.min(),
        "cloud's spread": cloud.std(),
        "cloud's correlation, 1 day": cloud.autocorr(1),
        "persistence RMSE, kW": np.sqrt(np.mean((actual_kw - repeated_kw) ** 2)),
        "linear RMSE, kW": np.sqrt(np.mean(error_kw**2)),
        "linear RMSE of 36 h, kWh": np.sqrt(np.mean(error_kw.sum(axis=1) ** 2)),
    }


if __name__ == "__main__":
    real = pd.DataFrame([statistics({"data.files": home}) for home in homes()])
    show(real.agg(["min", "median", "max"]).T.assign(synthetic=pd.Series(statistics({}))))
    print(f"Generated in {side_by_side(lambda: synthetic_site(0, 1, 2.6))[0]:.3f} s")
