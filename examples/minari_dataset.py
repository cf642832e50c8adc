"""Offline learning: record `chance-mpc` as a Minari data set, and clone it from that alone.

The data set goes to MINARI_DATASETS_PATH.
"""

import gymnasium as gym
import minari
import numpy as np

import dfenv

NAME, OVERRIDES = "dfenv/synthetic-chance-mpc-v0", {"market.imbalance_factor": 10}

# Offsets reach any schedule, so the record has exactly what the agent did.
env = minari.DataCollector(gym.make("dfenv/DayAhead-v1", action_mode="offset", days=28, overrides=OVERRIDES))
policy = dfenv.as_policy("chance-mpc", env)
for seed in range(40):
    observation, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        observation, _, _, truncated, _ = env.step(policy.predict(observation)[0])
env.create_dataset(NAME, algorithm_name="chance-mpc", description="Months of a synthetic home.")

dataset = minari.load_dataset(NAME)
observations = np.concatenate([episode.observations[:-1] for episode in dataset])
actions = np.concatenate([episode.actions for episode in dataset])
weights = np.linalg.solve(
    observations.T @ observations + np.eye(observations.shape[1]), observations.T @ actions
)

clone = dfenv.from_policy(lambda observation: observation @ weights, dataset.recover_environment())
scenario = dfenv.load_scenario("household", OVERRIDES)
before, after = dfenv.benchmark(["point-mpc", clone], scenario)["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
