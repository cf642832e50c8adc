import gymnasium as gym
import numpy as np
import pytest

import dfenv.agents
from tests.support import IDS, INVERTER, random_overrides

torch = pytest.importorskip("torch")
MODES = [
    {},
    {"action_mode": "absolute"},
    {"base_agent": "peak-shift"},
    {"setpoint": "battery"},
    {"base_agent": "no-battery"},
]


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("seed", range(15))
def test_the_torch_version_equals_the_single_environment(sites, name, seed):
    overrides, modes = random_overrides(seed), MODES[seed % 5]
    if "DayAhead" in name:
        overrides = {**overrides, "market.day_ahead": True}
        modes = MODES[seed % 2] if seed % 5 != 2 else {"base_agent": "point-mpc"}
    overrides |= [{}, INVERTER, {"objective": "bandwidth"}][seed % 3]
    arguments = {"scenario": sites.random(seed, overrides), "days": 3, **modes}
    in_torch = dfenv.agents.DifferentiableEnv(name, 2, torch.float64, **arguments)
    single = gym.make(name, **arguments)
    random, over = np.random.default_rng(seed), False
    np.testing.assert_allclose(in_torch.reset(seed=7)[1], single.reset(seed=8)[0], atol=1e-5)
    while not over:
        actions = random.normal(0, 0.4, (2, *single.action_space.shape)).astype(np.float32)
        observations, rewards, over = in_torch.step(torch.from_numpy(actions))
        observation, reward, terminated, *_ = single.step(actions[1])
        np.testing.assert_allclose(observations[1], observation, atol=1e-5)
        assert (rewards[1].item(), over) == (pytest.approx(reward, abs=1e-8), terminated)


@pytest.mark.parametrize("name", IDS)
def test_gradients_agree_with_finite_differences_through_the_closed_loop(sites, name):
    limits = {"grid.export_limit_kw": 1.0, "grid.import_limit_kw": 2.0, "grid.curtail_pv": True}
    scenario = sites.random(0, {"battery.capacity_kwh": 6, **limits})
    # An agent's schedule counts as a constant, so this one does not depend on the charge.
    arguments = {"scheduler": dfenv.Agent()} if "Intraday" in name else {}
    in_torch = dfenv.agents.DifferentiableEnv(name, 2, torch.float64, scenario=scenario, days=3, **arguments)
    shape = (in_torch.batch.observation_size, in_torch.batch.action_size)
    random = torch.Generator().manual_seed(0)
    directions = 0.03 * torch.randn(4, *shape, generator=random, dtype=torch.float64)

    def returns(mixture):
        observations, total, over = in_torch.reset(seed=0), 0, False
        while not over:
            observations, rewards, over = in_torch.step(
                torch.tanh(observations @ torch.tensordot(mixture, directions, 1))
            )
            total = total + rewards
        return total

    mixture = torch.rand(4, generator=random, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(returns, mixture, eps=1e-7, atol=1e-4)
    assert torch.autograd.grad(returns(mixture).sum(), mixture)[0].abs().min() > 0


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("heat-pump", {}),
        ("car", {}),
        ("microgrid-co2", {}),
        ("microgrid-tou-dc", {"market.day_ahead": True}),
        ("household", {"stores.car": {"kind": "car"}, "battery.charge_kw": [1.0, 4.0] * 12}),
    ],
)
def test_gradients_through_stores_agree_with_finite_differences(scenario, keys):
    keys = {"time.test_start": "2010-09-01", "time.step_minutes": 60, **keys}
    env = dfenv.agents.DifferentiableEnv(
        "dfenv/Feeder-v0", 2, torch.float64, scenario=scenario, overrides=keys, days=2
    )
    random = torch.Generator().manual_seed(0)
    actions, *directions = 0.5 * torch.randn(3, 50, *env.vector.action_space.shape, generator=random).double()

    def totals(mixture):
        env.reset(seed=0)
        moved, rewards, seen = actions + torch.tensordot(mixture, torch.stack(directions), 1), 0, 0
        for action in moved:
            observations, reward, over = env.step(action)
            rewards, seen = rewards + reward.sum(), seen + observations.sum()
            if over:
                return torch.stack([rewards, seen])

    assert torch.autograd.gradcheck(totals, torch.zeros(2).double().requires_grad_(), eps=1e-7, atol=1e-4)
