"""The agents that plan under uncertainty, against brute force, cvxpy and automatic differentiation."""

import numpy as np
import pytest

import dfenv
from dfenv.baselines.reference.scenarios import ScenarioProblem
from dfenv.baselines.scenario_based import reduce_paths
from dfenv.baselines.solver.expectation import plan_expected, tracking_gradient
from dfenv.baselines.solver.lattice import make_lattice
from dfenv.baselines.solver.receding import plan_ahead
from dfenv.baselines.solver.stochastic import ErrorModel, Outlook, decide, solve_values
from dfenv.baselines.solver.two_stage import mean_costs_to_go, plan_scenarios
from dfenv.baselines.stochastic_dp import SDP
from dfenv.compiled import frozen
from tests.support import intervals, plant, random_table, settled

IDEAL = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}


def priced(prices, p):
    series = intervals(np.zeros(prices.shape[1]), *prices)
    series["import_limit_kw"], series["export_limit_kw"] = p["import_limit_kw"], p["export_limit_kw"]
    return series


def run(wanted_kw, energy_kwh, prosumption_kw, prices, p, schedule_kw=0.0):
    outcome = settled(wanted_kw, schedule_kw, energy_kwh, intervals(prosumption_kw, *prices)[0], p)
    return outcome["total_cost"] + outcome["overload_cost"], outcome["energy_kwh"]


@pytest.mark.parametrize("seed", range(12))
def test_sdp_equals_brute_force_over_the_whole_tree(seed):
    # Whole numbers keep every charge on a level and every error on a state, so nothing is interpolated.
    random, steps, tau = np.random.default_rng(seed), 4, float(seed % 2)
    p = plant(**IDEAL, capacity_kwh=3.0, power_kw=2.0, day_ahead=False, export_limit_kw=1.0, curtail_pv=True)
    mean_kw = random.integers(-3, 3, steps).astype(float)
    prices = np.array([random.uniform(0.2, 0.5, steps), random.uniform(0.1, 0.2, steps), np.zeros(steps)])
    jumps, chances = np.array([-1.0, 0.0, 1.0]), random.dirichlet(np.ones(3))

    def cost(step, energy_kwh, error_kw, wanted_kw):
        paid, left_kwh = run(wanted_kw, energy_kwh, mean_kw[step] + error_kw, prices[:, step], p)
        return paid + after(step, left_kwh, error_kw)

    def after(step, energy_kwh, error_kw):
        if step == steps - 1:
            return -0.2 * energy_kwh
        return chances @ [
            min(cost(step + 1, energy_kwh, tau * error_kw + jump, u) for u in range(-2, 3)) for jump in jumps
        ]

    model = ErrorModel(tau, np.tile(np.arange(-4.0, 5.0), (steps, 1)), np.tile(jumps, (steps, 1)), chances)
    outlook = Outlook(
        frozen(mean_kw), frozen(np.empty(0)), priced(prices, p), model, make_lattice(4, p), True
    )
    values = solve_values(outlook, p, 0.2)
    assert values[0, 5] == pytest.approx([after(0, float(level), 1.0) for level in range(4)])
    _, power_kw = decide(outlook, values, 0, mean_kw[0] + 1, 2.0, p)
    assert cost(0, 2.0, 1.0, power_kw) == pytest.approx(min(cost(0, 2.0, 1.0, u) for u in range(-2, 3)))


def test_a_certain_shortage_is_spread_and_an_unlikely_one_is_not():
    p, prices = plant(**IDEAL, capacity_kwh=4.0), np.full((3, 4), 0.3)

    def first_setpoint(chance):  # of 4 kW in the last hour, with 2 kWh stored and nothing scheduled
        jumps = np.array([[0.0, 0.0]] * 3 + [[0.0, 4.0]])
        model = ErrorModel(0.0, jumps, jumps, np.array([1 - chance, chance]))
        outlook = Outlook(
            frozen(np.zeros(4)), frozen(np.zeros(4)), priced(prices, p), model, make_lattice(41, p), False
        )
        return decide(outlook, solve_values(outlook, p, 0.0), 0, 0.0, 2.0, p)

    assert first_setpoint(1.0) == (True, pytest.approx(0.5, abs=0.15))
    assert first_setpoint(0.5) == (True, 0.0)


def test_tau_and_sigma_are_recovered_from_an_autoregressive_load(sites):
    table, random = random_table(days=200), np.random.default_rng(0)
    noise = [0.0]
    for hour in table.index.hour[1:]:
        noise.append(0.7 * noise[-1] + random.normal(0, 0.4 if hour == 18 else 0.1))

    class Zero(dfenv.Forecaster):
        def predict(self, site, origins, steps):
            return np.zeros((len(origins), steps))

    scenario = sites.scenario(
        table.assign(load_kw=noise, pv_kw=0), {"market.day_ahead": False, "time.test_start": "2021-09-15"}
    )
    dfenv.evaluate(agent := SDP(), scenario, forecaster=Zero())
    model = agent.error_model(np.reshape(noise, (-1, 24)))
    sigma_kw = np.sqrt(model.innovations_kw**2 @ model.probabilities)
    assert (model.tau, sigma_kw[17], sigma_kw[18]) == pytest.approx((0.7, 0.1, 0.4), rel=0.12)


