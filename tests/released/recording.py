"""What the record of released behaviour holds. `python recording.py FILE` writes it with any dfenv."""

import json
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

import dfenv

DAYS = {"time.test_start": "2010-12-30", "time.test_end": "2011-01-01"}
SCENARIOS = ["household", "powerwall", "line-limited", "pv-battery", "neighbourhood", "managed-home"]
SCENARIOS += [
    "spot-market",
    "microgrid",
    *(f"microgrid-{each}" for each in ("ft-dc", "tou", "tou-dc", "rtp", "co2")),
]
AGENTS = ["no-battery", "self-consumption", "point-mpc", "chance-mpc", "peak-shift", "scenario-mpc"]
AGENTS += ["economic-mpc", "sdp", "expected-cost", "pretrained", "perfect"]
MARKET = {"market.day_ahead": True, "time.step_minutes": 60}
ENVIRONMENTS = {
    f"{name} on {label}": (f"dfenv/{name}-v0", scenario, keys, arguments)
    for name in ("Feeder", "DayAhead", "Intraday")
    for label, scenario, keys, arguments in (
        ("household", "household", {}, {}),
        ("line-limited over point-mpc", "line-limited", {}, {"base_agent": "point-mpc"}),
        ("microgrid with a market", "microgrid-tou-dc", MARKET, {}),
        ("household with wear", "household", {"battery.wear_price": 0.05}, {"action_mode": "absolute"}),
        ("microgrid", "microgrid", {}, {}),
        ("microgrid-co2", "microgrid-co2", {"time.step_minutes": 60}, {"setpoint": "battery"}),
        ("neighbourhood", "neighbourhood", {}, {}),
        ("spot-market", "spot-market", {}, {}),
    )
    if name != "DayAhead" or scenario in ("household", "line-limited", "microgrid-tou-dc")
}


def costs(scenario, agents=AGENTS):
    """The objective of each agent that can run on it."""
    with warnings.catch_warnings(action="ignore"):
        table = dfenv.benchmark(agents, dfenv.load_scenario(scenario, DAYS))
    return table.set_index("agent")["objective_per_day"].dropna().to_dict()


def episode(name):
    """The layout, and sums with fixed weights over a seeded episode's observations, rewards and infos."""
    env_id, scenario, keys, arguments = ENVIRONMENTS[name]
    env = gym.make(env_id, scenario=dfenv.load_scenario(scenario, DAYS | keys), split="test", **arguments)
    random, rows, over = np.random.default_rng(0), [], False
    env.reset(seed=0)
    while not over:
        observation, reward, over, _, info = env.step(random.normal(0, 0.4, env.action_space.shape))
        parts = {key: observation[part] for key, part in env.unwrapped.observation_layout.items()}
        sums = {key: values @ np.linspace(1, 2, len(values)) for key, values in parts.items()}
        rows.append({"reward": reward, **sums, **{f"info {key}": value for key, value in info.items()}})
    weights = np.linspace(1, 2, len(rows)) / len(rows)
    sums = {key: round(float(weights @ [row[key] for row in rows]), 7) for key in rows[0]}
    return {"layout": " ".join(parts), "actions": env.action_space.shape[0], "sums": sums}


if __name__ == "__main__":
    record = {
        "costs": {name: costs(name) for name in SCENARIOS},
        "episodes": {name: episode(name) for name in ENVIRONMENTS},
    }
    Path(sys.argv[1]).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
