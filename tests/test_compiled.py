import os
import subprocess
import sys
from types import ModuleType

import gymnasium as gym
import numba
import numpy as np
import pytest

from dfenv import intrinsics
from dfenv.code_key import code_key

CALLEE = "from dfenv.compiled import compiled\n@compiled\ndef answer(): return {}"
CALLER = (
    "from dfenv.compiled import compiled\nfrom callee import answer\n@compiled\ndef ask(): return answer()"
)
PREAMBLE = """
import enum, numpy as np
from collections import namedtuple
from numba.extending import intrinsic
from dfenv.compiled import compiled, in_place, vectorised
"""
INTRINSIC = """
def constant(): return {}
@intrinsic
def X(typing):
    from numba import types
    return types.intp(), lambda context, *_: context.get_constant(types.intp, constant())
"""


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


def load(monkeypatch, **sources):
    """Import each source as a new module, in order, and return the last."""
    for name, source in sources.items():
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        exec(f"{PREAMBLE}\n{source}", vars(module))
    return module


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    ("definition", "use"),
    [
        ("X = {}", "X"),
        ("X = {}", "sizes.X"),
        ("X = {}", "between.sizes.X"),
        ("X = {}", "[X for _ in range(1)][0]"),
        ("X = (0, (0, {}))", "X[1][1]"),
        ("X = np.zeros(2000); X[1000] = {}", "X[1000]"),
        ("X = np.dtype('i{}')", "np.zeros(1, X).itemsize"),
        ("X = np.dtype([('a', 'i{}')])", "np.zeros(1, X).itemsize"),
        ("X = namedtuple('X', 'a b'.split()[:: 3 - 2 * {}])", "X(1, 2).a"),
        ("X = enum.IntEnum('X', dict(a={}))", "X.a.value"),
        ("Y = {}\n@compiled\ndef X(): return Y", "sizes.X()"),
        ("@compiled\ndef X(y={}): return y", "X()"),
        ("def make(y): return compiled(lambda: y)\nX = make({})", "X()"),
        (INTRINSIC, "X()"),
    ],
)
def test_machine_code_follows_an_imported_constant(cache, monkeypatch, definition, use):
    seen = []
    for value in (1, 2, 1):
        caller = load(
            monkeypatch,
            sizes=definition.format(value),
            between="import sizes\nfrom sizes import X",
            caller=f"import between, sizes\nfrom between import X\n@compiled\ndef ask(): return {use}",
        )
        seen.append((caller.ask(), len(caller.ask.stats.cache_hits)))
    assert seen == [(1, 0), (2, 0), (1, 1)]


def test_an_arguments_fields_are_told_apart_by_name(cache, monkeypatch):
    source = "Pair = namedtuple('Pair', {!r})\n@compiled\ndef ask(pair): return pair.a"
    keys = []
    for fields in ("a b", "b a", "a b"):
        caller = load(monkeypatch, caller=source.format(fields))
        keys.append(code_key(caller.ask, numba.typeof(caller.Pair(1, 2.0))))
    assert keys[0] == keys[2] != keys[1]


def test_the_key_has_a_callees_options_and_nothing_that_is_not_used(monkeypatch):
    source = "{}\n@{}\ndef answer(): return 1\n@compiled\ndef ask(): return answer()"
    plain, edited, other = (
        code_key(load(monkeypatch, caller=source.format(*parts)).ask)
        for parts in [("", "in_place"), ("# moved\nUNUSED = 3\n", "in_place"), ("", "vectorised")]
    )
    assert plain == edited != other


def test_a_constant_that_changes_while_running_leaves_no_wrong_code_behind(cache, monkeypatch):
    source = "X = {}\n@compiled\ndef answer(): return X\n@compiled\ndef ask(): return answer()"
    caller = load(monkeypatch, caller=source.format(1))
    caller.answer()
    caller.X = 2
    caller.ask()
    assert load(monkeypatch, caller=source.format(2)).ask() == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: b"",
        lambda stored: stored[: len(stored) // 2],
        lambda stored: b"garbage" * 100,
        lambda stored: stored[:500] + bytes(200) + stored[700:],
    ],
    ids=["empty", "truncated", "garbage", "hole"],
)
def test_a_damaged_cache_heals_itself(cache, monkeypatch, damage):
    def answer_and_hits():
        caller = load(monkeypatch, callee=CALLEE.format(1), caller=CALLER)
        return caller.ask(), len(caller.ask.stats.cache_hits)

    answer_and_hits()
    for path in cache.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [answer_and_hits(), answer_and_hits()] == [(1, 0), (1, 1)]


WITHOUT_INTERNALS = """
import warnings, numba.core.caching, numba.core.codegen, numba.core.compiler, numba.core.registry
import gymnasium as gym, numpy as np

del numba.core.{}
with warnings.catch_warnings(record=True) as caught:
    import dfenv.compiled
assert "lacks internals" in str(caught[0].message)
"""
STEPS = """
env = gym.make("dfenv/Feeder-v0", overrides={"time.test_start": "2010-09-01"})
env.reset(seed=0)
rewards = [env.step(np.full(25, 0.3))[1] for _ in range(30)]
"""


def test_it_steps_alike_without_numbas_internal_classes():
    script = f"{WITHOUT_INTERNALS.format('codegen.JITCodeLibrary')}{STEPS}print(sum(rewards))"
    exec(STEPS, names := {"gym": gym, "np": np})
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(
        sum(names["rewards"])
    )


@pytest.mark.parametrize("name", ["registry.CPUDispatcher", "compiler.Compiler"])
def test_the_loss_of_any_of_them_is_noticed(name):
    script = f"{WITHOUT_INTERNALS.format(name)}print(dfenv.compiled.linked)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "None\n"


@pytest.mark.parametrize("count", [0, 3, 8, 9, 24, 29])
def test_the_machine_operations_equal_numpys(count):
    source, out = np.linspace(-30, 30, 40), np.zeros((2, 40), np.float32)
    whole = count // intrinsics.WIDTH * intrinsics.WIDTH
    intrinsics.copy(source.astype(np.float32), 2, out[0], 5, count)
    intrinsics.scale(source, 2, out[1], 5, whole, 0.5, 10.0)
    expected = np.zeros_like(out)
    expected[0, 5 : 5 + count], expected[1, 5 : 5 + whole] = (
        source[2:][:count],
        (0.5 * source[2:][:whole]).clip(-10, 10),
    )
    np.testing.assert_array_equal(out, expected)


def test_a_lane_that_waits_for_its_base_agent_stays_within_its_arrays():
    script = """
import gymnasium as gym, dfenv

class Idle(dfenv.Agent):
    def dispatch(self, view):
        return dfenv.Setpoint(battery_kw=0)

env = gym.make("dfenv/Intraday-v0", overrides={"time.test_start": "2010-09-01"}, base_agent=Idle(), days=2)
env.reset(seed=0)
print(sum(abs(env.step([0])[4]["battery_kw"]) for _ in range(48)))
"""
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    assert float(subprocess.check_output([sys.executable, "-c", script], env=checked)) == 0
