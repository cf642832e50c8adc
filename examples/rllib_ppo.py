"""PPO from RLlib, with its environment runner and its learner in this process. No Ray cluster is started."""

import gymnasium as gym
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.tune import register_env

import dfenv

OVERRIDES = {"market.imbalance_factor": 10}

# On a cluster, this also makes each worker import dfenv.
register_env("dfenv", lambda arguments: gym.make("dfenv:dfenv/DayAhead-v1", **arguments))
config = (
    PPOConfig()
    .environment("dfenv", env_config={"overrides": OVERRIDES})
    .env_runners(num_env_runners=0, num_envs_per_env_runner=16)
    .training(gamma=0.9, lambda_=0.8, lr=3e-4)
    .debugging(seed=0)
)
runner = SingleAgentEnvRunner(config=config)
learner = config.build_learner(spaces=runner.get_spaces())


def act(observation):
    outputs = runner.module.forward_inference({"obs": torch.from_numpy(observation)[None]})
    return outputs["action_dist_inputs"][0].chunk(2)[0].numpy()  # the means come before the deviations


agent, scenario = dfenv.from_policy(act, "dfenv/DayAhead-v1"), dfenv.load_scenario("household", OVERRIDES)
before = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]
steps = 0
runner.module.set_state(learner.module["default_policy"].get_state(inference_only=True))
while steps < 40_000:
    episodes = runner.sample(num_timesteps=2000)
    steps += sum(map(len, episodes))
    learner.update(
        episodes=episodes,
        timesteps={"num_env_steps_sampled_lifetime": steps},
        num_epochs=5,
        minibatch_size=250,
    )
    runner.module.set_state(learner.module["default_policy"].get_state(inference_only=True))
after = dfenv.evaluate(agent, scenario).metrics["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
