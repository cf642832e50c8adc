"""REINFORCE in plain PyTorch, on `gym.make_vec`."""

import gymnasium as gym
import torch

import dfenv

DAYS = 3
torch.manual_seed(0)
envs = gym.make_vec("dfenv/DayAhead-v0", num_envs=512, days=DAYS)
policy = torch.nn.Linear(envs.single_observation_space.shape[0], envs.single_action_space.shape[0])
for parameter in policy.parameters():
    torch.nn.init.zeros_(parameter)  # an action of zero commits the forecast
optimiser = torch.optim.Adam(policy.parameters(), lr=2e-3)
agent = dfenv.from_policy(lambda seen: policy(torch.from_numpy(seen)).detach().numpy(), envs)
before = dfenv.evaluate(agent).metrics["total_cost_per_day"]

envs.reset(seed=0)
for update in range(150):
    # Every copy starts on the same day, so their mean return is a sharp baseline.
    observations, _ = envs.reset(options={"day": update * 37 % 500})
    log_probability = returns = torch.zeros(envs.num_envs)
    for _ in range(DAYS):
        distribution = torch.distributions.Normal(policy(torch.from_numpy(observations)), 0.1)
        actions = distribution.sample()
        observations, rewards, *_ = envs.step(actions.numpy())
        log_probability = log_probability + distribution.log_prob(actions).sum(dim=1)
        returns = returns + torch.from_numpy(rewards)
    optimiser.zero_grad()
    (-log_probability * (returns - returns.mean()) / returns.std()).mean().backward()
    optimiser.step()

after = dfenv.evaluate(agent).metrics["total_cost_per_day"]
print(f"Cost a day on the synthetic home: {before:.2f} before, {after:.2f} after")
