"""Each algorithm's settings, tuned on validation days: of Ausgrid's home 109, and for dispatch of tasks."""

from typing import Any

from dfenv.envs.interface import Interface
from dfenv.simulation.case import Case

ALGORITHMS = ("ppo", "sac", "td3", "apg")

BASE_AGENT = {"ppo": "point-mpc", "sac": "point-mpc", "td3": "point-mpc", "apg": None}
"""What each algorithm learns offsets from, where there is a day-ahead market."""

DISCOUNT_PER_DAY = 0.7

_OFF_POLICY = {
    "num_envs": 16,
    "gain": 0.5,
    "input_noise": 0.2,
    "net_arch": [64, 64],
    "learning_rate": 1e-3,
    "batch_size": 256,
    "buffer_size": 200_000,
    "learning_starts": 0,
    "gradient_steps": 1,
    "tau": 0.02,
}
_BY_DAY: dict[str, dict[str, Any]] = {
    "ppo": {
        "steps": 800_000,
        "num_envs": 128,
        "gain": 1.5,
        "input_noise": 0.5,
        "net_arch": [64, 64],
        "log_std_init": -1.3,
        "learning_rate": 2e-3,
        "n_steps": 16,
        "batch_size": 512,
        "n_epochs": 5,
        "gae_lambda": 0.8,
    },
    "sac": {**_OFF_POLICY, "steps": 60_000, "ent_coef": "auto_0.002", "target_entropy": -0.2},
    "td3": {**_OFF_POLICY, "steps": 80_000, "action_noise": 0.3, "target_policy_noise": 0.1},
    "apg": {
        "steps": 600_000,
        "num_envs": 128,
        "days": 10,
        "net_arch": [64, 64],
        "learning_rate": 2e-3,
        "weight_decay": 0.3,
        "input_noise": 0.3,
        "setpoint_noise": 0.05,
    },
}
_BY_INTERVAL: dict[str, dict[str, Any]] = {
    "ppo": {
        "steps": 3_000_000,
        "gain": 1.0,
        "log_std_init": -1.8,
        "n_steps": 100,
        "batch_size": 1600,
        "gae_lambda": 0.97,
    },
    "sac": {"steps": 150_000},
    "td3": {"steps": 150_000},
    "apg": {"steps": 3_000_000, "days": 3},
}
"""What differs where a step is an interval, and not a day."""
_DISPATCH_ALONE = {
    "steps": 3_000_000,
    "days": 2,
    "learning_rate": 1e-2,
    "weight_decay": 0.1,
    "input_noise": 0.1,
    "setpoint_noise": 0.1,
}
"""And what differs again for `apg`, where the policy makes no schedule."""
_REACTING = {"input_noise": 0.0, "setpoint_noise": 0.03}
"""With imbalance prices, blurring would hide the small differences between them that tell most."""


def default_settings(algo: str, interface: Interface, case: Case) -> dict[str, Any]:
    """The settings, with the `steps` to learn from."""
    settings = {**_BY_DAY[algo], **(_BY_INTERVAL[algo] if interface.dispatches else {})}
    if algo != "apg":
        settings["gamma"] = DISCOUNT_PER_DAY ** (1 / case.steps_per_day if interface.dispatches else 1)
    elif not interface.commits:
        settings |= _DISPATCH_ALONE | (_REACTING if case.scenario.market.settles else {})
        if case.stores:  # a step takes twice as long
            settings["steps"] = 2_000_000
    return settings
