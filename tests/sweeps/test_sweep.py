import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dfenv
from dfenv.cli import app
from tests.support import random_table

OWN = """
import os, time, dfenv, numpy as np

class Slow(dfenv.Agent):
    def __init__(self, gain=1.0):
        self.gain = gain
    def reset(self, seed=None):
        self.random = np.random.default_rng(seed)
        time.sleep(0.05)
    def commit(self, view):
        return self.gain * super().commit(view) + self.random.normal(0, 0.1, 24)

class Raises(dfenv.Agent):
    def commit(self, view):
        raise KeyError("lost")

class Crashes(dfenv.Agent):
    def commit(self, view):
        os._exit(9)

class Counted(dfenv.Forecaster):
    uses_seed = False
    def __init__(self, log):
        self.log = log + ".txt"
    def fit(self, site, targets, seed):
        with open(self.log, "a") as file:
            file.write("fit ")
    def predict(self, site, origins, steps):
        return np.zeros((len(origins), steps))
"""
GRID = {
    "sites": "homes/*.csv",
    "agents": ["chance-mpc", "mine.Slow"],
    "vary": {"battery.capacity_kwh": [2, 5, 9]},
    "seeds": [0, 1],
}
COMMAND = [
    sys.executable,
    "-m",
    "dfenv",
    "sweep",
    "--site",
    "homes",
    "--agent",
    "chance-mpc",
    "--agent",
    "mine.Slow",
]
COMMAND += ["--vary", "battery.capacity_kwh=2,5,9", "--seed", "0", "--seed", "1", "--json", "--out", "out"]


@pytest.fixture(autouse=True)
def _in_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    (tmp_path / "mine.py").write_text(OWN)
    (tmp_path / "homes").mkdir()
    for seed in range(3):
        random_table(seed).to_csv(tmp_path / f"homes/{seed}.csv")


def numbers(table):
    table = (
        pd.read_parquet(table / "results.parquet").drop(columns="daily")
        if isinstance(table, os.PathLike)
        else table
    )
    return table.drop(columns="seconds").sort_index(axis=1)


def assert_identical(first, second):
    pd.testing.assert_frame_equal(numbers(first), numbers(second), check_exact=True)


def finished(folder):
    return [
        line
        for path in folder.glob("ledger/*")
        for line in path.read_bytes().splitlines(keepends=True)
        if line.endswith(b"\n")
    ]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_serial_and_parallel_sweeps_equal_single_runs(tmp_path):
    serial = dfenv.sweep(**GRID, workers=1)
    assert_identical(serial, dfenv.sweep(out="out", **GRID, workers=2))
    row = serial.iloc[-1]
    scenario = dfenv.load_scenario("household", {"data.files": "homes/2.csv", "battery.capacity_kwh": 9})
    assert (len(serial), row["site"], row["seed"]) == (36, "2", 1)
    assert row["total_cost_per_day"] == pytest.approx(
        dfenv.evaluate("mine.Slow", scenario, seed=1).metrics["total_cost_per_day"]
    )
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert (manifest["format"], manifest["seeds"], len(set(manifest["data_sha256"].values()))) == (
        1,
        [0, 1],
        3,
    )


@pytest.mark.parametrize(
    ("workers", "sites"), [(1, "homes/0.csv"), (2, "homes/0.csv"), (2, "homes/[01].csv")]
)
def test_a_forecaster_is_fitted_once_for_all_runs_that_share_it(tmp_path, workers, sites):
    table = dfenv.sweep(
        **{**GRID, "sites": sites}, forecasters=f"mine.Counted:log={tmp_path}/log", workers=workers
    )
    assert table["error"].isna().all()
    assert (tmp_path / "log.txt").read_text().count("fit") == table[
        "site"
    ].nunique() * 5  # itself, and four folds


def test_only_what_is_missing_or_changed_runs_again(tmp_path):
    def new_runs(**changes):
        before = len(finished(tmp_path / "out"))
        dfenv.sweep(out="out", **{**GRID, "seeds": [0], **changes}, workers=1)
        return len(finished(tmp_path / "out")) - before

    assert [new_runs(), new_runs(), new_runs(vary={"battery.capacity_kwh": [2, 3]})] == [18, 0, 6]
    random_table(7).to_csv("homes/1.csv")
    assert new_runs() == 6
    (tmp_path / "mine.py").write_text(OWN + "# changed")
    assert new_runs() == 9
    assert new_runs(scenario=dfenv.load_scenario("household", {"market.imbalance_factor": 3})) == 18


def test_failed_runs_are_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "homes/2.csv").write_text("nothing")
    table = dfenv.sweep(sites="homes/[02].csv", agents=["mine.Raises", "mine.Crashes", "perfect"], workers=2)
    assert [str(error)[:26] for error in table["error"][:3]] == [
        'Agent "mine.Raises" raised',
        "Its worker process died: i",
        "nan",
    ]
    assert table["error"][3:].str.contains("2.csv: found no rows").all()
    assert table["score"][2] == 1


