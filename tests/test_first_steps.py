"""What new users try first gets a message that says what to do instead."""

import gymnasium as gym
import numpy as np
import pytest

import dfenv
from dfenv.envs.interface import full_id
from dfenv.forecasts.naive import Persistence
from tests.support import constant_table


def with_data(files):
    return dfenv.evaluate("no-battery", dfenv.load_scenario("household", {"data.files": files}))


@pytest.mark.parametrize(
    ("attempt", "fix"),
    [
        (lambda: dfenv.evaluate("level.py:Level"), "as in level.MyAgent"),
        (lambda: dfenv.evaluate(lambda observation: np.zeros(25)), "from_policy"),
        (lambda: dfenv.evaluate(dfenv.from_policy(lambda observation: np.zeros(24))), '"dfenv/DayAhead-v1"'),
        (lambda: dfenv.evaluate("perfect", {"battery.capacity_kwh": 3}), "load_scenario"),
        (lambda: dfenv.sweep(agents=[dfenv.Agent()]), "dfenv.benchmark"),
        (lambda: gym.make("dfenv/Feeder-v0", capacity_kwh=3), "pass overrides="),
        (lambda: with_data(constant_table()), "cannot be a DataFrame: .* to_parquet"),
        (lambda: full_id(gym.make("dfenv/Feeder-v0")), "by its id"),
        (lambda: with_data("."), "--meters"),
        (lambda: with_data(["a.csv", "b.csv"]), "--meters"),
    ],
)
def test_the_message_names_the_fix(attempt, fix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "level.py").touch()
    for load_kw, name in enumerate(["a.csv", "b.csv"]):
        constant_table(load_kw + 1).to_csv(name)
    with pytest.raises(dfenv.InputError, match=fix):
        attempt()


def test_built_in_agents_and_forecasters_also_work_as_classes(sites):
    by_class = dfenv.evaluate(dfenv.baselines.PointMPC, sites.random(), forecaster=Persistence)
    assert by_class.daily.equals(dfenv.evaluate("point-mpc", sites.random(), forecaster="persistence").daily)
