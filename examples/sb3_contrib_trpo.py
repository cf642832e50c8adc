"""Train sb3-contrib's TRPO on the native vector environment, and benchmark it."""

from sb3_contrib import TRPO

import dfenv
from dfenv.agents import SB3VecEnv

scenario = dfenv.load_scenario("household", {"market.imbalance_factor": 10})
model = TRPO("MlpPolicy", SB3VecEnv("dfenv/DayAhead-v1", 64, scenario=scenario), n_steps=32, seed=0)
before = dfenv.evaluate(dfenv.from_policy(model), scenario).metrics["total_cost_per_day"]
model.learn(30_000)
after = dfenv.evaluate(dfenv.from_policy(model), scenario).metrics["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
