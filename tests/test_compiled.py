import os
import subprocess
import sys

CALLEE = "from dfenv.compiled import compiled\n@compiled\ndef answer(): return {}"
CALLER = (
    "from dfenv.compiled import compiled\nfrom callee import answer\n@compiled\ndef ask(): return answer()"
)


def ask(folder, **environment):
    """The caller's answer in a new process, and how often its machine code came from the cache."""
    script = "from caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), **environment}
    printed = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=folder, env=environment)
    return tuple(map(int, printed.split()))


def test_machine_code_is_reused_until_anything_that_it_calls_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert [ask(tmp_path), ask(tmp_path)] == [(1, 0), (1, 1)]
    assert not (tmp_path / "__pycache__").exists()
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert ask(tmp_path) == (2, 0)


def test_it_still_runs_where_nothing_can_be_written(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    # A file in a folder's place stops even root, whom permissions do not.
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()
    nowhere = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert [ask(tmp_path, **nowhere), ask(tmp_path, **nowhere)] == [(1, 0), (1, 0)]
