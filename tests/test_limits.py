"""What is too large to finish is refused at once, with the limit."""

import itertools

import gymnasium as gym
import pytest
from typer.testing import CliRunner

import dfenv
import dfenv.agents
from dfenv.cli import app
from dfenv.plugins import parse_value
from dfenv.sweeps.plan import within_limit
from tests.support import IDS

RUNS, LEVELS, ENVS = "at most 10,000,000 runs", "at most 32 deep", "from 1 to 100,000"
KEYS = ("battery.capacity_kwh", "battery.power_kw", "data.pv_scale")
THOUSAND = list(range(1000))
DEEP_VALUES = {
    "lists": "[" * 5000 + "]" * 5000,
    "tables": "{a=" * 5000 + "1" + "}" * 5000,
    "few lists": "[1," * 40 + "]" * 40,
    "key": "{" + "a." * 5000 + "a=1}",
}
DEEP_FILES = {
    **{name: f"sites = {value}" for name, value in DEEP_VALUES.items()},
    "header": "[set" + ".a" * 5000 + "]",
    "quoted key": "set" + ' . "a b"' * 5000 + " = 1",
    "header and key": "[set" + ".a" * 20 + "]\n" + "a." * 20 + "a = 1",
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(*arguments):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    return " ".join(result.stderr.split())


@pytest.mark.parametrize(
    "arguments",
    [
        {"seeds": range(10**9)},
        {"seeds": range(10**30)},
        {"vary": {KEYS[0]: range(10**9)}},
        {"vary": dict.fromkeys(KEYS, THOUSAND)},
        {"seeds": THOUSAND, "vary": {KEYS[0]: itertools.count()}},
        {"seeds": range(3000), "vary": {KEYS[0]: range(3000)}},  # times the default agents
    ],
)
def test_a_sweep_of_too_many_runs(arguments):
    with pytest.raises(dfenv.InputError, match=RUNS):
        dfenv.sweep(**arguments)


def test_a_sweep_of_too_many_runs_from_flags_or_a_file(tmp_path):
    assert RUNS in refusal("sweep", *(f"--vary={key}={str(THOUSAND)[1:-1]}" for key in KEYS))
    (tmp_path / "plan.toml").write_text("[vary]\n" + "".join(f"{key} = {THOUSAND}\n" for key in KEYS))
    assert RUNS in refusal("sweep", "plan.toml")


def test_a_sweep_at_the_limit_keeps_every_value():
    axes, vary = within_limit({"sites": (), "seeds": range(10_000)}, {"key": iter(THOUSAND)})
    assert (axes, vary) == ({"sites": [], "seeds": list(range(10_000))}, {"key": THOUSAND})


@pytest.mark.parametrize("command", ["run", "sweep"])
@pytest.mark.parametrize("kind", DEEP_FILES)
def test_a_file_nested_too_deep(tmp_path, command, kind):
    (tmp_path / "deep.toml").write_text(DEEP_FILES[kind])
    assert LEVELS in refusal(command, "deep.toml")


@pytest.mark.parametrize("kind", DEEP_VALUES)
@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("run", "--set=data.files="),
        ("run", "--agent=chance-mpc:eps_energy="),
        ("sweep", "--vary=battery.power_kw="),
        ("train", "--option=net_arch="),
    ],
)
def test_a_value_nested_too_deep(command, flag, kind):
    assert LEVELS in refusal(command, flag + DEEP_VALUES[kind])


def test_a_value_at_the_limit_is_read():
    assert str(parse_value("[" * 32 + "]" * 32)) == "[" * 32 + "]" * 32


def test_an_override_nested_too_deep():
    endless = []
    endless += [endless, endless]
    for overrides in ({"data.files": endless}, {"a." * 5000 + "a": 1}):
        with pytest.raises(dfenv.InputError, match=LEVELS):
            dfenv.load_scenario("household", overrides)


def test_too_long_a_chain_of_files(tmp_path):
    (tmp_path / "0.toml").write_text("battery.power_kw = 7")
    for place in range(1, 34):
        (tmp_path / f"{place}.toml").write_text(f'extends = "{place - 1}.toml"')
    assert dfenv.load_scenario("32.toml").battery.power_kw == 7
    with pytest.raises(dfenv.InputError, match=r"33\.toml.*at most 32 files"):
        dfenv.load_scenario("33.toml")


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("count", [10**7, 0, 2.5])
def test_an_impossible_number_of_environments(name, count):
    with pytest.raises(dfenv.InputError, match=ENVS):
        gym.make_vec(name, count)


@pytest.mark.parametrize("kind", ["SB3VecEnv", "DifferentiableEnv"])
def test_too_many_environments_for_a_learner(kind):
    pytest.importorskip("stable_baselines3")
    with pytest.raises(dfenv.InputError, match=ENVS):
        getattr(dfenv.agents, kind)(num_envs=10**7)


@pytest.mark.parametrize("algo", ["apg", "ppo"])
def test_too_many_environments_for_training(sites, algo):
    pytest.importorskip("stable_baselines3")
    with pytest.raises(dfenv.InputError, match=ENVS):
        dfenv.train(sites.random(), algo, base_agent=None, settings={"num_envs": 10**7})
