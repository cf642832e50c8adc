import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
LEARNERS = {
    "community_ppo": "pettingzoo",
    "minari_dataset": "minari",
    "rllib_ppo": "ray.rllib",
    "sb3_contrib_trpo": "sb3_contrib",
    "single_file_ppo": "torch",
    "tianshou_ppo": "tianshou",
    "torchrl_ppo": "torchrl",
}


def test_every_example_is_run_here():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == set(LEARNERS)


@pytest.mark.filterwarnings("ignore:.*is set to None")  # Minari asks for an author and a link
@pytest.mark.parametrize("name", LEARNERS)
def test_the_example_learns(name, capsys, tmp_path, monkeypatch):
    pytest.importorskip(LEARNERS[name])
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    before, after = map(
        float, re.search(r"([\d.]+) before, ([\d.]+) after", capsys.readouterr().out).groups()
    )
    assert after < 0.95 * before
    if dataset := names.get("dataset"):
        env = dataset.recover_environment()
        env.reset(seed=0)
        assert [env.step(action)[1] for action in dataset[0].actions] == list(dataset[0].rewards)
