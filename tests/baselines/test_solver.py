"""The compiled solver against cvxpy, against a mixed-integer solver, and against a search on a fine grid."""

import numpy as np
import pytest

from dfenv.baselines.chance_constrained import chance_reserves
from dfenv.baselines.perfect import Perfect
from dfenv.baselines.planner.programme import Problem
from dfenv.baselines.planner.solving import best_plan
from dfenv.baselines.reference import floor as reference_floor
from dfenv.baselines.reference.receding import RecedingProblem
from dfenv.baselines.reference.schedule import ScheduleProblem
from dfenv.baselines.solver.chance import LEVELS
from dfenv.baselines.solver.receding import plan_ahead
from dfenv.baselines.solver.schedule import no_reserves, plan_point, plan_with_reserves
from dfenv.simulation.agent import Future
from tests.support import intervals, plant


def stored(battery_kw, energy_kwh, p):
    rate = np.where(battery_kw > 0, p["charge_efficiency"], 1 / p["discharge_efficiency"])
    return energy_kwh + np.cumsum(rate * battery_kw * p["hours"])


def bill(battery_kw, series, p, schedule_kw=None, overload_price=None):
    """The cost of each interval, written again from the equations."""
    grid_kw = series["prosumption_kw"] + battery_kw
    if p["curtail_pv"]:
        grid_kw = grid_kw + np.clip(-p["export_limit_kw"] - grid_kw, 0, series["pv_kw"])
    paid_kw = grid_kw if schedule_kw is None else schedule_kw
    bought, sold, missed = np.maximum(paid_kw, 0), np.maximum(-paid_kw, 0), np.abs(grid_kw - paid_kw)
    cost = series["import_price"] * bought + p["import_quadratic"] * bought**2
    cost += -series["export_price"] * sold + p["export_quadratic"] * sold**2
    cost += p["imbalance_factor"] * (
        series["imbalance_price"] * missed + p["imbalance_quadratic"] * missed**2
    )
    beyond_kw = np.maximum(grid_kw - p["import_limit_kw"], 0) + np.maximum(-p["export_limit_kw"] - grid_kw, 0)
    return (cost + (overload_price or p["overload_price"]) * beyond_kw) * p["hours"]


def assert_can_be_followed(battery_kw, energy_kwh, p):
    course = stored(battery_kw, energy_kwh, p)
    assert np.abs(battery_kw).max() <= p["power_kw"] + 1e-7
    assert course.min() >= -1e-6
    assert course.max() <= p["capacity_kwh"] + 1e-6


def random_problem(seed, steps, convex):
    random = np.random.default_rng(seed)
    quadratic = random.choice([0.0, 0.05])
    changes = {
        "hours": random.choice([0.25, 1.0]),
        "capacity_kwh": random.choice([0.0, 3.0, 19.5], p=[0.05, 0.45, 0.5]),
        "power_kw": random.choice([0.0, 2.0, 5.0], p=[0.05, 0.45, 0.5]),
        "charge_efficiency": random.choice([0.8, 0.95, 1.0]),
        "discharge_efficiency": random.choice([0.8, 0.95, 1.0]),
        "import_quadratic": quadratic,
        "export_quadratic": 0.0 if convex else quadratic,
        "imbalance_quadratic": quadratic,
        "imbalance_factor": random.choice([1.0, 2.0, 10.0]),
        "day_ahead": random.random() < 0.6,
    }
    if random.random() < 0.5:
        changes["import_limit_kw"] = random.choice([1.0, 3.0])
    if not convex and random.random() < 0.5:
        changes |= {"export_limit_kw": random.choice([0.0, 2.0]), "curtail_pv": random.random() < 0.6}
    # Rounding brings ties, and exchanges that lie exactly on a kink.
    digits = random.choice([0, 1, 8])
    prosumption_kw = random.normal(0.5 if convex else -1.5, 3, steps).round(digits)
    import_price = random.uniform(0.2 if convex else -0.3, 0.3, steps).round(digits + 1)
    export_price = import_price - random.choice([0.0, 0.15] if convex else [-0.05, 0.0, 0.15])
    series = intervals(prosumption_kw, import_price, export_price, imbalance_price=0.4)
    p = plant(**changes)
    series["import_limit_kw"], series["export_limit_kw"] = p["import_limit_kw"], p["export_limit_kw"]
    series["most_schedule_kw"], series["least_schedule_kw"] = p["import_limit_kw"], -p["export_limit_kw"]
    return series, p, p["capacity_kwh"] * random.choice([0.0, random.uniform(), 1.0])


