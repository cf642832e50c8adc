import dataclasses
import json

import numpy as np
import pytest

import dfenv
from benchmarks.pretrain import held_out
from dfenv.agents.network import Network
from dfenv.agents.pretrained import PRETRAINED
from dfenv.simulation.case import Scaling


def rewritten(path, **changes):
    with np.load(PRETRAINED) as file:
        arrays = dict(file)
    header = json.loads(str(arrays.pop("header")))
    header["interface"] |= changes.pop("interface", {})
    np.savez(path, header=json.dumps({**header, **changes}), **arrays)
    return str(path)


def test_the_shipped_policy_is_small_and_survives_saving(tmp_path):
    assert PRETRAINED.stat().st_size < 1e6
    Network.load(PRETRAINED).save(tmp_path / "copy")
    table = dfenv.benchmark(["pretrained", str(tmp_path / "copy")])
    assert table["total_cost_per_day"][0] == table["total_cost_per_day"][1]


@pytest.mark.parametrize("factor", [2, 10])
def test_on_homes_that_it_never_saw_it_beats_both_mpcs(real_data, factor):
    assert not {home.name for home in held_out()} & set(Network.load(PRETRAINED).about["sources"])
    scenarios = [
        dfenv.load_scenario("household", {"data.files": home, "market.imbalance_factor": factor})
        for home in held_out()
    ]
    table = dfenv.benchmark(["pretrained", "point-mpc", "chance-mpc"], scenarios)
    assert len(scenarios) == 8
    assert table.groupby("agent")["total_cost_per_day"].mean().idxmin() == "pretrained"


def test_it_grows_more_careful_as_imbalance_gets_dearer():
    table = dfenv.benchmark(
        "pretrained", [dfenv.load_scenario("household", {"market.imbalance_factor": f}) for f in (1, 3, 10)]
    )
    assert table["imbalance_cost_per_day"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"time.step_minutes": 30}, "trained on steps of 60 minutes, not 30"),
        ({"market.day_ahead": False}, "trained with a day-ahead market"),
        ({"tariff.import_price": "spot"}, "trained without prices that vary"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused_with_the_reason(sites, overrides, reason):
    with pytest.raises(dfenv.UnsuitableError, match=reason):
        dfenv.evaluate("pretrained", sites.random(0, overrides))


def test_a_policy_for_one_site_keeps_its_scaling(sites, tmp_path):
    network, path = Network.load(PRETRAINED), str(tmp_path / "own.npz")
    interface = dataclasses.replace(network.interface, scaling=Scaling(0.5, 4.0, 0.3))
    dataclasses.replace(network, interface=interface).save(tmp_path / "own.npz")
    assert dfenv.benchmark(["pretrained", path], sites.random())["total_cost_per_day"].nunique() == 2
    with pytest.raises(dfenv.UnsuitableError, match="times the size of the one that it was trained on"):
        dfenv.evaluate(path, sites.random(0, {"data.load_scale": 30}))


def test_a_bad_file_names_its_cause(tmp_path):
    (tmp_path / "cut.npz").write_bytes(PRETRAINED.read_bytes()[:5000])
    np.savez(tmp_path / "pickle.npz", header=np.array([{}], object))
    cases = {
        str(tmp_path / "missing.npz"): "No such file",
        str(tmp_path / "cut.npz"): "cut short",
        str(tmp_path / "pickle.npz"): "not a whole dfenv policy",
        rewritten(tmp_path / "new.npz", format=4): "Upgrade dfenv",
        rewritten(tmp_path / "odd.npz", layers=9): "not a whole dfenv policy",
        rewritten(tmp_path / "code.npz", interface={"scheduler": "pathlib.Path"}): "not installed",
    }
    for path, message in cases.items():
        with pytest.raises(dfenv.InputError, match=message):
            dfenv.evaluate(path)
