"""What the record of version 1 holds. `python recording_v1.py FILE` writes it with any dfenv from 0.2.0 on.

Each entry is a sum with fixed weights over a seeded run, so a change in any step shows.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import gymnasium as gym
import numpy as np

import dfenv

DAYS = {"time.test_start": "2010-12-30", "time.test_end": "2011-01-01"}
MARKET = {"market.day_ahead": True, "time.step_minutes": 60}
CAR = {"stores.car": {"kind": "car"}}
SIZES = {"battery.capacity_kwh": (5, 20), "battery.power_kw": (2, 6), "market.imbalance_factor": (2, 10)}
SITES = {
    "household": ("household", {}, {}),
    "household in offsets": ("household", {}, {"action_mode": "offset"}),
    "household without a base": ("household", {}, {"base_agent": None}),
    "household over chance-mpc": ("household", {}, {"base_agent": "chance-mpc"}),
    "household over scenario-mpc": ("household", {}, {"base_agent": "scenario-mpc"}),
    "household over expected-cost": ("household", {}, {"base_agent": "expected-cost"}),
    "household over perfect": ("household", {}, {"base_agent": "perfect"}),
    "household over no-battery": ("household", {}, {"base_agent": "no-battery"}),
    "household of any size": ("household", {}, {"randomize": SIZES | {"battery.initial_fraction": (0, 1)}}),
    "household that leaks": (
        "household",
        {"battery": {"wear_price": 0.05, "self_discharge_per_hour": 0.01, "minimum_fraction": 0.1}},
        {},
    ),
    "household with an inverter": (
        "household",
        {"battery": {"inverter_fixed_loss": 0.004, "inverter_quadratic_loss": 0.03, "dead_band": 0.05}},
        {},
    ),
    "household with another midnight": ("household", {"forecast.midnight": "persistence"}, {}),
    "household with a car": ("household", CAR, {}),
    "line-limited": ("line-limited", {}, {}),
    "single-price": ("single-price", {}, {}),
    "dual-price": ("dual-price", {}, {}),
    "firming": ("firming", {"grid.curtail_pv": False}, {}),
    "spot-market with a schedule": ("spot-market", MARKET, {}),
    "microgrid with a market": ("microgrid-tou-dc", MARKET, {}),
    "neighbourhood with a market": ("neighbourhood", MARKET, {}),
    "community": ("community", {"synthetic.homes": 3}, {}),
    "car": ("car", {}, {}),
    "heat-pump": ("heat-pump", {}, {}),
    "microgrid-co2": ("microgrid-co2", {"time.step_minutes": 60}, {"setpoint": "battery"}),
    "neighbourhood": ("neighbourhood", {}, {}),
}
WITHOUT_MARKET = (
    "car",
    "heat-pump",
    "microgrid-co2",
    "neighbourhood",
    "pod-v1",
    "car-v1",
    "neighbourhood-v1",
)
TASKS = ("werling-v1", "germany-v1", "line-v1", "community-v1", "car-v1", "pod-v1", "neighbourhood-v1")
RUNS = [
    f"{name} on {site}"
    for site in (*SITES, *TASKS)
    for name in ("Feeder", "DayAhead", "Intraday")
    if site not in WITHOUT_MARKET or name == "Intraday"
]
NO_GRADIENT = ("expected-cost", "perfect", "no-battery", "scenario-mpc", "pod-v1", "with a car")
GRADIENTS = [name for name in RUNS if not name.endswith(NO_GRADIENT)] + ["Feeder on household with a car"]
COMMUNITIES = {
    "shared": ({}, {}),
    "individual": ({}, {"reward": "individual"}),
    "with cars": (CAR, {"zero": "self-consumption"}),
    "without a market": ({"market.day_ahead": False}, {"reward": "individual"}),
}


def _arguments(run):
    name, site = run.split(" on ")
    if site in TASKS:
        return f"dfenv/{name}-v1", {"scenario": site, "days": 2}
    scenario, keys, arguments = SITES[site]
    return f"dfenv/{name}-v1", {
        "scenario": dfenv.load_scenario(scenario, DAYS | keys),
        "days": 2,
        **arguments,
    }


class _Sums:
    def __init__(self):
        self._rows = defaultdict(list)

    def add(self, **arrays):
        for key, values in arrays.items():
            values = np.asarray(values, float).ravel()
            self._rows[key].append(values @ np.linspace(1, 2, len(values)) / len(values))

    def observe(self, observations, layout):
        self.add(**{key: observations[..., part] for key, part in layout.items()})

    def totals(self):
        return {
            key: float(f"{np.linspace(1, 2, len(rows)) @ rows / len(rows):.9g}")
            for key, rows in self._rows.items()
        }


def episodes(run):
    """Two copies, through the end of one episode and into the next."""
    env_id, arguments = _arguments(run)
    envs, sums, random = gym.make_vec(env_id, 2, **arguments), _Sums(), np.random.default_rng(0)
    sums.observe(envs.reset(seed=0)[0], envs.observation_layout)
    steps = envs.observation_layout["forecast"].stop - envs.observation_layout["forecast"].start
    for _ in range(7 if "DayAhead" in run else 3 * steps):
        observations, rewards, _, ends, infos = envs.step(random.normal(0, 0.5, envs.action_space.shape))
        sums.observe(observations, envs.observation_layout)
        sums.add(reward=rewards, end=ends, **{f"info {key}": infos[key] for key in infos if key[0] != "_"})
    return sums.totals()


def gradients(run):
    """Of an episode's rewards and observations, by each action."""
    import torch

    from dfenv.agents import DifferentiableEnv

    env_id, arguments = _arguments(run)
    env, sums = DifferentiableEnv(env_id, 2, torch.float64, **arguments), _Sums()
    random, shape = np.random.default_rng(0), env.vector.action_space.shape
    env.reset(seed=0)
    actions, rewards, seen, over = [], 0.0, 0.0, False
    while not over:
        actions.append(torch.tensor(random.normal(0, 0.5, shape), requires_grad=True))
        observations, reward, over = env.step(actions[-1])
        rewards, seen = rewards + reward.sum(), seen + observations.sum()
    for key, total in (("rewards", rewards), ("observations", seen)):
        sums.add(**{key: total.item()})
        for each in torch.autograd.grad(total, actions, retain_graph=True, materialize_grads=True):
            sums.add(**{f"gradient of {key}": each})
    return sums.totals()


def homes(name):
    keys, arguments = COMMUNITIES[name]
    env = dfenv.parallel_env(days=2, overrides=DAYS | {"synthetic.homes": 3} | keys, **arguments)
    sums, random = _Sums(), np.random.default_rng(0)
    env.reset(seed=0)
    while env.agents:
        actions = {home: random.normal(0, 0.5, env.action_space(home).shape) for home in env.agents}
        observations, rewards, _, _, infos = env.step(actions)
        sums.observe(np.array([*observations.values()]), env.observation_layout)
        sums.add(reward=[*rewards.values()], info=[[*info.values()] for info in infos.values()])
    return sums.totals()


PARTS = {"episodes": (episodes, RUNS), "gradients": (gradients, GRADIENTS), "homes": (homes, COMMUNITIES)}

if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{part}: {name}')}: {json.dumps(record(name))}"
        for part, (record, names) in PARTS.items()
        for name in names
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