def planned(series, p, energy_kwh):
    battery_kw = plan_point(series["prosumption_kw"].copy(), series, p, energy_kwh)
    assert_can_be_followed(battery_kw, energy_kwh, p)
    return bill(battery_kw, series, p).sum()


def referred(series, p, energy_kwh, reserves, largest_kw=None):
    problem = ScheduleProblem(p, len(series), reserves.band_price, reserves.overload_price, largest_kw)
    battery_kw = problem.plan(series["prosumption_kw"], series, energy_kwh, reserves)
    assert_can_be_followed(battery_kw, energy_kwh, p)
    return problem.problem.value


def plan_floor(series, p, energy_kwh):
    agent = Perfect()
    agent.foresee(Future(p, series, energy_kwh))
    return agent._schedule_kw, agent._battery_kw


def plan_programme(series, p, energy_kwh):
    plan = best_plan(Problem(p, np.full(len(series), p["hours"]), series, energy_kwh, []), 60, 0)
    return plan.schedule_kw, plan.powers_kw[:, 0]


def floor_cost(plan, series, p, energy_kwh, *exact):
    schedule_kw, battery_kw = plan(series, p, energy_kwh, *exact)[:2]
    schedule_kw = schedule_kw * p["day_ahead"]
    assert_can_be_followed(battery_kw, energy_kwh, p)
    assert (
        -p["export_limit_kw"] - 1e-6 <= schedule_kw.min() <= schedule_kw.max() <= p["import_limit_kw"] + 1e-6
    )
    return bill(battery_kw, series, p, schedule_kw if p["day_ahead"] else None).sum()


def test_a_battery_flattens_a_quadratic_cost():
    lossless = plant(charge_efficiency=1.0, discharge_efficiency=1.0)
    battery_kw = plan_point(np.array([0.0, 4.0]), intervals([0.0, 4.0]), lossless, 0.0)
    assert battery_kw == pytest.approx([2.0, -2.0])


def test_a_battery_stays_idle_when_nothing_can_be_gained():
    flat = plant(import_quadratic=0.0, export_quadratic=0.0, charge_efficiency=1.0, discharge_efficiency=1.0)
    assert plan_point(np.ones(5), intervals(np.ones(5)), flat, 0.0) == pytest.approx(0.0)


@pytest.mark.parametrize("seed", range(40))
def test_convex_point_plans_cost_the_same_as_cvxpys(seed):
    series, p, energy_kwh = random_problem(seed, 30, convex=True)
    expected = referred(series, p, energy_kwh, no_reserves(30, p))
    assert planned(series, p, energy_kwh) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_convex_chance_plans_cost_the_same_as_cvxpys(seed):
    series, p, energy_kwh = random_problem(seed, 30, convex=True)
    random = np.random.default_rng(seed)
    # With losses, a penalty on a high charge can make burning energy pay, and the problem non-convex.
    p["charge_efficiency"] = p["discharge_efficiency"] = 1.0
    errors_kw = random.normal(0, random.choice([0.3, 1.0, 4.0]), (200, 30))
    quantiles_kw = series["prosumption_kw"] + np.quantile(errors_kw, [0.05, 0.95], axis=0)
    errors_kwh = np.quantile(errors_kw.cumsum(axis=1) * p["hours"], LEVELS, axis=0)
    reserves = chance_reserves(
        quantiles_kw, errors_kwh, random.choice([0.7, 0.9]), np.full(30, 5.0), 5.0, p, seed % 3 == 0
    )

    battery_kw = plan_with_reserves(series["prosumption_kw"].copy(), series, p, energy_kwh, reserves)
    assert_can_be_followed(battery_kw, energy_kwh, p)
    grid_kw = series["prosumption_kw"] + battery_kw
    outside_kw = np.maximum(reserves.band_kw[0] - grid_kw, 0) + np.maximum(grid_kw - reserves.band_kw[1], 0)
    cost = bill(battery_kw, series, p, overload_price=reserves.overload_price).sum()
    cost += reserves.band_price * p["hours"] * outside_kw.sum()
    curves = np.split(reserves.penalties.points, reserves.penalties.starts[1:])
    for curve, charge_kwh in zip(curves, stored(battery_kw, energy_kwh, p), strict=False):
        cost += np.interp(charge_kwh, curve[:, 0], curve[:, 2]) if len(curve) else 0
    assert cost == pytest.approx(referred(series, p, energy_kwh, reserves), abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_the_convex_floor_costs_the_same_as_cvxpys(seed):
    series, p, energy_kwh = random_problem(seed, [48, 454, 700][max(seed % 10 - 7, 0)], convex=True)
    if len(series) > 48:
        p["hours"] = 5 / 60  # solved in blocks of 227 intervals
    expected = floor_cost(reference_floor.plan_floor, series, p, energy_kwh)
    assert floor_cost(plan_floor, series, p, energy_kwh) == pytest.approx(expected, abs=1e-6, rel=1e-9)
    assert floor_cost(plan_programme, series, p, energy_kwh) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_where_stored_energy_is_a_burden_plans_equal_the_mixed_integer_optimum(seed):
    series, p, energy_kwh = random_problem(seed, 8, convex=False)
    p["import_quadratic"] = p["export_quadratic"] = p["imbalance_quadratic"] = 0.0  # HiGHS needs it linear
    expected = referred(series, p, energy_kwh, no_reserves(8, p), largest_kw=40.0)
    assert planned(series, p, energy_kwh) == pytest.approx(expected, abs=1e-4)
    p["imbalance_factor"] = max(p["imbalance_factor"], 2.0)
    expected = floor_cost(reference_floor.plan_floor, series, p, energy_kwh, 40.0)
    for plan in (plan_floor, plan_programme):
        assert floor_cost(plan, series, p, energy_kwh) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(300))
