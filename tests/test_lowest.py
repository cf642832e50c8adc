"""What `make test-lowest` runs beside the reader's and the command line's tests: a use of each library."""

import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from packaging.requirements import Requirement

import dfenv
from tests.support import random_table


def test_each_core_dependency_has_a_lower_bound_that_can_be_pinned():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in map(Requirement, project["dependencies"]):
        assert [bound.operator for bound in requirement.specifier] == [">="], requirement


def test_the_microgrid_is_solved(sites):
    overrides = {"data.files": sites.write(random_table()), "time.step_minutes": 60, "time.test_days": 2}
    table = dfenv.benchmark(
        ["self-consumption", "economic-mpc:replan_hours=12", "perfect"],
        dfenv.load_scenario("microgrid-tou-dc", overrides),
        forecaster="perfect",
    )
    rule, planned, floor = table["objective_per_day"]
    assert table["solver_failures"].sum() == 0
    assert floor - 1e-4 <= planned < rule


def test_a_sweep_on_two_workers_is_reported(sites, tmp_path):
    table = dfenv.sweep(
        sites.constant(), tmp_path / "out", agents="no-battery", vary={"data.load_scale": [1, 2]}, workers=2
    )
    assert table["error"].isna().all()
    assert table["total_cost_per_day"].is_monotonic_increasing
    assert "no-battery" in dfenv.report(tmp_path / "out", exports=False).read_text(encoding="utf-8")


def test_a_vector_environment_steps_like_a_single_one(sites):
    scenario = sites.constant()
    envs, env = (
        gym.make_vec("dfenv/Feeder-v0", 2, scenario=scenario),
        gym.make("dfenv/Feeder-v0", scenario=scenario),
    )
    np.testing.assert_array_equal(envs.reset(seed=0)[0][0], env.reset(seed=0)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, *envs.action_space.shape)).astype(np.float32):
        assert envs.step(actions)[1][0] == pytest.approx(env.step(actions[0])[1])
