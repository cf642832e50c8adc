"""The package as its users get it: built, installed outside the checkout, and run in a folder of theirs."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed to a repository of its own."""
    folder = tmp_path_factory.mktemp("source") / "dfenv"
    ignore = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "runs")
    shutil.copytree(ROOT, folder, symlinks=True, ignore=ignore)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "."],
    ):
        run("git", *step, cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_beside_a_folder_named_agents(repository, tmp_path, source):
    pip = (sys.executable, "-m", "pip")
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    wanted = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, repository)
        (wanted,) = tmp_path.glob("*.whl")
    run(*pip, "install", *offline, "--target", site := tmp_path / "site", wanted)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"dfenv", "bin"}
    sources = [path for path in (ROOT / "dfenv").glob("*/") if path.name != "__pycache__"]
    for path in (path for folder in sources for path in folder.rglob("*.*") if path.suffix != ".pyc"):
        assert (site / path.relative_to(ROOT)).is_file()

    (work := tmp_path / "work/agents").mkdir(parents=True)
    (work / "mine.py").write_text(
        f"import dfenv\nassert dfenv.__file__.startswith({str(site)!r})\nclass Mine(dfenv.Agent): pass"
    )
    command = (site / "bin/dfenv", "run", "--agent", "agents.mine.Mine", "--agent", "perfect", "--json")
    environment = {**os.environ, "PYTHONPATH": str(site)}
    if source == "wheel":  # once is enough to show that an installed copy compiles
        environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
    agents = json.loads(run(*command, cwd=work.parent, env=environment))["agents"]
    assert 0 < agents["agents.mine.Mine"]["score"] < agents["perfect"]["score"]


def test_importing_loads_nothing_heavy():
    loaded = run(sys.executable, "-c", "import sys, dfenv.cli; print(*sys.modules)").split()
    assert {"torch", "cvxpy", "numba", "pandas", "matplotlib"}.isdisjoint(loaded)


def test_the_default_run_needs_neither_torch_nor_cvxpy():
    loaded = run(sys.executable, "-c", "import sys, dfenv; dfenv.benchmark(); print(*sys.modules)").split()
    assert {"torch", "cvxpy"}.isdisjoint(loaded)
