"""The score of the CityLearn Challenge 2022, from a public trajectory alone."""

import numpy as np
import pandas as pd

import dfenv


def citylearn_score(result: dfenv.Result) -> np.ndarray:
    """The mean of three ratios to having no battery: cost, CO₂, and the mean of ramping and 1 − load factor.

    Each day gets its part of that.
    """
    rows = result.trajectory
    own, without = (_burdens(rows[name], rows) for name in ("grid_kw", "prosumption_kw"))
    return np.asarray((own / without.mean()) @ [1 / 3, 1 / 3, 1 / 6, 1 / 6])


def _burdens(grid_kw: pd.Series, rows: pd.DataFrame) -> pd.DataFrame:
    imported_kw, months = grid_kw.clip(lower=0), grid_kw.groupby(rows.index.month)
    columns = {
        "cost": imported_kw * rows["import_price"],
        "co2": imported_kw * rows["co2_kg_per_kwh"],
        "ramping": grid_kw.diff().abs().fillna(0),
        "peakiness": 1 - months.transform("mean") / months.transform("max"),
    }
    return pd.DataFrame(columns).groupby(rows.index.date).sum()
