"""What every registered forecaster promises."""

import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.forecasts import source
from dfenv.forecasts.issued import Forecast
from dfenv.forecasts.modified import modified
from dfenv.forecasts.saving import save_forecaster
from dfenv.simulation.case import Case
from tests.support import FORECASTERS, PLACE, random_table, random_weather

LEVELS = (0.1, 0.5, 0.9)
SMALL = {
    **dict.fromkeys(["mlp", "quantile-net", "interval-net", "meter-lstm", "meter-linear"], "updates=30"),
    **dict.fromkeys(["random-forest", "xgboost", "lightgbm"], "rows=500,n_estimators=3"),
    **dict.fromkeys(["gru", "n-beats", "tft", "tide"], "n_epochs=1,input_chunk_length=4"),
    "sklearn": "rows=500,max_iter=3",
    "net-load": "updates=20,strategy=cheapest-late,tilt=30",
    "hybrid": "trees=3",
    "cheapest": 'among=["persistence","linear"]',
    "decision-focused": "base=linear,runs=10",
    "file": "path={folder}/file.csv",
    "selected": "results={folder}/results.parquet,ensemble=true",
}
PICKLED = {
    "sklearn",
    "linear-regression",
    "random-forest",
    "xgboost",
    "lightgbm",
    "darts",
    "gru",
    "n-beats",
    "tft",
    "tide",
}
ALSO_AT_15_MINUTES = set(FORECASTERS) - PICKLED | {"sklearn", "darts"}


@pytest.fixture
def spec(name, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "FOLDS", 2)  # fewer fits
    time = random_table(days=48).index
    pd.DataFrame(
        {"issue_time": time - pd.Timedelta(hours=40), "target_time": time, "q10": 0, "q90": time.hour}
    ).to_csv(tmp_path / "file.csv")
    rows = [
        ("a", each, [site] * 10, (site + place) % 2)
        for site in range(2)
        for place, each in enumerate(["linear", "knn"])
    ]
    pd.DataFrame(rows, columns=["agent", "forecaster", "traits", "total_cost_per_day"]).to_parquet(
        tmp_path / "results.parquet"
    )
    return f"{name}:{SMALL.get(name, '')}".format(folder=tmp_path)


def everything(forecasts, origin):
    forecast = Forecast(forecasts, origin, forecasts.steps)
    return [
        forecast.mean_kw,
        forecast.quantiles_kw(LEVELS),
        forecast.energy_error_kwh(LEVELS),
        forecast.paths_kw(9),
    ]


@pytest.mark.parametrize(
    ("name", "step_minutes"),
    [(name, step) for name in FORECASTERS for step in (60, 15) if step == 60 or name in ALSO_AT_15_MINUTES],
)
def test_no_look_ahead_ordered_quantiles_and_the_same_from_a_seed_or_a_file(
    sites, tmp_path, name, spec, step_minutes
):
    day = 1440 // step_minutes
    table, origin = random_table(days=48, step_minutes=step_minutes), 38 * day + day // 2 + 1
    changed = table.copy()
    changed.iloc[origin:] += 5 * (name != "perfect")
    overrides = {"forecast.method": spec, "time.step_minutes": step_minutes}
    if name == "net-load":
        overrides |= {"place": PLACE, "data.weather": sites.write(random_weather(48, step_minutes))}
    first, second = (Case(sites.scenario(each, overrides)) for each in (table, changed))
    assert first.forecasts is not second.forecasts
    answers = everything(first.forecasts, origin)
    assert [each.shape for each in answers] == [(3 * day,), (3, 3 * day), (3, 3 * day), (9, 3 * day)]
    assert all((np.diff(each, axis=0) >= 0).all() for each in answers[1:3])
    np.testing.assert_equal(answers, everything(second.forecasts, origin))

    settings = dfenv.load_scenario("household", {"forecast.calibrate": True}).forecast
    if name in ("linear", "ar-ensemble"):
        np.testing.assert_equal(
            *(everything(modified(case.forecasts, settings), origin) for case in (first, second))
        )

    save_forecaster(first.forecasts, path := tmp_path / "saved.forecaster")
    if name in PICKLED:
        with pytest.raises(dfenv.InputError, match="trust=true"):
            dfenv.load_forecaster(path)
    loaded = Case(first.scenario, f"{path}:trust={name in PICKLED}")
    np.testing.assert_equal(answers, everything(loaded.forecasts, origin))
    assert loaded.notes == first.notes or name == "perfect"
