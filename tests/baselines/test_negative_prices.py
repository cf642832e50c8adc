"""The floor with several stores, where it pays to waste energy."""

import highspy
import numpy as np
import pytest

import dfenv
from dfenv.baselines import hindsight
from dfenv.baselines.planner import algebra, solving
from dfenv.baselines.planner.cuts import add_cuts
from dfenv.baselines.planner.programme import Programme
from tests.drawn import drawn_store
from tests.support import MARKET, market_table

SPARE = {"capacity_kwh": 10, "charge_kw": 3, "discharge_kw": 3}
SPARE |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
DEVICES = {"car": {"kind": "car", "discharge_kw": 11}, "house": {"kind": "heat-pump"}, "spare": SPARE}
SUMMER = DEVICES | {"house": {"kind": "heat-pump", "outdoor_c": 25}}
SPOT = {"tariff": MARKET["tariff"], "market.day_ahead": False}


def scenario(sites, stores, market=SPOT, days=3, minutes=15, seed=0):
    """Prices are negative from 9 to 17 o'clock."""
    table = market_table(seed)
    cheap = table.index.hour.isin(range(9, 17))
    spot = np.where(cheap, -0.05, 0.1) + np.random.default_rng(seed).uniform(-0.02, 0.02, len(table))
    table = table.assign(spot=spot, long=spot - 0.01, short=spot + 0.01, draw=table["load_kw"] - 1)
    keys = {"stores": stores, "time.test_days": days, "time.step_minutes": minutes}
    return sites.scenario(table, market | keys)


def problem_of(scenario):
    problems = []

    def recording(problem, seconds):
        problems.append(problem)
        return solving.best_plan(problem, seconds)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hindsight, "best_plan", recording)
        dfenv.evaluate("no-battery", scenario)
    return problems[0]


def optimum(problem, cuts=False):
    """With a binary for every pair of flows in every block, and no limit on nodes."""
    programme = Programme(problem)
    model = solving.exclusive(programme, [np.arange(len(problem.hours))] * len(programme.opposed))
    if cuts:
        add_cuts(model, programme)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(algebra, "MOST_NODES", 10**6)
        found = model.solve(600, 1e-7)
    assert not found.stopped_short
    return found.bound


@pytest.fixture
def nodes(monkeypatch):
    """For each run of HiGHS, its count of nodes. That of a linear programme is -1."""
    counts, run = [], highspy.Highs.run

    def counting(solver):
        status = run(solver)
        counts.append(solver.getInfo().mip_node_count)
        return status

    monkeypatch.setattr(highspy.Highs, "run", counting)
    return counts


@pytest.mark.parametrize("stores", [DEVICES, SUMMER], ids=["spring", "summer"])
@pytest.mark.parametrize(("market", "plans"), [(SPOT, 1), (MARKET, 2)], ids=["spot", "long and short"])
def test_a_score_takes_a_few_linear_programmes_and_states_its_gap(sites, nodes, stores, market, plans):
    result = dfenv.evaluate("no-battery", scenario(sites, stores, market))
    assert max(nodes) <= 0
    assert len(nodes) <= 7 * plans
    gap, floor = result.metrics["floor_gap_per_day"], result.metrics["floor_per_day"]
    assert 0 < gap < 0.01 * (result.metrics["objective_per_day"] - floor)
    assert sum(f"a gap of {gap:.2g}" in note for note in result.notes) == 1


@pytest.mark.parametrize("stores", [DEVICES, SUMMER], ids=["spring", "summer"])
def test_the_optimum_lies_between_the_bound_and_the_rounded_plan(sites, monkeypatch, nodes, stores):
    monkeypatch.setattr(solving, "FEW_BINARIES", 0)
    monkeypatch.setattr(solving, "ROUNDED_GAP", 1.0)
    day = scenario(sites, stores, days=1, minutes=60)
    metrics = dfenv.evaluate("perfect", day).metrics
    assert max(nodes) <= 0
    assert metrics["floor_per_day"] - 1e-4 <= optimum(problem_of(day)) <= metrics["objective_per_day"] + 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_the_cuts_keep_the_optimum(sites, seed):
    random = np.random.default_rng(seed)
    stores = {"any": drawn_store(random), "one_way": drawn_store(random) | {"discharge_kw": 0}}
    problem = problem_of(scenario(sites, stores, days=1, minutes=60, seed=seed))
    assert optimum(problem, cuts=True) == pytest.approx(optimum(problem), abs=1e-5)


def test_branching_that_runs_out_of_nodes_keeps_a_true_bound(sites, monkeypatch, nodes):
    problem = problem_of(scenario(sites, {"spare": SPARE}, days=1, minutes=30))
    monkeypatch.setattr(solving, "FEW_BINARIES", 1000)
    monkeypatch.setattr(algebra, "MOST_NODES", 1)
    nodes.clear()
    plan = solving.best_plan(problem, 600)
    assert max(nodes) == 1
    assert plan.repaired
    assert plan.bound < optimum(problem)