def test_a_killed_sweep_loses_nothing_and_ends_the_same(tmp_path):
    with subprocess.Popen([*COMMAND, "--workers", "2"], stderr=subprocess.DEVNULL) as process:
        wait_until(
            lambda: len(finished(tmp_path / "out")) >= np.random.default_rng(os.getpid()).integers(1, 20)
        )
        process.kill()
    kept = len(finished(tmp_path / "out"))
    counts = json.loads(subprocess.check_output([*COMMAND, "--workers", "1"], stderr=subprocess.DEVNULL))
    assert 0 < kept <= counts["reused"] < 36
    assert_identical(tmp_path / "out", dfenv.sweep(**GRID, workers=1))


def test_a_full_disk_stops_a_sweep_with_a_message_and_loses_nothing(tmp_path):
    pytest.importorskip("resource")
    expected = dfenv.sweep(**GRID, workers=1)
    dfenv.sweep(out="out", **{**GRID, "sites": "homes/0.csv"}, workers=1)
    fill_up = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (60_000, 60_000)); import dfenv.__main__"
    more_seeds = [part for seed in range(2, 9) for part in ("--seed", str(seed))]
    stopped = subprocess.run(
        [sys.executable, "-c", fill_up, *COMMAND[3:], *more_seeds, "--workers", "1"],
        capture_output=True,
        text=True,
    )
    assert stopped.returncode == 2
    assert "Finished runs are kept" in stopped.stderr
    assert len(pd.read_parquet("out/results.parquet")) == 12
    assert_identical(dfenv.sweep(out="out", **GRID, workers=1), expected)


def test_two_sweeps_into_one_folder_do_not_corrupt_it(tmp_path):
    processes = [
        subprocess.Popen([*COMMAND, "--workers", "1"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for _ in range(2)
    ]
    assert [process.wait() for process in processes] == [0, 0]
    assert_identical(tmp_path / "out", dfenv.sweep(**GRID, workers=1))


def test_dask_gives_the_same_numbers_even_when_a_worker_is_lost(tmp_path):
    pytest.importorskip("distributed")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    dask = [sys.executable, "-m", "dask"]
    quiet = {"cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "scheduler.json",
    ]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        processes += [
            subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *local], **quiet)
            for _ in range(2)
        ]
        wait_until(
            lambda: (
                (elsewhere / "scheduler.json").exists()
                and (elsewhere / "scheduler.json").read_text().endswith("}")
            )
        )

        def lose_a_worker(share):
            if share > 0.3 and processes[-1].poll() is None:
                processes[-1].send_signal(signal.SIGKILL)

        address = json.loads((elsewhere / "scheduler.json").read_text())["address"]
        table = dfenv.sweep(**GRID, cluster=address, on_progress=lose_a_worker)
        assert processes[-1].wait(10) == -signal.SIGKILL
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert list(table["error"].dropna()) == []
    assert_identical(table, dfenv.sweep(**GRID, workers=1))


def test_a_sweep_from_a_file_with_flags_on_top(tmp_path):
    (tmp_path / "plans").mkdir()
    (tmp_path / "plans/a.toml").write_text(
        'sites = ["../homes/*.csv"]\nagents = ["point-mpc"]\n'
        "[set]\nbattery.power_kw = "
        "1\n[vary]\nmarket.imbalance_factor = [2, 10]"
    )
    result = CliRunner().invoke(
        app, ["sweep", "plans/a.toml", "--vary", "grid.import_limit_kw=none,2", "--workers", "1"]
    )
    table = pd.read_parquet("runs/sweep/results.parquet")
    assert (result.exit_code, len(table), set(table["grid.import_limit_kw"])) == (0, 12, {"none", "2"})
    assert "market.imbalance_factor = 10" in result.stdout
    assert (tmp_path / "runs/sweep/report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sites": "nowhere/*.csv"}, "no such file"),
        ({"agents": "best"}, "Unknown agent"),
        ({"vary": {"battery.power_kw": [1, -1]}}, "cannot be -1"),
    ],
)
def test_bad_input_stops_before_any_run(tmp_path, arguments, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.sweep(out="out", **{**GRID, **arguments})
    assert not finished(tmp_path / "out")


def study(*arguments):
    result = CliRunner().invoke(
        app, ["study", *arguments, "--site", "homes", "--workers", "1", "--out", "study", "--json"]
    )
    return pd.DataFrame(json.loads(result.stdout)["table"])


def test_a_larger_battery_never_raises_the_floor(tmp_path):
    assert study("sizing", "--agent", "perfect")["perfect"].is_monotonic_decreasing
    assert (tmp_path / "study/sizing.pdf").exists()


def test_the_security_level_is_chosen_on_validation_days():
    table = study("security-level", "--eps", "0.05", "--eps", "0.4", "--eps", "0.9").set_index("eps_energy")
    assert table["chosen"].idxmax() == table["validation objective"].idxmin()
    assert table["test tracking"][0.05] > table["test tracking"][0.9]
