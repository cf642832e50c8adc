"""The energy manager as a layer."""

import cvxpy as cp
import numpy as np
import pytest

import dfenv
from dfenv.net_load.strategies import STRATEGIES, Home

torch = pytest.importorskip("torch")
from dfenv.net_load.layer import ManagedBattery  # noqa: E402

PRICES = np.array([dfenv.load_scenario("managed-home").tariff.import_price, [0.05] * 24])


def home(strategy, efficiency=0.86, quadratic=0.0):
    return Home.of([5, 2.5, efficiency], [quadratic, 2 * quadratic], [0.06, 0.1], strategy)


def days(seed, count=3):
    random = np.random.default_rng(seed)
    sun_kw = random.uniform(0, 4, (count, 1)) * np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0)
    given = (random.gamma(2, 0.4, (count, 24)) - sun_kw, random.uniform(0.1, 4.9, count))
    return *(torch.tensor(each, requires_grad=True) for each in given), torch.tensor(PRICES).expand(
        count, -1, -1
    )


@pytest.mark.parametrize("efficiency", [1, 0.86])
@pytest.mark.parametrize("quadratic", [0, 0.01])
@pytest.mark.parametrize("strategy", ["cheapest-late", "cheapest-even", "cheapest-early"])
def test_the_layer_equals_cvxpy(strategy, quadratic, efficiency):
    """Houben's eq. 3.25 and 3.26, with a price in place of his target at the end."""
    managed, (prosumption_kw, first_kwh, prices) = home(strategy, efficiency, quadratic), days(0)
    (buy, sell), plant = managed.tilted(PRICES[None])[0], managed.plant
    for row, grid_kw in enumerate(
        ManagedBattery.apply(prosumption_kw, first_kwh, prices, managed)[0].detach()
    ):
        charge, discharge = (cp.Variable(24, bounds=[0, 2.5]) for _ in range(2))
        bought, sold = (cp.Variable(24, nonneg=True) for _ in range(2))
        energy = first_kwh[row].item() + cp.cumsum(efficiency**0.5 * charge - discharge / efficiency**0.5)
        cost = buy @ bought - sell @ sold - 0.06 * energy[-1]
        cost += plant["import_quadratic"] * cp.sum_squares(bought) + plant[
            "export_quadratic"
        ] * cp.sum_squares(sold)
        balance = bought - sold == prosumption_kw[row].detach().numpy() + charge - discharge
        cp.Problem(cp.Minimize(1e4 * cost), [balance, energy >= 0, energy <= 5]).solve(
            cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-12
        )
        np.testing.assert_allclose(grid_kw, (bought - sold).value, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("quadratic", [0, 0.01])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_gradient_equals_finite_differences(strategy, quadratic, seed):
    *inputs, prices = days(seed)
    managed = home(strategy, quadratic=quadratic)
    assert torch.autograd.gradcheck(
        lambda *given: ManagedBattery.apply(*given, prices, managed)[0], inputs, eps=1e-5, atol=1e-4
    )


@pytest.mark.parametrize(
    ("strategy", "expected_kw"),
    [
        ("cheapest-late", [0, 0, 0, 0, 0.5, 2.5]),
        ("cheapest-even", [0.5] * 6),
        ("cheapest-early", [2.5, 0.5, 0, 0, 0, 0]),
        ("self-consumption", [0] * 6),
    ],
)
def test_when_three_kwh_are_bought_for_the_dear_morning(strategy, expected_kw):
    load_kw = np.array([[0] * 6 + [1.5 * 0.86] * 2])
    battery_kw, _ = home(strategy).run(load_kw, np.zeros(1), PRICES[None, :, :8].copy())
    np.testing.assert_allclose(battery_kw[0, :6], expected_kw, atol=1e-6)
