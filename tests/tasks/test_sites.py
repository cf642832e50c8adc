"""A task's name stands for all its sites, or the result says which it took."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.task import Task

CAPACITIES_KWH = {"7": 2, "0": 4, "α = 2": 6}
FIRST = '"three-v1/7" is the first site of the task\'s 3. Name another as in "three-v1/0"'


@pytest.fixture(autouse=True)
def tasks(sites, tmp_path, monkeypatch):
    """Three small sites that their batteries tell apart, and the same with only one to learn from."""
    data = sites.random().data.model_dump(exclude_unset=True)
    keys = {"data": data, "forecast.method": "persistence"}
    own = {site: keys | {"battery.capacity_kwh": kwh} for site, kwh in CAPACITIES_KWH.items()}
    task = Task(name="three-v1", description="Three", scenario="household", sites=own, agents=("no-battery",))
    monkeypatch.setitem(TASKS, "three-v1", task)
    monkeypatch.setitem(TASKS, "weeks-v1", replace(task, name="weeks-v1", trained_sites=1))
    monkeypatch.chdir(tmp_path)


def command(*words):
    done = CliRunner().invoke(app, [*words, "--json"])
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


NOTES = {
    "load_scenario": lambda name: dfenv.load_scenario(name, {"caveats": "Mine."}).caveats,
    "evaluate": lambda name: dfenv.evaluate("no-battery", name).notes,
    "hindcast": lambda name: dfenv.hindcast(None, name).attrs["notes"],
    "backtest": lambda name: dfenv.backtest("persistence", name, agent="no-battery")["notes"],
    "plan": lambda name: dfenv.plan("no-battery", name, 1).notes,
    "line_limits": lambda name: dfenv.line_limits("no-battery", name).attrs["notes"],
    "dfenv run": lambda name: command("run", name)["notes"],
}


@pytest.mark.parametrize("call", NOTES)
def test_what_takes_one_site_says_which_unless_it_was_named(call):
    assert sum(FIRST in note for note in NOTES[call]("three-v1")) == 1
    assert not any("first site" in note for note in NOTES[call]("three-v1/0"))


def test_a_site_is_named_after_its_task(tmp_path):
    (path := tmp_path / "mine.toml").write_text('extends = "three-v1/0"')
    assert dfenv.load_scenario(path).battery.capacity_kwh == 4
    assert dfenv.load_scenario("three-v1/α = 2").battery.capacity_kwh == 6
    with pytest.raises(dfenv.InputError, match=r'three-v1 has no site "1"\. Choose from: 7, 0, α = 2'):
        dfenv.load_scenario("three-v1/1")
    with pytest.raises(dfenv.InputError, match="no such scenario file"):
        dfenv.load_scenario("three-v1/lost.toml")


def test_a_sweep_and_a_benchmark_run_every_site_on_its_own_terms(tmp_path):
    alone = {
        site: dfenv.evaluate("self-consumption", f"three-v1/{site}").metrics["total_cost_per_day"]
        for site in CAPACITIES_KWH
    }
    assert len(set(alone.values())) == 3
    (tmp_path / "plan.toml").write_text('scenario = "three-v1"\nagents = ["self-consumption"]')
    command("sweep", "plan.toml", "--workers=1", "--out=swept")
    for table in (
        pd.read_parquet("swept/results.parquet"),
        dfenv.benchmark("self-consumption", ["three-v1"]),
    ):
        assert table.set_index("site")["total_cost_per_day"].to_dict() == pytest.approx(alone)
        assert not table["notes"].str.contains("first site").any()


def test_sites_that_hold_earlier_test_days_are_taken_only_for_the_test():
    assert list(dfenv.benchmark(None, "weeks-v1")["site"]) == list(CAPACITIES_KWH)
    (learning,) = dfenv.benchmark(None, "weeks-v1", split="validation")["notes"]
    env = gym.make("dfenv/Feeder-v0", scenario="weeks-v1").unwrapped
    assert env.site_names == ("7",)
    assert all("1 of the 3 sites of weeks-v1 (7)" in note for note in (learning, env.scenario.caveats[0]))


@pytest.mark.parametrize("randomize", [None, {"data.load_scale": (0.5, 2)}])
def test_reset_chooses_a_site_by_its_name_or_its_number(randomize):
    env = gym.make("dfenv/Feeder-v1", scenario="three-v1", randomize=randomize, variants=2).unwrapped
    assert (env.site, env.site_names) == (None, tuple(CAPACITIES_KWH))
    for chosen, name in (("0", "0"), (0, "7"), (np.int64(2), "α = 2")):
        scales = set()
        for seed in range(6):
            env.reset(seed=seed, options={"site": chosen})
            assert (env.site, env.scenario.battery.capacity_kwh) == (name, CAPACITIES_KWH[name])
            scales.add(env.scenario.data.load_scale)
        assert len(scales) == (2 if randomize else 1)
    for unknown in (3, -1, "1", True, 1.0, ["7"]):
        with pytest.raises(dfenv.InputError, match="from 0 to 2, or one of the names '7', '0', 'α = 2'"):
            env.reset(options={"site": unknown})
    with pytest.raises(dfenv.InputError, match="energy_kwh"):
        env.reset(options={"site": "7", "energy_kwh": 3})


def test_a_chosen_site_and_day_open_as_in_an_environment_of_that_site_alone():
    alone = gym.make("dfenv/Feeder-v1", scenario="three-v1/0").reset(options={"day": 3})[0]
    envs = gym.make_vec("dfenv/Feeder-v1", 3, scenario="three-v1")
    envs.reset(seed=0, options={"site": "7"})
    observations = envs.reset(options={"site": "0", "day": 3, "reset_mask": [True, False, True]})[0]
    assert envs.unwrapped.site == ("0", "7", "0")
    np.testing.assert_array_equal(observations[[0, 2]], [alone, alone])


@pytest.mark.parametrize(
    ("scenarios", "names"),
    [
        (["three-v1/7", "weeks-v1/7"], ("three-v1/7", "weeks-v1/7")),
        (["three-v1/7"] * 2, ("three-v1/7 (0)", "three-v1/7 (1)")),
    ],
)
def test_no_two_sites_of_an_environment_share_a_name(scenarios, names):
    assert gym.make("dfenv/Feeder-v0", scenario=scenarios).unwrapped.site_names == names
