"""Each algorithm's settings, tuned on the validation days of Ausgrid's home 109 and of the tasks."""

from collections.abc import Sequence
from typing import Any

from dfenv.agents.choices import PLANNER, TRADER, Choice, speculates, teacher_of
from dfenv.agents.learner import flattening_pays
from dfenv.envs.interface import Interface
from dfenv.envs.recommended import FRESH_MINUTES, can_react
from dfenv.simulation.case import Case

ALGORITHMS = ("ppo", "sac", "td3", "apg", "imitation")
OWN = ("apg", "imitation")
"""The others are Stable-Baselines3's."""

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
}
"""What differs where a step is an interval, and not a day."""

_PPO_ON_A_TRADER = {"steps": 2_560, "num_envs": 4, "n_steps": 64, "batch_size": 64, "gain": 0.1}
"""It solves a programme at each gate, so few days are affordable."""

_IMITATING = {
    "steps": 3_000_000,
    "teacher": None,
    "num_envs": 96,
    "days": 7,
    "batch_size": 512,
    "net_arch": [64, 64],
    "learning_rate": 5e-3,
    "weight_decay": 0.1,
    "input_noise": 0.1,
}
_SCHEDULING = {
    "steps": 500_000,
    "num_envs": 128,
    "days": 10,
    "net_arch": [64, 64],
    "hour_width": 32,
    "schedule_gain": 1.0,
    "learning_rate": 5e-3,
    "weight_decay": 0.3,
    "input_noise": 0.3,
    "schedule_noise": 0.4,
    "setpoint_noise": 0.0,  # it has no setpoints, but a caller may give the same settings for every id
}
_MANY_DAYS, _WITH_MANY_DAYS = 5000, {"steps": 1_100_000, "weight_decay": 0.1, "schedule_noise": 0.0}
"""So many training days, over all sites, are not learnt by heart."""
_CORRECTING_THE_PLANNER = {"steps": 10_000, "num_envs": 32, "days": 5, "schedule_gain": 0.05}
_SPECULATING = {name: each for name, each in _SCHEDULING.items() if name not in ("num_envs", "days")} | {
    "steps": 50_000,
    "recorded_days": 400,
    "batch_size": 128,
    "caution": 5.0,
    "input_noise": 0.1,
    "schedule_noise": 1.0,
}
_DISPATCHING = {
    "steps": 3_000_000,
    "num_envs": 64,
    "days": 3,
    "net_arch": [64, 64],
    "hour_width": 16,
    "schedule_gain": 0.3,
    "learning_rate": 1e-2,
    "weight_decay": 0.1,
    "input_noise": 0.4,
    "schedule_noise": 0.1,
    "setpoint_noise": 0.03,
    "steady_prices": 0.0,
    "held_back": 0.0,
}
_COMMITTING_TOO = {"steps": 6_000_000, "input_noise": 0.1}
_FROM_A_FLAT_SCHEDULE = {
    "days": 6,
    "hour_width": 32,
    "schedule_gain": 1.0,
    "learning_rate": 5e-3,
    "input_noise": 0.4,
}
_REACTING = {
    "steps": 5_000_000,
    "num_envs": 48,
    "days": 4,
    "net_arch": [32, 32],
    "input_noise": 0.2,
    "schedule_noise": 0.3,
    "setpoint_noise": 0.02,
    "steady_prices": 0.5,
    "held_back": 0.5,
}
"""Imbalance prices are mostly luck, which a larger network would learn. A battery that the schedule uses
in full has no room to answer them, and gradients do not find their way out of that."""
_REACTING_LATE = {
    "steps": 4_000_000,
    "hour_width": 8,
    "schedule_gain": 0.2,
    "steady_prices": 1.0,
    "held_back": 0.0,
}
"""From a price that is not fresh, a network foresees no more than the forecaster does."""


def default_settings(choice: Choice, cases: Sequence[Case]) -> dict[str, Any]:
    """The settings, with the `steps` to learn from."""
    case, dispatches = cases[0], Interface.of(choice.env_id).dispatches
    if choice.algo == "imitation":
        return _IMITATING | {"teacher": teacher_of(case)}
    if speculates(choice, case.scenario):
        return dict(_SPECULATING)
    if choice.algo == "apg":
        return _for_dispatching(choice, case) if dispatches else _for_scheduling(choice, cases)
    settings = _BY_DAY[choice.algo] | (_BY_INTERVAL[choice.algo] if dispatches else {})
    settings |= _PPO_ON_A_TRADER if (choice.algo, choice.arguments["base_agent"]) == ("ppo", TRADER) else {}
    return settings | {"gamma": DISCOUNT_PER_DAY ** (1 / case.steps_per_day if dispatches else 1)}


def _for_scheduling(choice: Choice, cases: Sequence[Case]) -> dict[str, Any]:
    settings: dict[str, Any] = dict(_SCHEDULING)
    if sum(len(case.splits.train) for case in cases) >= _MANY_DAYS:
        settings |= _WITH_MANY_DAYS
    settings["steps"] = settings["steps"] * 48 // (24 + cases[0].steps_per_day)  # shorter steps take longer
    return settings | (_CORRECTING_THE_PLANNER if choice.arguments["base_agent"] == PLANNER else {})


def _for_dispatching(choice: Choice, case: Case) -> dict[str, Any]:
    scenario, commits = case.scenario, Interface.of(choice.env_id).commits
    late = scenario.market.settlement_delay_minutes > FRESH_MINUTES
    changes: list[tuple[Any, dict[str, Any]]] = [
        (scenario.objective == "bandwidth", {"input_noise": 0.1}),
        (commits, _COMMITTING_TOO),
        (commits and flattening_pays(case), _FROM_A_FLAT_SCHEDULE),
        (can_react(scenario), _REACTING),
        (can_react(scenario) and late, _REACTING_LATE),
    ]
    return _DISPATCHING | {key: value for holds, own in changes if holds for key, value in own.items()}
