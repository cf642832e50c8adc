"""Train sb3-contrib's TRPO on the native vector environment, and benchmark it."""

from sb3_contrib import TRPO

import dfenv
from dfenv.agents import SB3VecEnv

envs = SB3VecEnv("dfenv/DayAhead-v0", num_envs=64)
model = TRPO(
    "MlpPolicy", envs, n_steps=16, batch_size=256, gamma=0.7, policy_kwargs={"log_std_init": -2}, seed=0
)
before = dfenv.evaluate(dfenv.from_policy(model)).metrics["total_cost_per_day"]
model.learn(120_000)
after = dfenv.evaluate(dfenv.from_policy(model)).metrics["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
