"""The behaviour of release 0.1.0 stands, but for its corrections."""

import json
from pathlib import Path

import pytest

from tests.released.recording import costs, episode

RECORD = json.loads(Path(__file__).with_name("record.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("scenario", RECORD["costs"])
def test_every_agent_costs_what_it_did(scenario):
    then, now = dict(RECORD["costs"][scenario]), costs(scenario)
    if scenario in ("pv-battery", "neighbourhood"):  # a lattice and a repaired plan were not the floor
        assert now.pop("perfect") <= then.pop("perfect") + 1e-6
    if scenario not in ("household", "powerwall", "line-limited"):  # without a market it now hedges
        del then["economic-mpc"], now["economic-mpc"]
    if scenario.startswith("microgrid"):  # it ignored the stores and the demand charge
        assert now.pop("expected-cost") <= then.pop("expected-cost")
    if "scenario-mpc" in then:  # its descent magnifies the rounding of BLAS, which differs by processor
        assert now.pop("scenario-mpc") == pytest.approx(then.pop("scenario-mpc"), rel=2e-5, abs=1e-6)
    assert now == pytest.approx(then, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("scenario", ["pv-battery", "managed-home", "spot-market", "neighbourhood"])
def test_the_papers_form_of_economic_mpc_is_the_released_one(scenario):
    now = costs(scenario, ["economic-mpc:form=paper"])
    assert now["economic-mpc:form=paper"] == pytest.approx(
        RECORD["costs"][scenario]["economic-mpc"], rel=1e-6
    )


@pytest.mark.parametrize("name", RECORD["episodes"])
def test_the_v0_environments_keep_their_numbers(name):
    then, now = RECORD["episodes"][name], episode(name)
    assert (now["layout"], now["actions"]) == (then["layout"], then["actions"])
    assert {key: now["sums"][key] for key in then["sums"]} == pytest.approx(then["sums"], rel=1e-6, abs=1e-6)
