import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
LEARNERS = {
    "sb3_contrib_trpo": "sb3_contrib",
    "plain_pytorch": "torch",
    "torchrl_ppo": "torchrl",
    "tianshou_ppo": "tianshou",
}


def test_every_example_is_run_here():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {*LEARNERS, "minari_dataset"}


@pytest.mark.parametrize("name", LEARNERS)
def test_the_example_learns(name, capsys):
    pytest.importorskip(LEARNERS[name])
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    before, after = map(
        float, re.search(r"([\d.]+) before, ([\d.]+) after", capsys.readouterr().out).groups()
    )
    assert after < 0.95 * before


@pytest.mark.filterwarnings("ignore:.*is set to None")  # Minari asks for an author and a link
def test_a_recorded_baseline_replays_in_the_recovered_environment(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = runpy.run_path(str(EXAMPLES / "minari_dataset.py"))["dataset"]
    assert (dataset.total_episodes, dataset.total_steps) == (5, 5 * 175)
    env = dataset.recover_environment()
    env.reset(seed=0)
    assert [env.step(action)[1] for action in dataset[0].actions] == list(dataset[0].rewards)
