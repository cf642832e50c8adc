"""Rebuilds the shipped policy `pretrained`, from the first two years of 28 real homes."""

from pathlib import Path

import numpy as np

import dfenv
from benchmarks.measuring import homes, real_data
from dfenv.agents.pretrained import PRETRAINED

VARIANTS = 4
RANGES = {"battery.capacity_kwh": (1, 32), "battery.power_kw": (1, 8), "market.imbalance_factor": (1, 12)}
SETTINGS = {"net_arch": [192, 192], "num_envs": 384, "weight_decay": 0.05, "input_noise": 0.05, "days": 12}
STEPS = 18_000_000


def held_out() -> list[Path]:
    """Every fourth home, up to eight: those that the policy never sees. Home 109 is one."""
    return homes()[2::4][:8]


def training_sites() -> list[dfenv.Scenario]:
    """Each home as it is, and three more times with its load and PV rescaled; one of those with weather."""
    random, sites = np.random.default_rng(0), []
    for home in (home for home in homes() if home not in held_out()):
        for variant in range(VARIANTS):
            overrides = {"data.files": home}
            if variant:
                overrides["data.load_scale"] = np.exp(random.uniform(np.log(0.5), np.log(4)))
                overrides["data.pv_scale"] = max(random.uniform(-0.7, 4), 0)
            if variant == 1:
                overrides["data.weather"] = real_data() / "ausgrid/weather.csv"
            sites.append(dfenv.load_scenario("household", overrides))
    return sites


if __name__ == "__main__":
    trained = dfenv.train(
        training_sites(), "apg", "runs/pretrained.npz", steps=STEPS, randomize=RANGES, settings=SETTINGS
    )
    print(trained.curve.round(3).to_string())
    PRETRAINED.write_bytes(Path("runs/pretrained.npz").read_bytes())
