"""Record `chance-mpc` as a Minari data set, for offline learning. It goes to MINARI_DATASETS_PATH."""

import gymnasium as gym
import minari

import dfenv

NAME = "dfenv/synthetic-chance-mpc-v0"

env = minari.DataCollector(gym.make("dfenv/Feeder-v0"), record_infos=True)
policy = dfenv.as_policy("chance-mpc", env)
for seed in range(5):
    observation, _ = env.reset(seed=seed)
    terminated = False
    while not terminated:
        observation, _, terminated, _, _ = env.step(policy.predict(observation)[0])

env.create_dataset(NAME, algorithm_name="chance-mpc", description="Weeks of a synthetic home.")
dataset = minari.load_dataset(NAME)
print(f"Recorded {dataset.total_episodes} episodes, {dataset.total_steps} steps")
