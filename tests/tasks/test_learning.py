"""`dfenv.task`."""

import numpy as np
import pytest

import dfenv


def test_a_task_gives_its_sites_and_the_recommended_environment(data_folder):
    task = dfenv.task("netherlands-v2")
    assert [scenario.name for scenario in task.sites.values()] == ["netherlands-v2"]
    env, vector = task.make_env("validation", days=1), task.make_vec(2, "validation", days=1)
    assert env.spec.id == "dfenv/Intraday-v1"
    assert "recent_long_prices" in env.unwrapped.observation_layout
    first = {"options": {"day": 0}, "seed": 0}
    np.testing.assert_array_equal(env.reset(**first)[0], vector.reset(**first)[0][0])


def test_an_unknown_task_is_refused_with_the_nearest():
    with pytest.raises(dfenv.InputError, match="homes-v1"):
        dfenv.task("home-v1")


def test_a_suite_takes_a_task_in_place_of_its_name(data_folder):
    task = dfenv.task("neighbourhood-v1")
    table = dfenv.suite(task, {"mine": {task: "no-battery"}}, workers=1)
    assert table.loc[~table["reference"], ["task", "agent"]].to_numpy().tolist() == [[task.name, "mine"]]
    with pytest.raises(dfenv.InputError, match="A scenario is not a task"):
        dfenv.suite(task.sites.values())
    with pytest.raises(dfenv.InputError, match='Unknown task "None"'):
        dfenv.task(None)


def test_a_suite_refuses_one_site_of_a_task():
    with pytest.raises(dfenv.InputError, match='Name "homes-v1"'):
        dfenv.suite("homes-v1/109", "point-mpc")