def test_no_course_on_a_fine_grid_beats_a_long_non_convex_plan(seed):
    series, p, _ = random_problem(seed, 72, convex=False)
    levels = np.linspace(0, p["capacity_kwh"], 79)
    change = (levels[None] - levels[:, None]) / p["hours"]
    power_kw = np.where(change > 0, change / p["charge_efficiency"], change * p["discharge_efficiency"])
    to_go = np.zeros(len(levels))
    for interval in series[::-1]:
        cost = np.where(np.abs(power_kw) <= p["power_kw"], bill(power_kw, interval, p), np.inf)
        to_go = (cost + to_go).min(axis=1)
    for level in (0, 39, 78):
        assert planned(series, p, levels[level]) <= to_go[level] + 1e-7


@pytest.mark.parametrize("seed", range(10))
def test_the_convex_reference_never_returns_a_plan_that_burns_energy(seed):
    random = np.random.default_rng(seed)
    series, p = intervals(random.normal(-5, 2, 30)), plant()
    assert referred(series, p, 15.0, no_reserves(30, p)) >= planned(series, p, 15.0) - 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_convex_receding_plans_cost_the_same_as_cvxpys(seed):
    series, p, energy_kwh = random_problem(seed, 24, convex=True)
    committed = [0, 7, 24][seed % 3]
    if committed:  # with losses, burning a surplus would avoid imbalance
        p["charge_efficiency"] = p["discharge_efficiency"] = 1.0
    mean_kw, schedule_kw = series["prosumption_kw"].copy(), np.linspace(-1, 1, committed)

    def cost(battery_kw):
        assert_can_be_followed(battery_kw, energy_kwh, p)
        early = bill(battery_kw[:committed], series[:committed], p, schedule_kw).sum()
        return (
            early
            + bill(battery_kw, series, p)[committed:].sum()
            - 0.2 * stored(battery_kw, energy_kwh, p)[-1]
        )

    expected = RecedingProblem(p, 24, committed, 0.2).plan(mean_kw, schedule_kw, series, energy_kwh)
    ours = plan_ahead(mean_kw, schedule_kw, series, p, energy_kwh, 0.2)
    assert cost(ours) == pytest.approx(cost(expected), abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_lattice_comes_close_to_the_exact_plan(seed):
    series, p, energy_kwh = random_problem(seed, 300, convex=seed % 2)
    exact, idle = planned(series, p, energy_kwh), bill(np.zeros(300), series, p).sum()
    p["inverter"] = True  # an ideal one, but planned for on the lattice
    assert exact - 1e-7 <= planned(series, p, energy_kwh) <= exact + 0.002 * (idle - exact) + 1e-7