def test_two_stage_values_are_the_mean_of_each_paths_own_optimum():
    random = np.random.default_rng(0)
    p, prices = plant(capacity_kwh=6.0, day_ahead=False), np.tile([[0.3], [0.15], [0.3]], 12)
    paths_kw, weights = random.normal(0.5, 1.5, (3, 12)), np.array([0.5, 0.3, 0.2])
    values = mean_costs_to_go(paths_kw, weights, np.empty(0), priced(prices, p), make_lattice(301, p), p, 0.0)
    totals = np.zeros(3)
    for path, path_kw in enumerate(paths_kw[:, 1:].copy()):
        energy_kwh = 3.0
        for wanted_kw, prosumption_kw in zip(
            plan_ahead(path_kw, np.empty(0), priced(prices, p), p, 3.0, 0.0), path_kw, strict=True
        ):
            paid, energy_kwh = run(wanted_kw, energy_kwh, prosumption_kw, prices[:, 0], p)
            totals[path] += paid
    assert values[0, 0, 150] == pytest.approx(weights @ totals, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_scenario_schedule_is_within_a_percent_of_cvxpys(seed):
    random = np.random.default_rng(seed)
    p = plant(**IDEAL, capacity_kwh=8.0, imbalance_factor=[2.0, 10.0][seed % 2])
    paths_kw = 1 + np.sin(np.arange(24) / 4) + random.normal(0, 0.15, (10, 24)).cumsum(axis=1)
    weights = np.full(10, 0.1)
    energies_kwh = random.uniform(2, 6, 10)
    prices = np.tile([[0.3], [0.15], [0.3]], 24)

    def expected_cost(schedule_kw):
        total = 0.0
        for path_kw, energy_kwh in zip(paths_kw, energies_kwh, strict=True):
            battery_kw = plan_ahead(path_kw, schedule_kw, priced(prices, p), p, energy_kwh, 0.0)
            for step in range(24):
                paid, energy_kwh = run(
                    battery_kw[step], energy_kwh, path_kw[step], prices[:, 0], p, schedule_kw[step]
                )
                total += paid / 10
        return total

    start_kw = plan_expected(
        paths_kw.mean(axis=0), paths_kw.T.copy(), energies_kwh, priced(prices, p), np.zeros(2), p, 60, 0.3
    )
    ours = plan_scenarios(start_kw, paths_kw, weights, energies_kwh, priced(prices, p), p, 16, 0.075)
    theirs = ScenarioProblem(p, 10, 24).plan(paths_kw, weights, energies_kwh, priced(prices, p))
    assert expected_cost(theirs) - 1e-6 <= expected_cost(ours) <= 1.01 * expected_cost(theirs)


def test_scenario_reduction_keeps_one_path_of_each_cluster_with_its_weight():
    levels = np.repeat([0.0, 5.0, -4.0], [10, 6, 4]) + np.linspace(0, 0.1, 20)
    paths_kw, weights = reduce_paths(np.tile(levels[:, None], 5), 3)
    assert dict(zip(paths_kw[:, 0].round(), weights, strict=True)) == {0: 0.5, 5: 0.3, -4: 0.2}


@pytest.mark.parametrize("seed", range(6))
def test_the_tracking_gradient_is_that_of_the_real_rule(seed):
    random = np.random.default_rng(seed)
    limits = {"import_limit_kw": 2.0, "export_limit_kw": 1.5, "curtail_pv": seed % 2} if seed > 1 else {}
    p = plant(capacity_kwh=4.0, power_kw=2.0, **limits)
    p["wear_price"] = 0.2 * (seed % 3 == 2)
    prices = np.array([np.zeros(12), np.zeros(12), random.uniform(0.1, 0.5, 12)])
    p["import_quadratic"] = p["export_quadratic"] = 0.0
    paths_kw = random.normal(0, 2, (12, 20))
    energies_kwh = random.uniform(0, 4, 20)
    schedule_kw = random.uniform(-1, 1, 12)
    to_go = np.array([0.0, -1.0, -1.3])

    def mean_cost(schedule_kw):
        total = 0.0
        for path_kw, energy_kwh in zip(paths_kw.T, energies_kwh, strict=True):
            for step, prosumption_kw in enumerate(path_kw):
                paid, energy_kwh = run(
                    schedule_kw[step] - prosumption_kw,
                    energy_kwh,
                    prosumption_kw,
                    prices[:, step],
                    p,
                    schedule_kw[step],
                )
                total += paid
            total += np.interp(energy_kwh, [0, 2, 4], to_go)
        return total / 20

    gradient = np.empty(12)
    tracking_gradient(
        schedule_kw, paths_kw, energies_kwh, priced(prices, p), to_go, p, np.empty((25, 20)), gradient
    )
    expected = [
        (mean_cost(schedule_kw + nudge) - mean_cost(schedule_kw - nudge)) / 2e-6
        for nudge in 1e-6 * np.eye(12)
    ]
    assert gradient == pytest.approx(expected, abs=1e-5)


def test_with_no_battery_the_best_schedule_is_the_newsvendors_quantile():
    # A kWh more costs 0.3, and saves 0.6 if the load is higher, or costs 0.6 if it is lower.
    p = plant(capacity_kwh=0.0, import_quadratic=0.0, imbalance_quadratic=0.0)
    paths_kw = np.linspace(2, 6, 200)[None]
    found = plan_expected(
        np.array([4.0]), paths_kw, np.zeros(200), intervals(0.0, 0.3, 0.3), np.zeros(2), p, 60, 0.5
    )
    assert found == pytest.approx([3.0], abs=0.03)


@pytest.mark.parametrize("factor", [2, 10])
def test_expected_cost_is_the_cheapest_on_the_synthetic_home(factor):
    agents = [
        "expected-cost",
        "expected-cost:dispatch=track",
        "point-mpc",
        "chance-mpc",
        "chance-mpc:eps_energy=0.1",
        "sdp",
    ]
    table = dfenv.benchmark(agents, dfenv.load_scenario("household", {"market.imbalance_factor": factor}))
    assert table["total_cost_per_day"][:2].max() < table["total_cost_per_day"][2:].min()
